"""The published model estimators, against their formulas written out with whole matrices."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Lasso

import penci


@pytest.fixture
def fitted(rng):
    X = rng.normal(size=(90, 6)) + 0.7 * rng.normal(size=(90, 1))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = X[:, 0] - X[:, 2] + rng.normal(size=90)
    return X, y, penci.fit(X, y, lam=0.15)


def by_formula(X, y, fit, theta):
    """The estimates, their errors, and the part of the penalty's pull that they keep."""
    n, active, residual = len(y), fit.coef.to_numpy() != 0, y - fit.predict(X)
    hessian, score, moves = X.T @ X / n, X.T @ residual / n, np.zeros((6, 6))
    moves[np.ix_(active, active)] = np.linalg.inv(hessian[np.ix_(active, active)])
    missed = (np.eye(6) - theta @ hessian) @ moves
    covariance = (theta + missed) @ np.cov(X.T * residual) @ (theta + missed).T / n
    return fit.coef + theta @ score, np.sqrt(covariance.diagonal()), missed @ score


def nodewise_theta(X, lam):
    rows = np.eye(6)
    for j, others in enumerate(~np.eye(6, dtype=bool)):
        rows[j, others] = -Lasso(lam, tol=1e-12).fit(X[:, others], X[:, j]).coef_
    return rows / np.diag(rows @ X.T @ X / len(X))[:, None]


@pytest.mark.parametrize("kind", ["inverse", "nodewise", "matrix"])
def test_the_variance_has_both_terms(fitted, rng, kind):
    X, y, fit = fitted
    theta, given = {
        "inverse": (np.linalg.inv(X.T @ X / 90), "inverse"),
        "nodewise": (nodewise_theta(X, 0.1), 0.1),
        "matrix": (own := np.eye(6) + 0.1 * rng.normal(size=(6, 6)), own),
    }[kind]
    table = penci.confint(fit, method="yu2019", theta=given).tidy().iloc[1:]
    estimate, std_error, _ = by_formula(X, y, fit, theta)
    np.testing.assert_allclose(table["estimate"], estimate, atol=1e-6)
    np.testing.assert_allclose(table["std_error"], std_error, rtol=1e-6)


def test_g_star_allows_for_the_pull_that_it_keeps(fitted):
    X, y, fit = fitted
    table = penci.confint(fit, method="yu2019-star").tidy().iloc[1:]
    estimate, std_error, bias = by_formula(X, y, fit, np.eye(6))
    margin = stats.foldnorm.ppf(0.95, np.abs(bias) / std_error, scale=std_error)
    np.testing.assert_allclose(table["conf_high"], estimate + margin, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"theta": "nodewise"}, {"theta": np.eye(5)}, {"theta": 0}, {"theta": 1, "method": "auto"}],
)
def test_a_bad_theta_is_refused(fitted, options):
    with pytest.raises(penci.InputError, match="theta"):
        penci.confint(fitted[2], **{"method": "yu2019"} | options)


def test_normal_map_names_the_default(fitted):
    assert penci.confint(fitted[2], target="penalized", method="normal-map").method == "profile"
