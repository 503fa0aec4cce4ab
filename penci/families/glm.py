"""Generalized linear models: families whose loss is a sum over independent rows."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from penci._arrays import frozen
from penci._errors import InputError
from penci._types import Array
from penci.families.compiled import Response
from penci.families.family import Family
from penci.families.loss import Hessian, Loss


class GLM(Family):
    """A family given by formulas for one row. Each of them broadcasts."""

    @abstractmethod
    def link(self, mean: float) -> float:
        """The linear predictor that gives `mean`."""

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """The negative log-likelihood above that of a perfect fit: half the deviance."""

    @abstractmethod
    def residual(self, y: Array, eta: Array) -> Array:
        """Minus the derivative of `loss` in eta."""

    @abstractmethod
    def curvature(self, y: Array, eta: Array) -> Array:
        """The second derivative of `loss` in eta."""

    @abstractmethod
    def information(self, eta: Array) -> Array:
        """The expected `curvature`, which is also the variance of `residual`."""

    @abstractmethod
    def information_slope(self, eta: Array) -> Array:
        """The derivative of `information` in eta."""

    @abstractmethod
    def draw(self, mean: Array, rng: np.random.Generator, dispersion: Array | float) -> Array:
        """Responses with this mean, and `dispersion` times the model's variance if they can."""

    def null_intercept(self, y: Array, weights: Array, offset: Array) -> float:
        """See `Loss.null_intercept`."""
        return self.link(float(weights @ y)) - float(weights @ offset)

    def informative_rows(self, y: Array) -> list[Array]:
        """See `Loss.informative_rows`."""
        return [np.ones(y.size, dtype=bool)]

    def bind(self, y: Array, weights: Array) -> Loss:
        return RowLoss(y, weights, self)


class CanonicalGLM(GLM):
    """A GLM with its canonical link, whose derivatives all follow from its variance function."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance of a response with this mean."""

    @abstractmethod
    def skew(self, mean: Array) -> Array:
        """Its third central moment."""

    def residual(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.information(eta)

    def information(self, eta: Array) -> Array:
        return self.variance(self.mean(eta))

    def information_slope(self, eta: Array) -> Array:
        return self.skew(self.mean(eta))


@dataclass(frozen=True, eq=False)
class RowLoss(Loss):
    """The weighted sum of a GLM's formulas over the rows."""

    family: GLM

    def value(self, eta: Array) -> Any:
        return self.family.loss(self.y, eta) @ self.weights

    def residual(self, eta: Array) -> Array:
        return self.family.residual(self.y, eta)

    @cached_property
    def compiled(self) -> Response | None:
        if (kind := self.family.kernel) is None:
            return None
        counts = self.y if self.family.is_count else np.empty(0)
        log_y = np.log(np.where(counts > 0, counts, 1.0))
        return Response(kind, frozen(self.y), frozen(self.weights), log_y=log_y)

    def hessian(self, eta: Array) -> Hessian:
        curvature = self.family.curvature(self.y, eta)
        if self.family.kernel is None and (curvature < 0).any():
            raise ValueError(f"the {self.family.title} family's curvature must not be negative")
        return Hessian(self.weights * curvature)

    def information(self, eta: Array) -> Hessian:
        return Hessian(self.weights * self.variance(eta))

    def variance(self, eta: Array) -> Array:
        return self.family.information(eta)

    def curvature_slopes(self, squares: Array, eta: Array) -> Array:
        return squares * (self.weights * self.family.information_slope(eta))

    def log_det_slope(self, basis: Array, eta: Array) -> Array:
        return self.family.information_slope(eta) * np.einsum("kn,kn->n", basis, basis)

    def null_intercept(self, offset: Array) -> float:
        return self.family.null_intercept(self.y, self.weights, offset)

    @property
    def null_variance(self) -> float:
        return float(self.variance(np.array(self.family.link(float(self.weights @ self.y)))))

    def held_out_deviance(self, predict: Callable[[Array], Array], held: Array) -> Array:
        rows = np.flatnonzero(held)
        return 2 * self.family.loss(self.y[rows], predict(rows)) @ (self.weights * held)[rows]

    def informative_rows(self) -> list[Array]:
        return self.family.informative_rows(self.y)


def as_glm(family: Family) -> GLM:
    """The family, for work that needs a formula for each row on its own."""
    if not isinstance(family, GLM):
        raise InputError(f"this needs a model of independent rows, not {family.title} regression")
    return family
