"""A likelihood and its scores in one pass over a tall X, each piece read twice while in cache."""

import numpy as np

from penci._arrays import frozen
from penci._jit import kernel
from penci._parallel import each
from penci._types import Array
from penci.families import kernels
from penci.solver.matrix import loops
from penci.solver.matrix.view import slices
from penci.solver.newton.batch import BatchNewton
from penci.solver.newton.compiled import Iterate, Rows

# Entries of X that stay in a core's own cache, and that one call of the kernel takes at most.
_CACHED, _LONGEST = 2**16, 2**26

# A pass reads every column, so it pays only while this share of them are members.
_LEAST_SHARE = 1 / 8


@kernel
def _scan(
    lines: Array, by_rows: bool, first: int, coef: Array, rows: Rows, current: Iterate, sums: Array
) -> float:
    """Fill `current`, which holds the rows from `first` on, and add X' residual to `sums`.

    `lines` is X if `by_rows`, and otherwise its transpose.
    """
    loss, height = 0.0, 16 if by_rows else _CACHED // coef.size
    for start in range(0, current.eta.size, height):
        eta, residual = (
            current.eta[start : start + height],
            current.residual[start : start + height],
        )
        low, high = first + start, first + start + eta.size
        for k in range(eta.size if by_rows else coef.size):
            if by_rows:
                eta[k] += loops.inner(coef, lines[low + k])
            elif coef[k] != 0.0:
                loops.subtract_multiple(eta, -coef[k], lines[k, low:high])
        y, weights = rows.response.y[low:high], rows.response.weights[low:high]
        log_y = rows.response.log_y[low:high]
        loss += kernels.assess(rows.response.kind, y, log_y, weights, eta, residual)
        for k in range(eta.size if by_rows else coef.size):
            if by_rows:
                loops.subtract_multiple(sums, -residual[k], lines[low + k])
            else:
                sums[k] += loops.inner(residual, lines[k, low:high])
    return loss


class TallNewton(BatchNewton):
    """`BatchNewton`, which finds the scores on its way to the loss once its members are not copied.

    X must be a contiguous array of doubles.
    """

    _scored: tuple[Iterate, Array] | None = None

    def _visit(self, point: Array) -> Iterate:
        members, matrix = self.members, self.problem.matrix
        if not self._rows or members.block is not None or len(members) < _LEAST_SHARE * matrix.p:
            return super()._visit(point)
        self._scored = self._pass(self._rows, self._clipped(point))
        return self._scored[0]

    def _score(self) -> Array:
        if self._scored is not None and self._scored[0].residual is self._current.residual:
            return self._scored[1][self.members.columns]
        return super()._score()

    def _pass(self, rows: Rows, point: Array) -> tuple[Iterate, Array]:
        """The iterate with this intercept and these coefficients, and every column's score."""
        matrix, columns = self.problem.matrix, self.members.columns
        coef, by_rows = np.zeros(matrix.p), bool(matrix.raw.flags.c_contiguous)
        coef[columns] = point[1:] * matrix.unit[columns]
        lines = frozen(matrix.raw if by_rows else matrix.raw.T)
        eta, residual = rows.offset + (point[0] - coef @ matrix.center), np.empty(matrix.n)

        def scan(part: slice) -> tuple[float, Array]:
            sums, current = np.zeros(matrix.p), Iterate(point, eta[part], residual[part], 0.0)
            return _scan(lines, by_rows, part.start, coef, rows, current, sums), sums

        parts = slices(matrix.n, min(matrix.n // 2 + 1, _LONGEST // matrix.p))
        loss, sums = map(sum, zip(*each(scan, parts), strict=True))
        scores = (sums - residual.sum() * matrix.center) * matrix.unit
        return Iterate(point, eta, residual, loss), scores
