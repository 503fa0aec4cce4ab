"""Hand a small problem to the compiled `loop`, and read back its solutions."""

import math

import numpy as np

from penci._arrays import frozen
from penci._types import Array
from penci.solver.matrix.stacked import StackedMatrix
from penci.solver.newton.compiled import Members, Rows
from penci.solver.path import loop
from penci.solver.problem import NO_BOX, Problem, Solution
from penci.solver.quadratic.descent import PenaltyTerms, empty_cholesky

# X is copied. With many rows, checking a batch of lams in one product is faster.
_MOST_ENTRIES, _MOST_ROWS = 2**21, 600
# With fewer rows than that, X may be this large.
_MOST_WIDE_ENTRIES = 2**22
_MOST_MEMBERS = 1200


def suits(problem: Problem) -> bool:
    penalty, (n, p) = problem.penalty, problem.matrix.raw.shape
    is_small = n * p <= (_MOST_WIDE_ENTRIES if n <= _MOST_ROWS else _MOST_ENTRIES)
    is_routine = penalty.convex and penalty.selects and problem.groups is None
    has_room = problem.unpenalized.size < _MOST_MEMBERS / 2 and problem.max_iter >= 100
    return is_small and is_routine and has_room and problem.loss.compiled is not None


class SmallPath:
    """The usable columns and then any intercept, as the loop's variables."""

    def __init__(self, problem: Problem) -> None:
        self.problem, matrix, usable = problem, problem.matrix, problem.usable
        base = matrix.base if isinstance(matrix, StackedMatrix) else matrix
        self._columns = np.ones((base.p + 1, base.n))
        for part, block in base.blocks(np.arange(base.p), 2**16):
            self._columns[part] = block
        layers, ones = matrix.n // base.n, int(problem.intercept)
        layer, source = np.divmod(usable, base.p)
        if layers > 1:
            self._columns *= math.sqrt(layers)
            layer, source = np.where(
                layer < layers, [layer, source], [usable - layers * base.p, 0 * source + base.p]
            )
        self._source, self._start = (
            np.append(source, [base.p] * ones).astype(np.intp),
            np.append(layer * base.n, [0] * ones).astype(np.intp),
        )
        self._length = np.append(np.sqrt(problem.curvature[usable]), [1.0] * ones)
        box = (
            NO_BOX
            if problem.box is None
            else np.hstack([problem.box[:, usable], np.tile([[-np.inf], [np.inf]], ones)])
        )
        factor = np.append(problem.factor[usable], [0.0] * ones)
        self._penalty = PenaltyTerms(
            problem.penalty.kind, problem.penalty.parameter, factor, np.ascontiguousarray(box)
        )

    def run(
        self, start: Solution, lams: Array, tol: float, least_loss: float, most: float
    ) -> tuple[list[Solution], bool]:
        """Solutions at the leading `lams`, and whether the loop failed at the next."""
        problem, count, n = self.problem, self._source.size, self._columns.shape[1]
        coef = np.append(
            start.dense(problem.matrix.p)[problem.usable], [start.intercept] * problem.intercept
        )
        room = min(
            count,
            max(
                min(2 * problem.matrix.n + 100, _MOST_MEMBERS),
                start.columns.size + problem.unpenalized.size + 100,
            ),
        )
        ceiling, is_member = np.full(count, np.inf), np.zeros(count, dtype=bool)
        variables = loop.Variables(
            self._columns,
            self._source,
            self._start,
            self._length,
            ceiling,
            is_member,
            self._penalty,
        )
        members, chosen = (
            Members(np.empty((room, n)), np.empty(room, np.intp)),
            np.empty(room, np.intp),
        )
        space = loop.Workspace(
            members, chosen, np.zeros(1, np.intp), np.empty((room, room)), empty_cholesky(room)
        )
        assert problem.loss.compiled is not None
        rows = Rows(problem.loss.compiled, frozen(problem.offset), False)
        record = loop.Record(np.zeros((lams.size, room)), np.empty(lams.size))
        ends = float(least_loss), float(most + problem.intercept)
        solved, failed = loop.follow(
            variables, space, rows, coef, np.array(lams, dtype=float), tol, record, ends
        )

        order = np.argsort(chosen[: space.size[0]])
        table, intercepts = record.coef[:solved, order], [0.0] * solved
        if problem.intercept:
            table, order, intercepts = table[:, :-1], order[:-1], table[:, -1].tolist()
        columns, parts = (
            problem.usable[chosen[order]],
            zip(lams.tolist(), intercepts, table, table != 0, record.loss.tolist(), strict=False),
        )
        return [
            Solution(lam, level, columns[used], values[used], loss, True)
            for lam, level, values, used, loss in parts
        ], failed
