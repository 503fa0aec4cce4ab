"""One copy of X for each class or response, along the diagonal of a matrix that is never formed.

A model with K linear predictors then becomes a model with one, on K layers of the n rows. Layer k
has the columns k p to (k + 1) p, and the K intercepts come last. Every entry is multiplied by
sqrt(K), so that columns keep unit length when each row's weight is shared among its layers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penci._types import Array
from penci.solver.matrix.view import Matrix


@dataclass(frozen=True, eq=False)
class StackedMatrix(Matrix):
    base: Matrix = field(kw_only=True)
    layers: int = field(kw_only=True)

    @classmethod
    def of(cls, base: Matrix, layers: int, intercept: bool) -> "StackedMatrix":
        unit = np.append(np.tile(base.unit, layers), np.full(layers, float(intercept)))
        return cls(base.raw, np.zeros(unit.size), unit, base=base, layers=layers)

    @property
    def n(self) -> int:
        return self.layers * self.base.n

    @property
    def p(self) -> int:
        return self.unit.size

    @property
    def intercepts(self) -> Array:
        return np.arange(self.p - self.layers, self.p)

    def _places(self, columns: Array) -> tuple[Array, Array, Array]:
        """Each column's layer, the distinct columns of X among them, and its place in those.

        An intercept's place is the one after the last.
        """
        layer, source = np.divmod(columns, max(self.base.p, 1))
        is_intercept = columns >= self.layers * self.base.p
        used = np.unique(source[~is_intercept])
        layer = np.where(is_intercept, columns - self.layers * self.base.p, layer)
        return layer, used, np.where(is_intercept, used.size, np.searchsorted(used, source))

    @property
    def height(self) -> int:
        return self.base.n

    def compact(self, columns: Array) -> tuple[Array, Array]:
        layer, used, place = self._places(columns)
        values = np.vstack([self.base.block(used), np.full(self.base.n, self.unit[-1])])
        values *= np.sqrt(self.layers)
        return values[place], layer * self.base.n

    def block(self, columns: Array) -> Array:
        values, starts = self.compact(columns)
        block = np.zeros((columns.size, self.layers, self.base.n))
        block[np.arange(columns.size), starts // self.base.n] = values
        return block.reshape(columns.size, self.n)

    def correlate(self, vectors: Array, columns: Array | None = None) -> Array:
        split = np.sqrt(self.layers) * vectors.reshape(-1, self.base.n)
        sums, lead = self.unit[-1] * split.sum(axis=1), vectors.shape[:-1]
        if columns is None:
            products = self.base.correlate(split).reshape(*lead, -1)
            return np.concatenate([products, sums.reshape(*lead, -1)], axis=-1)
        layer, used, place = self._places(columns)
        products = np.column_stack([self.base.correlate(split, used), sums])
        return products.reshape(*lead, self.layers, -1)[..., layer, place]

    def combine(self, columns: Array, coef: Array) -> Array:
        (layer, used, place), lead = self._places(columns), coef.shape[:-1]
        spread = np.zeros((*lead, self.layers, used.size + 1))
        spread[..., layer, place] = np.sqrt(self.layers) * coef
        spread = spread.reshape(-1, used.size + 1)
        sums = self.base.combine(used, spread[:, :-1]) + self.unit[-1] * spread[:, -1:]
        return sums.reshape(*lead, self.n)

    def gram(self, left: Array, right: Array, weights: Array) -> Array:
        by_layer = weights.reshape(self.layers, -1)
        return self.contrast_gram(left, right, zip(np.eye(self.layers), by_layer, strict=True))

    def contrast_gram(
        self, left: Array, right: Array, terms: Iterable[tuple[Array, Array]]
    ) -> Array:
        """The sum of the Gram matrices of contrasts of the layers, each with its row weights."""
        gram, sides = np.zeros((left.size, right.size)), (left, right)
        for contrast, weights in terms:
            signs = [contrast[self._places(side)[0]] for side in sides]
            rows, columns = map(np.flatnonzero, signs)
            _, first, row_places = self._places(left[rows])
            _, second, column_places = self._places(right[columns])
            products = self._bordered_gram(first, second, weights)[row_places][:, column_places]
            products *= self.layers * signs[0][rows, None]
            products *= signs[1][columns]
            gram[np.ix_(rows, columns)] += products
        return gram

    def _bordered_gram(self, left: Array, right: Array, weights: Array) -> Array:
        """That of columns of X, with the intercept after them."""
        gram, sums = np.empty((left.size + 1, right.size + 1)), self.base.correlate(weights)
        gram[:-1, :-1] = self.base.gram(left, right, weights)
        gram[:-1, -1] = self.unit[-1] * sums[left]
        gram[-1] = self.unit[-1] * np.append(sums[right], weights.sum())
        return gram

    def squares(self, weights: Array) -> Array:
        by_layer = self.layers * weights.reshape(self.layers, -1)
        return np.concatenate([*map(self.base.squares, by_layer), self.unit[-1] * by_layer.sum(1)])

    def entries(self, rows: Array, columns: Array) -> Any:
        return self.block(columns)[:, rows].T

    def raw_contrasts(self, columns: Array, terms: Array) -> Array:
        shifts = np.append(
            np.tile(self.base.center * self.base.unit, self.layers), np.zeros(self.layers)
        )
        is_own = terms[:, None] == self.intercepts[self._places(columns)[0]]
        return super().raw_contrasts(columns, terms) - is_own * shifts[columns]

    def scaled_weights(self, weights: Array, constant: Array) -> Array:
        shifts = np.kron(weights[:, self.intercepts], self.base.center)
        return (weights - np.pad(shifts, ((0, 0), (0, self.layers)))) * self.unit

    def to_raw(self, intercept: Any, columns: Array, values: Array) -> tuple[Any, Array, Array]:
        levels = self.intercepts[self.unit[self.intercepts] > 0]
        terms = np.union1d(columns, levels)
        raw = np.zeros((*values.shape[:-1], terms.size))
        raw[..., np.searchsorted(terms, columns)] = values * self.unit[columns]
        raw[..., np.searchsorted(terms, levels)] = values @ self.raw_contrasts(columns, levels).T
        return 0.0 * intercept, terms, raw

    def from_raw(self, intercept: float, coef: Array) -> tuple[float, Array]:
        scaled = np.divide(coef, self.unit, out=np.zeros(self.p), where=self.unit > 0)
        scaled[self.intercepts] += coef[: -self.layers].reshape(self.layers, -1) @ self.base.center
        return 0.0, scaled
