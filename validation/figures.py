"""What a study measures, with its Monte Carlo error."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from penci._interface import Array

_FEWEST_TO_GAUGE = 10


@dataclass(frozen=True)
class Figure:
    """A measured value.

    Attributes:
        runs: For a share of `most`, the number of runs behind it.
        least: The lowest value that any outcome of the runs could give, and `most` the highest.
        most_in_full: The highest with all of the study's runs, if that differs.
    """

    value: float
    error: float | None = None
    digits: int = 3
    runs: int | None = None
    least: float = 0.0
    most: float = math.inf
    most_in_full: float | None = None

    def __str__(self) -> str:
        if self.error is None:
            return f"{self.value:.3g}"
        return f"{self.value:.{self.digits}f} ± {self.error:.{self.digits}f}"

    def errors(self, count: float) -> float:
        return count * (self.error or 0.0)

    def by_chance(self, true: float, errors: float) -> float:
        """How far it could fall, were this its true value, by as rare a chance as so many normal
        `errors`. They are negative for a fall below it."""
        rate = true / self.most
        if self.runs is None or not 0 < rate < 1:
            return true + self.errors(errors)
        # A run of many intervals counts as several trials, if there are runs enough to show that.
        trials, spread = self.runs, self.value * (self.most - self.value)
        if self.error and self.runs >= _FEWEST_TO_GAUGE:
            trials = max(round(spread / self.error**2), trials)
        return self.most * float(stats.binom.ppf(special.ndtr(errors), trials, rate)) / trials


def mean(values: Any, digits: int = 3) -> Figure:
    """The mean of one value per run; several values of one run are averaged first."""
    values = np.asarray(values, dtype=float)
    values = values.reshape(len(values), -1).mean(axis=1)
    return Figure(float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size)), digits)


def share(values: Any) -> Figure:
    """The mean of values from 0 to 1."""
    return replace(mean(values), runs=len(values), most=1)


def percent(hits: Any) -> Figure:
    return replace(mean(100 * np.asarray(hits, dtype=float), 1), runs=len(hits), most=100)


def pooled_percent(hits: Array, counts: Array) -> Figure:
    """A ratio of totals, for runs that differ in how many intervals they give."""
    rate = hits.sum() / counts.sum()
    error = np.sqrt(np.sum((hits - rate * counts) ** 2)) / counts.sum()
    return Figure(100 * float(rate), 100 * float(error), 1, runs=len(hits), most=100)


def from_spread(value: float, runs: int) -> Figure:
    """A figure that rests on a standard deviation over the runs, and is as unsure as that."""
    return Figure(value, value / math.sqrt(2 * runs), 2)
