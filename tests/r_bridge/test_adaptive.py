"""Penalty factors from a first stage in R. `validation/coverage/r_adaptive.py` has the coverage."""

import numpy as np
import pandas as pd
import pytest

import penci
import r_bridge
from r_bridge.session import run

# glmnet 5 announces changes of its own.
pytestmark = pytest.mark.filterwarnings("ignore:.*(is deprecated|in glmnet 5.1):r_bridge.RWarning")

WEIGHTS, OFFSET = 1 + np.arange(120) % 3 / 2, np.sin(np.arange(120)) / 3
LSQ = "coef(lm(y ~ x))[-1]"


@pytest.fixture
def in_r(needs):
    """A glmnet fit with the factors f, those factors, and its coefficients."""
    needs("glmnet")

    def fit(factors, X, y, arguments=""):
        source = f"""function(x, y, w, o) {{
          f <- {factors}
          fit <- glmnet::glmnet(x, y, penalty.factor = f, thresh = 1e-20, {arguments} lambda = 0.1)
          list(fit, unname(f), as.numeric(fit$beta))
        }}"""
        fitted, factor, coef = run(source, X.to_numpy(), y, WEIGHTS, OFFSET, raw=True)
        return fitted, run("identity", factor), run("identity", coef)

    return fit


@pytest.mark.parametrize("standardize", ["TRUE", "FALSE"])
@pytest.mark.parametrize(
    ("factors", "power"),
    [
        (f"1 / abs({LSQ})", 1),
        (f"7 / abs({LSQ})^1.7", 1.7),
        ("abs(coef(lm(scale(y) ~ scale(x)))[-1])^-2", 2),
        (f"c(0, 1 / abs({LSQ})[-1])", 1),
    ],
)
def test_least_squares_factors_are_recognized(in_r, simulate, factors, power, standardize):
    X, y = simulate()
    fitted, factor, coef = in_r(factors, X, y, f"standardize = {standardize},")
    fit = r_bridge.from_r(fitted, X, y, penalty_factor=factor)
    assert fit.penalty.power == pytest.approx(power)
    np.testing.assert_allclose(fit.coef, coef, atol=1e-6)
    untold = r_bridge.from_r(
        fitted, X, y, penalty=penci.AdaptiveLasso(power), keep=np.flatnonzero(factor == 0)
    )
    np.testing.assert_allclose(untold.coef, coef, atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_intervals_are_those_of_pencis_own_adaptive_lasso(in_r, simulate, family):
    X, y = simulate(family)
    stage = f"suppressWarnings(glm(y ~ x, {family}, weights = w, offset = o))"
    arguments = f"'{family}', weights = w, offset = o, standardize = FALSE,"
    fitted = in_r(f"1 / abs(coef({stage})[-1])", X, y, arguments)[0]
    options = {"weights": WEIGHTS, "offset": OFFSET, "cluster": np.arange(120) // 2}
    fit = r_bridge.from_r(fitted, X, y, penalty="adaptive", **options)
    own = penci.fit(
        X, y, family=family, penalty="adaptive", standardize=False, lam=fit.lam, **options
    )
    tables = (penci.confint(each, target="penalized").tidy() for each in (fit, own))
    pd.testing.assert_frame_equal(*tables, atol=1e-6)


@pytest.mark.parametrize(
    ("factors", "arguments", "call"),
    [
        ("1 / abs(coef(glmnet::glmnet(x, y, alpha = 0, lambda = 1))[-1])", "", 'target="model"'),
        ("1 / abs(cor(x, y)[, 1])", "", 'target="model"'),
        (f"round(1 / abs({LSQ}), 1)", "", 'target="model"'),
        (f"rank(-abs({LSQ}))", "", 'target="model"'),
        (f"1 / (abs({LSQ}) + 1 / 120)", "", 'target="model"'),
        (f"1 / abs({LSQ})", "alpha = 0.5,", 'target="model"'),
        ("pmin(1 / abs(coef(glmnet::glmnet(x, y, lambda = 1))[-1]), 1e9)", "", 'target="model"'),
        ("1 / abs(coef(glmnet::glmnet(x, y, lambda = 1))[-1])", "", r"penci.fit\(X, y"),
        ("c(1 / abs(coef(lm(y ~ x[, 1:3]))[-1]), Inf, Inf, Inf)", "", r"penci.fit\(X, y"),
    ],
)
@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_other_first_stages_warn_in_every_summary(in_r, simulate, factors, arguments, call):
    X, y = simulate()
    fitted, factor, coef = in_r(factors, X, y, arguments)
    with pytest.warns(penci.PenciWarning, match=f"look estimated.*{call}"):
        fit = r_bridge.from_r(fitted, X, y, penalty_factor=factor)
    np.testing.assert_allclose(fit.coef, coef, atol=1e-6)
    for result in (fit, penci.confint(fit), penci.confint(fit, target="penalized")):
        assert "Warning: R's penalty factors look estimated" in result.summary()
    fixed = r_bridge.from_r(fitted, X, y, penalty_factor=factor, fixed_factors=True)
    assert "look estimated" not in fixed.summary()


@pytest.mark.parametrize(
    "factors",
    [
        "c(0, 1, 1, 2, 0.5, Inf)",
        "sqrt(c(2, 2, 3, 3, 3, 1))",
        "1 / apply(x, 2, sd)",
        "c(1:3, 3:5) / 7",
    ],
)
def test_factors_that_were_chosen_stay_fixed_and_quiet(in_r, simulate, factors):
    X, y = simulate()
    fitted, factor, _ = in_r(factors, X, y)
    fit = r_bridge.from_r(fitted, X, y, penalty_factor=factor)
    assert fit.penalty == penci.Lasso()
    assert "Warning" not in fit.summary()


def test_a_claim_that_does_not_hold_is_refused(in_r, simulate):
    X, y = simulate()
    with pytest.raises(penci.InputError, match="pass penalty_factor="):
        r_bridge.from_r(in_r("1 / abs(cor(x, y)[, 1])", X, y)[0], X, y, penalty="adaptive")
    fitted, factor, _ = in_r(f"1 / abs({LSQ})", X, y)
    with pytest.raises(penci.InputError, match="have the power 1"):
        r_bridge.from_r(fitted, X, y, penalty=penci.AdaptiveLasso(2), penalty_factor=factor)


def test_a_stratified_cox_model_is_recognized(needs, simulate, rng):
    needs("glmnet")
    X, site = simulate()[0], np.arange(120) % 2
    time, event = rng.exponential(np.exp(-0.6 * X["v0"])), rng.random(120) < 0.8
    source = """function(x, time, event, site) {
      y <- survival::Surv(time, event)
      strata <- survival::strata
      f <- 1 / abs(coef(survival::coxph(y ~ x + strata(site))))
      suppressWarnings(
        glmnet::glmnet(x, glmnet::stratifySurv(y, site), "cox", penalty.factor = f, lambda = 0.1)
      )
    }"""
    fitted = run(source, X.to_numpy(), time, event, site, raw=True)
    fit = r_bridge.from_r(fitted, X, penci.Surv(time, event), strata=site, penalty="adaptive")
    assert isinstance(fit.penalty, penci.AdaptiveLasso)
    # R's own thresholds
    np.testing.assert_allclose(fit.coef, run("function(f) f$beta[, 1]", fitted), atol=2e-3)


def test_ncvreg_keeps_its_factors_so_nothing_need_be_said(needs, simulate):
    needs("ncvreg")
    X, y = simulate()
    source = (
        f"function(x, y) ncvreg::ncvreg(x, y, penalty = 'lasso', penalty.factor = 1 / abs({LSQ}))"
    )
    fit = r_bridge.from_r(run(source, X.to_numpy(), y, raw=True), X, y, lam=0.1)
    own = penci.fit(X, y, penalty="adaptive", penalty_factor=X.std(ddof=0), lam=0.1)
    tables = (penci.confint(each, target="penalized").tidy() for each in (fit, own))
    pd.testing.assert_frame_equal(*tables, atol=1e-6)
