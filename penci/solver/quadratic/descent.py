"""Minimize a penalized quadratic, given its Gram matrix.

    minimize  d'G d / 2 - score'd + sum_j P(|b_j|; lam_j),  d = b - start

Coordinate descent finds which coefficients are nonzero. Newton steps on those then finish to
rounding error, however correlated the columns. The Newton steps share one Cholesky factor that
is updated as coefficients come and go, so each costs about as much as a sweep.
"""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array
from penci.penalties import kernels
from penci.solver.matrix import loops
from penci.solver.problem import NO_BOX
from penci.solver.quadratic import cholesky


class PenaltyTerms(NamedTuple):
    """The penalty on each coefficient, and its bounds if `box` has any columns."""

    kind: int
    parameter: float
    lams: Array
    box: Array = NO_BOX


class Cholesky(NamedTuple):
    """The Cholesky factor of G + diag(P'') on the coefficients in `order[:size[0]]`."""

    upper: Array
    order: Array
    second_derivatives: Array
    size: Array
    scratch: Array


def empty_cholesky(capacity: int, upper: Array | None = None) -> Cholesky:
    """A factor with room for `capacity` coefficients, in `upper` if that is given."""
    return Cholesky(
        upper=np.empty((capacity, capacity)) if upper is None else upper,
        order=np.empty(capacity, np.int64),
        second_derivatives=np.empty(capacity),
        size=np.zeros(1, np.int64),
        scratch=np.empty((7, capacity)),
    )


@subroutine
def limits(terms: PenaltyTerms, j: int) -> tuple[float, float]:
    return (terms.box[0, j], terms.box[1, j]) if terms.box.size else (-np.inf, np.inf)


@subroutine
def clipped(terms: PenaltyTerms, j: int, b: float) -> float:
    low, high = limits(terms, j)
    return min(max(b, low), high)


@subroutine
def _is_free(terms: PenaltyTerms, j: int, b: float) -> bool:
    """Whether a coefficient is away from zero and from its bounds."""
    low, high = limits(terms, j)
    return b != 0.0 and low < b < high


@subroutine
def _sweep(
    gram: Array, coef: Array, score: Array, terms: PenaltyTerms, tol: float
) -> tuple[float, bool]:
    """Update each coordinate once. Give the largest move, and whether any sign changed."""
    kind, parameter, lams, _ = terms
    largest, sign_changed = 0.0, False
    for j in range(coef.size):
        old, h = coef[j], gram[j, j]
        if h <= 0.0:
            continue
        new = clipped(terms, j, kernels.threshold(kind, parameter, lams[j], score[j] + h * old, h))
        move = abs(new - old) * math.sqrt(h)
        if move > 1e-3 * tol or (new == 0.0 and old != 0.0):
            loops.subtract_multiple(score, new - old, gram[j])
            coef[j] = new
            largest = max(largest, move)
            sign_changed |= new * old <= 0.0
    return largest, sign_changed


@subroutine
def _local_piece(terms: PenaltyTerms, j: int, b: float) -> tuple[float, float, float, float]:
    """The range of b on which the penalty is one quadratic, with its slope and curvature."""
    lam, (least, most) = terms.lams[j], limits(terms, j)
    if lam == 0.0 or (terms.kind == kernels.L1 and terms.parameter == 0.0):  # there is no kink
        return least, most, lam * b, lam
    low, high, second_derivative = kernels.piece(terms.kind, terms.parameter, lam, abs(b))
    slope = kernels.slope(terms.kind, terms.parameter, lam, abs(b))
    return (
        (low, min(high, most), slope, second_derivative)
        if b > 0.0
        else (max(-high, least), -low, -slope, second_derivative)
    )


@subroutine
def _drop(upper: Array, order: Array, size: int, position: int) -> int:
    cholesky.delete(upper, size, position)
    later = order[position:size]
    for i in range(later.size - 1):
        later[i] = later[i + 1]
    return size - 1


@subroutine
def _advance(
    coef: Array, order: Array, direction: Array, lows: Array, highs: Array, longest: float
) -> tuple[float, int]:
    """Move along `direction`, up to `longest` or a knot, and say which coefficient is there."""
    step, blocker, knot = longest, -1, 0.0
    for i in range(order.size):
        end = highs[order[i]] if direction[i] > 0.0 else lows[order[i]]
        if abs(end - coef[order[i]]) < step * abs(direction[i]):
            step, blocker, knot = abs((end - coef[order[i]]) / direction[i]), i, end
    if step < np.inf:
        for i in range(order.size):
            coef[order[i]] += step * direction[i]
    if blocker >= 0:
        # A knot other than zero is just crossed, so that the next piece applies.
        coef[order[blocker]] = knot + math.copysign(1e-13 * knot, direction[blocker])
    return step, blocker


@subroutine
def _update_scores(gram: Array, change: Array, wanted: Array, score: Array) -> None:
    """Bring the scores that are `wanted` in step with `change`, by the fewest rows of `gram`."""
    surplus = 0.0
    for j in range(change.size):
        surplus += wanted[j] - (change[j] != 0.0)
    for j in range(change.size):
        row = gram[j]
        if surplus <= 0.0 and wanted[j] != 0.0:
            score[j] -= loops.inner(change, row)
        elif surplus > 0.0 and change[j] != 0.0:
            for i in range(change.size):
                score[i] -= change[j] * wanted[i] * row[i]


@subroutine
def _newton(
    gram: Array, coef: Array, score: Array, terms: PenaltyTerms, decomposition: Cholesky, tol: float
) -> None:
    """Minimize over the nonzero coefficients, following the penalty from piece to piece.

    Each turn either adds a waiting coefficient to the factor, or takes a step that ends at the
    minimum or at a knot. A coefficient that reaches a knot leaves the factor, and waits unless it
    is zero or on a bound.

    `gradient` is minus the objective's. On a coefficient's piece, which runs from `lows` to
    `highs`, the penalty's slope is `intercepts + second_derivatives * coef`.
    """
    upper, order, second_derivatives, count, scratch = decomposition
    start, gradient, waiting = scratch[0], scratch[1], scratch[2]
    direction, lows, highs, intercepts = scratch[3], scratch[4], scratch[5], scratch[6]
    size = count[0]
    for j in range(coef.size):
        start[j], waiting[j] = coef[j], _is_free(terms, j, coef[j])
    for i in range(size - 1, -1, -1):
        j = order[i]
        lows[j], highs[j], slope, second_derivative = _local_piece(terms, j, coef[j])
        if waiting[j] == 0.0 or second_derivative != second_derivatives[j]:
            size = _drop(upper, order, size, i)
        else:
            waiting[j], gradient[j], intercepts[j] = (
                0.0,
                score[j] - slope,
                slope - second_derivative * coef[j],
            )

    j = 0
    for _ in range(3 * coef.size + 1):
        while j < coef.size and waiting[j] == 0.0:
            j += 1
        adding = j < coef.size
        if adding:
            lows[j], highs[j], slope, second_derivatives[j] = _local_piece(terms, j, coef[j])
            order[size], waiting[j], intercepts[j] = j, 0.0, slope - second_derivatives[j] * coef[j]
            gradient[j] = score[j] - slope - loops.inner_gap(coef, start, gram[j])
        source = gram[j] if adding else gradient
        for i in range(size):
            direction[i] = source[order[i]]
        cholesky.solve_lower(upper, size, direction)
        if adding and cholesky.append(upper, size, direction, gram[j, j], second_derivatives[j]):
            size += 1
            continue
        cholesky.solve_upper(upper, size, direction)
        if adding:
            # With j the matrix is singular or indefinite. Along this direction the objective
            # has no upward curvature and no other gradient changes, so slide down it to a knot.
            direction[size], gain = -1.0, -gradient[j]
            for i in range(size):
                gain += direction[i] * gradient[order[i]]
            if gain * gain <= tol * tol * gram[j, j]:
                continue
            for i in range(size + 1):
                direction[i] *= math.copysign(1.0, gain)
        moving = order[: size + adding]
        step, blocker = _advance(coef, moving, direction, lows, highs, np.inf if adding else 1.0)
        if blocker >= 0:
            coef[order[blocker]] = clipped(terms, order[blocker], coef[order[blocker]])
        if blocker < 0 and adding:
            continue
        for i in range(0 if adding else size):
            gradient[order[i]] *= 1.0 - step
        if blocker < 0:
            break
        if adding:
            waiting[j] = _is_free(terms, j, coef[j])
        if blocker < size:
            stopped = order[blocker]
            waiting[stopped], j = _is_free(terms, stopped, coef[stopped]), min(j, stopped)
            size = _drop(upper, order, size, blocker)
    count[0] = size

    # The gradients give the scores inside the factor, which spares most rows of `gram`.
    for j in range(coef.size):
        waiting[j], start[j] = 1.0, coef[j] - start[j]
    for j in order[:size]:
        waiting[j], score[j] = 0.0, gradient[j] + intercepts[j] + second_derivatives[j] * coef[j]
    _update_scores(gram, start[: coef.size], waiting, score)


@kernel
def survey(coef: Array, terms: PenaltyTerms, decomposition: Cholesky, curvatures: Array) -> int:
    """Write the penalty's curvature at each coefficient that belongs in the factor, and NaN at the
    others. Give the number that the factor lacks, or holds with another curvature."""
    missing = 0
    for j in range(coef.size):
        is_free = _is_free(terms, j, coef[j])
        curvatures[j] = _local_piece(terms, j, coef[j])[3] if is_free else np.nan
        missing += is_free
    for j in decomposition.order[: decomposition.size[0]]:
        missing -= curvatures[j] == decomposition.second_derivatives[j]
    return missing


@kernel
def minimize(
    gram: Array,
    coef: Array,
    score: Array,
    terms: PenaltyTerms,
    decomposition: Cholesky,
    tol: float,
    rounds: int,
) -> bool:
    """Improve `coef` and its `score` in place. Say whether a sweep moved nothing by `tol`.

    `gram` may have spare rows and columns. Moves are measured by their effect on the fit.
    """
    for _ in range(rounds):
        # The nonzero coefficients adjust first, so that others enter only if they still must.
        _newton(gram, coef, score, terms, decomposition, tol)
        for _ in range(2):
            largest, sign_changed = _sweep(gram, coef, score, terms, tol)
            if largest <= tol:
                return True
            if not sign_changed:
                break
    return False
