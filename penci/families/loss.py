"""A family bound to its response: the loss that the solver minimizes, and its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from penci._types import Array


@dataclass(frozen=True, eq=False)
class Hessian:
    """The n × n second derivative of a loss in the linear predictor, which is never formed.

    For a sum over rows it is the diagonal matrix of `weights`. Where rows interact, a subclass
    overrides `times`, and `weights` is a diagonal that bounds the matrix from above.
    """

    weights: Array

    is_diagonal: ClassVar[bool] = True

    def times(self, block: Array) -> Array:
        """Each row of `block`, a vector over the observations, times the matrix."""
        return block * self.weights

    def gram(self, block: Array) -> Array:
        """The Hessian in the coefficients of the columns that `block` holds as its rows."""
        if not self.is_diagonal:
            gram = self.times(block) @ block.T
            return (gram + gram.T) / 2
        scaled = block * np.sqrt(self.weights)
        return scaled @ scaled.T


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """The weighted mean negative log-likelihood, as a function of the linear predictor `eta`.

    It is measured from a perfect fit, so it is half the mean deviance. Any dispersion is taken
    as one. The loss need not be a sum over rows.

    Attributes:
        weights: Row weights that sum to one. A zero leaves the row out.
    """

    y: Array
    weights: Array

    @abstractmethod
    def value(self, eta: Array) -> Any:
        """The loss; or one loss for each row of a two-dimensional `eta`."""

    @abstractmethod
    def residual(self, eta: Array) -> Array:
        """Each row's score residual: column x has the score `x @ (weights * residual)`.

        With a canonical link it is `y - mean`. `eta` may be two-dimensional, as in `value`.
        """

    @abstractmethod
    def hessian(self, eta: Array) -> Hessian:
        """The observed second derivative."""

    @abstractmethod
    def variance(self, eta: Array) -> Array:
        """The variance of each row's residual, if the model is right."""

    @abstractmethod
    def variance_slope(self, eta: Array) -> Array:
        """The derivative of each row's `variance` in its own eta."""

    @abstractmethod
    def null_intercept(self, offset: Array) -> float:
        """The intercept of the model with no columns, or a start from which to find it."""

    @property
    @abstractmethod
    def null_variance(self) -> float:
        """A typical `variance` in that model, against which tolerances are set."""

    @abstractmethod
    def held_out_deviance(self, predict: Callable[[Array], Array], held: Array) -> Array:
        """The deviance that the share `held` of each row's weight adds, for several fits.

        `predict` maps row positions to their linear predictors, with one row for each fit.
        """

    def assess(self, eta: Array) -> tuple[float, Array]:
        """The loss and the weighted residuals together, as each step of the solver needs them."""
        return float(self.value(eta)), self.weights * self.residual(eta)

    def information(self, eta: Array) -> Hessian:
        """The expected second derivative, if the model is right."""
        return self.hessian(eta)

    def row_scores(self, loadings: Array, eta: Array) -> Array:
        """Split each `loadings @ residual` into nearly independent parts, one for each row.

        Their sum of squares is the sandwich variance. `loadings` includes the row weights.
        """
        return loadings * self.residual(eta)

    def pearson(self, eta: Array) -> float:
        """The mean squared standardized residual, which estimates the dispersion."""
        return float(self.weights @ (self.residual(eta) ** 2 / self.variance(eta)))

    def informative_rows(self) -> list[Array]:
        """Masks of the kinds of row, such as events, the rarest of which limits what can be
        estimated. That kind's effective number is the effective sample size."""
        return [np.ones(self.weights.size, dtype=bool)]
