"""Kept columns, first stages, refits and tuning rules, against direct constructions."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

import penci
from validation.designs import AR, Scenario

FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}
each_family = pytest.mark.parametrize("family", list(FAMILIES))


def data(rng, family="gaussian", n=150, p=8):
    X, y = Scenario(n, p, AR(0.5), {0: 0.7, 1: -0.5, 4: 0.4}, family=family).draw(rng)
    return X * np.linspace(0.5, 3, p) + 2, y


def mle(X, y, family):
    return sm.GLM(y, sm.add_constant(X), FAMILIES[family]()).fit(tol=1e-12).params


def both(fit):
    return np.append(fit.intercept, fit.coef)


@each_family
@pytest.mark.parametrize("penalty", ["lasso", "scad"])
def test_fixed_coefficients_are_an_offset(rng, family, penalty):
    X, y = data(rng, family)
    options = {"family": family, "penalty": penalty, "lam": 0.05}
    fixed = penci.fit(X, y, keep=[1, 0], keep_coef=[-0.4, 1.1], **options)
    offset = penci.fit(X[:, 2:], y, offset=X[:, :2] @ [1.1, -0.4], **options)
    assert both(fixed) == pytest.approx(np.insert(both(offset), 1, [1.1, -0.4]), abs=1e-6)


@each_family
def test_the_first_stage_is_maximum_likelihood(rng, family):
    X, y = data(rng, family)
    initial, options = mle(X, y, family)[1:], {"family": family, "lam": 0.01, "keep": [0]}
    found = penci.fit(X, y, penalty=penci.AdaptiveLasso(2), keep_coef="initial", **options)
    factor = np.abs(initial * X.std(axis=0)) ** -2.0
    expected = penci.fit(X, y, penalty_factor=factor, keep_coef=initial[:1], **options)
    assert both(found) == pytest.approx(both(expected), abs=1e-6)


@each_family
def test_a_refit_is_maximum_likelihood_on_the_selected_columns(rng, family):
    X, y = data(rng, family)
    fit = penci.fit(X, y, family=family, lam=0.08)
    chosen = fit.coef.to_numpy() != 0
    assert both(fit.refit())[np.append(True, chosen)] == pytest.approx(
        mle(X[:, chosen], y, family), abs=1e-6
    )
    assert fit.refit().selected == fit.selected


def test_cross_validation_matches_scikit_learn(rng):
    X, y = data(rng)
    folds, path = np.arange(150) % 5, penci.path(X, y, standardize=False, n_lams=15)
    reference = LassoCV(alphas=path.lams, cv=PredefinedSplit(folds), tol=1e-12, max_iter=10**5).fit(
        X, y
    )
    fit = path.select(penci.CV(folds))
    assert fit.tuning["criterion"].to_numpy() == pytest.approx(reference.mse_path_.mean(axis=1))
    assert fit.lam == pytest.approx(reference.alpha_)


def test_cross_validation_repeats_the_first_stage_in_each_fold(rng):
    X, y = data(rng)
    folds, options = (
        np.arange(150) % 3,
        {"penalty": "adaptive", "keep": [0], "keep_coef": "initial"},
    )
    errors = [
        y[folds == k]
        - penci.fit(X[folds != k], y[folds != k], lam=0.02, **options).predict(X[folds == k])
        for k in range(3)
    ]
    curve = penci.path(X, y, lams=[0.02], **options).select(penci.CV(folds)).tuning
    assert curve["criterion"].item() == pytest.approx(np.mean(np.concatenate(errors) ** 2))


@pytest.mark.parametrize(
    ("rule", "price"), [("aic", 2), ("bic", np.log(150)), ("gic", np.log(np.log(150)) * np.log(8))]
)
def test_criteria_follow_their_definitions(rng, rule, price):
    X, y = data(rng)
    path = penci.path(X, y, n_lams=20)
    coef = path.coef.to_numpy()
    squares = np.mean((y - path.intercept[:, None] - coef @ X.T) ** 2, axis=1)
    expected = 150 * np.log(squares) + price * np.count_nonzero(coef, axis=1)
    assert path.select(rule).tuning["criterion"].to_numpy() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The chosen lam is the smallest")
@each_family
@pytest.mark.parametrize("penalty", ["enet", "adaptive", "mcp", "log", "group"])
@pytest.mark.parametrize("rule", ["auto", "cv1se", "ebic", "ric"])
def test_every_rule_finds_the_strongest_signal(rng, family, penalty, rule):
    X, y = data(rng, family, n=400, p=5)
    fit = penci.path(X, y, family=family, penalty=penalty, n_lams=8, lam_min_ratio=0.003).select
    assert "x0" in fit(penci.CV(3, one_se=True) if rule == "cv1se" else rule).selected


def test_the_automatic_lam_follows_the_noise(rng):
    X, y = Scenario(400, 600, AR(0.3), {0: 3, 9: -2}, sigma=2).draw(rng)
    assert penci.fit(X, y).lam == pytest.approx(0.5 * 2 * np.sqrt(2 * np.log(600) / 400), rel=0.1)


def test_separable_classes_do_not_drive_the_automatic_lam_to_zero(rng):
    X, y = rng.standard_normal((60, 2000)), np.repeat([0, 1], 30)
    X[:, :40] += 2 * y[:, None]
    fit = penci.fit(X, y, family="binomial")
    assert fit.lam == pytest.approx(0.5 * np.sqrt(2 * np.log(2000) / 60) * 0.4 * 0.5)
    assert penci.confint(fit, terms=[50]).tidy()["std_error"].iloc[0] < 5
