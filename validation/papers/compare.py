"""Measured coverage and length beside published figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.designs import Scenario
from validation.figures import Figure, mean, percent
from validation.population import gaussian_population
from validation.study import Study, score_intervals

#: The sources state no lam for their nodewise regressions. These were fitted to Yin's prostate
#: tables, to Yu's Table 6, and to Yu's Table 7.
THETA, TALL_THETA, WIDE_THETA = 0.06, 0.02, 0.17
_WIDE_RUNS = 50


def published_fit(lam: float | str, a: float | None = None) -> dict[str, Any]:
    """The options for λ and MCP's `a` on the scale of Yin and Yu, who minimize RSS / n + P."""
    penalty = penci.Lasso() if a is None else penci.MCP(2 * a)
    return {
        "lam": lam if isinstance(lam, str) else lam / 2,
        "penalty": penalty,
        "standardize": False,
    }


def draw_fit(rng: np.random.Generator, scenario: Scenario, options: dict[str, Any]) -> penci.Fit:
    """A fit to new data. Here lam="gic" is read as the least RSS + n df.

    Yin (2015, section 2.6) gives GIC the weight n, where penci's has log log n · log p. Yu et
    al. (2019) give none, and their Table 7 fits his.
    """
    X, y = scenario.draw(rng)
    if options["lam"] != "gic":
        return penci.fit(X, y, **options)
    shared = {name: value for name, value in options.items() if name != "lam"}
    path = penci.path(X, y, n_lams=50, lam_min_ratio=0.01, **shared)
    coef = path.sparse_coef.toarray()
    squares = np.sum((y - path.intercept[:, None] - coef @ X.T) ** 2, axis=1)
    values = squares + y.size * np.count_nonzero(coef, axis=1)
    # MCP gives the same fit at many lams; take the largest, whatever the rounding error.
    return path.select(path.lams[np.argmax(values <= values.min() + 1e-6)])


def interval_trial(
    rng: np.random.Generator,
    scenario: Scenario,
    options: dict[str, Any],
    requests: Sequence[tuple[Array, dict[str, Any]]],
) -> list[Array]:
    """By request, whether each interval covers its truth (intercept first), and its length."""
    fit = draw_fit(rng, scenario, options)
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


def shortfall(hits: Array, published: Sequence[float], planned: int) -> Figure:
    """By how many errors of the difference the worst of some rates is below the published one.

    `hits` has a row for each run, of the `planned` number. The source has 200 runs.
    """

    def gap(rates: Array, runs: int) -> float:
        return coverage_gap(np.minimum(rates, published), runs, np.array(published), 200)

    none = np.zeros(len(published))
    most, in_full = gap(none, len(hits)), gap(none, planned)
    return Figure(gap(hits.mean(axis=0), len(hits)), most=most, most_in_full=in_full)


def _wide_cells(
    study: Study, label: str, found: Array, published: Sequence[float], medians: bool
) -> list[str]:
    """For an array of (run, [covered, length], term), and the published coverage and length."""
    covered, lengths = percent(found[:, 0]), found[:, 1].mean(axis=1)
    length = float(np.median(lengths))
    if medians:  # over the terms
        rate, length = np.median(found.mean(axis=0), axis=1)
        covered = replace(covered, value=100 * rate, error=covered.errors(1.25))
    # The published rate has about the same error; and a length is printed to 0.005.
    margin, slack = covered.errors(3 * np.sqrt(2)) + 0.5, 0.08 * published[1] + 0.01
    return [
        "{}, {:.2f}".format(*published),
        study.check(f"{label}, coverage", covered, published[0] - margin, published[0] + margin),
        study.check(
            f"{label}, length",
            replace(mean(lengths), value=length),
            published[1] - slack,
            published[1] + slack,
        ),
    ]


def wide_table(
    study: Study,
    scenario: Scenario,
    request: dict[str, Any],
    cells: dict[tuple[Any, Any], tuple[float, ...]],
    medians: bool = False,
) -> None:
    """One row per (λ, a): coverage and median length of the nonzero and the zero coefficients."""

    def rows() -> Iterator[list[Any]]:
        for (lam, a), published in cells.items():
            options, truth = published_fit(lam, a), scenario.coef
            if request["target"] == "penalized":
                truth = gaussian_population(scenario.rows.covariance(scenario.p), truth, **options)  # type: ignore[attr-defined]
            found = study.repeat(
                interval_trial, _WIDE_RUNS, scenario, options, [(truth, request)], label=f"{lam}{a}"
            )
            found, label = found[:, 0, :, 1:], f"λ {lam}, a {a or 'infinite'}"
            yield [
                lam,
                a or "lasso",
                *_wide_cells(
                    study,
                    f"{label}, nonzero",
                    found[..., scenario.coef != 0],
                    published[:2],
                    medians,
                ),
                *_wide_cells(
                    study, f"{label}, zero", found[..., scenario.coef == 0], published[2:], medians
                ),
            ]

    parts = ("published", "coverage", "length")
    study.table(
        ["λ", "a", *(f"{kind}: {part}" for kind in ("nonzero", "zero") for part in parts)], rows()
    )
