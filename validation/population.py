"""The coefficients that a penalty gives with unlimited data: the target of `"penalized"`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

import penci
from penci._interface import Array, FamilyName
from validation.designs import Scenario, response


def gaussian_population(covariance: Array, coef: Array, **options: Any) -> Array:
    """Exactly: from noise-free rows whose second moments are `covariance`."""
    root = linalg.cholesky(covariance) * np.sqrt(len(coef))
    X = np.vstack([root, -root])
    return penci.fit(X, X @ coef, **options).coef.to_numpy()


def model_for(covariance: Array, population: Array, pull: Array) -> Array:
    """The model coefficients at which the scores at `population` equal `pull`."""
    return population + np.linalg.solve(covariance, pull)


def large_sample(scenario: Scenario, rng: np.random.Generator, rows: int, **options: Any) -> Array:
    """To within sqrt(n / rows) standard errors: from one very large data set."""
    X = scenario.rows(rng, rows, scenario.p)
    return penci.fit(X, scenario.respond(X, rng), family=scenario.family, **options).coef.to_numpy()


@dataclass(frozen=True, eq=False)
class Population:
    """A large table that stands for unlimited data, so that its own fit is the truth exactly.

    Attributes:
        by_row: Options of the fit that have a value for each row.
        cluster_size: Rows are drawn in runs of this many, which are then clusters.
    """

    X: Array
    y: Array
    family: FamilyName
    by_row: dict[str, Array]
    cluster_size: int = 1

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        rng: np.random.Generator,
        rows: int = 40_000,
        extras: tuple[str, ...] = (),
    ) -> "Population":
        """`extras` may name "weights", "offset", "strata" and "cluster"."""
        X, size = scenario.rows(rng, rows, scenario.p), 4 if "cluster" in extras else 1
        shared = np.repeat(rng.standard_normal((rows // size, 2)), size, axis=0) * (size > 1)
        X[:, :2] += 0.7 * shared[:, :1]
        drawn = {
            "weights": rng.uniform(0.4, 1.6, rows),
            "offset": 0.3 * rng.standard_normal(rows),
            "strata": rng.integers(3, size=rows),
        }
        by_row = {name: values for name, values in drawn.items() if name in extras}
        shift = 0.6 * shared[:, 1] + by_row.get("offset", 0) + 0.5 * by_row.get("strata", 0)
        whole = replace(scenario, p=scenario.p + 1, signal={**scenario.signal, scenario.p: 1.0})
        return cls(
            X, whole.respond(np.column_stack([X, shift]), rng), scenario.family, by_row, size
        )

    def arguments(self, rows: Array | slice = slice(None)) -> tuple[Array, Any, dict[str, Any]]:
        """X, y and the options of a fit to these rows."""
        options: dict[str, Any] = {name: values[rows] for name, values in self.by_row.items()}
        X, y = self.X[rows], self.y[rows]
        if self.cluster_size > 1:
            options["cluster"] = np.arange(len(X)) // self.cluster_size
        return X, response(self.family, y), options | {"family": self.family}

    def sample(self, rng: np.random.Generator, n: int) -> tuple[Array, Any, dict[str, Any]]:
        size = self.cluster_size
        starts = size * rng.integers(len(self.X) // size, size=n // size)
        return self.arguments((starts[:, None] + np.arange(size)).ravel())

    def fit(self, **options: Any) -> Array:
        """The intercept, if there is one, and the coefficients."""
        X, y, own = self.arguments()
        return penci.fit(X, y, **own, **options).tidy()["estimate"].to_numpy()
