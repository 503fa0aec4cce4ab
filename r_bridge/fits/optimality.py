"""Whether the options are the ones behind an R fit: only then is its path stationary."""

import numpy as np

from penci import InputError
from penci._interface import EVENT, START, STOP, STRATUM, Doubt, Model, Solution, listing
from r_bridge.fits.models import solutions
from r_bridge.fits.saved import Saved
from r_bridge.fits.ties import SMALLER_TIMES, at_stake
from r_bridge.packages.common import response_spread

#: R's default thresholds leave KKT residuals of a few times 1e-4 of a score's natural size;
#: and more far down the path.
_LOOSEST_AT_TOP, _LOOSEST = 2e-3, 2e-2
#: The top of the path is down to this share of the lambda at which the first column enters.
_TOP = 0.2


def _residual(model: Model, solution: Solution) -> float:
    """The largest KKT residual, each in units of its own score's natural size."""
    problem, usable = model.problem, model.problem.usable
    eta, columns = problem.predictor(solution), np.arange(problem.matrix.p)
    coef, is_usable = solution.dense(columns.size), np.isfinite(problem.factor)
    lams = np.where(is_usable, problem.lams(solution.lam, columns), 0.0)
    scale = problem.curvature_scale(eta, columns)
    gaps = problem.penalty.kkt_gaps(coef, problem.score(eta) * is_usable, lams, scale)
    if problem.box is not None:
        gaps *= ~np.isclose(coef, np.where(gaps > 0, problem.box[1], problem.box[0]), 1e-9, 0.0)
        gaps += (
            problem.curvature * np.sign(gaps + 1e-300) * np.abs(coef - np.clip(coef, *problem.box))
        )
    if coef[~is_usable].any():
        return np.inf
    level = problem.weights @ problem.loss.residual(eta) if problem.intercept else 0.0
    largest = np.max(
        np.abs(gaps[usable]) / np.sqrt(problem.curvature[usable]), initial=abs(float(level))
    )
    return float(largest / response_spread(model) / np.sqrt(max(problem.loss.null_variance, 1.0)))


def misfit(saved: Saved, model: Model, scale: float, row: int) -> float:
    """How far R's path is from stationary, as a multiple of what R's thresholds explain.

    The top of the path is tested, because the penalty matters most there and R converges best;
    and so is the `row` that is wanted. If that row passes the strict test, R may have stumbled
    at fewer than half of the others.
    """
    path, is_penalized = solutions(saved, model, scale), model.problem.factor > 0
    # R does not solve at the first lambda of its own grid, but puts its null model there.
    first = int(len(path) > 1)
    entry = next((s.lam for s in path[first:] if is_penalized[s.columns].any()), path[-1].lam)
    top = {s.lam: _residual(model, s) for s in path[first:] if s.lam >= _TOP * entry}
    wanted = _residual(model, path[max(row, first)])
    usual = float(np.median([residual for lam, residual in top.items() if lam <= entry]))
    everywhere = max(max(top.values()) / _LOOSEST_AT_TOP, wanted / _LOOSEST)
    return min(everywhere, max(usual, wanted) / _LOOSEST_AT_TOP)


def _late_rows(model: Model) -> list[int]:
    """The rows of a Cox model that start after their stratum's last event, counted from 1."""
    if not model.design.family.takes_times:
        return []
    y = model.design.y
    last = np.full(int(y[:, STRATUM].max()) + 1, -np.inf)
    np.maximum.at(
        last, (strata := y[:, STRATUM].astype(int))[y[:, EVENT] > 0], y[y[:, EVENT] > 0, STOP]
    )
    is_late = np.isfinite(y[:, START]) & (y[:, START] >= last[strata])
    return np.unique(model.design.rows[is_late] + 1).tolist()


def _remedy(saved: Saved, model: Model) -> str:
    if saved.package != "glmnet":
        name = type(model.options.penalty).__name__
        shape = f"pass penalty=penci.{name}(gamma=...) as R had it, or "
        return shape * (not model.problem.penalty.convex) + "fit again in R with eps = 1e-12"
    remedy = "pass the penalty, penalty_factor, limits, standardize and intercept that glmnet had"
    if at_stake(model).size:
        remedy += f". If you did: glmnet 4 loses ties between large times, so {SMALLER_TIMES}"
    if late := _late_rows(model):
        return (
            f"{remedy}. If you did: glmnet 4 miscounts rows that start after the last event of "
            f"their stratum, so use glmnet 5, or fit again in R without rows {listing(late, 20)}"
        )
    return (
        f"{remedy}, or fit again in R with thresh = 1e-12, after "
        "glmnet.control(epsnr = 1e-12, mxitnr = 200)"
    )


def check(saved: Saved, model: Model, scale: float, row: int) -> list[str]:
    """Refuse options under which R's path is not stationary. If R kept them all, only doubt it."""
    is_settled = saved.package == "ncvreg" or (
        "eta" in saved.evidence and model.problem.penalty.convex
    )
    if not is_settled and misfit(saved, model, scale, row) > 1:
        raise InputError(f"R's coefficients do not solve this problem; {_remedy(saved, model)}")
    if row == 0 or _residual(model, solutions(saved, model, scale)[row]) <= _LOOSEST:
        return []
    note = (
        f"{saved.package} had not reached a minimum at this lambda, so the estimates, which are at "
        "one, differ from R's."
    )
    return [Doubt(note)]
