"""Weights that let the rows whose status at a time is known stand for those censored before it.

A row that failed at T by time t has the weight 1 / G(T-), and one that is still followed after t
has 1 / G(t), where G is the Kaplan-Meier curve of censoring (Graf et al. 1999). At a tie, events
come first.
"""

from dataclasses import dataclass

import numpy as np

from penci._types import Array


@dataclass(frozen=True, eq=False)
class Censoring:
    """The curve's steps, up to the time.

    Attributes:
        steps: How many of them each row has been at risk of.
        is_lost: Whether it was censored at the last of those.
        at_risk: The weight at risk of each, and `hazard` the share of that which is censored.
    """

    weights: Array
    steps: Array
    is_lost: Array
    at_risk: Array
    hazard: Array

    @classmethod
    def of(cls, times: Array, is_event: Array, weights: Array, time: float) -> "Censoring":
        is_lost = ~is_event & (times <= time)
        grid = np.unique(times[is_lost])
        steps = np.searchsorted(grid, times) + is_lost
        at_risk = np.cumsum(np.bincount(steps, weights, grid.size + 1)[:0:-1])[::-1]
        lost = np.bincount(steps, weights * is_lost, grid.size + 1)[1:]
        return cls(weights, steps, is_lost, at_risk, lost / at_risk)

    @property
    def inverse_chances(self) -> Array:
        followed = np.cumprod(np.append(1.0, 1 - self.hazard))
        return np.where(self.is_lost, 0.0, 1 / followed[self.steps])

    def allowed_for(self, shares: Array) -> Array:
        """Each row's share of an error, with its influence on G added (Blanche et al. 2013).

        `shares` are the derivatives of the estimates in the logarithms of the rows' weights.
        """
        sums = np.array([np.bincount(self.steps, row, self.hazard.size + 1) for row in shares])
        pull = np.cumsum(sums[:, :0:-1], axis=1)[:, ::-1] / (self.at_risk * (1 - self.hazard))
        jumps, drift = (np.pad(part, ((0, 0), (1, 0))) for part in (pull, pull * self.hazard))
        martingales = jumps[:, self.steps] * self.is_lost - drift.cumsum(axis=1)[:, self.steps]
        return np.asarray(shares + self.weights * martingales)
