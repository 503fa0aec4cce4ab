"""Coverage for classes, overdispersed counts and several responses, with bounds, and after
selection outside least squares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.coverage.hard import report
from validation.coverage.hard_samples import Case, Sample, coefficients, logistic_draw, sample
from validation.coverage.survival import Cohort
from validation.designs import AR, Equicorrelated, Rows, spaced
from validation.figures import percent, pooled_percent
from validation.study import Study

_ROWS = AR(0.5)
_SIGNAL = spaced([1.0, -0.7, 0.5, 0.3], 3)


@dataclass(frozen=True)
class Draw:
    """Data of one kind. Of several linear predictors, the second is scored."""

    kind: str
    n: int
    p: int
    rows: Rows = _ROWS

    def __call__(self, rng: np.random.Generator) -> Sample:
        X = self.rows(rng, self.n, self.p)
        coef = coefficients(self.p, _SIGNAL)
        eta = X @ coef
        if self.kind == "cox":
            return Cohort(self.n, self.p, self.rows, follow_up=(0, 3)).respond(X, coef, rng)
        if self.kind == "multinomial":
            odds = np.column_stack([0 * eta, eta + 0.3, 0.8 * X[:, 0] - 0.6 * X[:, 2]])
            y = np.argmax(odds + rng.gumbel(size=odds.shape), axis=1)
            return replace(sample(X, y, coef, 0.3, family=self.kind), prefix="1: ")
        if self.kind == "several":
            noise = rng.standard_normal((self.n, 2)) @ np.array([[10.0, 0.6], [0.0, 0.8]])
            y = np.column_stack([5 * X[:, 1] + 8 * eta, eta]) + noise
            return replace(sample(X, y, coef), prefix="y1: ")
        if self.kind == "binomial":
            return sample(X, logistic_draw(eta, rng), coef, family=self.kind)
        if self.kind == "gaussian":
            return sample(X, eta + rng.standard_normal(self.n), coef)
        mean = np.exp(1 + eta / 2)
        if self.kind == "gamma":
            return sample(X, rng.gamma(2, mean / 2), coef / 2, 1.0, family=self.kind)
        mean = rng.gamma(1.5, mean / 1.5) if self.kind == "negbin" else mean
        return sample(X, rng.poisson(mean), coef / 2, 1.0, family=self.kind)


MODELS = {
    f"{name}, {n} × {p}": Case(Draw(kind, n, p, rows), least=92 if p >= n else 93)
    for kind, name in (
        ("multinomial", "three classes"),
        ("negbin", "negative binomial"),
        ("gamma", "gamma"),
        ("several", "two responses"),
    )
    for n, p, rows in ((500, 10, AR(0.5)), (300, 60, Equicorrelated(0.4, 10)), (200, 300, AR(0.5)))
}


def _fit(data: Sample, **options: Any) -> penci.Fit:
    return penci.fit(data.X, data.y, n_jobs=1, **data.options, **options)


def _profile_trial(rng: np.random.Generator, draw: Draw, truth: Any, options: Any) -> Array:
    table = penci.confint(_fit(draw(rng), **options), target="penalized").tidy()
    wanted = truth[table.index]
    covered = (table["conf_low"] <= wanted + 1e-9) & (wanted - 1e-9 <= table["conf_high"])
    return np.array([covered, table["conf_high"] - table["conf_low"]])


def _profile_rows(study: Study) -> Iterator[list[Any]]:
    linear, logistic = Draw("gaussian", 200, 10), Draw("binomial", 400, 10)
    fits: dict[str, tuple[Draw, dict[str, Any]]] = {
        "three classes": (Draw("multinomial", 400, 10), {"lam": 0.03}),
        "negative binomial": (Draw("negbin", 300, 10), {"lam": 0.08}),
        "gamma": (Draw("gamma", 300, 10), {"lam": 0.06}),
        "ridge": (linear, {"lam": 0.5, "penalty": "ridge"}),
        # Unbounded, the first coefficient would be about 0.88 in the linear model.
        "well on a bound": (linear, {"lam": 0.1, "upper": 0.6}),
        "just on a bound": (linear, {"lam": 0.1, "upper": 0.85}),
        "just inside a bound": (linear, {"lam": 0.1, "upper": 0.92}),
        "no negative coefficients, AR(0.9)": (
            replace(linear, rows=AR(0.9)),
            {"lam": 0.02, "lower": 0},
        ),
        "no penalty, two bounds": (linear, {"lam": 0.0, "lower": 0, "upper": 0.95}),
        "logistic, two bounds": (logistic, {"lam": 0.02, "lower": -0.3, "upper": 0.8}),
    }
    for name, (draw, options) in fits.items():
        population = replace(draw, n=5000 if study.quick else 300_000)(study.rng(name))
        truth = _fit(population, **options).tidy()["estimate"]
        found = study.repeat(_profile_trial, 400, draw, truth, options, label=name)
        worst = percent(found[:, 0, np.argmin(found[:, 0].mean(axis=0))])
        length = f"{np.median(found[:, 1].mean(axis=1)):.2f}"
        yield [name, percent(found[:, 0]), study.check(name, worst, 92), length]


def _selected_trial(rng: np.random.Generator, draw: Draw, method: Any, lam: Any) -> list[float]:
    """The truth is the fit of the selected columns to a very large sample."""
    data, seed = draw(rng), int(rng.integers(2**31))
    try:
        intervals = penci.confint(_fit(data, lam=lam), target="selected", method=method, seed=seed)
    except penci.InputError:
        return [0, 0, np.nan]
    table = intervals.tidy().drop("Intercept", errors="ignore")
    if table.empty:
        return [0, 0, np.nan]
    population, columns = _population(draw), [int(name[1:]) for name in table.index]
    truth = _fit(
        replace(population, X=population.X[:, columns]), lam=0, keep=range(len(columns)), tol=1e-4
    ).coef
    low, high = table["conf_low"].to_numpy(), table["conf_high"].to_numpy()
    return [np.sum((low <= truth) & (truth <= high)), len(table), np.median(high - low)]


@lru_cache(1)
def _population(draw: Draw) -> Sample:
    data = replace(draw, n=30_000)(np.random.default_rng(0))
    return replace(data, X=np.asfortranarray(data.X))


def _selected_rows(study: Study) -> Iterator[list[Any]]:
    for kind in ("binomial", "poisson", "cox"):
        for n, p, method in (
            (200, 20, "polyhedral"),
            (200, 300, "polyhedral"),
            (200, 300, "randomized"),
        ):
            label = f"{kind}, {n} × {p}, {method}"
            found = study.repeat(
                _selected_trial, 400, Draw(kind, n, p), method, "auto", label=label
            )
            covered = study.check(label, pooled_percent(found[:, 0], found[:, 1]), 93)
            answered = study.check(f"{label}, answered", percent(found[:, 1] > 0), 90)
            yield [
                kind,
                f"{n} × {p}",
                method,
                covered,
                f"{np.nanmedian(found[:, 2]):.2f}",
                answered,
            ]


def run(study: Study) -> None:
    if study.section("Default model intervals in the other families"):
        report(study, MODELS)
    if study.section("Profile intervals in the other families, for the ridge, and with bounds"):
        study.table(["fit", "all terms", "worst term", "length"], _profile_rows(study))
    if study.section("Selected intervals outside least squares, at the automatic lam"):
        header = ["family", "design", "method", "coverage", "median length", "runs with intervals"]
        study.table(header, _selected_rows(study))
