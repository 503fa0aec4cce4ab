"""A model's predictions of each outcome, on the scale of its link."""

from typing import NamedTuple

import numpy as np
from scipy import special

from penci._types import Array
from penci.families.family import Family
from penci.fitting.baseline import BaselineHazard

# The log odds of a risk of exactly zero, as there is before a stratum's first event.
_NO_RISK = -40.0
_ROUNDING = 1e-13


class Scores(NamedTuple):
    """Each has a row for each outcome. For one model they tell the same.

    Predictions from several refits are set side by side, so the refits' differences in level and
    in scale must not pass for differences between the rows.

    Attributes:
        rank: For discrimination: each row's place among all the rows, under its own refit.
        rescaled: For the slope: with the mean and the spread of the fit itself.
    """

    link: Array
    rank: Array
    rescaled: Array

    @classmethod
    def of(cls, link: Array) -> "Scores":
        return cls(link, np.array(list(map(places, link))), link)


def places(values: Array) -> Array:
    """Ranks from zero. Equal rows can get predictions that differ by rounding, and still tie."""
    distinct, found = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct) > _ROUNDING * np.maximum(np.abs(distinct[1:]), 1.0)
    return np.append(0.0, np.cumsum(is_new))[found]


def links(family: Family, eta: Array) -> Array:
    """From a linear predictor with a column for each class or response, if there are several."""
    if not family.has_classes_as_layers:
        return np.atleast_2d(eta.T)
    others = (np.delete(eta, k, axis=1) for k in range(eta.shape[1]))
    return np.asarray(eta.T - [special.logsumexp(rest, axis=1) for rest in others])


def links_over_time(baseline: BaselineHazard, eta: Array, codes: Array, times: Array) -> Array:
    """The log hazard ratio to the mean training row, then the log odds of failing by each time."""
    hazard = np.exp(np.clip(baseline.at(eta, codes, times).T, _NO_RISK, 700))
    return np.vstack([eta - baseline.centre, hazard + np.log(-np.expm1(-hazard))])


def weight_below(values: Array, weights: Array) -> Array:
    """For each value, the weight of those below it, and half of that of its ties.

    `weights` may have several rows.
    """
    ranks = places(values).astype(np.intp)
    tied = np.array([np.bincount(ranks, row) for row in np.atleast_2d(weights)])
    return np.asarray((np.cumsum(tied, axis=1) - tied / 2)[:, ranks])


def moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each row, as columns. A constant's is exactly 0."""
    weights = weights / weights.sum()
    mean = (values @ weights)[:, None]
    spread = np.sqrt((values - mean) ** 2 @ weights) * (np.ptp(values, axis=1) > 0)
    return mean, spread[:, None]
