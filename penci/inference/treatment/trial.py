"""Arms' means in a randomized trial. They are valid whatever the working model.

The response is regressed within each arm on the strata and on what predicts it (Lin 2013; Ye et al.
2023). If the covariates are too many for that, one score from a lasso stands for them. A row's
score comes from a fit to other rows, so it holds none of the row's own noise (Wager et al. 2016).
"""

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.inference.core.leverage import UNBIASED
from penci.inference.treatment import constants, strata
from penci.inference.treatment.models import ResponseLasso, is_tall, within_each_arm
from penci.inference.treatment.outcomes import Outcome
from penci.inference.treatment.regression import Means, Regression
from penci.inference.treatment.sample import Sample

# Predictions whose spread is below this share of the response's differ by rounding error alone.
_NO_SPREAD = 1e-7


def needs_score(sample: Sample) -> bool:
    """Whether the covariates are too many to regress on. Each cluster counts once."""
    are_few = sample.units.min() >= constants.TALL_TRIAL * sample.p
    return not (are_few and is_tall(sample, constants.TALL_STUDY))


def cross_fitted(sample: Sample, folds: Array, n_jobs: int | None) -> Array:
    """For each arm, every row's linear predictor by a lasso that never saw the row's fold."""
    lasso = ResponseLasso.of(sample, with_products=False)
    links, held = lasso.links, list(np.unique(folds)[:, None] == folds)
    found = parallel_map(ResponseLasso.held_out, lasso, held, n_jobs=n_jobs, label="Cross-fitting")
    for rows, part in zip(held, found, strict=True):
        links[:, rows] = part
    return links


def _regressors(predicted: Array, values: Array) -> list[Array]:
    return [own[:, None][:, : int(own.std() > _NO_SPREAD * values.std())] for own in predicted]


def _predicts(sample: Sample, predicted: Array, values: Array, weights: Array) -> bool:
    """Whether the response rises with its predictions, within the arms."""
    weights = weights * sample.members
    left = values - (weights @ values / weights.sum(axis=1))[:, None]
    return bool(np.sum(weights * left * predicted) > 0)


def trial_means(outcome: Outcome, among: int | None, weights: Array, links: Array | None) -> Means:
    """`links` are the cross-fitted ones, if the sample `needs_score`."""
    sample, values = outcome.sample, outcome.values
    fixed, own = strata.indicators(sample), [np.zeros((sample.n, 0))] * len(sample.arms)
    if links is None:
        fixed = np.hstack([fixed, sample.X])
        if not sample.family.is_quadratic:
            own = _regressors(outcome.expected(within_each_arm(sample)), values)
    elif _predicts(sample, predicted := outcome.expected(links), values, weights):
        own = _regressors(predicted, values)
    own = [np.hstack([fixed, part]) for part in own]
    return Regression.of(sample, among, weights, own).means(values, UNBIASED)


def unadjusted_means(outcome: Outcome, among: int | None, weights: Array) -> Means:
    return Regression.of(outcome.sample, among, weights).means(outcome.plain, UNBIASED)
