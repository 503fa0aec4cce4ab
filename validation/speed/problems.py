"""The data that the benchmarks run on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import penci
from penci._interface import Array, FamilyName
from validation.designs import AR, Scenario, spaced
from validation.study import Study

WIDE = Scenario(1000, 10_000, AR(0.5), spaced([1.0, -1.0] * 10, 9), sigma=2)


def draw(study: Study, scenario: Scenario) -> tuple[Array, Any]:
    """X and y in any family. Signals beyond the last column are left out."""
    if study.quick:
        scenario = replace(scenario, n=min(scenario.n, 100), p=min(scenario.p, 300))
    signal = {j: value for j, value in scenario.signal.items() if j < scenario.p}
    scenario, rng = replace(scenario, signal=signal), study.rng()
    if scenario.family in ("gaussian", "binomial"):
        return scenario.draw(rng)
    X = scenario.rows(rng, scenario.n, scenario.p)
    eta = X @ scenario.coef / np.sqrt(len(signal))
    if scenario.family == "poisson":
        return X, rng.poisson(np.exp(eta)).astype(float)
    if scenario.family == "cox":
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, len(X))
        return X, penci.Surv(np.minimum(time, censoring), time < censoring)
    return X, (np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(len(X), 3))).argmax(axis=1)


def real_data(study: Study) -> Iterator[tuple[str, Array, Any, FamilyName]]:
    """Three wide tables of gene expression: each one's name, X, y and family."""
    sources: dict[str, tuple[list[str], FamilyName]] = {
        "riboflavin": (["log_rate"], "gaussian"),
        "leukemia": (["aml"], "binomial"),
        "lymphoma": (["time", "event"], "cox"),
    }
    for name, (response, family) in sources.items():
        if (frame := study.data(f"{name}.csv.gz")) is not None:
            X = frame.drop(columns=[*response, "train"], errors="ignore").to_numpy(float)
            y = frame[response].to_numpy(float).T
            X = X[:, :400] if study.quick else X
            yield name, X, penci.Surv(y[0], y[1]) if family == "cox" else y[0], family
