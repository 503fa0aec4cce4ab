"""The columns that have been, or are about to be, nonzero."""

import numpy as np

from penci._types import Array
from penci.families.loss import Hessian
from penci.solver.matrix.dense import DenseMatrix
from penci.solver.matrix.products import combination, fill_lower_gram, weighted_squares
from penci.solver.matrix.view import Matrix

# The dense copy may take this share of X, or this many entries if that is more.
_CACHE_SHARE = 0.12
_CACHE_ENTRIES = 2**21


class WorkingSet:
    """A growing set of columns, copied side by side for as long as the copy stays small."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.columns = np.empty(0, dtype=np.intp)
        self.contains = np.zeros(matrix.p, dtype=bool)
        share = _CACHE_SHARE * matrix.p if isinstance(matrix, DenseMatrix) else 0
        self._most_cached = min(int(max(share, _CACHE_ENTRIES / matrix.n)), matrix.p)
        self._cache: Array | None = np.empty((0, matrix.n))

    def __len__(self) -> int:
        return self.columns.size

    @property
    def block(self) -> Array | None:
        """The members as rows, if they are copied. The view lasts until the next `add`."""
        return None if self._cache is None else self._cache[: len(self)]

    def add(self, columns: Array, block: Array | None = None) -> None:
        """Add these columns. `block` holds them, if the caller has them at hand."""
        old, new = len(self), len(self) + columns.size
        self.columns = np.concatenate([self.columns, columns])
        self.contains[columns] = True
        if self._cache is None or new > self._most_cached:
            self._cache = None
            return
        if new > len(self._cache):
            # Resizing in place lets the allocator remap the pages, with no second copy.
            rows = min(new + max(new // 4, 2**15 // self.matrix.n), self._most_cached)
            self._cache.resize((rows, self.matrix.n), refcheck=False)
        pieces = self.matrix.blocks(columns, 2**17) if block is None else [(slice(None), block)]
        for part, values in pieces:
            self._cache[old:new][part] = values

    def retain(self, positions: Array) -> None:
        """Forget all members but those at these increasing positions."""
        columns, self.columns = self.columns[positions], self.columns[:0]
        self.contains[:] = False
        if self._cache is None:
            self._cache = np.empty((0, self.matrix.n))
            self.add(columns)
            return
        for new, old in enumerate(positions):
            self._cache[new] = self._cache[old]
        self.columns, self.contains[columns] = columns, True

    def combine(self, coef: Array) -> Array:
        if self._cache is None:
            nonzero = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
            return self.matrix.combine(self.columns[nonzero], coef[..., nonzero])
        if coef.ndim > 1:
            return coef @ self._cache[: len(self)]
        return combination(self._cache, coef)

    def correlate(self, vectors: Array, start: int = 0) -> Array:
        """Inner products with the members from position `start` on."""
        if self._cache is None:
            return self.matrix.correlate(vectors, self.columns[start:])
        return (self._cache[start : len(self)] @ vectors.T).T

    def squares(self, weights: Array) -> Array:
        if self._cache is None:
            return self.matrix.squares(weights)[self.columns]
        return weighted_squares(self._cache[: len(self)], weights)

    def fill_gram(self, gram: Array, start: int, hessian: Hessian) -> None:
        """Write the rows of X' hessian X from position `start` on, up to its diagonal."""
        size, new = len(self), self.columns[start:]
        if not hessian.is_diagonal:
            for part, block in self.matrix.blocks(new):
                gram[start:size][part, :size] = self.correlate(hessian.times(block))
        elif self._cache is None:
            gram[start:size, :size] = self.matrix.gram(new, self.columns, hessian.weights)
        else:
            fill_lower_gram(gram, self._cache[:size], start, hessian.weights)
