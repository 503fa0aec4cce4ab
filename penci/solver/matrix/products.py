"""Products with the rows of a block, in the shapes where a linear algebra library is slow."""

from collections.abc import Iterator

import numpy as np

from penci._arrays import frozen
from penci._jit import kernel
from penci._parallel import each
from penci._types import Array
from penci.solver.matrix.loops import add_rows, subtract_multiple
from penci.solver.matrix.view import slices

# The library repacks its operands, which pays only for more rows than this.
_FEW_ROWS = 24

# Multiplications that repay handing half of them to another thread.
_SHARED_WORK = 2e6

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
def _cross(left: Array, right: Array, first: int, out: Array) -> None:
    """Write `left @ right.T` from column `first` on, in tiles of 4 × 2 that stay in registers.

    A tile that overhangs an edge repeats the last row.
    """
    bottom, end = left.shape[0] - 1, right.shape[0] - 1
    for j in range(0, end + 1, 2):
        k = min(j + 1, end)
        u, v, s, t = right[j], right[k], first + j, first + k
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
            out[a, s], out[b, s], out[c, s], out[d, s] = wu, xu, yu, zu
            out[a, t], out[b, t], out[c, t], out[d, t] = wv, xv, yv, zv


def fill_lower_gram(gram: Array, block: Array, start: int, weights: Array) -> None:
    """Write the rows of `block * weights @ block.T` from `start` on, as far as the diagonal."""
    size, n = block.shape
    is_few = size - start <= _FEW_ROWS and n <= 4096

    def fill(piece: tuple[slice, slice]) -> None:
        new, old = slice(start + piece[0].start, start + piece[0].stop), piece[1]
        if is_few:
            _cross(block[new] * weights, block[old], old.start, gram[new])
            return
        gram[new, old] = sum(
            (block[new, rows] * weights[rows]) @ block[old, rows].T for rows in slices(n, 4096)
        )

    list(each(fill, _lower_pieces(start, size, n)))


def _lower_pieces(start: int, size: int, n: int) -> Iterator[tuple[slice, slice]]:
    """Rows, counted from `start`, and columns that cover the rest of a Gram matrix's lower half.

    They come in pairs of equal work, so that two threads finish together.
    """
    for rows in slices(size - start, 64):
        width = start + rows.stop
        is_long = (rows.stop - rows.start) * width * n > _SHARED_WORK
        yield from (
            (rows, columns) for columns in slices(width, (width + 1) // 2 if is_long else width)
        )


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
