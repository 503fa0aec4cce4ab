"""Times to an event: `penci.Surv`, and the checks that make it a Cox model's response."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._codes import codes_of
from penci._errors import InputError, listing, rows_message
from penci._types import Array, Data
from penci.design.rows import Vectors
from penci.design.subjects import read_subjects
from penci.design.times import as_times, is_duration, tied
from penci.design.vectors import equals, in_words, name_of, sorted_levels


@dataclass(frozen=True, eq=False)
class Surv:
    """The response of a Cox model: how long each row was followed, and how that ended.

    In a formula, R's forms work: `Surv(time, event)` and `Surv(start, stop, event)`, with
    `strata(site)` and `cluster(id)` among the terms.

    Attributes:
        time: When the event happened, or the row was censored. A timedelta is counted in days.
        event: 1 or True for an event, and 0 or False for censoring. Of 1 and 2, 2 is the event.
        start: When the row came under observation. It is at risk only after that.
        id: The subject of each row. A subject's rows stay together in folds and in robust errors.
            By default, a row that starts where the one before it stopped continues that subject.

    Examples:
        >>> import penci
        >>> y = penci.Surv([5, 8, 9, 12, 20, 21], [1, 1, 0, 1, 0, 1])
        >>> fit = penci.fit([[3], [1], [2], [2], [0], [1]], y, family="cox", lam=0)
        >>> round(float(fit.coef.iloc[0]), 1)
        1.4
    """

    time: Data
    event: Data
    start: Data = None
    _: KW_ONLY
    id: Data = None

    @property
    def shape(self) -> tuple[int]:
        """The number of rows."""
        return (len(self.time),)

    def __getitem__(self, rows: Any) -> "Surv":
        """The rows at some positions, or under a mask, as scikit-learn's folds ask for them."""
        rows = rows[0] if isinstance(rows, tuple) else rows
        if isinstance(rows, int | np.integer):
            raise TypeError("a Surv is indexed by a slice, a list of positions or a mask")

        def taken(values: Data) -> Data:
            return values.iloc[rows] if hasattr(values, "iloc") else np.asarray(values)[rows]

        return Surv(**{k: v if v is None else taken(v) for k, v in vars(self).items()})


def as_surv(y: Data) -> Surv | None:
    """`y` itself, or scikit-survival's structured array of an event flag and a time."""
    if isinstance(y, Surv):
        return y
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    if fields is None or len(fields) != 2:
        return None
    flags = [name for name in fields if y.dtype[name].kind == "b"]
    if len(flags) != 1:
        raise InputError("a structured y needs a boolean field for the event, and one for the time")
    return Surv(y[fields[fields[0] == flags[0]]], y[flags[0]])


def _read_events(values: pd.Series) -> tuple[Array, list[str]]:
    """Whether each row ends in an event, and a note if its codes leave room for doubt."""
    if (behind := codes_of(values)) is not None:
        labels, numbers = sorted_levels(values), values.cat.rename_categories(behind)
        if sorted_levels(numbers) in ([0, 1], [1, 2], [1]):
            note = f"The event is {labels[-1]!r}, by the codes of {in_words('event', values)}."
            return equals(values, labels[-1]), [note]
    codes = sorted_levels(values)
    if set(codes) == {1, 2}:
        note = "The event is coded 1 and 2; as in R, 2 is taken as the event and 1 as censoring."
        return equals(values, 2), [note]
    if not set(codes) <= {0, 1}:
        name = name_of(values) or "event"
        choices = " or ".join(f"{name} == {code!r}" for code in codes[:4])
        advice = f"say which is the event, as in {choices}"
        raise InputError(
            f"{in_words('event', values)} has the values {listing(map(repr, codes))}, but an event "
            "must be 0 and 1, 1 and 2, or True and False; "
            + (advice if len(codes) <= 10 else "in Surv, the time comes before the event")
        )
    if 1 not in codes:
        raise InputError("there are no events: every row is censored, so no hazard can be fitted")
    return equals(values, 1), []


def _read_periods(vectors: Vectors) -> tuple[Array, Array]:
    """When each row starts and stops. Without a start it has always been at risk."""
    given = {name: vectors[k] for name, k in (("time", "y"), ("start", "start")) if k in vectors}
    columns, labels = [as_times(*pair) for pair in given.items()], vectors["y"].index
    for (argument, values), times in zip(given.items(), columns, strict=True):
        if (times < 0).any():
            found = rows_message(in_words(argument, values), "negative", times < 0, labels)
            raise InputError(f"{found}; count time from the start of follow-up")
    if len(columns) == 1:
        return np.full(len(labels), -np.inf), tied(*columns)[0]
    if is_duration(given["time"]) != is_duration(given["start"]) and columns[1].any():
        raise InputError("one of start and time is a timedelta and one a number; give both alike")
    stop, start = tied(*columns)
    if (wrong := start >= stop).any():
        found = rows_message(in_words("start", given["start"]), "impossible", wrong, labels)
        raise InputError(f"{found}: a row must start before its time ends")
    return start, stop


def read_times(
    vectors: Vectors, clusters: Array | None
) -> tuple[Array, tuple[Any, ...] | None, list[str]]:
    """The response in the columns that the Cox family names, its strata's labels, and notes."""
    start, stop = _read_periods(vectors)
    event, notes = _read_events(vectors["event"])
    notes += ["Times are counted in days."] * is_duration(vectors["y"])
    subjects, more = read_subjects(vectors, clusters, start, stop)
    strata, codes = None, np.zeros(stop.size)
    if "strata" in vectors:
        strata = tuple(sorted_levels(vectors["strata"]))
        codes = pd.Index(strata).get_indexer(vectors["strata"].astype(object))
    return np.column_stack([start, stop, event, codes, subjects]), strata, notes + more
