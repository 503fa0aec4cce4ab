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
# A product of matrices runs this many times as fast as a step's products with vectors.
_MATRIX_SPEED = 8.0
# Hessians that are tried at one lam, and the columns that may enter at once.
_MOST_TRIES, _MOST_ENTRANTS = 6, 30


class Variables(NamedTuple):
    """Every coefficient, intercepts included, and what is known of its score.

    Attributes:
        columns: The distinct columns, as rows. A variable is `columns[source]` from row `start` on.
        length: Its column's weighted norm.
        ceiling: Its score is at most this plus `length` times how far the residuals have travelled.
        excess: Room to note by how much its score is beyond the penalty's slope.
    """

    columns: Array
    source: Array
    start: Array
    length: Array
    ceiling: Array
    is_member: Array
    penalty: PenaltyTerms
    excess: Array


class Workspace(NamedTuple):
    """Room for the working set. `chosen` holds its variables, and `size[0]` their number.

    Attributes:
        terms: The members' penalty, at the present lam.
    """

    members: Members
    chosen: Array
    size: Array
    gram: Array
    cholesky: Cholesky
    diagonal: Array
    terms: PenaltyTerms


class Record(NamedTuple):
    """For each lam: the members' coefficients, and the loss."""

    coef: Array
    loss: Array


@subroutine
def _admit(variables: Variables, space: Workspace, j: int) -> None:
    at, column = space.size[0], variables.columns[variables.source[j]]
    loops.copy(space.members.block[at], column)
    if space.terms.box.size:
        space.terms.box[0, at], space.terms.box[1, at] = descent.limits(variables.penalty, j)
    space.members.starts[at], space.chosen[at], space.size[0] = variables.start[j], j, at + 1
    variables.is_member[j] = True


@subroutine
def _admit_violators(
    variables: Variables, space: Workspace, residual: Array, lam: float, travelled: float
) -> int:
    """Admit the strongest variables that would leave zero. Give their number, or -1 if there is no
    room. A score is computed only if its ceiling has reached the penalty's slope."""
    columns, source, start, length, ceiling, is_member, penalty, excess = variables
    count, largest = 0, 0.0
    for j in range(excess.size):
        slope, drift = lam * penalty.lams[j] * penalty.parameter, length[j] * travelled
        excess[j] = 0.0
        if ceiling[j] + drift > slope and not is_member[j]:
            score = loops.inner(columns[source[j]], residual[start[j] :])
            ceiling[j] = abs(score) - drift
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


@subroutine
def _pull(members: Members, rows: Rows, hessian: Curvature, known: int, pulled: Array) -> None:
    """Write the Hessian times each member from `known` on. The last row of `pulled` is spare."""
    (block, starts), column = members, pulled[len(pulled) - 1]
    for j in range(known, known + len(pulled) - 1):
        for i in range(column.size):
            column[i] = 0.0
        loops.copy(column[starts[j] : starts[j] + block.shape[1]], block[j])
        losses.times(rows.response, hessian, column, pulled[j - known])


@subroutine
def _place(space: Workspace, known: int, layers: int, products: Array) -> None:
    for i in range(space.size[0]):
        layer = space.members.starts[i] // space.members.block.shape[1]
        for j in range(max(i, known), space.size[0]):
            space.gram[i, j] = space.gram[j, i] = products[(j - known) * layers + layer, i]
        space.diagonal[i] = space.gram[i, i]
    if known == 0:
        space.cholesky.size[0] = 0


@allocating_subroutine
def _extend_gram(space: Workspace, rows: Rows, hessian: Curvature, known: int) -> None:
    """Fill in the Hessian's rows and columns from position `known` on."""
    block, layers = space.members.block[: space.size[0]], rows.response.layers
    pulled = np.empty((len(block) - known + 1, rows.offset.size))
    _pull(space.members, rows, hessian, known, pulled)
    by_layer = pulled[:-1].reshape((len(block) - known) * layers, block.shape[1])
    _place(space, known, layers, np.dot(by_layer, block.T))


@subroutine
def _forecast(terms: PenaltyTerms, last: Array, earlier: Array, ahead: float, point: Array) -> None:
    """Write the point on the line through the last two solutions."""
    for j in range(point.size - 1):
        moved = descent.clipped(terms, j, last[j] + ahead * (last[j] - earlier[j]))
        point[j + 1] = moved if moved * last[j] > 0.0 else 0.0


@subroutine
def _set_lam(variables: Variables, space: Workspace, lam: float) -> None:
    for j in range(space.size[0]):
        space.terms.lams[j] = lam * variables.penalty.lams[space.chosen[j]]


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
    kind, parameter, member_lams, box = space.terms
    known: Any  # a plain 0 would have numba compile `_extend_gram` twice
    checked, travelled, known, wasted, work = current.residual, 0.0, np.int64(0), 0.0, 0.0
    no_means = np.zeros(space.chosen.size)
    for k in range(lams.size):
        size, tries, steps = space.size[0], 0, 0
        _set_lam(variables, space, lams[k])
        if not is_fixed and k >= 2 and lams[k - 2] > lams[k - 1] > lams[k] > 0.0:
            terms = PenaltyTerms(kind, parameter, member_lams[:size], box)
            ahead = math.log(lams[k - 1] / lams[k]) / math.log(lams[k - 2] / lams[k - 1])
            point = np.zeros(size + 1)
            _forecast(terms, record.coef[k - 1], record.coef[k - 2], ahead, point)
            trial = compiled.visit(space.members, rows, point)
            if compiled.objective(trial, terms) < compiled.objective(current, terms):
                current = trial
        # The check comes first too: what is about to enter is admitted, which saves a solve.
        while True:
            travelled += _distance(rows.response.weights, current.residual, checked)
            checked = current.residual
            entrants = _admit_violators(variables, space, checked, lams[k], travelled)
            if entrants < 0 or tries > _MOST_TRIES:
                return k, True
            if steps and not entrants:
                break
            size = space.size[0]
            renewal = size * rows.response.layers / _MATRIX_SPEED + size * size / (6 * n)
            if not is_fixed and wasted > renewal:
                hessian = losses.curvature(rows.response, current.eta, current.residual)
                known, wasted = np.int64(0), 0.0
            if known < size:
                _extend_gram(space, rows, hessian, known)
                _set_lam(variables, space, lams[k])
                known, point = size, np.zeros(size + 1)
                loops.copy(point[: current.point.size], current.point)
                current = Iterate(point, current.eta, current.residual, current.loss)
            parts = GramParts(space.gram, space.cholesky, no_means[:size], space.diagonal, 1.0)
            terms = PenaltyTerms(kind, parameter, member_lams[:size], box)
            current, steps = compiled.settle(space.members, rows, parts, terms, current, tol)
            work += (4.0 * max(steps, 5) * size + coef.size) * n
            wasted = wasted + max(steps - compiled.FRESH_STEPS, 0) if steps else np.inf
            tries += steps == 0
        nonzero = 0
        for j in range(space.size[0]):
            record.coef[k, j] = current.point[j + 1]
            nonzero += record.coef[k, j] != 0.0
        record.loss[k] = current.loss
        if current.loss < ends[0] or nonzero > ends[1] or work > _MOST_WORK:
            return k + 1, False
    return lams.size, False
