"""The response's model, with its parameters drawn afresh from each chain's completed data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.families.family import Family
from penci.families.glm import as_glm
from penci.families.loss import Loss
from penci.families.times import EVENT
from penci.imputation.classes import Classes
from penci.imputation.groups import Groups
from penci.imputation.regressions import Draw, Generalized, Linear, by_rows


@dataclass(frozen=True, eq=False)
class Response:
    """The response as every chain sees it. `Analysis` describes its arrays.

    Attributes:
        groups: Those that get random intercepts.
    """

    family: Family
    y: Array
    sizes: Array
    weights: Array
    groups: Groups | None

    @cached_property
    def fit_weights(self) -> Array:
        return self.sizes * self.weights

    @cached_property
    def loss(self) -> Loss:
        return self.family.bind(self.y, self.fit_weights / self.fit_weights.sum())

    def model(self) -> "Likelihood":
        if self.family.has_risk_sets:
            return _Hazards(self)
        if self.family.has_classes_as_layers:
            return _SeveralClasses(self)
        return _Normal(self) if self.family.is_quadratic else _Generalized(self)


class Likelihood(ABC):
    """After `draw`, each array has the linear predictors on its first axis and then the chains.

    Attributes:
        eta: With the random `intercepts`, which are normal with this `variance`.
        absorbed: The share of a shift in a cluster's eta that its intercept would take up.
    """

    response: Response

    @abstractmethod
    def _draw(self, X: Array, offset: Array, rng: np.random.Generator) -> list[Draw]: ...

    @abstractmethod
    def loss(self, eta: Array, chains: Array, rows: Array) -> Array:
        """Minus the log likelihood of each of these rows, up to a constant, if it had this eta."""

    def draw(self, X: Array, offset: Array, rng: np.random.Generator) -> None:
        draws = self._draw(X, offset, rng)
        self.coef, self.eta = np.array([d.coef for d in draws]), np.array([d.eta for d in draws])
        if groups := self.response.groups:
            self.intercepts = np.array([d.intercepts for d in draws])
            self.variance = np.array([d.variance for d in draws])
            sizes = groups.sums(self.response.fit_weights) / self.response.fit_weights.mean()
            information = np.array([d.information for d in draws]) * sizes
            self.absorbed = 1 - 1 / (1 + self.variance * information)

    def responses(self, rows: Array, rng: np.random.Generator) -> Array:
        """New ones at these rows, for each chain. Only counts and gamma amounts are drawn so."""
        raise NotImplementedError


@dataclass(eq=False)
class _Normal(Likelihood):
    response: Response

    @cached_property
    def _regression(self) -> Linear:
        return Linear(self.response.groups)

    def _draw(self, X: Array, offset: Array, rng: np.random.Generator) -> list[Draw]:
        y, weights = self.response.y, self.response.fit_weights
        rows = self.response.weights[weights > 0].sum()
        self._sigma, found = self._regression.plain(y - offset, X, weights, rows, rng)
        return [replace(found, eta=found.eta + offset)]

    def loss(self, eta: Array, chains: Array, rows: Array) -> Array:
        return ((self.response.y[rows] - eta[0]) / self._sigma[chains, 0]) ** 2 / 2


@dataclass(eq=False)
class _Generalized(Likelihood):
    """A dispersion is estimated from all of the chains, at their last draws."""

    response: Response
    dispersion: float = 1.0
    regression: Generalized | None = None

    def _derivatives(self, eta: Array, X: Array) -> tuple[Array, Array, Array, Array]:
        y, weights = self.response.y, self.response.fit_weights / self.dispersion
        curvature = weights * self._family.curvature(y, eta)
        return by_rows(weights * self._family.residual(y, eta), curvature, X)

    def _measure_dispersion(self, eta: Array, coefficients: float) -> None:
        """Counts that vary more than Poisson's are taken as negative binomial."""
        stated, is_used = self.response.family, self.response.fit_weights > 0
        y, weights = (
            np.tile(each[is_used], len(eta))
            for each in (self.response.y, self.response.fit_weights)
        )
        fitted = y, weights / weights.sum(), eta[:, is_used].ravel()
        spare = max(1 - coefficients / is_used.sum(), 0.1)
        self._family = as_glm(stated.with_dispersion(*fitted, spare).for_dispersion(*fitted, spare))
        if stated.has_dispersion:
            self.dispersion = stated.bind(*fitted[:2]).pearson(fitted[2]) / spare

    def _draw(self, X: Array, offset: Array, rng: np.random.Generator) -> list[Draw]:
        rounds = 1
        if self.regression is None:
            self._family = as_glm(self.response.family)
            intercept = self.response.loss.null_intercept(offset[0])
            self.regression, rounds = Generalized(self.response.groups, intercept), 3
        for _ in range(rounds):
            found = self.regression.draw(self._derivatives, X, offset, rng)
            if self._family.has_log_link:
                self._measure_dispersion(self.regression.eta, self.regression.freedom)
        return [found]

    def loss(self, eta: Array, chains: Array, rows: Array) -> Array:
        return self._family.loss(self.response.y[rows], eta[0]) / self.dispersion

    def responses(self, rows: Array, rng: np.random.Generator) -> Array:
        return self._family.draw(self._family.mean(self.eta[0][:, rows]), rng, self.dispersion)


@dataclass(eq=False)
class _Hazards(Likelihood):
    """Cox's model. Given a draw of its baseline hazard, the rows are independent."""

    response: Response

    @cached_property
    def _regression(self) -> Generalized:
        return Generalized(self.response.groups, intercept=None)

    def _derivatives(self, eta: Array, X: Array) -> tuple[Array, Array, Array, Array]:
        weights, hessians = self.response.fit_weights, map(self.response.loss.hessian, eta)
        pairs, total = list(zip(hessians, X, strict=True)), weights.sum()
        expected = total * np.array([hessian.weights for hessian, _ in pairs])
        information = total * np.array([hessian.gram(x) for hessian, x in pairs])
        weighted = total * np.array(
            [hessian.times(x) for hessian, x in pairs if self.response.groups]
        )
        return weights * self.response.y[:, EVENT] - expected, expected, information, weighted

    def _draw(self, X: Array, offset: Array, rng: np.random.Generator) -> list[Draw]:
        found = self._regression.draw(self._derivatives, X, offset, rng)
        hazards = np.array([self.response.loss.drawn_variance(eta, rng) for eta in found.eta])
        self._level = np.log(np.maximum(hazards, 1e-300)) - found.eta
        return [found]

    def loss(self, eta: Array, chains: Array, rows: Array) -> Array:
        level = self._level.take(chains * self._level.shape[1] + rows)
        return np.exp(level + eta[0]) - self.response.y[rows, EVENT] * eta[0]


@dataclass(eq=False)
class _SeveralClasses(Likelihood):
    response: Response

    @cached_property
    def _classes(self) -> Classes:
        counts = np.bincount(self.response.y.astype(np.intp), self.response.fit_weights) + 0.5
        return Classes(counts / counts.sum(), self.response.groups)

    def _draw(self, X: Array, offset: Array, rng: np.random.Generator) -> list[Draw]:
        return self._classes.draw(self.response.y, X, self.response.fit_weights, rng)

    def draw(self, X: Array, offset: Array, rng: np.random.Generator) -> None:
        super().draw(X, offset, rng)
        self.eta = self._classes.eta[-len(self.coef) :].copy()

    def loss(self, eta: Array, chains: Array, rows: Array) -> Array:
        eta = eta if len(eta) > 1 else np.vstack([np.zeros_like(eta), eta])
        own = eta[self.response.y[rows].astype(np.intp), np.arange(rows.size)]
        return np.logaddexp.reduce(eta, axis=0) - own
