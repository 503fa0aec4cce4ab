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
from penci.solver.solutions import Solutions

#: The most variables that the loop makes room for, unless it starts with more.
MOST_MEMBERS = 1200
_NO_BOUNDS = np.array([[-np.inf], [np.inf]])


class SmallPath:
    """The usable columns and then any intercept, as the loop's variables."""

    def __init__(self, problem: Problem, copy: Array | None) -> None:
        """`copy` holds every column as a row, if the caller has that."""
        self.problem, matrix, usable = problem, problem.matrix, problem.usable
        base = matrix.base if isinstance(matrix, StackedMatrix) else matrix
        self._columns = np.empty((base.p + 1, base.n))
        is_copied = copy is not None and base is matrix
        blocks = [(slice(base.p), copy)] if is_copied else base.blocks(np.arange(base.p), 2**16)
        for part, block in blocks:
            self._columns[part] = block
        self._columns[-1], layers, ones = 1.0, matrix.n // base.n, int(problem.intercept)

        def with_intercept(values: Array, own: float | Array) -> Array:
            whole = np.empty((*values.shape[:-1], usable.size + ones), values.dtype)
            whole[..., : usable.size], whole[..., usable.size :] = values, own
            return whole

        layer, source = np.divmod(usable, base.p)
        if layers > 1:
            self._columns *= math.sqrt(layers)
            is_level = layer >= layers
            layer[is_level], source[is_level] = usable[is_level] - layers * base.p, base.p
        self._source, self._start = (
            with_intercept(source, base.p),
            with_intercept(layer * base.n, 0),
        )
        self._length = with_intercept(np.sqrt(problem.curvature[usable]), 1.0)
        box = NO_BOX if problem.box is None else with_intercept(problem.box[:, usable], _NO_BOUNDS)
        factor, penalty = with_intercept(problem.factor[usable], 0.0), problem.penalty
        self._penalty = PenaltyTerms(penalty.kind, penalty.parameter, factor, box)

    def run(
        self, start: Solution, lams: Array, known: int, tol: float, ends: tuple[float, float]
    ) -> tuple[Solutions, bool]:
        """Solutions at the leading `lams`, and whether the loop failed at the next.

        `start` is the solution at the first `known` of them. The path `ends` once the loss is
        below the first number, or the nonzero coefficients are more than the second.
        """
        problem, count, n = self.problem, self._source.size, self._columns.shape[1]
        coef = np.append(
            start.dense(problem.matrix.p)[problem.usable], [start.intercept] * problem.intercept
        )
        needed = start.columns.size + problem.unpenalized.size + 100
        room = min(count, max(min(2 * problem.matrix.n + 100, MOST_MEMBERS), needed))
        variables = loop.Variables(
            self._columns,
            self._source,
            self._start,
            self._length,
            np.full(count, np.inf),
            np.zeros(count, dtype=bool),
            self._penalty,
            np.empty(count),
        )
        chosen, box = np.empty(room, np.intp), np.empty((2, 0 if problem.box is None else room))
        space = loop.Workspace(
            members=Members(np.empty((room, n)), np.empty(room, np.intp)),
            chosen=chosen,
            size=np.zeros(1, np.intp),
            gram=np.empty((room, room)),
            cholesky=empty_cholesky(room),
            diagonal=np.empty(room),
            terms=self._penalty._replace(lams=np.empty(room), box=box),
        )
        assert problem.loss.compiled is not None
        rows = Rows(problem.loss.compiled, frozen(problem.offset), False)
        lams = np.array(lams, dtype=float)
        table, losses = np.zeros((lams.size, room)), np.full(lams.size, start.loss)
        record = loop.Record(table[known:], losses[known:])
        ends = float(ends[0]), float(ends[1] + problem.intercept)
        solved, failed = loop.follow(variables, space, rows, coef, lams[known:], tol, record, ends)

        solved, order = known + solved, chosen[: space.size[0]].argsort()
        table, intercepts = table[:solved, order], np.zeros(solved)
        table[:known] = coef[chosen[order]]
        if problem.intercept:
            table, order, intercepts = table[:, :-1], order[:-1], table[:, -1]
        is_used = table.any(axis=0)
        columns, converged = problem.usable[chosen[order[is_used]]], np.ones(solved, dtype=bool)
        found = lams[:solved], intercepts, columns, table[:, is_used], losses[:solved], converged
        return Solutions(*found), failed
