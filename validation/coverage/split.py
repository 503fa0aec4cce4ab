"""Family-wise error and power of `split_confint`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import penci
from penci._interface import ScreenerName
from validation.designs import AR, Equicorrelated, Scenario, spaced
from validation.figures import percent
from validation.study import Study, score_intervals


def _trial(rng: np.random.Generator, scenario: Scenario, screen: ScreenerName) -> list[float]:
    X, y = scenario.draw(rng)
    intervals = penci.split_confint(X, y, screen=screen, family=scenario.family, n_splits=10)
    rejected, signal = intervals.tidy()["p_value"].to_numpy()[1:] <= 0.05, scenario.coef != 0
    power = rejected[signal].mean() if signal.any() else 0.0
    return [rejected[~signal].any(), power, score_intervals(intervals, scenario.coef)[0].all()]


def _rows(study: Study) -> Iterator[list[Any]]:
    signal = spaced([1.0, -1.0, 0.8, 0.6], 11)
    for name, scenario, screen in (
        ("global null", Scenario(100, 500, AR(0.5)), "subset"),
        ("global null", Scenario(100, 500, Equicorrelated(0.5)), "sis"),
        ("four signals, AR(0.5)", Scenario(100, 500, AR(0.5), signal), "subset"),
        ("four signals, AR(0.8)", Scenario(100, 500, AR(0.8), signal), "subset"),
        ("four signals, AR(0.5)", Scenario(100, 500, AR(0.5), signal), "sis"),
        (
            "logistic, three signals",
            Scenario(300, 300, AR(0.5), spaced([1.5, -1.5, 1], 11), family="binomial"),
            "sis",
        ),
    ):
        found = study.repeat(_trial, 150, scenario, screen, label=name + screen)
        error = study.check(f"{name}, {screen}", percent(found[:, 0]), high=5)
        yield [
            name,
            screen,
            error,
            percent(found[:, 1]) if scenario.signal else "",
            percent(found[:, 2]),
        ]


def run(study: Study) -> None:
    if study.section("split_confint at 5%, with 10 splits"):
        study.table(
            ["design", "screen", "family-wise error", "power", "joint coverage"], _rows(study)
        )
