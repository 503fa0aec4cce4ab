"""`penci.table` with pooled results and joint tests."""

import docx
import numpy as np
import pytest

import penci
from penci.report.digits import p_value, with_interval
from tests.pooling.samples import filled, table, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:The . imputed data sets are too few")

FRAME = table(400)
COPIES = filled(FRAME, 4)
FORMULA = "Surv(time, died) ~ a + ns(b, 3) + g + c + e"


@pytest.fixture(scope="module")
def fits():
    return {
        "Complete rows": penci.fit(FORMULA, with_gaps(FRAME), family="cox", missing="drop"),
        "Imputed": penci.fit(FORMULA, COPIES, family="cox"),
    }


def each(fits, call, *arguments, **options):
    return {title: call(fit, *arguments, **options) for title, fit in fits.items()}


def test_complete_rows_stand_beside_imputed_ones(fits, tmp_path):
    effects, spline = each(fits, penci.effects, "b", 1, 0), each(fits, penci.joint_test, "b")
    tests = {k: [spline[k], penci.joint_test(fit, "g")] for k, fit in fits.items()}
    made = penci.table(each(fits, penci.confint), effects=effects, tests=tests, labels={"b": "B"})
    cells, notes = made.tidy(), " ".join(made.footnotes)
    assert cells.index.tolist()[:5] == ["a", "B", "  1 vs 0", "g", "  low"]
    for title in fits:
        ends = np.exp(effects[title].tidy().iloc[0, [0, 2, 3]])
        assert cells.loc["  1 vs 0", f"{title}: Hazard ratio (95% CI)"] == with_interval(
            *ends, True
        )
        assert cells.loc[["B", "g"], f"{title}: p"].tolist() == [
            p_value(t.p_value) for t in tests[title]
        ]
    events = with_gaps(FRAME).dropna()["died"].sum()
    assert (
        f"Complete rows: N = 300, with {events} events. The event is died = 1. Left out 100"
        in notes
    )
    assert f"Imputed: N = 400, with {FRAME['died'].sum()} events" in notes
    assert all(note.startswith("Imputed: ") for note in made.footnotes if "4 imputed" in note)
    assert 'row "B" tests that the 3 coefficients of ns(b, 3) are all zero' in notes
    made.save(tmp_path / "table.docx")
    assert docx.Document(tmp_path / "table.docx").tables[0].cell(3, 4).text == cells.iloc[1, 3]
    listed = penci.table(
        each(fits, penci.confint),
        effects=list(effects.values())[::-1],
        tests=[test for own in tests.values() for test in own],
        labels={"b": "B"},
    )
    assert repr(listed) == repr(made)


def test_a_test_heads_its_term_or_has_a_row_of_its_own(fits):
    fit, nonlinear = fits["Imputed"], ["ns(b, 3)[2]", "ns(b, 3)[3]"]
    tests = [penci.joint_test(fit, terms) for terms in ("b", ["c", "e"], nonlinear)]
    cells = penci.table(penci.confint(fit), tests=tests).tidy()["p"]
    assert cells.index.tolist()[1:3] == ["ns(b, 3)", "  ns(b, 3)[1]"]
    rows = ["ns(b, 3)", "Joint test of c, e", f"Joint test of {', '.join(nonlinear)}"]
    assert cells[rows].tolist() == [p_value(test.p_value) for test in tests]


def test_side_by_side_columns_share_the_pooled_sd():
    results = {
        "Few": penci.confint(penci.fit("y ~ b", with_gaps(FRAME).dropna())),
        "All": penci.confint(penci.fit("y ~ b", COPIES)),
    }
    sd = float(np.sqrt(np.mean([copy["b"].var() for copy in COPIES])))
    made, expected = (penci.table(results, per=per, digits=6) for per in ("sd", {"b": sd}))
    assert made.tidy().to_numpy().tolist() == expected.tidy().to_numpy().tolist()
    assert made.footnotes[-1].endswith(f'"All": {sd:.3g} for b.')
    assert "That is 100 rows fewer than in All." in made.footnotes[0]


def test_columns_with_their_own_sds_say_so():
    parts = dict(list(FRAME.groupby("ward")))
    results = {name: penci.confint(penci.fit("y ~ b", part)) for name, part in parts.items()}
    expected = [f"{k} has its own SDs: {part['b'].std():.3g} for b." for k, part in parts.items()]
    assert list(penci.table(results, per="sd").footnotes[-2:]) == expected


def test_events_that_vary_between_the_copies_are_a_range():
    copies = [FRAME, FRAME.assign(yes=FRAME["yes"].mask(FRAME.index < 10, 1))]
    pooled = penci.confint(penci.fit("yes ~ a + g", copies, family="binomial"))
    low, high = (copy["yes"].sum() for copy in copies)
    assert penci.table(pooled).footnotes[0].startswith(f"N = 400, with {low} to {high} events.")


def test_what_is_from_other_data_is_refused(fits):
    intervals, tests = each(fits, penci.confint), each(fits, penci.joint_test, "g")
    one_copy = penci.fit(FORMULA, COPIES[0], family="cox")
    twice = dict.fromkeys("AB", intervals["Imputed"]) | {"B": penci.confint(fits["Imputed"])}
    for results, options, message in (
        (intervals, {"tests": {"Imputed": tests["Complete rows"]}}, "other data than Imputed"),
        (intervals, {"effects": penci.effects(one_copy, "g")}, "be pooled if they are"),
        (intervals, {"tests": {"imputed": []}}, "did you mean 'Imputed'"),
        (intervals, {"tests": intervals["Imputed"]}, "results of penci.joint_test"),
        (twice, {"tests": tests["Imputed"]}, "as a dict by column"),
        (
            penci.confint(one_copy),
            {"tests": penci.joint_test(one_copy, "g", target="penalized")},
            "model",
        ),
    ):
        with pytest.raises(penci.InputError, match=message):
            penci.table(results, **options)
