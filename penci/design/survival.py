"""Times to an event: `penci.Surv`, and the checks that make it a Cox model's response."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, counted, listing, rows_message
from penci._types import Array, Data
from penci.design.rows import Vectors
from penci.design.vectors import equals, finite_numbers, label_codes, sorted_levels
from penci.families.cox import START, STOP, SUBJECT


@dataclass(frozen=True, eq=False)
class Surv:
    """The response of a Cox model: how long each row was followed, and how that ended.

    In a formula, R's forms work: `Surv(time, event)` and `Surv(start, stop, event)`, with
    `strata(site)` and `cluster(id)` among the terms.

    Attributes:
        time: When the event happened, or the row was censored.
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
    codes = sorted_levels(values)
    if set(codes) == {1, 2}:
        note = "The event is coded 1 and 2; as in R, 2 is taken as the event and 1 as censoring."
        return equals(values, 2), [note]
    if not set(codes) <= {0, 1}:
        raise InputError(
            f"event has the values {listing(map(repr, codes))}, but must be 0 and 1, 1 and 2, or "
            f"True and False; say which is the event, as in event == {codes[-1]!r}"
        )
    if 1 not in codes:
        raise InputError("there are no events: every row is censored, so no hazard can be fitted")
    return equals(values, 1), []


def require_whole_subjects(argument: str, codes: Array, subjects: Array, labels: pd.Index) -> None:
    """Refuse labels that would part the rows of one subject."""
    if (split := pd.Series(codes).groupby(subjects).transform("nunique") > 1).any():
        where = listing(labels[split.to_numpy()])
        raise InputError(f"{argument} differs between rows of one subject (rows {where})")


def _are_histories(codes: Array, start: Array, stop: Array) -> bool:
    """Whether the rows of each code follow one another in time, as one subject's must."""
    order = np.lexsort((start, codes))
    return not np.any((np.diff(codes[order]) == 0) & (start[order][1:] < stop[order][:-1]))


def _may_continue(start: Array, stop: Array) -> bool:
    """Whether many rows start where another stops."""
    return bool(np.isin(start, stop).mean() > 0.25)


def count_subjects(y: Array, counts: Array, has_id: bool) -> int | None:
    """How many subjects the rows stand for; None if they look like pieces of unknown ones."""
    each = pd.Series(counts).groupby(y[:, SUBJECT]).max()
    if not has_id and each.size == len(y) and _may_continue(y[:, START], y[:, STOP]):
        return None
    return int(each.sum())


def _read_subjects(
    vectors: Vectors, clusters: Array | None, start: Array, stop: Array
) -> tuple[Array, list[str]]:
    if "id" in vectors:
        codes = label_codes(vectors["id"])
        if clusters is not None:
            require_whole_subjects("cluster", clusters, codes, vectors["id"].index)
        return codes, []
    if clusters is not None:
        return (clusters if _are_histories(clusters, start, stop) else np.arange(stop.size)), []
    codes = np.cumsum(np.append(True, start[1:] != stop[:-1])) - 1
    if codes[-1] + 1 < codes.size:
        return codes, [
            "A row that starts where the one before it stopped is taken as the same subject, "
            f"which makes {counted(codes[-1] + 1, 'subject')}. Give their id if that is wrong."
        ]
    if _may_continue(start, stop) and np.unique(stop).size > stop.size / 2:
        note = "Many rows start where another stops, but each is taken as a subject; give their id."
        return codes, [Doubt(note)]
    return codes, []


def read_times(
    vectors: Vectors, clusters: Array | None
) -> tuple[Array, tuple[Any, ...] | None, list[str]]:
    """The response in the columns that the Cox family names, its strata's labels, and notes."""
    stop, labels = finite_numbers("time", vectors["y"]), vectors["y"].index
    start = np.full(stop.size, -np.inf)
    if "start" in vectors:
        start = finite_numbers("start", vectors["start"])
    for argument, wrong in (("time", stop < 0), ("start", (start < 0) & np.isfinite(start))):
        if wrong.any():
            found = rows_message(argument, "negative", wrong, labels)
            raise InputError(f"{found}; count time from the start of follow-up")
    if (wrong := start >= stop).any():
        found = rows_message("start", "impossible", wrong, labels)
        raise InputError(f"{found}: a row must start before its time ends")
    event, notes = _read_events(vectors["event"])
    subjects, more = _read_subjects(vectors, clusters, start, stop)
    strata, codes = None, np.zeros(stop.size)
    if "strata" in vectors:
        strata = tuple(sorted_levels(vectors["strata"]))
        codes = pd.Index(strata).get_indexer(vectors["strata"].astype(object))
    return np.column_stack([start, stop, event, codes, subjects]), strata, notes + more
