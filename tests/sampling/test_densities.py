"""Densities and tail probabilities beyond the plain lasso, against direct simulation."""

import numpy as np
import pytest
from scipy import stats

import penci
from validation.orthogonal import orthogonal_design

NODES, WEIGHTS = np.polynomial.legendre.leggauss(14)


def over(low, high):
    return zip(low + (high - low) * (NODES + 1) / 2, WEIGHTS * (high - low) / 2, strict=True)


def columns(rng, n):
    return rng.normal(size=(n, 2)) @ [[1, 0.5], [0, 2]] + 1


def assert_as_often(probability, hits):
    assert probability == pytest.approx(hits.mean(), abs=3.5 * stats.sem(hits))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_glms_density_gives_the_chance_of_selecting_one_column(rng, family):
    X = columns(rng, 600)
    y = rng.binomial(1, 0.4, 600) if family == "binomial" else rng.poisson(0.4, 600)
    fit, truth = penci.fit(X, y, family=family, lam=0.03), [0.15, 0.0]
    chance = sum(
        u * v * np.exp(penci.augmented_log_density(fit, [b, 0], [1, s], coef=truth))
        for b, u in over(0, 0.5)
        for s, v in over(-1, 1)
    )
    coef = penci.sample(fit, 1000, coef=truth).coef
    assert_as_often(chance, (coef["x0"] > 0) & (coef["x1"] == 0))


def test_the_group_lassos_density_gives_the_chances_of_its_two_states(rng):
    X, options = columns(rng, 50), {"coef": [0.15, 0.05], "sigma": 1.0}
    fit = penci.fit(X, rng.normal(size=50), penalty=penci.GroupLasso([0, 0]), lam=0.15)
    scale, zero, nonzero = X.std(axis=0), 0.0, 0.0
    for angle in np.linspace(0, 2 * np.pi, 24, endpoint=False):
        unit, arc = np.array([np.cos(angle), np.sin(angle)]), 2 * np.pi / 24
        for radius, weight in over(0, 1):
            inside = penci.augmented_log_density(fit, [0, 0], radius * unit, **options)
            outside = penci.augmented_log_density(fit, radius * unit / scale, unit, **options)
            zero += np.exp(inside) * radius * weight * arc
            nonzero += np.exp(outside) * radius * weight * arc / scale.prod()
    assert zero + nonzero == pytest.approx(1, abs=1e-3)
    assert_as_often(zero, penci.sample(fit, 1000, **options).coef["x0"] == 0)


@pytest.mark.parametrize("threshold", [0.5, 1.0])
def test_a_tail_under_a_nonzero_null_is_that_of_soft_thresholding(rng, threshold):
    fit = penci.fit(orthogonal_design(rng, 100, 4), rng.normal(size=100), lam=0.1)
    found = penci.tail_probability(
        fit, "x0", coef={"x0": 2, "x1": -1}, sigma=1, threshold=threshold
    )
    exact = stats.norm.sf(10 * (threshold + 0.1)) + stats.norm.sf(10 * (threshold - 0.1))
    assert found.estimate == pytest.approx(exact, abs=4 * found.std_error)
    assert found.std_error < 0.2 * exact


def test_a_tail_under_a_random_design_is_that_of_resampled_rows(rng):
    X, options = rng.standard_t(2, size=(25, 2)), {"coef": [0.5, 0], "sigma": 1.0}
    fit = penci.fit(X, rng.normal(size=25), lam=0.05, standardize=False)
    draws = penci.sample(fit, 1500, random_design=True, **options).coef
    hits = np.abs(draws - [0.5, 0]).sum(axis=1) >= 0.45
    random, fixed = (
        penci.tail_probability(fit, threshold=0.45, random_design=flag, **options)
        for flag in (True, False)
    )
    error = np.hypot(random.std_error, stats.sem(hits))
    assert random.estimate == pytest.approx(hits.mean(), abs=3.5 * error)
    assert abs(fixed.estimate - hits.mean()) > 3.5 * error
