"""Weights and trials: their checks, and the words that say how they were read."""

from typing import get_args

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, rows_message
from penci._types import Array, WeightType
from penci.families.family import Family
from penci.solver.weighting import Weighting

# A rate that was rounded for a table, times its exposure, is this near to a whole count.
_ROUNDED_COUNT = 0.05
# Beyond this, a double no longer holds every whole number.
_MOST_OBSERVATIONS = 2.0**53

_MEANINGS: dict[WeightType | None, str] = {
    "sampling": "Sampling weights: a row stands for that many in the population.",
    "frequency": "Frequency weights: a row stands for that many identical observations.",
    "precision": "Precision weights: a row's variance is inversely proportional to its weight.",
    None: "The weights have no weight_type, so each row is one observation. Robust errors take "
    "them as sampling weights, and classical errors as precisions.",
}


def is_whole(values: Array, within: float = 1e-9) -> Array:
    return np.abs(values - np.rint(values)) <= within


def check_weight_type(kind: WeightType | None, family: Family, has_weights: bool) -> None:
    if kind is None:
        return
    check_choice("weight_type", kind, get_args(WeightType))
    if not has_weights:
        raise InputError("weight_type says what the weights mean; pass them as weights=")
    if kind == "precision" and not family.takes_precisions:
        raise InputError(
            f"a row in {family.title} regression has no precision; if rows are repeated, pass "
            'weight_type="frequency"' + ", and if y counts successes, trials=" * family.takes_labels
        )


def whole_numbers(argument: str, values: Array, labels: pd.Index, remedy: str) -> Array:
    """`values`, if they are counts."""
    for wrong, what in ((values < 0, "negative"), (~is_whole(values), "fractional")):
        if wrong.any():
            raise InputError(f"{rows_message(argument, what, wrong, labels)}; {remedy}")
    if values.sum() > _MOST_OBSERVATIONS:
        raise InputError(f"{argument} sums to {values.sum():.3g}, which is too many to count")
    return np.rint(values)


def split_trials(successes: Array, trials: Array, labels: pd.Index) -> tuple[Array, Array, Array]:
    """Each row as one of successes and one of failures: its position, outcome and count."""
    trials = whole_numbers("trials", trials, labels, "it counts each row's trials")
    remedy = "with trials, y counts successes, so multiply a proportion by its trials"
    successes = whole_numbers("y", successes, labels, remedy)
    if (beyond := successes > trials).any():
        raise InputError(f"{rows_message('y', 'impossible', beyond, labels)}: more than its trials")
    counts = np.column_stack([successes, trials - successes]).ravel()
    used = np.flatnonzero(counts)
    return used // 2, 1.0 - used % 2, counts[used]


def weigh(
    given: Array | None, kind: WeightType | None, trials: Array | None, labels: pd.Index
) -> tuple[Array, Weighting]:
    """Each row's whole weight, and what that stands for."""
    weights, counts = np.ones(len(labels)) if given is None else given, trials
    if kind == "frequency":
        remedy = 'frequency weights count observations; try weight_type="sampling" or "precision"'
        weights = whole_numbers("weights", weights, labels, remedy)
        counts = weights if trials is None else weights * trials
    elif weights.max() > 1e150 or weights.max() < 1e-150:
        raise InputError("weights are too large or too small to square; rescale them")
    weights = weights if trials is None else weights * trials
    return weights, Weighting(kind, float(weights.sum()), counts)


def holds_rates(family: Family, y: Array, weights: Array, weighting: Weighting) -> bool:
    """Whether a count model's y is counts over exposure, with that exposure as its weights."""
    if y.ndim > 1 or not family.is_count or weighting.kind not in (None, "precision"):
        return False
    if weighting.kind == "precision":
        return True
    return bool(not is_whole(y).all() and is_whole(y * weights, _ROUNDED_COUNT).all())


def weight_sentence(kind: WeightType | None, are_rates: bool) -> str:
    return "y is taken as a rate, and its weight as the exposure." if are_rates else _MEANINGS[kind]


def untyped_doubts(given: Array, kind: WeightType | None, are_rates: bool) -> list[str]:
    """Whole numbers may well be counts, and then every error would be wrong."""
    if kind is not None or are_rates or not is_whole(given).all() or np.all(given == 1):
        return []
    note = (
        "The weights are whole numbers, but each row is taken as one observation. If they count "
        'repeated rows, pass weight_type="frequency"; otherwise weight_type="sampling" or '
        'weight_type="precision".'
    )
    return [Doubt(note)]
