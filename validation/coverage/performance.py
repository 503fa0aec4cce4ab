"""`penci.validate`: how often its intervals hold a fit's true performance, and their lengths."""

from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import penci
from penci._interface import Array
from validation.coverage import performance_designs as designs
from validation.coverage.performance_designs import WORLDS, truth
from validation.figures import from_spread, mean, percent
from validation.study import Study

RUNS, LEAST_COVERAGE, LONGEST, MOST_CLAIMS = 200, 92, 1.5, 6
#: The measures whose lengths have a target too.
_MAIN = ("r2", "auc", "concordance", "brier")
_ALL = (*_MAIN, "rmse", "calibration_slope", "calibration_intercept")
_HEADER = ["design", *(f"{name}: covered, length" for name in _MAIN), "rmse", "slope", "intercept"]
_IN_SHORT = (
    "Gaussian, 240 × 60, 40 clusters",
    "logistic, 200 × 50, no signal",
    "Gaussian, 400 × 10, noise added",
)
_SHOWN = ["estimate", "conf_low", "conf_high"]


def _beside(table: pd.DataFrame, true: pd.Series) -> Array:
    """For each measure: its true value, the estimate, and the two ends."""
    return np.column_stack([true.reindex(_ALL), table[_SHOWN].reindex(_ALL)])


def _curve_covers(found: penci.Validation, true: designs.Truth) -> list[float]:
    """At the quartiles of the predictions, against the mean of the nearest twentieth of rows."""
    curve, hits = found.points("calibration"), []
    parts = np.array_split(np.argsort(true.predicted), 40)
    for part in (np.concatenate(parts[k - 1 : k + 1]) for k in (10, 20, 30)):
        ends = (
            np.interp(true.predicted[part].mean(), curve["predicted"], curve[end])
            for end in _SHOWN[1:]
        )
        hits.append(float(next(ends) <= true.observed[part].mean() <= next(ends)))
    return hits


def _own_trial(rng: np.random.Generator, name: str) -> Array:
    world = WORLDS[name]
    fit = world.fit(world.draw(rng))
    found, true = penci.validate(fit, times=world.times), truth(name, fit)
    has_curve = bool(world.scenario.signal) and bool(fit.selected) and not found.points().empty
    curve = _curve_covers(found, true) if has_curve else [np.nan] * 3
    return np.vstack([_beside(found.tidy(), true.measures), [*curve, np.nan]])


@cache
def _fixed(name: str) -> tuple[penci.Fit, pd.Series]:
    """One fit, to be judged on many new samples; and its true measures."""
    fit = WORLDS[name].fit(WORLDS[name].draw(np.random.default_rng(1)))
    return fit, truth(name, fit).measures


def _new_trial(rng: np.random.Generator, name: str, n: int) -> Array:
    world, (fit, true) = WORLDS[name], _fixed(name)
    new = world.draw(rng, n)
    found = penci.validate(fit, (new.X, new.y), world.times, **new.options)
    return _beside(found.tidy(), true)


def _cells(study: Study, name: str, runs: Array, measures: tuple[str, ...] = _ALL) -> Iterator[str]:
    """A run in which the measure is absent, or has no true value, is left out and counted."""
    for measure in measures:
        known = runs[:, _ALL.index(measure)]
        true, estimate, low, high = known[np.isfinite(known).all(axis=1)].T
        if true.size < 2:
            yield ""
            continue
        hits = percent((low <= true + 1e-9) & (true - 1e-9 <= high))
        cell = study.check(f"{name}, {measure}", hits, LEAST_COVERAGE)
        if measure in _MAIN:
            length, needed = np.mean(high - low), 2 * 1.96 * np.std(estimate - true, ddof=1)
            ratio = from_spread(length / needed, true.size)
            if true.size >= RUNS / 10:  # fewer do not show a spread
                verdict = study.check(f"{name}, {measure}, length", ratio, high=LONGEST)
                cell += f"; {length:.3f}, {verdict}"
        yield cell + f" ({true.size} runs)" * (true.size < len(runs))


def _wanted(study: Study, names: Iterable[str]) -> list[str]:
    if study.short:
        study.skip("the short form leaves out most of these designs")
    return [name for name in names if name in _IN_SHORT or not study.short]


def _own_rows(study: Study, names: list[str]) -> Iterator[list[Any]]:
    for name in names:
        runs = study.repeat(_own_trial, RUNS // (1 + (name in designs.TUNED)), name, label=name)
        curve = runs[:, -1, :3][np.isfinite(runs[:, -1, 0])]
        band = (
            study.check(f"{name}, curve", percent(curve), LEAST_COVERAGE) if len(curve) > 1 else ""
        )
        yield [name, *_cells(study, name, runs), band]


def _new_rows(study: Study) -> Iterator[list[Any]]:
    chosen = ["Gaussian, 600 × 12", "logistic, 700 × 12", "Cox, 500 × 10"]
    cases = [(name, n) for name in chosen for n in (100, 500)]
    cases += [
        (name, 400)
        for name in (
            "Gaussian, 300 × 40, 30 clusters",
            "logistic, 320 × 200, 40 clusters",
            "Cox, 250 × 30, 25 clusters",
        )
    ]
    cases += [("logistic, 300 × 30, weighted", 300), ("logistic, 120 × 30, AUC near 0.96", 120)]
    for name, n in cases:
        label = f"{name}, {n} new rows"
        yield [
            label,
            *_cells(study, label, study.repeat(_new_trial, 5 * RUNS, name, n, label=label)),
        ]


def _against_trial(rng: np.random.Generator, name: str) -> Array:
    world = WORLDS[name]
    rows, p = world.draw(rng), world.scenario.p
    if name in designs.TWINS:
        halves = [np.where((np.arange(p) < p // 2) == side, 1, np.inf) for side in (True, False)]
        fit, other = (world.fit(rows, penalty_factor=half) for half in halves)
        found = penci.validate(fit, against=other)
    else:
        fit = world.fit(rows, keep=range(4))
        other = world.fit(rows._replace(X=rows.X[:, :4]), lam=0)
        found = penci.validate(fit, times=world.times, against="kept")
    true = truth(name, fit, False).measures - truth(name, other, False).measures
    return _beside(found.tidy(), true)


def _against_rows(study: Study) -> Iterator[list[Any]]:
    for name in _wanted(study, designs.NOISE_ADDED | designs.SIGNAL_ADDED | designs.TWINS):
        runs = study.repeat(_against_trial, RUNS, name, label=name)
        gains = runs[:, :5, 2:] * np.array([1, 1, 1, -1, -1])[:, None]
        claims = percent((gains.min(axis=2) > 0).any(axis=1))
        limits = {"low": 50} if name in designs.SIGNAL_ADDED else {"high": MOST_CLAIMS}
        yield [
            name,
            study.check(f"{name}, claims", claims, **limits),
            *_cells(study, name, runs, _MAIN),
        ]


def _screened(frame: pd.DataFrame) -> penci.Fit:
    X, y = frame.iloc[:, 1:], frame["y"]
    best = np.argsort(-np.abs(X.to_numpy().T @ (y - y.mean()).to_numpy()))[:10]
    return penci.fit(X.iloc[:, best], y, family="binomial", n_jobs=1)


def _screening_trial(rng: np.random.Generator) -> list[float]:
    frame = pd.DataFrame(rng.normal(size=(100, 501))).add_prefix("x").rename(columns={"x0": "y"})
    frame["y"] = 1 * (frame["y"] > 0)
    inside = penci.validate(_screened, data=frame, n_jobs=1).tidy().loc["auc"]
    return [
        inside["estimate"],
        inside["conf_low"] <= 0.5 <= inside["conf_high"],
        inside["apparent"],
    ]


def _imputation_trial(rng: np.random.Generator) -> list[float]:
    frame = pd.DataFrame(rng.normal(size=(80, 4))).add_prefix("x")
    frame = frame.mask(rng.random(frame.shape) < [0.5, 0.5, 0, 0]).assign(
        y=rng.integers(2, size=80)
    )
    groups = np.arange(80) % 10  # they make fewer refits
    made = partial(penci.impute, formula="y ~ .", m=2, n_jobs=1)
    fit = penci.fit(
        "y ~ .", copies := made(frame), family="binomial", lam=0, n_jobs=1, cluster=groups
    )
    inside = penci.validate(fit).tidy().loc["auc"]
    leaky = penci.validate(penci.fit("y ~ .", copies[0], family="binomial", lam=0, n_jobs=1))
    covers = inside["conf_low"] <= 0.5 <= inside["conf_high"]
    return [inside["estimate"], covers, leaky.tidy().loc["auc", "estimate"]]


def _noise_rows(study: Study) -> Iterator[list[Any]]:
    for name, trial, runs, naive in (
        ("the best 10 of 500 columns, 100 rows", _screening_trial, RUNS, "apparent"),
        ("half of two columns imputed, 80 rows", _imputation_trial, RUNS // 2, "imputed first"),
    ):
        if study.short and trial is _imputation_trial:
            study.skip("imputing in every refit takes too long for the short form")
            continue
        auc, hits, wrong = study.repeat(trial, runs, label=name).T
        centre = study.check(f"{name}, mean", mean(auc), 0.48, 0.52)
        covered = study.check(f"{name}, covered", percent(hits), LEAST_COVERAGE)
        yield [name, centre, covered, f"{naive}: {mean(wrong)}"]


def _moves_trial(rng: np.random.Generator, name: str, others: int) -> list[float]:
    """The mean length of the plot's ranges; and that of the predictions from other samples."""
    world = WORLDS[name]
    rows = world.draw(rng)
    moves = penci.validate(world.fit(rows)).points("instability")
    again = [world.fit(world.draw(rng)).predict(rows.X) for _ in range(others)]
    low, high = np.quantile(again, [0.025, 0.975], axis=0, method="weibull")
    return [np.mean(moves["high"] - moves["low"]), np.mean(high - low)]


def _moves_rows(study: Study) -> Iterator[list[Any]]:
    names = ["Gaussian, 450 × 15", "Gaussian, 90 × 300", "logistic, 700 × 12", "logistic, 200 × 80"]
    for name in _wanted(study, names):
        shown, true = study.repeat(_moves_trial, 20, name, 80, label=name).T
        yield [name, study.check(name, mean(shown / true.mean(), 2), 1 / LONGEST, LONGEST)]


def run(study: Study) -> None:
    print("Lengths are given as they are, and then over what the spread of the errors needs.")
    for title, worlds in (
        ("Own data, the designs that were tried", designs.TRIED),
        ("Own data, held-out designs", designs.HELD_OUT),
        ("Own data, harder held-out designs", designs.HARD),
        ("Own data, with lam tuned in each refit", designs.TUNED),
    ):
        if study.section(title):
            study.table([*_HEADER, "curve"], _own_rows(study, _wanted(study, worlds)))
    if study.section("Pure noise, with a step inside the recipe"):
        study.table(["design", "mean AUC", "covers 0.5", "done wrongly"], _noise_rows(study))
    if study.section("Against another model"):
        study.table(["design", "claims a gain", *_HEADER[1:5]], _against_rows(study))
    if study.section("The plot of instability"):
        study.table(["design", "its ranges over the true ones"], _moves_rows(study))
    if study.section("On new data"):
        study.table(_HEADER, _new_rows(study))
