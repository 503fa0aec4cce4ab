"""`vcov`, the target that a method implies, and the method of effects and predictions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from typer.testing import CliRunner

import penci
from penci.cli.commands import app

FRAME = penci.datasets.trial().dropna()
FORMULA = "died ~ age + treated"


@pytest.fixture(scope="module")
def fit():
    return penci.fit(FORMULA, FRAME, family="binomial", lam=0.01)


def test_the_covariance_is_that_of_statsmodels():
    frame = penci.datasets.diabetes()
    found = penci.confint(penci.fit("progression ~ age + bmi + bp", frame))
    theirs = smf.ols("progression ~ age + bmi + bp", frame).fit(cov_type="HC2").cov_params()
    pd.testing.assert_frame_equal(found.vcov(), theirs, check_names=False)
    assert found.vcov().index.equals(found.tidy().index)


def test_ratios_have_the_covariance_of_their_logarithms(fit):
    assert penci.confint(fit, exponentiate=True).vcov().equals(penci.confint(fit).vcov())


def test_a_term_with_no_interval_has_no_covariances(rng):
    X = 3 + rng.normal(size=(40, 60))
    found = penci.confint(penci.fit(X, X[:, 0] + rng.normal(size=40)), terms=["Intercept", 0, 1])
    assert found.vcov().isna().to_numpy().tolist() == [[1, 1, 1], [1, 0, 0], [1, 0, 0]]


def test_the_pooled_covariance_follows_rubins_rules(rng):
    copies = [FRAME.assign(age=FRAME["age"] + rng.normal(0, 5, len(FRAME))) for _ in range(4)]
    fits = [penci.fit(FORMULA, copy, family="binomial") for copy in copies]
    each = [penci.confint(fit) for fit in fits]
    between = np.cov([found.tidy()["estimate"] for found in each], rowvar=False)
    expected = sum(found.vcov() for found in each) / 4 + 1.25 * between
    pooled = penci.pool(penci.confint(fit, exponentiate=True) for fit in fits)
    pd.testing.assert_frame_equal(pooled.vcov(), expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize("method", ["normal-map", "polyhedral", "yu2019-star"])
def test_estimates_that_are_not_normal_have_no_covariance(fit, method):
    with pytest.raises(penci.InputError, match="not those of normal estimates"):
        penci.confint(fit, method=method).vcov()


@pytest.mark.parametrize(
    ("method", "target"),
    [("normal-map", "penalized"), ("polyhedral", "selected"), ("yu2019", "model")],
)
def test_a_method_implies_its_target(fit, method, target):
    found = penci.confint(fit, method=method)
    assert found.target == target
    assert found.tidy().equals(penci.confint(fit, method=method, target=target).tidy())


def test_a_target_that_was_typed_is_never_overruled(fit):
    with pytest.raises(penci.InputError, match='"normal-map" is for target="penalized"'):
        penci.confint(fit, target="model", method="normal-map")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("normal_map", "normal-map"), ("desparsified", "vandegeer2014"), ("debiased", "nodewise")],
)
def test_a_method_by_another_name_is_pointed_to(fit, typed, meant):
    with pytest.raises(penci.InputError, match=f"is not known.*{meant}"):
        penci.confint(fit, method=typed)


def test_regions_and_joint_tests_imply_it_too(fit):
    assert penci.region(fit, ["age", "treated"], method="normal-map").target == "penalized"
    implied, typed = (
        penci.joint_test(fit, "age", method="normal-map", **target)
        for target in ({}, {"target": "penalized"})
    )
    assert implied.summary() == typed.summary()


def test_the_command_line_has_the_same_rules(tmp_path):
    FRAME.to_csv(path := tmp_path / "trial.csv", index=False)

    def run(command, *flags):
        data = [str(path), "--formula", FORMULA, "--family", "binomial"]
        return CliRunner().invoke(app, [command, *data, *flags])

    assert "this penalty and lam" in run("confint", "--method", "normal-map").output
    assert run("confint", "--method", "normal-map", "--target", "model").exit_code != 0
    assert "Firth" in run("effects", "--term", "treated", "--method", "firth").output
    assert "Firth" in run("predictions", "--new", str(path), "--method", "firth").output


@pytest.mark.parametrize("method", ["exact", "firth", "nodewise"])
def test_effects_and_predictions_rest_on_the_method_that_is_asked_for(fit, method):
    ends, row = ["estimate", "conf_low", "conf_high"], {"Intercept": 1, "age": 60, "treated": 1}
    effect = penci.effects(fit, "age", at=61, reference=60, method=method).tidy()
    np.testing.assert_allclose(effect, penci.confint(fit, terms="age", method=method).tidy())
    found = penci.predictions(fit, pd.DataFrame([row]), method=method).tidy()
    link = penci.confint(fit, contrasts=row, method=method).tidy()[ends]
    np.testing.assert_allclose(found, 1 / (1 + np.exp(-link)))


def test_methods_that_cannot_give_them_are_refused(fit):
    with pytest.raises(penci.InputError, match="method"):
        penci.effects(fit, "age", method="normal-map")
    with pytest.raises(penci.InputError, match="a mean needs them all"):
        penci.effects(fit, "treated", scale="response", method="vandegeer2014")
    with pytest.raises(penci.InputError, match='is for interval="confidence"'):
        penci.predictions(fit, FRAME[:1], "prediction", method="firth")
