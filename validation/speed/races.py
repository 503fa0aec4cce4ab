"""Each job beside its peers, in one run, on the same data and the same lams."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import penci
from penci._interface import Array, FamilyName, model_of, solutions_of
from validation.designs import AR, YU_3, Equicorrelated, Scenario, spaced
from validation.speed import peers
from validation.speed.timing import clocked, peak_bytes
from validation.study import Study

_SIGNAL = spaced([1.0, -1.0] * 10, 9)
WIDE = Scenario(1000, 10_000, AR(0.5), _SIGNAL, sigma=2)
_TALL = Scenario(50_000, 200, AR(0.5), _SIGNAL, sigma=2)
_CORES = os.cpu_count() or 1
_HEADER = [
    "job",
    "penci, 1 thread",
    f"penci, {_CORES} threads",
    "extra memory / X",
    "passes over X",
    "peers",
    "speed-up",
]

Job = Callable[[int], Any]
Peers = dict[str, Callable[[], peers.Timed]]


def _race(
    study: Study, name: str, X: Array, job: Job, rivals: Peers, target: float | None
) -> list[Any]:
    """One row. `job` takes a number of workers; a path's accuracy is compared as well."""
    result, found, shown = job(1), [], []
    single, every = (clocked(partial(job, threads), 5, threads)[0] for threads in (1, _CORES))
    one_pass = clocked(lambda: np.ones(len(X)) @ X, 5, _CORES)[0]
    for peer, timed in rivals.items():
        try:
            seconds, last = timed()
        except peers.Absent:
            shown.append(f"{peer} absent")
            continue
        found.append(seconds)
        shown.append(f"{peer} {seconds:.3g} s")
        if last is not None:
            model = model_of(result)
            theirs = model.problem.kkt_residual(
                model.from_user_units(result.lams[-1], last[0], last[1:])
            )
            ours = model.problem.kkt_residual(solutions_of(result)[-1])
            shown[-1] += (
                f" (KKT {theirs:.0e}; ours {study.check(f'{name}, accuracy', ours, high=theirs)})"
            )
    ratio = min(found, default=np.nan) / every
    if target and not found:
        study.skipped += 1
    verdict = (
        "skipped" if not found else study.check(name, ratio, target) if target else f"{ratio:.3g}"
    )
    memory = f"{peak_bytes(partial(job, 1)) / X.nbytes:.2f}"
    passes = f"{every / one_pass:.0f}"
    return [
        name,
        f"{single:.3g} s",
        f"{every:.3g} s",
        memory,
        passes,
        "; ".join(shown) or "none",
        verdict if rivals else "",
    ]


def _path_race(
    study: Study, name: str, X: Array, y: Array, ratio: float, target: float | None, **options: Any
) -> list[Any]:
    lams, family = (
        penci.path(X, y, lam_min_ratio=ratio, **options).lams,
        options.get("family", "gaussian"),
    )
    rivals: Peers = {
        "glmnet": partial(peers.glmnet, X, y, family, lams),
        "python-glmnet": partial(peers.python_glmnet, X, y, family, lams),
        "adelie": partial(peers.adelie, X, y, family, lams),
    }
    if "penalty" in options:
        rivals = {"ncvreg": partial(peers.ncvreg, X, y, options["penalty"], lams)}
    return _race(
        study,
        name,
        X,
        lambda jobs: penci.path(X, y, lams=lams, n_jobs=jobs, **options),
        rivals,
        target,
    )


def _sized(study: Study, scenario: Scenario) -> tuple[Array, Array]:
    if study.quick:
        scenario = replace(scenario, n=min(scenario.n, 100), p=min(scenario.p, 300))
    return scenario.draw(study.rng())


def _lasso_rows(study: Study) -> Iterator[list[Any]]:
    yield _path_race(study, "lasso, 1000 × 10,000", *_sized(study, WIDE), 0.05, 2.5)
    logistic = _sized(study, replace(WIDE, family="binomial"))
    yield _path_race(study, "logistic, 1000 × 10,000", *logistic, 0.05, 1.5, family="binomial")
    yield _path_race(study, "lasso, 50,000 × 200", *_sized(study, _TALL), 0.001, 4)


def _other_shapes(study: Study) -> Iterator[list[Any]]:
    for name, rows in (("AR(0.95)", AR(0.95)), ("equicorrelated 0.7", Equicorrelated(0.7))):
        yield _path_race(
            study, f"lasso, {name}", *_sized(study, replace(WIDE, rows=rows)), 0.05, None
        )
    for n, p, ratio in ((50_000, 200, 0.001), (200, 300, 0.05)):
        logistic = _sized(study, replace(WIDE, n=n, p=p, family="binomial"))
        yield _path_race(study, f"logistic, {n:,} × {p}", *logistic, ratio, None, family="binomial")
    for name, response, family in (
        ("riboflavin", "log_rate", "gaussian"),
        ("leukemia", "aml", "binomial"),
    ):
        if (frame := study.data(f"{name}.csv.gz")) is not None:
            X = frame.drop(columns=[response, "train"], errors="ignore").to_numpy(float)
            yield _path_race(
                study, name, X, frame[response].to_numpy(float), 0.01, None, family=family
            )


def _nonconvex_rows(study: Study) -> Iterator[list[Any]]:
    X, y = _sized(study, WIDE)
    for penalty in ("mcp", "scad"):
        yield _path_race(
            study, f"{penalty.upper()}, 1000 × 10,000", X, y, 0.05, 15, penalty=penalty
        )
    lams, folds = penci.path(X, y, lam_min_ratio=0.05).lams, np.arange(len(y)) % 10
    rivals: Peers = {"cv.glmnet": partial(peers.cv_glmnet, X, y, "gaussian", lams, folds)}
    yield _race(
        study,
        "10-fold CV, 1000 × 10,000",
        X,
        lambda jobs: penci.path(X, y, lams=lams, n_jobs=jobs).select(penci.CV(folds)),
        rivals,
        4,
    )


def _all_intervals(X: Array, y: Array, jobs: int) -> penci.Intervals:
    return penci.confint(penci.fit(X, y, n_jobs=jobs))


def _interval_rows(study: Study) -> Iterator[list[Any]]:
    X, y = _sized(study, YU_3)
    yield _race(
        study,
        "all intervals, 100 × 300",
        X,
        partial(_all_intervals, X, y),
        {"hdi": partial(peers.hdi, X, y)},
        200,
    )
    X, y = _sized(study, replace(YU_3, n=200, p=2000))
    yield _race(
        study,
        "all intervals, 200 × 2000",
        X,
        partial(_all_intervals, X, y),
        {"skein-glm": partial(peers.skein, X, y)},
        4,
    )


def _screened(X: Array, y: Array, method: Any, family: FamilyName, jobs: int) -> penci.Ranking:
    return penci.screen(X, y, method=method, family=family, n_jobs=jobs)


def _screening_rows(study: Study) -> Iterator[list[Any]]:
    for family in ("gaussian", "binomial"):
        X, y = _sized(study, replace(WIDE, n=200, p=20_000, family=family))
        methods: dict[str, tuple[Peers, float | None]] = {
            "isis": ({"SIS": partial(peers.isis, X, y, family)}, 30)
        }
        if family == "gaussian":
            methods["dcsis"] = {"dcor": partial(peers.dcor, X, y)}, 5
        for method, (rivals, target) in (
            methods | {"subset": ({}, None), "scal": ({}, None)}
        ).items():
            yield _race(
                study,
                f"{method}, {family}",
                X,
                partial(_screened, X, y, method, family),
                rivals,
                target,
            )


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
        ("Lasso paths", _lasso_rows),
        ("Lasso on other shapes of data", _other_shapes),
        ("Nonconvex paths and cross-validation", _nonconvex_rows),
        ("Model intervals", _interval_rows),
        ("Screening, 200 × 20,000", _screening_rows),
    ):
        if study.section(title):
            study.table(_HEADER, rows(study))
    if study.section("Samplers: 5500 draws at 500 × 100, one thread"):
        study.table(
            ["sampler", "time", "effective draws per second", "EAinference", "speed-up"],
            _sampler_rows(study),
        )
