"""Predictions, effects and pooling, against statsmodels and R's mice."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import penci
from tests.responses import response

TRIAL = penci.datasets.trial()
ENDS = ["estimate", "conf_low", "conf_high"]
RIGHT = "~ bs(age, df=4) + treated * stage + bmi"


@pytest.mark.parametrize(
    ("y", "family", "theirs"),
    [
        ("months", "gaussian", smf.ols),
        ("died", "binomial", lambda *data: smf.glm(*data, family=sm.families.Binomial())),
    ],
)
def test_means_are_those_of_statsmodels(y, family, theirs):
    fit, new = penci.fit(y + RIGHT, TRIAL, family=family), TRIAL.iloc[5:12]
    frame = theirs(y + RIGHT, TRIAL).fit(tol=1e-13).get_prediction(new).summary_frame()
    table = penci.predictions(fit, new, cov="classical").tidy()
    assert table.index.tolist() == new.index.tolist()
    np.testing.assert_allclose(table, frame[["mean", "mean_ci_lower", "mean_ci_upper"]], 1e-6)


def test_a_rate_is_scaled_by_the_new_rows_exposure():
    fit = penci.fit("visits ~ stage", TRIAL, family="poisson", exposure="months")
    counts, rates = (penci.predictions(fit, TRIAL[:3], exposure=e).tidy() for e in (None, 1))
    np.testing.assert_allclose(counts, rates.mul(TRIAL["months"][:3].to_numpy(), axis=0))


def test_class_probabilities_are_the_shares_in_a_saturated_model():
    fit = penci.fit("response ~ treated", TRIAL, family="multinomial")
    table = penci.predictions(fit, pd.DataFrame({"treated": [1]}), cov="classical").tidy()
    counts = TRIAL.loc[TRIAL["treated"] == 1, "response"].value_counts(sort=False).to_numpy()
    others = counts.sum() - counts
    odds = counts / others * np.exp(1.959964 * np.sqrt(1 / counts + 1 / others))
    np.testing.assert_allclose(table["estimate"], counts / counts.sum())
    np.testing.assert_allclose(table["conf_high"], odds / (1 + odds), 1e-6)


def test_a_new_response_gets_normal_theory_only_where_that_holds(rng):
    X = rng.normal(size=(300, 3))
    y = X[:, 0] + rng.normal(size=300)
    frame = sm.OLS(y, sm.add_constant(X)).fit().get_prediction().summary_frame()[:4]
    table = penci.predictions(penci.fit(X, y), X[:4], "prediction").tidy()
    np.testing.assert_allclose(table, frame[["mean", "obs_ci_lower", "obs_ci_upper"]], 1e-6)
    for noise, reason in (
        (rng.standard_t(2, 300), "not normal"),
        (np.exp(X[:, 1] / 2) * y, "uneven"),
    ):
        assert reason in penci.predictions(penci.fit(X, noise), X[:4], "prediction").summary()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma", "multinomial"])
def test_new_responses_are_covered_on_wide_data(rng, family):
    X = rng.normal(size=(2300, 320)) + 2
    y = response(family, (X[:, 0] - 2) * (3 if family.endswith("nomial") else 0.7), rng)
    found = penci.predictions(
        penci.fit(X[:300], y[:300], family=family), X[300:], "prediction", 0.9
    )
    if found.sets is None:
        inside = (found.tidy()["conf_low"] <= y[300:]) & (y[300:] <= found.tidy()["conf_high"])
    else:
        inside = [label in labels for label, labels in zip(y[300:], found.sets, strict=True)]
    assert 0.85 < np.mean(inside) < 0.96  # the training rows leave an error of 0.017


def test_means_are_covered_on_wide_uncentred_data(rng):
    errors = []
    for _ in range(15):
        X = rng.normal(size=(100, 150)) + rng.normal(size=(100, 1)) + 5
        mean = 2 * X[:, 0] - X[:, 1]
        fit = penci.fit(X[:80], mean[:80] + rng.normal(size=80))
        table = penci.predictions(fit, X[80:]).tidy()
        errors += list((table["estimate"] - mean[80:]) / (table["conf_high"] - table["estimate"]))
    assert np.mean(np.abs(errors) < 1) > 0.92
    assert np.std(errors) > 0.3  # an exact interval has 0.51, and a useless one less


def test_an_odds_ratio_through_a_spline_is_a_contrast_of_statsmodels():
    theirs = smf.logit("died" + RIGHT, TRIAL).fit(disp=0, tol=1e-13)
    columns = [k for k, name in enumerate(theirs.params.index) if name.startswith("bs")]
    rows = [theirs.model.exog[TRIAL["age"] == age][0] for age in (70, 50)]
    test = theirs.t_test((rows[0] - rows[1]) * np.isin(range(len(rows[0])), columns))
    fit = penci.fit("died" + RIGHT, TRIAL, family="binomial")
    table = penci.effects(fit, "age", 70, 50, exponentiate=True, cov="classical").tidy()
    np.testing.assert_allclose(np.log(table[ENDS]), [[*test.effect, *test.conf_int()[0]]], 1e-6)


def test_effects_within_levels_are_those_of_separate_fits():
    fit = penci.fit("months ~ treated * stage", TRIAL)
    within = penci.effects(fit, "treated", by="stage").tidy()
    fixed = penci.effects(fit, "treated", {"stage": ["I", "II", "III"]}).tidy()
    pd.testing.assert_frame_equal(within, fixed)
    for stage, rows in TRIAL.groupby("stage"):
        alone = smf.ols("months ~ treated", rows).fit(cov_type="HC2")
        assert within.loc[(stage, 1)][:2].tolist() == pytest.approx(
            [alone.params.iloc[1], alone.bse.iloc[1]]
        )


@pytest.mark.parametrize("form", ["formula", "frame"])
def test_the_average_risk_difference_is_that_of_statsmodels(form):
    theirs = (
        smf.logit("died ~ sex + age + bmi", TRIAL).fit(disp=0, tol=1e-13).get_margeff(dummy=True)
    )
    data = (
        ("died ~ sex + age + bmi", TRIAL)
        if form == "formula"
        else (TRIAL[["age", "sex", "bmi"]], TRIAL["died"])
    )
    fit = penci.fit(*data, family="binomial")
    row = penci.effects(fit, "sex", scale="response", cov="classical").tidy().loc["male"]
    assert row[:2].tolist() == pytest.approx([theirs.margeff[0], theirs.margeff_se[0]], rel=1e-6)


def test_a_band_holds_the_pointwise_intervals():
    fit = penci.fit("Surv(months, died) ~ ns(age, 3)", TRIAL, family="cox")
    single, whole = (penci.effects(fit, "age", simultaneous=flag).tidy() for flag in (False, True))
    ratio = (whole["conf_high"] - whole["estimate"]) / (single["conf_high"] - single["estimate"])
    assert ratio.dropna().between(1.1, 2.796 / 1.96).all()  # Scheffé's bound for three columns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "agee"}, "did you mean 'age'"),
        ({"term": "stage", "at": "IV"}, "has only 'I', 'II', 'III'"),
        ({"term": "age", "at": "old"}, "finite number"),
        ({"term": "age", "at": -1}, "no value at age = -1"),
        ({"term": "stage", "by": "age"}, "few values"),
        ({"term": "age", "exponentiate": True}, "ratios"),
    ],
)
def test_bad_effects_are_refused(options, message):
    with pytest.raises(penci.InputError, match=message):
        penci.effects(penci.fit("months ~ log(age) + stage", TRIAL), **options)


@pytest.fixture(scope="module")
def imputed():
    gaps = TRIAL[["died", "months", "age", "stage"]].copy()
    gaps.loc[::4, "age"], gaps.loc[1::5, "stage"] = np.nan, None
    return gaps, penci.impute(gaps, m=4)


@pytest.mark.parametrize(("y", "family"), [("months", "gaussian"), ("died", "binomial")])
@pytest.mark.filterwarnings("ignore:The . imputed data sets are too few")
def test_pooling_is_that_of_mice(r_session, imputed, y, family):
    source = """function(copies, formula, family) {
      fits <- lapply(copies, function(d) glm(as.formula(formula), get(family), d, epsilon = 1e-14))
      pooled <- mice::pool(fits)
      cbind(as.matrix(summary(pooled, conf.int = TRUE)[c(2, 3, 7, 8, 6)]), pooled$pooled$fmi)
    }"""
    formula, copies = f"{y} ~ age + stage", imputed[1]
    sent = {str(k): copy for k, copy in enumerate(copies)}
    theirs = r_session("mice").run(source, sent, formula, family)
    fits = [penci.fit(formula, copy, family=family) for copy in copies]
    pooled = penci.pool(penci.confint(fit, cov="classical") for fit in fits)
    table = pooled.tidy().join(pooled.details["missing_information"])
    np.testing.assert_allclose(
        table.iloc[[0, 3, 1, 2]] if table.index[1] != "age" else table, theirs, 1e-6
    )


def test_imputation_fills_only_the_gaps_and_uses_the_response(imputed, rng):
    for copy in imputed[1]:
        assert copy.notna().all(axis=None)
        pd.testing.assert_frame_equal(
            copy.where(imputed[0].notna()), imputed[0].where(imputed[0].notna())
        )
    x = rng.normal(size=400)
    frame = pd.DataFrame(
        {"x": np.where(np.arange(400) % 2, x, np.nan), "y": x + 0.3 * rng.normal(size=400)}
    )
    assert np.corrcoef(penci.impute(frame, m=2)[0]["x"][::2], x[::2])[0, 1] > 0.85


def test_what_cannot_be_pooled_is_refused(imputed):
    fit, other = (penci.fit(f"months ~ {right}", imputed[1][0]) for right in ("age", "stage"))
    plain = penci.confint(fit)
    for results, message in (
        ([plain], "two or more"),
        ([plain, penci.confint(fit, target="penalized")], 'target="model"'),
        ([plain, penci.confint(other)], "differ in their terms"),
        ([plain, penci.confint(fit, level=0.9)], "level"),
        ([plain, penci.confint(fit, adjust="holm")], "adjust= to pool"),
    ):
        with pytest.raises(penci.InputError, match=message):
            penci.pool(results)


@pytest.mark.filterwarnings("ignore:The . imputed data sets are too few")
def test_a_pooled_effect_of_one_unit_is_the_pooled_coefficient(imputed):
    fits = [penci.fit("died ~ age + stage", copy, family="binomial") for copy in imputed[1]]
    effect = penci.pool(penci.effects(fit, "age", 61, 60, exponentiate=True) for fit in fits)
    coefficient = penci.pool(penci.confint(fit, exponentiate=True) for fit in fits)
    np.testing.assert_allclose(effect.tidy().iloc[0], coefficient.tidy().loc["age"], 1e-8)
    with pytest.raises(penci.InputError, match="different values"):
        penci.pool(penci.effects(fit, "age", 61, 50 + k) for k, fit in enumerate(fits))


def test_a_row_far_beyond_the_data_is_named():
    fit, new = penci.fit("months ~ age + bmi", TRIAL), TRIAL.head(2).assign(age=[60, 200])
    assert "Row 1 is far beyond the data in age." in " ".join(penci.predictions(fit, new).notes)
    assert "beyond" not in " ".join(penci.predictions(fit, new.head(1)).notes)
