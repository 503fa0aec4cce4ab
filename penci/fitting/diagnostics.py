"""What can be wrong with a solution, in words."""

from dataclasses import replace

import numpy as np

from penci._errors import Doubt, counted, listing
from penci._types import Array
from penci.fitting.model import Model
from penci.solver.problem import Solution
from penci.solver.solutions import Solutions
from penci.solver.unpenalized import fit_unpenalized


def separating_columns(model: Model, solution: Solution) -> Array:
    """The columns that feel no penalty and whose coefficients the likelihood sends to infinity."""
    return np.union1d(model.infinite, _separating_in_solution(model, solution))


def _separating_in_solution(model: Model, solution: Solution) -> Array:
    problem, columns = model.problem, solution.columns
    nothing = columns[:0]
    if not problem.family.can_separate:
        return nothing
    eta = problem.predictor(solution)
    if not problem.loss.looks_separated(eta - problem.offset * bool(model.infinite.size)):
        return nothing
    rescaled = problem.curvature_scale(eta, columns) * solution.values
    free = columns[problem.penalty.slope(rescaled, problem.lams(solution.lam, columns)) == 0]
    if free.size == 0 or free.size > 2 * problem.n:
        return free
    fitted = fit_unpenalized(replace(problem, offset=np.zeros(eta.size)), free)
    if not fitted.separated:
        return nothing
    return free[~fitted.inverse.identifies(np.eye(fitted.coef.size))[int(problem.intercept) :]]


def solution_notes(model: Model, solution: Solution, separating: Array) -> list[str]:
    """Notes on one fit."""
    problem, notes = model.problem, list[str]()
    if separating.size:
        notes.append(
            Doubt(
                f"{problem.family.separation}: {listing(model.design.names.of(separating))} can "
                "predict some outcomes without error, and no penalty holds them back, so their "
                "coefficients are really infinite. Penalize them with the lasso or the elastic net."
            )
        )
    if not solution.converged and separating.size == model.infinite.size:
        notes.append(
            Doubt(
                f"The solver did not converge in {problem.max_iter} iterations at lam = "
                f"{solution.lam:.4g}; raise max_iter or lam."
            )
        )
    size = solution.columns.size + problem.intercept
    if size > problem.n - 2 and (problem.penalty.is_lasso or not problem.penalty.convex):
        notes.append(
            Doubt(
                f"The fit uses {size:,} coefficients for {problem.n:,} rows, so too few degrees of "
                "freedom remain to judge it; raise lam."
            )
        )
    return notes


def path_notes(model: Model, solutions: Solutions) -> list[str]:
    """Notes on many fits."""
    smallest = solutions[solutions.lams.argmin()]
    if (separating := separating_columns(model, smallest)).size:
        return solution_notes(model, smallest, separating)[:1]
    if failures := int(np.count_nonzero(~solutions.converged)):
        return [
            Doubt(
                f"The solver did not converge at {counted(failures, 'value')} of lam; raise "
                "max_iter, or end the path sooner."
            )
        ]
    return []
