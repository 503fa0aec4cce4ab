"""The routine part of a convex likelihood's fit, compiled: Newton steps with an old Hessian.

On a small working set a step takes less time than Python takes to direct it. Whatever is not
routine, such as a step that fails, is left to `proximal`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penci._jit import allocating_kernel, allocating_subroutine, kernel, subroutine
from penci._types import Array
from penci.families.compiled import Response, assess
from penci.families.kernels import GAUSSIAN
from penci.penalties import kernels
from penci.solver.matrix import loops
from penci.solver.quadratic import acceleration, descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

#: The most steps with one Hessian at one lam, and the number that a fresh one takes.
MOST_STEPS, FRESH_STEPS = 25, 3

#: Steps that shrink by this ratio or faster show that the Hessian is still a good one.
FAST_SHRINKAGE = 0.3

# A step is not taken if the last two foretell that it would be below this share of the tolerance.
_FORETOLD = 0.03


class Rows(NamedTuple):
    """The response's side of a problem."""

    response: Response
    offset: Array
    intercept: bool


class Members(NamedTuple):
    """The working set. Column j is `block[j]` from the row `starts[j]` on, and zero elsewhere."""

    block: Array
    starts: Array


class Iterate(NamedTuple):
    """The intercept and coefficients, with their predictor, weighted residuals and loss."""

    point: Array
    eta: Array
    residual: Array
    loss: float


class GramParts(NamedTuple):
    """The parts of a `GramQuadratic`."""

    gram: Array
    cholesky: Cholesky
    means: Array
    diagonal: Array
    total: float


class _Past(NamedTuple):
    """The last few steps and their ends, with room to mix them."""

    points: Array
    steps: Array
    scratch: Array
    mixed: Array


@kernel
def finish_step(
    start: Array, point: Array, means: Array, diagonal: Array, imbalance: float, total: float
) -> float:
    """Give `point` the intercept that was profiled out, and measure the step from `start`."""
    shift, largest = imbalance / total, imbalance * imbalance / total
    for j in range(means.size):
        step = point[j + 1] - start[j + 1]
        shift -= means[j] * step
        largest = max(largest, step * step * diagonal[j])
    point[0] += shift
    return math.sqrt(largest) if math.isfinite(shift) else math.inf


@kernel
def is_foretold(size: float, last_size: float, tol: float) -> bool:
    """Whether steps of these sizes show that the next would be negligible."""
    return size * size <= _FORETOLD * tol * last_size


@subroutine
def _evaluate(members: Members, rows: Rows, point: Array, eta: Array, residual: Array) -> float:
    """Write the predictor and the residuals at `point`, and give the loss."""
    for i in range(eta.size):
        eta[i] = rows.offset[i] + point[0]
    loops.add_rows(members.block, members.starts, point[1:], eta)
    return assess(rows.response, eta, residual)


@allocating_subroutine
def visit(members: Members, rows: Rows, point: Array) -> Iterate:
    eta, residual = np.empty(rows.offset.size), np.empty(rows.offset.size)
    return Iterate(point, eta, residual, _evaluate(members, rows, point, eta, residual))


@subroutine
def objective(current: Iterate, terms: PenaltyTerms) -> float:
    (kind, parameter, lams, _), total = terms, current.loss
    for j in range(lams.size):
        if current.point[j + 1] != 0.0:
            total += kernels.value(kind, parameter, lams[j], abs(current.point[j + 1]))
    return total


@subroutine
def _newton_point(
    members: Members,
    rows: Rows,
    hessian: GramParts,
    terms: PenaltyTerms,
    current: Iterate,
    tol: float,
    point: Array,
    score: Array,
) -> float:
    """Write the model's minimum in `point`, and give the size of the step to it."""
    (gram, decomposition, means, diagonal, total), imbalance = hessian, 0.0
    for i in range(current.residual.size if rows.intercept else 0):
        imbalance += current.residual[i]
    loops.copy(point, current.point)
    loops.row_products(members.block, members.starts, current.residual, score)
    loops.subtract_multiple(score, imbalance, means)
    rounds: Any = np.int64(10)  # a plain 10 would have numba compile `minimize` twice
    if not descent.minimize(gram, point[1:], score, terms, decomposition, tol, rounds):
        return math.inf
    return finish_step(current.point, point, means, diagonal, imbalance, total)


@subroutine
def _mix(past: _Past, count: int, start: Array, point: Array, terms: PenaltyTerms) -> int:
    """Add a step to the `count` in `past`, and move its end `point` to Anderson's mix of them if
    that keeps every sign. Give the new count."""
    (points, steps, scratch, mixed), depth = past, acceleration.DEPTH
    if count and not acceleration.signs_agree(points[(count - 1) % depth], point):
        count = 0
    for j in range(point.size):
        points[count % depth, j], steps[count % depth, j] = point[j], point[j] - start[j]
        mixed[j] = 0.0
    known = min(count + 1, depth)
    usable = known > 1 and acceleration.mix(points[:known], steps[:known], scratch, mixed)
    if usable and acceleration.signs_agree(mixed, point):
        point[0] = mixed[0]
        for j in range(point.size - 1):
            point[j + 1] = descent.clipped(terms, j, mixed[j + 1])
    return count + 1


@subroutine
def _descend(
    members: Members,
    rows: Rows,
    hessian: GramParts,
    terms: PenaltyTerms,
    current: Iterate,
    tol: float,
    past: _Past,
    room: Array,
) -> tuple[int, float, int]:
    """`settle`, with the iterates in the two rows of `room` by turns.

    Give the row of the last, or -1 if there is none; its loss; and the steps.
    """
    width, n, latest = current.point.size, current.eta.size, -1
    height, last_size, score = objective(current, terms), math.inf, past.mixed[1:]
    count: Any = np.int64(0)  # a plain 0 would have numba compile `_mix` twice
    for age in range(MOST_STEPS):
        row = room[age % 2]
        point, eta, residual = row[:width], row[width : width + n], row[width + n :]
        size = _newton_point(members, rows, hessian, terms, current, 0.1 * tol, point, score)
        if size <= tol or (rows.response.kind == GAUSSIAN and size < math.inf):
            return age % 2, _evaluate(members, rows, point, eta, residual), age + 1
        if not size < (FAST_SHRINKAGE * last_size if age > 2 else math.inf):
            break
        count = _mix(past, count, current.point, point, terms)
        moved = Iterate(point, eta, residual, _evaluate(members, rows, point, eta, residual))
        lower = objective(moved, terms)
        if not lower <= height * (1.0 + 1e-12):
            break
        if count > 1 and is_foretold(size, last_size, tol):
            return age % 2, moved.loss, age + 1
        current, height, last_size, latest = moved, lower, size, age % 2
    return latest, current.loss, 0


@allocating_kernel
def settle(
    members: Members,
    rows: Rows,
    hessian: GramParts,
    terms: PenaltyTerms,
    current: Iterate,
    tol: float,
) -> tuple[Iterate, int]:
    """Take steps while they lower the objective and shrink fast.

    Give the number that it took to converge, or zero if they did not.
    """
    depth, width, n = acceleration.DEPTH, current.point.size, current.eta.size
    history, room = np.empty((2 * depth + 1, width)), np.empty((2, width + 2 * n))
    past = _Past(history[:depth], history[depth:-1], np.empty((depth + 1, depth)), history[-1])
    latest, loss, steps = _descend(members, rows, hessian, terms, current, tol, past, room)
    if latest < 0:
        return current, steps
    row = room[latest]
    return Iterate(row[:width].copy(), row[width : width + n], row[width + n :], loss), steps
