"""Products with the rows of a block, in the shapes where a linear algebra library is slow."""

import numpy as np

from penci._arrays import frozen
from penci._jit import kernel
from penci._parallel import each
from penci._types import Array
from penci.solver.matrix.loops import subtract_multiple
from penci.solver.matrix.view import slices

# The library repacks its operands, which pays only for more rows than this.
_FEW_ROWS = 24


@kernel
def _add_nonzero(block: Array, starts: Array, coef: Array, total: Array) -> None:
    for j in range(coef.size):
        if coef[j] != 0.0:
            subtract_multiple(total[starts[j] : starts[j] + block.shape[1]], -coef[j], block[j])


def combination(block: Array, starts: Array, coef: Array, length: int) -> Array:
    """`coef @ block` with each row laid from its start on. A zero coefficient's is not read."""
    total = np.zeros(length)
    _add_nonzero(block, starts, frozen(coef), total)
    return total


@kernel
def _sum_squares(block: Array, weights: Array, sums: Array) -> None:
    for j in range(block.shape[0]):
        row, total = block[j], 0.0
        for i in range(row.size):
            total += weights[i] * row[i] * row[i]
        sums[j] = total


def weighted_squares(block: Array, weights: Array) -> Array:
    """`block**2 @ weights`."""
    sums = np.empty(len(block))
    _sum_squares(block, frozen(weights), sums)
    return sums


@kernel
def _cross(left: Array, right: Array, out: Array) -> None:
    """The corner of `out` becomes `left @ right.T`, in tiles of 4 × 2 that stay in registers.

    A tile that overhangs an edge repeats the last row.
    """
    bottom, end = left.shape[0] - 1, right.shape[0] - 1
    for j in range(0, end + 1, 2):
        k = min(j + 1, end)
        u, v = right[j], right[k]
        for a in range(0, bottom + 1, 4):
            b, c, d = min(a + 1, bottom), min(a + 2, bottom), min(a + 3, bottom)
            w, x, y, z = left[a], left[b], left[c], left[d]
            wu = wv = xu = xv = yu = yv = zu = zv = 0.0
            for i in range(u.size):
                wu += w[i] * u[i]
                wv += w[i] * v[i]
                xu += x[i] * u[i]
                xv += x[i] * v[i]
                yu += y[i] * u[i]
                yv += y[i] * v[i]
                zu += z[i] * u[i]
                zv += z[i] * v[i]
            out[a, j], out[b, j], out[c, j], out[d, j] = wu, xu, yu, zu
            out[a, k], out[b, k], out[c, k], out[d, k] = wv, xv, yv, zv


def fill_lower_gram(gram: Array, block: Array, start: int, weights: Array) -> None:
    """Write the rows of `block * weights @ block.T` from `start` on, as far as the diagonal."""
    size, n = block.shape
    if size - start <= _FEW_ROWS and n <= 4096:
        _cross(block[start:] * weights, block, gram[start:])
        return

    def fill(part: slice) -> None:
        low, high = start + part.start, start + part.stop
        gram[low:high, :high] = sum(
            (block[low:high, rows] * weights[rows]) @ block[:high, rows].T
            for rows in slices(n, 4096)
        )

    list(each(fill, slices(size - start, 64)))
