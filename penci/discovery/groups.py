"""From posterior draws to disjoint groups, after Spector and Janson (2025).

A group is right if it holds a variable that matters. Of many candidates, those are taken
that maximize the expected number that are right, with a group of k counting 1 / k, while
the expected share that are wrong stays within the false discovery rate.
"""

import heapq
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import optimize, sparse

from penci._types import Array

# A single variable is reported only if it is more likely right than wrong. Larger groups say less,
# so this limit falls with the fourth root of the size.
_MOST_ERROR = 0.5
# A variable leads candidates from this probability on, and is joined only by those that have at
# least this correlation with it.
_LEAST_LEAD, _LEAST_CORRELATION = 0.08, 0.25
# A variable joins a group only if it adds this much to its probability.
_LEAST_GAIN = 0.004
# If the median variable is more probable than this, that is evidence and not chance.
_MOST_TYPICAL = 0.25


def _least_probability(size: int) -> float:
    return float(1 - _MOST_ERROR / size**0.25)


def _grown(
    bits: list[int], lead: int, allowed: list[int], draws: int
) -> Iterator[tuple[list[int], float]]:
    """The groups on the way from `lead`, as the variable that adds most is added each time.

    `bits` has a bit for each draw that holds a variable. What a variable adds can only fall, so it
    is counted again only when it heads the queue.
    """
    group, hit = [lead], bits[lead]
    queue = [(-draws, variable) for variable in allowed]
    yield group, (count := hit.bit_count()) / draws
    while queue and -queue[0][0] >= _LEAST_GAIN * draws:
        variable = heapq.heappop(queue)[1]
        gain = (hit | bits[variable]).bit_count() - count
        if gain < _LEAST_GAIN * draws:
            continue
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, variable))
        else:
            group, hit, count = [*group, variable], hit | bits[variable], count + gain
            yield group, count / draws


def candidates(present: Array, correlation: Array, most: int) -> dict[tuple[int, ...], float]:
    """Groups with their probabilities. `present` says which draws hold each variable, and has
    the most probable first."""
    found, packed = {}, np.packbits(present, axis=1)
    bits = [int.from_bytes(row.tobytes()) for row in packed]
    for lead in np.flatnonzero(present.mean(axis=1) >= _LEAST_LEAD).tolist():
        allowed = np.flatnonzero(correlation[lead] >= _LEAST_CORRELATION)
        grown = _grown(bits, lead, allowed[allowed > lead].tolist(), present.shape[1])
        for group, probability in islice(grown, most):
            if probability >= _least_probability(len(group)):
                found[tuple(sorted(group))] = probability
    return found


def beyond_chance(
    found: dict[tuple[int, ...], float], probabilities: Array
) -> dict[tuple[int, ...], float]:
    """Each group's probability, less the part that any group of its size would have.

    With few variables the posterior can give each a fair chance of some small effect. A large group
    is then probable on the prior's word alone, and is wrong if there are no such effects.
    """
    typical = min(float(np.median(probabilities)), _MOST_TYPICAL)
    earned = {group: 1 - (1 - p) / (1 - typical) ** len(group) for group, p in found.items()}
    return {group: p for group, p in earned.items() if p >= _least_probability(len(group))}


def _exchanged(chosen: Array, overlaps: Array, values: Array, excess: Array) -> Array:
    """Take in groups, in place of those that they overlap, while that gains and is within the
    rate. `excess` is each group's chance of being wrong, less the rate."""
    while True:
        gain, cost = (part - overlaps[:, chosen] @ part[chosen] for part in (values, excess))
        gain[excess[chosen].sum() + cost > 0] = 0.0
        if gain[best := gain.argmax()] <= 1e-9:
            return chosen
        chosen = np.append(chosen[~overlaps[best, chosen]], best)


def choose(found: dict[tuple[int, ...], float], fdr: float) -> list[tuple[int, ...]]:
    """Disjoint groups, the most probable first.

    The linear program that allows parts of groups has a solution that is whole in all but a few.
    It is rounded, and then improved by exchanges.
    """
    groups, probability = list(found), np.array(list(found.values()))
    if not groups or probability.max() < 1 - fdr:
        return []
    sizes = np.array(list(map(len, groups)))
    holds = sparse.csc_array((np.ones(sizes.sum()), np.concatenate(groups), np.cumsum([0, *sizes])))
    values, excess, overlaps = (
        probability / sizes,
        1 - fdr - probability,
        (holds.T @ holds > 0).toarray(),
    )
    limits = np.append(np.ones(holds.shape[0]), 0.0)
    parts = optimize.linprog(-values, sparse.vstack([holds, excess[None]]), limits).x
    rounded: list[int] = []
    for k in np.argsort(-parts, kind="stable")[: np.count_nonzero(parts > 1e-6)]:
        rounded += [k] * (not overlaps[k, rounded].any())
    # Of the ways to get back within the rate, each drops a group and lets exchanges refill.
    starts = [np.delete(rounded, k) for k in np.argsort(parts[rounded])[:3]]
    best = np.empty(0, dtype=np.intp)
    for start in (np.array(rounded), *starts):
        while excess[start].sum() > 0:
            start = np.delete(start, np.argmax(excess[start] / values[start]))
        start = _exchanged(start, overlaps, values, excess)
        best = start if values[start].sum() > values[best].sum() else best
    return sorted((groups[k] for k in best), key=lambda group: (-found[group], len(group)))
