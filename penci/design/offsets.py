"""The offset: given as it is, or as an exposure whose logarithm it is."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, rows_message
from penci._types import Array
from penci.families.family import Family

# An offset that spans this much multiplies some means by over 10^13 against others.
_ABSURD_SPAN = 30.0
# Beyond this, means and odds are too extreme to compute with.
_WIDEST_SPAN = 100.0
# An offset is suspect if its logarithm leaves less than this share of the deviance that it does.
_SUSPECT_SHARE = 0.5


def check_exposure(family: Family) -> None:
    if not family.has_log_link:
        raise InputError(
            f"exposure multiplies a mean with a log link, which {family.title} regression does "
            "not have; use offset=" + " or trials=" * family.takes_labels
        )


def log_exposure(exposure: Array, labels: pd.Index) -> Array:
    if (wrong := exposure <= 0).any():
        found = rows_message("exposure", "zero or negative", wrong, labels)
        raise InputError(f"{found}; a row with no exposure says nothing, so remove it")
    return np.log(exposure)


def check_offset(family: Family, offset: Array, intercept: bool) -> None:
    """Refuse an offset that would make some outcomes certain, and others impossible."""
    span = np.ptp(offset) if intercept else np.abs(offset).max()
    if span > _WIDEST_SPAN and not family.is_quadratic:
        raise InputError(
            f"the offset runs from {offset.min():.4g} to {offset.max():.4g}, which is impossible "
            f"in {family.title} regression; it must be on the scale of the linear predictor"
        )


def unlogged_doubts(family: Family, y: Array, weights: Array, offset: Array) -> list[str]:
    """Notice an exposure that was passed as the offset, without its logarithm."""
    if not family.has_log_link or offset.min() <= 0 or np.ptp(offset) < 1:
        return []
    loss = family.bind(y, weights / weights.sum())
    as_given, logged, without = (
        loss.value(shift + loss.null_intercept(shift))
        for shift in (offset, np.log(offset), 0 * offset)
    )
    if logged >= _SUSPECT_SHARE * as_given or as_given < without:
        return []
    found = f"the offset runs from {offset.min():.4g} to {offset.max():.4g}"
    remedy = "if it is a time or a population at risk, pass it as exposure= instead"
    if np.ptp(offset) > _ABSURD_SPAN:
        raise InputError(f"{found}, which is impossible on the scale of a log mean; {remedy}")
    return [Doubt(f"T{found[1:]}, and its logarithm fits far better; {remedy}.")]


def offset_sentences(sources: Mapping[str, str | None]) -> list[str]:
    parts = [
        {"exposure": f"log({name or 'exposure'})", "offset": name or "the values given"}[argument]
        for argument, name in sources.items()
    ]
    return [f"Offset: {' + '.join(parts)}."] if parts else []
