"""Arms' means in a randomized trial. They are valid whatever the working model.

The response is regressed within each arm on the strata and on what predicts it (Lin 2013; Ye et al.
2023). If the covariates are too many for that, one score from a lasso stands for them. A row's
score comes from a fit to other rows, so it holds none of the row's own noise (Wager et al. 2016).
"""

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.inference.core.influence import by_cluster
from penci.inference.core.leverage import UNBIASED
from penci.inference.treatment import constants, strata
from penci.inference.treatment.models import (
    ResponseLasso,
    is_prespecified,
    is_tall,
    within_each_arm,
)
from penci.inference.treatment.outcomes import Outcome
from penci.inference.treatment.regression import Means, Regression
from penci.inference.treatment.sample import Sample

# Predictions whose spread is below this share of the response's differ by rounding error alone.
_NO_SPREAD = 1e-7


def _has_room(sample: Sample, columns: Array) -> bool:
    """Whether each arm can have its own slopes on them, at little cost if they are useless.

    Each cluster counts once. A column with heavy tails counts as several, since an arm that lacks
    its extremes must extrapolate to them.
    """
    squares = (columns - sample.mass @ columns) ** 2
    kurtosis = sample.mass @ squares**2 / np.maximum((sample.mass @ squares) ** 2, 1e-300)
    count = np.sqrt(np.maximum(kurtosis / 3, 1)).sum()
    return bool(sample.units.min() >= constants.TALL_TRIAL * count)


def needs_score(sample: Sample) -> bool:
    """Whether the covariates are too many to regress on."""
    are_few = is_tall(sample, constants.TALL_STUDY) and _has_room(sample, sample.X)
    return not (are_few or is_prespecified(sample))


def cross_fitted(sample: Sample, folds: Array, n_jobs: int | None) -> Array:
    """For each arm, every row's linear predictor by a lasso that never saw the row's fold."""
    lasso = ResponseLasso.of(sample, with_products=False)
    links, held = lasso.links, list(np.unique(folds)[:, None] == folds)
    found = parallel_map(ResponseLasso.held_out, lasso, held, n_jobs=n_jobs, label="Cross-fitting")
    for rows, part in zip(held, found, strict=True):
        links[:, rows] = part
    return links


def _regressors(predicted: Array, values: Array) -> list[Array]:
    varies = predicted.std(axis=1, keepdims=True) > _NO_SPREAD * values.std()
    return list((predicted * varies)[..., None])


def _predicts(sample: Sample, predicted: Array, values: Array, weights: Array) -> bool:
    """Whether the response rises with its predictions within the arms, by over a standard error."""
    weights = weights * sample.members
    left, guessed = (
        each - np.sum(weights * each, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        for each in (values, predicted)
    )
    parts = by_cluster(weights * left * guessed, sample.clusters).sum(axis=0)
    return bool(parts.sum() > np.linalg.norm(parts))


def trial_means(outcome: Outcome, among: int | None, weights: Array, links: Array | None) -> Means:
    """`links` are the cross-fitted ones, if the sample `needs_score`."""
    sample, values = outcome.sample, outcome.values
    own, shared = [strata.indicators(sample)] * len(sample.arms), None
    if links is None:
        own = [np.hstack([part, sample.X]) for part in own]
        if not sample.family.is_quadratic:
            scores = _regressors(outcome.expected(within_each_arm(sample)), values)
            own = list(map(np.hstack, zip(own, scores, strict=True)))
    elif _predicts(sample, predicted := outcome.expected(links), values, weights):
        scores = _regressors(predicted, values)
        if _has_room(sample, np.mean(scores, axis=0)):
            own = list(map(np.hstack, zip(own, scores, strict=True)))
        else:  # with these weights, one slope does as well for two arms (Lin 2013)
            shared, weights = scores, weights / sample.allocation[sample.arm] ** 2
    return Regression.of(sample, among, weights, own, shared).means(values, UNBIASED)


def unadjusted_means(outcome: Outcome, among: int | None, weights: Array) -> Means:
    return Regression.of(outcome.sample, among, weights).means(outcome.plain, UNBIASED)
