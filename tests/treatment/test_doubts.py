"""What a treatment effect refuses or doubts, and how it is shown."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import penci
from tests.cli.test_commands import run

PATIENTS = penci.datasets.trial()
LOGISTIC, COX = "died ~ treated + age + stage", "Surv(months, died) ~ treated + age"


def fitted(formula=LOGISTIC, frame=PATIENTS, **options):
    family = {"Surv": "cox", "died": "binomial", "resp": "multinomial"}.get(formula[:4], "gaussian")
    return penci.fit(formula, frame, family=family, **options)


@pytest.fixture(scope="module")
def confounded():
    """The treated have their like among the controls, but most controls have none."""
    rng = np.random.default_rng(3)
    x = rng.exponential(size=2000)
    treated = 1 * (rng.logistic(size=x.size) < 0.5 - 4 * x)
    return fitted("y ~ treated + x", pd.DataFrame({"x": x, "treated": treated, "y": rng.normal(x)}))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (LOGISTIC, {"treatment": "age"}, "not a set of arms"),
        (LOGISTIC, {"treatment": "died"}, "is the response"),
        (LOGISTIC, {"treatment": "treatd"}, "treated"),
        (LOGISTIC, {"treatment": "stage", "among": "treated"}, "ambiguous"),
        (LOGISTIC, {"among": "controls"}, '"all", "treated" or one of those'),
        (LOGISTIC, {"reference": 2}, "has only 0, 1|has only 0 and 1"),
        (LOGISTIC, {"by": "age"}, "cut it into groups"),
        (LOGISTIC, {"by": "treated"}, "baseline variable"),
        (LOGISTIC, {"strata": "site"}, "need randomized=True"),
        (LOGISTIC, {"times": 12}, 'family="cox"'),
        (LOGISTIC, {"scale": "log"}, "odds-ratio"),
        (LOGISTIC, {"randomized": "yes"}, "True or False"),
        (LOGISTIC, {"randomized": True, "cluster": "sex"}, "too few clusters"),
        ("bmi ~ treated + age", {"scale": "odds-ratio"}, "has no odds"),
        ("response ~ treated + age", {}, "one response"),
        (LOGISTIC, {"by": ["sex", "site"]}, "one name"),
        ("Surv(months, died) ~ strata(treated, sex) + age", {"times": 9}, "out of the strata"),
        (COX, {}, "needs times="),
        (COX, {"times": 500}, "follow-up with treated = 0 ends"),
        (COX, {"times": 0}, "above zero"),
        ("Surv(months / 9, months, died) ~ treated", {"times": 9}, "late entry"),
    ],
)
def test_a_question_with_no_answer_is_refused(formula, options, message):
    with pytest.raises(penci.InputError, match=message):
        penci.treatment_effect(fitted(formula), **{"treatment": "treated"} | options)


def test_a_small_arm_is_doubted_and_a_tiny_one_refused():
    def with_treated(count):
        return fitted("bmi ~ treated + age", PATIENTS.assign(treated=1 * (PATIENTS.index < count)))

    with pytest.warns(penci.PenciWarning, match="only 6 rows with treated = 1"):
        penci.treatment_effect(with_treated(6), "treated", randomized=True)
    with pytest.raises(penci.InputError, match="2 rows with treated = 1"):
        penci.treatment_effect(with_treated(2), "treated")


@pytest.mark.parametrize("randomized", [False, True])
def test_a_covariate_that_determines_the_arm_is_named(randomized):
    fit = fitted(frame=PATIENTS.assign(treated=1 * (PATIENTS["age"] > 60)))
    with pytest.raises(penci.InputError, match="age determines the arm"):
        penci.treatment_effect(fit, "treated", randomized=randomized)


def test_an_arm_with_no_events_has_no_ratio():
    fit = fitted(frame=PATIENTS.assign(died=PATIENTS["died"] * (1 - PATIENTS["treated"])))
    with pytest.warns(penci.PenciWarning) as caught:
        table = penci.treatment_effect(fit, "treated", randomized=True, scale="ratio").tidy()
    assert table.iloc[0].isna().all()
    assert any("An interval is NA" in str(each.message) for each in caught)


def test_a_time_before_any_event_has_no_interval():
    with pytest.warns(penci.PenciWarning):
        effect = penci.treatment_effect(fitted(COX), "treated", times=0.01)
    assert effect.tidy()["conf_high"].isna().all()


def test_poor_overlap_warns_only_where_it_matters(confounded):
    with pytest.warns(penci.PenciWarning, match="Poor overlap.*treated = 1"):
        penci.treatment_effect(confounded, "treated")
    with pytest.warns(penci.PenciWarning, match="Poor overlap.*treated = 1"):
        penci.effects(confounded, "treated")
    row = penci.treatment_effect(confounded, "treated", among="treated").tidy().iloc[0]
    assert row["conf_low"] < 0 < row["conf_high"]


def test_effects_answers_where_overlap_is_too_large_to_check(confounded, monkeypatch):
    monkeypatch.setattr("penci.inference.means.effects.fits_in_memory", lambda floats: False)
    assert "too large for a check of overlap" in " ".join(
        penci.effects(confounded, "treated").notes
    )


def test_a_randomization_that_the_covariates_predict_is_doubted(confounded):
    with pytest.warns(penci.PenciWarning, match="covariates predict treated.*are x"):
        penci.treatment_effect(confounded, "treated", randomized=True)


def test_unequal_allocation_by_strata_is_doubted_until_they_are_given():
    is_kept = (PATIENTS["treated"] == 0) | (PATIENTS["stage"] != "I") | (PATIENTS.index % 4 == 0)
    fit = fitted(frame=PATIENTS[is_kept])
    with pytest.warns(penci.PenciWarning, match="give any strata"):
        penci.treatment_effect(fit, "treated", randomized=True)
    summary = penci.treatment_effect(fit, "treated", randomized=True, strata="stage").summary()
    assert "at random within levels of stage" in " ".join(summary.split())


def test_a_placebo_that_is_not_the_reference_is_pointed_out():
    fit = fitted(frame=PATIENTS.assign(treated=np.where(PATIENTS["treated"], "drug", "placebo")))
    with pytest.warns(penci.PenciWarning, match='reference="placebo"'):
        penci.treatment_effect(fit, "treated")
    assert penci.treatment_effect(fit, "treated", reference="placebo").reference == "placebo"


@pytest.mark.parametrize("term", ["relevel(factor(arm), 'usual')", "C(arm, Treatment('usual'))"])
def test_the_formulas_reference_says_who_is_treated(term):
    frame = PATIENTS.assign(arm=np.where(PATIENTS["treated"], "new", "usual"))
    found = penci.treatment_effect(fitted(f"died ~ {term} + age", frame), "arm", among="treated")
    expected = penci.treatment_effect(fitted("died ~ treated + age"), "treated", among="treated")
    np.testing.assert_allclose(found.tidy(), expected.tidy())
    with pytest.warns(penci.PenciWarning, match="taken to be the rows with arm = usual"):
        penci.treatment_effect(fitted("died ~ arm + age", frame), "arm", among="treated")
    with pytest.warns(penci.PenciWarning, match="taken to be the rows with treated = 0"):
        penci.treatment_effect(fitted(), "treated", among="treated", reference=1)


def test_arms_that_the_formula_groups_are_pointed_out():
    with pytest.warns(penci.PenciWarning, match="each value is an arm"):
        penci.treatment_effect(fitted("died ~ I(stage == 'I') + age"), "stage")


def test_the_command_imputes_only_under_a_model_with_the_subgroups(tmp_path):
    gaps = PATIENTS.assign(age=PATIENTS["age"].mask(PATIENTS.index % 9 == 0))
    gaps.to_csv(path := tmp_path / "gaps.csv", index=False)
    flags = "--formula bmi~treated+age+sex --treatment treated --missing impute --imputations 3"
    assert "sex" in run("treatment-effect", path, flags, "--by sex").stdout
    assert "put site in" in run("treatment-effect", path, flags, "--by site", status=2).stderr


def test_plots_draw_the_tables():
    effect = penci.treatment_effect(fitted(COX), "treated", times=[12, 24], by="sex")
    labels = [label.get_text() for label in effect.plot().get_yticklabels()]
    assert labels[:2] == ["time 12, sex = female: 1 vs 0", "time 12, sex = male: 1 vs 0"]
    drawn = effect.plot("balance").collections[0].get_offsets()[:, 0]
    assert sorted(drawn) == pytest.approx(sorted(effect.balance["before"]))
    share, moved = effect.plot("sensitivity").lines[0].get_data()
    crossing = np.interp(0, moved * np.sign(moved[-1]), share) / 100
    assert crossing == pytest.approx(effect.sensitivity["robustness"].iloc[0], abs=1e-4)
    assert effect.plot("overlap").patches[0].get_data().values.sum() == pytest.approx(100)
    assert len(penci.treatment_effect(fitted(), "stage").plot("overlap").figure.axes) == 3
    plt.close("all")
    with pytest.raises(penci.InputError, match="no confounders"):
        penci.treatment_effect(fitted(), "treated", randomized=True).plot("overlap")


def test_a_table_holds_the_arms_and_their_comparison():
    effect = penci.treatment_effect(fitted(), "treated", scale="ratio")
    table = penci.table(effect, labels={"treated[1]": "<b>Drug"}, digits=2)
    row = effect.tidy().iloc[0]
    assert "Risk ratio, <b>Drug vs 0" in str(table)
    assert "{estimate:.2f} ({conf_low:.2f}, {conf_high:.2f})".format(**row) in str(table)
    assert "<b>Drug" not in table.to_html()
    with pytest.raises(penci.InputError, match="a treatment effect"):
        penci.table(effect, per="sd")


@pytest.mark.parametrize(
    ("formula", "flags", "options"),
    [
        (
            LOGISTIC,
            "--family binomial --randomized --strata Site,sex --scale ratio --reference 1",
            {"randomized": True, "strata": ["site", "sex"], "scale": "ratio", "reference": 1},
        ),
        (
            COX,
            "--family cox --times 12,24 --measure rmst --by SEX --among treated",
            {"times": [12, 24], "measure": "rmst", "by": "sex", "among": "treated"},
        ),
    ],
)
def test_the_command_equals_the_function(tmp_path, formula, flags, options):
    PATIENTS.to_csv(path := tmp_path / "trial.csv", index=False)
    words = "treatment-effect", path, "--formula", formula.replace(" ", ""), flags
    shown = run(*words, "--treatment TREATED --format csv --report", tmp_path / "report.html")
    expected = penci.treatment_effect(fitted(formula), "treated", **options).tidy()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(shown.stdout))[expected.columns], expected)
    assert "The analysis assumes" in (tmp_path / "report.html").read_text("utf-8")
    assert "not a set of arms" in run(*words, "--treatment age", status=2).stderr
