"""The columns that have been, or are about to be, nonzero."""

import numpy as np

from penci._parallel import each
from penci._types import Array
from penci.families.loss import Hessian
from penci.solver.matrix.curvature import curvature_matrix
from penci.solver.matrix.products import combination, fill_lower_gram, weighted_squares
from penci.solver.matrix.view import Matrix, slices

# The dense copy may take this share of X, or this many entries if that is more.
_CACHE_SHARE = 0.12
_CACHE_ENTRIES = 2**21


class WorkingSet:
    """A growing set of columns, copied side by side for as long as the copy stays small.

    Attributes:
        starts: The row at which each member's copy starts. See `Matrix.compact`.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._layers = matrix, matrix.n // matrix.height
        self.columns = self.starts = np.empty(0, dtype=np.intp)
        self.contains = np.zeros(matrix.p, dtype=bool)
        share = _CACHE_SHARE * matrix.p if isinstance(matrix.raw, np.ndarray) else 0
        self._most_cached = min(int(max(share, _CACHE_ENTRIES / matrix.height)), matrix.p)
        self._cache: Array | None = np.empty((0, matrix.height))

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
        height = self.matrix.height
        if new > len(self._cache):
            # Resizing in place lets the allocator remap the pages, with no second copy.
            rows = min(new + max(new // 4, 2**15 // height), self._most_cached)
            self._cache.resize((rows, height), refcheck=False)
        self.starts = np.concatenate([self.starts, np.zeros(columns.size, dtype=np.intp)])
        if block is not None and self._layers == 1:
            self._cache[old:new] = block
            return
        for part in slices(columns.size, 2**17 // height):
            copied = self.matrix.compact(columns[part])
            self._cache[old:new][part], self.starts[old:new][part] = copied

    def retain(self, positions: Array) -> None:
        """Forget all members but those at these increasing positions."""
        columns, self.columns = self.columns[positions], self.columns[:0]
        self.contains[:] = False
        if self._cache is None:
            self._cache, self.starts = np.empty((0, self.matrix.height)), self.starts[:0]
            self.add(columns)
            return
        for new, old in enumerate(positions):
            self._cache[new] = self._cache[old]
        self.columns, self.starts, self.contains[columns] = columns, self.starts[positions], True

    def combine(self, coef: Array) -> Array:
        if self._cache is None:
            nonzero = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
            return self.matrix.combine(self.columns[nonzero], coef[..., nonzero])
        if coef.ndim == 1:
            return combination(self._cache, self.starts, coef, self.matrix.n)
        is_own = self.starts // self.matrix.height == np.arange(self._layers)[:, None]
        spread = (coef[:, None] * is_own).reshape(len(coef) * self._layers, len(self))
        return (spread @ self._cache[: len(self)]).reshape(len(coef), self.matrix.n)

    def correlate(self, vectors: Array, start: int = 0) -> Array:
        """Inner products with the members from position `start` on."""
        if self._cache is None:
            return self.matrix.correlate(vectors, self.columns[start:])
        block, height = self._cache[start : len(self)], self.matrix.height
        if self._layers == 1:
            return (block @ vectors.T).T
        products = vectors.reshape(-1, height) @ block.T
        products = products.reshape(*vectors.shape[:-1], self._layers, len(block))
        return products[..., self.starts[start:] // height, np.arange(len(block))]

    def squares(self, weights: Array) -> Array:
        if self._cache is None or self._layers > 1:
            return self.matrix.squares(weights)[self.columns]
        return weighted_squares(self._cache[: len(self)], weights)

    def fill_gram(self, gram: Array, start: int, hessian: Hessian) -> None:
        """Write the rows of X' hessian X from position `start` on, up to its diagonal."""
        size, new, block = len(self), self.columns[start:], self.block
        if block is None or (self._layers > 1 and start == 0):
            gram[start:size, :size] = curvature_matrix(self.matrix, new, self.columns, hessian)
            return
        if self._layers == 1 and hessian.is_diagonal:
            fill_lower_gram(gram, block, start, hessian.weights)
            return

        def fill(part: slice) -> None:
            low, high = start + part.start, start + part.stop
            if self._layers == 1:
                gram[low:high, :high] = hessian.times(block[low:high]) @ block[:high].T
            else:
                pulled = hessian.times(self.matrix.block(new[part]))
                gram[low:high, :high] = self.correlate(pulled)[:, :high]

        list(each(fill, slices(new.size, min(64, 2**18 // self.matrix.n))))
