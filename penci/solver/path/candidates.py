"""The columns that a path watches for entrants, and how their scores are found."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from penci._jit import kernel
from penci._parallel import each
from penci._types import Array
from penci.solver.matrix.view import slices
from penci.solver.problem import Problem

# Entries that one thread takes at a time, when it builds a sketch and when it reads one.
_BUILT_ENTRIES, _READ_ENTRIES = 2**17, 2**26

# In bytes. It is less for an X of a narrow type, beside which a sketch is not small.
_LARGEST_SKETCH = 2**28

# A shortlist has the columns whose entry lam is above this share of the batch's last lam, and a
# few more. It costs little only while it is a small part of X.
_LIKELY_SHARE, _SPARE_COLUMNS, _SHORTLIST_SHARE = 0.5, 20, 1 / 8


class Pool(ABC):
    """Candidate columns, with their scores at the last lam and the scores' trend.

    Attributes:
        chosen: The columns as an index, which is a slice if they are all there.
    """

    def __init__(self, problem: Problem, chosen: Array | slice = slice(None)) -> None:
        self.problem, self.chosen = problem, chosen
        self.columns = np.arange(problem.matrix.p)[chosen]
        self.lam = np.inf
        self.score = self.trend = np.zeros(self.columns.size)

    @abstractmethod
    def scores(self, residual: Array) -> Array:
        """Each column's inner product with a weighted residual."""

    def block(self, positions: Array) -> Array | None:
        """These of its columns, if it holds them exactly."""
        return None

    def record(self, lam: float, score: Array) -> None:
        if lam < self.lam < np.inf:
            self.trend = (score - self.score) / (lam - self.lam)
        self.lam, self.score = lam, score

    def learn_from(self, whole: "Pool") -> None:
        """Take over the scores and trends of a pool that has every column."""
        self.lam = whole.lam
        self.score, self.trend = whole.score[self.chosen], whole.trend[self.chosen]

    def forecast(self, lam: float) -> Array:
        """Each column's entry lam, if its score keeps its trend as far as `lam`."""
        ahead = lam - self.lam if self.lam < np.inf else 0.0
        return self.problem.entry_lam(self.score + ahead * self.trend, self.chosen)


class Whole(Pool):
    """Every column, exactly; from a standardized copy, `held`, if X is small enough for one."""

    def __init__(self, problem: Problem, copy: bool) -> None:
        super().__init__(problem)
        self.held = problem.matrix.block(self.columns) if copy else None

    def scores(self, residual: Array) -> Array:
        if self.held is None:
            return self.problem.matrix.correlate(residual)
        return residual @ self.held.T

    def block(self, positions: Array) -> Array | None:
        return None if self.held is None else self.held[positions]


def _single(residual: Array) -> tuple[Array, float]:
    """In single precision, with its size set apart so that nothing underflows."""
    size = max(float(np.abs(residual).max()), 1e-300)
    return (residual / size).astype(np.float32), size


class Shortlist(Pool):
    """A few columns in single precision, so that twice as many fit in the cache.

    Low precision is safe in choosing candidates, because the final KKT check is exact.
    """

    def __init__(self, problem: Problem, columns: Array) -> None:
        super().__init__(problem, columns)
        self._rough = problem.matrix.rough_block(columns)

    def scores(self, residual: Array) -> Array:
        vector, size = _single(residual)
        return size * (self._rough @ vector).astype(float)


@kernel
def _round_to_bytes(block: Array, codes: Array, steps: Array) -> None:
    for j in range(block.shape[0]):
        column, code = block[j], codes[j]
        # Sizes are ordered as their bits are, and a maximum of integers vectorizes.
        bits, largest = column.view(np.int64), np.int64(0)
        for i in range(bits.size):
            largest = max(largest, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
        steps[j] = max(np.int64(largest).view(np.float64), 1e-300) / 127.0
        inverse = 1.0 / steps[j]
        for i in range(column.size):
            code[i] = np.int32(np.rint(column[i] * inverse))


@kernel
def _byte_products(
    codes: Array, vector: Array, slack: float, units: Array, products: Array
) -> None:
    """Write each product, made larger by `slack`, times its unit."""
    for j in range(codes.shape[0]):
        code, total = codes[j], np.float32(0.0)
        for i in range(code.size):
            total += np.float32(code[i]) * vector[i]
        products[j] = (total + math.copysign(slack, total)) * units[j]


class Sketch(Pool):
    """Every column at one byte an entry, for a path whose entrants cannot be foreseen.

    Scores are overstated by five times the spread of their rounding error.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        matrix = problem.matrix
        self._codes, self._steps = np.empty((matrix.p, matrix.n), np.int8), np.empty(matrix.p)

        def fill(part: slice) -> None:
            _round_to_bytes(matrix.block(self.columns[part]), self._codes[part], self._steps[part])

        list(each(fill, slices(matrix.p, _BUILT_ENTRIES // matrix.n)))

    def scores(self, residual: Array) -> Array:
        (vector, size), (p, n) = _single(residual), self._codes.shape
        products, parts = np.empty(p), slices(p, min(p // 2 + 1, _READ_ENTRIES // n))
        slack, units = 5 * math.sqrt(vector @ vector / 12), size * self._steps

        def fill(part: slice) -> None:
            _byte_products(self._codes[part], vector, slack, units[part], products[part])

        list(each(fill, parts))
        return products


class CandidateSelector:
    """Chooses the pool for each batch of lams on a large dense X.

    A shortlist is cheapest, for as long as entrants can be foreseen. A sketch takes over when
    they cannot, if there is room for one.
    """

    def __init__(self, whole: Pool) -> None:
        self._whole, self._problem = whole, whole.problem
        self._near_misses: Array | float = 0.0
        self._failed = False

    def record_failure(self, near_misses: Array) -> None:
        """Learn from a failed batch: each column's highest entry lam in it, as a share of lam."""
        self._near_misses, self._failed = near_misses, True

    def choose(self, lam: float, excluded: Array, is_costly: bool) -> Pool:
        """The columns to watch down to `lam`, among those not `excluded`.

        If solving lams again `is_costly`, a shortlist that has failed gets no second chance.
        """
        problem, whole = self._problem, self._whole
        entry_lam = np.maximum(whole.forecast(lam), problem.entry_lam(whole.score))
        entry_lam, self._near_misses = np.maximum(entry_lam, self._near_misses * lam), 0.0
        entry_lam[excluded] = 0.0
        likely = int(np.count_nonzero(entry_lam > _LIKELY_SHARE * lam)) + _SPARE_COLUMNS
        room = max(100, int(_SHORTLIST_SHARE * entry_lam.size))
        # The jumps of a nonconvex path bring in columns that were far from entering.
        unforeseeable = not problem.penalty.convex and (self._failed or likely > room)
        if (unforeseeable or (self._failed and is_costly)) and self._has_room():
            pool: Pool = self._sketch
        else:
            size = min(likely, room)
            pool = Shortlist(problem, np.sort(np.argpartition(-entry_lam, size)[:size]))
        pool.learn_from(whole)
        return pool

    def _has_room(self) -> bool:
        raw = self._problem.matrix.raw
        return bool(raw.size <= (_LARGEST_SKETCH if raw.itemsize >= 8 else _LARGEST_SKETCH // 16))

    @cached_property
    def _sketch(self) -> Sketch:
        return Sketch(self._problem)
