"""Frames and formulas become the columns that a user would have made by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import penci
from tests.test_cases_calls import example

ODD_NAMES = ["<script>", "=1+1", "$x_", "body mass", "a.b", "2nd", "it's", "lambda", "log", "C"]


@pytest.fixture
def frame():
    X, y = example()
    arm = np.resize(["low", "mid", "top"], 60)
    return X.assign(arm=arm, smokes=X["d"] > 0, y=y).drop(columns="d")


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_categories_and_truth_values(frame, convert):
    X = frame.drop(columns="y")
    fit = penci.fit(convert(X), frame["y"], lam=0)
    reference = smf.ols("y ~ a + b + c + arm + smokes", frame).fit()
    assert list(fit.coef.index) == ["a", "b", "c", "arm[T.mid]", "arm[T.top]", "smokes"]
    assert fit.coef["arm[T.top]"] == pytest.approx(reference.params["arm[T.top]"])
    new = convert(X.iloc[[2, 5], ::-1])
    np.testing.assert_allclose(fit.predict(new), reference.fittedvalues[[2, 5]], atol=1e-6)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("y ~ .", "y ~ a + b + c + arm + smokes"),
        ("y ~ . - c - arm", "y ~ a + b + smokes"),
        ("y ~ a + arm - 1", None),
        ("y ~ 0 + a", None),
        ("y ~ a * arm + b:c", None),
        ("y ~ (a + b + c)**2", None),
        ("y ~ center(a) + I(b**2) + np.exp(c) + C(smokes)", None),
        ("y ~ bs(a, df=4)", None),
        ("y ~ a + C(arm, contr.treatment('mid'))", "y ~ a + arm"),
        ("np.exp(y) ~ . - smokes", "np.exp(y) ~ a + b + c + arm"),
        ("I(y - a) ~ a + b", None),
        ("y ~ Q('a') + scale(b) + I(abs(c))", None),
        ("center(y) ~ . - smokes", "center(y) ~ a + b + c + arm"),
    ],
)
def test_formulas_predict_as_statsmodels_does(frame, ours, theirs):
    fit = pickle.loads(pickle.dumps(penci.fit(ours, frame, lam=0)))
    new = frame.iloc[[7, 1, 4], ::-1].drop(columns="y")
    expected = smf.ols(theirs or ours, frame).fit().predict(new)
    np.testing.assert_allclose(fit.predict(new), expected, atol=1e-6)


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_names_in_formulas(frame, name):
    expected, odd = penci.fit("y ~ .", frame, keep="c"), frame.rename(columns={"c": name})
    for formula in ("y ~ .", f"y ~ a + b + `{name}` + arm + smokes"):
        fit = penci.fit(formula, odd, keep=name)
        assert fit.coef[name] == pytest.approx(expected.coef["c"])
        np.testing.assert_allclose(fit.predict(odd), expected.predict(frame))
    assert name not in penci.fit(f"y ~ . - `{name}`", odd).coef
    assert name not in penci.fit(f"`{name}` ~ .", odd).coef
    if name == "lambda":  # Inside a function call, formulaic cannot quote Python's keywords.
        return
    squared = penci.fit(f"y ~ np.square(`{name}`)", odd, lam=0).predict(odd)
    np.testing.assert_allclose(squared, smf.ols("y ~ I(c**2)", frame).fit().fittedvalues)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + smoke", "did you mean 'smokes'"),
        ("y ~ . - smoke", "did you mean 'smokes'"),
        ("y ~ np.log(smoke)", "did you mean 'smokes'"),
        ("why ~ a", "'why', which is not a column"),
        ("a + b", "response ~ terms"),
        ("", "response ~ terms"),
        ("y + a ~ b", "response ~ terms"),
        ("y ~ a | b", "response ~ terms"),
        ("y ~ (a", "cannot be applied"),
        ("y ~ `a", "cannot be applied"),
        ("y ~ nothing(a)", "nothing"),
        ("y ~ np.log(a)", "undefined values"),
        ("y ~ y + a", "both sides"),
        ("arm ~ a", "must hold numbers"),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(penci.InputError, match=message):
        penci.fit(formula, frame)


@pytest.mark.parametrize("formula", [True, False])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new.assign(arm="high"), "'arm' has the new level 'high'"),
        (lambda new: new.rename(columns={"smokes": "smoke"}), "did you mean 'smoke'"),
        (lambda new: new.assign(a=np.nan), "missing or infinite"),
        (lambda new: new.assign(arm=None), "missing or infinite"),
        (lambda new: new.assign(a="many"), "numbers|cannot be applied"),
    ],
)
def test_bad_new_data(frame, formula, change, message):
    fit = penci.fit("y ~ .", frame) if formula else penci.fit(frame.drop(columns="y"), frame["y"])
    assert fit.predict(frame.iloc[:0]).shape == (0,)
    with pytest.raises(penci.InputError, match=message):
        fit.predict(change(frame))


def test_a_level_that_only_dropped_rows_have_is_left_out(frame):
    frame.loc[0, ["arm", "a"]] = "rare", np.nan
    for X, y in (("y ~ .", frame), (frame.drop(columns="y"), frame["y"])):
        fit = penci.fit(X, y, missing="drop", keep="arm")
        assert [name for name in fit.selected if "arm" in name] == ["arm[T.mid]", "arm[T.top]"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"id{k}" for k in range(60)], "identifier"),
        (pd.date_range("2020-01-01", periods=60), "dates"),
        (pd.date_range("2020-01-01", periods=60).astype(str), "dates"),
        ([*map(str, range(59)), "n/a!"], "except for 'n/a!' in row 59"),
        ([[1]] * 60, "lists"),
    ],
)
def test_columns_that_are_not_categories(frame, values, message):
    with pytest.raises(penci.InputError, match=message):
        penci.fit("y ~ .", frame.assign(extra=values))
    assert penci.fit("y ~ . - extra", frame.assign(extra=values)).converged


@pytest.mark.parametrize("slip", ["Low", "low.", "low ", "ｌｏｗ"])
def test_a_level_in_two_spellings_is_pointed_out(frame, slip):
    frame.loc[3, "arm"] = slip
    with pytest.warns(penci.PenciWarning, match=f"'arm', 'low', '{slip}' count as different"):
        penci.fit("y ~ .", frame)
    penci.fit("y ~ .", frame.astype({"arm": "category"}))
    penci.fit("y ~ .", frame.assign(arm=np.resize(["AA", "Aa", "aa"], 60)))


def test_an_offset_is_needed_again_to_predict(frame):
    fit = penci.fit("y ~ a", frame, offset="b", lam=0)
    expected = smf.ols("I(y - b) ~ a", frame).fit().fittedvalues + frame["b"]
    for new in (frame, pl.from_pandas(frame)):
        np.testing.assert_allclose(fit.predict(new, offset="b"), expected)
        np.testing.assert_allclose(fit.predict(new), expected)
    with pytest.raises(penci.InputError, match="offset="):
        fit.predict(frame[["a"]])


def test_text_in_a_new_column_of_numbers_is_named_with_its_row(rng):
    X = pd.DataFrame(rng.normal(size=(30, 2)), columns=["age", "dose"])
    fit = penci.fit(X, rng.normal(size=30))
    with pytest.raises(penci.InputError, match="'dose' must hold numbers, but row 1 has 'low'"):
        fit.predict(X.head(2).assign(dose=[0.5, "low"]))
