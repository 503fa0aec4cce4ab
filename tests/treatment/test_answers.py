"""Treatment effects beside closed forms, other libraries and R's packages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse, stats
from statsmodels.duration.survfunc import SurvfuncRight

import penci

ENDS = ["conf_low", "conf_high"]


@pytest.fixture(scope="module")
def patients():
    frame = penci.datasets.trial(900)
    noise = np.random.default_rng(1).normal(size=900) * (1 + frame["treated"])
    return frame.assign(score=frame["age"] / 10 * (1 + frame["treated"] / 2) + noise)


def effect_of(formula, frame, family="gaussian", **options):
    return penci.treatment_effect(penci.fit(formula, frame, family=family), "treated", **options)


@pytest.mark.parametrize("n", [30, 900])
def test_with_no_covariates_it_is_welchs_interval(patients, n):
    rows = patients.head(n)
    found = effect_of("score ~ treated", rows, randomized=True).tidy().iloc[0]
    welch = stats.ttest_ind(*(rows["score"][rows["treated"] == k] for k in (1, 0)), equal_var=False)
    assert found["p_value"] == pytest.approx(welch.pvalue, rel=1e-8)
    assert tuple(found[ENDS]) == pytest.approx(tuple(welch.confidence_interval()))


def test_a_trial_gives_lins_estimate_and_reports_its_gain(patients):
    effect = effect_of("score ~ treated + age + bmi", patients, randomized=True)
    lin = smf.ols("score ~ treated * (center(age) + center(bmi))", patients).fit(cov_type="HC2")
    estimate, error = effect.tidy().iloc[0, :2]
    assert estimate == pytest.approx(lin.params["treated"])
    assert 1 < error / lin.bse["treated"] < 1.1  # the covariates' means are estimates too
    gain = (effect.unadjusted["std_error"].iloc[0] / error) ** 2
    assert f"{gain:.2f} times the rows" in " ".join(effect.notes)


def test_kept_covariates_are_regressed_on_in_a_small_trial(patients):
    rows = patients.head(40)
    fit = penci.fit("score ~ treated + age + bmi", rows, keep=["age", "bmi"])
    found = penci.treatment_effect(fit, "treated", randomized=True).tidy()
    lin = smf.ols("score ~ treated * (center(age) + center(bmi))", rows).fit()
    assert found["estimate"].iloc[0] == pytest.approx(lin.params["treated"])


def test_matched_pairs_give_the_paired_t_error(rng):
    pair = np.repeat(np.arange(30), 2)
    frame = pd.DataFrame({"treated": [0, 1] * 30, "y": pair / 5 + rng.normal(size=60)})
    found = effect_of("y ~ treated", frame, randomized=True, strata=pair).tidy().iloc[0]
    gaps = np.diff(frame["y"].to_numpy().reshape(-1, 2)).ravel()
    assert tuple(found[ENDS]) == pytest.approx(
        tuple(stats.ttest_1samp(gaps, 0).confidence_interval())
    )


@pytest.mark.parametrize("among", ["all", "treated"])
@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio"])
def test_one_factor_gives_direct_standardization(patients, among, scale):
    rows = patients[(patients["stage"] != "I") | (patients["treated"] == 0) | (patients.index % 2)]
    target = rows if among == "all" else rows[rows["treated"] == 1]
    risks = rows.pivot_table("died", "treated", "stage") @ target["stage"].value_counts(True)
    on_scale = risks / (1 - risks) if scale == "odds-ratio" else risks
    compared = on_scale[1] - on_scale[0] if scale == "difference" else on_scale[1] / on_scale[0]
    found = effect_of("died ~ treated + stage", rows, "binomial", among=among, scale=scale).tidy()
    assert list(found["estimate"]) == pytest.approx([compared, *risks])


def test_with_no_covariates_survival_is_kaplan_meier(patients):
    fit = penci.fit("Surv(months, died) ~ treated", patients, family="cox")
    risk, rmst = (
        penci.treatment_effect(fit, "treated", times=30, measure=measure).tidy()
        for measure in ("risk", "rmst")
    )
    in_trial = penci.treatment_effect(fit, "treated", times=30, randomized=True).tidy()
    for arm, rows in patients.groupby("treated"):
        curve, place = SurvfuncRight(rows["months"], rows["died"]), (30, str(arm))
        times = curve.surv_times[curve.surv_times <= 30]
        alive, error = (
            np.append(1, curve.surv_prob[: times.size]),
            curve.surv_prob_se[times.size - 1],
        )
        assert risk["estimate"][place] == pytest.approx(1 - alive[-1])
        assert rmst["estimate"][place] == pytest.approx(alive @ np.diff([0, *times, 30]))
        assert in_trial["std_error"][place] == pytest.approx(error * (1 - 1 / len(rows)) ** -0.5)


def test_two_subgroups_are_tested_by_their_difference(patients):
    effect = effect_of("score ~ treated + age", patients, by="sex")
    apart = pd.DataFrame(
        effect_of("score ~ treated + age", rows).tidy().iloc[0]
        for _, rows in patients.groupby("sex")
    )
    found = effect.tidy().iloc[:2]
    np.testing.assert_allclose(found.iloc[:, :2], apart.iloc[:, :2])
    z = np.diff(apart["estimate"])[0] / np.hypot(*apart["std_error"])
    assert effect.subgroup_p_value == pytest.approx(2 * stats.norm.sf(abs(z)), abs=0.002)
    # Independent intervals that hold together are Šidák's.
    widening = np.diff(found[ENDS]) / np.diff(apart[ENDS])
    assert widening == pytest.approx(stats.norm.ppf((1 + 0.95**0.5) / 2) / 1.96, abs=0.015)


def test_another_reference_turns_the_comparison_round(patients):
    one, other = (
        effect_of("died ~ treated + age", patients, "binomial", scale="ratio", reference=k).tidy()
        for k in (0, 1)
    )
    assert list(other.index) == ["0 vs 1", "1", "0"]
    assert list(other.iloc[0][ENDS]) == pytest.approx(list(1 / one.iloc[0][ENDS[::-1]]))


def test_the_treatment_may_be_beside_the_model_or_in_products_or_sparse(patients):
    expected = effect_of("score ~ treated + age + stage", patients).tidy()
    for formula in ("score ~ age + stage", "score ~ treated * (age + stage)"):
        pd.testing.assert_frame_equal(effect_of(formula, patients).tidy(), expected)
    X = sparse.csc_array(
        1.0 * pd.get_dummies(patients[["treated", "age", "stage"]], drop_first=True)
    )
    found = penci.treatment_effect(penci.fit(X, patients["score"]), 0).tidy()
    np.testing.assert_allclose(found, expected)


def test_imputed_copies_follow_rubins_rules(patients, rng):
    copies = [patients.assign(age=patients["age"] + rng.normal(0, 3, 900)) for _ in range(4)]
    each = [effect_of("score ~ treated + age", copy, by="sex") for copy in copies]
    estimates, errors = (
        np.array([own.tidy()[name] for own in each]) for name in ("estimate", "std_error")
    )
    for pooled in (penci.pool(each), effect_of("score ~ treated + age", copies, by="sex")):
        np.testing.assert_allclose(pooled.tidy()["estimate"], estimates.mean(axis=0))
        variance = np.mean(errors**2, axis=0) + 1.25 * estimates.var(axis=0, ddof=1)
        np.testing.assert_allclose(pooled.tidy()["std_error"], np.sqrt(variance))
        assert "imput" in pooled.summary()
    same = penci.pool([each[0]] * 3)
    assert same.subgroup_p_value == pytest.approx(each[0].subgroup_p_value, abs=0.002)
    with pytest.raises(penci.InputError, match="arms, subgroups or options"):
        penci.pool([each[0], effect_of("score ~ treated + age", copies[1])])


def test_a_confounder_of_the_robustness_explains_the_effect_away(rng):
    """Left out, it makes all of the effect. Its shares of what is left are made alike."""
    x, hidden = rng.normal(size=(2, 20_000))
    treated = 1 * (rng.logistic(size=x.size) < 0.5 * hidden)
    frame = pd.DataFrame({"x": x, "hidden": hidden, "treated": treated})
    frame["y"] = x + 0.25 * hidden + rng.normal(size=x.size)
    shares = [
        1
        - smf.ols(f"{left} + x + hidden", frame).fit().ssr / smf.ols(f"{left} + x", frame).fit().ssr
        for left in ("y ~ treated", "treated ~ 1")
    ]
    found = effect_of("y ~ treated + x", frame).sensitivity.iloc[0]
    # The effect has an error of 0.014 in 0.12.
    assert found["robustness"] == pytest.approx(stats.gmean(shares), rel=0.3)
    assert 0 < found["robustness_of_interval"] < found["robustness"]


def test_e_values_and_balance(patients):
    effect = effect_of("died ~ treated + age", patients, "binomial", scale="ratio")
    ratios = 1 / effect.tidy().iloc[0][["estimate", "conf_high"]]
    found = effect.sensitivity.iloc[0][["e_value", "e_value_of_interval"]].to_numpy()
    np.testing.assert_allclose(found**2 / (2 * found - 1), ratios)  # the bound that defines them
    ages = patients.groupby("treated")["age"]
    before = ages.mean().diff()[1] / np.sqrt(ages.var(ddof=0).mean())
    assert list(effect.balance.loc["age", ["before", "after"]]) == pytest.approx([before, 0])
    assert list(effect.arms["rows"]) == list(ages.size())
    assert (effect.arms["effective_rows"] / ages.size().to_numpy()).between(0.99, 1).all()


_ROBINCAR = """function(csv, y, family) {
    d <- transform(read.csv(text = csv), treated = factor(treated))
    formula <- paste(y, "~ treated * (age + stage)")
    found <- RobinCar::robincar_glm(d, "treated", y, formula = formula,
                                    g_family = get(family), contrast_h = "diff")
    rbind(as.matrix(found$contrast$result[2:3]), as.matrix(found$main$result[2:3]))
}"""


@pytest.mark.filterwarnings("ignore::r_bridge.RWarning")  # it warns as it loads on some machines
@pytest.mark.parametrize(("y", "family"), [("score", "gaussian"), ("died", "binomial")])
def test_a_trial_agrees_with_robincar(patients, r_session_if_any, y, family):
    expected = r_session_if_any("RobinCar").run(
        _ROBINCAR, patients[["treated", "age", "stage", y]].to_csv(), y, family
    )
    found = effect_of(f"{y} ~ treated + age + stage", patients, family, randomized=True).tidy()
    # Only penci regresses on a logistic fit's predictions, and corrects its errors for leverage.
    gaps = np.abs(found["estimate"] - expected[:, 0]) / expected[:, 1]
    assert gaps.max() < (1e-8 if family == "gaussian" else 0.1)
    np.testing.assert_allclose(found["std_error"], expected[:, 1], rtol=0.02)
