"""How far one coefficient of a constrained quadratic can go, as its score moves in a ball.

The coefficient is piecewise linear in the score, with a piece for each face of the constraints and
set of nonzero coefficients. Moving it by force shows which others must move with it, and so which
error in the score would move it most. That holds even where it is stuck, and however many
constraints meet, so the search needs nothing but solutions.
"""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import allocating_kernel, allocating_subroutine, subroutine
from penci._types import Array
from penci.inference.penalized import constants
from penci.solver.constrained import quadratic
from penci.solver.constrained.quadratic import Springs
from penci.solver.matrix import loops
from penci.solver.quadratic.descent import PenaltyTerms

# Directions whose cosine is this near to one are the same, but for the give in the springs.
_SAME = 1 - 1e-6


class LocalProblem(NamedTuple):
    """A solution with its `score`, whose error is `root` times a standard normal vector.

    Attributes:
        values: The coefficients, and then those of the constraints.
        stage: Likewise the relative error of the estimates behind adaptive weights, which are
            those to the `power`. It has no rows if the weights are fixed.
    """

    springs: Springs
    values: Array
    score: Array
    root: Array
    terms: PenaltyTerms
    stage: Array
    power: float
    tol: float


@allocating_subroutine
def _terms_at(problem: LocalProblem, error: Array) -> PenaltyTerms:
    kind, parameter, lams, box = problem.terms
    lams = lams.copy()
    for k in range(len(problem.stage)):
        lams[k] /= max(abs(1.0 + loops.inner(error, problem.stage[k])), 1e-12) ** problem.power
    return PenaltyTerms(kind, parameter, lams, box.copy())


@allocating_subroutine
def _solve(problem: LocalProblem, error: Array, last: Array, values: Array, score: Array) -> None:
    """Go from the solution under the `last` error to that under this one."""
    for k in range(len(problem.root)):
        score[k] += loops.inner_gap(error, last, problem.root[k])
    loops.copy(last, error)
    quadratic.minimize(problem.springs, values, score, _terms_at(problem, error), problem.tol)


@allocating_kernel
def forced_move(
    problem: LocalProblem, error: Array, values: Array, score: Array, own: int, step: float
) -> Array:
    """How the solution under this error changes if one value is moved by `step` and held there."""
    terms, moved, score = _terms_at(problem, error), values.copy(), score.copy()
    moved[own] += step
    terms.box[0, own] = terms.box[1, own] = moved[own]
    loops.subtract_multiple(score, step, problem.springs.gram[own])
    # The constraints may forbid the move, so the springs are loaded once and not until they close.
    quadratic.settle(problem.springs, moved, score, terms, problem.tol)
    quadratic.stretch(problem.springs, moved, score)
    quadratic.settle(problem.springs, moved, score, terms, problem.tol)
    loops.subtract_multiple(moved, 1.0, values)
    return moved


@subroutine
def _resize(error: Array, length: float) -> None:
    gain = length / max(math.sqrt(loops.inner(error, error)), 1e-300)
    for i in range(error.size):
        error[i] *= gain


@allocating_subroutine
def _steepest(
    problem: LocalProblem, error: Array, values: Array, score: Array, own: int, step: float
) -> Array:
    """The error of length one that does most to bring about the forced move."""
    move, steepest = forced_move(problem, error, values, score, own, step), np.zeros(error.size)
    for k in range(len(problem.root)):
        if move[k] != 0.0:
            loops.subtract_multiple(steepest, -move[k], problem.root[k])
    for k in range(len(problem.stage)):
        if move[k] != 0.0 and values[k] != 0.0:  # a larger first estimate lightens the penalty
            ratio = 1.0 + loops.inner(error, problem.stage[k])
            pull = problem.terms.lams[k] / abs(ratio) ** problem.power * np.sign(values[k])
            gain = move[k] * problem.power * pull / ratio
            loops.subtract_multiple(steepest, -gain, problem.stage[k])
    _resize(steepest, 1.0)
    return steepest


@allocating_subroutine
def _climb(
    problem: LocalProblem, own: int, step: float, radius: float, start: Array
) -> tuple[float, Array, float]:
    """The furthest value met from this start, its error, and the cosine of the sharpest turn."""
    values, score, last = problem.values.copy(), problem.score.copy(), np.zeros(start.size)
    sign, error = math.copysign(1.0, step), start.copy()
    best, best_error, cosine = sign * values[own], start.copy(), 1.0
    for turn in range(constants.CLIMBS):
        _resize(error, radius)
        _solve(problem, error, last, values, score)
        if sign * values[own] > best:
            best, best_error = sign * values[own], error.copy()
        steepest = _steepest(problem, error, values, score, own, step)
        cosine = min(cosine, loops.inner(start, steepest))
        if loops.inner(error, steepest) >= _SAME * radius:
            break
        # After a first jump the steps shorten, since the extreme may lie between two pieces.
        _resize(error, float(turn))
        loops.subtract_multiple(error, -1.0, steepest)
    _resize(best_error, 1.0)
    return sign * best, best_error, cosine


@subroutine
def _tube_radius(radius: float, angle: float) -> float:
    """The radius that a normal vector passes in some direction of an arc of this angle, as seldom
    as it passes `radius` in one direction (Hotelling 1939)."""
    tail, low, high = math.erfc(radius / math.sqrt(2.0)), radius, radius + 2.0
    for _ in range(40):
        middle = (low + high) / 2
        chance = math.erfc(middle / math.sqrt(2.0)) + angle / math.pi * math.exp(-(middle**2) / 2)
        low, high = (middle, high) if chance > tail else (low, middle)
    return low


@allocating_kernel
def extreme(problem: LocalProblem, own: int, step: float, radius: float) -> float:
    """The furthest that a value goes in the direction of `step`, which is small for it.

    If the search turns, the value answers to errors in all the directions between, so the radius
    grows to keep the chance of a miss the same.
    """
    still = np.zeros(problem.root.shape[1])
    start = _steepest(problem, still, problem.values, problem.score, own, step)
    found, error, cosine = _climb(problem, own, step, radius, start)
    if cosine < _SAME:
        wider = _tube_radius(radius, math.acos(max(cosine, -1.0)))
        found = _climb(problem, own, step, wider, error)[0]
    size = math.sqrt(problem.springs.gram[own, own])
    return found if abs(found) * size > problem.tol else 0.0
