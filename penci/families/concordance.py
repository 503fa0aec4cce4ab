"""Pairs of rows in which one fails while the other is still at risk (Harrell et al. 1982).

A pair agrees if the row that fails has the higher eta. A tie in eta counts one half, and events
at the same time are not compared.
"""

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array
from penci.families.risk_sets import RiskSets


@subroutine
def _add(tree: Array, rank: int, weight: float) -> None:
    rank += 1
    while rank < tree.size:
        tree[rank] += weight
        rank += rank & -rank


@subroutine
def _below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def _sweep(
    rows: Array, moves: Array, looks: Array, ranks: Array, weights: Array, tree: Array, found: Array
) -> None:
    """In turn, move rows into Fenwick's tree (1) or out (-1), or else look at those it holds.

    A look, times its sign, adds to the row's `found` the weight below it and the whole weight.
    """
    for k in range(rows.size):
        row, rank = rows[k], ranks[rows[k]]
        if moves[k] != 0:
            _add(tree, rank, moves[k] * weights[row])
        else:
            found[0, row] += looks[k] * (_below(tree, rank) + _below(tree, rank + 1)) / 2
            found[1, row] += looks[k] * _below(tree, tree.size - 1)


def count_pairs(sets: RiskSets, eta: Array, weights: Array, *, failing: bool) -> Array:
    """For each row, the weight of its pairs that agree, and in a second row that of them all.

    These are the pairs in which it is the one `failing`, or else the one still at risk.
    """
    distinct, ranks = np.unique(eta if failing else -eta, return_inverse=True)
    until = np.where(sets.own >= 0, sets.own, sets.stop)
    rivals, events = np.flatnonzero(until > sets.first), np.flatnonzero(sets.own >= 0)
    slots = np.concatenate([sets.first[rivals], until[rivals], sets.own[events]])
    order, sizes = np.argsort(slots, kind="stable"), [rivals.size, rivals.size, events.size]
    moves, looks = ([1, -1, 0], [0, 0, 1]) if failing else ([0, 0, 1], [-1, 1, 0])
    steps = np.concatenate([rivals, rivals, events]), *np.repeat([moves, looks], sizes, axis=1)
    found, tree = np.zeros((2, eta.size)), np.zeros(distinct.size + 1)
    _sweep(steps[0][order], steps[1][order], steps[2][order], ranks, weights.copy(), tree, found)
    return found * weights
