"""`penci.treatment_effect` beside DoubleML's AIPW with cross-validated lassos, on the same data."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import penci
from penci._interface import Array
from validation.coverage import treatment_designs as designs
from validation.coverage.treatment import paired_ratio, scored
from validation.coverage.treatment_designs import World
from validation.figures import mean, percent
from validation.speed import peers
from validation.study import Study

RUNS, TALL_RUNS, _FASTER = 100, 200, 5
#: Those that DoubleML can take: two arms, a difference, and no weights or censoring.
_HELD_OUT = (
    "events, correlated blocks, 500 × 200",
    "decaying effects, heavy tails, 250 × 400",
    "a wrong outcome model, 1500 × 6",
    "a wrong model of the arm, 800 × 6",
)
_WORLDS = {
    f"the trial: {designs.THE_TRIAL}": designs.TRIED_TRIALS[designs.THE_TRIAL],
    **designs.SHARED,
    **{name: designs.HELD_OUT_STUDIES[name] for name in _HELD_OUT},
}


def _learners(family: str, is_tuned: bool) -> tuple[Any, Any]:
    """For the response and for the arm."""
    from sklearn import linear_model as models

    if not is_tuned:
        return models.LinearRegression(), models.LogisticRegression(C=np.inf)
    logistic = models.LogisticRegressionCV(
        l1_ratios=[1], solver="liblinear", scoring="neg_log_loss", random_state=0
    )
    return logistic if family == "binomial" else models.LassoCV(), logistic


def _doubleml(
    rng: np.random.Generator, X: pd.DataFrame, y: Array, learners: tuple[Any, Any]
) -> tuple[list[pd.DataFrame], float]:
    """Among all and among the treated, from one set of predictions; and the first one's time."""
    doubleml = peers.imported("doubleml")
    data = doubleml.DoubleMLData(X.assign(y=1.0 * y), "y", "arm")
    np.random.seed(rng.integers(2**32))  # noqa: NPY002  its folds come from the global stream
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        whole = doubleml.DoubleMLIRM(data, *learners).fit()
        seconds = time.perf_counter() - start
        known = {name: own[..., 0] for name, own in whole.predictions.items()}
        treated = doubleml.DoubleMLIRM(data, *learners, score="ATTE")
        treated.fit(external_predictions={"arm": known})
    names = {"coef": "estimate", "std err": "std_error", "2.5 %": "conf_low", "97.5 %": "conf_high"}
    return [model.summary.rename(columns=names) for model in (whole, treated)], seconds


def _penci(
    X: pd.DataFrame, y: Array, fitting: dict[str, Any], asked: dict[str, Any]
) -> tuple[list[pd.DataFrame], float]:
    """The same. The time includes the fit."""
    start = time.perf_counter()
    whole = penci.treatment_effect(fit := penci.fit(X, y, **fitting), "arm", **asked).tidy()
    seconds = time.perf_counter() - start
    return [whole, penci.treatment_effect(fit, "arm", among="treated", **asked).tidy()], seconds


def _both(rng: np.random.Generator, world: World, truths: dict[str, Array]) -> list[list[float]]:
    X, y, fitting, asked = world.draw(rng)
    with threadpool_limits(1):
        found = _penci(X, y, fitting, asked), _doubleml(rng, X, y, _learners(world.family, True))
    return [
        [*scored(tables[0], truths["all"])[:2], *scored(tables[1], truths["treated"])[:2], seconds]
        for tables, seconds in found
    ]


def _rows(study: Study, name: str, world: World) -> Iterator[list[Any]]:
    X, y, fitting, asked = world.draw(study.rng())
    _penci(X, y, fitting, asked)  # so that compiling is not timed
    ours, theirs = study.repeat(_both, RUNS, world, world.truths, label=name).transpose(1, 2, 0)
    faster = study.check(f"{name}, speed-up", paired_ratio(theirs[4], ours[4]), _FASTER)
    for who, own, last in (("penci", ours, faster), ("DoubleML", theirs, "")):
        figures = percent(own[0]), mean(own[1], 2), percent(own[2]), mean(own[3], 2)
        yield [name, who, *figures, f"{own[4].mean():.3g}", last]


def _gaps(rng: np.random.Generator) -> list[list[float]]:
    X, y, fitting, asked = designs.TALL.draw(rng)
    found = _penci(X, y, fitting, asked)[0], _doubleml(rng, X, y, _learners("gaussian", False))[0]
    return [
        [
            (ours["estimate"].iloc[0] - theirs["estimate"].iloc[0])
            / (error := theirs["std_error"].iloc[0]),
            ours["std_error"].iloc[0] / error,
        ]
        for ours, theirs in zip(*found, strict=True)
    ]


def _gap_rows(study: Study) -> Iterator[list[Any]]:
    for among, (gap, errors) in zip(
        ("all", "treated"), study.repeat(_gaps, TALL_RUNS).transpose(1, 2, 0), strict=True
    ):
        average = mean(gap)
        yield [
            among,
            study.check(f"{among}, gap", average, -average.errors(3), average.errors(3)),
            f"{gap.std(ddof=1):.2f}",
            study.check(f"{among}, errors", mean(errors), 0.95, 1.05),
        ]


def _has_doubleml(study: Study) -> bool:
    try:
        print(f"DoubleML {peers.imported('doubleml').__version__}\n")
    except peers.Absent:
        study.skip("DoubleML is absent")
        return False
    return True


def run(study: Study) -> None:
    if study.section("Tall data, with unpenalized models") and _has_doubleml(study):
        header = ["among", "mean gap, in standard errors", "its spread", "ratio of the errors"]
        study.table(header, _gap_rows(study))
    if study.section("Beside cross-validated lassos") and _has_doubleml(study):
        header = ["design", "by", "coverage", "length", "among the treated", "length", "seconds"]
        rows = (row for name, world in _WORLDS.items() for row in _rows(study, name, world))
        study.table([*header, "speed-up"], rows)
