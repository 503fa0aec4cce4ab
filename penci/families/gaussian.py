"""Linear regression: the loss is RSS / (2n)."""

import numpy as np

from penci._types import Array
from penci.families import kernels
from penci.families.family import Family
from penci.families.glm import CanonicalGLM


class Gaussian(CanonicalGLM):
    name, title = "gaussian", "linear"
    has_dispersion = is_quadratic = True
    kernel = kernels.GAUSSIAN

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

    def stacked(self, y: Array) -> tuple[Family, Array]:
        return self, np.sqrt(y.shape[1]) * y.T.ravel()

    def draw(self, mean: Array, rng: np.random.Generator, dispersion: Array | float) -> Array:
        return rng.normal(mean, np.sqrt(dispersion))


FAMILY = Gaussian()
