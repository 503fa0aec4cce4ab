"""The standardized view of a sparse matrix, which stays sparse: centring is implicit."""

from typing import Any

import numpy as np
from scipy import sparse

from penci._arrays import frozen
from penci._jit import allocating_kernel
from penci._types import Array
from penci.solver.matrix.view import StoredMatrix


class SparseMatrix(StoredMatrix):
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
        return _sparse_sums(raw.data, raw.indices, raw.indptr, frozen(weights), frozen(origin))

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
