"""Some columns of a matrix, multiplied by the square roots of the row weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.solver.matrix.moments import column_moments, standardized
from penci.solver.matrix.view import Matrix

#: Up to this many entries, the columns are copied once and held.
HELD_ENTRIES = 2**23


@dataclass(frozen=True, eq=False)
class WeightedColumns:
    """The `usable` columns under weights that sum to one, so that inner products are plain."""

    matrix: Matrix
    weights: Array
    usable: Array

    @property
    def is_whole(self) -> bool:
        """Whether every column is held at once."""
        return self.matrix.n * self.usable.size <= HELD_ENTRIES

    def block(self, columns: Array) -> Array:
        block = self.matrix.block(columns)
        block *= np.sqrt(self.weights)
        return block

    @cached_property
    def whole(self) -> Array:
        return self.block(self.usable)

    def correlate(self, vectors: Array) -> Array:
        """Inner products with the usable columns."""
        if self.is_whole:
            return vectors @ self.whole.T
        return self.matrix.correlate(vectors * np.sqrt(self.weights))[:, self.usable]


def unit_columns(matrix: Matrix, weights: Array, center: bool) -> Matrix:
    """The same raw columns, with unit length under `weights`, and centred under them if asked."""
    if not matrix.is_measured_by(weights):
        matrix = standardized(
            matrix.raw, column_moments(matrix.raw, weights), center=center, scale=True
        )
    if center:
        return matrix
    return replace(matrix, unit=matrix.unit / np.sqrt(np.maximum(matrix.squares(weights), 1e-300)))
