"""X with its columns centred and scaled implicitly, so that it is never copied or densified.

Sets of columns and sets of vectors are both laid out one per row: `block` gives an array of
shape (columns, n), and `correlate` maps (m, n) to (m, columns).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penci._parallel import check_cancelled
from penci._types import Array


@dataclass(frozen=True, eq=False)
class Matrix(ABC):
    """The matrix with columns `(raw[:, j] - center[j]) * unit[j]`.

    Attributes:
        measured: Row weights, and under them each raw column's mean square about `center`.
    """

    raw: Any
    center: Array
    unit: Array
    measured: tuple[Array, Array] | None = None

    @property
    def n(self) -> int:
        return int(self.raw.shape[0])

    @property
    def p(self) -> int:
        return int(self.raw.shape[1])

    @property
    def height(self) -> int:
        """The number of consecutive rows outside which a column is zero."""
        return self.n

    def compact(self, columns: Array) -> tuple[Array, Array]:
        """`block` with only those rows of each column, and the first of them."""
        return self.block(columns), np.zeros(columns.size, dtype=np.intp)

    @abstractmethod
    def block(self, columns: Array) -> Array:
        """These columns, as the rows of a new dense array."""

    @abstractmethod
    def gram(self, left: Array, right: Array, weights: Array) -> Array:
        """Weighted inner products of the columns `left` with the columns `right`."""

    @abstractmethod
    def entries(self, rows: Array, columns: Array) -> Any:
        """These rows and columns of `raw`, dense or sparse as it is."""

    @abstractmethod
    def correlate(self, vectors: Array, columns: Array | None = None) -> Array:
        """Inner products of each vector with these columns, or with all."""

    @abstractmethod
    def combine(self, columns: Array, coef: Array) -> Array:
        """Sums of these columns, one for each row of `coef`."""

    @abstractmethod
    def squares(self, weights: Array) -> Array:
        """Each column's weighted sum of squares."""

    @property
    def intercepts(self) -> Array:
        """The columns that are themselves intercepts."""
        return np.empty(0, dtype=np.intp)

    def is_measured_by(self, weights: Array) -> bool:
        """Whether these are the weights in `measured`, but for rounding."""
        if self.measured is None:
            return False
        return bool((np.abs(weights - self.measured[0]) <= 1e-14 * self.measured[0]).all())

    def raw_contrasts(self, columns: Array, terms: Array) -> Array:
        """Each term's coefficient on the raw scale, as weights on the coefficients of `columns`."""
        return (terms[:, None] == columns) * self.unit[columns]

    def scaled_weights(self, weights: Array, constant: Array) -> Array:
        """Rows of weights on the raw coefficients and on the intercept, as weights on the scaled
        coefficients. The weights on the scaled intercept are the same as on the raw one."""
        return (weights - np.outer(constant, self.center)) * self.unit

    def to_raw(self, intercept: Any, columns: Array, values: Array) -> tuple[Any, Array, Array]:
        """An intercept, columns and their coefficients, for the raw matrix; or a row of each."""
        values = values * self.unit[columns]
        return intercept - values @ self.center[columns], columns, values

    def from_raw(self, intercept: float, coef: Array) -> tuple[float, Array]:
        """The reverse, with a coefficient for every column."""
        scaled = np.divide(coef, self.unit, out=np.zeros(self.p), where=self.unit > 0)
        return intercept + float(scaled * self.unit @ self.center), scaled

    def rough_block(self, columns: Array) -> Array:
        """`block` in single precision, in either memory order."""
        block = np.empty((columns.size, self.n), dtype=np.float32)
        for part, values in self.blocks(columns, 2**16):
            block[part] = values
        return block

    def blocks(self, columns: Array, entries: int = 2**21) -> Iterator[tuple[slice, Array]]:
        """`block` in pieces of bounded size, each with its place in `columns`."""
        for part in slices(columns.size, entries // self.n):
            yield part, self.block(columns[part])


class StoredMatrix(Matrix):
    """A matrix whose products are those of `raw`, corrected for the centring and scaling."""

    @abstractmethod
    def sums(self, weights: Array, origin: Array) -> tuple[Array, Array]:
        """Weighted sums of `raw - origin` and of its square, by column."""

    @abstractmethod
    def _raw_correlate(self, vectors: Array, columns: Array | None) -> Array: ...

    @abstractmethod
    def _raw_combine(self, columns: Array, coef: Array) -> Array: ...

    def correlate(self, vectors: Array, columns: Array | None = None) -> Array:
        chosen = slice(None) if columns is None else columns
        products = self._raw_correlate(np.atleast_2d(vectors), columns)
        for row, total in zip(products, np.atleast_2d(vectors).sum(axis=1), strict=True):
            row -= total * self.center[chosen]
        products *= self.unit[chosen]
        return products.reshape(*vectors.shape[:-1], products.shape[1])

    def combine(self, columns: Array, coef: Array) -> Array:
        scaled = np.atleast_2d(coef) * self.unit[columns]
        sums = self._raw_combine(columns, scaled) - (scaled @ self.center[columns])[:, None]
        return sums.reshape(*coef.shape[:-1], self.n)

    def squares(self, weights: Array) -> Array:
        if self.measured is not None and self.is_measured_by(weights):
            return self.measured[1] * self.unit**2
        return self.sums(weights, self.center)[1] * self.unit**2


def slices(length: int, step: int) -> Iterator[slice]:
    """Consecutive slices that cover `range(length)`. Long loops over them can be interrupted."""
    step = max(step, 1)
    for start in range(0, length, step):
        check_cancelled()
        yield slice(start, min(start + step, length))
