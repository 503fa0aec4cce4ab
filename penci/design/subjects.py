"""Which rows of follow-up belong to one subject."""

import numpy as np
import pandas as pd
from scipy import special

from penci._errors import Doubt, InputError, counted, listing
from penci._types import Array
from penci.design.rows import Vectors
from penci.design.vectors import label_codes
from penci.families.times import START, STOP, SUBJECT

# Neighbouring rows are joined only if chance would make so many of them meet less often than this.
_BY_CHANCE = 1e-3


def require_whole(argument: str, codes: Array, groups: Array, noun: str, labels: pd.Index) -> None:
    """Refuse labels that would part the rows of one subject or cluster."""
    if (split := pd.Series(codes).groupby(groups).transform("nunique") > 1).any():
        where = listing(labels[split.to_numpy()].unique())
        raise InputError(f"{argument} differs between rows of one {noun} (rows {where})")


def are_histories(codes: Array, start: Array, stop: Array) -> bool:
    """Whether the rows of each code follow one another in time, as one subject's must."""
    order = np.lexsort((start, codes))
    return not np.any((np.diff(codes[order]) == 0) & (start[order][1:] < stop[order][:-1]))


def _may_continue(start: Array, stop: Array) -> bool:
    """Whether many rows start where another stops."""
    return bool(np.isin(start, stop).mean() > 0.25)


def count_subjects(y: Array, counts: Array, are_named: bool) -> int | None:
    """How many subjects the rows stand for; None if they look like pieces of unknown ones."""
    each = pd.Series(counts).groupby(y[:, SUBJECT]).max()
    if not are_named and each.size == len(y) and _may_continue(y[:, START], y[:, STOP]):
        return None
    return int(each.sum())


def _continues(start: Array, stop: Array) -> Array:
    """Whether each row carries on from the one above it.

    Where times are whole years, a subject often enters as an unrelated neighbour leaves.
    """
    meets, ordered = np.append(False, start[1:] == stop[:-1]), np.sort(stop)
    partners = np.searchsorted(ordered, start, "right") - np.searchsorted(ordered, start)
    if not meets.any() or np.array_equal(meets, partners > 0):
        return meets
    return meets & (special.pdtrc(meets.sum() - 1, partners.mean()) < _BY_CHANCE)


def read_subjects(
    vectors: Vectors, clusters: Array | None, start: Array, stop: Array
) -> tuple[Array, list[str]]:
    """A code for each row's subject, and notes on any guess."""
    if "id" in vectors:
        codes = label_codes(vectors["id"])
        if clusters is not None:
            require_whole("cluster", clusters, codes, "subject", vectors["id"].index)
        return codes, []
    if clusters is not None:
        return (clusters if are_histories(clusters, start, stop) else np.arange(stop.size)), []
    codes = np.cumsum(~_continues(start, stop)) - 1
    if codes[-1] + 1 < codes.size:
        return codes, [
            "A row that starts where the one before it stopped is taken as the same subject, "
            f"which makes {counted(codes[-1] + 1, 'subject')}. If that is wrong, give their id "
            "in Surv."
        ]
    if _may_continue(start, stop) and np.unique(stop).size > stop.size / 2:
        note = (
            "Many rows start where another stops, but each is taken as a subject; give their id "
            "in Surv."
        )
        return codes, [Doubt(note)]
    return codes, []
