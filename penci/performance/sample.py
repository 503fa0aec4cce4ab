"""The rows on which predictions are judged: their weights, and which of them are independent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.design.design import Design
from penci.inference.core.influence import by_cluster


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of a design, or parts of rows that stand for several observations.

    Attributes:
        rows: The design's row for each, and `shares` how much of that row it is.
    """

    design: Design
    rows: Array
    shares: Array

    @classmethod
    def whole(cls, design: Design) -> "Sample":
        return cls(design, np.arange(design.n), np.ones(design.n))

    @cached_property
    def y(self) -> Array:
        return self.design.y[self.rows]

    @cached_property
    def weights(self) -> Array:
        return self.design.weights[self.rows] * self.shares

    @cached_property
    def offset(self) -> Array:
        return self.design.offset[self.rows]

    @cached_property
    def counts(self) -> Array:
        """How many observations each stands for."""
        counts = self.design.weighting.counts
        return np.ones(self.rows.size) if counts is None else counts[self.rows] * self.shares

    @cached_property
    def units(self) -> Array | None:
        """The cluster or the subject of each."""
        return None if (groups := self.design.groups) is None else groups[self.rows]

    def observations(self, among: Array) -> int:
        return round(float(self.counts @ among))

    def count(self, among: Array) -> int:
        """The number of independent observations, subjects or clusters under a mask."""
        if self.units is None:
            return self.observations(among)
        return np.unique(self.units[among]).size

    def unbiased(self, among: Array | None = None) -> float:
        """The root of n / (n - 1), as in a sample's variance. Clusters get theirs in `variance`."""
        size = self.counts.sum() if among is None else self.counts @ among
        return 1.0 if self.design.has_clusters else float(np.sqrt(size / max(size - 1, 1)))

    def variance(self, shares: Array) -> Array:
        """That of estimates, from each row's share of their errors."""
        if self.units is None:
            return np.asarray(shares**2 @ (1 / self.counts))
        count = self.design.cluster_count if self.design.has_clusters else None
        return np.sum(by_cluster(shares, self.units) ** 2, axis=1) / (1 - 1 / (count or np.inf))

    @cached_property
    def df(self) -> float:
        """One less than the effective number of rows or clusters (Kish 1965)."""
        if self.units is None:
            return max(self.design.weighting.effective_number(self.design.weights) - 1, 1)
        return max(1 / np.sum(np.bincount(self.units, self.weights) ** 2) - 1, 1)
