"""What the plain versions share: families, standardizing, and sums within clusters."""

import numpy as np
from scipy.special import expit


def mean(family, eta):
    if family == "gaussian":
        return eta
    return expit(eta) if family == "binomial" else np.exp(eta)


def variance(family, mu):
    if family == "gaussian":
        return np.ones_like(mu)
    return mu * (1 - mu) if family == "binomial" else mu


def standardize(X, w):
    """The columns at mean 0 and variance 1 under w, with their means and scales."""
    centre = w @ X
    scale = np.sqrt(w @ (X - centre) ** 2)
    return (X - centre) / scale, centre, scale


def with_intercept(x):
    return np.column_stack([np.ones(len(x)), x])


def members(cluster):
    """The rows of each cluster."""
    return [np.flatnonzero(cluster == label) for label in np.unique(cluster)]


def satterthwaite(parts, cluster, most):
    """Degrees of freedom, from each row's standard deviation under the model."""
    if cluster is None:
        A = parts**2
    else:
        A = np.array([np.sum(parts[g] ** 2) + np.sum(parts[g]) ** 2 for g in members(cluster)])
        most = min(most, len(A) - 1)
    return min(A.sum() ** 2 / np.sum(A**2), most)
