"""Intervals, discoveries, screening and sampling beside their peers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import penci
from penci._interface import Array, FamilyName
from validation.designs import AR, YU_3, Equicorrelated, Scenario, spaced
from validation.speed import peers
from validation.speed.problems import WIDE, draw, real_data
from validation.speed.race import CORES, HEADER, Peers, race
from validation.speed.timing import clocked
from validation.study import Study


def _all_intervals(X: Array, y: Any, family: FamilyName, jobs: int) -> penci.Intervals:
    return penci.confint(penci.fit(X, y, family=family, n_jobs=jobs))


def _interval_rows(study: Study) -> Iterator[list[Any]]:
    def gram(X: Array, _: Array) -> peers.Timed:
        return clocked(lambda: X.T @ X, 3, CORES)[0], None

    rivals: list[tuple[int, int, str, Callable[..., peers.Timed], float]] = [
        (100, 300, "hdi", peers.hdi, 200),
        (200, 2000, "skein-glm", peers.skein, 4),
        (100, 10_000, "X'X", gram, 1 / 20),
    ]
    for n, p, name, peer, target in rivals:
        X, y = draw(study, replace(YU_3, n=n, p=p))
        job = partial(_all_intervals, X, y, "gaussian")
        yield race(study, f"{n} × {p:,}", job, {name: partial(peer, X, y)}, target)


def _prediction(X: Array, y: Array, new: Array, jobs: int) -> penci.Predictions:
    return penci.predictions(penci.fit(X, y, family="binomial", n_jobs=jobs), new)


def _prediction_rows(study: Study) -> Iterator[list[Any]]:
    for n, p in ((200, 500), (600, 500)):
        X, y = draw(study, replace(WIDE, n=n + 1, p=p, family="binomial"))
        data = X[1:], y[1:], X[:1]
        rivals: Peers = {"SIHR": partial(peers.sihr, *data)}
        yield race(study, f"logistic, {n} × {p}", partial(_prediction, *data), rivals, 100)


def _discoveries(X: Array, y: Array, jobs: int) -> penci.Discoveries:
    return penci.discover(X, y, n_jobs=jobs)


def _split_intervals(X: Array, y: Array, jobs: int) -> penci.Intervals:
    return penci.split_confint(X, y, n_jobs=jobs)


def _real_rows(study: Study) -> Iterator[list[Any]]:
    for name, X, y, family in real_data(study):
        folds = np.arange(len(X)) % 10
        rivals: Peers = {"cv.glmnet": partial(peers.cv_glmnet, X, y, family, None, folds)}
        job = partial(_all_intervals, X, y, family)
        yield race(study, f"all intervals, {name}", job, rivals, 1 / 5)
        if name == "riboflavin":
            yield race(study, f"discover, {name}", partial(_discoveries, X, y), rivals, 1 / 25)
            job = partial(_split_intervals, X, y)
            yield race(study, f"split_confint, {name}", job, rivals, 1 / 10)


def _bands(X: Array, y: Array, uniform: bool, jobs: int) -> penci.Bands:
    return penci.bands(X, y, uniform=uniform, n_jobs=jobs)


def _band_rows(study: Study) -> Iterator[list[Any]]:
    X, y = draw(study, Scenario(500, 100, AR(0.5), spaced([1, 0.5, 0.5, -0.3, 0.2], 10)))

    def tuned() -> peers.Timed:
        return clocked(partial(penci.fit, X, y, lam="cv"), 5, CORES, warm_up=True)[0], None

    for name, uniform in (("default", False), ("uniform", True)):
        yield race(study, name, partial(_bands, X, y, uniform), {'lam="cv"': tuned}, 1 / 100)


def _screened(X: Array, y: Array, method: Any, family: FamilyName, jobs: int) -> penci.Ranking:
    return penci.screen(X, y, method=method, family=family, n_jobs=jobs)


def _screening_rows(study: Study) -> Iterator[list[Any]]:
    for family in ("gaussian", "binomial"):
        X, y = draw(study, replace(WIDE, n=200, p=20_000, family=family))
        job = partial(_screened, X, y, "isis", family)
        yield race(study, f"isis, {family}", job, {"SIS": partial(peers.isis, X, y, family)}, 30)
        if family == "gaussian":
            job = partial(_screened, X, y, "dcsis", family)
            yield race(study, "dcsis", job, {"dcor": partial(peers.dcor, X, y)}, 5)


def _sampler_rows(study: Study) -> Iterator[list[Any]]:
    X, y = Scenario(500, 100, Equicorrelated(0.25), dict(enumerate([1] * 5 + [-1] * 5))).draw(
        study.rng()
    )
    fit = penci.fit(X, y, lam=0.04, standardize=False, intercept=False)
    subgradient = np.where(
        fit.coef != 0, np.sign(fit.coef), X.T @ (y - fit.predict(X)) / len(y) / fit.lam
    )
    for method, given in (("mh", True), ("mh", False), ("gibbs", False), ("direct", False)):
        options: dict[str, Any] = {
            "method": method,
            "given_selected": given,
            "sigma": 1.0,
            "chains": 1,
            "burn_in": 0,
            "n_jobs": 1,
        }
        penci.sample(fit, 10, **options)
        seconds, draws = clocked(partial(penci.sample, fit, 5500, **options), 5)
        name, peer = method + ", given the selected set" * given, ["", ""]
        if given:  # EAinference's sampler is the conditional one
            try:
                theirs = peers.metropolis(X, fit.coef.to_numpy(), subgradient, fit.lam, 5500)[0]
                peer = [f"{theirs:.3g} s", study.check(name, theirs / seconds, 30)]
            except peers.Absent:
                peer, study.skipped = ["absent", "skipped"], study.skipped + 1
        yield [
            name,
            f"{seconds:.3g} s",
            f"{draws.effective_size[fit.selected].median() / seconds:,.0f}",
            *peer,
        ]


def run(study: Study) -> None:
    for title, rows in (
        ("All model intervals", _interval_rows),
        ("A fit, and an interval at one new row", _prediction_rows),
        ("Real wide data, beside one cross-validation", _real_rows),
        ("Bands at 500 × 100, beside one cross-validated fit", _band_rows),
        ("Screening, 200 × 20,000", _screening_rows),
    ):
        if study.section(title):
            study.table(HEADER, rows(study))
    if study.section("Samplers: 5500 draws at 500 × 100, one thread"):
        study.table(
            ["sampler", "time", "effective draws per second", "EAinference", "speed-up"],
            _sampler_rows(study),
        )
