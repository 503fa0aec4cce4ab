"""Ridge, relaxed and bounded fits, groups, and the measures of cross-validation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from sklearn import linear_model, metrics

import penci
from tests.responses import response


def simulate(rng, n=120, p=6, family="gaussian"):
    X = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    return X, response(family, X[:, 0] - 0.8 * X[:, 1], rng)


@pytest.mark.parametrize("p", [6, 300])
def test_ridge_is_scikit_learns(rng, p):
    X, y = simulate(rng, p=p)
    fit = penci.fit(X, y, penalty="ridge", lam=0.3, standardize=False)
    np.testing.assert_allclose(fit.coef, linear_model.Ridge(0.3 * 120).fit(X, y).coef_, atol=1e-7)


@given(st.integers(0, 999), st.floats(0, 1), st.floats(0, 1))
def test_bounded_least_squares_is_scipys(seed, below, above):
    X, y = simulate(np.random.default_rng(seed))
    fit = penci.fit(X, y, lam=0, lower=-below, upper=above + 0.01, intercept=False)
    expected = optimize.lsq_linear(X, y, (-below, above + 0.01), method="bvls").x
    np.testing.assert_allclose(fit.coef, expected, atol=1e-6)


def test_an_interval_on_a_bound_stays_within_it(rng):
    fit = penci.fit(*simulate(rng), lam=0.05, upper={"x0": 0.2}, lower={"x1": 0})
    ends = penci.confint(fit, target="penalized").tidy()[["conf_low", "conf_high"]]
    assert ends.loc["x0"].tolist() == pytest.approx([0.2, 0.2])
    assert ends.loc["x1"].tolist() == [0, 0]
    assert penci.confint(fit).tidy().loc["x0", "conf_low"] > 0.2  # the model has no bounds


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_a_relaxed_fit_lies_between_the_lasso_and_its_refit(rng, family):
    X, y = simulate(rng, family=family)
    lasso = penci.fit(X, y, family=family, lam=0.06)
    relaxed = penci.fit(X, y, family=family, lam=0.06, relax=0.25)
    expected = 0.25 * lasso.coef + 0.75 * lasso.refit().coef
    np.testing.assert_allclose(relaxed.coef, expected, atol=1e-6)


def test_cross_validation_relaxes_where_a_few_effects_are_strong(rng):
    X = rng.normal(size=(100, 200))
    fit = penci.fit(X, 4 * X[:, :3].sum(axis=1) + rng.normal(size=100), lam="cv", relax="cv")
    assert fit.relax <= 0.5
    assert fit.selected[:3] == ["x0", "x1", "x2"]


@pytest.mark.parametrize(
    "penalty", [penci.GroupMCP(), penci.GroupSCAD(), penci.GroupLasso(orthonormal=True)]
)
def test_orthonormal_groups_do_not_depend_on_the_reference_level(rng, penalty):
    codes, x = rng.choice(4, 150, p=[0.1, 0.2, 0.3, 0.4]), rng.normal(size=150)
    y, predictions = 0.3 * codes + x + rng.normal(size=150), []
    for levels in ([0, 1, 2, 3], [3, 1, 0, 2]):
        X = pd.DataFrame({"x": x, "site": pd.Categorical(codes, levels)})
        predictions.append(penci.fit(X, y, penalty=penalty, lam=0.1).predict(X))
    np.testing.assert_allclose(*predictions, atol=1e-6)


@pytest.mark.parametrize(
    ("measure", "family", "score"),
    [
        ("auc", "binomial", metrics.roc_auc_score),
        ("class", "binomial", lambda y, mean: np.mean(y != (mean > 0.5))),
        ("mae", "poisson", metrics.mean_absolute_error),
        ("mse", "gaussian", metrics.mean_squared_error),
    ],
)
@pytest.mark.filterwarnings("ignore:The chosen lam is the smallest")
def test_measures_are_those_of_refits_on_each_fold(rng, measure, family, score):
    (X, y), folds = simulate(rng, family=family), np.arange(120) % 3
    path = penci.path(X, y, family=family, lams=[0.1, 0.02])
    tuning = path.select(penci.CV(folds, measure=measure)).tuning
    for lam in path.lams:
        scores = [
            score(y[held], penci.fit(X[~held], y[~held], family=family, lam=lam).predict(X[held]))
            for held in (folds == fold for fold in range(3))
        ]
        assert tuning.loc[lam, "criterion"] == pytest.approx(np.mean(scores), rel=1e-6)


def test_deviance_explained_is_scikit_learns(rng):
    X, y = simulate(rng, family="poisson")
    fit = penci.fit(X, y, family="poisson")
    assert fit.deviance_explained == pytest.approx(
        metrics.d2_tweedie_score(y, fit.predict(X), power=1)
    )
