"""The response's side of the data: y, with its trials, weights and offset."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, counted, rows_message
from penci._types import Array, WeightType
from penci.design import weights as weighing
from penci.design.offsets import check_exposure, log_exposure, unlogged_doubts
from penci.design.rows import Vectors, too_few
from penci.design.subjects import count_subjects
from penci.design.survival import read_times
from penci.design.vectors import (
    as_numbers,
    equals,
    finite_numbers,
    label_codes,
    name_of,
    sorted_levels,
)
from penci.families.family import Family
from penci.families.times import EVENT
from penci.solver.weighting import Weighting

_FEWEST_OBSERVATIONS = 3
_NEGATIVE = re.compile(
    r"([\d\W]*)(n|no|not|non|none|never|nein|false|neg|negative|absent|control|controls|healthy|normal"
    r"|benign|alive|living|survived|survivor|censored|unaffected|without)(\b|_)",
    re.IGNORECASE,
)
_NUMBERS = ("weights", "offset", "exposure")


@dataclass(frozen=True, eq=False)
class Outcome:
    """See `Design`.

    Attributes:
        weights: On the scale that they were given.
        repeats: If trials have split rows in two, the row that each of these comes from.
    """

    y: Array
    classes: tuple[Any, ...] | None
    weights: Array
    weighting: Weighting
    offset: Array
    strata: tuple[Any, ...] | None
    clusters: Array | None
    subjects: int | None
    event: str | None
    repeats: Array | None
    row_words: str
    setup: list[str]
    notes: list[str]


def _encode_response(y: pd.Series, family: Family) -> tuple[Array, tuple[Any, ...] | None]:
    """The response as numbers; and for a binary one its two labels, the event last."""
    if family.takes_labels:
        levels = sorted_levels(y)
        family.check_classes(levels)
        if family.has_classes_as_layers:
            return 1.0 * np.column_stack([equals(y, level) for level in levels]), tuple(levels)
        return 1.0 * equals(y, levels[1]), (levels[0], levels[1])
    values = as_numbers("y", y)
    if np.isinf(values).any():
        raise InputError(rows_message("y", "infinite", np.isinf(values), y.index) + "; remove them")
    family.check_values(values, y.index)
    if np.abs(values).max() > 1e150:
        raise InputError("y has values too large to square; rescale it")
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise InputError(
            f"y is constant (every value is {values[0]:g}); there is nothing to explain"
        )
    if np.ptp(values) < 1e-150:
        raise InputError("y has values too small to square; rescale it")
    return values, None


def _event_words(values: pd.Series, level: Any, argument: str) -> str:
    """For example "died = 'Yes'"; or for a condition, the condition itself."""
    name = name_of(values) or argument
    if level == 1 and re.search(r"[<>=]|%in%", name):
        return name
    return f"{name} = {int(level) if isinstance(level, float) and level.is_integer() else level!r}"


def _inverted_doubts(y: pd.Series, classes: tuple[Any, ...], measure: str) -> list[str]:
    """The last level is the event, as in R. Where that is "no", the ratios may be upside down."""
    first, last = (bool(_NEGATIVE.match(str(level).strip())) for level in classes)
    if first or not last:
        return []
    name = name_of(y) or "y"
    return [
        Doubt(
            f"The event is {classes[1]!r}, the last level of {name}, so these are the {measure} "
            f"of {classes[1]!r}. For those of {classes[0]!r}, use {name} == {classes[0]!r}."
        )
    ]


def _check_kind(vectors: Vectors, family: Family) -> None:
    if family.takes_times and "event" not in vectors:
        raise InputError(
            'a Cox model needs times and events: pass penci.Surv(time, event), or "Surv(time, '
            'event) ~ ." as the formula'
        )
    for argument, what in (("event", "a Surv response is"), ("strata", "strata are")):
        if argument in vectors and not family.takes_times:
            raise InputError(f'{what} for family="cox", not for {family.title} regression')


def with_failures_as_trials(vectors: Vectors, family: Family) -> Vectors:
    """R's `cbind(successes, failures)`, as successes and trials."""
    if "y 1" not in vectors or not family.takes_labels:
        return vectors
    if family.has_classes_as_layers or "y 2" in vectors:
        raise InputError(f"y must be one column of labels in {family.title} regression")
    if "trials" in vectors:
        raise InputError("cbind in the formula gives the trials already; leave trials out")
    vectors = dict(vectors)
    trials = as_numbers("y", vectors["y"]) + as_numbers("y", vectors.pop("y 1"))
    return vectors | {"trials": pd.Series(trials, vectors["y"].index)}


def _split_trials(vectors: Vectors, family: Family) -> tuple[Vectors, Array, Array]:
    """The inputs with a row for successes and one for failures, their sources, and counts."""
    if not family.takes_labels or family.has_classes_as_layers:
        raise InputError('trials is for family="binomial"; for a time at risk, use exposure=')
    successes, trials = (finite_numbers(name, vectors[name]) for name in ("y", "trials"))
    repeats, outcomes, counts = weighing.split_trials(successes, trials, vectors["y"].index)
    split = {argument: values.iloc[repeats] for argument, values in vectors.items()}
    return split | {"y": pd.Series(outcomes.astype(int), split["y"].index)}, repeats, counts


def _require_observations(vectors: Vectors, kind: WeightType | None, left_out: list[str]) -> None:
    counts = np.ones(len(vectors["y"]))
    for argument in vectors.keys() & {"trials", "weights" if kind == "frequency" else ""}:
        counts *= np.maximum(as_numbers(argument, vectors[argument]), 1)
    if counts.sum() < _FEWEST_OBSERVATIONS:
        raise too_few(counts.size, left_out)


def read_outcome(
    vectors: Vectors, family: Family, kind: WeightType | None, left_out: list[str]
) -> Outcome:
    """Check the inputs of the rows that are used. `left_out` has the notes on the others."""
    _check_kind(vectors, family)
    _require_observations(vectors, kind, left_out)
    rows, repeats, trials = len(vectors["y"]), None, None
    setup, notes = list[str](), list[str]()
    if "trials" in vectors:
        vectors, repeats, trials = _split_trials(vectors, family)
        setup.append("y counts successes out of trials, which are taken as independent.")
    classes, strata, labels = None, None, vectors["y"].index
    clusters = label_codes(vectors["cluster"]) if "cluster" in vectors else None
    if family.takes_times:
        y, strata, notes = read_times(vectors, clusters)
    else:
        y, classes = _encode_response(vectors["y"], family)
    event = None
    if family.takes_times:
        levels = sorted_levels(vectors["event"])
        event = _event_words(vectors["event"], levels[-1], "event")
        notes += _inverted_doubts(vectors["event"], (levels[0], levels[-1]), "hazards")
    elif trials is not None:
        event = "a success"
    elif classes is not None and not family.has_classes_as_layers:
        event = _event_words(vectors["y"], classes[1], "y")
        notes += _inverted_doubts(vectors["y"], classes, "odds")
    if others := [values for name, values in vectors.items() if name.startswith("y ")]:
        y = np.column_stack([y, *(_encode_response(values, family)[0] for values in others)])
    numbers = {k: finite_numbers(k, vectors[k]) for k in _NUMBERS if k in vectors}
    weights, weighting = weighing.weigh(numbers.get("weights"), kind, trials, labels)
    observations = weighting.observations(weights)
    subjects: int | None = observations
    row_words = counted(rows, "row")
    if weighting.counts is not None:
        unit = "observation" if trials is None else "trial"
        row_words += f" that stand for {counted(observations, unit)}"
    if family.takes_times:
        counts = np.ones(rows) if weighting.counts is None else weighting.counts
        rows_are_clusters = clusters is not None and clusters.max() + 1 == rows
        subjects = count_subjects(y, counts, "id" in vectors or rows_are_clusters)
        if subjects not in (None, observations):
            row_words += f" of {counted(subjects or 0, 'subject')}"
        row_words += f" and {counted(int(y[:, EVENT] @ counts), 'event')}"
        row_words += f" in {len(strata):,} strata" if strata and len(strata) > 1 else ""
    if clusters is not None:
        name = name_of(vectors["cluster"])
        row_words += f", in {counted(clusters.max() + 1, 'cluster')}" + f" by {name}" * bool(name)
    if "weights" in numbers:
        are_rates = weighing.holds_rates(family, y, weights, weighting)
        setup.append(weighing.weight_sentence(kind, are_rates))
        notes += weighing.untyped_doubts(numbers["weights"], kind, are_rates)
    offset = numbers.get("offset", np.zeros(len(y)))
    notes += unlogged_doubts(family, y, weights, offset) if y.ndim == 1 else []
    if "exposure" in numbers:
        check_exposure(family)
        offset = offset + log_exposure(numbers["exposure"], labels)
    return Outcome(
        y,
        classes,
        weights,
        weighting,
        offset,
        strata,
        clusters,
        subjects,
        event,
        repeats,
        row_words,
        setup,
        notes,
    )
