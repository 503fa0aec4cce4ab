"""Whether the data and the options are the ones behind an R fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from penci import InputError
from penci._interface import EVENT, STOP, Array, Model, Solution, as_family
from r_bridge.fits.models import revised, solutions
from r_bridge.fits.saved import TIES, Saved
from r_bridge.packages.common import response_spread

#: R computes what it keeps of the data from its final coefficients, so only round-off differs.
_SAME_DATA = 1e-6
#: R's default thresholds leave KKT residuals of a few times 1e-4 of a score's natural size.
_LOOSEST_KKT = 2e-3
#: The path is tested down to this share of its first lambda. R converges best there.
_TOP = 0.2
_WORDS = {"eta": "linear predictor", "y": "response"}


def _matches(found: Array, kept: Array, size: Array | None = None) -> bool:
    size = kept if size is None else size
    return found.shape == kept.shape and bool(
        np.abs(found - kept).max(initial=0.0) <= _SAME_DATA * np.abs(size).max()
    )


def _has_deviance(saved: Saved, model: Model, path: list[Solution]) -> bool:
    kept, null = saved.evidence["deviance"], saved.evidence["null deviance"]
    losses, design = np.array([solution.loss for solution in path]), model.design
    deviance = 2 * design.weighting.total * losses
    if _matches(deviance, kept, null):
        return True
    if design.layers > 1 and not design.base.intercept:  # glmnet centres their null deviance
        return _matches(1 - model.deviance_explained(losses), kept / null, np.ones(1))
    # With counts or risk sets, what a perfect fit would be is a convention. The gain is not.
    if design.weighting.counts is None and not design.family.takes_times:
        return False
    return _matches(deviance / (1 - model.deviance_explained(losses)) - deviance, null - kept, null)


def _unmatched(saved: Saved, model: Model) -> Iterator[str]:
    """Whatever R kept that its coefficients do not give on these data."""
    path, y, kept = solutions(saved, model), model.design.y, dict(saved.evidence)
    if "deviance" in kept:
        yield from ["deviance"] * (not _has_deviance(saved, model, path))
        return
    found = {"eta": np.column_stack([model.problem.predictor(solution) for solution in path])}
    if saved.tie_order is None:
        # ncvreg's manual allows it to keep a centred response.
        is_centred = "y" in kept and abs(kept["y"].mean()) <= _SAME_DATA * kept["y"].std()
        found["y"] = y - is_centred * y.mean()
    else:
        eta, y = found["eta"][saved.tie_order], y[saved.tie_order]
        found = {"eta": eta - eta.mean(axis=0), "time": y[:, STOP], "event": y[:, EVENT]}
        if "eta" in kept:
            kept["eta"] = kept["eta"] - kept["eta"].mean(axis=0)
    if saved.package == "grpreg" and "eta" in kept:  # it leaves that of the first lambda unset
        found["eta"], kept["eta"] = found["eta"][:, 1:], kept["eta"][:, 1:]
    for name, values in kept.items():
        if not _matches(found[name].ravel(), values.ravel(), np.append(values, 1e-6)):
            yield _WORDS.get(name, name)


def _unprepared(saved: Saved, layers: int) -> Saved:
    """The path for the columns as they were before they were centred and scaled."""
    assert saved.preparation is not None
    (center, scale), p = saved.preparation, len(saved.names)
    slopes = saved.coef[:, : layers * p].reshape(-1, layers, p) / scale
    coef, shift = slopes.reshape(len(slopes), -1), slopes @ center
    note = "Coefficients are in the units of X, and not per standard deviation as in caret's fit."
    saved = replace(saved, notes=(*saved.notes, note))
    if layers == 1:
        return replace(saved, coef=coef, intercept=saved.intercept - shift[:, 0])
    return replace(saved, coef=np.column_stack([coef, saved.coef[:, layers * p :] - shift]))


def _readings(saved: Saved, model: Model, ties: str | None) -> Iterator[tuple[Saved, Model]]:
    if saved.package == "glmnet" and model.design.family.takes_times:
        # Another version may have made the fit, and those before 5 ignore cox.ties.
        for rule in dict.fromkeys(filter(None, (ties, saved.ties, *TIES))):
            design = replace(model.design, family=as_family("cox", ties=rule))
            yield replace(saved, ties=rule), revised(model, {"ties": rule}, design)
    else:
        yield replace(saved, ties=ties), model
    if saved.preparation is not None:
        yield _unprepared(saved, model.design.layers), model


def recognized(saved: Saved, model: Model, ties: str | None) -> tuple[Saved, Model]:
    """The first reading of the fit under which these data give what R recorded.

    Args:
        ties: The user's rule, if any.
    """
    for reading, stated in _readings(saved, model, ties):
        if (what := next(_unmatched(reading, stated), None)) is None:
            if ties not in (None, reading.ties):
                raise InputError(f"ties={ties!r}, but R's fit has {reading.ties!r}; leave ties out")
            return reading, stated
    strata = " strata," * model.design.family.takes_times
    usual = (
        f"Pass the same X, y,{strata} weights and offset, with the same columns in order and the "
        "same event"
    )
    raise InputError(
        f"these are not the data of R's fit: its {what} is not reproduced. {saved.hint or usual}"
    )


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

    The penalty matters most near the top of the path, from where the first column enters. The
    `row` that is wanted is tested too, more loosely.
    """
    path, is_penalized = solutions(saved, model, scale), model.problem.factor > 0
    # R does not solve at the first lambda of its own grid, but puts its null model there.
    first = int(len(path) > 1)
    entry = next((s.lam for s in path[first:] if is_penalized[s.columns].any()), path[-1].lam)
    top = max(_residual(model, s) for s in path[first:] if s.lam >= _TOP * entry)
    return max(top, _residual(model, path[max(row, first)]) / 10) / _LOOSEST_KKT


def check_optimality(saved: Saved, model: Model, scale: float, row: int) -> None:
    """Refuse options under which R's solutions are far from stationary."""
    if (excess := misfit(saved, model, scale, row)) <= 1:
        return
    penalty, remedy = model.options.penalty, "fit again in R with eps = 1e-12"
    if saved.package == "glmnet":
        remedy = (
            "pass the penalty, penalty_factor, limits, standardize and intercept that glmnet had, "
            "or fit again in R with thresh = 1e-12"
        )
    elif not model.problem.penalty.convex:
        remedy = f"pass penalty=penci.{type(penalty).__name__}(gamma=...) as R had it, or {remedy}"
    raise InputError(
        f"R's coefficients do not solve this problem (KKT residual {excess * _LOOSEST_KKT:.2g}); "
        + remedy
    )
