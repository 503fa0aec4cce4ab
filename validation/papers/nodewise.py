"""Equation (60) of Yu et al. (2019) with the authors' Θ, for data with more rows than columns.

There `method="yu2019"` inverts the Hessian. Yin (2015, section 2.6.2) uses the nodewise lasso
instead, as LDPE does, and LDPE tunes it by cross-validation.
"""

from typing import Any

import numpy as np
from scipy import special

import penci
from penci._interface import Array
from validation.designs import Scenario


def cross_validated_lam(rng: np.random.Generator, scenario: Scenario) -> float:
    """The median choice over the columns of five data sets, which all the runs then share."""
    samples = (scenario.draw(rng)[0] for _ in range(5))
    fits = (
        penci.fit(np.delete(X, j, axis=1), X[:, j], lam="cv")
        for X in samples
        for j in range(scenario.p)
    )
    return float(np.median([fit.lam for fit in fits]))


def _direction(X: Array, j: int, lam: float) -> Array:
    others = np.delete(X, j, axis=1)
    residual = X[:, j] - penci.fit(others, X[:, j], lam=lam).predict(others)
    return residual / (residual @ X[:, j])


def nodewise_trial(
    rng: np.random.Generator, scenario: Scenario, fits: list[dict[str, Any]], lam: float
) -> list[list[Array]]:
    """For each fit's options, whether each slope's 95% interval covers it, and its length."""
    X, y = scenario.draw(rng)
    directions, found = np.array([_direction(X, j, lam) for j in range(scenario.p)]), []
    for options in fits:
        fit = penci.fit(X, y, **options)
        shares = directions * (y - fit.predict(X))
        error = fit.coef.to_numpy() + shares.sum(axis=1) - scenario.coef
        margin = special.ndtri(0.975) * np.sqrt(len(y)) * shares.std(axis=1, ddof=1)
        found.append([np.abs(error) <= margin, 2 * margin])
    return found
