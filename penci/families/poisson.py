"""Poisson regression, for counts, with the log link."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp, xlogy

from penci._errors import InputError, rows_message
from penci._types import Array
from penci.families import kernels
from penci.families.family import Family
from penci.families.glm import CanonicalGLM
from penci.families.negbin import NegativeBinomial, moment_size

if TYPE_CHECKING:
    import pandas as pd


class Poisson(CanonicalGLM):
    name, title, ratio = "poisson", "Poisson", "rate ratio"
    informative_words = "rows with events"
    is_nonnegative = is_count = has_log_link = can_separate = has_firth = True
    rows_per_column = 2
    kernel = kernels.POISSON

    def check_values(self, y: Array, rows: "pd.Index") -> None:
        if (y < 0).any():
            found = rows_message("y", "negative", y < 0, rows)
            raise InputError(f"{found}; a Poisson model needs counts")

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, kernels.MAX_LOG_MEAN))

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def variance(self, mean: Array) -> Array:
        return mean

    def skew(self, mean: Array) -> Array:
        return mean

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y - y * np.minimum(eta, kernels.MAX_LOG_MEAN) + xlogy(y, y)

    def null_intercept(self, y: Array, weights: Array, offset: Array) -> float:
        level = float(logsumexp(offset, b=weights)) if offset.any() else 0.0
        return self.link(float(weights @ y)) - level

    def for_dispersion(self, y: Array, weights: Array, eta: Array, spare: float) -> Family:
        size = moment_size(y, weights, self.mean(eta), spare)
        return self if size is None else NegativeBinomial(1 / size, is_estimated=True)

    def draw(self, mean: Array, rng: np.random.Generator, dispersion: Array | float) -> Array:
        return np.asarray(rng.poisson(mean / dispersion) * dispersion, dtype=float)

    def fold_strata(self, y: Array) -> Array:
        return y > 0

    def informative_rows(self, y: Array) -> list[Array]:
        return [y > 0]


FAMILY = Poisson()
