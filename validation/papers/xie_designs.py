"""The simulated examples of Xie (2018). Every draw has its columns shuffled."""

from dataclasses import dataclass

import numpy as np

from penci._interface import Array
from validation.designs import Equicorrelated, Scenario


@dataclass(frozen=True)
class HiddenFactor:
    """Equicorrelated columns, of which one may be the common factor and one independent of it."""

    rho: float
    factor: int | None = None
    independent: int | None = None

    def __call__(self, rng: np.random.Generator, n: int, p: int) -> Array:
        common = rng.standard_normal((n, 1))
        X = np.sqrt(self.rho) * common + np.sqrt(1 - self.rho) * rng.standard_normal((n, p))
        if self.factor is not None:
            X[:, self.factor] = common[:, 0]
        if self.independent is not None:
            X[:, self.independent] = rng.standard_normal(n)
        return X


@dataclass(frozen=True)
class MixedColumns:
    """Equation 3.18: normal, Laplace and mixture thirds, with the first 100 correlated."""

    rho: float

    def __call__(self, rng: np.random.Generator, n: int, p: int) -> Array:
        third, shape = p // 3, (n, p - 2 * (p // 3))
        mixture = np.where(
            rng.random(shape) < 0.5, rng.normal(-1, 1, shape), rng.normal(1, 0.5**0.5, shape)
        )
        X = np.hstack(
            [
                rng.standard_normal((n, third)),
                rng.laplace(size=(n, third)) / 2**0.5,
                mixture / 1.75**0.5,
            ]
        )
        X[:, :100] = Equicorrelated(self.rho)(rng, n, 100)
        return X


def linear_example(number: int, n: int, p: int, rho: float = 0.5) -> Scenario:
    """Examples 1 to 4 of chapter 2."""
    if number == 4:
        return Scenario(n, p, Equicorrelated(rho), dict(enumerate([3, 3, 3, 3, 3, -7.5])))
    signal = [5, 5, 5, -15 * np.sqrt(rho), 1][: number + 2]
    rows = HiddenFactor(rho, 3 if number > 1 else None, 4 if number > 2 else None)
    return Scenario(n, p, rows, dict(enumerate(signal)))


def logistic_example(n: int, p: int, rho: float = 0.5) -> Scenario:
    """Examples 1 and 2 of chapter 3."""
    signal = dict(enumerate([3, 3, 3, 3, 3, -7.5, 2]))
    return Scenario(n, p, HiddenFactor(rho, independent=6), signal, family="binomial")


def shuffled_draw(scenario: Scenario, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """X with its columns shuffled, y, and the new position of each original column."""
    X, y = scenario.draw(rng)
    order = rng.permutation(scenario.p)
    return X[:, order], y, np.argsort(order)
