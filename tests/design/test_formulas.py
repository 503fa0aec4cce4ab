"""Formulas mean what they mean in R, for every dtype, and the same again in `predict`."""

import decimal
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import penci

R_FORMULAS = [
    "y ~ age + I(age^2)",
    "y ~ I((age + dose)^2) + I(-dose^2) + I(2^dose)",
    "y ~ factor(grade) + as.factor(site)",
    "y ~ relevel(factor(grade), ref = '2') + relevel(factor(site), 'c')",
    "y ~ factor(grade, levels = c(3, 1, 2))",
    "y ~ ns(age, df = 4) + site",
    "y ~ splines::ns(age, knots = c(35, 50), Boundary.knots = c(25, 70))",
    "y ~ bs(age, df = 5)",
    "y ~ poly(age, 3) + scale(dose)",
    "y ~ dose + offset(log(age))",
    "y ~ I(age > 50 & site == 'a' | !(dose < 1)) + I(age %% 10) + I(age %/% 10)",
    "y ~ I((age > 40) + (age > 60)) + ifelse(site %in% c('a', 'b'), dose, 0)",
    "y ~ cut(age, c(0, 40, 60, Inf)) + pmax(dose, 1)",
    "log(y + 50) ~ sqrt(x.1) + log(age, 2)",
    "y ~ (age + dose + x.1)^2 - age:dose",
]


def patients(seed, n=120):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n),
            "grade": rng.integers(1, 4, n),
            "dose": rng.integers(0, 8, n) / 4,
            "site": rng.choice(list("abc"), n),
            "x.1": rng.uniform(1, 2, n),
        }
    )
    return frame.assign(y=0.5 * frame["age"] - 0.005 * frame["age"] ** 2 + rng.normal(size=n))


@pytest.mark.parametrize("formula", R_FORMULAS)
def test_fits_and_predictions_are_those_of_r(formula, r_session):
    old, new = patients(1), patients(2, 9).assign(age=lambda d: d["age"] + 15)
    source = """function(text, old, new) {
      ns <- splines::ns
      bs <- splines::bs
      fit <- lm(as.formula(text), old)
      list(coef = unname(coef(fit)), new = unname(suppressWarnings(predict(fit, new))))
    }"""
    theirs = r_session("splines").run(source, formula, old, new)
    fit = pickle.loads(pickle.dumps(penci.fit(formula, old, lam=0, tol=1e-12)))
    np.testing.assert_allclose(fit.tidy()["estimate"], theirs["coef"], rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(fit.predict(new), theirs["new"], rtol=1e-6)


DTYPES = ["int8", "uint8", "int16", "int64", "float16", "float32", "Int8", "UInt8", "Float32"]
DTYPES += ["int8[pyarrow]", "uint8[pyarrow]", "float[pyarrow]", "object"]


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_of_the_same_values_gives_the_same_fit(dtype):
    frame = patients(3).assign(y=lambda d: (d["y"] + 20).round())
    formula = "I(y * y) ~ age * grade + I(age**2) + I(grade - age^3) + log(age) + factor(age > 50)"
    narrow = frame.astype(dict.fromkeys(["age", "grade", "y"], dtype))
    expected, found = (
        penci.fit(formula, data, lam=0.1) for data in (frame.astype({"age": float}), narrow)
    )
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
    np.testing.assert_array_equal(found.predict(narrow), expected.predict(frame))


def test_terms_are_named_as_typed_and_found_however_spaced():
    fit = penci.fit(
        "y ~ I(age^2) + C(grade) + ns(dose,2)", patients(1), keep=["I(age ** 2)", "ns(dose,2)"]
    )
    assert list(fit.coef.index) == [
        "I(age^2)",
        "C(grade)[T.2]",
        "C(grade)[T.3]",
        "ns(dose, 2)[1]",
        "ns(dose, 2)[2]",
    ]


def test_columns_named_like_numbers_or_functions_are_kept(rng):
    frame = pd.DataFrame(rng.normal(size=(40, 6)), columns=[0, 1, 2, "c", "class", "y"])
    plain = penci.fit(frame.drop(columns="y"), frame["y"], lam=0)
    pd.testing.assert_series_equal(penci.fit("y ~ .", frame, lam=0).coef, plain.coef)
    fit = penci.fit("y ~ `1` + ns(c, knots=c(0)) + I(class^2)", frame, lam=0)
    assert list(fit.coef.index[[0, -1]]) == ["1", "I(class^2)"]


def test_a_cubic_regression_spline_is_identified():
    frame = patients(1)
    fit = penci.fit("y ~ cr(age, df=4)", frame, lam=0)
    assert penci.confint(fit).tidy().notna().all(axis=None)
    theirs = smf.ols("y ~ cr(age, df=4, constraints='center')", frame).fit()
    np.testing.assert_allclose(fit.predict(frame), theirs.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        "I(dose - dose.mean())",
        "I(dose / np.std(dose))",
        "I(age > median(age))",
        "I(dose / max(dose))",
    ],
)
def test_a_summary_of_a_column_keeps_its_training_value(term):
    frame = patients(1)
    fit = penci.fit(f"y ~ {term}", frame, lam=0)
    assert fit.predict(frame[6:7]) == pytest.approx(fit.predict(frame)[6])
    assert fit.predict(frame).mean() == pytest.approx(frame["y"].mean())


def test_whatever_fits_also_predicts():
    frame = patients(1)
    exact = frame.assign(dose=[decimal.Decimal(str(value)) for value in frame["dose"]])
    fit = penci.fit("y ~ dose + site", exact, lam=0)
    expected = smf.ols("y ~ dose + site", frame).fit().fittedvalues
    np.testing.assert_allclose(fit.predict(exact), expected)
    np.testing.assert_allclose(fit.predict(frame.iloc[3].to_frame().T), expected[3])
    with pytest.raises(
        penci.InputError, match=r"^column 'dose' has 1 missing or infinite value \(row 2\)"
    ):
        fit.predict(frame.assign(dose=frame["dose"].mask(frame.index == 2)))


def test_cbind_gives_successes_and_failures():
    frame = patients(1).assign(sick=lambda d: d["grade"], total=5)
    fit = penci.fit("cbind(sick, total - sick) ~ dose", frame, family="binomial")
    expected = penci.fit("sick ~ dose", frame, family="binomial", trials="total")
    pd.testing.assert_frame_equal(penci.confint(fit).tidy(), penci.confint(expected).tidy())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ relevl(site, 'a')", "did you mean 'relevel'"),
        ("y ~ relevel(site, 'z')", "not among the levels 'a', 'b', 'c'"),
        ("y ~ log(agee)", "did you mean 'age'"),
        ("y ~ log(age", "not closed"),
        ("y ~ age + offset(log(dose))", "offset has .* infinite"),
        ("y ~ age * offset(dose)", "add it alone"),
        ("y ~ dose.rank()", "depends on the other rows"),
    ],
)
def test_slips_name_their_cause(formula, message):
    with pytest.raises(penci.InputError, match=message):
        penci.fit(formula, patients(1)).predict(patients(2))
