"""Minimize a penalized quadratic, given its Gram matrix.

    minimize  d'G d / 2 - score'd + sum_j P(stretch_j |b_j|; level_j) / stretch_j,  d = b - start

Coordinate descent finds which coefficients are nonzero. Newton steps on those then finish to
rounding error, however correlated the columns. The Newton steps share one Cholesky factor that
is updated as coefficients come and go, so each costs about as much as a sweep.
"""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import kernel
from penci._types import Array
from penci.model import formulas
from penci.solver import cholesky

# A pivot this far below its diagonal entry marks a column as dependent on the others.
_PIVOT_FLOOR = 1e-11


class Terms(NamedTuple):
    """The penalty on each coefficient."""

    kind: int
    shape: float
    levels: Array
    stretch: Array
    #: Whether a coordinate may leap over a barrier to its global minimum. That is safe only
    #: when the quadratic is the loss itself, and not a local model of it.
    leaps: bool


class Factor(NamedTuple):
    """The Cholesky factor of G + diag(bends) on the coefficients in `order[:size[0]]`."""

    upper: Array
    order: Array
    bends: Array
    size: Array


@kernel
def empty_factor(capacity: int) -> Factor:
    """A factor with room for `capacity` coefficients."""
    return Factor(
        np.empty((capacity, capacity)),
        np.empty(capacity, np.int64),
        np.empty(capacity),
        np.zeros(1, np.int64),
    )


@kernel
def coordinate_minimum(
    kind: int, shape: float, level: float, stretch: float, leaps: bool, b: float, g: float, h: float
) -> float:
    """The best value of a coefficient that is now b, with score g and curvature h."""
    if not leaps:
        h = max(h, 1.001 * stretch * formulas.concavity(kind, shape, level))
    return formulas.threshold(kind, shape, level, g + h * b, h / stretch) / stretch


@kernel
def _sweep(gram: Array, coef: Array, score: Array, terms: Terms, tol: float) -> tuple[float, bool]:
    """Update each coordinate once. Give the largest move, and whether any sign changed."""
    kind, shape, levels, stretch, leaps = terms
    largest, resigned = 0.0, False
    for j in range(coef.size):
        old, h = coef[j], gram[j, j]
        if h <= 0.0:
            continue
        new = coordinate_minimum(kind, shape, levels[j], stretch[j], leaps, old, score[j], h)
        move = abs(new - old) * math.sqrt(h)
        if move > 1e-3 * tol or (new == 0.0 and old != 0.0):
            cholesky.subtract_multiple(score, new - old, gram[j])
            coef[j] = new
            largest = max(largest, move)
            resigned |= new * old <= 0.0
    return largest, resigned


@kernel
def _local_piece(terms: Terms, j: int, b: float) -> tuple[float, float, float, float]:
    """The range of b on which the penalty is one quadratic, with its slope and curvature."""
    level, stretch = terms.levels[j], terms.stretch[j]
    if level == 0.0:
        return -np.inf, np.inf, 0.0, 0.0
    low, high, bend = formulas.piece(terms.kind, terms.shape, level, stretch * abs(b))
    slope = formulas.slope(terms.kind, terms.shape, level, stretch * abs(b))
    if b > 0.0:
        return low / stretch, high / stretch, slope, bend * stretch
    return -high / stretch, -low / stretch, -slope, bend * stretch


@kernel
def _drop(factor: Factor, position: int) -> None:
    size = factor.size[0]
    cholesky.delete(factor.upper, size, position)
    for i in range(position, size - 1):
        factor.order[i], factor.bends[i] = factor.order[i + 1], factor.bends[i + 1]
    factor.size[0] = size - 1


@kernel
def _advance(
    coef: Array, order: Array, direction: Array, terms: Terms, longest: float
) -> tuple[float, int]:
    """Move along `direction`, up to `longest` or the first knot, and name who stopped it."""
    step, blocker, knot = longest, -1, 0.0
    for i in range(order.size):
        if direction[i] != 0.0:
            low, high, _, _ = _local_piece(terms, order[i], coef[order[i]])
            end = high if direction[i] > 0.0 else low
            reach = (end - coef[order[i]]) / direction[i]
            if reach < step:
                step, blocker, knot = max(reach, 0.0), i, end
    if step == np.inf:
        return 0.0, -1
    for i in range(order.size):
        coef[order[i]] += step * direction[i]
    if blocker >= 0:
        coef[order[blocker]] = knot
    return step, blocker


@kernel
def _admit(
    gram: Array, coef: Array, score: Array, terms: Terms, factor: Factor, j: int, tol: float
) -> None:
    """Add coefficient j to the factor.

    If that would make the matrix singular or indefinite, the objective has a direction with no
    upward curvature. Sliding down it to a knot frees a place in the factor.
    """
    upper, order, bends, _ = factor
    work = np.empty(factor.size[0] + 1)
    while coef[j] != 0.0 and factor.size[0] < order.size:
        size = factor.size[0]
        _, _, slope, bend = _local_piece(terms, j, coef[j])
        for i in range(size):
            work[i] = gram[j, order[i]]
        order[size], bends[size] = j, bend
        if cholesky.append(upper, size, work, gram[j, j] + bend, _PIVOT_FLOOR * gram[j, j]):
            factor.size[0] = size + 1
            return
        cholesky.solve_upper(upper, size, work)
        work[size] = -1.0
        gain = slope - score[j]
        for i in range(size):
            gain += work[i] * (score[order[i]] - _local_piece(terms, order[i], coef[order[i]])[2])
        if abs(gain) <= tol * math.sqrt(gram[j, j]):
            return
        for i in range(size + 1):
            work[i] *= math.copysign(1.0, gain)
        step, blocker = _advance(coef, order[: size + 1], work, terms, np.inf)
        for i in range(size + 1):
            cholesky.subtract_multiple(score, step * work[i], gram[order[i]])
        if blocker < 0 or blocker == size:
            return
        _drop(factor, blocker)


@kernel
def _newton(
    gram: Array, coef: Array, score: Array, terms: Terms, factor: Factor, tol: float
) -> None:
    """Minimize over the nonzero coefficients, holding each one that reaches a knot."""
    upper, order, bends, size = factor
    factored = np.zeros(coef.size, np.bool_)
    for i in range(size[0] - 1, -1, -1):
        j = order[i]
        # A slightly stale curvature still gives a good step, and saves refactoring.
        drift = abs(_local_piece(terms, j, coef[j])[3] - bends[i])
        if coef[j] == 0.0 or drift > 0.02 * abs(bends[i]):
            _drop(factor, i)
        else:
            factored[j] = True
    for j in range(coef.size):
        if coef[j] != 0.0 and not factored[j]:
            _admit(gram, coef, score, terms, factor, j, tol)

    start, pull = coef.copy(), score.copy()
    for i in range(size[0]):
        pull[order[i]] -= _local_piece(terms, order[i], coef[order[i]])[2]
    direction = np.empty(size[0])
    while size[0] > 0:
        for i in range(size[0]):
            direction[i] = pull[order[i]]
        cholesky.solve_lower(upper, size[0], direction)
        cholesky.solve_upper(upper, size[0], direction)
        step, blocker = _advance(coef, order[: size[0]], direction, terms, 1.0)
        if blocker < 0:
            break
        for i in range(size[0]):
            pull[order[i]] *= 1.0 - step
        _drop(factor, blocker)
    for j in range(coef.size):
        if coef[j] != start[j]:
            cholesky.subtract_multiple(score, coef[j] - start[j], gram[j])


@kernel
def minimize(
    gram: Array, coef: Array, score: Array, terms: Terms, factor: Factor, tol: float, rounds: int
) -> bool:
    """Improve `coef` and its `score` in place. Say whether a sweep moved nothing by `tol`.

    `gram` may have spare rows and columns. Moves are measured by their effect on the fit.
    """
    convex = terms.kind == formulas.L1
    for _ in range(rounds):
        if convex:
            _newton(gram, coef, score, terms, factor, tol)
        # Without convexity, let the signs settle first: a Newton step from a passing support
        # could leave the basin that the warm start is in.
        for _ in range(2 if convex else 10):
            largest, resigned = _sweep(gram, coef, score, terms, tol)
            if largest <= tol:
                return True
            if not resigned:
                break
        if not convex:
            _newton(gram, coef, score, terms, factor, tol)
    return False
