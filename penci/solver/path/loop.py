"""A convex path's whole loop over lams, compiled.

On a small problem Python takes longer to direct the work at one lam than the work itself takes.
This does only what is routine. Where a step fails it stops, and `PathSolver` takes over.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penci._jit import allocating_kernel, allocating_subroutine, subroutine
from penci._types import Array
from penci.families import compiled as losses
from penci.families.compiled import Curvature
from penci.families.kernels import GAUSSIAN
from penci.solver.matrix import loops
from penci.solver.newton import compiled
from penci.solver.newton.compiled import GramParts, Iterate, Members, Rows
from penci.solver.quadratic import descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

# Multiplications after which the kernel returns, so that Ctrl-C is seen.
_MOST_WORK = 3e9
# A fresh Hessian takes this many steps at one lam. A product of matrices runs the second number of
# times as fast as a step's products with vectors.
_FRESH_STEPS, _MATRIX_SPEED = 3, 8.0
# Hessians that are tried at one lam, and the columns that may enter at once.
_MOST_TRIES, _MOST_ENTRANTS = 6, 30


class Variables(NamedTuple):
    """Every coefficient, intercepts included, and what is known of its score.

    Attributes:
        columns: The distinct columns, as rows. A variable is `columns[source]` from row `start` on.
        length: Its column's weighted norm.
        ceiling: Its score is at most this plus `length` times how far the residuals have travelled.
    """

    columns: Array
    source: Array
    start: Array
    length: Array
    ceiling: Array
    is_member: Array
    penalty: PenaltyTerms


class Workspace(NamedTuple):
    """Room for the working set. `chosen` holds its variables, and `size[0]` their number."""

    members: Members
    chosen: Array
    size: Array
    gram: Array
    cholesky: Cholesky


class Record(NamedTuple):
    """For each lam: the members' coefficients, and the loss."""

    coef: Array
    loss: Array


@subroutine
def _admit(variables: Variables, space: Workspace, j: int) -> None:
    at, column = space.size[0], variables.columns[variables.source[j]]
    for i in range(column.size):
        space.members.block[at, i] = column[i]
    space.members.starts[at], space.chosen[at], space.size[0] = variables.start[j], j, at + 1
    variables.is_member[j] = True


@allocating_subroutine
def _admit_violators(
    variables: Variables, space: Workspace, residual: Array, lam: float, travelled: float
) -> int:
    """Admit the strongest variables that would leave zero. Give their number, or -1 if there is no
    room. A score is computed only if its ceiling has reached the penalty's slope."""
    penalty, excess = variables.penalty, np.zeros(variables.source.size)
    count, largest = 0, 0.0
    for j in range(excess.size):
        slope, drift = lam * penalty.lams[j] * penalty.parameter, variables.length[j] * travelled
        if not variables.is_member[j] and variables.ceiling[j] + drift > slope:
            score = loops.inner(
                variables.columns[variables.source[j]], residual[variables.start[j] :]
            )
            variables.ceiling[j] = abs(score) - drift
            if abs(score) > slope and descent.clipped(penalty, j, score) != 0.0:
                excess[j] = abs(score) / slope - 1.0 + 1e-300
                count, largest = count + 1, max(largest, excess[j])
    least, before = largest / 2 if count > _MOST_ENTRANTS else 0.0, space.size[0]
    for j in range(excess.size if count else 0):
        if excess[j] > 0.0 and excess[j] >= least:
            if space.size[0] == space.chosen.size:
                return -1
            _admit(variables, space, j)
    return int(space.size[0] - before)


@allocating_subroutine
def _extend_gram(space: Workspace, rows: Rows, hessian: Curvature, known: int) -> None:
    """Fill in the Hessian's rows and columns from position `known` on."""
    (block, starts), size, layers = space.members, space.size[0], rows.response.layers
    n = block.shape[1]
    pulled = np.empty((size - known, layers * n))
    for j in range(known, size):
        column = np.zeros(layers * n)
        loops.subtract_multiple(column[starts[j] : starts[j] + n], -1.0, block[j])
        losses.times(rows.response, hessian, column, pulled[j - known])
    products = np.dot(pulled.reshape((size - known) * layers, n), block[:size].T)
    for j in range(known, size):
        for i in range(j + 1):
            space.gram[i, j] = space.gram[j, i] = products[(j - known) * layers + starts[i] // n, i]
    if known == 0:
        space.cholesky.size[0] = 0


@allocating_subroutine
def _local(variables: Variables, space: Workspace, lam: float) -> tuple[GramParts, PenaltyTerms]:
    """The members' Hessian and penalty, as `settle` takes them."""
    size, penalty = space.size[0], variables.penalty
    diagonal, lams, box = (
        np.empty(size),
        np.empty(size),
        np.empty((2, min(size, penalty.box.size * size))),
    )
    for j in range(size):
        diagonal[j], lams[j] = space.gram[j, j], lam * penalty.lams[space.chosen[j]]
        if box.size:
            box[0, j], box[1, j] = descent.limits(penalty, space.chosen[j])
    parts = GramParts(space.gram, space.cholesky, np.zeros(size), diagonal, 1.0)
    return parts, PenaltyTerms(penalty.kind, penalty.parameter, lams, box)


@allocating_subroutine
def _padded(current: Iterate, size: int) -> Iterate:
    point = np.zeros(size + 1)
    loops.subtract_multiple(point[: current.point.size], -1.0, current.point)
    return Iterate(point, current.eta, current.residual, current.loss)


@allocating_subroutine
def _forecast(
    space: Workspace,
    rows: Rows,
    terms: PenaltyTerms,
    current: Iterate,
    earlier: Array,
    ahead: float,
) -> Iterate:
    """The point on the line through the last two solutions, if it is better than the last."""
    point = np.zeros(current.point.size)
    for j in range(terms.lams.size):
        now = current.point[j + 1]
        moved = descent.clipped(terms, j, now + ahead * (now - earlier[j]))
        point[j + 1] = moved if moved * now > 0.0 else 0.0
    trial = compiled.visit(space.members, rows, point)
    return (
        trial if compiled.objective(trial, terms) < compiled.objective(current, terms) else current
    )


@subroutine
def _distance(weights: Array, new: Array, old: Array) -> float:
    total = 0.0
    for i in range(new.size):
        total += (new[i] - old[i]) ** 2 / max(weights[i], 1e-300)
    return math.sqrt(total)


@allocating_kernel
def follow(
    variables: Variables,
    space: Workspace,
    rows: Rows,
    coef: Array,
    lams: Array,
    tol: float,
    record: Record,
    ends: tuple[float, float],
) -> tuple[int, bool]:
    """Solve at decreasing `lams` from `coef`, until the loss is below `ends[0]` or the nonzero
    coefficients are above `ends[1]`. Give the number solved, and whether the next failed."""
    point = np.zeros(space.chosen.size + 1)
    for j in range(coef.size):
        if coef[j] != 0.0 or variables.penalty.lams[j] * variables.penalty.parameter == 0.0:
            _admit(variables, space, j)
            point[space.size[0]] = coef[j]
    current = compiled.visit(space.members, rows, point[: space.size[0] + 1].copy())
    hessian = losses.curvature(rows.response, current.eta, current.residual)
    is_fixed, n = rows.response.kind == GAUSSIAN, variables.columns.shape[1]
    known: Any  # a plain 0 would have numba compile `_extend_gram` twice
    checked, travelled, known, wasted, work = current.residual, 0.0, np.int64(0), 0.0, 0.0
    for k in range(lams.size):
        tries, is_started = 0, is_fixed or k < 2 or not lams[k - 2] > lams[k - 1] > lams[k] > 0.0
        while True:
            size = space.size[0]
            if (
                not is_fixed
                and wasted > size * rows.response.layers / _MATRIX_SPEED + size * size / (6 * n)
            ):
                hessian = losses.curvature(rows.response, current.eta, current.residual)
                known, wasted = np.int64(0), 0.0
            if known < size:
                _extend_gram(space, rows, hessian, known)
                known, current = size, _padded(current, size)
            parts, terms = _local(variables, space, lams[k])
            if not is_started:
                ahead = math.log(lams[k - 1] / lams[k]) / math.log(lams[k - 2] / lams[k - 1])
                current, is_started = (
                    _forecast(space, rows, terms, current, record.coef[k - 2], ahead),
                    True,
                )
            current, steps = compiled.settle(space.members, rows, parts, terms, current, tol)
            work += (4.0 * max(steps, 5) * size + coef.size) * n
            wasted = wasted + max(steps - _FRESH_STEPS, 0) if steps else np.inf
            tries += steps == 0
            if tries > _MOST_TRIES:
                return k, True
            if steps:
                travelled += _distance(rows.response.weights, current.residual, checked)
                checked = current.residual
                entrants = _admit_violators(variables, space, checked, lams[k], travelled)
                if entrants < 0:
                    return k, True
                if entrants == 0:
                    break
        nonzero = 0
        for j in range(space.size[0]):
            record.coef[k, j] = current.point[j + 1]
            nonzero += record.coef[k, j] != 0.0
        record.loss[k] = current.loss
        if current.loss < ends[0] or nonzero > ends[1] or work > _MOST_WORK:
            return k + 1, False
    return lams.size, False
