"""`lam="auto"`: a fixed multiple of the largest score that noise alone would give."""

import numpy as np

from penci.solver.problem import Problem, Solution
from penci.solver.scaled import ScaledFit, scaled_lasso, universal_lam
from penci.solver.solvers import Solver, make_solver

# Multiples of sigma * sqrt(2 log p / n). The lasso's is low, to limit its shrinkage. MCP and
# SCAD do not shrink large coefficients, so they can afford to keep more noise out.
_SHRINKING, _FLATTENING = 0.5, 0.8


def noise_unit(problem: Problem) -> float:
    """The lam that matches the largest null score of a typical column, per unit of noise."""
    penalized = problem.usable[problem.factor[problem.usable] > 0]
    penalized = penalized[problem.visible_curvature[penalized] > 0]
    if penalized.size == 0:
        return 0.0
    factor = problem.factor[penalized]
    if problem.groups is not None:
        factor = factor / np.sqrt(np.bincount(problem.groups)[problem.groups[penalized]])
    typical = float(np.median(np.sqrt(problem.visible_curvature[penalized]) / factor))
    return typical * universal_lam(problem.effective_n, penalized.size)


def noise_fit(problem: Problem, solver: Solver | None = None) -> ScaledFit:
    """The lasso at the automatic lam."""
    return scaled_lasso(problem, _SHRINKING * noise_unit(problem), solver)


def automatic_solution(problem: Problem) -> Solution:
    """The fit whose penalty has that slope at zero, with sigma from the scaled lasso."""
    solver, penalty = make_solver(problem), problem.penalty
    if penalty.is_lasso:
        return noise_fit(problem, solver).solution
    slope = (_FLATTENING if penalty.flattens else _SHRINKING) * noise_unit(problem)
    return solver.solve(slope * noise_fit(problem).sigma / penalty.slope_at_zero)
