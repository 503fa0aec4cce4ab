"""Maximize the likelihood plus half the log determinant of the information (Firth 1993).

With a canonical link this removes the leading bias of maximum likelihood, and the maximum is
finite even under separation (Kosmidis and Firth 2021). A Cox model has a second source of bias,
its `feedback`, which can then be taken out too.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow subpackages load on first use

from penci._parallel import check_cancelled
from penci._types import Array
from penci.solver.inverse import Inverse, invert_columns
from penci.solver.problem import Problem
from penci.solver.unpenalized import Reduced, Unpenalized

# The iteration ends once a step is this small, in standard errors.
_SETTLED = 1e-7
_MOST_STEPS, _MOST_HALVINGS, _MEMORY = 500, 30, 8
# No step moves a linear predictor by more than this.
_LONGEST_MOVE = 5.0


def _information_scale(problem: Problem) -> float:
    """The number of observations that the prior is weighed against."""
    return problem.likelihood_scale if problem.weighting.kind else problem.effective_subjects


def _prior_shift(problem: Problem, eta: Array, basis: Array) -> Array:
    return 0.5 * problem.loss.log_det_slope(basis, eta) / _information_scale(problem)


def feedback_shift(problem: Problem, eta: Array, basis: Array) -> Array:
    """The part of `score_shift` that Firth's penalty does not give."""
    bias = problem.loss.feedback(basis, eta)
    return np.zeros(eta.size) if bias is None else -bias / _information_scale(problem)


def score_shift(problem: Problem, eta: Array, basis: Array) -> Array:
    """What to add to each residual to remove a fit's leading bias.

    `basis` holds its regressors, made orthonormal under the information.
    """
    return _prior_shift(problem, eta, basis) + feedback_shift(problem, eta, basis)


@dataclass(frozen=True, eq=False)
class _Point:
    coef: Array
    eta: Array
    inverse: Inverse
    objective: float
    score: Array


def _visit(problem: Problem, block: Array, coef: Array) -> _Point:
    eta = problem.offset + coef @ block
    inverse = invert_columns(block, problem.loss.information(eta))
    if inverse.rank < len(block):
        return _Point(coef, eta, inverse, np.inf, 0 * coef)
    prior = np.linalg.slogdet(inverse.root)[1] / _information_scale(problem)
    residual = problem.loss.residual(eta) + _prior_shift(problem, eta, inverse.root.T @ block)
    score = block @ (problem.weights * residual)
    return _Point(coef, eta, inverse, float(problem.loss.value(eta) + prior), score)


def _step(inverse: Inverse, score: Array, history: list[tuple[Array, Array]]) -> Array:
    """Fisher scoring's step, corrected for the prior's curvature by the last steps and the falls
    in the score that they brought (Nocedal 1980)."""
    shares = []
    for step, fall in reversed(history):
        shares.append(step @ score / (step @ fall))
        score = score - shares[-1] * fall
    proposal = inverse.solve(score)
    for (step, fall), share in zip(history, reversed(shares), strict=True):
        proposal += (share - fall @ proposal / (step @ fall)) * step
    return proposal


def _search(problem: Problem, block: Array, point: _Point, step: Array) -> _Point | None:
    """The first point along `step`, halved as need be, that gains part of what it promised."""
    step = step * min(1.0, _LONGEST_MOVE / np.abs(step @ block).max())
    for _ in range(_MOST_HALVINGS):
        trial = _visit(problem, block, point.coef + step)
        rounding = 1e-13 * (1 + abs(point.objective))
        if trial.objective <= point.objective - 0.1 * (step @ point.score) + rounding:
            return trial
        step = step / 2
    return None


def _maximize(problem: Problem, block: Array, coef: Array) -> tuple[_Point, bool]:
    """The maximum, and whether the iteration converged."""
    point, history = _visit(problem, block, coef), list[tuple[Array, Array]]()
    for _ in range(_MOST_STEPS):
        check_cancelled()
        gain = point.score @ point.inverse.solve(point.score)
        if gain <= max(_SETTLED**2 / _information_scale(problem), 1e-26):
            return point, True
        trial = _search(problem, block, point, _step(point.inverse, point.score, history))
        if trial is None:
            break
        step, fall = trial.coef - point.coef, point.score - trial.score
        point, history = trial, [*history[-_MEMORY:], (step, fall)] if step @ fall > 0 else []
    return point, False


def _without_feedback(problem: Problem, block: Array, start: _Point) -> tuple[_Point, bool]:
    """Solve the score equations with all of `score_shift`, which is no function's gradient."""
    root, scale = start.inverse.root, np.sqrt(_information_scale(problem))

    def equations(errors: Array) -> Array:
        check_cancelled()
        point = _visit(problem, block, start.coef + root @ errors / scale)
        shift = feedback_shift(problem, point.eta, point.inverse.root.T @ block)
        return -scale * (point.score + block @ (problem.weights * shift)) @ root

    options = {"fatol": _SETTLED, "ftol": 0.0, "maxfev": _MOST_STEPS, "sigma_0": 0.5}
    with np.errstate(divide="ignore"):  # flat equations give an infinite step, which it caps
        found = scipy.optimize.root(
            equations, np.zeros(len(block)), method="df-sane", options=options
        )
    return _visit(problem, block, start.coef + root @ found.x / scale), bool(found.success)


def fit_firth(problem: Problem, columns: Array, feedback: bool = False) -> tuple[Unpenalized, bool]:
    """The fit on the intercept and `columns`, and whether it converged.

    With `feedback` that bias is taken out as well, and the fit is no longer Firth's.
    """
    reduced = Reduced.of(problem, columns)
    problem, block = reduced.problem, reduced.block
    aliased = invert_columns(block, problem.plain_hessian)
    # Orthonormal regressors leave out redundant columns, and keep every step well conditioned.
    basis, start = aliased.root.T @ block, np.zeros(aliased.rank)
    if problem.intercept:
        start = problem.loss.null_intercept(problem.offset) * (basis @ problem.weights)
    point, converged = _maximize(problem, basis, start)
    if converged and feedback and aliased.rank:
        point, converged = _without_feedback(problem, basis, point)
    inverse = Inverse(aliased.root @ point.inverse.root, aliased.null)
    fitted = Unpenalized(block, aliased.root @ point.coef, point.eta, inverse, aliased, False)
    return reduced.restored(fitted), converged
