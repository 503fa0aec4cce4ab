"""Predictions for rows that the model did not see, and the error of any measure of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penci._types import Array
from penci.inference.pooling.rubin import Normal, rubin
from penci.performance.measures import Estimate
from penci.performance.outcomes import Outcome
from penci.performance.scores import Scores

# The whole of the second variance would leave the covariance unbiased. But a slope's interval then
# covers too seldom, since the fit itself strays from its refits.
_SUBTRACTED = 0.5


class Round(NamedTuple):
    """One prediction of every row by each model: the fit, and then any that it is set against."""

    outcomes: list[Outcome]
    scores: list[Scores]


Statistic = Callable[[Round], Estimate]


@dataclass(frozen=True, eq=False)
class Evidence(ABC):
    rounds: list[Round]

    @property
    def outcomes(self) -> list[Outcome]:
        return self.rounds[0].outcomes

    @abstractmethod
    def estimate(self, statistic: Statistic) -> Normal:
        """Its mean over the rounds, with the error of that."""


class NewData(Evidence):
    """There is one round, or one for each imputed copy of the data."""

    def estimate(self, statistic: Statistic) -> Normal:
        parts = []
        for each in self.rounds:
            (values, shares), sample = statistic(each), each.outcomes[0].sample
            df = np.full(values.size, sample.df)
            parts.append(Normal(values, np.sqrt(sample.variance(shares)), df))
        return parts[0] if len(parts) == 1 else rubin(parts)


def covariance_between_folds(sums: Array, partners: Array) -> Array:
    """What the folds' errors add to the variance by moving together.

    Fold a's error is correlated with fold b's because each helps to fit the model that predicts
    the other. Let h_ab be how fold a's error changes when b is left out too. Their covariance is
    then E[h_ab h_ba]: the variance of (h_ab + h_ba) / 2, less that of (h_ab - h_ba) / 2.

    Args:
        sums: By round, estimate and fold, the sum of the fold's shares of the error.
        partners: By round and fold, the one that was held out with it.
    """
    count = partners.shape[1]
    own = sums - sums.mean(axis=0)
    theirs = np.take_along_axis(own, partners[:, None], axis=2)
    shared, opposed = (own + theirs) / 2, (own - theirs) / 2
    # A fold moves every other's error by changing the model, which is no covariance.
    effects = shared.sum(axis=0) / (count - 2)
    shared -= effects + effects[:, partners].swapaxes(0, 1)
    shared -= shared.mean(axis=2, keepdims=True)
    effects = opposed.sum(axis=0) / count
    opposed -= effects - effects[:, partners].swapaxes(0, 1)
    # Each pair is there twice, and the fitted effects have taken some degrees of freedom.
    together = np.sum(shared**2, axis=(0, 2)) / (count - 4)
    apart = np.sum(opposed**2, axis=(0, 2)) / (count - 2)
    return np.asarray(count * np.maximum(together - _SUBTRACTED * apart, 0.0))


@dataclass(frozen=True, eq=False)
class PairsOfFolds(Evidence):
    """Cross-validation in which every pair of folds is held out once. It is penci's own.

    In each round the folds are paired off, so that a round is one cross-validation.

    Attributes:
        folds: That of each row.
        partners: By round and fold, the one that is held out with it.
    """

    folds: Array
    partners: Array

    def estimate(self, statistic: Statistic) -> Normal:
        values, sums, total = [], [], np.zeros(1)
        for each in self.rounds:
            found = statistic(each)
            values.append(found.values)
            sums.append([np.bincount(self.folds, row) for row in found.shares])
            total = total + found.shares
        sample, count = self.outcomes[0].sample, len(self.rounds)
        variance = sample.variance(total / count)
        variance = variance + covariance_between_folds(np.array(sums), self.partners)
        df = np.full(variance.size, min(count, sample.df))
        return Normal(np.mean(values, axis=0), np.sqrt(variance), df)
