"""What the bridge assumes of R and its packages."""

import numpy as np
import pandas as pd
import pytest

import penci
import r_bridge
from r_bridge import probe
from r_bridge.packages import glmnet
from tests.test_cases_calls import example


def test_abbreviated_arguments_are_read_as_r_reads_them(r_session):
    session, (X, y) = r_session("glmnet"), example()
    source = "function(x, y) glmnet::cv.glmnet(x, y, lower = 0)"
    fit = r_bridge.from_r(session.run(source, X.to_numpy(), y, raw=True), X, y)
    assert "Bounds: " in fit.summary()
    source = "function(x, y) glmnet::glmnet(x, y, inter = FALSE, standardize = FALSE, lambda = 0.1)"
    fit = r_bridge.from_r(session.run(source, X.to_numpy(), y, raw=True), X, y)
    assert fit.intercept == 0


def test_an_ordered_category_keeps_its_order_both_ways(r_session):
    dose = pd.Categorical(["high", "low"], ["low", "high"], ordered=True)
    session, in_r = r_session("base"), r_bridge.to_r(pd.DataFrame({"dose": dose}))
    assert session.run("function(d) d$dose[1] > d$dose[2]", in_r).item()
    assert session.run("identity", in_r)["dose"].dtype == dose.dtype


def test_the_kind_of_random_generator_is_restored(r_session):
    session = r_session("base")
    before = session.run("function() RNGkind()")
    session.run("""function() RNGkind("L'Ecuyer-CMRG")""")
    assert session.run("function() RNGkind()") == before


def test_the_whole_ranking_of_sis_is_kept():
    X, y = example(n=40, p=60)
    try:
        ranking = r_bridge.sis(X, y, size=5)
    except r_bridge.RUnavailableError as error:
        pytest.skip(str(error))
    if any("does not rank" in note for note in ranking.notes):
        pytest.skip("this version of SIS gives no ranking")
    assert ranking.order == list(X.corrwith(y).abs().sort_values(ascending=False).index)


def test_thresholds_go_where_the_installed_glmnet_takes_them(r_session):
    """A stand-in with the formals that glmnet 5 documents receives the call."""
    source = f"function(arguments) {{ {glmnet.PREPARE} arguments }}"
    source = source.replace("glmnet::glmnet", "function(..., control, cox.ties) NULL")
    given = {"family": "poisson", "cox.ties": "efron", "thresh": 1e-9, "maxit": 77}
    found = r_session("base").run(source, given)
    assert list(found) == ["family", "cox.ties", "control"]
    assert found["control"]["maxit"].item() == 77


def test_remedies_are_quoted_for_the_system(monkeypatch):
    command = [r"C:\Program Files\python.exe", "-m", "pip"]
    monkeypatch.setattr(probe.sys, "platform", "win32")
    assert probe.command_text(command) == r'"C:\Program Files\python.exe" -m pip'


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_sampling_weights_match_sandwich_and_survey(rng, r_session, family):
    (X, y), weights = example(family, n=1500), 40 * np.exp(0.7 * rng.normal(size=1500))
    source = """function(X, y, w, family) {
      if (family != "gaussian") family <- paste0("quasi", family)
      fit <- glm(y ~ X, family, weights = w / mean(w), epsilon = 1e-13)
      design <- survey::svydesign(~1, weights = ~w, data = data.frame(y, w, X = I(X)))
      cbind(coef(fit), sqrt(diag(sandwich::vcovHC(fit, "HC2"))),
            survey::SE(survey::svyglm(y ~ X, design, family = family)))
    }"""
    estimate, hc2, survey = r_session("survey").run(source, X.to_numpy(), y, weights, family).T
    fit = penci.fit(X, y, family=family, weights=weights, weight_type="sampling")
    table = penci.confint(fit).tidy()
    np.testing.assert_allclose(table[["estimate", "std_error"]].T, [estimate, hc2], rtol=1e-6)
    # survey makes no correction for leverage, which is about 1% here.
    np.testing.assert_allclose(table["std_error"], survey, rtol=0.025)
