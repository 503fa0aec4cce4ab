"""A result's words are true, its warnings come first, and the user's text stays as it was."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import penci

TRIAL = penci.datasets.trial()


def words(text):
    return " ".join(str(text).split())


@pytest.mark.parametrize(
    ("formula", "family", "event"),
    [
        ("died ~ age", "binomial", "died = 1"),
        ("sex ~ age", "binomial", "sex = 'male'"),
        ("I(months > 12) ~ age", "binomial", "I(months > 12)"),
        ("Surv(months, died == 0) ~ age", "cox", "died == 0"),
    ],
)
def test_a_table_names_the_event(formula, family, event):
    table = penci.table(penci.confint(penci.fit(formula, TRIAL, family=family)))
    assert f"The event is {event}." in words(table)


@pytest.mark.parametrize("levels", [("Yes", "No"), ("1. Yes", "2. No"), ("case", "control")])
def test_an_event_that_looks_like_its_opposite_warns(levels):
    frame = TRIAL.assign(died=pd.Categorical.from_codes(1 - TRIAL["died"], levels))
    with pytest.warns(penci.PenciWarning, match=f"use died == '{levels[0]}'"):
        fit = penci.fit("died ~ age", frame, family="binomial")
    assert f"these are the odds of '{levels[1]}'" in words(penci.table(penci.confint(fit)))


def test_an_event_in_words_is_offered_both_ways():
    frame = TRIAL.assign(status=np.where(TRIAL["died"], "deceased", "living"))
    with pytest.raises(penci.InputError, match="status == 'deceased' or status == 'living'"):
        penci.fit("Surv(months, status) ~ age", frame, family="cox")


def test_a_gap_in_time_names_its_column():
    with pytest.raises(penci.InputError, match="column 'months' has 1 missing value"):
        penci.fit(
            "Surv(months, died) ~ age", TRIAL.assign(months=TRIAL["months"].shift()), family="cox"
        )


def test_a_table_counts_subjects_and_clusters():
    frame, half = TRIAL.assign(id=range(len(TRIAL))), TRIAL["months"] / 2
    pieces = pd.concat([frame.assign(start=0.0, months=half, died=0), frame.assign(start=half)])
    fit = penci.fit("Surv(start, months, died, id=id) ~ sex + cluster(site)", pieces, family="cox")
    table = penci.table(penci.confint(fit))
    assert "N = 600 subjects, in 1,200 periods of follow-up" in words(table)
    assert f"in {TRIAL['site'].nunique()} clusters" in words(table)
    women = TRIAL[TRIAL["sex"] == "female"]
    assert table.tidy().loc["  female", "Events/N"] == f"{women['died'].sum()}/{len(women)}"


def test_probabilities_are_not_called_log_odds():
    fit = penci.fit("response ~ treated + age", TRIAL, family="multinomial")
    assert "log odds" in penci.effects(fit, "treated").summary()
    assert "log odds" not in penci.effects(fit, "treated", scale="response").summary()
    assert "log odds" not in penci.predictions(fit, TRIAL.head(1)).summary()


@pytest.mark.parametrize("call", [penci.confint, lambda fit: penci.effects(fit, "age", 70, 50)])
@pytest.mark.filterwarnings("ignore:The . imputed data sets are too few")
def test_pooling_gives_one_method_and_the_diagnostics_of_all(call):
    """One copy has too few events for maximum likelihood."""
    frame = TRIAL.head(150)
    copies = [frame, frame.assign(died=frame["died"] * (frame.index % 3 == 0))]
    fits = [penci.fit("Surv(months, died) ~ age + bmi", copy, family="cox") for copy in copies]
    assert [penci.confint(fit).method for fit in fits] == ["exact", "bias-reduced"]
    first, second = (penci.pool(map(call, order)) for order in (fits, fits[::-1]))
    pd.testing.assert_frame_equal(first.tidy(), second.tidy())
    slopes = [penci.confint(fit, method="bias-reduced").tidy()["estimate"].iloc[0] for fit in fits]
    scale = 1 if call is penci.confint else 20
    assert first.tidy()["estimate"].iloc[0] == pytest.approx(scale * np.mean(slopes))
    low, high = sorted(fit.concordance() for fit in fits)
    for pooled in (first, second):
        assert "Method: penci's own bias-reduced fit. Standard" in words(pooled.summary())
        assert f"{low:.4g} to {high:.4g}, over the data sets" in pooled.to_html()


@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_precision_weights_do_not_weigh_an_average_effect(rng):
    frame = pd.DataFrame({"x": rng.normal(size=300), "t": rng.integers(2, size=300)})
    frame = frame.assign(w=np.exp(2 * frame["x"]), y=frame["t"] * frame["x"] + rng.normal(size=300))
    fit = penci.fit("y ~ t * x", frame, weights="w", weight_type="precision", lam=0)
    expected = fit.coef["t"] + fit.coef["t:x"] * frame["x"].mean()
    assert penci.effects(fit, "t").tidy()["estimate"].iloc[0] == pytest.approx(expected)


def test_the_users_text_survives_every_format(rng, tmp_path):
    X = pd.DataFrame({"IL-1β": rng.normal(size=80), "dose": rng.normal(size=80)})
    intervals = penci.confint(
        penci.fit(X, pd.Series(rng.normal(size=80) - X["dose"], name="y\x1b[2J"))
    )
    table = penci.table(intervals, labels={"dose": "-1+cmd (10\xa0mg)"})
    table.save(tmp_path / "t.csv")
    cells = pd.read_csv(io.StringIO((tmp_path / "t.csv").read_text("utf-8")))
    assert cells["Variable"].tolist() == ["IL-1β", "'-1+cmd (10\xa0mg)"]
    assert re.fullmatch(r"-[\d.]+ \(-[\d.]+, -[\d.]+\)", cells.iloc[1, 1])
    assert r"IL-1$\beta$" in table.to_latex()
    assert table.to_latex().isascii()
    assert "\x1b" not in intervals.to_html() + intervals._repr_html_()


def test_warnings_come_first_and_kept_terms_are_always_shown(rng):
    X = pd.DataFrame(rng.normal(size=(400, 82))).add_prefix("g").assign(same=1.0)
    y = X.iloc[:, :60].sum(axis=1) + rng.normal(size=400)
    with pytest.warns(penci.PenciWarning, match="Constant columns"):
        fit = penci.fit(X, y, keep=["g70", "g71"])
    for result in (fit, penci.confint(fit)):
        for text, row in ((result.summary(), "\n{} "), (result.to_html(), ">{}<")):
            places = [text.index(row.format(name)) for name in ("g70", "g71", "Intercept")]
            assert text.index("Warning:") < min(places)
        assert len(result.summary().page.table) == 30
