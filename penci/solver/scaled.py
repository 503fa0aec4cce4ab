"""Degrees of freedom, and fits whose lam is tied to their own noise level."""

import math
from dataclasses import dataclass, replace

import numpy as np

from penci._types import Array
from penci.solver.problem import Problem, Solution
from penci.solver.solvers import Solver, make_solver

# The least noise level, as a share of the null model's. Without a dispersion, classes that can be
# separated leave residuals in proportion to lam, and the two would fall together to zero.
_LEAST_NOISE, _LEAST_FIXED_NOISE = 1e-7, 0.4

# The scaled lasso stops once a round lowers lam by less than this share.
_SETTLED, _MOST_ROUNDS = 1e-3, 200


def universal_lam(n: float, p: int) -> float:
    """sqrt(2 log p / n): about the largest of p null scores, per unit of noise."""
    return math.sqrt(2 * math.log(max(p, 2)) / n)


def degrees_of_freedom(problem: Problem, solution: Solution) -> float:
    """The trace of the fit's hat matrix, with the penalty's curvature and without the intercept.

    Each independent constraint that binds takes one away (Gaines, Kim and Zhou 2018).
    """
    columns = solution.columns
    face = None if problem.constraints is None else problem.face(solution, columns)
    count = columns.size if face is None else face.shape[1]
    if problem.penalty.counts_df or count == 0:
        return float(count)
    eta = problem.predictor(solution)
    scale, lams = problem.curvature_scale(eta, columns), problem.lams(solution.lam, columns)
    second_derivative = scale * problem.penalty.second_derivative(scale * solution.values, lams)
    if not second_derivative.any():
        return float(count)
    block, information = problem.matrix.block(columns), problem.loss.information(eta)
    if problem.intercept:
        block -= (block @ information.weights / information.weights.sum())[:, None]
    if face is not None:  # in these coordinates the penalty's curvature is diagonal again
        second_derivative, turn = np.linalg.eigh(face.T * second_derivative @ face)
        block = (face @ turn).T @ block
    return problem.penalty.degrees_of_freedom(information.gram(block), second_derivative)


@dataclass(frozen=True, eq=False)
class ScaledFit:
    """A fit with its linear predictor, degrees of freedom and noise level."""

    solution: Solution
    eta: Array
    df: float
    sigma: float


def measure_noise(problem: Problem, solution: Solution) -> ScaledFit:
    """sigma² = RSS / (n - 1 - df), where RSS is that of the score residuals."""
    eta, df = problem.predictor(solution), degrees_of_freedom(problem, solution)
    squares = float(problem.weights @ problem.loss.residual(eta) ** 2)
    spare = max(problem.n - problem.intercept - df, 1.0)
    return ScaledFit(solution, eta, df, math.sqrt(squares * problem.n / spare))


def _least_noise(problem: Problem, null_sigma: float) -> float:
    if problem.family.has_dispersion:
        return _LEAST_NOISE * null_sigma
    return _LEAST_FIXED_NOISE * min(null_sigma, math.sqrt(problem.loss.null_variance))


def scaled_lasso(problem: Problem, unit_lam: float, solver: Solver | None = None) -> ScaledFit:
    """The lasso at `lam = unit_lam * sigma`, for the sigma that it leaves (Sun and Zhang 2012).

    With df in sigma's divisor the map from lam to sigma jumps, so it is followed down from the
    null fit until it stops falling.
    """
    if solver is None:
        solver = make_solver(replace(problem, penalty=problem.penalty.as_lasso(), rescale=False))
    fitted = measure_noise(solver.problem, solver.null)
    floor, lam = _least_noise(problem, fitted.sigma), np.inf
    for _ in range(_MOST_ROUNDS):
        lower = unit_lam * max(fitted.sigma, floor)
        if lower > lam * (1 - _SETTLED):
            break
        lam = lower
        fitted = measure_noise(solver.problem, solver.solve(lam))
    return fitted
