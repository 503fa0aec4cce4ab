"""The screeners on designs unlike those of Xie (2018), on Cox forms of Xie's, and beside R's."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import penci
from penci._interface import Array, ScreenerName
from validation.designs import AR, Scenario, binary, factors, spaced
from validation.figures import mean, percent
from validation.papers.xie_designs import linear_example, logistic_example, shuffled_draw
from validation.study import Study

_METHODS = ["subset", "isis", "sis", "dcsis"]
_DESIGNS = {
    "independent, 6 signals": Scenario(60, 2000, AR(0), spaced([1.5, -1.5, 1, 1, -1, 1], 7)),
    "AR(0.7), cancelling pairs": Scenario(80, 2000, AR(0.7), {0: 1.5, 1: -1.5, 30: 1.5, 31: -1.2}),
    "weak signals": Scenario(150, 2000, AR(0.3), spaced([0.35, -0.35, 0.3, 0.3], 9)),
    "binary columns": Scenario(80, 2000, binary, spaced([2, -2, 1.5, 1.5, 1.5], 5)),
    "five factors": Scenario(80, 2000, factors, spaced([1.5, -1.5, 1, 1, -1], 3)),
    "logistic": Scenario(150, 1000, AR(0.5), {0: 2, 1: -2, 20: 1.2, 40: 1.2}, family="binomial"),
    "Poisson": Scenario(
        120, 1000, AR(0.5), {0: 0.6, 1: -0.6, 20: 0.4, 40: 0.4}, family="poisson", intercept=0.5
    ),
}

_COX_METHODS: list[ScreenerName] = ["sis", "dcsis", "scal", "scpe", "isis", "subset"]
#: The columns and coefficients, which become log hazard ratios; and how many columns are kept.
_COX_DESIGNS = {
    "Example 1": (linear_example(1, 150, 500), 0),
    "Example 2": (linear_example(2, 150, 500), 0),
    "Example 3": (linear_example(3, 150, 500), 0),
    "Example 4, X1 kept": (linear_example(4, 150, 500), 1),
    "Example 2 of chapter 3, X1 and X2 kept": (logistic_example(150, 500), 2),
}


def minimum_sizes(
    rng: np.random.Generator, scenario: Scenario, methods: list[ScreenerName], kept: int = 0
) -> list[int]:
    """For each method, the length of the shortest list that holds every signal."""
    X, y, position = shuffled_draw(scenario, rng)
    signals, sizes = [f"x{j}" for j in position[list(scenario.signal)]], []
    for method in methods:
        ranking = penci.screen(X, y, method=method, family=scenario.family, keep=position[:kept])
        sizes.append(int(ranking.tidy()["rank"][signals].max()))
    return sizes


def _design_rows(study: Study) -> Iterator[list[Any]]:
    for name, scenario in _DESIGNS.items():
        found = study.repeat(
            minimum_sizes, 100, scenario, _METHODS, label=name
        ) <= scenario.n / np.log(scenario.n)
        best = max((percent(found[:, k]) for k in (1, 2, 3)), key=lambda figure: figure.value)
        default = study.check(name, percent(found[:, 0]), max(best.value - best.errors(2), 1))
        yield [name, default, *(percent(found[:, k]) for k in (1, 2, 3))]


def _cox_trial(
    rng: np.random.Generator, scenario: Scenario, kept: int, methods: list[ScreenerName]
) -> list[float]:
    """The share of events; and by method, whether the first n / log n hold every signal."""
    X, _, position = shuffled_draw(scenario, rng)
    time = rng.exponential(np.exp(-X[:, position] @ scenario.coef))
    end = rng.exponential(10, scenario.n)
    y = penci.Surv(np.minimum(time, end), time <= end)
    signals = {f"x{j}" for j in position[list(scenario.signal)]}
    options: dict[str, Any] = {"keep": position[:kept], "size": int(len(X) / np.log(len(X)))}
    rankings = (penci.screen(X, y, family="cox", method=m, **options) for m in methods)
    return [np.mean(time <= end), *(signals <= set(ranking.selected) for ranking in rankings)]


def _cox_rows(study: Study, methods: list[ScreenerName]) -> Iterator[list[Any]]:
    """Xie's own methods are there to find what SIS misses, so they must do as well at least."""
    for name, (scenario, kept) in _COX_DESIGNS.items():
        events, *found = study.repeat(_cox_trial, 20, scenario, kept, methods, label=name).T
        rates = dict(zip(methods, map(percent, found), strict=True))
        least = max(rates["sis"].value - rates["sis"].errors(2), 50)
        cells = (
            study.check(f"{name}, {m}", rate, least) if m in ("scal", "scpe") else rate
            for m, rate in rates.items()
        )
        yield [name, mean(events, 2), *cells]


def _against_r(study: Study) -> Iterator[list[Any]]:
    import r_bridge

    for name, scenario in (
        ("Xie's Example 2, 70 × 1000", linear_example(2, 70, 1000)),
        ("Xie's Example 3, 70 × 1000", linear_example(3, 70, 1000)),
        ("binary columns", _DESIGNS["binary columns"]),
        ("logistic", _DESIGNS["logistic"]),
        ("Poisson", _DESIGNS["Poisson"]),
    ):
        rng, outcomes = study.rng(name), []
        settings: list[tuple[ScreenerName, int | None]] = [("isis", None), ("sis", 10)]
        for _ in range(2 if study.quick else min(study.most_runs or 30, 30)):
            X, y, position = shuffled_draw(scenario, rng)
            signals = {f"x{j}" for j in position[list(scenario.signal)]}
            sets = [
                set(screen(X, y, method=method, size=size, family=scenario.family).selected)
                for method, size in settings
                for screen in (penci.screen, r_bridge.sis)
            ]
            outcomes.append(
                [signals <= sets[0], signals <= sets[1], sets[0] == sets[1], sets[2] == sets[3]]
            )
        found: Array = np.array(outcomes)
        ours = study.check(name, percent(found[:, 0]), percent(found[:, 1]).value)
        yield [
            name,
            ours,
            percent(found[:, 1]),
            percent(found[:, 2]),
            study.check(f"{name}, SIS", percent(found[:, 3]), 100),
        ]


def run(study: Study) -> None:
    if study.section("Runs (%) with every signal among the first n / log n columns"):
        study.table(["design", *_METHODS], _design_rows(study))
    if study.section("Cox forms of Xie's designs, 150 × 500: runs (%) with every signal listed"):
        methods = _COX_METHODS[:3] if study.short else _COX_METHODS
        study.table(["design", "events", *methods], _cox_rows(study, methods))
        if study.short:
            study.skip("the slower methods")
    if study.section("ISIS beside R's, on the same data: runs (%)") and study.has_r("SIS"):
        header = [
            "design",
            "penci holds the model",
            "R holds the model",
            "same ISIS set",
            "same SIS set",
        ]
        study.table(header, _against_r(study))
