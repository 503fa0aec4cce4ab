"""Pool the results of `penci.survival`, on the scale of the log cumulative hazard."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from penci._errors import InputError
from penci._merging import merged_notes
from penci._types import Array
from penci.inference.average import posterior as average
from penci.inference.pooling import agreement, rubin
from penci.inference.pooling.words import RUBIN, imputation_words

if TYPE_CHECKING:
    from penci.inference.survival.curves import Survival

_NOT_YET_IN_ALL = (
    "Where only some of the data sets have had an event, the curve is that of their mean "
    "cumulative hazard, and has no interval."
)


def _one_grid(found: list["Survival"]) -> Array:
    """By default, every time in any of the data sets."""
    if all(np.array_equal(result.times, found[0].times) for result in found):
        return found[0].times
    if not all(result._has_default_times for result in found):
        raise InputError("the curves are at different times; give each the same times=")
    return np.unique(np.concatenate([result.times for result in found]))


def _mean_log(log_hazards: Sequence[Array]) -> Array:
    """Their mean; or where some of the hazards are zero, the logarithm of the mean hazard."""
    mean = np.mean(log_hazards, axis=0)
    with np.errstate(divide="ignore"):
        return np.where(np.isneginf(mean), np.log(np.exp(log_hazards).mean(axis=0)), mean)


def _remade(result: "Survival", times: Array, method: str) -> "Survival":
    if result._method == method and np.array_equal(result.times, times):
        return result
    assert result._again is not None
    return result._again(times, method)


def pool_curves(found: list["Survival"]) -> "Survival":
    if any(result._again is None for result in found):
        raise InputError("a loaded fit's curves have no errors to pool; pass those of the fits")
    designs = agreement.require_unpooled(result._designs for result in found)
    agreement.require_one_model(designs)
    agreement.require_same("level", (result.level for result in found))
    agreement.require_same_rows([result._rows for result in found])
    agreement.require_same("covers", (result.covers for result in found))
    times, methods = _one_grid(found), [result._method for result in found]
    method = average.NAME if average.NAME in methods else agreement.safest(methods)
    found = [_remade(result, times, method) for result in found]
    parts = [result._log_hazard for result in found]
    pooled, estimates = rubin.rubin(parts), [part.estimate for part in parts]
    is_zero = np.isneginf(estimates)
    # Before any event the curve is exactly 1, as it is in each data set.
    std_error = np.where(is_zero.all(axis=0), parts[0].std_error, pooled.std_error)
    has_errors = bool(np.isfinite(std_error).any())
    words = imputation_words(
        designs,
        pooled.share,
        rule=(RUBIN if has_errors else "averaging") + ", on the log cumulative hazard",
    )
    is_partial = bool((is_zero.any(axis=0) & ~is_zero.all(axis=0)).any())
    notes = merged_notes([result.notes for result in found])
    return replace(
        found[0],
        notes=(*words.notes, *notes, *[_NOT_YET_IN_ALL] * is_partial),
        _log_hazard=rubin.Normal(_mean_log(estimates), std_error, pooled.df),
        _own=_mean_log([result._own for result in found]),
        _words=words.page([result._words for result in found]),
        _designs=tuple(designs),
    )
