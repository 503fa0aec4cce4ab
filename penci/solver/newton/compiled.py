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
from penci.penalties import kernels
from penci.solver.matrix import loops
from penci.solver.quadratic import acceleration, descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

MOST_STEPS = 25

#: Steps that shrink by this ratio or faster show that the Hessian is still a good one.
FAST_SHRINKAGE = 0.3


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


@allocating_subroutine
def visit(members: Members, rows: Rows, point: Array) -> Iterate:
    eta, residual = np.empty(rows.offset.size), np.empty(rows.offset.size)
    for i in range(eta.size):
        eta[i] = rows.offset[i] + point[0]
    for j in range(point.size - 1):
        if point[j + 1] != 0.0:
            column, start = members.block[j], members.starts[j]
            loops.subtract_multiple(eta[start : start + column.size], -point[j + 1], column)
    loss = assess(rows.response, eta, residual)
    return Iterate(point, eta, residual, loss)


@subroutine
def objective(current: Iterate, terms: PenaltyTerms) -> float:
    (kind, parameter, lams, _), total = terms, current.loss
    for j in range(lams.size):
        if current.point[j + 1] != 0.0:
            total += kernels.value(kind, parameter, lams[j], abs(current.point[j + 1]))
    return total


@allocating_subroutine
def _newton_point(
    members: Members,
    rows: Rows,
    hessian: GramParts,
    terms: PenaltyTerms,
    current: Iterate,
    tol: float,
) -> tuple[Array, float]:
    gram, decomposition, means, diagonal, total = hessian
    imbalance = current.residual.sum() if rows.intercept else 0.0
    point, score = current.point.copy(), np.empty(means.size)
    for j in range(score.size):
        score[j] = (
            loops.inner(members.block[j], current.residual[members.starts[j] :])
            - imbalance * means[j]
        )
    rounds: Any = np.int64(10)  # a plain 10 would have numba compile `minimize` twice
    if not descent.minimize(gram, point[1:], score, terms, decomposition, tol, rounds):
        return point, math.inf
    return point, finish_step(current.point, point, means, diagonal, imbalance, total)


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
    depth, width = acceleration.DEPTH, current.point.size
    points, steps = np.empty((depth, width)), np.empty((depth, width))
    scratch, count, last_size = np.empty((depth + 1, depth)), 0, math.inf
    for age in range(MOST_STEPS):
        point, size = _newton_point(members, rows, hessian, terms, current, 0.1 * tol)
        if size <= tol:
            return visit(members, rows, point), age + 1
        if not size < (FAST_SHRINKAGE * last_size if age > 2 else math.inf):
            break
        if count and not acceleration.signs_agree(points[(count - 1) % depth], point):
            count = 0
        for j in range(width):
            points[count % depth, j], steps[count % depth, j] = (
                point[j],
                point[j] - current.point[j],
            )
        count += 1
        mixed, known = np.zeros(width), min(count, depth)
        usable = known > 1 and acceleration.mix(points[:known], steps[:known], scratch, mixed)
        usable = usable and acceleration.signs_agree(mixed, point)
        for j in range(width - 1):
            mixed[j + 1] = descent.clipped(terms, j, mixed[j + 1])
        moved = visit(members, rows, mixed if usable else point)
        if not objective(moved, terms) <= objective(current, terms) * (1.0 + 1e-12):
            break
        current, last_size = moved, size
    return current, 0
