"""Whether the data are the ones behind an R fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from penci import InputError
from penci._interface import EVENT, STOP, Array, Model, Solution, as_family, counted
from r_bridge.fits.models import revised, solutions
from r_bridge.fits.saved import TIES, Saved
from r_bridge.fits.ties import at_stake, deviance_at_stake

#: R computes what it keeps of the data from its final coefficients, so only round-off differs.
_SAME_DATA = 1e-6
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


def _differs_by_lost_ties(saved: Saved, model: Model) -> bool:
    """Whether the gain in deviance is R's, but for censored rows that it may have left out."""
    path, kept = solutions(saved, model), saved.evidence
    losses = np.array([solution.loss for solution in path])
    deviance = 2 * model.design.weighting.total * losses
    gain = deviance / (1 - model.deviance_explained(losses)) - deviance
    slack = deviance_at_stake(model, np.array(list(map(model.problem.predictor, path))))
    gap = np.abs(gain - (kept["null deviance"] - kept["deviance"]))
    return bool(np.all(gap <= slack + _SAME_DATA * kept["null deviance"]))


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
    if "eta" in kept and found["eta"].shape == kept["eta"].shape:
        # grpreg leaves that of its first lambda unset, and both that of a fit which saturates.
        is_set = np.asarray(kept["eta"].any(axis=0))
        is_set[0] &= saved.package != "grpreg"
        found["eta"], kept["eta"] = found["eta"][:, is_set], kept["eta"][:, is_set]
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
    if saved.package == "glmnet" and (lost := at_stake(model).size):
        reading, stated = next(_readings(saved, model, "breslow"))
        if ties in (None, "breslow") and _differs_by_lost_ties(reading, stated):
            note = (
                f"With times this large, glmnet 4 may take {counted(lost, 'censored row')} as not "
                "at risk of the events at their own time. Here they are at risk, as in coxph."
            )
            return replace(reading, notes=(*reading.notes, note)), stated
    strata = " strata," * model.design.family.takes_times
    usual = (
        f"Pass the same X, y,{strata} weights and offset, with the same columns in order and the "
        "same event"
    )
    raise InputError(
        f"these are not the data of R's fit: its {what} is not reproduced. {saved.hint or usual}"
    )
