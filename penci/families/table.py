"""Response families with their canonical links, as functions of the linear predictor eta."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from penci._errors import check_choice
from penci._types import Array
from penci.families import kernels


class Family(ABC):
    """A one-parameter exponential family."""

    name: str
    #: What exp(coefficient) is called, where it means something.
    ratio: str | None = None
    #: Whether the loss is quadratic, with a variance to estimate.
    linear = False

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The inverse link."""

    @abstractmethod
    def link(self, mean: float) -> float:
        """The linear predictor that gives `mean`."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function, which is also the second derivative of the loss."""

    @abstractmethod
    def skew(self, mean: Array) -> Array:
        """The third derivative of the loss."""

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Each row's negative log-likelihood above that of a perfect fit: half its deviance."""

    @abstractmethod
    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        """Responses with this mean (and unit variance, where the variance is free)."""


class Gaussian(Family):
    name = "gaussian"
    linear = True

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: float) -> float:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def skew(self, mean: Array) -> Array:
        return np.zeros_like(mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return 0.5 * (y - eta) ** 2

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        return rng.normal(mean)


class Binomial(Family):
    name = "binomial"
    ratio = "odds ratio"

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def link(self, mean: float) -> float:
        return float(np.log(mean / (1.0 - mean)))

    def variance(self, mean: Array) -> Array:
        return mean * (1.0 - mean)

    def skew(self, mean: Array) -> Array:
        return mean * (1.0 - mean) * (1.0 - 2.0 * mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + (np.maximum(eta, 0.0) - y * eta)

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        return (rng.random(mean.shape) < mean).astype(float)


class Poisson(Family):
    name = "poisson"
    ratio = "rate ratio"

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

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(mean), dtype=float)


FAMILIES: dict[str, Family] = {f.name: f for f in (Gaussian(), Binomial(), Poisson())}


def as_family(family: Any) -> Family:
    """The family with this name."""
    return FAMILIES[check_choice("family", family, FAMILIES)]
