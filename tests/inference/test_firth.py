"""Firth's fit against closed forms and R's brglm2, and when `"auto"` takes it."""

import numpy as np
import pytest
from scipy.special import logit

import penci
from validation.designs import AR, Scenario


def firth(X, y, **options):
    return penci.confint(penci.fit(X, y, **options), method="firth", cov="classical").tidy()


def test_in_a_two_by_two_table_it_adds_a_half_to_each_cell():
    options = {"weights": [3, 9, 7, 2], "weight_type": "frequency", "family": "binomial"}
    table = firth([0, 0, 1, 1], [1, 0, 1, 0], **options)
    np.testing.assert_allclose(table["estimate"].cumsum(), logit([3.5 / 13, 7.5 / 10]), atol=1e-6)


def test_for_poisson_groups_it_adds_a_half_to_each_total():
    table = firth([0, 0, 0, 1, 1], [2, 0, 3, 1, 0], family="poisson", exposure=[1, 2, 3, 4, 5])
    np.testing.assert_allclose(table["estimate"].cumsum(), np.log([5.5 / 6, 1.5 / 9]), atol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_it_matches_brglm2(rng, family, r_session):
    X, y = Scenario(80, 12, AR(0.5), {0: 1, 3: -0.7}, family=family).draw(rng)
    source = """function(X, y, family) coef(summary(suppressWarnings(glm(
      y ~ X, family, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-10, maxit = 1000
    ))))[, 1:2]"""
    theirs = r_session("brglm2").run(source, X, y, family)
    np.testing.assert_allclose(firth(X, y, family=family).iloc[:, :2], theirs, atol=1e-6)


def test_under_separation_the_default_is_finite_and_says_so(rng):
    X = rng.normal(size=(100, 3))
    with pytest.warns(penci.PenciWarning, match="Separation"):
        intervals = penci.confint(penci.fit(X, X[:, 0] > 0, family="binomial"))
    assert intervals.method == "firth"
    assert (
        0
        < intervals.tidy().loc["x0", "conf_low"]
        < intervals.tidy().loc["x0", "conf_high"]
        < np.inf
    )


@pytest.mark.parametrize(
    ("n", "p", "spread", "method", "words"),
    [
        (1000, 5, 0, "exact", "maximum likelihood, because"),
        (1000, 100, 0, "firth", "Firth's bias-reduced fit, because"),
        (200, 100, 0, "nodewise", "penci's own debiased lasso, because"),
        (1000, 100, 2, "nodewise", "by their effective number"),
    ],
)
def test_auto_says_what_it_chose_and_why(rng, n, p, spread, method, words):
    X, y = Scenario(n, p, AR(0), {0: 1.5}, family="binomial").draw(rng)
    weights = np.exp(spread * rng.normal(size=n)) if spread else None
    intervals = penci.confint(penci.fit(X, y, family="binomial", weights=weights), terms=[0])
    assert intervals.method == method
    assert words in " ".join(intervals.summary().split())
