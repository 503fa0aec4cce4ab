"""What row weights stand for."""

from dataclasses import dataclass, replace

import numpy as np

from penci._types import Array, WeightType


@dataclass(frozen=True, eq=False)
class Weighting:
    """The meaning of a vector of row weights, which is held apart and sums to one.

    Attributes:
        kind: As the user stated it, or None.
        total: What the weights summed to as given.
        counts: How many identical observations each row stands for; None if each is one. A
            row's weight is shared equally among them.
        copies: How many imputed copies of each observation the rows hold. They count as one.
    """

    kind: WeightType | None = None
    total: float = 1.0
    counts: Array | None = None
    copies: int = 1

    def per_observation(self, values: Array) -> Array:
        """`values`, whose last axis runs over the rows, divided by each row's count."""
        return values if self.counts is None else values / np.maximum(self.counts, 1)

    def observations(self, weights: Array) -> int:
        """The number of observations that have any weight."""
        used = weights > 0
        stacked = np.count_nonzero(used) if self.counts is None else self.counts @ used
        return int(stacked) // self.copies

    def effective_number(self, weights: Array) -> float:
        """How many equally weighted observations would be as informative (Kish 1965).

        Precision weights lose nothing: they are the best weights for their data.
        """
        if self.kind == "precision" or not weights.any():
            return self.observations(weights)
        stacked = weights.sum() ** 2 / (weights @ self.per_observation(weights))
        return float(f"{stacked / self.copies:.12g}")  # rounded: equal weights give a whole number

    def thinned(self, weights: Array, share: Array) -> "Weighting":
        """The meaning once only `share` of each row's weight is left."""
        counts = None if self.counts is None else np.rint(self.counts * share)
        return replace(self, total=self.total * float(weights @ share), counts=counts)
