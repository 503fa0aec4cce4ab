"""Coverage of the selected model's coefficients, given the selection."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import penci
from penci._interface import Array, MethodName
from validation.designs import AR, YU_3, Scenario
from validation.figures import pooled_percent
from validation.study import Study, score_intervals

_TALL = Scenario(100, 20, AR(0.5), {0: 0.6, 1: 0.3, 5: -0.25, 10: 0.15})
_WIDE = Scenario(100, 200, AR(0.3), {0: 1.0, 7: 0.5, 20: -0.4, 50: 0.25})
_UNEVEN = replace(_TALL, errors="proportional")


def _trial(
    rng: np.random.Generator,
    scenario: Scenario,
    method: MethodName,
    sigma: float | None,
    options: dict[str, Any],
) -> list[float]:
    """Intervals that cover, intervals given, their median length, and naive ones that cover."""
    X, y = scenario.draw(rng)
    fit = penci.fit(X, y, **options)
    intervals = penci.confint(
        fit, target="selected", method=method, sigma=sigma, seed=int(rng.integers(2**31))
    )
    columns = [int(name[1:]) for name in intervals.tidy().index[1:]]
    if not columns:
        return [0, 0, np.nan, 0]
    inverse: Array = np.linalg.pinv(X[:, columns] - X[:, columns].mean(axis=0))
    truth = inverse @ X @ scenario.coef
    covered, length = score_intervals(intervals, truth)
    naive = np.abs(inverse @ y - truth) <= 1.96 * np.linalg.norm(inverse, axis=1)
    return [covered.sum(), covered.size, np.median(length), naive.sum()]


def _rows(study: Study) -> Iterator[list[Any]]:
    for name, scenario, method, sigma, options, runs in (
        ("100 × 20", _TALL, "polyhedral", 1.0, {"lam": 0.15}, 1500),
        ("100 × 20", _TALL, "polyhedral", None, {"lam": 0.15, "keep": [1]}, 1500),
        ("100 × 200", _WIDE, "polyhedral", 1.0, {"lam": 0.22}, 1000),
        ("100 × 200", _WIDE, "polyhedral", None, {"lam": 0.22}, 1000),
        ("100 × 20", _TALL, "randomized", 1.0, {"lam": 0.15}, 1500),
        ("100 × 20", _TALL, "randomized", None, {"lam": "bic", "penalty": "mcp"}, 1000),
        ("100 × 200", _WIDE, "randomized", 1.0, {"lam": 0.22}, 1000),
        ("100 × 200", _WIDE, "randomized", None, {"lam": "auto"}, 600),
        ("100 × 200", _WIDE, "polyhedral", None, {"lam": "auto"}, 400),
        ("100 × 300", YU_3, "polyhedral", None, {"lam": "auto"}, 400),
        ("100 × 200", _WIDE, "polyhedral", None, {"lam": "cv"}, 400),
        ("100 × 20", _TALL, "polyhedral", None, {"lam": "bic"}, 1000),
        ("100 × 20, uneven noise", _UNEVEN, "polyhedral", None, {"lam": "auto"}, 600),
        ("100 × 20, uneven noise", _UNEVEN, "randomized", None, {"lam": "auto"}, 1000),
    ):
        fit = ", ".join(f"{key}={value}" for key, value in options.items())
        known = "known" if sigma else "estimated"
        label = f"{name}, {method}, sigma {known}, {fit}"
        found = study.repeat(_trial, runs, scenario, method, sigma, options, label=label)
        covered = study.check(label, pooled_percent(found[:, 0], found[:, 1]), 93, 98)
        yield [
            name,
            method,
            fit,
            known,
            covered,
            f"{np.nanmedian(found[:, 2]):.2f}",
            pooled_percent(found[:, 3], found[:, 1]),
        ]


def run(study: Study) -> None:
    if study.section("95% intervals after selection"):
        header = ["design", "method", "fit", "sigma", "coverage", "median length", "naive refit"]
        study.table(header, _rows(study))
