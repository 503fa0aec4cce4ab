"""Linear equalities and inequalities on the coefficients, and the planes on which they bind."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from penci._types import Array

# Numbers that differ by this share of their size differ by rounding alone.
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Plane:
    """The coefficients `origin + basis @ free`, for any `free`.

    Attributes:
        pivots: The positions of the coefficients that the others determine. Each of those others
            has a column of `basis` to itself.
    """

    origin: Array
    basis: Array
    pivots: Array

    def after(self, count: int) -> "Plane":
        """The same, behind so many free coefficients."""
        basis = linalg.block_diag(np.eye(count), self.basis) if count else self.basis
        return Plane(np.append(np.zeros(count), self.origin), basis, self.pivots + count)


def product(left: Array, right: Array) -> Array:
    """`left @ right`, with exact zeros wherever its terms cancel."""
    found = left @ right
    return np.where(np.abs(found) > ROUNDING * (np.abs(left) @ np.abs(right)), found, 0.0)


def eliminate(weights: Array, values: Array, spread: Array) -> tuple[Array, Array, Array]:
    """Solve `weights @ b = values` for as many coefficients as it determines.

    Give their positions, and `origin` and `slopes` such that they equal `origin + slopes @ b`.
    Those whose columns have little `spread` are taken first.
    """
    scaled = weights / spread
    lengths = np.linalg.norm(scaled, axis=1)
    scaled, values = (part[lengths > 0] for part in (scaled, values))
    lengths = lengths[lengths > 0]
    if lengths.size == 0:
        return np.empty(0, dtype=np.intp), np.empty(0), np.empty((0, spread.size))
    turn, upper, order = linalg.qr(scaled / lengths[:, None], mode="economic", pivoting=True)
    rank = int(np.count_nonzero(np.abs(upper.diagonal()) > ROUNDING))
    pivots, square = order[:rank], upper[:rank, :rank]
    slopes = np.zeros((rank, spread.size))
    slopes[:, order[rank:]] = -linalg.solve_triangular(square, upper[:rank, rank:])
    slopes[np.abs(slopes) < 1e-3 * ROUNDING] = 0.0
    origin = linalg.solve_triangular(square, turn[:, :rank].T @ (values / lengths))
    origin[np.abs(origin) < 1e-3 * ROUNDING * np.abs(origin).max()] = 0.0
    return pivots, origin / spread[pivots], slopes * spread / spread[pivots, None]


@dataclass(frozen=True, eq=False)
class Constraints:
    """`low <= weights @ coefficients <= high`, with a row for each constraint.

    Attributes:
        labels: Each row as the user would write it.
    """

    weights: Array
    low: Array
    high: Array
    labels: Array

    def __len__(self) -> int:
        return self.low.size

    def take(self, rows: Array) -> "Constraints":
        return Constraints(self.weights[rows], self.low[rows], self.high[rows], self.labels[rows])

    @cached_property
    def equalities(self) -> "Constraints | None":
        return self.take(self.low == self.high) if (self.low == self.high).any() else None

    @property
    def has_inequalities(self) -> bool:
        return bool((self.low < self.high).any())

    @cached_property
    def columns(self) -> Array:
        """Those that any row involves."""
        return np.flatnonzero(self.weights.any(axis=0))

    def scaled(self, unit: Array) -> "Constraints":
        """For coefficients that are in these units. A unit of zero holds one at zero."""
        return replace(self, weights=self.weights * unit)

    def given(self, columns: Array, values: Array) -> "Constraints":
        """On the other coefficients, once these have their values."""
        weights = self.weights.copy()
        weights[:, columns] = 0.0
        known, size = self.weights[:, columns] @ values, np.abs(self.weights[:, columns] * values)
        low, high = (
            np.where(np.abs(limit - known) <= ROUNDING * size.sum(axis=1), 0.0, limit - known)
            for limit in (self.low, self.high)
        )
        return Constraints(weights, low, high, self.labels)

    def sides(self, columns: Array, values: Array) -> tuple[Array, Array]:
        """Which rows are at or below their `low` under these coefficients, and at their `high`."""
        weights = self.weights[:, columns]
        sums = weights @ values
        largest = np.abs(weights).max(axis=1, initial=0.0) * np.abs(values).max(initial=0.0)
        room = ROUNDING * (10 * np.abs(weights) @ np.abs(values) + 0.01 * largest)
        is_equality = self.low == self.high
        return (sums <= self.low + room) | is_equality, (sums >= self.high - room) | is_equality

    def plane(self, columns: Array, spread: Array) -> Plane:
        """Where every row is at its `low`, if only these columns have coefficients."""
        pivots, origin, slopes = eliminate(self.weights[:, columns], self.low, spread)
        point, basis = np.zeros(columns.size), np.eye(columns.size)
        point[pivots], basis[pivots] = origin, slopes
        return Plane(point, np.delete(basis, pivots, axis=1), pivots)

    @cached_property
    def normals(self) -> Array:
        """An orthonormal basis of the rows, on `columns`, one to a row."""
        weights = self.weights[:, self.columns]
        lengths = np.linalg.norm(weights, axis=1, keepdims=True)
        return linalg.orth((weights / np.where(lengths > 0, lengths, 1.0)).T, ROUNDING).T

    def determines(self, combinations: Array, columns: Array) -> Array:
        """Whether these equalities fix each row of weights on `columns`, if no others are used."""
        weights = self.weights[:, columns]
        size = np.abs(weights).max(axis=0)
        pivots, _, slopes = eliminate(weights, self.low, np.where(size > 0, size, 1.0))
        free = combinations.copy()
        free[:, pivots] = 0.0
        left, terms = (
            free + combinations[:, pivots] @ slopes,
            np.abs(combinations[:, pivots]) @ np.abs(slopes),
        )
        return (np.abs(left) <= ROUNDING * terms).all(axis=1)

    def settled(self, columns: Array) -> Array:
        """Those of `columns` whose coefficients these equalities fix, if no others are used."""
        columns = np.intersect1d(columns, self.columns)
        weights = self.weights[:, columns]
        pivots, _, slopes = eliminate(weights, self.low, np.abs(weights).max(axis=0))
        return columns[pivots[~slopes.any(axis=1)]]

    def face(self, columns: Array, values: Array, movable: Array, spread: Array) -> Array:
        """A basis of the moves of `movable` that keep binding what binds at these `values`."""
        binding = self.take(np.logical_or(*self.sides(columns, values)))
        return replace(binding, low=np.zeros(len(binding))).plane(movable, spread).basis
