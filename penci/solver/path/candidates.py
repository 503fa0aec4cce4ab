"""The columns that a path watches for entrants, and how their scores are found."""

from abc import ABC, abstractmethod

import numpy as np

from penci._types import Array
from penci.solver.problem import Problem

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


def in_single_precision(residual: Array) -> tuple[Array, float]:
    """The residual, with its size set apart so that nothing underflows."""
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
        vector, size = in_single_precision(residual)
        return size * (self._rough @ vector).astype(float)


def likely_entrants(
    whole: Pool, lam: float, excluded: Array, near_misses: Array | float
) -> tuple[Array, bool]:
    """The columns to watch down to `lam`, and whether a shortlist has room for all likely ones.

    `near_misses` holds each column's highest entry lam in a batch that failed, as a share of lam.
    """
    entry_lam = np.maximum(whole.forecast(lam), whole.problem.entry_lam(whole.score))
    entry_lam = np.maximum(entry_lam, near_misses * lam)
    entry_lam[excluded] = 0.0
    likely = int(np.count_nonzero(entry_lam > _LIKELY_SHARE * lam)) + _SPARE_COLUMNS
    size = min(likely, max(100, int(_SHORTLIST_SHARE * entry_lam.size)))
    return np.sort(np.argpartition(-entry_lam, size)[:size]), size == likely
