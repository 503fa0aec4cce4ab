"""Coverage of the population penalized coefficients where it is hardest: near the kink."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes

import penci
from penci._interface import Array, FamilyName, MethodName, kernel_of, label_of
from validation.designs import AR, Equicorrelated, Scenario
from validation.figures import percent
from validation.population import gaussian_population, model_for
from validation.study import Study, score_intervals

_LAM = 0.25
_BASE = np.array([2.8, 1.3, 0, 0, 1.8, 0, 0, 0])


def _trial(
    rng: np.random.Generator,
    scenario: Scenario,
    scale: float,
    truth: Array,
    methods: list[MethodName],
    options: dict[str, Any],
) -> list[Array]:
    X, y = scenario.draw(rng)
    fit = penci.fit(scale * X, y, **options)
    found = (penci.confint(fit, target="penalized", method=method) for method in methods)
    return [score_intervals(intervals, truth / scale) for intervals in found]


def scenario_for(rows: Any, population: Array, penalty: Any, zeros_pull: float = 0.0) -> Scenario:
    """The model whose population fit is `population`, with zeros' scores at `zeros_pull` × lam."""
    slope = kernel_of(penalty).slope(population, _LAM)
    pull = np.where(population != 0, slope * np.sign(population), zeros_pull * _LAM)
    coef = model_for(rows.covariance(population.size), population, pull)
    return Scenario(300, population.size, rows, dict(enumerate(coef)))


def _one_small(study: Study) -> Iterator[list[Any]]:
    methods = ["lu2017", "yu2019", "profile"]
    for rho, c, scale in ((0.5, 0.08, 1), (0.9, 0.05, 1), (0.9, 0.10, 1), (0.5, 0.05, 0.1)):
        truth = _BASE + c * (np.arange(8) == 2)
        # The model has the population fit's support, so the zeros are inside their dead zones.
        support, covariance = np.flatnonzero(truth), AR(rho).covariance(8)
        coef = truth[support] + np.linalg.solve(
            covariance[np.ix_(support, support)], np.full(4, _LAM)
        )
        scenario = Scenario(300, 8, AR(rho), dict(zip(support, coef, strict=True)))
        options = {"lam": _LAM * scale, "standardize": False}
        found = study.repeat(
            _trial, 3000, scenario, scale, truth, methods, options, label=f"{rho}{c}"
        )
        lu, yu, profile = (percent(found[:, k, 0, 2]) for k in range(3))
        yield [rho, c, scale, lu, yu, study.check(f"rho {rho}, c {c}", profile, 93.5, 98)]


def _harder(study: Study) -> Iterator[list[Any]]:
    several = np.array([2.8, 0.05, 0.05, 0.05, 0.05, 0, 0, 0])
    mixed = np.array([1.0, 0.04, 0.1, 0.02, 0.06, 0.15, 0.03, 0.08])
    one = _BASE + 0.08 * (np.arange(8) == 2)
    cases: list[tuple[str, AR | Equicorrelated, Any, float]] = [
        ("one small, AR(0.5)", AR(0.5), one, 0.0),
        ("one small, AR(0.7)", AR(0.7), one, 0.5),
        ("four small, AR(0.5)", AR(0.5), several, 0.5),
        ("four small, AR(0.9)", AR(0.9), several, 0.9),
        ("seven small, equicorrelated 0.5", Equicorrelated(0.5), mixed, 0.0),
        ("seven small, equicorrelated 0.8", Equicorrelated(0.8), mixed, 0.0),
        ("one small among zeros at the kink, equicorrelated 0.8", Equicorrelated(0.8), one, 1.0),
    ]
    for name, rows, wanted, pull in cases:
        for penalty in (penci.Lasso(), penci.MCP(), penci.SCAD()):
            scenario = scenario_for(rows, wanted, penalty, pull)
            options = {"lam": _LAM, "penalty": penalty}
            # With a nonconvex penalty the path may settle in another minimum; that is the target.
            truth = gaussian_population(rows.covariance(8), scenario.coef, **options)
            small = (truth != 0) & (np.abs(truth) < 1)
            runs = 1500 if kernel_of(penalty).convex else 600
            found = study.repeat(
                _trial, runs, scenario, 1.0, truth, ["profile"], options, label=name
            )[:, 0]
            worst = min(
                (percent(found[:, 0, j]) for j in range(8)), key=lambda figure: figure.value
            )
            label = f"{name}, {label_of(penalty)}"
            small_cover = (
                study.check(label, percent(found[:, 0, small]), 93.5) if small.any() else "none"
            )
            yield [
                name,
                label_of(penalty),
                small_cover,
                study.check(f"{label}, worst", worst, 92),
                f"{np.median(found[:, 1, truth != 0].mean(axis=1)):.2f}",
            ]


def _other_penalties(study: Study) -> Iterator[list[Any]]:
    scenario = replace(Scenario(300, 8, AR(0.5)), signal={0: 1.0, 1: 0.5, 4: 0.3, 6: -0.2})
    for options in (
        {"penalty": "enet", "lam": 0.2},
        {"penalty": "log", "lam": 0.1},
        {"penalty": "tl1", "lam": 0.05},
        {"penalty": "adaptive", "lam": 0.03},
        {"penalty": "adaptive", "lam": 0.03, "keep": [1], "keep_coef": "initial"},
        {"penalty": "mcp", "lam": 0.15, "keep": [1], "keep_coef": "initial"},
        {"penalty": "lasso", "lam": 0.8},
    ):
        truth = gaussian_population(AR(0.5).covariance(8), scenario.coef, **options)
        found = study.repeat(_trial, 1500, scenario, 1.0, truth, ["profile"], options)[:, 0, 0]
        name = ", ".join(f"{key}={value}" for key, value in options.items())
        yield [
            name,
            study.check(name, percent(found[:, truth != 0]), 93.5),
            percent(found[:, truth == 0]),
        ]


def real_tables() -> dict[str, tuple[Array, Array, FamilyName, list[float]]]:
    """scikit-learn's tables, each with a response, its family, and lams across its path.

    The ten means of the cell measurements have correlations of up to 0.998.
    """
    cells, benign = load_breast_cancer(return_X_y=True)
    return {
        "diabetes": (
            *load_diabetes(return_X_y=True, scaled=False),
            "gaussian",
            [0.03, 0.1, 0.2, 0.5, 1, 3, 10, 30],
        ),
        "cells, linear": (cells[:, :10], 1.0 * benign, "gaussian", [1e-4, 0.002, 0.01, 0.2]),
        "cells, logistic": (cells[:, :10], benign, "binomial", [0.001, 0.01, 0.1]),
        "cells, worst concavity": (cells[:, :10], cells[:, 26], "gaussian", [1e-4, 0.001, 0.01]),
    }


def resampled_trial(rng: np.random.Generator, X: Array, y: Array, options: dict[str, Any]) -> Array:
    """Whether each term is covered. The table is the population, so its own fit is the truth."""
    rows, truth = rng.integers(y.size, size=y.size), penci.fit(X, y, **options).tidy()["estimate"]
    intervals = penci.confint(penci.fit(X[rows], y[rows], **options), target="penalized")
    return score_intervals(intervals, truth.to_numpy())[0]


def _resampled(study: Study) -> Iterator[list[Any]]:
    for name, (X, y, family, lams) in real_tables().items():
        for lam in lams:
            options, label = {"family": family, "lam": lam}, f"{name}, lam {lam:g}"
            found = study.repeat(resampled_trial, 400, X, y, options, label=label)
            worst = percent(found[:, np.argmin(found.mean(axis=0))])
            yield [name, lam, percent(found), study.check(label, worst, 92)]


def run(study: Study) -> None:
    if study.section("One small coefficient c: lasso, n = 300, p = 8, 95% intervals for c"):
        study.table(["ρ", "c", "X times", "lu2017", "yu2019", "profile"], _one_small(study))
    if study.section("Profile intervals with several small coefficients, and MCP and SCAD"):
        header = ["design", "penalty", "small coefficients", "worst coefficient", "median length"]
        study.table(header, _harder(study))
    if study.section("Profile intervals for the other penalties, and with a first stage"):
        study.table(["fit", "nonzero", "zero"], _other_penalties(study))
    if study.section("Profile intervals on rows resampled from real tables"):
        study.table(["table", "lam", "all terms", "worst term"], _resampled(study))
