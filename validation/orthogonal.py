"""Orthogonal designs, on which the lasso is soft thresholding and everything has a closed form."""

import numpy as np
from scipy import stats

from penci._interface import Array


def orthogonal_design(rng: np.random.Generator, n: int, p: int) -> Array:
    """Centred, orthogonal columns of unit variance."""
    X = rng.standard_normal((n, p))
    return np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(n)


def selection_probability(coef: Array, lam: float, std_error: float) -> Array:
    return stats.norm.sf(lam, coef, std_error) + stats.norm.cdf(-lam, coef, std_error)


def lasso_cdf(value: Array, coef: Array, lam: float, std_error: float) -> Array:
    return stats.norm.cdf(value + np.where(value >= 0, lam, -lam), coef, std_error)


def max_tail(threshold: float, p: int, lam: float, std_error: float) -> float:
    """P(the largest of p null estimates is at least `threshold` in size)."""
    return float(-np.expm1(p * np.log1p(-2 * stats.norm.sf(threshold + lam, scale=std_error))))


def l1_tail(threshold: float, p: int, lam: float, std_error: float) -> float:
    """P(the sum of p null estimates' sizes is at least `threshold`), by direct convolution."""
    step, cells = threshold / 2000.5, 2001
    edges = np.append(0, step * (np.arange(cells) + 0.5))
    beyond = 2 * stats.norm.sf(edges + lam, scale=std_error)
    mass = -np.diff(np.append(1.0, beyond[1:]))
    # Only positive terms are added, so the far tail keeps its relative accuracy.
    below, tail = np.eye(1, cells)[0], 0.0
    for _ in range(p):
        tail += float(below @ beyond[:0:-1])
        below = np.convolve(below, mass)[:cells]
    return tail
