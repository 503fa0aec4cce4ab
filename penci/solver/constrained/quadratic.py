"""Minimize a penalized quadratic under linear constraints, by the method of multipliers.

Each constraint's value is one more variable, unpenalized and bounded by the constraint's limits. A
stiff spring ties it to the coefficients, which leaves a problem that `descent` solves. Loading each
spring with the force that it bore then closes its gap, to rounding error in a few rounds (Hestenes
1969). Nothing here minds if more constraints bind than there are nonzero coefficients.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array
from penci.solver.matrix import loops
from penci.solver.quadratic import descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms, empty_cholesky

# A spring's stiffness against the loss's curvature. A round shrinks a gap by about this much, and
# so many of the Gram matrix's digits are lost.
_STIFFNESS = 1e4
# If a round leaves this share of the widest gap, the springs that are about as stretched are
# stiffened by this factor, up to this many times their first.
_SLOW, _STIFFENING, _MOST_STIFFENING = 0.3, 30.0, 1e7
_MOST_ROUNDS, _DESCENT_ROUNDS = 200, 200


class Springs(NamedTuple):
    """A quadratic in the coefficients and, after them, the constraints' values.

    Attributes:
        gram: With the springs in it. Each has unit stiffness, for a gap that `ties` gives.
        ties: A row for each spring, as weights on all the variables.
        stiffening: How many times stiffer each has become.
        at_rest: `gram` and then `ties`, before any did.
        gaps: Room for their gaps.
    """

    gram: Array
    ties: Array
    stiffening: Array
    at_rest: Array
    gaps: Array
    decomposition: Cholesky


def leverages(gram: Array, weights: Array, held: int = -1) -> Array:
    """How far a move of unit cost can shift each constraint, without moving the one `held`."""
    diagonal = gram.diagonal()
    sizes = np.abs(weights) / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    others = sizes.max(axis=1, initial=0.0, where=np.arange(diagonal.size) != held)
    others = np.where(others > 0, others, sizes.max(axis=1, initial=0.0))
    return np.where(others > 0, others, 1.0)


def make_springs(gram: Array, weights: Array, held: int = -1) -> Springs:
    """For the loss's Hessian, and the constraints' weights on the same coefficients.

    They are stiff for every coefficient that can move, which one that is `held` cannot.
    """
    count, size = weights.shape
    ties = np.hstack([weights, -np.eye(count)])
    ties *= (math.sqrt(_STIFFNESS) / leverages(gram, weights, held))[:, None]
    whole = ties.T @ ties
    whole[:size, :size] += gram
    at_rest, factor = np.vstack([whole, ties]), empty_cholesky(size + count)
    return Springs(whole, ties, np.ones(count), at_rest, np.empty(count), factor)


@kernel
def stretch(springs: Springs, values: Array, score: Array) -> None:
    """Add to `score` the force of each spring at these values."""
    for tie in springs.ties:
        loops.subtract_multiple(score, loops.inner(values, tie), tie)


@subroutine
def _stiffen(springs: Springs, row: int, values: Array, score: Array) -> None:
    tie = springs.ties[row]
    loops.subtract_multiple(score, (_STIFFENING - 1.0) * loops.inner(values, tie), tie)
    for j in range(tie.size):
        loops.subtract_multiple(springs.gram[j], (1.0 - _STIFFENING) * tie[j], tie)
    for j in range(tie.size):
        tie[j] *= math.sqrt(_STIFFENING)
    springs.stiffening[row] *= _STIFFENING
    springs.decomposition.size[0] = 0


@subroutine
def _slacken(springs: Springs) -> None:
    """Undo any stiffening, which costs digits. With no gaps, that leaves every score as it is."""
    size, is_stiffened = len(springs.gram), False
    for row in range(springs.stiffening.size):
        is_stiffened |= springs.stiffening[row] > 1.0
        springs.stiffening[row] = 1.0
    if is_stiffened:
        for j in range(len(springs.at_rest)):
            loops.copy(springs.gram[j] if j < size else springs.ties[j - size], springs.at_rest[j])
        springs.decomposition.size[0] = 0


@subroutine
def _gap(tie: Array, values: Array) -> float:
    """Its length, or zero if it is no more than rounding error."""
    gap, size = 0.0, 0.0
    for j in range(tie.size):
        gap, size = gap + tie[j] * values[j], size + abs(tie[j] * values[j])
    return abs(gap) if abs(gap) > 1e-13 * size else 0.0


@kernel
def settle(springs: Springs, values: Array, score: Array, terms: PenaltyTerms, tol: float) -> bool:
    """Improve `values` and their `score` in place, while the springs may still stretch."""
    rounds: Any = np.int64(_DESCENT_ROUNDS)  # a plain number would have numba compile it twice
    fine = tol / math.sqrt(_STIFFNESS)
    return descent.minimize(springs.gram, values, score, terms, springs.decomposition, fine, rounds)


@kernel
def minimize(
    springs: Springs, values: Array, score: Array, terms: PenaltyTerms, tol: float
) -> bool:
    """As `settle`, until no gap is left. Say whether that was reached.

    The score of a constraint's value is then its multiplier.
    """
    last, is_solved = np.inf, False
    for turn in range(_MOST_ROUNDS):
        is_settled, widest = settle(springs, values, score, terms, tol), 0.0
        for row in range(springs.gaps.size):
            springs.gaps[row] = _gap(springs.ties[row], values)
            widest = max(widest, springs.gaps[row])
        if widest <= tol / math.sqrt(_STIFFNESS):
            is_solved = is_settled
            break
        is_slow, last = turn > 1 and widest > _SLOW * last, widest
        for row in range(springs.gaps.size if is_slow else 0):
            if springs.gaps[row] > _SLOW * widest and springs.stiffening[row] < _MOST_STIFFENING:
                _stiffen(springs, row, values, score)
                last = np.inf
        stretch(springs, values, score)
    _slacken(springs)
    return is_solved


@kernel
def sweep_dust(springs: Springs, values: Array, tol: float) -> None:
    """Set to zero the values that differ from it by less than a spring may still be stretched."""
    for j in range(values.size):
        if abs(values[j]) * math.sqrt(springs.gram[j, j]) <= tol:
            values[j] = 0.0
