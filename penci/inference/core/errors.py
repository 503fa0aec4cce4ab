"""From the loadings of estimates on a regression's residuals to their errors."""

from dataclasses import replace

import numpy as np

from penci._errors import Doubt, listing
from penci._types import Array
from penci.inference.core.influence import InfluenceEstimate, by_cluster
from penci.inference.core.request import Request

# With these degrees of freedom, a normal quantile's 95% is 91%, though the variance be unbiased.
_FEW_DF = 7


def effective_df(spreads: Array, request: Request, most: float) -> Array:
    """Satterthwaite's degrees of freedom for the variance of `spreads @ unit errors`.

    A robust variance that rests on a few rows or clusters is itself noisy. This is the leading
    term of the correction of Bell and McCaffrey (2002). As in Imbens and Kolesár (2016), the
    errors of a cluster are taken to be correlated, here by one half.
    """
    clusters, per_observation = request.clusters, request.design.weighting.per_observation
    spreads = spreads / np.maximum(np.abs(spreads).max(axis=1, keepdims=True), 1e-300)
    shares = per_observation(spreads**2)
    if clusters is not None:
        shares = by_cluster(shares, clusters) + by_cluster(spreads, clusters) ** 2
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    most = most if clusters is None else min(most, shares.shape[1] - 1)
    unevenness = np.einsum(
        "ij,ij->i", shares, per_observation(shares) if clusters is None else shares
    )
    return np.clip(1 / np.maximum(unevenness, 1e-300), 1, max(most, 1))


def few_parts_doubt(
    request: Request, influence: InfluenceEstimate, loadings: Array
) -> InfluenceEstimate:
    """For methods with normal quantiles: name the terms whose robust errors rest on few rows."""
    few = effective_df(loadings, request, np.inf) < _FEW_DF
    few &= (influence.state == InfluenceEstimate.MEASURED) & request.robust
    if not few.any():
        return influence
    note = Doubt(
        f"The robust errors of {listing(request.labels(few))} rest on a few "
        f"{'rows' if request.clusters is None else 'clusters'}, so their intervals are too short. "
        'method="auto" allows for that.'
    )
    return replace(influence, notes=(note, *influence.notes))


def estimates_from_loadings(
    request: Request, estimate: Array, loadings: Array, residual: Array, sd: Array, spare: float
) -> InfluenceEstimate:
    """The estimates whose errors are `loadings @ residuals`, at the true coefficients.

    Args:
        residual: Stands for each row's error in the robust variance; corrected for the fit.
        sd: Each row's standard deviation under the model, for the classical variance.
        spare: The residual degrees of freedom.
    """
    family, weighting = request.design.family, request.design.weighting
    if request.robust:
        # The degrees of freedom take the errors' variances to be as the model says.
        spread = np.ones(sd.size) if family.is_quadratic else sd
        if weighting.kind == "precision":
            spread = sd
        elif not family.is_quadratic and (weighting.kind or weighting.counts is not None):
            spread = sd * np.sqrt(request.design.weights)
        df = effective_df(loadings * spread, request, spare)
        if request.clusters is None:
            residual = residual * np.sqrt(weighting.per_observation(np.ones(sd.size)))
        return InfluenceEstimate.of(estimate, loadings * residual, df, request.clusters)
    is_estimated = family.has_dispersion and request.sigma is None
    return InfluenceEstimate.of(estimate, loadings * sd, spare if is_estimated else np.inf)


def raised_to_model(
    request: Request, influence: InfluenceEstimate, loadings: Array, variance: Array
) -> InfluenceEstimate:
    """Raise robust errors to the model's, for classes and counts.

    A flexible fit predicts the few informative rows too well, so their residuals understate
    the noise.
    """
    design = request.design
    if not (request.robust and design.family.has_known_variance(design.y)):
        return influence
    floor = np.linalg.norm(loadings * np.sqrt(design.weighting.per_observation(variance)), axis=1)
    gain = np.maximum(floor / np.maximum(influence.std_error, 1e-300), 1.0)
    return replace(influence, root=influence.root * gain[:, None])


def model_sd(request: Request, variance: Array, sigma: float) -> Array:
    """Each residual's standard deviation if the model is right, and weights are precisions.

    `variance` is that of the loss, and `sigma` the root of the dispersion, if there is one.
    """
    design = request.design
    if design.family.has_dispersion:
        return (request.sigma or sigma) * np.sqrt(variance / (design.observations * design.weights))
    return np.sqrt(variance / (design.weighting.total * design.weights))
