"""Weights that let the rows whose status at a time is known stand for those censored before it.

A row that failed at T by time t has the weight 1 / G(T-), and one that is still followed after t
has 1 / G(t), where G is the Kaplan-Meier curve of censoring (Graf et al. 1999). At a tie, events
come first.
"""

from dataclasses import dataclass

import numpy as np

from penci._types import Array


def _from_each_step(steps: Array, values: Array, count: int) -> Array:
    """For each of `count` steps, the sum of the values of the rows that get at least that far."""
    return np.cumsum(np.bincount(steps, values, count + 1)[:0:-1])[::-1]


@dataclass(frozen=True, eq=False)
class Censoring:
    """The curve's steps, up to the time.

    Attributes:
        reached: How many of them come no later than each row's own time.
        steps: Of those, how many it was at risk of. An event at the same time takes one away.
        is_lost: Whether it was censored, at the last of them.
        lost: The weight that is censored at each.
    """

    weights: Array
    reached: Array
    steps: Array
    is_lost: Array
    lost: Array

    @classmethod
    def of(cls, times: Array, is_event: Array, weights: Array, time: float) -> "Censoring":
        is_lost = ~is_event & (times <= time)
        grid = np.unique(times[is_lost])
        reached, steps = (
            np.searchsorted(grid, times, "right"),
            np.searchsorted(grid, times) + is_lost,
        )
        lost = np.bincount(steps, weights * is_lost, grid.size + 1)[1:]
        return cls(weights, reached, steps, is_lost, lost)

    @property
    def inverse_chances(self) -> Array:
        hazard = self.lost / _from_each_step(self.steps, self.weights, self.lost.size)
        followed = np.cumprod(np.append(1.0, 1 - hazard))
        return np.where(self.is_lost, 0.0, 1 / followed[self.steps])

    def allowed_for(self, shares: Array) -> Array:
        """Each row's share of an error, with its influence on G added (Blanche et al. 2013).

        `shares` are the derivatives of the estimates in the logarithms of the rows' weights.
        """
        at_risk = _from_each_step(self.reached, self.weights, count := self.lost.size)
        pull = np.array([_from_each_step(self.steps, row, count) for row in shares]) / at_risk
        jumps, drift = (
            np.pad(part, ((0, 0), (1, 0))) for part in (pull, pull * self.lost / at_risk)
        )
        martingales = jumps[:, self.steps] * self.is_lost - drift.cumsum(axis=1)[:, self.reached]
        return np.asarray(shares + self.weights * martingales)
