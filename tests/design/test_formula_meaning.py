"""What a formula means, against columns that are computed by hand. None of this needs R."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.interpolate import BSpline

import penci


@pytest.fixture
def d(rng):
    n = 150
    frame = pd.DataFrame({"x": rng.uniform(20, 80, n), "z": rng.normal(size=n)})
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(300, size=n), "D")
    return frame.assign(
        y=frame["x"] / 20 + rng.normal(size=n),
        k=rng.integers(5, size=n),
        g=rng.choice(["a", "b", "c"], n),
        smoker=rng.random(n) < 0.4,
        dose=rng.choice(["5", "10", "20"], n),
        stage=pd.Categorical(rng.choice(["I", "II", "IV"], n), ["I", "II", "III", "IV"], True),
        start=start,
        end=start + pd.to_timedelta(rng.integers(1, 900, size=n), "D"),
    )


def least_squares(y, *columns):
    return sm.OLS(
        np.asarray(y, float), sm.add_constant(np.column_stack(columns).astype(float))
    ).fit()


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(10 * x %/% 10)", lambda d: 10 * (d.x // 10)),
        ("I(z * k %in% c(1, 2))", lambda d: d.z * d.k.isin([1, 2])),
        ("I(z * k %% 2)", lambda d: d.z * (d.k % 2)),
        ("I(3 * k % 2)", lambda d: 3 * d.k % 2),
        ("I(-z^2)", lambda d: -(d.z**2)),
        ("I(!x > 50 & smoker)", lambda d: (d.x <= 50) & d.smoker),
        ("as.numeric(dose)", lambda d: d.dose.astype(float)),
        ("as.numeric(stage)", lambda d: d.stage.cat.codes + 1),
        ("I(stage >= 'II')", lambda d: d.stage != "I"),
        ("I(k %in% 1:3)", lambda d: d.k.between(1, 3)),
        ("as.integer(x)", lambda d: np.trunc(d.x)),
        ("cut(x, c(0, 40, 60, 99), labels=FALSE)", lambda d: np.digitize(d.x, [0, 40, 60])),
        ("I(x - mean(x, na.rm=TRUE))", lambda d: d.x - d.x.mean()),
        ("I(end - start)", lambda d: (d.end - d.start).dt.days),
        ("I((end - start).dt.days)", lambda d: (d.end - d.start).dt.days),
        ("I(start.dt.month)", lambda d: d.start.dt.month),
        ("x.apply(lambda v: v ** 2)", lambda d: d.x**2),
    ],
)
def test_a_term_is_this_column(d, term, column):
    fit = penci.fit(f"y ~ {term}", d, lam=0)
    np.testing.assert_allclose([fit.intercept, *fit.coef], least_squares(d.y, column(d)).params)


@pytest.mark.parametrize("name", ["dose (µg)", "area m²", "r", "class", "or", "a.b", "0"])
def test_any_name_can_stand_between_backticks(d, name):
    fit = penci.fit(f"y ~ log(`{name}`) + z", d.rename(columns={"x": name}), lam=0)
    np.testing.assert_allclose(fit.coef, least_squares(d.y, np.log(d.x), d.z).params[1:])


@pytest.mark.parametrize("level", ['6"', "b)", "a ~ b", "`"])
def test_a_level_can_hold_any_sign(d, level):
    fit = penci.fit(f"y ~ relevel(g, ref={level!r})", d.replace({"g": {"b": level}}), lam=0)
    assert fit.intercept == pytest.approx(d.y[d.g == "b"].mean())


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("I(z > 0) ~ x", "binomial"),
        ("y ~ I(z > 0 | FALSE)", "gaussian"),
        ("y ~ I(!(z %in% c(1, 2))):x", "gaussian"),
        ("y ~ np.where(z > 0, x, 0)", "gaussian"),
        ("y ~ z.gt(0)", "gaussian"),
        ("Surv(x, z > 0) ~ y", "cox"),
        ("Surv(x, smoker) ~ y + strata(z > 0)", "cox"),
        ("y ~ ns(x, 3) + z", "gaussian"),
    ],
)
def test_a_missing_value_stays_missing(d, formula, family):
    d.loc[::4, "z"] = np.nan
    with pytest.raises(penci.InputError, match="column 'z' has 38 missing values"):
        penci.fit(formula, d, family=family)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Constant columns", penci.PenciWarning)
        found = penci.fit(formula, d, family=family, lam=0, missing="drop")
        expected = penci.fit(formula, d.dropna(), family=family, lam=0)
    pd.testing.assert_series_equal(found.coef, expected.coef)


def test_a_term_that_sees_to_gaps_keeps_their_rows(d):
    d.loc[::4, "z"] = np.nan
    fit = penci.fit("y ~ ifelse(is.na(z), median(z), z) + is.na(z)", d, lam=0)
    expected = least_squares(d.y, d.z.fillna(d.z.median()), d.z.isna())
    np.testing.assert_allclose(fit.predict(d.head(3)), expected.fittedvalues[:3])


def test_a_value_that_a_term_spoils_is_named_or_dropped_aloud(d):
    with pytest.raises(penci.InputError, match=r"log\(z\) has \d+ undefined values.*where z is -"):
        penci.fit("y ~ log(z)", d)
    with pytest.warns(penci.PenciWarning, match=f"Left out {(d.z < 0).sum()} rows"):
        fit = penci.fit("y ~ log(z)", d, lam=0, missing="drop")
    assert fit.coef.iloc[0] == pytest.approx(
        least_squares(d.y[d.z > 0], np.log(d.z[d.z > 0])).params[1]
    )


@pytest.mark.parametrize(
    "term", ["I((x - min(x)) / (max(x) - min(x)))", "I(x - np.percentile(x, 30) + 0 * x.mean())"]
)
def test_every_learned_value_is_kept(d, term, tmp_path):
    fit, expected = penci.fit(f"y ~ {term}", d, lam=0), least_squares(d.y, d.x).fittedvalues[:2]
    fit.save(tmp_path / "fit")
    for each in (fit, penci.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(each.predict(d.head(2)), expected)


def test_learned_strata_hold_at_new_rows(d):
    first = penci.fit("Surv(x, smoker) ~ y + strata(z > median(z))", d, family="cox", lam=0)
    d["high"] = d.z > d.z.median()
    second = penci.fit("Surv(x, smoker) ~ y + strata(high)", d, family="cox", lam=0)
    curves = (penci.survival(fit, d[d.high].head(2), [50]).tidy() for fit in (first, second))
    pd.testing.assert_frame_equal(*curves)


def test_a_labelled_column_equals_its_code_and_its_label(d, tmp_path):
    labels = {"k": {0: "none", 1: "one", 2: "two", 3: "three", 4: "many"}}
    d[["y", "k"]].to_stata(tmp_path / "d.dta", write_index=False, value_labels=labels)
    read, expected = penci.read(tmp_path / "d.dta"), least_squares(d.y, d.k == 2).params[1]
    for term in ("I(k == 2)", "I(k == 'two')", "I(k > 1 & k < 3)", "I(k %in% 2)"):
        assert penci.fit(f"y ~ {term}", read, lam=0).coef.iloc[0] == pytest.approx(expected)
    read["k"] = read["k"].astype(str)
    with pytest.raises(penci.InputError, match=r"compares the labels 'many'.* with the number 2"):
        penci.fit("y ~ I(k == 2)", read)


def test_a_value_that_is_no_level_is_pointed_out(d):
    with pytest.warns(penci.PenciWarning, match="'B' is not among the levels 'a', 'b', 'c'"):
        penci.fit("y ~ I(g %in% c('a', 'B'))", d)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("smoker", ["smoker"]),
        ("smoker/x", ["smoker", "smoker[False]:x", "smoker[True]:x"]),
        ("smoker * x", ["smoker", "x", "smoker:x"]),
        ("smoker - 1", ["smoker[False]", "smoker[True]"]),
        ("x %in% g", ["x:g[a]", "x:g[b]", "x:g[c]"]),
        ("stage", ["stage[T.II]", "stage[T.IV]"]),
        ("cut(x, c(0, 10, 50, 99))", ["cut(x, c(0, 10, 50, 99))[T.(50,99]]"]),
    ],
)
def test_terms_have_the_columns_that_lm_gives_them(d, terms, names):
    assert list(penci.fit(f"y ~ {terms}", d, lam=0).coef.index) == names


def test_knots_in_any_order_give_the_same_spline(d):
    knots = np.r_[[d.x.min()] * 4, 40, 60, [d.x.max()] * 4]
    basis = BSpline.design_matrix(d.x, knots, 3).toarray()[:, 1:]
    fit = penci.fit("y ~ bs(x, knots=c(60, 40))", d, lam=0)
    np.testing.assert_allclose(fit.coef, least_squares(d.y, basis).params[1:], rtol=1e-6)


def test_rcs_spans_the_natural_splines_on_its_knots(d):
    natural = "y ~ ns(x, knots=c(45, 55), Boundary.knots=c(30, 70))"
    found, expected = (penci.fit(f, d, lam=0) for f in ("y ~ rcs(x, c(30, 45, 55, 70))", natural))
    np.testing.assert_allclose(found.predict(d), expected.predict(d))


def test_a_number_that_r_would_take_as_a_position_warns(d):
    with pytest.warns(penci.PenciWarning, match="R takes it as a position, that of 0"):
        fit = penci.fit("y ~ relevel(factor(k), ref=1)", d, lam=0)
    assert fit.intercept == pytest.approx(d.y[d.k == 1].mean())


def test_follow_up_can_be_a_difference_of_dates(d):
    days = penci.Surv((d.end - d.start).dt.days, d.smoker)
    found = penci.fit("Surv(end - start, smoker) ~ z", d, family="cox", lam=0).coef
    pd.testing.assert_series_equal(found, penci.fit(d[["z"]], days, family="cox", lam=0).coef)


def test_an_offset_alone_is_a_model(d):
    fit = penci.fit("smoker ~ offset(z)", d, family="binomial")
    theirs = sm.GLM(1.0 * d.smoker, np.ones(len(d)), sm.families.Binomial(), offset=d.z).fit()
    table = penci.confint(fit, cov="classical").tidy()
    np.testing.assert_allclose(table.iloc[0, :2], [theirs.params.iloc[0], theirs.bse.iloc[0]], 1e-6)
    np.testing.assert_allclose(fit.predict(d), theirs.fittedvalues, 1e-6)


def test_a_cox_model_with_no_columns_gives_nelson_and_aalens_curve(d):
    fit = penci.fit("Surv(x, smoker) ~ 1", d, family="cox")
    hazard = sum(1 / (d.x >= time).sum() for time in d.x[d.smoker & (d.x <= 50)])
    assert penci.survival(fit, d.head(1), [50]).curves.iloc[0, 0] == pytest.approx(np.exp(-hazard))


@pytest.mark.parametrize("call", [penci.path, penci.screen, penci.bands, penci.split_confint])
def test_calls_that_need_columns_say_so(d, call):
    with pytest.raises(penci.InputError, match="the model has no columns"):
        call("y ~ 1", d)


def test_a_variable_stands_for_all_of_its_columns(d):
    fit = penci.fit("y ~ ns(x, 3) + z", d, keep="x", lam=10)
    assert fit.selected == [f"ns(x, 3)[{k}]" for k in (1, 2, 3)]
    assert penci.joint_test(fit, "x").p_value == penci.joint_test(fit, fit.selected).p_value


def test_fits_in_threads_leave_the_warning_filters_alone(d):
    penci.fit("y ~ bs(x, df=4) + C(g, Sum)", d)
    before = list(warnings.filters)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: penci.fit("y ~ bs(x, df=4) + C(g, Sum)", d), range(48)))
    assert warnings.filters == before


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(k == c(1, 2))", "use %in%"),
        ("I(20 < x < 50)", "cannot be chained"),
        ("I(g + 1)", "needs numbers, but meets the text 'a'"),
        ("I(factor(g) > 'a')", "only an ordered category"),
        ("I(stage > 'V')", "'V' is not among the levels"),
        ("start", "holds dates"),
        ("x + 2", "2 is no term"),
        ("1/x", r"write I\(1/x\)"),
        ("x > 50 + z", "put the condition inside I"),
        ("d$x", "name the column alone"),
        ("ns(x, degre=3)", "no argument named degre"),
        ("poly(x, 10^6)", "degree must be from 1 to 30"),
        ("I(" + "(" * 100 + "x" + ")" * 101, "nested more than 60 deep"),
        ("I(x[1])", "depend on the order of the rows"),
    ],
)
def test_what_has_no_sure_meaning_is_refused_with_its_cause(d, terms, message):
    with pytest.raises(penci.InputError, match=message):
        penci.fit(f"y ~ {terms}", d)


def test_strata_in_an_interaction_give_a_slope_for_each(d):
    crossed, plain = (
        penci.fit(f"Surv(x, smoker) ~ {terms}", d, family="cox", lam=0)
        for terms in ("z * strata(g)", "z + I(z * (g == 'b')) + I(z * (g == 'c')) + strata(g)")
    )
    assert list(crossed.coef.index) == ["z", "z:strata(g)[T.b]", "z:strata(g)[T.c]"]
    np.testing.assert_allclose(crossed.coef, plain.coef)
    assert len(penci.effects(crossed, "z", 1, 0, by="g").tidy()) == 3
    with pytest.raises(penci.InputError, match="moves a row to another stratum"):
        penci.effects(crossed, "g")


def test_a_cox_model_has_no_intercept_to_take_away(d):
    fit = penci.fit("Surv(x, smoker) ~ g - 1", d, family="cox", lam=0)
    assert list(fit.coef.index) == ["g[T.b]", "g[T.c]"]


@pytest.fixture
def labelled(d, tmp_path):
    frame = d[["x", "y"]].assign(visits=d.k.map({0: 0, 1: 1, 2: 2, 3: 6, 4: 6}), died=2 - d.smoker)
    labels = {"visits": {0: "none", 1: "one", 2: "two", 6: "many"}, "died": {1: "Yes", 2: "No"}}
    frame.to_stata(tmp_path / "d.dta", write_index=False, value_labels=labels)
    return frame, penci.read(tmp_path / "d.dta")


@pytest.mark.parametrize(
    "step",
    [
        lambda f: f.rename(columns={"visits": "v"}),
        lambda f: f[f.x > 0].assign(v=f.visits),
        lambda f: f.assign(v=f.visits).merge(f[["x"]].assign(more=1)),
        lambda f: pd.concat([f[["y"]], f.visits.rename("v")], axis=1),
        lambda f: pickle.loads(pickle.dumps(f)).assign(v=0),
    ],
)
def test_codes_outlast_the_steps_of_pandas(labelled, step):
    codes, read = labelled
    name = "v" if step(read)["v"].dtype == "category" else "visits"
    fit = penci.fit(f"y ~ as.numeric({name})", step(read), lam=0)
    expected = least_squares(codes.y, codes.visits)
    assert fit.coef.iloc[0] == pytest.approx(expected.params[1])
    np.testing.assert_allclose(fit.predict(codes.assign(v=codes.visits)), expected.fittedvalues)


def test_a_labelled_event_goes_by_its_codes_and_warns_of_a_no(labelled):
    codes, read = labelled
    with pytest.warns(penci.PenciWarning, match="these are the hazards of 'No'"):
        found = penci.fit("Surv(x, died) ~ y", read, family="cox", lam=0)
    expected = penci.fit("Surv(x, died == 2) ~ y", codes, family="cox", lam=0)
    pd.testing.assert_series_equal(found.coef, expected.coef)
    read.loc[read.index[::9], "y"] = np.nan
    assert not penci.impute(read, m=2, response="x", event="died")[0].isna().any(axis=None)
