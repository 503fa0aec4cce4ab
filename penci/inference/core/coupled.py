"""Standard errors for a loss whose rows interact, as they do through a Cox model's risk sets.

The errors are still sums of independent parts, which the loss gives as its `row_scores`.
"""

import numpy as np

from penci._types import Array
from penci.families.loss import Hessian
from penci.inference.core.errors import effective_df
from penci.inference.core.influence import InfluenceEstimate, by_cluster
from penci.inference.core.leverage import HALFWAY, MOST_LEVERAGE, UNBIASED
from penci.inference.core.request import Request
from penci.solver.problem import Problem


def _model_root(hessian: Hessian, values: Array) -> Array:
    """A root of `hessian.gram(values)`, by way of the smaller of two square matrices."""
    if len(values) > values.shape[1]:
        return values @ hessian.root()[0].T
    scale = np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
    eigenvalues, vectors = np.linalg.eigh(hessian.gram(values / scale))
    return scale * vectors * np.sqrt(np.maximum(eigenvalues, 0.0))


def row_spreads(hessian: Hessian, values: Array) -> Array:
    """Signed roots of each row's share of the information in `values`."""
    return hessian.times(values) / np.sqrt(np.maximum(hessian.weights, 1e-300))


def cluster_scores(
    problem: Problem, eta: Array, basis: Array, loadings: Array, clusters: Array
) -> Array:
    """Each cluster's part of the errors, with its score times (I - its leverage)^-`HALFWAY`.

    That is between the corrections of Kauermann and Carroll (2001) and of Mancl and DeRouen (2001).
    A Cox model's baseline hazards count among the regressors, as intercepts would.
    """
    loss, hessian = problem.loss, problem.loss.information(eta)
    shifts = loss.free_shifts()
    shifts = shifts / np.sqrt(np.maximum(shifts @ hessian.weights, 1e-300))[:, None]
    regressors = np.vstack([row_spreads(hessian, basis), shifts * np.sqrt(hessian.weights)])
    parts = [
        loss.row_scores(basis * problem.weights, eta),
        shifts * problem.weights * loss.residual(eta),
    ]
    scores = by_cluster(np.vstack(parts), clusters)
    root = by_cluster(loss.row_scores(loadings, eta), clusters)
    spreads, order = (
        row_spreads(hessian, loadings / problem.weights),
        np.argsort(clusters, kind="stable"),
    )
    for k, rows in enumerate(np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1)):
        own = regressors[:, rows]
        axes, singular, _ = np.linalg.svd(own, full_matrices=False)
        leverage = np.clip(singular**2, 1e-8, None)
        gain = ((1 - np.minimum(leverage, MOST_LEVERAGE)) ** -HALFWAY - 1) / leverage
        root[:, k] += spreads[:, rows] @ (own.T @ (axes @ (gain * (scores[:, k] @ axes))))
    return root


def coupled_estimates(
    request: Request,
    problem: Problem,
    eta: Array,
    basis: Array,
    estimate: Array,
    loadings: Array,
    power: float,
) -> InfluenceEstimate:
    """The estimates whose errors are `loadings @ residuals`.

    Args:
        basis: The fit's regressors, made orthonormal under its information.
        power: Above `UNBIASED`, each subject's part is divided by this power of 1 - its leverage,
            and robust errors are never below the model's. At it they are the plain sandwich, as
            in R. Clusters have a correction of their own.
    """
    loss, weighting, clusters = problem.loss, problem.weighting, request.clusters
    hessian, values = loss.information(eta), loadings / problem.weights
    spare = max(problem.n - len(basis), 1)
    if not request.robust:
        root = _model_root(hessian, values) / np.sqrt(weighting.total)
        return InfluenceEstimate.of(estimate, root, np.inf)

    shares = row_spreads(hessian, values) ** 2
    df = effective_df(np.sqrt(loss.by_subject(shares * problem.weights)), request, spare)
    if clusters is not None:
        root = cluster_scores(problem, eta, basis, loadings, clusters)
    else:
        root = loss.row_scores(loadings, eta) * np.sqrt(
            weighting.per_observation(np.ones(eta.size))
        )
    if power > UNBIASED and clusters is None:
        basis = loss.within_strata(basis)
        leverage = loss.by_subject(np.einsum("kn,kn->n", hessian.times(basis), basis))
        root /= (1 - np.clip(weighting.per_observation(leverage), 0.0, MOST_LEVERAGE)) ** power
    if power > UNBIASED:
        # Under the model, each row's share of the information counts by that row's own weight.
        weight = shares @ weighting.per_observation(problem.weights) * problem.family.layers
        floor = np.maximum(np.einsum("kn,kn->k", hessian.times(values), values), 0.0)
        floor *= (
            weight / np.maximum(shares.sum(axis=1), 1e-300) * (problem.n / spare) ** (2 * power - 1)
        )
        gain = np.sqrt(floor) / np.maximum(np.linalg.norm(root, axis=1), 1e-150)
        root *= np.maximum(gain, 1.0)[:, None]
    return InfluenceEstimate.of(estimate, root, df)
