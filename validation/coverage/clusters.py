"""Coverage in Cox and multinomial models with few clusters or with sampling weights.

Outcomes are tied together by a normal copula, so that the model holds for each row on its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import penci
from penci._interface import Array
from validation.designs import AR
from validation.figures import from_spread, mean, percent
from validation.study import Study, score_intervals

_COEF = np.array([0.5, 0.4, -0.5, 0.0])
_TERMS = "arm + level + age + noise"
_TIMES = np.array([0.2, 0.7, 1.5])
_NEW = pd.DataFrame([[0, 0, 0, 0], [1, 1, -1, 0]], columns=_TERMS.split(" + "))


@dataclass(frozen=True)
class Sites:
    """`arm` and `level` belong to the site; `age` and `noise` vary within it.

    Attributes:
        sizes: The smallest and the largest. The others are evenly spread on the log scale.
        shared: The correlation of two outcomes at one site, on the normal scale.
        weighted: Whether rows have sampling weights, which are lognormal.
    """

    count: int
    sizes: tuple[int, int]
    shared: float
    follow_up: float = 4.0
    weighted: bool = False

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        sizes = np.geomspace(*self.sizes, self.count).round().astype(int)
        site = np.repeat(np.arange(self.count), sizes)

        def normal(shared: float) -> Array:
            own = rng.normal(size=site.size) * np.sqrt(1 - shared)
            return own + rng.normal(size=self.count)[site] * np.sqrt(shared)

        arm = rng.permutation(self.count)[site] % 2
        X = np.column_stack([arm, normal(1), normal(0.3), normal(0)])
        eta, draw = X @ _COEF, special.ndtr(normal(self.shared))
        time, end = -np.log(draw) / np.exp(eta), rng.uniform(0, self.follow_up, site.size)
        chances = special.softmax(np.outer(eta, [0, 1, -0.5]), axis=1).cumsum(axis=1)
        return pd.DataFrame(X, columns=_NEW.columns).assign(
            site=site,
            time=np.minimum(time, end),
            died=time <= end,
            grade=(draw[:, None] > chances[:, :2]).sum(axis=1),
            weight=rng.lognormal(0, 0.7, site.size),
        )

    def fit(self, rng: np.random.Generator, family: str) -> penci.Fit:
        options: dict[str, Any] = {"family": family, "n_jobs": 1}
        options |= {"cluster": "site"} if self.sizes[1] > 1 else {}
        options |= {"weights": "weight", "weight_type": "sampling"} if self.weighted else {}
        response = "Surv(time, died)" if family == "cox" else "grade"
        return penci.fit(f"{response} ~ {_TERMS}", self(rng), **options)


#: These chose the power of the correction.
_TWELVE = {
    "10 to 100 rows, correlation 0.2": Sites(12, (10, 100), 0.2),
    "5 to 200 rows, correlation 0.1": Sites(12, (5, 200), 0.1),
    "20 to 60 rows, correlation 0.4": Sites(12, (20, 60), 0.4),
    "4 to 30 rows, correlation 0.2": Sites(12, (4, 30), 0.2),
    "10 to 100 rows, independent": Sites(12, (10, 100), 0.0),
}
_TWELVE_HELD_OUT = {
    "3 to 300 rows, correlation 0.3": Sites(12, (3, 300), 0.3),
    "25 to 75 rows, correlation 0.25, heavy censoring": Sites(12, (25, 75), 0.25, follow_up=0.5),
    "8 to 120 rows, correlation 0.15, weighted": Sites(12, (8, 120), 0.15, weighted=True),
}
_CURVES = {
    "60 clusters of 8, correlation 0.5": Sites(60, (8, 8), 0.5),
    "60 clusters of 2 to 40, correlation 0.3": Sites(60, (2, 40), 0.3),
    "60 clusters of 3 to 12, weighted": Sites(60, (3, 12), 0.3, weighted=True),
    "400 rows, weighted": Sites(400, (1, 1), 0.0, weighted=True),
    "12 clusters of 10 to 100, correlation 0.2": Sites(12, (10, 100), 0.2),
}


def term_trial(rng: np.random.Generator, sites: Sites, family: str) -> Array:
    table = penci.confint(sites.fit(rng, family)).tidy()
    table = table[~table.index.str.endswith("Intercept")]
    truth = _COEF if family == "cox" else np.append(_COEF, -0.5 * _COEF)
    low, high = table["conf_low"], table["conf_high"]
    return np.array([(low <= truth) & (truth <= high), high - low, table["estimate"] - truth])


def _lengths(length: Array, error: Array) -> tuple[float, float]:
    """The mean length, and that over 3.92 times the root mean squared error."""
    needed = 3.92 * np.sqrt(np.mean(error**2, axis=0))
    return float(length.mean()), float(np.mean(length.mean(axis=0) / needed))


def _coverage(study: Study, name: str, covered: Array, worst: float) -> list[str]:
    least = percent(covered[:, np.argmin(covered.mean(axis=0))])
    return [study.check(name, percent(covered), 93), study.check(f"{name}, worst", least, worst)]


def _term_rows(study: Study, family: str, designs: dict[str, Sites]) -> Iterator[list[Any]]:
    for name, sites in designs.items():
        found = study.repeat(term_trial, 1000, sites, family, label=name)
        covered, length, error = np.moveaxis(found, 1, 0)
        yield [
            name,
            *_coverage(study, name, covered, 93),
            "{:.2f} ({:.2f})".format(*_lengths(length, error)),
        ]


def _curve_trial(rng: np.random.Generator, sites: Sites) -> Array:
    table = penci.survival(sites.fit(rng, "cox"), _NEW, _TIMES).tidy()
    truth = np.exp(-np.outer(np.exp(_NEW @ _COEF), _TIMES)).ravel()
    low, high = table["conf_low"], table["conf_high"]
    return np.array([(low <= truth) & (truth <= high), high - low, table["estimate"] - truth])


def _curve_rows(study: Study) -> Iterator[list[Any]]:
    for name, sites in _CURVES.items():
        covered, length, error = np.moveaxis(
            study.repeat(_curve_trial, 1000, sites, label=name), 1, 0
        )
        yield [
            name,
            *_coverage(study, name, covered, 92),
            "{:.2f} ({:.2f})".format(*_lengths(length, error)),
        ]


@dataclass(frozen=True)
class Survey:
    """A wide cohort with sampling weights.

    Attributes:
        spread: The standard deviation of the logarithm of weights that are independent of all else.
        sampled: The share of the censored rows that is kept, as in a case-cohort study.
    """

    n: int = 300
    p: int = 400
    spread: float = 0.0
    sampled: float = 1.0
    follow_up: float = 4.0


_SIGNAL = {0: 0.8, 7: -0.6, 14: 0.5}
_SURVEYS = {
    "lognormal weights, spread 0.5": Survey(spread=0.5),
    "lognormal weights, spread 1": Survey(spread=1.0),
    "a fifth of the censored rows": Survey(sampled=0.2, follow_up=0.3),
    "200 × 250, spread 0.8": replace(Survey(spread=0.8), n=200, p=250),
}


def survey_trial(rng: np.random.Generator, survey: Survey) -> Array:
    X = AR(0.5)(rng, round(2 * survey.n / survey.sampled), survey.p)
    time = rng.exponential(np.exp(-X[:, list(_SIGNAL)] @ list(_SIGNAL.values())))
    end = rng.uniform(0, survey.follow_up, len(X))
    chance = np.where(time <= end, 1, survey.sampled)
    rows = np.flatnonzero(rng.random(len(X)) < chance)[: survey.n]
    weights = rng.lognormal(0, survey.spread, rows.size) / chance[rows]
    y = penci.Surv(np.minimum(time, end)[rows], (time <= end)[rows])
    fit = penci.fit(X[rows], y, family="cox", weights=weights, weight_type="sampling", n_jobs=1)
    intervals, truth = (
        penci.confint(fit, terms=[*_SIGNAL, 50, 100]),
        np.array([*_SIGNAL.values(), 0, 0]),
    )
    return np.vstack([score_intervals(intervals, truth), intervals.tidy()["estimate"] - truth])


def _survey_rows(study: Study) -> Iterator[list[Any]]:
    for name, survey in _SURVEYS.items():
        covered, length, error = np.moveaxis(
            study.repeat(survey_trial, 300, survey, label=name), 1, 0
        )
        length, excess = _lengths(length, error)
        checked = study.check(
            f"{name}, length over spread", from_spread(excess, len(error)), high=1.4
        )
        yield [name, *_coverage(study, name, covered, 90), f"{length:.2f} ({checked})"]


def bias_trial(rng: np.random.Generator, n: int, base: float, changes: bool) -> Array:
    """Ten periods, in each of which two strong covariates may take new values."""
    x = rng.normal(size=(2, n, 1)) + changes * rng.normal(0, 0.5, (2, n, 10)).cumsum(axis=2)
    wait = rng.exponential(1 / (base * np.exp(1.3 * x[0] + 0.9 * x[1])))
    who, period = np.nonzero(np.cumsum(wait < 1, axis=1) - (wait < 1) == 0)
    y = penci.Surv(period + np.minimum(wait[who, period], 1), wait[who, period] < 1, period, id=who)
    fit = penci.fit(x[:, who, period].T, y, family="cox", lam=0, n_jobs=1)
    found = [penci.confint(fit, method=name) for name in ("exact", "firth", "auto")]
    return np.array([intervals.tidy()["estimate"].iloc[0] - 1.3 for intervals in found])


def _bias_rows(study: Study) -> Iterator[list[Any]]:
    for name, design in {
        "300 subjects, covariates that change": (300, 0.004, True),
        "100 subjects, covariates that change": (100, 0.008, True),
        "200 subjects, fixed covariates, rare events": (200, 0.006, False),
    }.items():
        errors = study.repeat(bias_trial, 1000, *design, label=name)
        plain, firth, default = (mean(column) for column in errors.T)
        yield [name, plain, firth, study.check(name, default, -abs(plain.value), abs(plain.value))]


def run(study: Study) -> None:
    header = ["design", "all", "worst", "length (over what the spread needs)"]
    for family, title in (("cox", "Hazard ratios"), ("multinomial", "Multinomial coefficients")):
        if study.section(f"{title} with 12 clusters"):
            study.table(header, _term_rows(study, family, _TWELVE))
        if study.section(f"{title} with 12 clusters, held out"):
            study.table(header, _term_rows(study, family, _TWELVE_HELD_OUT))
    if study.section("Survival curves with clusters or weights"):
        study.table(header, _curve_rows(study))
    if study.section("Wide Cox models with sampling weights"):
        study.table(header, _survey_rows(study))
    if study.section("Bias of a Cox coefficient of 1.3"):
        study.table(["design", "maximum likelihood", "Firth", "default"], _bias_rows(study))
