"""Zhou (2020), Table 4.1: credible intervals given selection, beside the exact ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import penci
from penci._interface import MethodName
from validation.figures import percent
from validation.orthogonal import orthogonal_design
from validation.papers.compare import coverage_gap
from validation.study import Study

_METHODS: list[MethodName] = ["zhou2020", "zhou2020-i1", "zhou2020-i2", "polyhedral"]

# By (n, coefficient): the published length and coverage.
_TABLE_4_1 = {
    (50, 1): (0.553, 95.5),
    (50, 0.1): (1.886, 87.5),
    (50, 0.01): (2.645, 80.0),
    (50, 0.005): (3.189, 75.0),
    (50, 1e-5): (3.234, 73.5),
    (500, 1): (0.175, 95.0),
    (500, 0.1): (0.739, 81.0),
    (500, 0.01): (1.165, 80.0),
    (500, 0.005): (1.348, 78.5),
    (500, 1e-5): (1.427, 76.5),
}


def _trial(rng: np.random.Generator, n: int, coef: float, lam: float) -> list[list[float]]:
    """Draw y given that the first column is selected with a positive sign."""
    X, noise, std_error = orthogonal_design(rng, n, 3), rng.standard_normal(n), 1 / np.sqrt(n)
    estimate = stats.truncnorm.rvs(
        (lam - coef) / std_error, np.inf, coef, std_error, random_state=rng
    )
    fit = penci.fit(X, noise + X[:, 0] * (estimate - X[:, 0] @ noise / n), lam=lam)
    rows = (
        penci.confint(fit, target="selected", method=m, sigma=1.0).tidy().loc["x0"]
        for m in _METHODS
    )
    return [[row.conf_low <= coef <= row.conf_high, row.conf_high - row.conf_low] for row in rows]


def _rows(study: Study) -> Iterator[list[Any]]:
    for (n, coef), (length, coverage) in _TABLE_4_1.items():
        found = study.repeat(
            _trial, 200, n, coef, 2 * np.sqrt(2 * np.log(3) / n), label=f"{n}{coef}"
        )
        measured = (f"{percent(found[:, k, 0])}, {np.median(found[:, k, 1]):.2f}" for k in range(4))
        gap = coverage_gap(
            found[:, :1, 0].mean(axis=0), len(found), np.array([coverage / 100]), 200
        )
        verdicts = (
            study.check(f"n = {n}, {coef}, as published", gap, high=3),
            study.check(f"n = {n}, {coef}, polyhedral", percent(found[:, 3, 0]), 91),
        )
        yield [n, coef, f"{coverage}, {length}", *measured, *verdicts]


def run(study: Study) -> None:
    if study.section(
        "Zhou (2020), Table 4.1: coverage (%) and median length; the published length is a mean"
    ):
        study.table(
            ["n", "coefficient", "published", *_METHODS, "gap (errors)", "polyhedral's coverage"],
            _rows(study),
        )
