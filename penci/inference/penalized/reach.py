"""How far one coefficient of a constrained quadratic can go, as its score moves in a ball.

The coefficient is piecewise linear in the score, with a piece for each face of the constraints and
set of nonzero coefficients. Moving it by force shows which others must move with it, and so which
error in the score would move it most. That holds even where it is stuck, and however many
constraints meet, so the search needs nothing but solutions.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penci._jit import allocating_kernel, allocating_subroutine, subroutine
from penci._types import Array
from penci.inference.penalized import constants
from penci.inference.penalized.extremes import resize
from penci.solver.constrained import quadratic
from penci.solver.constrained.quadratic import Springs
from penci.solver.matrix import loops
from penci.solver.quadratic.descent import PenaltyTerms

# Directions whose cosine is this near to one are the same, but for the give in the springs.
_SAME = 1 - 1e-6
# The gaps that a chain of springs leaves add up to less than this share of a step.
_DUST = 1e-6


class LocalProblem(NamedTuple):
    """A solution with its `score`, whose error is `root` times a standard normal vector.

    Attributes:
        holding: The springs for moves in which one value is forced.
        values: The coefficients, and then those of the constraints.
        stage: Likewise the relative error of the estimates behind adaptive weights, which are
            those to the `power`. It has no rows if the weights are fixed.
    """

    springs: Springs
    holding: Springs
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
def _solve(problem: LocalProblem, error: Array, last: Array, values: Array, score: Array) -> bool:
    """Go from the solution under the `last` error to that under this one, if there is any."""
    for k in range(len(problem.root)):
        score[k] += loops.inner_gap(error, last, problem.root[k])
    loops.copy(last, error)
    terms = _terms_at(problem, error)
    return quadratic.minimize(problem.springs, values, score, terms, problem.tol)


@allocating_kernel
def forced_move(
    problem: LocalProblem, error: Array, values: Array, score: Array, own: int, step: float
) -> tuple[Array, Array]:
    """How the solution under this error changes, and how its score does, if one value is moved by
    `step` and held there."""
    terms, moved, pushed = _terms_at(problem, error), values.copy(), score.copy()
    moved[own] += step
    terms.box[0, own] = terms.box[1, own] = moved[own]
    loops.subtract_multiple(pushed, step, problem.holding.gram[own])
    # The constraints may forbid the move, so the springs are loaded once and not until they close.
    quadratic.settle(problem.holding, moved, pushed, terms, problem.tol)
    quadratic.stretch(problem.holding, moved, pushed)
    quadratic.settle(problem.holding, moved, pushed, terms, problem.tol)
    loops.subtract_multiple(moved, 1.0, values)
    loops.subtract_multiple(pushed, 1.0, score)
    return moved, pushed


@allocating_subroutine
def _steepest(
    problem: LocalProblem, error: Array, values: Array, score: Array, own: int, step: float
) -> Array:
    """The error of length one that does most to bring about the forced move."""
    move = forced_move(problem, error, values, score, own, step)[0]
    steepest = np.zeros(error.size)
    for k in range(len(problem.root)):
        if move[k] != 0.0:
            loops.subtract_multiple(steepest, -move[k], problem.root[k])
    for k in range(len(problem.stage)):
        if move[k] != 0.0 and values[k] != 0.0:  # a larger first estimate lightens the penalty
            ratio = 1.0 + loops.inner(error, problem.stage[k])
            pull = problem.terms.lams[k] / abs(ratio) ** problem.power * np.sign(values[k])
            gain = move[k] * problem.power * pull / ratio
            loops.subtract_multiple(steepest, -gain, problem.stage[k])
    resize(steepest, 1.0)
    return steepest


@allocating_subroutine
def _climb(
    problem: LocalProblem,
    own: int,
    step: float,
    radius: float,
    start: Array,
    first: Array,
    most: int,
) -> tuple[float, Array, float]:
    """From the direction `start`: the furthest value met, times the sign of `step`; the direction
    of its error; and the cosine of the sharpest turn from the direction `first`."""
    values, score, last = problem.values.copy(), problem.score.copy(), np.zeros(start.size)
    sign, error = math.copysign(1.0, step), start.copy()
    best, best_error, cosine = sign * values[own], start.copy(), 1.0
    for turn in range(most):
        resize(error, radius)
        if not _solve(problem, error, last, values, score):  # the quadratic has no minimum
            return np.inf, start, 1.0
        if sign * values[own] > best:
            best, best_error = sign * values[own], error.copy()
        steepest = _steepest(problem, error, values, score, own, step)
        cosine = min(cosine, loops.inner(first, steepest))
        if loops.inner(error, steepest) >= _SAME * radius:
            break
        # After a first jump the steps shorten, since the extreme may lie between two pieces.
        resize(error, float(turn))
        loops.subtract_multiple(error, -1.0, steepest)
    resize(best_error, 1.0)
    return best, best_error, cosine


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
def extreme(problem: LocalProblem, own: int, step: float, radius: float, starts: Array) -> float:
    """The furthest that a value goes in the direction of `step`, which is small for it.

    The search begins along the steepest error, and along each row of `starts`. If it turns, the
    value answers to errors in all the directions between, so the radius grows to keep the chance
    of a miss the same.
    """
    # Plain numbers would have numba compile the search twice.
    short: Any = np.int64(constants.SHORT_CLIMB)
    long: Any = np.int64(constants.LAST_CLIMB)
    still = np.zeros(problem.root.shape[1])
    first = _steepest(problem, still, problem.values, problem.score, own, step)
    best, error, cosine = _climb(problem, own, step, radius, first, first, short)
    # One long step can land beyond a dead zone, so the search also works outwards in short ones.
    start, rungs = first, math.ceil(radius / constants.RUNG)
    for attempt in range(rungs + len(starts)):
        length = min((attempt + 1) * constants.RUNG, radius)
        start = start if attempt < rungs else starts[attempt - rungs]
        found, start, turn = _climb(problem, own, step, length, start, first, short)
        if found > best + 1e-4 * abs(step):  # rounding must not decide whose turn counts
            best, error, cosine = found, start, min(cosine, turn)
    wider = radius if cosine >= _SAME else _tube_radius(radius, math.acos(max(cosine, -1.0)))
    best = max(best, _climb(problem, own, step, wider, error, first, long)[0])
    sign = math.copysign(1.0, step)
    best = min(best, sign * problem.terms.box[int(step > 0), own])
    return sign * best if abs(best) > _DUST * abs(step) else 0.0
