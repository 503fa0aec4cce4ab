"""Negative binomial counts with the log link: their variance is mean + dispersion · mean²."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy  # its slow subpackages load on first use
from scipy.special import digamma, logsumexp, xlogy

from penci._errors import InputError, check_number, rows_message
from penci._types import Array
from penci.families.family import Family
from penci.families.glm import GLM
from penci.families.kernels import MAX_LOG_MEAN

if TYPE_CHECKING:
    import pandas as pd

# Counts whose variance is below this multiple of their mean are taken as Poisson.
_OVERDISPERSED = 1.2
# This stands for none, which is the Poisson model.
_LEAST_DISPERSION = 1e-8


def moment_size(y: Array, weights: Array, mean: Array, spare: float) -> float | None:
    """The size at which Pearson's statistic equals its degrees of freedom, which are the share
    `spare` of the rows. None if the counts are hardly more variable than Poisson ones."""
    mean = np.maximum(mean, 1e-100)

    def excess(log_size: float) -> float:
        return float(weights @ ((y - mean) ** 2 / mean / (1 + mean / np.exp(log_size)))) / spare - 1

    largest = np.log(weights @ mean) + 20
    if not excess(largest) > _OVERDISPERSED - 1 or excess(-10) > 0:
        return None
    return float(np.exp(scipy.optimize.brentq(excess, -10, largest)))


def _likeliest_size(y: Array, weights: Array, mean: Array) -> float | None:
    """The maximum-likelihood size. None if the counts vary less than Poisson ones."""

    def slope(log_size: float) -> float:
        size = np.exp(log_size)
        parts = (
            digamma(y + size) - digamma(size) - np.log1p(mean / size) + (mean - y) / (size + mean)
        )
        return float(weights @ parts)

    largest = max(np.log(weights @ mean), 0.0) + 9
    if not slope(largest) < 0 < slope(-15):
        return None
    return float(np.exp(scipy.optimize.brentq(slope, -15, largest, xtol=1e-11)))


@dataclass(frozen=True)
class NegativeBinomial(GLM):
    """Until its dispersion is given or estimated, it is taken as 1."""

    dispersion: float | None = None
    is_estimated: bool = False

    name, title, ratio = "negbin", "negative binomial", "rate ratio"
    informative_words = "rows with events"
    settings = ("dispersion",)
    is_nonnegative = has_log_link = can_separate = True
    rows_per_column = 2

    def __post_init__(self) -> None:
        if self.dispersion is not None:
            check_number("dispersion", self.dispersion, at_least=_LEAST_DISPERSION)

    @property
    def size(self) -> float:
        """R's theta."""
        return 1 / (self.dispersion or 1.0)

    @property
    def awaits_dispersion(self) -> bool:
        return self.dispersion is None

    def with_dispersion(self, y: Array, weights: Array, eta: Array, spare: float) -> Family:
        mean = self.mean(eta)
        size = (
            _likeliest_size(y, weights, mean)
            if spare == 1
            else moment_size(y, weights, mean, spare)
        )
        return NegativeBinomial(max(1 / (size or np.inf), _LEAST_DISPERSION), is_estimated=True)

    @property
    def setup(self) -> tuple[str, ...]:
        how = "estimated" if self.is_estimated else "as given"
        return (f"The variance is mean + {1 / self.size:.4g} mean², with that dispersion {how}.",)

    def check_values(self, y: Array, rows: "pd.Index") -> None:
        if (y < 0).any():
            found = rows_message("y", "negative", y < 0, rows)
            raise InputError(f"{found}; a negative binomial model needs counts")

    def fold_strata(self, y: Array) -> Array:
        return y > 0

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, MAX_LOG_MEAN))

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def _poisson_share(self, eta: Array) -> Array:
        """The mean over the variance."""
        return self.size / (self.size + self.mean(eta))

    def loss(self, y: Array, eta: Array) -> Array:
        growth = np.log1p((self.mean(eta) - y) / (self.size + y))
        return (y + self.size) * growth - y * np.minimum(eta, MAX_LOG_MEAN) + xlogy(y, y)

    def residual(self, y: Array, eta: Array) -> Array:
        return (y - self.mean(eta)) * self._poisson_share(eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.information_slope(eta) * (1 + y / self.size)

    def information(self, eta: Array) -> Array:
        return self.mean(eta) * self._poisson_share(eta)

    def information_slope(self, eta: Array) -> Array:
        return self.information(eta) * self._poisson_share(eta)

    def null_intercept(self, y: Array, weights: Array, offset: Array) -> float:
        return self.link(float(weights @ y)) - float(logsumexp(offset, b=weights))

    def draw(self, mean: Array, rng: np.random.Generator, dispersion: Array | float) -> Array:
        return np.asarray(rng.poisson(rng.gamma(self.size, mean / self.size)), dtype=float)

    def informative_rows(self, y: Array) -> list[Array]:
        return [y > 0]


FAMILY = NegativeBinomial()
