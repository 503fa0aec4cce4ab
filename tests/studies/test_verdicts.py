"""The verdicts of the studies fail when they should. `short_forms.py` applies this to each."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import validation
from validation.__main__ import GROUPS, SHORT_RUNS, run
from validation.figures import Figure, percent
from validation.papers import xie_estimators, xie_screening
from validation.study import Study
from validation.verdict import SHORT_ALLOWANCE, Verdict, known_gaps

LINES = (Path(validation.__file__).parent / "known_gaps.txt").read_text("utf-8").splitlines()
PINS = [line.split(" | ") for line in LINES if not line.startswith("#")]


@pytest.mark.parametrize(("measured", "pin", "name"), PINS, ids=range(len(PINS)))
def test_a_pin_admits_its_figure_and_nothing_beyond_it(measured, pin, name):
    measured, pin = float(measured), float(pin)
    step = pin - measured
    target = {"high" if step > 0 else "low": measured - step}
    outcomes = [
        Verdict(name, Figure(value, least=-np.inf), **target).outcome
        for value in (measured - 2 * step, measured, pin + step / 100, np.nan)
    ]
    assert outcomes == ["passed", "known gap", "failed", "failed"]


def test_every_pin_is_in_a_study_that_has_a_short_form():
    study = Study(only="the title of no section")
    for name in SHORT_RUNS:
        run(name, study)
    assert set(GROUPS["coverage"]) <= set(SHORT_RUNS)
    assert [pin for pin in known_gaps() if not pin.startswith(tuple(study.titles))] == []


@pytest.mark.parametrize("target", [{"high": 100}, {"low": 0}, {}])
def test_a_check_that_cannot_fail_is_a_failure(target):
    assert Verdict("", percent([1, 1, 0]), **target).outcome == "failed"


@pytest.mark.parametrize(("covered", "outcome"), [(24, "passed"), (19, "passed"), (15, "failed")])
def test_a_short_form_allows_for_chance_and_no_more(covered, outcome):
    verdict = Verdict("", percent(np.arange(24) < covered), 93, 97, SHORT_ALLOWANCE)
    assert verdict.outcome == outcome
    assert replace(verdict, allowance=0).outcome == "failed"


def test_with_too_few_runs_to_fail_a_check_is_skipped():
    assert Verdict("", percent([0, 1]), 50, allowance=SHORT_ALLOWANCE).outcome == "skipped"


class NeverSucceeds(Study):
    def repeat(self, trial, runs, scenario, *arguments, label=""):
        if trial is xie_screening.minimum_sizes:  # every list needs every column
            return np.full((runs, len(arguments[0])), scenario.p)
        return np.zeros((runs, 5 - max(arguments[1], 1)))


@pytest.mark.parametrize(("module", "only"), [(xie_estimators, "3.1 and 4.1"), (xie_screening, "")])
def test_published_rates_are_missed_if_no_run_succeeds(module, only):
    module.run(study := NeverSucceeds(only=only))
    assert len(study.verdicts) >= 20
    assert [str(verdict) for verdict in study.verdicts if verdict.outcome != "failed"] == []
