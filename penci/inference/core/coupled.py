"""Standard errors for a loss whose rows interact, as they do through a Cox model's risk sets.

The errors are still sums of independent parts, which the loss gives as its `row_scores`.
"""

import numpy as np

from penci._types import Array
from penci.families.loss import Hessian
from penci.inference.core.influence import InfluenceEstimate, by_cluster, effective_df
from penci.inference.core.request import Request
from penci.solver.problem import Problem

# A subject that is fitted almost exactly has no residual to speak of, so its gain is bounded.
_MOST_LEVERAGE = 0.9


def _model_root(hessian: Hessian, values: Array) -> Array:
    """A root of `hessian.gram(values)`, by way of the smaller of two square matrices."""
    if len(values) > values.shape[1]:
        return values @ hessian.root()[0].T
    scale = np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
    eigenvalues, vectors = np.linalg.eigh(hessian.gram(values / scale))
    return scale * vectors * np.sqrt(np.maximum(eigenvalues, 0.0))


def coupled_linear(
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
        power: Each subject's part is divided by this power of 1 - its leverage. At zero the robust
            errors are the plain sandwich. Otherwise they are never below the model's.
    """
    loss, weighting, clusters = problem.loss, problem.weighting, request.clusters
    hessian, values, count = loss.information(eta), loadings / problem.weights, len(loadings)
    state, spare = np.zeros(count, dtype=int), max(problem.n - len(basis), 1)
    if not request.robust:
        root = _model_root(hessian, values) / np.sqrt(weighting.total)
        return InfluenceEstimate(estimate, root, np.full(count, np.inf), state)

    root = loss.row_scores(loadings, eta) * np.sqrt(weighting.per_observation(np.ones(eta.size)))
    pulls = hessian.times(values)
    # Under the model, a row's share of the variance is about its pull squared over its curvature.
    spreads = pulls * np.sqrt(problem.weights / np.maximum(hessian.weights, 1e-300))
    df = effective_df(np.sqrt(loss.by_subject(spreads**2)), request, spare)
    if power:
        basis = loss.within_strata(basis)
        leverage = loss.by_subject(np.einsum("kn,kn->n", hessian.times(basis), basis))
        root /= (1 - np.clip(weighting.per_observation(leverage), 0.0, _MOST_LEVERAGE)) ** power
    root = by_cluster(root, clusters)
    if power:
        root *= 1.0 if clusters is None else np.sqrt(1 + 1 / clusters.max())
        floor = np.maximum(np.einsum("kn,kn->k", pulls, values), 0.0) / problem.effective_subjects
        floor *= (problem.n / spare) ** (2 * power - 1)
        gain = np.sqrt(floor) / np.maximum(np.linalg.norm(root, axis=1), 1e-150)
        root *= np.maximum(gain, 1.0)[:, None]
    return InfluenceEstimate(estimate, root, df, state)
