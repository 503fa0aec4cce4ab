"""Tables for a journal, their numbers, and the plots beside them."""

import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import penci
from penci.report import forest, references
from penci.report.digits import with_interval

TRIAL = penci.datasets.trial()


@pytest.fixture(scope="module")
def odds():
    return penci.confint(
        penci.fit("died ~ age + bmi + stage", TRIAL, family="binomial"), cov="classical"
    )


def test_the_cells_are_those_of_statsmodels_in_the_chosen_units(odds):
    cells = penci.table(odds, per={"age": 10, "bmi": "sd"}).tidy()
    theirs = smf.logit("died ~ I(age / 10) + I(bmi / bmi.std()) + stage", TRIAL).fit(disp=0)
    ratios = np.exp(np.column_stack([theirs.params, theirs.conf_int()]))[1:]
    shown = cells["Odds ratio (95% CI)"][["  II", "  III", "age (per 10)", "bmi (per SD)"]]
    assert shown.tolist() == ["{:.2f} ({:.2f}, {:.2f})".format(*row) for row in ratios]
    first = TRIAL.loc[TRIAL["stage"] == "I", "died"]
    assert cells.loc["  I"].tolist() == [f"{first.sum()}/{first.size}", "1 (reference)", ""]


def test_results_side_by_side_share_their_rows(odds):
    crude = penci.confint(penci.fit("died ~ stage", TRIAL, family="binomial"), exponentiate=True)
    cells = penci.table({"Crude": crude, "Adjusted": odds}).tidy()
    assert cells.loc["age"].ne("").tolist() == [False, False, False, True, True]
    assert cells.loc["  III", "Crude: Odds ratio (95% CI)"].startswith(
        f"{crude.tidy().iloc[-1, 0]:.2f}"
    )


@given(st.floats(-9, 2), st.floats(-4, 4), st.booleans())
def test_the_ends_of_an_interval_never_print_alike(power, statistic, is_ratio):
    values = 10.0**power / 10 * (statistic + np.array([0, -1.96, 1.96]))
    values = np.exp(values) if is_ratio else values
    printed = np.array(re.findall(r"[-+.\de]+", with_interval(*values, is_ratio)), dtype=float)
    assert printed[1] < printed[2]
    np.testing.assert_allclose(printed, values, 0.006, 0.051 * np.ptp(values))


def test_labels_stay_text_in_every_format(odds, tmp_path):
    table = penci.table(
        {"@SUM(1)": odds}, labels={"age": "=1+1", "bmi": "<b>\\&|", "stage[II]": "-2"}
    )
    for suffix in ("docx", "xlsx", "tex", "html", "md", "csv"):
        table.save(tmp_path / f"t.{suffix}")
    cells = [
        c for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for c in row if c.value
    ]
    assert {c.data_type for c in cells} == {"s"}
    assert {"=1+1", "@SUM(1)"} <= {c.value for c in cells}
    words = [cell.text for cell in docx.Document(tmp_path / "t.docx").tables[0].columns[0].cells]
    assert {"=1+1", "<b>\\&|"} <= set(words)
    text = {
        suffix: (tmp_path / f"t.{suffix}").read_text("utf-8")
        for suffix in ("tex", "html", "md", "csv")
    }
    assert "<b>" not in text["html"] + text["md"] + text["tex"]
    assert r"\textbackslash{}\&" in text["tex"]
    assert "'=1+1" in text["csv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"agee": "Age"}}, "'age'"),
        ({"per": {"stage": 2}}, "no such row"),
        ({"per": 10}, "dict"),
    ],
)
def test_a_name_with_no_row_is_refused(odds, options, message):
    with pytest.raises(penci.InputError, match=message):
        penci.table(odds, **options)


def test_a_forest_has_distinct_labels_and_outlives_a_wild_term():
    names = [f"{'long' * 30} {k} {'tail' * 30}" for k in range(5)]
    estimate = np.array([0.1, -0.3, 0.2, 0.4, 5000])
    ends = {"estimate": estimate, "conf_low": estimate - 0.2, "conf_high": estimate + 0.2}
    ax = forest.forest(pd.DataFrame(ends, names), "", "", Figure().subplots())
    assert ax.get_xlim()[1] < 1
    assert len({label.get_text() for label in ax.get_yticklabels()}) == 5
    assert ax.child_axes[0].get_yticklabels()[-1].get_text() == "5000.00 (4999.80, 5000.20)"


def test_a_report_gives_the_call_the_adjustment_set_and_its_references():
    fit = penci.fit("months ~ age + stage", TRIAL, penalty="mcp", keep="age")
    report = penci.confint(fit, target="penalized", level=0.9).to_html().replace("&#39;", "'")
    call = "penci.fit('months ~ age + stage', data, penalty='mcp', keep='age')"
    assert f"penci.confint({call}, target='penalized', level=0.9)" in report
    assert "<dt>Adjusted for</dt><dd>age, stage</dd>" in report
    assert "minimax concave penalty. Annals" in report
    assert "Firth" not in report


def test_every_penalty_and_method_cites_works_in_the_bibliography():
    from penci.inference.methods import ALL_METHODS
    from penci.penalties.table import PENALTIES
    from penci.screening.api import SCREENERS

    texts = [each.description for each in (*ALL_METHODS, *SCREENERS.values())]
    for text in [*texts, *(penalty()._citation for penalty in PENALTIES.values())]:
        assert len(references.cited_in([text])) == len(re.findall(r"\b\d{4}\b", text)), text


def test_a_very_long_interval_keeps_its_estimate():
    assert with_interval(0.8, 0.00089, 723.8, True) == "0.80 (0.00089, 724)"


def test_effects_take_the_place_of_rows_that_would_mislead():
    formula = "died ~ ns(age, 3) + treated * stage + I(age * bmi)"
    fit = penci.fit(formula, TRIAL, family="binomial")
    plain = penci.table(penci.confint(fit))
    assert "own row (treated, stage)" in plain.footnotes[-2]
    assert "ns(age, 3) are the coefficients of a basis" in plain.footnotes[-1]

    age = penci.effects(fit, "age", at=70, reference=50, exponentiate=True)
    treated = penci.effects(fit, "treated", by="stage")
    table = penci.table(penci.confint(fit), effects=[age, treated], labels={"age": "Age"})
    cells = table.tidy()["Odds ratio (95% CI)"]
    assert cells.index[:3].tolist() == ["Age", "  70 vs 50", "treated"]
    assert cells["  70 vs 50"] == with_interval(*age.tidy().iloc[0, [0, 2, 3]], True)
    assert cells["  1 vs 0, stage = I"] == plain.tidy().loc["treated", "Odds ratio (95% CI)"]
    assert "I(age * bmi)" in cells
    assert "basis" not in " ".join(table.footnotes)

    other = penci.fit("died ~ age", TRIAL, family="binomial")
    for effect, message in (
        (penci.effects(fit, "age"), "a few values"),
        (penci.effects(fit, "treated", scale="response"), 'scale="link"'),
        (penci.effects(other, "age", at=70), "another model"),
    ):
        with pytest.raises(penci.InputError, match=message):
            penci.table(penci.confint(fit), effects=effect)
