"""The standardized view of a dense array."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from penci._arrays import frozen
from penci._jit import kernel
from penci._parallel import each, own_threads
from penci._types import Array
from penci.solver.matrix.products import add_vector_products
from penci.solver.matrix.view import StoredMatrix, slices

# Entries in a piece of X that has to be copied, and in one that is only viewed.
_COPIED_SLAB = 2**18
_VIEWED_SLAB = 2**26

# The linear algebra library repacks X, which pays only in a product with more vectors than this.
_FEW_VECTORS = 7


@kernel
def _add_row_sums(rows: Array, weights: Array, origin: Array, first: Array, second: Array) -> None:
    for i in range(rows.shape[0]):
        row, weight = rows[i], weights[i]
        for j in range(row.size):
            gap = row[j] - origin[j]
            first[j] += weight * gap
            second[j] += weight * gap * gap


@kernel
def _add_column_sums(
    columns: Array, weights: Array, origin: Array, first: Array, second: Array
) -> None:
    for j in range(columns.shape[0]):
        column, shift, total, squares = columns[j], origin[j], 0.0, 0.0
        for i in range(column.size):
            gap = column[i] - shift
            total += weights[i] * gap
            squares += weights[i] * gap * gap
        first[j] += total
        second[j] += squares


@kernel
def _gather(rows: Array, columns: Array, center: Array, unit: Array, out: Array) -> None:
    for i in range(rows.shape[0]):
        row, target = rows[i], out[i]
        for k in range(columns.size):
            target[k] = (row[columns[k]] - center[k]) * unit[k]


@kernel
def _gather_transposed(rows: Array, columns: Array, center: Array, unit: Array, out: Array) -> None:
    """Eight rows at a time: they fill a cache line of `out`."""
    whole = rows.shape[0] - rows.shape[0] % 8
    for start in range(0, whole, 8):
        source, target = rows[start : start + 8], out[:, start : start + 8]
        for k in range(columns.size):
            j, shift, scale = columns[k], center[k], unit[k]
            for i in range(8):
                target[k, i] = (source[i, j] - shift) * scale
    for i in range(whole, rows.shape[0]):
        for k in range(columns.size):
            out[k, i] = (rows[i, columns[k]] - center[k]) * unit[k]


class DenseMatrix(StoredMatrix):
    """An array of any real type and memory order, possibly mapped from a file.

    Passes go piece by piece. The pieces are the same for any number of threads, and their
    results are added in order, so the answer is the same to the last bit.
    """

    @property
    def _by_rows(self) -> bool:
        return bool(abs(self.raw.strides[0]) >= abs(self.raw.strides[1]))

    @property
    def _is_viewable(self) -> bool:
        flags = self.raw.flags
        return bool(self.raw.dtype == np.float64 and (flags.c_contiguous or flags.f_contiguous))

    def _pieces(self) -> Iterator[tuple[slice, slice]]:
        """The rows and columns of contiguous pieces that cover X."""
        entries = _COPIED_SLAB
        if self._is_viewable:
            entries = min(max(self.raw.size // 4 + max(self.raw.shape), entries), _VIEWED_SLAB)
        if self._by_rows:
            return ((rows, slice(None)) for rows in slices(self.n, entries // max(self.p, 1)))
        return ((slice(None), columns) for columns in slices(self.p, entries // self.n))

    def _slab(self, rows: slice, columns: slice) -> Array:
        """A piece in double precision; a view, if it is that already."""
        return frozen(self.raw[rows]) if self._by_rows else frozen(self.raw[:, columns].T).T

    def _centred(self, rows: slice, columns: Array) -> Array:
        """These rows of these columns, with shape (rows, columns)."""
        if columns.size == self.p and np.array_equal(columns, np.arange(self.p)):
            return self.raw[rows] - self.center
        if self._by_rows and self.raw.flags.c_contiguous:
            piece = np.take(self.raw[rows], columns, axis=1)
        else:
            piece = self.raw.T[columns, rows].T
        piece = piece.astype(float, copy=False)
        piece -= self.center[columns]
        return piece

    def block(self, columns: Array) -> Array:
        center, unit = self.center[columns], self.unit[columns]
        if not self._by_rows:
            block = np.ascontiguousarray(self.raw.T[columns], dtype=float)
            block -= center[:, None]
            block *= unit[:, None]
            return block
        block = np.empty((columns.size, self.n))
        if self._is_viewable:
            positions = (columns % self.p).astype(np.uintp)
            _gather_transposed(frozen(self.raw), positions, center, unit, block)
            return block
        for rows in slices(self.n, max(_COPIED_SLAB // 8 // max(columns.size, 1), 16)):
            np.multiply(self._centred(rows, columns).T, unit[:, None], block[:, rows])
        return block

    def rough_block(self, columns: Array) -> Array:
        if not (self._by_rows and self._is_viewable):
            return super().rough_block(columns)
        # Left in row order, the copy reads X once, in sequence.
        block = np.empty((self.n, columns.size), dtype=np.float32)
        chosen = columns.astype(np.uintp), self.center[columns], self.unit[columns]
        list(
            each(
                lambda piece: _gather(self._slab(*piece), *chosen, block[piece[0]]), self._pieces()
            )
        )
        return block.T

    def gram(self, left: Array, right: Array, weights: Array) -> Array:
        symmetric, uniform = np.array_equal(left, right), np.ptp(weights) == 0
        everything = np.arange(self.p)
        if symmetric and left.size > 0.9 * self.p and not np.array_equal(left, everything):
            return self.gram(everything, everything, weights)[np.ix_(left, left)]  # no gathering

        def products(rows: slice) -> Array:
            first = self._centred(rows, left)
            if not symmetric:
                return (first.T * weights[rows]) @ self._centred(rows, right)
            if uniform:
                return weights[0] * (first.T @ first)
            first *= np.sqrt(weights[rows, None])
            return first.T @ first

        gram = np.zeros((left.size, right.size))
        for part in each(products, slices(self.n, max(_COPIED_SLAB // max(right.size, 1), 128))):
            gram += part
        gram *= self.unit[left, None]
        gram *= self.unit[right]
        return gram

    def sums(self, weights: Array, origin: Array) -> tuple[Array, Array]:
        def piece_sums(piece: tuple[slice, slice]) -> tuple[slice, Array]:
            (rows, columns), slab = piece, self._slab(*piece)
            found = np.zeros((2, slab.shape[1]))
            add, slab = (_add_row_sums, slab) if self._by_rows else (_add_column_sums, slab.T)
            add(slab, frozen(weights[rows]), frozen(origin[columns]), *found)
            return columns, found

        total = np.zeros((2, self.p))
        with own_threads() if self.raw.size > _COPIED_SLAB else nullcontext():
            for columns, found in each(piece_sums, self._pieces()):
                total[:, columns] += found
        return total[0], total[1]

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.raw[np.ix_(rows, columns)].astype(float, copy=False)

    def _raw_correlate(self, vectors: Array, columns: Array | None) -> Array:
        def product(piece: tuple[slice, slice]) -> tuple[slice, Array]:
            if not are_few:
                return piece[1], vectors[:, piece[0]] @ self._slab(*piece)
            found = np.zeros(products.shape)
            add_vector_products(frozen(vectors[:, piece[0]]), self._slab(*piece), 0, found)
            return piece[1], found

        products = np.zeros((len(vectors), self.p))
        is_large = self._by_rows and self.raw.size > _COPIED_SLAB
        are_few = is_large and self._is_viewable and 1 < len(vectors) <= _FEW_VECTORS
        if self._by_rows and self._is_viewable and self.p > self.n:
            # Splitting the long side needs no partial sums, and so no extra memory.
            def fill(part: slice) -> None:
                if are_few:
                    found = np.zeros(products[:, part].shape)
                    add_vector_products(frozen(vectors), frozen(self.raw), part.start, found)
                    products[:, part] = found
                else:
                    np.matmul(vectors, self.raw[:, part], out=products[:, part])

            width = min(max(self.p // 4 + 1, _COPIED_SLAB // self.n), _VIEWED_SLAB // self.n)
            list(each(fill, slices(self.p, width)))
        else:
            for part, found in each(product, self._pieces()):
                products[:, part] += found
        return products if columns is None else products[:, columns]

    def _raw_combine(self, columns: Array, coef: Array) -> Array:
        spread, sums = np.zeros((len(coef), self.p)), np.zeros((len(coef), self.n))
        spread[:, columns] = coef

        def product(piece: tuple[slice, slice]) -> tuple[slice, Array]:
            return piece[0], spread[:, piece[1]] @ self._slab(*piece).T

        for rows, found in each(product, self._pieces()):
            sums[:, rows] += found
        return sums

    def _are_many(self, columns: Array) -> bool:
        """Whether a pass over all of X costs less than copying these columns."""
        return 8 * columns.size > self.p and self.n * columns.size > _COPIED_SLAB

    def correlate(self, vectors: Array, columns: Array | None = None) -> Array:
        if columns is None or self._are_many(columns):
            return super().correlate(vectors, columns)
        products = np.empty((*vectors.shape[:-1], columns.size))

        def fill(part: slice) -> None:
            products[..., part] = vectors @ self.block(columns[part]).T

        list(each(fill, slices(columns.size, _COPIED_SLAB // 4 // self.n)))
        return products

    def combine(self, columns: Array, coef: Array) -> Array:
        if self._are_many(columns):
            return super().combine(columns, coef)
        sums = np.zeros((*coef.shape[:-1], self.n))
        for part, block in self.blocks(columns, _COPIED_SLAB):
            sums += coef[..., part] @ block
        return sums
