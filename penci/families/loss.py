"""A family bound to its response: the loss that the solver minimizes, and its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from penci._types import Array
from penci.families.compiled import Response, assess

_MOST_DECOMPOSED = 4000

# A fitted variance this small is the only symptom that separation shows before it is tested for.
_SUSPICIOUS_VARIANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Hessian:
    """The n × n second derivative of a loss in the linear predictor, which is never formed.

    For a sum over rows it is the diagonal matrix of `weights`. Where rows interact, a subclass
    overrides `times`, and `weights` is a diagonal that bounds the matrix from above.
    """

    weights: Array

    is_diagonal: ClassVar[bool] = True

    @property
    def diagonal(self) -> Array:
        return self.weights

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

    def simplified(self) -> "Hessian":
        """The matrix, or a close bound from above that is cheaper. Newton steps can take either."""
        return self

    @property
    def has_cheap_root(self) -> bool:
        return self.weights.size <= _MOST_DECOMPOSED

    def root(self) -> tuple[Any, Any]:
        """An R with `R.T @ R` equal to the matrix, and an S for which `R @ S.T @ R` is R."""
        scale = np.sqrt(np.maximum(self.weights, 1e-12 * self.weights.mean()))
        values, vectors = np.linalg.eigh(self.gram(np.diag(1 / scale)))
        seen = values > 1e-8
        values, vectors = np.sqrt(values[seen, None]), vectors.T[seen]
        return values * vectors * scale, vectors / scale / values


@dataclass(frozen=True, eq=False)
class ChoiceHessian(Hessian):
    """The sum of the covariance matrices of several choices of one row among many.

    Attributes:
        chances: A matrix, dense or sparse, with each choice's probabilities as a row.
        mass: The weight of each choice.
    """

    chances: Any
    mass: Array

    is_diagonal: ClassVar[bool] = False

    def times(self, block: Array) -> Array:
        return block * self.weights - (block @ self.chances.T * self.mass) @ self.chances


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
    def curvature_slopes(self, squares: Array, eta: Array) -> Array:
        """For each row of `squares`, the gradient in eta of `squares @ (weights * variance)`."""

    @abstractmethod
    def log_det_slope(self, basis: Array, eta: Array) -> Array:
        """The gradient in eta of the log determinant of a fit's information, over the weights.

        `basis` holds the fit's regressors, made orthonormal under that information.
        """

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

    @property
    def compiled(self) -> Response | None:
        """The same loss for the solver's kernels, if the family offers that fast path."""
        return None

    def assess(self, eta: Array) -> tuple[float, Array]:
        """The loss and the weighted residuals together, as each step of the solver needs them."""
        if (response := self.compiled) is None:
            return float(self.value(eta)), self.weights * self.residual(eta)
        residual = np.empty(eta.size)
        return assess(response, eta, residual), residual

    def information(self, eta: Array) -> Hessian:
        """The second derivative that is the variance of the score, if the model is right."""
        return self.hessian(eta)

    def expected_hessian(self, eta: Array) -> Hessian:
        """`information`, freed of any dependence on each row's own outcome."""
        return self.information(eta)

    def row_scores(self, loadings: Array, eta: Array) -> Array:
        """Split each `loadings @ residual` into nearly independent parts, one for each row.

        Their sum of squares is the sandwich variance. `loadings` includes the row weights.
        """
        return loadings * self.residual(eta)

    @property
    def has_strata(self) -> bool:
        """Whether there are several sets of rows, each with a free level of its own."""
        return False

    def within_strata(self, block: Array) -> Array:
        """Each row of `block` less its mean in each stratum, if the model has strata."""
        return block

    def feedback(self, basis: Array, eta: Array) -> Array | None:
        """The bias in each residual that arises if the information depends on the outcomes.

        It is for one observation, with `basis` as in `log_det_slope`. In a GLM there is none.
        """
        return None

    def by_subject(self, values: Array) -> Array:
        """Move each subject's total, along the last axis, to the first of its rows."""
        return values

    def looks_separated(self, eta: Array) -> bool:
        """Whether the fit is so extreme that the likelihood may have no maximum."""
        return bool(self.variance(eta).min() <= _SUSPICIOUS_VARIANCE)

    def free_shifts(self) -> Array:
        """Changes in eta that leave the loss as it is, one for each row of the array."""
        return np.empty((0, self.weights.size))

    def concordance(self, eta: Array) -> float:
        """How often eta puts two rows in the right order; NaN if the response gives none."""
        return np.nan

    def pairs_by_row(self, eta: Array) -> Array:
        """The weight of each row's pairs that are in the right order, above that of them all."""
        return np.zeros((2, eta.size))

    def baseline_steps(self, eta: Array) -> Array:
        """The stratum, time and size of each step of a baseline hazard, in that order.

        The hazard is that of a row with the largest eta.
        """
        return np.empty((3, 0))

    def drawn_variance(self, eta: Array, rng: np.random.Generator) -> Array:
        """`variance`, with whatever the loss leaves free drawn from its posterior."""
        return self.variance(eta)

    def pearson(self, eta: Array) -> float:
        """The mean squared standardized residual, which estimates the dispersion."""
        return float(self.weights @ (self.residual(eta) ** 2 / self.variance(eta)))

    def informative_rows(self) -> list[Array]:
        """Masks of the kinds of row, such as events, the rarest of which limits what can be
        estimated. That kind's effective number is the effective sample size."""
        return [np.ones(self.weights.size, dtype=bool)]
