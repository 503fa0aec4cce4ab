"""One simulated data set of the study `hard`, and the pieces that its designs are made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from penci._interface import Array, Data
from validation.designs import Scenario
from validation.study import data_file

_MOST_SIGNALS = 10
_OTHER_ZEROS = 6


@dataclass(frozen=True)
class Sample:
    """Data, the truth behind them, and the columns to score.

    Attributes:
        nonzero: Columns that matter.
        zero: Columns that do not, or whose coefficients are tiny; those most at risk come first.
        exposure: The column that a paper would be about, scored on its own.
        options: For `penci.fit`.
        prefix: Of the terms' names: the class that is scored.
    """

    X: Array
    y: Data
    coef: Array
    intercept: float | None
    nonzero: Array
    zero: Array
    exposure: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    cluster: Array | None = None
    prefix: str = ""


@dataclass(frozen=True)
class Case:
    """A design of the study.

    Attributes:
        table: The public data set that it needs, if any.
        all_terms: Test every column, to measure the errors of Holm's method and of BH.
        longest: The most that the length may be, over what the estimator's spread needs.
        least: The coverage that it must reach.
    """

    draw: Callable[[np.random.Generator], Sample]
    table: str | None = None
    all_terms: bool = False
    longest: float = 2.0
    least: float = 93


def sample(
    X: Array,
    y: Data,
    coef: Array,
    intercept: float | None = 0.0,
    *,
    exposure: int | None = None,
    signals: Array | None = None,
    zeros: Array | None = None,
    cluster: Array | None = None,
    **options: Any,
) -> Sample:
    """Score ten signals at most, the zeros beside them, and a few evenly spaced zeros."""
    apart = [] if exposure is None else [exposure]
    signals = np.setdiff1d(np.flatnonzero(coef) if signals is None else signals, apart)
    scored = signals[:_MOST_SIGNALS]
    if zeros is None:
        zeros = (scored + 1) % coef.size
    spread = np.linspace(0, coef.size - 1, _OTHER_ZEROS + 1).astype(int)[1:]
    zeros = pd.unique(np.append(zeros, spread))
    zeros = zeros[~np.isin(zeros, np.append(signals, apart))]
    return Sample(X, y, coef, intercept, scored, zeros, exposure, options, cluster)


def from_scenario(scenario: Scenario, rng: np.random.Generator) -> Sample:
    return sample(*scenario.draw(rng), scenario.coef, scenario.intercept, family=scenario.family)


def coefficients(p: int, signal: Mapping[int, float]) -> Array:
    coef = np.zeros(p)
    coef[list(signal)] = list(signal.values())
    return coef


def logistic_draw(eta: Array, rng: np.random.Generator) -> Array:
    return (rng.logistic(size=eta.size) < eta).astype(float)


def standardize(X: Array) -> Array:
    return (X - X.mean(axis=0)) / X.std(axis=0)


def closest_zeros(X: Array, coef: Array) -> Array:
    """For each signal, the column with no effect that is most correlated with it."""
    scaled = standardize(X)
    closeness = np.abs(scaled[:, coef != 0].T @ scaled)
    return np.argmax(np.where(coef == 0, closeness, -1.0), axis=1)


@cache
def real_columns(table: str, count: int) -> Array:
    """The most variable gene columns of a public data set, standardized."""
    genes = pd.read_csv(str(data_file(table))).filter(regex="_at$|^gene").to_numpy(float)
    return standardize(genes[:, np.argsort(-genes.var(axis=0))[:count]])
