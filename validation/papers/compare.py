"""Measured coverage and length beside published figures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.designs import Scenario
from validation.population import gaussian_population
from validation.study import Figure, Study, score_intervals


def published_fit(lam: float | str, a: float | None = None) -> dict[str, Any]:
    """The options for λ and MCP's `a` on the scale of Yin and Yu, who minimize RSS / n + P."""
    penalty = penci.Lasso() if a is None else penci.MCP(2 * a)
    return {
        "lam": lam if isinstance(lam, str) else lam / 2,
        "penalty": penalty,
        "standardize": False,
    }


def interval_trial(
    rng: np.random.Generator,
    scenario: Scenario,
    options: dict[str, Any],
    requests: Sequence[tuple[Array, dict[str, Any]]],
) -> list[Array]:
    """By request, whether each interval covers its truth (intercept first), and its length."""
    fit = penci.fit(*scenario.draw(rng), **options)
    return [
        score_intervals(penci.confint(fit, **request), np.append(0, truth))
        for truth, request in requests
    ]


def coverage_gap(measured: Array, runs: int, published: Array, published_runs: int) -> float:
    """The largest gap in errors of the difference, after half a percent of rounding."""
    pooled = np.clip(
        (measured * runs + published * published_runs) / (runs + published_runs), 0.005, 0.995
    )
    error = np.sqrt(pooled * (1 - pooled) * (1 / runs + 1 / published_runs))
    return float(np.max(np.maximum(np.abs(measured - published) - 0.005, 0) / error))


def length_gap(measured: Array, published: Array) -> float:
    """The largest relative gap in percent, after 0.005 of rounding, among lengths above 0.1."""
    long = published > 0.1
    return float(
        100 * np.max(np.maximum(np.abs(measured - published) - 0.005, 0)[long] / published[long])
    )


def pair(found: Array, columns: Any) -> str:
    """Mean coverage and length over `columns`, from an array of (run, 2, term)."""
    covered = found[:, 0][:, columns].mean(axis=1)
    figure = Figure(100 * covered.mean(), 100 * covered.std(ddof=1) / math.sqrt(len(found)), 1)
    return f"{figure}, {np.median(found[:, 1][:, columns].mean(axis=1)):.2f}"


def wide_rows(
    study: Study,
    scenario: Scenario,
    target: str,
    method: str,
    cells: dict[tuple[Any, Any], tuple[float, ...]],
    runs: int = 100,
) -> list[list[Any]]:
    """One row per (λ, a): coverage and length of the nonzero and the zero model coefficients."""
    rows: list[list[Any]] = []
    nonzero = np.append(False, scenario.coef != 0)
    for (lam, a), published in cells.items():
        options, truth = published_fit(lam, a), scenario.coef
        if target == "penalized":
            truth = gaussian_population(scenario.rows.covariance(scenario.p), truth, **options)  # type: ignore[attr-defined]
        requests = [(truth, {"target": target, "method": method})]
        # The default for the model target is the same after every fit.
        requests += [(truth, {"target": target})] * (target == "penalized" or not rows)
        found = study.repeat(interval_trial, runs, scenario, options, requests, label=f"{lam}{a}")
        default = (
            [pair(found[:, 1], nonzero), pair(found[:, 1], ~nonzero)]
            if len(requests) > 1
            else ["", ""]
        )
        rows.append(
            [
                lam,
                a or "lasso",
                "{}, {:.2f}".format(*published[:2]),
                pair(found[:, 0], nonzero),
                default[0],
                "{}, {:.2f}".format(*published[2:]),
                pair(found[:, 0], ~nonzero),
                default[1],
            ]
        )
    return rows


WIDE_HEADER = [
    "λ",
    "a",
    "nonzero: published",
    "measured",
    "default",
    "zero: published",
    "measured",
    "default",
]
