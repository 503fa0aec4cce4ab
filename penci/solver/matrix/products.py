"""Products with the rows of a block, in the shapes where a linear algebra library is slow."""

import numpy as np

from penci._arrays import frozen
from penci._jit import kernel
from penci._parallel import each
from penci._types import Array
from penci.solver.matrix.loops import add_rows, subtract_multiple
from penci.solver.matrix.view import slices

# The library repacks its operands, which pays only for more rows than this.
_FEW_ROWS = 24

# Eight rows of this many entries fit in the first cache.
_TILE_WIDTH = 256


def combination(block: Array, starts: Array, coef: Array, length: int) -> Array:
    """`coef @ block`, with each row laid from its start on."""
    total = np.zeros(length)
    add_rows(block, starts, frozen(coef), total)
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


@kernel
def add_vector_products(vectors: Array, rows: Array, first: int, out: Array) -> None:
    """Add `vectors @ rows[:, first:]` to `out`, as far as that reaches, reading `rows` once.

    A tile of eight rows stays in the cache while every vector meets it.
    """
    whole = len(rows) - len(rows) % 8
    for i in range(0, whole, 8):
        for low in range(0, out.shape[1], _TILE_WIDTH):
            j = first + low
            a, b, c, d = rows[i, j:], rows[i + 1, j:], rows[i + 2, j:], rows[i + 3, j:]
            e, f, g, h = rows[i + 4, j:], rows[i + 5, j:], rows[i + 6, j:], rows[i + 7, j:]
            for k in range(len(vectors)):
                v, target = vectors[k, i:], out[k, low : low + _TILE_WIDTH]
                v0, v1, v2, v3, v4, v5, v6, v7 = v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]
                for m in range(target.size):
                    upper = v0 * a[m] + v1 * b[m] + v2 * c[m] + v3 * d[m]
                    target[m] += upper + v4 * e[m] + v5 * f[m] + v6 * g[m] + v7 * h[m]
    for i in range(whole, len(rows)):
        for k in range(len(vectors)):
            subtract_multiple(out[k], -vectors[k, i], rows[i, first:])
