"""Gamma regression with the log link, for positive amounts whose spread grows with their mean."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from penci._errors import InputError, rows_message
from penci._types import Array
from penci.families.glm import GLM
from penci.families.kernels import MAX_LOG_MEAN

if TYPE_CHECKING:
    import pandas as pd


class Gamma(GLM):
    name, title, ratio = "gamma", "gamma", "mean ratio"
    is_nonnegative = has_log_link = has_dispersion = True

    def check_values(self, y: Array, rows: "pd.Index") -> None:
        if (y <= 0).any():
            found = rows_message("y", "zero or negative", y <= 0, rows)
            raise InputError(f"{found}; a gamma model needs positive amounts")

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, MAX_LOG_MEAN))

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def loss(self, y: Array, eta: Array) -> Array:
        gap = np.minimum(np.log(y) - eta, MAX_LOG_MEAN)
        return np.expm1(gap) - gap

    def residual(self, y: Array, eta: Array) -> Array:
        return self.curvature(y, eta) - 1.0

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.mean(np.log(y) - eta)

    def information(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def information_slope(self, eta: Array) -> Array:
        return np.zeros_like(eta)

    def null_intercept(self, y: Array, weights: Array, offset: Array) -> float:
        return float(logsumexp(np.log(y) - offset, b=weights))

    def draw(self, mean: Array, rng: np.random.Generator, dispersion: Array | float) -> Array:
        return np.maximum(rng.gamma(1 / dispersion, mean * dispersion), np.finfo(float).tiny)


FAMILY = Gamma()
