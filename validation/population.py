"""The coefficients that a penalty gives with unlimited data: the target of `"penalized"`."""

from typing import Any

import numpy as np
from scipy import linalg

import penci
from penci._interface import Array
from validation.designs import Scenario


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
