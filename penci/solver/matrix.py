"""X with its columns centred and scaled implicitly, so that it is never copied or densified.

Sets of columns and sets of vectors are both laid out one per row: `block` gives an array of
shape (columns, n), and `correlate` maps (m, n) to (m, columns).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penci._jit import allocating_kernel, kernel
from penci._parallel import check_cancelled
from penci._types import Array

# Entries in a piece of X that has to be copied, and in one that is only viewed.
_COPIED_SLAB = 2**18
_VIEWED_SLAB = 2**26


@dataclass(frozen=True, eq=False)
class Matrix(ABC):
    """The matrix with columns `(raw[:, j] - center[j]) * unit[j]`."""

    raw: Any
    center: Array
    unit: Array

    @property
    def n(self) -> int:
        return int(self.raw.shape[0])

    @property
    def p(self) -> int:
        return int(self.raw.shape[1])

    @abstractmethod
    def block(self, columns: Array) -> Array:
        """These columns, as the rows of a new dense array."""

    @abstractmethod
    def gram(self, left: Array, right: Array, weights: Array) -> Array:
        """Weighted inner products of the columns `left` with the columns `right`."""

    @abstractmethod
    def sums(self, weights: Array, origin: Array) -> tuple[Array, Array]:
        """Weighted sums of `raw - origin` and of its square, by column."""

    @abstractmethod
    def entries(self, rows: Array, columns: Array) -> Any:
        """These rows and columns of `raw`, dense or sparse as it is."""

    @abstractmethod
    def _raw_correlate(self, vectors: Array, columns: Array | None) -> Array: ...

    @abstractmethod
    def _raw_combine(self, columns: Array, coef: Array) -> Array: ...

    def correlate(self, vectors: Array, columns: Array | None = None) -> Array:
        """Inner products of each vector with these columns, or with all."""
        chosen = slice(None) if columns is None else columns
        products = self._raw_correlate(np.atleast_2d(vectors), columns)
        for row, total in zip(products, np.atleast_2d(vectors).sum(axis=1), strict=True):
            row -= total * self.center[chosen]
        products *= self.unit[chosen]
        return products.reshape(*vectors.shape[:-1], products.shape[1])

    def combine(self, columns: Array, coef: Array) -> Array:
        """Sums of these columns, one for each row of `coef`."""
        scaled = np.atleast_2d(coef) * self.unit[columns]
        sums = self._raw_combine(columns, scaled) - (scaled @ self.center[columns])[:, None]
        return sums.reshape(*coef.shape[:-1], self.n)

    def squares(self, weights: Array) -> Array:
        """Each column's weighted sum of squares."""
        return self.sums(weights, self.center)[1] * self.unit**2

    def blocks(self, columns: Array, entries: int = 2**21) -> Iterator[tuple[slice, Array]]:
        """`block` in pieces of bounded size, each with its place in `columns`."""
        for part in slices(columns.size, entries // self.n):
            yield part, self.block(columns[part])


def slices(length: int, step: int) -> Iterator[slice]:
    """Consecutive slices that cover `range(length)`. Long loops over them can be interrupted."""
    step = max(step, 1)
    for start in range(0, length, step):
        check_cancelled()
        yield slice(start, min(start + step, length))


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


def _frozen(array: Array) -> Array:
    """A read-only, contiguous view, so that a kernel is compiled for one array type only."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view


class DenseMatrix(Matrix):
    """An array of any real type and memory order, possibly mapped from a file."""

    @property
    def _by_rows(self) -> bool:
        return bool(abs(self.raw.strides[0]) >= abs(self.raw.strides[1]))

    def _slabs(self) -> Iterator[tuple[slice, slice, Array]]:
        """X in contiguous double-precision pieces, with their rows and columns."""
        raw, everything = self.raw, slice(None)
        viewable = raw.dtype == np.float64 and (raw.flags.c_contiguous or raw.flags.f_contiguous)
        entries = _VIEWED_SLAB if viewable else _COPIED_SLAB
        if self._by_rows:
            for rows in slices(self.n, entries // self.p):
                yield rows, everything, _frozen(raw[rows])
        else:
            for columns in slices(self.p, entries // self.n):
                yield everything, columns, _frozen(raw[:, columns].T).T

    def _piece(self, rows: slice, columns: Array) -> Array:
        """These rows of these columns, centred, with shape (rows, columns)."""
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
        block = np.empty((columns.size, self.n))
        step = _COPIED_SLAB // 8 // max(columns.size, 1) if self._by_rows else self.n
        for rows in slices(self.n, max(step, 16)):
            np.multiply(self._piece(rows, columns).T, self.unit[columns, None], out=block[:, rows])
        return block

    def gram(self, left: Array, right: Array, weights: Array) -> Array:
        gram = np.zeros((left.size, right.size))
        symmetric, uniform = np.array_equal(left, right), np.ptp(weights) == 0
        for rows in slices(self.n, max(_COPIED_SLAB // max(right.size, 1), 128)):
            first = self._piece(rows, left)
            if not symmetric:
                gram += (first.T * weights[rows]) @ self._piece(rows, right)
            elif uniform:
                gram += weights[0] * (first.T @ first)
            else:
                first *= np.sqrt(weights[rows, None])
                gram += first.T @ first
        gram *= self.unit[left, None]
        gram *= self.unit[right]
        return gram

    def sums(self, weights: Array, origin: Array) -> tuple[Array, Array]:
        first, second = np.zeros(self.p), np.zeros(self.p)
        for rows, columns, slab in self._slabs():
            rest = _frozen(weights[rows]), _frozen(origin[columns]), first[columns], second[columns]
            if self._by_rows:
                _add_row_sums(slab, *rest)
            else:
                _add_column_sums(slab.T, *rest)
        return first, second

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.raw[np.ix_(rows, columns)].astype(float, copy=False)

    def _raw_correlate(self, vectors: Array, columns: Array | None) -> Array:
        products = np.zeros((len(vectors), self.p))
        for rows, part, slab in self._slabs():
            if rows.start:
                products += vectors[:, rows] @ slab
            else:
                np.matmul(vectors[:, rows], slab, out=products[:, part])
        return products if columns is None else products[:, columns]

    def _raw_combine(self, columns: Array, coef: Array) -> Array:
        spread = np.zeros((len(coef), self.p))
        spread[:, columns] = coef
        sums = np.zeros((len(coef), self.n))
        for rows, part, slab in self._slabs():
            sums[:, rows] += spread[:, part] @ slab.T
        return sums

    def combine(self, columns: Array, coef: Array) -> Array:
        if 8 * columns.size > self.p and self.n * columns.size > _COPIED_SLAB:
            return super().combine(columns, coef)
        sums = np.zeros((*coef.shape[:-1], self.n))
        for part, block in self.blocks(columns, _COPIED_SLAB):
            sums += coef[..., part] @ block
        return sums


class SparseMatrix(Matrix):
    """A compressed sparse column array of doubles, without duplicate entries."""

    def block(self, columns: Array) -> Array:
        block = self.raw[:, columns].T.toarray(order="C")
        block -= self.center[columns, None]
        block *= self.unit[columns, None]
        return block

    def gram(self, left: Array, right: Array, weights: Array) -> Array:
        first, second = self.raw[:, left].T @ sparse.diags_array(weights), self.raw[:, right]
        gram = (first @ second).toarray()
        gram -= np.outer(first.sum(axis=1) - weights.sum() * self.center[left], self.center[right])
        gram -= np.outer(self.center[left], weights @ second)
        return gram * self.unit[left, None] * self.unit[right]

    def sums(self, weights: Array, origin: Array) -> tuple[Array, Array]:
        raw = self.raw
        return _sparse_sums(raw.data, raw.indices, raw.indptr, _frozen(weights), _frozen(origin))

    def entries(self, rows: Array, columns: Array) -> Any:
        return self.raw[:, columns][rows]

    def _raw_correlate(self, vectors: Array, columns: Array | None) -> Array:
        raw = self.raw if columns is None else self.raw[:, columns]
        return np.ascontiguousarray((raw.T @ vectors.T).T)

    def _raw_combine(self, columns: Array, coef: Array) -> Array:
        return np.asarray(self.raw[:, columns] @ coef.T).T


@allocating_kernel
def _sparse_sums(
    data: Array, rows: Array, starts: Array, weights: Array, origin: Array
) -> tuple[Array, Array]:
    first, second = np.zeros(origin.size), np.zeros(origin.size)
    total, counted = weights.sum(), np.count_nonzero(weights)
    for j in range(origin.size):
        unstored, remaining = total, counted
        for k in range(starts[j], starts[j + 1]):
            weight, gap = weights[rows[k]], data[k] - origin[j]
            first[j] += weight * gap
            second[j] += weight * gap * gap
            unstored -= weight
            remaining -= weight > 0.0
        if remaining > 0:
            first[j] -= unstored * origin[j]
            second[j] += unstored * origin[j] ** 2
    return first, second


@dataclass(frozen=True, eq=False)
class Moments:
    """Each column's weighted mean and standard deviation (divisor n; 0 if it is constant)."""

    mean: Array
    deviation: Array


def as_matrix(raw: Any, center: Array | None = None, unit: Array | None = None) -> Matrix:
    """`raw` behind the interface above; by default, neither centred nor scaled."""
    kind = SparseMatrix if sparse.issparse(raw) else DenseMatrix
    p = raw.shape[1]
    return kind(
        raw, np.zeros(p) if center is None else center, np.ones(p) if unit is None else unit
    )


def column_moments(raw: Any, weights: Array) -> Moments:
    """Moments in one pass, about a row of the data so that large means cost no accuracy."""
    heaviest = int(np.argmax(weights))
    row = raw[[heaviest], :]
    origin = np.asarray(row.toarray() if sparse.issparse(raw) else row, dtype=float)[0]
    first, second = as_matrix(raw).sums(weights / weights.sum(), origin)
    with np.errstate(invalid="ignore", over="ignore"):
        mean, deviation = origin + first, np.sqrt(np.maximum(second - first**2, 0.0))
    deviation[deviation <= 1e-14 * np.abs(mean)] = 0.0
    return Moments(mean, deviation)


def standardized(raw: Any, moments: Moments, *, center: bool, scale: bool) -> Matrix:
    """The solver's view of `raw`. A column that cannot explain anything becomes zero."""
    # Without an intercept, a constant column is a predictor like any other.
    size = (
        moments.deviation
        if center
        else np.where(moments.deviation > 0, moments.deviation, np.abs(moments.mean))
    )
    unit = (
        np.divide(1.0, size, out=np.zeros(size.size), where=size > 0) if scale else 1.0 * (size > 0)
    )
    return as_matrix(raw, moments.mean if center else None, unit)
