"""Designs that defeat a debiased fit or maximum likelihood. Constants may be set on these."""

from functools import partial

import numpy as np

from penci._interface import Array
from validation.coverage.hard_samples import (
    Case,
    Sample,
    closest_zeros,
    coefficients,
    from_scenario,
    logistic_draw,
    real_columns,
    sample,
)
from validation.designs import AR, Scenario, spaced

RIBOFLAVIN, LEUKEMIA = "riboflavin.csv.gz", "leukemia.csv.gz"


def confounders(n: int, p: int, effect: float, family: str, rng: np.random.Generator) -> Sample:
    """Twenty weak confounders drive the response, and a 0/1 exposure that has no effect."""
    X = rng.standard_normal((n, p))
    total = X[:, 1:21].sum(axis=1)
    X[:, 0] = logistic_draw(0.4 * total, rng)
    eta = effect * total
    y = logistic_draw(eta, rng) if family == "binomial" else eta + rng.standard_normal(n)
    coef = coefficients(p, dict.fromkeys(range(1, 21), effect))
    return sample(X, y, coef, exposure=0, family=family)


def decaying_confounders(rng: np.random.Generator) -> Sample:
    """Design 1 of Belloni, Chernozhukov and Hansen (2014), with coefficients 1/j."""
    n, p, columns = 100, 200, AR(0.5)
    slopes = 1 / np.arange(1, p)
    slopes *= 2 / np.sqrt(slopes @ columns.covariance(p - 1) @ slopes)  # R² = 0.8
    controls = columns(rng, n, p - 1)
    X = np.column_stack([controls @ slopes + rng.standard_normal(n), controls])
    coef = np.append(0.5, slopes)
    y = X @ coef + rng.standard_normal(n)
    return sample(X, y, coef, exposure=0, signals=np.arange(1, 11))


def weighted_logistic(rng: np.random.Generator) -> Sample:
    scenario = Scenario(500, 30, AR(0), spaced([0.7, -0.7, 0.7], 5), family="binomial")
    weights = np.exp(1.5 * rng.standard_normal(scenario.n))
    return sample(*scenario.draw(rng), scenario.coef, family="binomial", weights=weights)


def real_design(
    table: str, count: int, size: float, fixed: bool, rng: np.random.Generator
) -> Sample:
    """Signals on real gene columns, in fixed places or placed afresh in each run."""
    X = real_columns(table, 500)
    places = (np.random.default_rng(0) if fixed else rng).choice(500, count, replace=False)
    coef = coefficients(500, dict.fromkeys(places, size))
    return sample(X, X @ coef + rng.standard_normal(len(X)), coef, zeros=closest_zeros(X, coef))


def few_clusters(rng: np.random.Generator) -> Sample:
    """Half of each variance is between 15 clusters, and half of the clusters are exposed."""
    labels, p = np.repeat(np.arange(15), 10), 200

    def shared(*shape: int) -> Array:
        within = rng.standard_normal((labels.size, *shape))
        return (rng.standard_normal((15, *shape))[labels] + within) / np.sqrt(2)

    X = shared(p)
    X[:, 0] = labels % 2
    coef = coefficients(p, {0: 0.5, 5: 1, 10: -1, 15: 0.5})
    return sample(X, X @ coef + shared(), coef, exposure=0, cluster=labels)


def hidden_factors(rng: np.random.Generator) -> Sample:
    """Three factors load on X and y (Ćevid et al. 2020). The truth is the regression on X."""
    n, p, fixed = 100, 300, np.random.default_rng(0)
    loadings, effects = fixed.standard_normal((3, p)), 2 * fixed.standard_normal(3)
    hidden, sparse = rng.standard_normal((n, 3)), coefficients(p, spaced([1] * 5, 2))
    X = hidden @ loadings + rng.standard_normal((n, p))
    dense = loadings.T @ np.linalg.solve(loadings @ loadings.T + np.eye(3), effects)
    y = X @ sparse + hidden @ effects + rng.standard_normal(n)
    return sample(X, y, sparse + dense, signals=np.flatnonzero(sparse))


def lognormal_columns(rng: np.random.Generator) -> Sample:
    X = (np.exp(AR(0.5)(rng, 100, 300)) - np.exp(0.5)) / np.sqrt(np.exp(1) * np.expm1(1))
    coef = coefficients(300, spaced([1, 1, -0.8, 0.5, 0.5], 11))
    y = X @ coef + np.sqrt(0.5 + 0.5 * X[:, 0] ** 2) * rng.standard_normal(100)
    return sample(X, y, coef)


def overdispersed_counts(rng: np.random.Generator) -> Sample:
    """Negative binomial counts of mean about 50 and shape 2, fitted as Poisson."""
    X, coef = rng.standard_normal((150, 300)), coefficients(300, spaced([0.5, -0.4, 0.3], 7))
    y = rng.poisson(np.exp(3.7 + X @ coef) * rng.gamma(2, 1 / 2, 150)).astype(float)
    return sample(X, y, coef, 3.7, family="poisson")


def genotypes(rng: np.random.Generator, n: int, p: int) -> Array:
    return rng.binomial(2, 0.3, (n, p)).astype(float)


def mean_five(rng: np.random.Generator, n: int, p: int) -> Array:
    return 5 + rng.standard_normal((n, p))


def _logistic(n: int, p: int, signal: list[float], intercept: float = 0.0) -> partial[Sample]:
    scenario = Scenario(n, p, AR(0), spaced(signal, 5), family="binomial", intercept=intercept)
    return partial(from_scenario, scenario)


def _real(table: str, count: int, size: float, fixed: bool = False) -> Case:
    return Case(partial(real_design, table, count, size, fixed), table, all_terms=True)


_SIX_POSITIVE = spaced([1, 1, 0.8, 0.8, 0.5, 0.5], 9)

TUNING = {
    "confounders, 200 × 300": Case(partial(confounders, 200, 300, 0.2, "gaussian")),
    "confounders, 200 × 110": Case(partial(confounders, 200, 110, 0.2, "gaussian")),
    "confounders, 500 × 400": Case(partial(confounders, 500, 400, 0.1, "gaussian")),
    "confounders, logistic, 500 × 100": Case(partial(confounders, 500, 100, 0.2, "binomial")),
    "confounders of size 1/j, 100 × 200": Case(decaying_confounders),
    "logistic, 2 and -2, 1000 × 100": Case(_logistic(1000, 100, [2, -2])),
    "logistic, one of 1, 1000 × 100": Case(_logistic(1000, 100, [1])),
    "logistic, ten of ±0.71, 400 × 80": Case(_logistic(400, 80, [0.71, -0.71] * 5)),
    "logistic, uneven weights, 500 × 30": Case(weighted_logistic),
    "riboflavin, 3 of 2": _real(RIBOFLAVIN, 3, 2),
    "riboflavin, 10 of 2": _real(RIBOFLAVIN, 10, 2),
    "leukemia, 10 of 2": _real(LEUKEMIA, 10, 2),
    "riboflavin, 10 of 1, fixed": _real(RIBOFLAVIN, 10, 1, fixed=True),
    "15 clusters, 150 × 200": Case(few_clusters),
    "hidden factors, 100 × 300": Case(hidden_factors),
    "lognormal columns, uneven noise, 100 × 300": Case(lognormal_columns),
    "overdispersed counts, 150 × 300": Case(overdispersed_counts),
    "genotypes, 100 × 300": Case(
        partial(from_scenario, Scenario(100, 300, genotypes, _SIX_POSITIVE))
    ),
    "columns of mean 5, 100 × 300": Case(
        partial(from_scenario, Scenario(100, 300, mean_five, _SIX_POSITIVE))
    ),
    "4% events, 300 × 500": Case(_logistic(300, 500, [0.7, -0.7, 0.7], -3.8), longest=1.4),
}
