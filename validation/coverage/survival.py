"""Coverage of hazard ratios and of survival curves in Cox models."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.coverage.hard import report
from validation.coverage.hard_samples import Case, Sample, coefficients, real_columns, sample
from validation.designs import AR, Equicorrelated, Rows, binary, factors, spaced
from validation.figures import percent
from validation.study import Study, score_intervals


@dataclass(frozen=True)
class Cohort:
    """Exponential times to an event, censored at a uniform time.

    Attributes:
        follow_up: The range of the censoring times.
        step: Times are rounded up to a multiple of this, if it is given.
        strata: Each has its own baseline hazard, and its own means of the columns.
        moves: Whether column 0 changes once during follow-up, which makes start-stop rows.
    """

    n: int
    p: int
    rows: Rows
    signal: Mapping[int, float] = field(default_factory=dict)
    follow_up: tuple[float, float] = (1, 20)
    step: float | None = None
    strata: int = 1
    moves: bool = False

    def respond(self, X: Array, coef: Array, rng: np.random.Generator) -> Sample:
        stratum, options = rng.integers(self.strata, size=len(X)), dict[str, Any](family="cox")
        eta = X @ coef + np.linspace(-2, 2, self.strata)[stratum] * (self.strata > 1)
        if self.strata > 1:
            X, options["strata"] = X + rng.normal(size=(self.strata, self.p))[stratum], stratum
        time, end = rng.exponential(np.exp(-eta)), rng.uniform(*self.follow_up, len(X))
        if self.moves:
            return sample(*_with_a_change(X, coef, time, end, rng), coef, None, **options)
        if self.step is not None:
            time, end = (np.ceil(values / self.step) for values in (time, end))
        return sample(X, penci.Surv(np.minimum(time, end), time <= end), coef, None, **options)

    def __call__(self, rng: np.random.Generator) -> Sample:
        return self.respond(self.rows(rng, self.n, self.p), coefficients(self.p, self.signal), rng)


def _with_a_change(
    X: Array, coef: Array, time: Array, end: Array, rng: np.random.Generator
) -> tuple[Array, penci.Surv]:
    change = rng.exponential(size=len(X))
    lasting = np.flatnonzero(np.minimum(time, end) > change)
    later = X[lasting].copy()
    later[:, 0] += 1
    second = change[lasting] + rng.exponential(np.exp(-later @ coef))
    first_end = np.minimum(end, change)
    time, end = np.append(time, second), np.append(first_end, end[lasting])
    start, subject = np.append(0 * change, change[lasting]), np.append(np.arange(len(X)), lasting)
    return np.vstack([X, later]), penci.Surv(np.minimum(time, end), time <= end, start, id=subject)


def _clipped(rng: np.random.Generator, n: int, p: int) -> Array:
    return np.clip(AR(0.5)(rng, n, p), -2.5, 2.5)


def _xia(first: float) -> Cohort:
    """The design of Xia, Nan and Li (2023)."""
    return Cohort(500, 100, _clipped, {0: first, 20: 0.5, 40: 0.5, 60: 1.0, 80: 1.0})


@dataclass(frozen=True)
class _Confounded:
    """A treatment with no effect, which twenty columns make likelier and each make deadlier."""

    cohort: Cohort

    def __call__(self, rng: np.random.Generator) -> Sample:
        X = rng.standard_normal((self.cohort.n, self.cohort.p))
        X[:, 0] = rng.logistic(size=len(X)) < 0.4 * X[:, 1:21].sum(axis=1)
        coef = coefficients(self.cohort.p, dict.fromkeys(range(1, 21), 0.15))
        return replace(self.cohort.respond(X, coef, rng), exposure=0)


@dataclass(frozen=True)
class _OnRealColumns:
    table: str
    cohort: Cohort

    def __call__(self, rng: np.random.Generator) -> Sample:
        X = real_columns(self.table, self.cohort.p)
        places = rng.choice(X.shape[1], 4, replace=False).tolist()
        signal = dict(zip(places, (0.8, -0.6, 0.5, -0.4), strict=True))
        return self.cohort.respond(X, coefficients(X.shape[1], signal), rng)


_FIVE = spaced([0.9, -0.6, 0.5, 0.4, -0.3], 7)
_MIDDLING = Cohort(400, 80, AR(0.5), _FIVE)
_WIDE = Cohort(200, 400, AR(0.5), _FIVE)

#: The designs that the choice of method was tried on.
TUNING = {
    "60 × 3": Case(Cohort(60, 3, AR(0.3), {0: 0.7}, (0, 2))),
    "300 × 8, binary columns": Case(Cohort(300, 8, binary, {0: 1.0, 3: -0.5}, (0, 1))),
    "150 × 60, factors": Case(Cohort(150, 60, factors, spaced([1.2, -0.5, 0.5], 9), (0, 2))),
    "150 × 250, blocks": Case(
        Cohort(150, 250, Equicorrelated(0.6, 10), spaced([1.2, -0.8, 0.5], 13), (0, 4)), least=92
    ),
}

HELD_OUT = {
    **{f"Xia et al., first coefficient {size}": Case(_xia(size)) for size in (0, 1, 2)},
    "400 × 80": Case(_MIDDLING),
    "400 × 80, 70% censored": Case(replace(_MIDDLING, follow_up=(0, 0.55))),
    "400 × 80, about 30 distinct times": Case(replace(_MIDDLING, follow_up=(1, 3), step=0.1)),
    "400 × 80, five strata": Case(replace(_MIDDLING, strata=5)),
    "300 × 20, start-stop rows": Case(Cohort(300, 20, AR(0.5), {0: 0.6, 7: -0.5}, moves=True)),
    "confounders, 400 × 80": Case(_Confounded(_MIDDLING)),
    "confounders, 200 × 300": Case(_Confounded(replace(_WIDE, p=300)), least=92),
    "1000 × 100, coefficients 2 and -1.5": Case(Cohort(1000, 100, AR(0.3), {0: 2, 9: -1.5})),
    "300 × 25, twenty strata": Case(Cohort(300, 25, AR(0.5), {0: 1, 9: -0.5}, strata=20)),
    "200 × 400": Case(_WIDE, least=92),
    "200 × 400, five strata": Case(replace(_WIDE, strata=5), least=92),
    "lymphoma, 240 × 1000": Case(
        _OnRealColumns("lymphoma.csv.gz", replace(_WIDE, p=1000, follow_up=(0, 3))),
        "lymphoma.csv.gz",
        least=92,
    ),
    "breast, 198 × 76, 70% censored": Case(
        _OnRealColumns("breast.csv", replace(_WIDE, p=76, follow_up=(0, 0.6))), "breast.csv"
    ),
}


def _fit(data: Sample, **options: Any) -> penci.Fit:
    return penci.fit(data.X, data.y, n_jobs=1, **data.options, **options)


def _profile_trial(
    rng: np.random.Generator, cohort: Cohort, truth: Array, options: dict[str, Any]
) -> Array:
    return score_intervals(penci.confint(_fit(cohort(rng), **options), target="penalized"), truth)[
        0
    ]


def _profile_rows(study: Study) -> Iterator[list[Any]]:
    cohort = Cohort(300, 8, AR(0.5), {0: 0.9, 1: 0.15, 3: -0.4, 6: 0.1}, (0, 3))
    for name, design, options in (
        ("lasso", cohort, {"lam": 0.05}),
        ("lasso, AR(0.9)", replace(cohort, rows=AR(0.9)), {"lam": 0.02}),
        ("lasso, start-stop rows", replace(cohort, moves=True), {"lam": 0.04}),
        ("MCP", cohort, {"lam": 0.06, "penalty": "mcp"}),
    ):
        population = replace(design, n=5000 if study.quick else 200_000)(study.rng(name))
        truth = _fit(population, **options).coef.to_numpy()
        found = study.repeat(_profile_trial, 400, design, truth, options, label=name)
        worst = percent(found[:, np.argmin(found.mean(axis=0))])
        yield [name, percent(found[:, truth != 0]), study.check(name, worst, 92)]


def _curve_trial(rng: np.random.Generator, cohort: Cohort) -> Array:
    data, times = cohort(rng), np.array([0.2, 0.7, 1.5])
    new = np.vstack([np.zeros(cohort.p), cohort.rows(rng, 1, cohort.p)])
    truth = np.exp(-np.outer(np.exp(new @ data.coef), times)).ravel()
    table = penci.survival(_fit(data), new, times).tidy()
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()


def _curve_rows(study: Study) -> Iterator[list[Any]]:
    for name, cohort in (
        ("100 × 5", Cohort(100, 5, AR(0.5), {0: 0.7, 3: -0.4}, (0, 3))),
        ("400 × 40", replace(_MIDDLING, p=40)),
    ):
        found = study.repeat(_curve_trial, 400, cohort, label=name)
        worst = percent(found[:, np.argmin(found.mean(axis=0))])
        yield [name, percent(found), study.check(name, worst, 92)]


def run(study: Study) -> None:
    if study.section("Hazard ratios, on the designs that the methods were tried on"):
        report(study, TUNING)
    if study.section("Hazard ratios, on held-out designs"):
        report(study, HELD_OUT)
    if study.section("Profile intervals in Cox models, n = 300, p = 8"):
        study.table(["fit", "nonzero", "worst term"], _profile_rows(study))
    if study.section("Survival curves: two new rows at three times"):
        study.table(["design", "all", "worst"], _curve_rows(study))
