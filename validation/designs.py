"""Simulated regression designs, shared by the studies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

import penci
from penci._interface import Array, FamilyName

Rows = Callable[[np.random.Generator, int, int], Array]


@dataclass(frozen=True)
class AR:
    """Normal columns with correlation rho^|i - j|."""

    rho: float

    def __call__(self, rng: np.random.Generator, n: int, p: int) -> Array:
        noise = rng.standard_normal((n, p))
        noise[:, 1:] *= np.sqrt(1 - self.rho**2)
        return np.asarray(lfilter([1.0], [1.0, -self.rho], noise, axis=1))

    def covariance(self, p: int) -> Array:
        return self.rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


@dataclass(frozen=True)
class Equicorrelated:
    """Normal columns with correlation rho within blocks; by default, all in one block."""

    rho: float
    block: int | None = None

    def __call__(self, rng: np.random.Generator, n: int, p: int) -> Array:
        labels = np.arange(p) // (self.block or p)
        shared = rng.standard_normal((n, labels[-1] + 1))[:, labels]
        return np.sqrt(self.rho) * shared + np.sqrt(1 - self.rho) * rng.standard_normal((n, p))

    def covariance(self, p: int) -> Array:
        labels = np.arange(p) // (self.block or p)
        return self.rho * (labels[:, None] == labels) + (1 - self.rho) * np.eye(p)


def factors(rng: np.random.Generator, n: int, p: int) -> Array:
    """Five common factors with random loadings, explaining about half the variance."""
    common = rng.standard_normal((n, 5)) @ rng.standard_normal((5, p)) / np.sqrt(5)
    return (common + rng.standard_normal((n, p))) / np.sqrt(2)


def binary(rng: np.random.Generator, n: int, p: int) -> Array:
    """Correlated indicators that are 1 about three times in ten."""
    return (AR(0.6)(rng, n, p) > 0.5).astype(float)


def heavy_tailed(rng: np.random.Generator, n: int, p: int) -> Array:
    """AR(0.5) rows from a multivariate t distribution with 8 degrees of freedom."""
    return AR(0.5)(rng, n, p) * np.sqrt(6 / rng.chisquare(8, (n, 1)))


@dataclass(frozen=True)
class Doses:
    """Indicators of so many doses above the lowest, all equally common; then AR(0.5) columns."""

    levels: int

    def __call__(self, rng: np.random.Generator, n: int, p: int) -> Array:
        dose = np.eye(self.levels + 1)[rng.integers(self.levels + 1, size=n), 1:]
        return np.hstack([dose, AR(0.5)(rng, n, p - self.levels)])


@dataclass(frozen=True)
class Compositions:
    """Logarithms of shares, of which the first five are far the largest (Lin et al. 2014)."""

    rho: float

    def __call__(self, rng: np.random.Generator, n: int, p: int) -> Array:
        logs = AR(self.rho)(rng, n, p) + np.log(p / 2) * (np.arange(p) < 5)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Scenario:
    """A regression model to draw data sets from.

    Attributes:
        signal: The nonzero coefficients, by column.
        errors: "normal", "t" (4 degrees of freedom), "uneven" (spread grows with column 0), or
            "proportional" (to the size of column 0).
    """

    n: int
    p: int
    rows: Rows
    signal: Mapping[int, float] = field(default_factory=dict)
    sigma: float = 1.0
    family: FamilyName = "gaussian"
    intercept: float = 0.0
    errors: str = "normal"

    @property
    def coef(self) -> Array:
        coef = np.zeros(self.p)
        coef[list(self.signal)] = list(self.signal.values())
        return coef

    def respond(self, X: Array, rng: np.random.Generator) -> Array:
        eta = self.intercept + X @ self.coef
        if self.family == "binomial":
            return (rng.logistic(size=len(X)) < eta).astype(float)
        if self.family == "poisson":
            return rng.poisson(np.exp(eta)).astype(float)
        if self.family == "cox":
            time, end = rng.exponential(np.exp(-eta)), rng.exponential(3.0, len(X))
            return np.column_stack([np.minimum(time, end), time <= end])
        if self.errors == "t":
            return eta + self.sigma * rng.standard_t(4, len(X)) / np.sqrt(2)
        share = {"normal": 0.0, "uneven": 0.5, "proportional": 1.0}[self.errors]
        spread = np.sqrt(1 - share + share * X[:, 0] ** 2)
        return eta + self.sigma * spread * rng.standard_normal(len(X))

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        X = self.rows(rng, self.n, self.p)
        return X, self.respond(X, rng)


def response(family: str, y: Array) -> Any:
    """A scenario's y as penci takes it."""
    return penci.Surv(y[:, 0], y[:, 1]) if family == "cox" else y


def spaced(values: list[float], step: int) -> dict[int, float]:
    """These coefficients, `step` columns apart."""
    return {k * step: value for k, value in enumerate(values)}


YU_1 = Scenario(300, 8, AR(0.5), {0: 3, 1: 1.5, 4: 2})
YU_2 = replace(YU_1, rows=Equicorrelated(0.5))
_YIN_SIGNAL = {0: 3, 1: 1.5, 4: 2, 94: 2, 99: 1.5, 199: 1.5, 299: 1.5}
YU_3 = Scenario(100, 300, AR(0.5), _YIN_SIGNAL | {9: 1, 24: 0.5})
YIN_263 = Scenario(100, 300, AR(0.9), _YIN_SIGNAL)
_WEAK = {0: 1, 1: 0.5, 4: 0.4, 30: 0.3, 60: 0.3, 90: 0.25, 120: 0.2, 150: 0.2, 200: 0.15, 250: 0.1}

#: The wide designs that the default's constants were chosen on.
WIDE_TUNING = {
    "Yu's Example 3": YU_3,
    "Yin's Example 2.6.3": YIN_263,
    "equicorrelated 0.5": replace(YU_3, rows=Equicorrelated(0.5)),
    "weak signals": replace(YU_3, signal=_WEAK),
    "AR(0.7), mixed signs": Scenario(100, 300, AR(0.7), {0: 1, 1: -1, 20: 0.7, 21: 0.5, 80: -0.4}),
    "20 moderate signals": Scenario(150, 400, AR(0.3), spaced([0.5, -0.4, 0.3, 0.6] * 5, 17)),
}

#: Wide designs that played no part in that choice.
WIDE_HELD_OUT = {
    "blocks of 10 at 0.8": Scenario(
        120, 400, Equicorrelated(0.8, 10), spaced([2, -1, 1, 0.5, 1.5], 7)
    ),
    "five factors": Scenario(100, 500, factors, spaced([1.5, -1, 1, 0.6, -0.4, 0.3], 31)),
    "binary columns": Scenario(150, 300, binary, spaced([2, -1.5, 1, 1, 0.7, -0.5], 3)),
    "heavy tails": Scenario(100, 250, heavy_tailed, spaced([2, 1, -1, 0.5, 0.5], 2), errors="t"),
    "uneven noise": Scenario(
        120, 300, AR(0.4), spaced([1, 1, -0.8, 0.5, 0.3], 11), errors="uneven"
    ),
    "70 rows, 1000 columns": Scenario(70, 1000, AR(0.2), spaced([2, -2, 1, 1], 101), intercept=3),
}
