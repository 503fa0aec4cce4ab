"""Posterior draws in GLMs, against conjugate forms and quadrature."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

import penci
from penci.sampling.posterior import Posterior
from penci.sampling.responses import Source
from penci.sampling.setting import make_setting
from validation.designs import AR, Scenario

GROUPS = np.repeat(np.eye(2), 8, axis=0)
EVENTS = np.array([1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0])
COUNTS = np.tile([1, 2], 8)


def unpenalized_draws(X, y, family, **options):
    fit = penci.fit(X, y, family=family, lam=0, intercept=False, **options)
    return penci.sample(fit, 400, posterior=True)


@pytest.mark.parametrize(
    ("options", "shift", "cases", "others"),
    [
        ({}, 0, 2, 6),
        ({"offset": np.full(16, 0.7)}, 0.7, 2, 6),
        ({"weights": 1.5 * COUNTS}, 0, 4.5, 13.5),
        ({"weights": COUNTS, "weight_type": "frequency"}, 0, 3, 9),
        ({"trials": 2 * COUNTS}, 0, 2, 22),
        ({"offset": np.where(np.arange(16) == 0, np.nan, 0), "missing": "drop"}, 0, 1, 6),
    ],
)
def test_a_groups_probability_has_a_beta_posterior(options, shift, cases, others):
    chances = special.expit(unpenalized_draws(GROUPS, EVENTS, "binomial", **options).coef + shift)
    assert stats.kstest(chances["x0"], stats.beta(cases, others).cdf).pvalue > 0.001


def test_a_negative_binomial_mean_has_a_beta_prime_posterior():
    draws = unpenalized_draws(GROUPS, 2 * EVENTS, "negbin", dispersion=2.0)
    assert stats.kstest(np.exp(draws.coef["x0"]) / 0.5, stats.betaprime(4, 4).cdf).pvalue > 0.001


def test_a_gamma_mean_has_an_inverse_gamma_posterior(rng):
    y = rng.gamma(2.0, size=16)
    groups = y.reshape(2, 8)
    shape = 14 / np.sum((groups / groups.mean(axis=1, keepdims=True) - 1) ** 2)
    exact = stats.invgamma(8 * shape, scale=shape * y[:8].sum())
    means = np.exp(unpenalized_draws(GROUPS, y, "gamma").coef["x0"])
    assert stats.kstest(means, exact.cdf).pvalue > 0.001


def test_many_skewed_coefficients_are_drawn_rightly(rng):
    """Importance weights alone collapse here, and leave 1.4% below the 2.5% quantile."""
    counts = rng.integers(1, 4, 50)
    X, y = np.tile(np.eye(50), (2, 1)), np.append(counts, np.zeros(50))
    fit = penci.fit(X, y, family="poisson", lam=0.01, intercept=False)
    eta = Posterior.of(make_setting(fit, None, None)).predictors(400, rng)[:, :50]
    shares = stats.gamma.cdf(2 * np.exp(eta), counts)
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.001
    assert np.unique(shares[:, 0]).size == 400


def test_the_chance_of_selection_is_the_posterior_mass_where_the_score_beats_lam(rng):
    X, y = Scenario(40, 1, AR(0), {0: 0.8}, family="binomial", intercept=-1).draw(rng)
    x, grid = stats.zscore(X[:, 0]), np.linspace(-5, 5, 301)
    eta = grid[:, None, None] + grid[:, None] * x
    mass = special.softmax(np.sum(y * eta - np.logaddexp(0, eta), axis=2))
    exact = mass[np.abs(special.expit(eta) @ x) / 40 > 0.12].sum()
    draws = penci.sample(penci.fit(X, y, family="binomial", lam=0.12), 1500, posterior=True)
    assert 0.1 < exact < 0.9
    assert draws.selection_probability["x0"] == pytest.approx(exact, abs=0.045)  # 3.5 errors


def test_each_draw_is_the_lasso_on_its_probabilities(rng):
    X, y = Scenario(120, 4, AR(0.5), {0: 1.2, 2: -0.7}, family="binomial").draw(rng)
    fit = penci.fit(stats.zscore(X), y, family="binomial", lam=0.04)
    source = Source(make_setting(fit, None, None), "binomial", True, 1)
    means = source.responses(3, np.random.default_rng(1))
    theirs = LogisticRegression(C=1 / (120 * 0.04), l1_ratio=1, solver="saga", tol=1e-10)
    theirs.set_params(max_iter=10_000, random_state=0)
    if theirs.penalty == "l2":  # older versions need it named
        theirs.set_params(penalty="elasticnet")
    for mean, coef in zip(means, source.fixed_design(3, np.random.default_rng(1))[0], strict=True):
        both = np.vstack([stats.zscore(X)] * 2), np.repeat([1, 0], 120), np.append(mean, 1 - mean)
        assert coef == pytest.approx(theirs.fit(*both).coef_[0], abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"penalty": "mcp"}, {"penalty": "adaptive", "keep": [1]}])
def test_other_penalties_and_a_given_selection_have_draws_around_the_fit(rng, options):
    X, y = Scenario(200, 3, AR(0), {0: 1}, family="binomial").draw(rng)
    fit = penci.fit(X, y, family="binomial", lam=0.05, **options)
    draws = penci.sample(fit, 20, posterior=True, given_selected=not options)
    assert draws.coef["x0"].min() < fit.coef["x0"] < draws.coef["x0"].max()
    assert options or (draws.selection_probability == (fit.coef != 0)).all()
    assert "flat prior" in str(draws.summary())


def test_an_improper_posterior_and_dependent_rows_are_refused(rng):
    X = rng.normal(size=(40, 2))
    with pytest.raises(penci.InputError, match="no separation"):
        penci.sample(penci.fit(X, X[:, 0] > 0, family="binomial", lam=0.1), posterior=True)
    fit = penci.fit(X, rng.random(40) < 0.5, family="binomial", lam=0.1, cluster=np.arange(40) // 2)
    with pytest.raises(penci.InputError, match="cluster"):
        penci.sample(fit, posterior=True)


@pytest.mark.parametrize(("family", "flip"), [("binomial", 0), ("binomial", 1), ("poisson", 0)])
def test_simulated_responses_with_no_events_are_still_refused(rng, family, flip):
    y = np.abs(flip - (np.arange(30) == 0))
    fit = penci.fit(rng.normal(size=(30, 2)), y, family=family, lam=0.5)
    with pytest.raises(penci.InputError, match="too few events"):
        penci.sample(fit, 50)
