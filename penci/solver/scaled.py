"""Degrees of freedom, and fits whose lam is tied to their own noise level."""

import math
from dataclasses import dataclass, replace

import numpy as np

from penci._types import Array
from penci.penalties.kernel import PenaltyKernel
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem, Solution


def universal_lam(n: float, p: int) -> float:
    """sqrt(2 log p / n): about the largest of p null scores, per unit of noise."""
    return math.sqrt(2 * math.log(max(p, 2)) / n)


def degrees_of_freedom(problem: Problem, solution: Solution) -> float:
    """The trace of the fit's hat matrix, with the penalty's curvature and without the intercept."""
    columns = solution.columns
    if problem.groups is not None:  # Yuan and Lin's count, with no shrinkage within a group
        return float(columns.size)
    if problem.penalty.is_lasso or columns.size == 0:
        return float(columns.size)
    eta = problem.predictor(solution)
    weights, curvature_scale = problem.working_weights(eta), problem.curvature_scale(eta, columns)
    lams = problem.lams(solution.lam, columns)
    second_derivative = curvature_scale * problem.penalty.second_derivative(
        curvature_scale * solution.values, lams
    )
    if not second_derivative.any():
        return float(columns.size)
    block = problem.matrix.block(columns)
    if problem.intercept:
        block -= (block @ weights / weights.sum())[:, None]
    block *= np.sqrt(weights)
    gram = block @ block.T
    return float(np.trace(np.linalg.lstsq(gram + np.diag(second_derivative), gram, rcond=1e-11)[0]))


@dataclass(frozen=True, eq=False)
class ScaledFit:
    """A fit with its linear predictor, degrees of freedom and noise level."""

    solution: Solution
    eta: Array
    df: float
    sigma: float


def measure_noise(problem: Problem, solution: Solution) -> ScaledFit:
    """sigma² = RSS / (n - 1 - df), from residuals on the scale of the response."""
    eta, df = problem.predictor(solution), degrees_of_freedom(problem, solution)
    squares = float(problem.weights @ (problem.y - problem.family.mean(eta)) ** 2)
    spare = max(problem.n - problem.intercept - df, 1.0)
    return ScaledFit(solution, eta, df, math.sqrt(squares * problem.n / spare))


def _least_noise(problem: Problem, null_sigma: float) -> float:
    """Classes that can be separated leave residuals in proportion to lam, and the two would fall
    together to zero. So outside the Gaussian family, sigma keeps a share of the family's own."""
    if problem.family.linear:
        return 1e-7 * null_sigma
    variance = float(problem.family.variance(np.array(problem.weights @ problem.y)))
    return 0.4 * min(null_sigma, math.sqrt(variance))


def scaled_lasso(problem: Problem, level: float, solver: PathSolver | None = None) -> ScaledFit:
    """The lasso at `lam = level * sigma`, for the sigma that it leaves (Sun and Zhang 2012).

    With df in sigma's divisor the map from lam to sigma jumps, so it is followed down from the
    null fit until it stops falling.
    """
    if solver is None:
        solver = PathSolver(replace(problem, penalty=PenaltyKernel(), rescale=False))
    fitted = measure_noise(solver.problem, solver.null)
    floor, lam = _least_noise(problem, fitted.sigma), np.inf
    for _ in range(200):
        lower = level * max(fitted.sigma, floor)
        if lower > lam * (1 - 1e-3):
            break
        lam = lower
        fitted = measure_noise(solver.problem, solver.solve(lam))
    return fitted
