"""Who is at risk at each event time, and sums over those sets in one pass over the rows.

The distinct event times of each stratum are numbered in order, as slots. A row is at risk in a
run of consecutive slots, so it is added where the run ends and taken off where it starts, and a
cumulative sum does the rest.

The partial likelihood has one term for each *draw* of a row from a risk set. With Breslow's ties
there is one draw for each slot. With Efron's there is one for each tied event, and the l-th of d
leaves out the share l / d of the tied rows' risk.
"""

from typing import NamedTuple

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array

_PERIODS = 25


class RiskSets(NamedTuple):
    """The rows' slots, and the draws.

    Attributes:
        first: Each row's first slot at risk, and `stop` the one after its last.
        own: The slot of the row's event, or -1.
        opens: Whether each slot is the first of its stratum. One more slot closes the list.
        slot: Each draw's.
        share: Of the tied rows' risk, what the draw leaves out.
        mass: The draw's weight in the likelihood.
    """

    first: Array
    stop: Array
    own: Array
    opens: Array
    slot: Array
    share: Array
    mass: Array


_NO_PLACES = np.empty(0, dtype=np.intp)

#: Stands in where a kernel takes risk sets and the family has none.
NO_SETS = RiskSets(
    _NO_PLACES, _NO_PLACES, _NO_PLACES, np.empty(0, bool), _NO_PLACES, np.empty(0), np.empty(0)
)


def risk_sets(
    start: Array, stop: Array, is_event: Array, stratum: Array, weights: Array, efron: bool
) -> RiskSets:
    """A row is at risk after its start, up to and including its stop."""
    is_event = is_event & (weights > 0)
    times = np.unique(stop[is_event])
    base = stratum.astype(np.int64) * (times.size + 1)
    start_key, stop_key = (base + np.searchsorted(times, at, "right") for at in (start, stop))
    keys, tied = np.unique(stop_key[is_event], return_counts=True)
    first, end = (np.searchsorted(keys, key, "right") for key in (start_key, stop_key))
    opens = np.diff(keys // (times.size + 1), prepend=-1, append=-2) != 0
    draws = tied if efron else np.ones_like(tied)
    slot = np.repeat(np.arange(keys.size), draws)
    share = (np.arange(slot.size) - (np.cumsum(draws) - draws)[slot]) / draws[slot]
    mass = np.bincount(end[is_event] - 1, weights[is_event], keys.size) / draws
    return RiskSets(first, end, np.where(is_event, end - 1, -1), opens, slot, share, mass[slot])


def possible_risk(sets: RiskSets, ends_anyway: Array) -> tuple[Array, Array, Array, Array]:
    """Merge each stratum's slots into a few periods, and pair each row with those in which it
    would be at risk if it survived: to its stratum's end, unless it `ends_anyway`.

    Returns:
        The pairs' rows and periods; and each period's middle slot and mass.
    """
    edges, stratum = np.flatnonzero(sets.opens), np.cumsum(sets.opens[:-1]) - 1
    place = (np.arange(stratum.size) - edges[stratum]) * _PERIODS // np.diff(edges)[stratum]
    _, opening, period, widths = np.unique(place + _PERIODS * stratum, True, True, True)
    used = np.flatnonzero(sets.stop > sets.first)
    stop = np.where(ends_anyway[used], sets.stop[used], edges[stratum[sets.first[used]] + 1])
    first = period[sets.first[used]]
    counts = period[stop - 1] + 1 - first
    periods = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    mass = np.bincount(period[sets.slot], sets.mass)
    return np.repeat(used, counts), periods, opening + widths // 2, mass


@subroutine
def _clear(scratch: Array) -> tuple[Array, Array]:
    for j in range(scratch.shape[1]):
        scratch[0, j] = scratch[1, j] = 0.0
    return scratch[0], scratch[1]


@subroutine
def gather(sets: RiskSets, risk: Array, values: Array, scratch: Array, sums: Array) -> None:
    """For each draw, write the sum of `risk * values` over its risk set."""
    (total, tied), running = _clear(scratch), 0.0
    for i in range(risk.size):
        first, stop, value = sets.first[i], sets.stop[i], risk[i] * values[i]
        if stop > first:
            total[stop - 1] += value
            tied[stop - 1] += value * np.float64(sets.own[i] >= 0)  # a branch would be slower
            if not sets.opens[first]:
                total[first - 1] -= value
    for j in range(total.size - 2, -1, -1):
        running = total[j] = total[j] + (0.0 if sets.opens[j + 1] else running)
    for k in range(sets.slot.size):
        sums[k] = total[sets.slot[k]] - sets.share[k] * tied[sets.slot[k]]


@subroutine
def scatter(sets: RiskSets, amounts: Array, scratch: Array, sums: Array) -> None:
    """For each row, write the sum of `amounts` over the draws in which it is at risk."""
    (total, tied), running = _clear(scratch), 0.0
    for k in range(sets.slot.size):
        total[sets.slot[k]] += amounts[k]
        tied[sets.slot[k]] += sets.share[k] * amounts[k]
    for j in range(total.size):
        running = total[j] = total[j] + (0.0 if sets.opens[j] else running)
    for i in range(sums.size):
        first, stop, found = sets.first[i], sets.stop[i], 0.0
        if stop > first:
            found = total[stop - 1] - tied[stop - 1] * np.float64(sets.own[i] >= 0)
            if not sets.opens[first]:
                found -= total[first - 1]
        sums[i] = found


@kernel
def _gather_each(sets: RiskSets, risk: Array, block: Array, scratch: Array, sums: Array) -> None:
    for r in range(len(block)):
        gather(sets, risk, block[r], scratch, sums[r])


@kernel
def _scatter_each(sets: RiskSets, amounts: Array, scratch: Array, sums: Array) -> None:
    for r in range(len(amounts)):
        scatter(sets, amounts[r], scratch, sums[r])


def _rows(values: Array) -> Array:
    return np.require(np.atleast_2d(values), float, ["C", "W"])


def over_rows(sets: RiskSets, values: Array, risk: Array | None = None) -> Array:
    """`gather`, for a vector or for each row of a matrix."""
    risk, block = np.ones(sets.own.size) if risk is None else risk, _rows(values)
    sums = np.empty((len(block), sets.slot.size))
    _gather_each(sets, risk, block, np.empty((2, sets.opens.size)), sums)
    return sums.reshape(*values.shape[:-1], sets.slot.size)


def over_draws(sets: RiskSets, amounts: Array) -> Array:
    """`scatter`, for a vector or for each row of a matrix."""
    block = _rows(amounts)
    sums = np.empty((len(block), sets.own.size))
    _scatter_each(sets, block, np.empty((2, sets.opens.size)), sums)
    return sums.reshape(*amounts.shape[:-1], sets.own.size)
