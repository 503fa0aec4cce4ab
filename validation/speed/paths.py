"""Paths and cross-validation beside glmnet, adelie and ncvreg, on the same lams."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import penci
from penci._interface import Array, model_of, solutions_of
from validation.designs import AR, Equicorrelated
from validation.speed import peers
from validation.speed.problems import WIDE, draw, real_data
from validation.speed.race import HEADER, Peers, race
from validation.study import Study

#: Each model's family, and its other options.
_MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "lasso": ("gaussian", {}),
    "logistic": ("binomial", {}),
    "Poisson": ("poisson", {}),
    "Cox": ("cox", {"ties": "breslow"}),
    "multinomial": ("multinomial", {}),
    "bounded lasso": ("gaussian", {"lower": 0.0}),
}
_LARGE_TARGETS = {"lasso": 3, "logistic": 3, "Cox": 2}


def _residuals(last: Array, path: penci.Path) -> tuple[float, float]:
    model = model_of(path)
    theirs = model.from_user_units(path.lams[-1], last[0], last[1:])
    return model.problem.kkt_residual(theirs), model.problem.kkt_residual(solutions_of(path)[-1])


def _path_row(
    study: Study, name: str, X: Array, y: Any, ratio: float, target: float, **options: Any
) -> list[Any]:
    lams, family = penci.path(X, y, lam_min_ratio=ratio, **options).lams, options["family"]
    rivals: Peers = {
        "glmnet": partial(peers.glmnet, X, y, family, lams, options.get("lower", -np.inf))
    }
    if "penalty" in options:
        rivals = {"ncvreg": partial(peers.ncvreg, X, y, options["penalty"], lams)}
    elif "lower" not in options and family != "multinomial":  # adelie's is always grouped
        rivals["adelie"] = partial(peers.adelie, X, y, family, lams)

    def job(jobs: int) -> penci.Path:
        return penci.path(X, y, lams=lams, n_jobs=jobs, **options)

    return race(study, name, job, rivals, target, None if family == "multinomial" else _residuals)


def _model_rows(study: Study, n: int, p: int) -> Iterator[list[Any]]:
    for name, (family, options) in _MODELS.items():
        X, y = draw(study, replace(WIDE, n=n, p=p, family=family))
        target = _LARGE_TARGETS.get(name, 1) if p == WIDE.p else 1
        yield _path_row(
            study, name, X, y, 0.01 if n > p else 0.05, target, family=family, **options
        )


def _correlated_rows(study: Study) -> Iterator[list[Any]]:
    for name, rows in (("AR(0.95)", AR(0.95)), ("equicorrelated 0.7", Equicorrelated(0.7))):
        X, y = draw(study, replace(WIDE, rows=rows))
        yield _path_row(study, name, X, y, 0.05, 1, family="gaussian")
    for name, X, y, family in real_data(study):
        yield _path_row(study, name, X, y, 0.05, 1, **_options(family))


def _options(family: str) -> dict[str, Any]:
    return {"family": family} | ({"ties": "breslow"} if family == "cox" else {})


def _nonconvex_rows(study: Study) -> Iterator[list[Any]]:
    X, y = draw(study, WIDE)
    for penalty in ("mcp", "scad"):
        yield _path_row(study, penalty.upper(), X, y, 0.05, 15, family="gaussian", penalty=penalty)


def _tuning_row(study: Study, name: str, X: Array, y: Any, family: str, target: float) -> list[Any]:
    options, folds = _options(family), np.arange(len(X)) % 10
    lams = penci.path(X, y, lam_min_ratio=0.05, **options).lams

    def job(jobs: int) -> penci.Fit:
        return penci.path(X, y, lams=lams, n_jobs=jobs, **options).select(penci.CV(folds))

    rivals: Peers = {"cv.glmnet": partial(peers.cv_glmnet, X, y, family, lams, folds)}
    if family != "multinomial":
        rivals["adelie"] = partial(peers.adelie, X, y, family, lams, 10)
    return race(study, name, job, rivals, target)


def _tuning_rows(study: Study) -> Iterator[list[Any]]:
    yield _tuning_row(study, "lasso, 1000 × 10,000", *draw(study, WIDE), "gaussian", 4)
    for name in ("lasso", "logistic", "Poisson", "Cox", "multinomial"):
        for n, p in ((200, 30), (200, 300), (50_000, 200)):
            scenario = replace(WIDE, n=n, p=p, family=_MODELS[name][0])
            yield _tuning_row(
                study, f"{name}, {n:,} × {p}", *draw(study, scenario), scenario.family, 1
            )
    for name, X, y, family in real_data(study):
        yield _tuning_row(study, name, X, y, family, 1)


def run(study: Study) -> None:
    for n, p in ((200, 30), (200, 300), (50_000, 200), (WIDE.n, WIDE.p)):
        if study.section(f"Paths at {n:,} × {p:,}"):
            study.table(HEADER, _model_rows(study, n, p))
    for title, rows in (
        ("Paths on correlated and real columns", _correlated_rows),
        ("Nonconvex paths at 1,000 × 10,000", _nonconvex_rows),
        ("Ten-fold cross-validation", _tuning_rows),
    ):
        if study.section(title):
            study.table(HEADER, rows(study))
