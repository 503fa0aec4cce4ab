"""The measures of performance, each with every row's share of its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from penci._types import Array
from penci.performance.outcomes import Outcome
from penci.performance.scores import weight_below
from penci.solver.matrix.moments import as_matrix
from penci.solver.problem import Problem
from penci.solver.unpenalized import fit_unpenalized


class Estimate(NamedTuple):
    """Values, and a row of shares for each: the influence function times the rows' weights."""

    values: Array
    shares: Array

    @classmethod
    def of(cls, value: float, shares: Array) -> "Estimate":
        return cls(np.array([value]), np.atleast_2d(shares))


def _mean(outcome: Outcome, values: Array) -> Estimate:
    mean = float(outcome.weights @ values)
    shares = outcome.finished(outcome.weights * values) - outcome.sample.weights * mean
    return Estimate.of(mean, shares * outcome.sample.unbiased())


def squared_error(outcome: Outcome, link: Array) -> Estimate:
    """Its mean. For an event it is the score of Brier (1950)."""
    return _mean(outcome, (outcome.y - outcome.family.mean(link)) ** 2)


def rmse(outcome: Outcome, link: Array) -> Estimate:
    values, shares = squared_error(outcome, link)
    return Estimate(np.sqrt(values), shares / max(2 * np.sqrt(values[0]), 1e-300))


def r2(outcome: Outcome, link: Array) -> Estimate:
    """One less the mean squared error over the variance of y, so it can be below zero."""
    error = squared_error(outcome, link)
    total = _mean(outcome, (outcome.y - outcome.weights @ outcome.y) ** 2)
    ratio = error.values / total.values
    return Estimate(1 - ratio, (ratio * total.shares - error.shares) / total.values)


def auc(outcome: Outcome, rank: Array) -> Estimate:
    """With the errors of DeLong et al. (1988); or at a time, those of Blanche et al. (2013)."""
    sides, sample = np.array([outcome.y == 1, outcome.y == 0]), outcome.sample
    weights = outcome.weights * sides
    weights /= weights.sum(axis=1, keepdims=True)
    events_below, others_below = weight_below(rank, weights)
    placements = np.array([others_below, 1 - events_below])
    value = float(np.clip(weights[0] @ others_below, 0, 1))
    factors = [sample.unbiased(None if outcome.censoring else side) for side in sides]
    return Estimate.of(value, outcome.finished(factors @ (weights * (placements - value))))


def concordance(outcome: Outcome, rank: Array) -> Estimate:
    """That of Harrell et al. (1982), with the infinitesimal jackknife's errors."""
    agreeing, pairs = outcome.loss.pairs_by_row(rank)
    if (total := pairs.sum()) <= 1e-9 * outcome.weights.max() ** 2:
        return Estimate.of(np.nan, pairs * np.nan)
    value = float(np.clip(agreeing.sum() / total, 0, 1))
    return Estimate.of(value, 2 * (agreeing - value * pairs) / total)


def regression(outcome: Outcome, block: Array, offset: Array) -> Estimate:
    """The coefficients of the rows of `block` in the outcome's own family, with robust errors.

    They are NaN if any is infinite, or is not determined.
    """
    family, size = outcome.family, len(block)
    problem = Problem(
        as_matrix(block.T),
        outcome.y,
        outcome.weights,
        offset,
        family,
        np.zeros(size),
        intercept=False,
    )
    fitted = fit_unpenalized(problem, np.arange(size))
    if fitted.separated or fitted.inverse.rank < size:
        return Estimate(np.full(size, np.nan), block * np.nan)
    shares = problem.loss.row_scores(fitted.inverse.solve(block) * outcome.weights, fitted.eta)
    factor = 1.0 if family.takes_times else outcome.sample.unbiased()
    return Estimate(fitted.coef, outcome.finished(shares) * factor)


def calibration_slope(outcome: Outcome, link: Array) -> Estimate:
    """The coefficient of the linear predictor, in a regression on that alone (Cox 1958)."""
    if np.ptp(link) == 0:
        return Estimate.of(np.nan, link * np.nan)
    block = np.array([link - outcome.weights @ link, np.ones(link.size)])
    values, shares = regression(outcome, block[: 1 + outcome.family.has_intercept], link)
    return Estimate(values[:1] + 1, shares[:1])


def calibration_intercept(outcome: Outcome, link: Array) -> Estimate:
    """What must be added to the linear predictor, if its slope stays at one."""
    return regression(outcome, np.ones((1, link.size)), link)


class Scale(NamedTuple):
    """One on which an estimate is more nearly normal, and whose values are all possible."""

    to: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]


_LOGIT = Scale(special.logit, special.expit, lambda x: 1 / (x * (1 - x)))
_LOG = Scale(np.log, np.exp, np.reciprocal)
_UNEXPLAINED = Scale(lambda x: -np.log1p(-x), lambda x: -np.expm1(-x), lambda x: 1 / (1 - x))


@dataclass(frozen=True)
class Measure:
    """One kind of row in the table.

    Attributes:
        reads: Which of the `Scores` it takes.
        sign: 1 if more is better, -1 if less is, and 0 if neither.
        limits: Of its values.
    """

    title: str
    meaning: str
    estimate: Callable[[Outcome, Array], Estimate]
    reads: str = "link"
    sign: int = 0
    scale: Scale | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)


MEASURES = {
    "r2": Measure(
        "R²",
        "the share of the response's variance that the predictions remove",
        r2,
        sign=1,
        scale=_UNEXPLAINED,
        limits=(-np.inf, 1),
    ),
    "rmse": Measure(
        "Root mean squared error",
        "the typical size of an error, in the response's units",
        rmse,
        sign=-1,
        scale=_LOG,
        limits=(0, np.inf),
    ),
    "concordance": Measure(
        "Concordance",
        "how often the row that fails first has the higher hazard (Harrell et al. 1982); 0.5 is "
        "chance",
        concordance,
        "rank",
        1,
        _LOGIT,
        (0, 1),
    ),
    "auc": Measure(
        "AUC",
        "how often a row with the event gets a higher risk than one without; 0.5 is chance",
        auc,
        "rank",
        1,
        _LOGIT,
        (0, 1),
    ),
    "brier": Measure(
        "Brier score",
        "the mean squared error of the risks; lower is better",
        squared_error,
        sign=-1,
        scale=_LOGIT,
        limits=(0, 1),
    ),
    "calibration_slope": Measure(
        "Calibration slope",
        "1 if the predictions vary as much as they should, and above 1 if they are shrunk too much",
        calibration_slope,
        "rescaled",
    ),
    "calibration_intercept": Measure(
        "Calibration intercept",
        "0 if the predictions are right on average, and above 0 if they are too low",
        calibration_intercept,
    ),
}
