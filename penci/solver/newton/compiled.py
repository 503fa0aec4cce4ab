"""The routine part of a convex likelihood's fit, compiled: Newton steps with an old Hessian.

On a small working set a step takes less time than Python takes to direct it. Whatever is not
routine, such as a step that fails, is left to `likelihood`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penci._jit import allocating_kernel, kernel, subroutine
from penci._types import Array
from penci.families import kernels as losses
from penci.penalties import kernels
from penci.solver.quadratic import acceleration, cholesky, descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

MOST_STEPS = 25


class Rows(NamedTuple):
    """The response's side of a problem, with its family as a kind in `losses`."""

    kind: int
    y: Array
    weights: Array
    offset: Array
    intercept: bool


class Iterate(NamedTuple):
    """The intercept and coefficients, with their means, weighted residuals and loss."""

    point: Array
    mean: Array
    residual: Array
    loss: float


class Hessian(NamedTuple):
    """The parts of a `GramQuadratic`."""

    gram: Array
    factor: Cholesky
    means: Array
    diagonal: Array
    total: float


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


@allocating_kernel
def _visit(block: Array, rows: Rows, point: Array) -> Iterate:
    mean, residual = np.empty(rows.y.size), np.empty(rows.y.size)
    for i in range(mean.size):
        mean[i] = rows.offset[i] + point[0]
    for j in range(block.shape[0]):
        if point[j + 1] != 0.0:
            cholesky.subtract_multiple(mean, -point[j + 1], block[j])
    loss = losses.assess(rows.kind, rows.y, rows.weights, mean, residual)
    return Iterate(point, mean, residual, loss)


@subroutine
def _objective(place: Iterate, terms: PenaltyTerms) -> float:
    (kind, shape, lams), total = terms, place.loss
    for j in range(lams.size):
        if place.point[j + 1] != 0.0:
            total += kernels.value(kind, shape, lams[j], abs(place.point[j + 1]))
    return total


@allocating_kernel
def _newton_point(
    block: Array, rows: Rows, hessian: Hessian, terms: PenaltyTerms, place: Iterate, tol: float
) -> tuple[Array, float]:
    gram, factor, means, diagonal, total = hessian
    imbalance = place.residual.sum() if rows.intercept else 0.0
    point, score = place.point.copy(), np.empty(means.size)
    for j in range(score.size):
        score[j] = cholesky.inner(place.residual, block[j]) - imbalance * means[j]
    rounds: Any = np.int64(10)  # a plain 10 would have numba compile `minimize` twice
    if not descent.minimize(gram, point[1:], score, terms, factor, tol, rounds):
        return point, math.inf
    return point, finish_step(place.point, point, means, diagonal, imbalance, total)


@allocating_kernel
def settle(
    block: Array, rows: Rows, hessian: Hessian, terms: PenaltyTerms, place: Iterate, tol: float
) -> tuple[Iterate, bool]:
    """Step from `place` while steps lower the objective and shrink fast. Say if they converged."""
    depth, width = acceleration.DEPTH, place.point.size
    points, steps = np.empty((depth, width)), np.empty((depth, width))
    scratch, count, last_size = np.empty((depth + 1, depth)), 0, math.inf
    for age in range(MOST_STEPS):
        point, size = _newton_point(block, rows, hessian, terms, place, 0.1 * tol)
        if size <= tol:
            return _visit(block, rows, point), True
        if not size < (0.3 * last_size if age > 2 else math.inf):
            break
        if count and not acceleration.signs_agree(points[(count - 1) % depth], point):
            count = 0
        for j in range(width):
            points[count % depth, j], steps[count % depth, j] = point[j], point[j] - place.point[j]
        count += 1
        mixed, known = np.zeros(width), min(count, depth)
        usable = known > 1 and acceleration.mix(points[:known], steps[:known], scratch, mixed)
        usable = usable and acceleration.signs_agree(mixed, point)
        there = _visit(block, rows, mixed if usable else point)
        if not _objective(there, terms) <= _objective(place, terms) * (1.0 + 1e-12):
            break
        place, last_size = there, size
    return place, False
