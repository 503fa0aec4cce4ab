"""Multinomial logistic regression, with one linear predictor for each of K classes.

The solver sees K layers of the rows, with eta multiplied by sqrt(K) and each row's weight divided
by K, as `StackedMatrix` has them. y is 1 in the layer of the row's class.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse, special

from penci._arrays import frozen
from penci._errors import InputError
from penci._types import Array
from penci.families.compiled import Response
from penci.families.family import Family
from penci.families.kernels import MULTINOMIAL
from penci.families.loss import Hessian, Loss

_MOST_CLASSES = 100


@dataclass(frozen=True, eq=False)
class ClassHessian(Hessian):
    """For each row, the covariance matrix of its class. `chances` has one row for each layer."""

    chances: Array

    is_diagonal: ClassVar[bool] = False

    def deviations(self, block: Array) -> Array:
        """Each value less its mean over the classes."""
        layered = block.reshape(*block.shape[:-1], *self.chances.shape)
        means = np.einsum("...kn,kn->...n", layered, self.chances)
        return (layered - means[..., None, :]).reshape(block.shape)

    def times(self, block: Array) -> Array:
        return self.deviations(block) * self.weights

    def gram(self, block: Array) -> Array:
        return Hessian(self.weights).gram(self.deviations(block))

    @property
    def has_cheap_root(self) -> bool:
        return True

    def root(self) -> tuple[Any, Any]:
        (layers, n), scale = self.chances.shape, np.sqrt(self.weights + 1e-12 * self.weights.mean())
        means = sparse.hstack(list(map(sparse.diags_array, self.chances)))
        centring = sparse.eye_array(layers * n) - sparse.vstack([means] * layers)
        return (sparse.diags_array(scale) @ centring).tocsr(), sparse.diags_array(1 / scale).tocsr()


@dataclass(frozen=True, eq=False)
class ClassLoss(Loss):
    layers: int

    @cached_property
    def gain(self) -> float:
        return float(np.sqrt(self.layers))

    @cached_property
    def compiled(self) -> Response:
        return Response(MULTINOMIAL, frozen(self.y), frozen(self.weights), self.layers)

    def _layered(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], self.layers, values.shape[-1] // self.layers)

    def _log_chances(self, eta: Array) -> Array:
        shifted = self._layered(eta) / self.gain
        shifted -= shifted.max(axis=-2, keepdims=True)
        shifted -= np.log(np.exp(shifted).sum(axis=-2, keepdims=True))
        return shifted.reshape(eta.shape)

    def value(self, eta: Array) -> Any:
        return -self.layers * self._log_chances(eta) @ (self.weights * self.y)

    def variance(self, eta: Array) -> Array:
        """Each class's probability, which bounds the variance of its indicator."""
        return np.exp(self._log_chances(eta))

    def residual(self, eta: Array) -> Array:
        return self.gain * (self.y - self.variance(eta))

    def hessian(self, eta: Array) -> ClassHessian:
        chances = self.variance(eta)
        return ClassHessian(self.weights * chances, self._layered(chances))

    def curvature_slopes(self, squares: Array, eta: Array) -> Array:
        return self.hessian(eta).times(squares) / self.gain

    def log_det_slope(self, basis: Array, eta: Array) -> Array:
        hessian = self.hessian(eta)
        lengths = np.sum(hessian.deviations(basis) ** 2, axis=0)
        return hessian.chances.ravel() * hessian.deviations(lengths) / self.gain

    def null_intercept(self, offset: Array) -> float:
        return 0.0

    @property
    def null_variance(self) -> float:
        return 1 / self.layers

    def held_out_deviance(self, predict: Callable[[Array], Array], held: Array) -> Array:
        rows = np.flatnonzero(held)
        part = replace(self, y=self.y[rows], weights=(self.weights * held)[rows])
        return 2 * part.value(predict(rows))

    def row_scores(self, loadings: Array, eta: Array) -> Array:
        return self.by_subject(super().row_scores(loadings, eta))

    def by_subject(self, values: Array) -> Array:
        totals = np.zeros(values.shape)
        self._layered(totals)[..., 0, :] = self._layered(values).sum(axis=-2)
        return totals

    def informative_rows(self) -> list[Array]:
        layer = np.arange(self.y.size) * self.layers // self.y.size
        return [(self.y > 0) & (layer == k) for k in range(self.layers)]


@dataclass(frozen=True)
class Multinomial(Family):
    layers: int = 1

    name, title, ratio = "multinomial", "multinomial", "relative risk ratio"
    mean_words = "probability"
    informative_words = "cases of the rarest class"
    takes_labels = has_classes_as_layers = can_separate = has_firth = True
    is_collapsible = takes_precisions = has_row_formulas = False

    def check_classes(self, classes: Sequence[Any]) -> None:
        if len(classes) == 1:
            raise InputError(f"y has only one class ({classes[0]!r}); there is nothing to explain")
        if len(classes) > _MOST_CLASSES:
            raise InputError(
                f"y has {len(classes):,} distinct values, and a multinomial model takes at most "
                f'{_MOST_CLASSES}; if they are amounts, use family="gaussian"'
            )

    def stacked(self, y: Array) -> tuple[Family, Array]:
        return replace(self, layers=y.shape[1]), y.T.ravel()

    def bind(self, y: Array, weights: Array) -> Loss:
        return ClassLoss(y, weights, self.layers)

    def mean(self, eta: Array) -> Array:
        """The probabilities, for an eta with one column for each class."""
        return special.softmax(eta, axis=-1)

    def fold_strata(self, y: Array) -> Array:
        return y.argmax(axis=1)


FAMILY = Multinomial()
