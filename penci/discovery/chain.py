"""A Metropolis-Hastings chain over sets of variables, with the coefficients integrated out.

A move adds a variable, drops one, or swaps one for a correlated one. It costs no pass over X:
variables are proposed by fixed weights, which the burn-in has learned (Griffin, Łatuszyński and
Steel 2021).
"""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array
from penci.discovery import evidence
from penci.discovery.evidence import Data, State
from penci.families.compiled import Response

# The shares of moves that add, and that drop. The rest swap.
_ADDS = 0.3
# Moves between two draws. The slab's variance is redrawn as often, by such steps in its log.
MOVES, _SLAB_STEP = 40, 0.8


class Prior(NamedTuple):
    """Every set of one size is as likely, and the slab's variance is uniform in its log.

    Attributes:
        by_size: The log probability of one set of each size, up to the largest allowed.
        edges: Variable v is the rows of the data from `edges[v]` to `edges[v + 1]`.
    """

    by_size: Array
    edges: Array
    least_slab: float
    most_slab: float


class Proposal(NamedTuple):
    """Cumulative probabilities, each starting from zero.

    Attributes:
        adding: Over all the variables.
        swapping: For each of the `leaders`, over the others. `place` is its row, or -1.
    """

    adding: Array
    swapping: Array
    leaders: Array
    place: Array


class Position(NamedTuple):
    """Where a chain is. Its set is the first `size[0]` of `members`."""

    members: Array
    size: Array
    slab: Array
    state: State
    trial: State


@subroutine
def _pick(cumulative: Array, uniform: float) -> int:
    low, high = 0, cumulative.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cumulative[middle] <= uniform else (low, middle)
    return low


@subroutine
def _chance(proposal: Proposal, leaving: int, entering: int) -> float:
    """That of proposing `entering` in place of `leaving`, which is -1 for nothing."""
    chance = proposal.adding[entering + 1] - proposal.adding[entering]
    if leaving < 0 or proposal.place[leaving] < 0:
        return chance
    row, at = proposal.swapping[proposal.place[leaving]], proposal.place[entering]
    return chance / 4 + (0.75 * (row[at + 1] - row[at]) if at >= 0 else 0.0)


@subroutine
def _propose(proposal: Proposal, at: Position, uniforms: Array) -> tuple[int, int, float]:
    """The slot that is emptied and the variable that enters, either of which may be -1; and the
    ratio of the reverse move's probability to this one's, which is zero for no move."""
    kind, count = uniforms[0], at.size[0]
    if kind >= _ADDS and count == 0:
        return -1, -1, 0.0
    slot = -1 if kind < _ADDS else int(uniforms[1] * count)
    leaving = at.members[slot] if slot >= 0 else -1
    if _ADDS <= kind < 2 * _ADDS:
        return slot, -1, count * _chance(proposal, -1, leaving)
    if slot >= 0 and proposal.place[leaving] >= 0 and kind > 1 - 0.75 * (1 - 2 * _ADDS):
        entering = proposal.leaders[_pick(proposal.swapping[proposal.place[leaving]], uniforms[2])]
    else:
        entering = _pick(proposal.adding, uniforms[2])
    for k in range(count):
        if at.members[k] == entering:
            return -1, -1, 0.0
    back = 1 / (count + 1) if slot < 0 else _chance(proposal, entering, leaving)
    return slot, entering, back / _chance(proposal, leaving, entering)


@subroutine
def _evidence(
    data: Data, response: Response | None, state: State, slab: float, needed: float
) -> float:
    if response is None:
        return evidence.exact(data, state, slab)
    return evidence.laplace(data, response, state, slab, needed)


@subroutine
def _afresh(data: Data, response: Response | None, at: Position, slab: float) -> float:
    """The evidence for the chain's set under this slab, with its fit left in `at.trial`."""
    evidence.copy_state(at.state, at.trial)
    if response is None:
        at.trial.used[0], at.trial.totals[0] = 0, 0.0
        at.trial.totals[1] = evidence.product(data, data.y, data.y)
        for k in range(at.state.used[0]):
            evidence.add_column(data, at.trial, at.state.columns[k], slab, np.bool_(True))
    return _evidence(data, response, at.trial, slab, np.float64(-np.inf))


@subroutine
def _move(
    data: Data,
    response: Response | None,
    prior: Prior,
    proposal: Proposal,
    at: Position,
    current: float,
    uniforms: Array,
) -> float:
    """Make one move, and give the evidence for the set that it ends at."""
    slot, entering, ratio = _propose(proposal, at, uniforms)
    edges, is_exact = prior.edges, np.bool_(response is None)
    count = at.size[0] + (entering >= 0) - (slot >= 0)
    width = edges[entering + 1] - edges[entering] if entering >= 0 else 0
    if ratio == 0.0 or count >= prior.by_size.size:
        return current
    odds = math.log(ratio) + prior.by_size[count] - prior.by_size[at.size[0]]
    needed = current + math.log(uniforms[3]) - odds
    evidence.copy_state(at.state, at.trial)
    if slot >= 0:
        for column in range(edges[at.members[slot]], edges[at.members[slot] + 1]):
            evidence.drop_column(at.trial, column, is_exact)
    if at.trial.used[0] + width + 2 > at.trial.columns.size:
        return current
    for column in range(edges[entering], edges[entering] + width):
        evidence.add_column(data, at.trial, column, at.slab[0], is_exact)
    proposed = _evidence(data, response, at.trial, at.slab[0], needed)
    if not proposed > needed:
        return current
    evidence.copy_state(at.trial, at.state)
    last = entering if entering >= 0 else at.members[count]
    at.members[slot if slot >= 0 else count - 1], at.size[0] = last, count
    return proposed


@kernel
def advance(
    data: Data,
    response: Response | None,
    prior: Prior,
    proposal: Proposal,
    at: Position,
    uniforms: Array,
    draws: Array,
    effects: Array,
) -> None:
    """Write a set in each row of `draws`, and add the sign of each coefficient to `effects`.

    `uniforms` has the shape (draws, MOVES + 1, 4). For least squares `response` is None, and then
    numba compiles nothing for the other families.
    """
    current = _afresh(data, response, at, at.slab[0])
    evidence.copy_state(at.trial, at.state)
    for draw in range(len(draws)):
        for move in range(MOVES):
            current = _move(data, response, prior, proposal, at, current, uniforms[draw, move])
        slab = at.slab[0] * math.exp(_SLAB_STEP * (4 * uniforms[draw, MOVES, 0] - 2))
        if prior.least_slab <= slab <= prior.most_slab:
            proposed = _afresh(data, response, at, slab)
            if proposed > current + math.log(uniforms[draw, MOVES, 1]):
                evidence.copy_state(at.trial, at.state)
                at.slab[0], current = slab, proposed
        for k in range(at.size[0]):
            draws[draw, k] = at.members[k]
        for k in range(at.state.used[0]):
            effects[at.state.columns[k]] += math.copysign(1.0, at.state.coef[k])
