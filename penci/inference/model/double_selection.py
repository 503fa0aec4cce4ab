"""Model coefficients by the double selection of Belloni, Chernozhukov and Hansen (2014).

For one column, a lasso selects the others that predict it, and a second those that predict y. The
estimate is that of least squares on it, both selections and the kept columns. Each lasso gives
column j the penalty

    1.1 z sqrt(sum of (x_j e)²) / n

for the residuals e of least squares on its own selection, and the normal quantile z that leaves
0.1 / (2 p log n) above it. With clusters, x_j e is first summed within each (Belloni et al. 2016).
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from penci._errors import listing
from penci._parallel import parallel_map
from penci._types import Array
from penci.fitting.pilot import model_problem
from penci.inference.core.errors import few_parts_doubt, model_sd
from penci.inference.core.flags import flag_aliased, flag_intercept, flag_left_out
from penci.inference.core.influence import InfluenceEstimate, by_cluster
from penci.inference.core.method import NORMAL_ERRORS, Method
from penci.inference.core.request import Request
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem
from penci.solver.unpenalized import fit_unpenalized

_SLACK, _CHANCE = 1.1, 0.1
# The first residuals are those of so many columns; and the penalties are revised so many times.
_FIRST_COLUMNS, _MOST_ROUNDS = 5, 15
_MOST_LISTED = 3


def _residual(problem: Problem, columns: Array) -> Array:
    return problem.y - fit_unpenalized(problem, columns).eta


def _selected(problem: Problem, clusters: Array | None) -> Array:
    """The lasso's columns, once they and its penalties agree."""
    usable, factor = problem.usable, problem.factor.copy()
    if usable.size == 0:
        return usable
    lam = _SLACK * -special.ndtri(_CHANCE / math.log(problem.n) / (2 * usable.size))
    null = _residual(problem, usable[:0])
    closeness = np.abs(problem.matrix.correlate(problem.weights * null, usable))
    columns = np.sort(usable[np.argsort(-closeness)[: min(_FIRST_COLUMNS, problem.n // 3)]])
    for turn in range(_MOST_ROUNDS):
        residual = _residual(problem, columns)
        if np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(null):  # no noise is left to scale by
            break
        for part, block in problem.matrix.blocks(usable):
            scores = by_cluster(block * (problem.weights * residual), clusters)
            factor[usable[part]] = np.linalg.norm(scores, axis=1)
        # The first residuals still hold signal, so that round has half the penalty, as in R's hdm.
        solver, last = PathSolver(replace(problem, factor=factor.copy())), columns
        columns = solver.solve(lam if turn else lam / 2).columns
        if turn and np.array_equal(last, columns):
            break
    return columns


def _own_term(request: Request, problem: Problem, column: int) -> Array:
    """The columns of its factor or spline. Without them, its coefficient means something else."""
    terms = request.design.names.terms.values()
    return np.intersect1d(
        next((each for each in terms if column in each), [column]), problem.usable
    )


def _one_term(shared: tuple[Request, Problem], term: int) -> tuple[float, Array, Array, Array]:
    """Its estimate, which is NaN if it is aliased; each row's loading and noise; the controls."""
    request, problem = shared
    factor = np.where(np.isfinite(problem.factor), 1.0, np.inf)
    factor[term], column = np.inf, problem.matrix.block(np.array([term]))[0]
    of_y = replace(problem, factor=factor)
    of_column = replace(of_y, y=column, offset=np.zeros(column.size))
    chosen = [_selected(each, request.clusters) for each in (of_y, of_column)]
    always = [problem.unpenalized, _own_term(request, problem, term)]
    controls = np.setdiff1d(np.concatenate(chosen + always), term)

    own, left = _residual(of_column, controls), _residual(of_y, controls)
    spread, spare = problem.weights @ own**2, problem.n - controls.size - 1
    if spread <= 1e-14 * problem.curvature[term] or spare < 2:
        return np.nan, np.zeros(own.size), np.zeros(own.size), controls
    slope, unit = problem.weights @ (own * left) / spread, problem.matrix.unit[term]
    noise = (left - slope * own) * math.sqrt(problem.n / spare)
    if not request.robust:
        sigma = math.sqrt(problem.weights @ noise**2 * spare / (spare - problem.intercept))
        noise = model_sd(request, np.ones(own.size), sigma)
    return unit * slope, unit * problem.weights * own / spread, noise, controls


def _estimates(request: Request) -> InfluenceEstimate:
    request.require_room()
    problem, terms = model_problem(request.model), request.terms
    rows = np.flatnonzero(np.isin(terms, problem.usable))
    found = parallel_map(
        _one_term, (request, problem), terms[rows].tolist(), n_jobs=request.n_jobs, label="columns"
    )
    estimate, (loadings, shares) = np.zeros(terms.size), np.zeros((2, terms.size, problem.matrix.n))
    for row, (value, loading, noise, _) in zip(rows, found, strict=True):
        estimate[row], loadings[row], shares[row] = value, loading, loading * noise
    notes = [
        f"Controls for {request.names(terms[[row]])[0]}: "
        f"{listing(request.names(controls), 40) or 'none'}."
        for row, (*_, controls) in zip(rows, found, strict=True)
        if rows.size <= _MOST_LISTED
    ]
    if rows.size > _MOST_LISTED:
        notes.append(f"Each term has its own controls; ask for up to {_MOST_LISTED} to see them.")
    notes.append(
        "As published, these intervals assume that the lassos find every confounder that matters. "
        'With many weak ones they can cover far less often than they state; method="auto" with '
        "the term in keep allows for that."
    )
    influence = InfluenceEstimate.of(estimate, shares, np.inf, request.clusters)
    influence = flag_intercept(request, replace(influence, notes=tuple(notes)))
    influence = flag_left_out(request, influence, problem)
    return few_parts_doubt(request, flag_aliased(request, influence, np.isnan(estimate)), loadings)


METHOD = Method(
    target="model",
    name="double-selection",
    title="double selection, as published",
    description="the double selection of Belloni, Chernozhukov and Hansen (2014)",
    influence=_estimates,
    uses_fit=False,
    families=NORMAL_ERRORS,
    term_by_term=True,
    instead='method="auto", or "vandegeer2014" for a published one',
)
