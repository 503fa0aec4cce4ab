"""Yin (2015), Tables 2.11, 2.12 and 3.6: the prostate data of Stamey et al. (1989).

All 97 rows are standardized with divisor n - 1, and the 67 training rows are fitted as they are.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import penci
from penci._interface import Array
from validation.papers import compare
from validation.papers.compare import published_fit
from validation.study import Study

# The ends of the intervals for β0 to β8, by (λ, simultaneous).
TABLE_2_11 = {
    (0.45, False): ("2.29,2.65 0.30,0.77 0.02,0.33 0,0 0,0.30 0,0.32 0,0 0,0.10 0,0.27"),
    (0.45, True): ("2.08,2.85 0.05,1.02 0,0.50 -0.20,0.37 0,0.66 0,0.59 0,0.22 0,0.40 0,0.57"),
    (0.88, False): ("2.25,2.68 0.20,0.65 0,0.22 0,0 0,0.02 0,0.28 0,0 0,0 0,0.13"),
    (0.88, True): ("2.01,2.92 0,0.90 0,0.41 0,0.32 0,0.43 0,0.69 0,0.23 0,0.13 0,0.52"),
    (1.49, False): ("2.20,2.72 0,0.44 0,0.13 0,0 0,0 0,0.09 0,0 0,0 0,0"),
    (1.49, True): ("1.92,3.00 0,0.75 0,0.63 0,0.20 0,0.13 0,0.57 0,0.16 0,0 0,0.30"),
}

# For β1 to β8, by λ.
TABLE_2_12 = {
    0.45: ("0.44,0.95 0.10,0.46 -0.29,0.10 -0.00,0.42 0.04,0.58 -0.45,0.04 -0.24,0.22 -0.01,0.48"),
    0.88: ("0.41,1.01 0.08,0.49 -0.34,0.17 -0.02,0.45 0.04,0.63 -0.47,0.09 -0.28,0.24 -0.06,0.56"),
    1.49: ("0.37,1.11 0.09,0.55 -0.35,0.31 -0.05,0.49 0.05,0.71 -0.41,0.21 -0.25,0.32 -0.05,0.61"),
}

# For β0 to β8, by (λ, a, target).
TABLE_3_6 = {
    (0.14, 2, "penalized"): (
        "2.30,2.64 0.33,0.87 0,0.59 -0.29,0 0,0.59 0,0.72 -0.08,0 -0.01,0.05 0,0.35"
    ),
    (0.14, 2, "model"): (
        "2.30,2.64 0.42,0.89 0.05,0.47 -0.30,0.06 -0.03,0.46 "
        "0.02,0.59 -0.42,-0.03 -0.23,0.21 0.01,0.44"
    ),
    (0.14, 2000, "penalized"): (
        "2.30,2.63 0.34,0.76 0.04,0.41 -0.13,0.02 0,0.34 0,0.42 -0.03,0 0,0.06 0,0.26"
    ),
    (0.14, 2000, "model"): (
        "2.30,2.63 0.43,0.89 0.08,0.45 -0.28,0.06 0,0.43 0.06,0.55 -0.41,-0.01 -0.23,0.20 0.02,0.43"
    ),
    (0.45, 2, "penalized"): ("2.29,2.66 0.50,1.01 0,0.38 0,0 0,0.13 0,0.10 0,0 0,0 0,0.09"),
    (0.45, 2, "model"): (
        "2.29,2.66 0.47,0.94 0.08,0.46 -0.29,0.07 -0.01,0.41 "
        "0.03,0.55 -0.48,0.01 -0.30,0.20 -0.01,0.51"
    ),
    (0.45, 2000, "penalized"): (
        "2.28,2.65 0.30,0.77 0.02,0.33 0,0 0,0.15 0,0.32 0,0 0,0.05 0,0.14"
    ),
    (0.45, 2000, "model"): (
        "2.28,2.65 0.44,0.95 0.10,0.46 -0.29,0.11 -0.01,0.42 0.04,0.58 -0.44,0.04 -0.24,0.22 0,0.48"
    ),
    (1.49, 2, "penalized"): ("2.21,2.71 0,0.56 0,0.04 0,0 0,0 0,0.02 0,0 0,0 0,0"),
    (1.49, 2, "model"): (
        "2.21,2.71 0.36,1.10 0.08,0.54 -0.37,0.27 -0.05,0.49 "
        "0.04,0.70 -0.47,0.17 -0.29,0.30 -0.08,0.60"
    ),
    (1.49, 2000, "penalized"): ("2.20,2.72 0,0.45 0,0.07 0,0 0,0 0,0.05 0,0 0,0 0,0"),
    (1.49, 2000, "model"): (
        "2.20,2.72 0.35,1.11 0.08,0.55 -0.38,0.29 -0.06,0.50 "
        "0.04,0.71 -0.45,0.19 -0.28,0.31 -0.08,0.61"
    ),
}


def training_data(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    X = frame.drop(columns=["lpsa", "train"])
    return ((X - X.mean()) / X.std())[frame["train"]], frame["lpsa"][frame["train"]]


def ends(intervals: penci.Intervals | str) -> Array:
    """One row per term, from a result or from a published column."""
    if isinstance(intervals, str):
        return np.array([pair.split(",") for pair in intervals.split()], dtype=float)
    return intervals.tidy()[["conf_low", "conf_high"]].to_numpy()


def _rows(study: Study, frame: pd.DataFrame) -> Iterator[list[Any]]:
    X, y = training_data(frame)
    cases: list[tuple[str, float, float | None, dict[str, Any], str]] = [
        (
            "2.11",
            lam,
            None,
            {"target": "penalized", "method": "lu2017", "simultaneous": joint},
            text,
        )
        for (lam, joint), text in TABLE_2_11.items()
    ]
    cases += [
        ("2.12", lam, None, {"target": "model", "method": "yu2019", "theta": compare.THETA}, text)
        for lam, text in TABLE_2_12.items()
    ]
    # The dissertation has no Bonferroni step, so its 95% is the paper's method at 90%.
    cases += [
        (
            "3.6",
            lam,
            a,
            {"target": target, "method": "yu2019"}
            | ({"level": 0.9} if target == "penalized" else {"theta": compare.THETA}),
            text,
        )
        for (lam, a, target), text in TABLE_3_6.items()
    ]
    for table, lam, a, request, text in cases:
        fit, published = penci.fit(X, y, **published_fit(lam, a)), ends(text)
        measured = ends(penci.confint(fit, **request))[-len(published) :]
        kind = request["target"] + ", simultaneous" * request.get("simultaneous", False)
        gap = float(np.abs(measured - published).max())
        verdict = study.check(
            f"Table {table}, λ {lam}, a {a or 'infinite'}, {kind}", gap, high=0.025
        )
        shown = (f"{low:.2f} to {high:.2f}" for low, high in (published[-8], measured[-8]))
        yield [table, lam, a or "lasso", kind, *shown, verdict]


def run(study: Study) -> None:
    if (
        study.section("Yin (2015), the prostate data")
        and (frame := study.data("prostate.csv")) is not None
    ):
        header = [
            "table",
            "λ",
            "a",
            "intervals",
            "lcavol: published",
            "measured",
            "largest gap of any end",
        ]
        study.table(header, _rows(study, frame))
        fit = penci.fit(*training_data(frame), **published_fit(1.49))
        column, twin = ends(TABLE_2_12[1.49]), ends(TABLE_3_6[1.49, 2000, "model"])[1:]
        gap = np.abs(ends(penci.confint(fit, method="yu2019", theta=0.08))[1:] - column).max()
        print(
            f"At λ = 1.49, Tables 2.12 and 3.6 are {np.abs(column - twin).max():.2f} apart for the",
            f"same fit. With theta=0.08, the largest gap to Table 2.12 is {gap:.3f}.",
        )
