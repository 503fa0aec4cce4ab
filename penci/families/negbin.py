"""Negative binomial counts with the log link: their variance is mean + mean² / size."""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow subpackages load on first use
from scipy.special import logsumexp, xlogy

from penci._types import Array
from penci.families.glm import GLM
from penci.families.kernels import MAX_LOG_MEAN

# Counts whose variance is below this multiple of their mean are taken as Poisson.
_OVERDISPERSED = 1.2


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


@dataclass(frozen=True)
class NegativeBinomial(GLM):
    size: float

    name, title, ratio = "negbin", "negative binomial", "rate ratio"
    is_nonnegative = has_log_link = can_separate = True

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
