"""Xie (2018), Tables 2.5, 3.1, 3.4 and 4.1: the conditional estimators."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import penci
from penci._interface import PenaltyName
from validation.designs import Scenario
from validation.figures import mean
from validation.papers.compare import shortfall
from validation.papers.xie_designs import linear_example, logistic_example, shuffled_draw
from validation.study import Study

_RUNS = 40
# By (n, p): the adaptive lasso's error and CAL's, for 1 to 4 true columns kept, and then with
# as many irrelevant ones added.
_TABLE_2_5 = {
    (20, 100): (
        [7.50, 7.38, 7.07, 8.39, 7.73, 7.43, 7.73, 7.30],
        [7.02, 6.19, 5.23, 3.84, 7.51, 6.89, 6.79, 6.33],
    ),
    (50, 1000): (
        [4.70, 4.60, 4.51, 4.50, 4.38, 4.48, 4.64, 4.72],
        [3.60, 2.92, 2.60, 1.99, 3.65, 2.96, 2.79, 2.47],
    ),
}

# By (penalty, n, p), for 0 to 4 columns kept: the share of runs that select X2 to X7, X3 to X7,
# X4 to X7 and X5 to X7, from the first of those sets that has no kept column.
_TABLES_3_1_AND_4_1 = {
    ("adaptive", 50, 100): (
        [0.01, 0.02, 0.04, 0.07],
        [0.02, 0.035, 0.07, 0.11],
        [0.04, 0.055, 0.125],
        [0.055, 0.115],
        [0.135],
    ),
    ("adaptive", 100, 1000): (
        [0.005, 0.01, 0.02, 0.06],
        [0.01, 0.015, 0.025, 0.06],
        [0.015, 0.035, 0.085],
        [0.04, 0.125],
        [0.16],
    ),
    ("scad", 50, 100): (
        [0.18, 0.24, 0.305, 0.42],
        [0.285, 0.355, 0.435, 0.59],
        [0.39, 0.45, 0.595],
        [0.52, 0.635],
        [0.63],
    ),
    ("scad", 100, 1000): (
        [0.21, 0.28, 0.355, 0.465],
        [0.335, 0.38, 0.45, 0.62],
        [0.44, 0.51, 0.65],
        [0.545, 0.65],
        [0.65],
    ),
}


def _error_trial(rng: np.random.Generator, scenario: Scenario, kept: list[int]) -> list[float]:
    """The distance from the truth of least squares on what each estimator selects."""
    X, y, position = shuffled_draw(scenario, rng)
    keep = position[kept]
    forms: list[dict[str, Any]] = [{}, {"keep": keep, "keep_coef": "initial"}, {"keep": keep}]
    fits = (penci.fit(X, y, penalty="adaptive", lam="bic", **form).refit() for form in forms)
    return [float(np.linalg.norm(fit.coef.to_numpy()[position] - scenario.coef)) for fit in fits]


def _error_rows(study: Study) -> Iterator[list[Any]]:
    for (n, p), (plain, conditional) in _TABLE_2_5.items():
        for k in range(8):
            kept = list(range(k % 4 + 1)) + list(range(10, 11 + k % 4)) * (k > 3)
            found = study.repeat(
                _error_trial, _RUNS, linear_example(4, n, p, 0.8), kept, label=f"{n}{k}"
            )
            label, ours = (
                f"{n} × {p}, {' '.join(f'X{j + 1}' for j in kept)}",
                [mean(v, 2) for v in found.T],
            )
            verdicts = [
                study.check(f"{label}, {name}", figure, high=published + figure.errors(3))
                for name, figure, published in zip(
                    ("plain", "fixed", "joint"),
                    ours,
                    (plain[k], *[conditional[k]] * 2),
                    strict=True,
                )
            ]
            yield [label, plain[k], verdicts[0], conditional[k], *verdicts[1:]]


def _selection_trial(
    rng: np.random.Generator, scenario: Scenario, penalty: PenaltyName, kept: int
) -> list[bool]:
    """Whether each of the tables' sets is selected by BIC.

    For SCAD that comes second. The source names BIC, but Table 4.1 is far nearer to the count of
    columns that are anywhere on a path as long as ncvreg's.
    """
    X, y, position = shuffled_draw(scenario, rng)
    options: dict[str, Any] = {"family": "binomial", "penalty": penalty, "keep": position[:kept]}
    options |= {"tol": 1e-4, "max_iter": 100}
    if penalty == "scad":
        path = penci.path(X, y, lam_min_ratio=0.05, **options)
        counts = [abs(path.sparse_coef).sum(axis=0), path.select("bic").coef.to_numpy()]
    else:
        counts = [penci.fit(X, y, lam="bic", **options).coef.to_numpy()]
    return [size[position[first:7]].all() for size in counts for first in range(max(kept, 1), 5)]


def _selection_rows(study: Study) -> Iterator[list[Any]]:
    for (penalty, n, p), table in _TABLES_3_1_AND_4_1.items():
        # The adaptive lasso's rates are so low that fewer runs could not tell them from zero.
        runs = 200 if penalty == "adaptive" else 100
        for kept, published in enumerate(table):
            found = study.repeat(
                _selection_trial,
                runs,
                logistic_example(n, p),
                penalty,
                kept,
                label=f"{penalty}{n}{kept}",
            )
            parts = np.hsplit(found, [len(published)])
            short = shortfall(parts[0], published, runs)
            yield [
                penalty,
                f"{n} × {p}",
                kept,
                ", ".join(map(str, published)),
                *(", ".join(str(mean(values, 2)) for values in part.T) for part in parts),
                study.check(f"{penalty}, {n} × {p}, {kept} kept", short, high=3),
            ]


def _leukemia_rows(study: Study, frame: pd.DataFrame) -> Iterator[list[Any]]:
    train, X, y = frame["train"].astype(bool), frame.drop(columns=["aml", "train"]), frame["aml"]
    conditional = {"penalty": "adaptive", "keep": ["gene461", "gene6855"]}
    for name, options, published in (
        ("lasso", {"penalty": "lasso"}, "0, 5, 11"),
        ("SCAD", {"penalty": "scad"}, "0, 4, 10"),
        ("GCAL, kept columns fixed", conditional | {"keep_coef": "initial"}, "0, 4, 9"),
    ):
        fit = penci.fit(X[train], y[train], family="binomial", lam="cv", **options)  # type: ignore[arg-type]
        wrong = fit.predict(X, kind="class") != y
        measured = f"{wrong[train].sum()}, {wrong[~train].sum()}, {len(fit.selected)}"
        yield [
            name,
            published,
            measured,
            study.check(name, wrong[~train].sum(), high=int(published.split(", ")[1])),
            "yes" if fit.separated else "no",
            " ".join(g[4:] for g in fit.selected),
        ]


def run(study: Study) -> None:
    if study.section("Xie (2018), Table 2.5: distance of the refit from the true coefficients"):
        header = [
            "data and kept columns",
            "adaptive lasso: published",
            "measured",
            "CAL: published",
            "fixed",
            "joint",
        ]
        study.table(header, _error_rows(study))
    if study.section("Xie (2018), Tables 3.1 and 4.1: runs that select all the remaining signals"):
        measured = ["measured (for SCAD, ever on the path)", "SCAD by BIC"]
        study.table(
            ["penalty", "data", "kept", "published", *measured, "worst shortfall (errors)"],
            _selection_rows(study),
        )
    title = "Xie (2018), Table 3.4: leukemia; training errors of 38, test errors of 34, genes"
    if study.section(title) and (frame := study.data("leukemia.csv.gz")) is not None:
        study.table(
            ["method", "published", "measured", "test errors", "separated", "genes"],
            _leukemia_rows(study, frame),
        )
