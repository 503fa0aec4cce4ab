"""`penci.impute` beside R's smcfcs and mice, each with its default number of sweeps."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

import penci
from validation.coverage import imputation_designs as designs
from validation.generated.imputations import SETUP, SMCFCS
from validation.speed import peers
from validation.speed.race import HEADER, Peers, race
from validation.speed.timing import clocked
from validation.study import Study

_COX = "Surv(time, event) ~ x0 + x1 + x2 + x3 + x4 + x5"
_SEVERAL = "y ~ x0 + x1 * x2 + x3 + x4"
#: A design, its formula, its family, and smcfcs's name for that.
_JOBS: dict[str, tuple[Any, str, Any, str]] = {
    "Cox, one column": (designs.cox, _COX, "cox", "coxph"),
    "an interaction": (designs.interaction, "y ~ x0 * arm + x1 + x2", "gaussian", "lm"),
    "logistic, a square": (
        designs.logistic_spline,
        "y ~ x0 + I(x0^2) + x1 + x2",
        "binomial",
        "logistic",
    ),
    "four columns": (designs.several, _SEVERAL, "gaussian", "lm"),
}


def _ours(frame: pd.DataFrame, formula: str, family: Any, m: int, jobs: int) -> list[pd.DataFrame]:
    return penci.impute(frame, formula=formula, family=family, m=m, n_jobs=jobs)


def _rivals(frame: pd.DataFrame, formula: str, kind: str, m: int) -> Peers:
    methods = [
        ("logreg" if v.nunique() == 2 else "norm") * bool(v.isna().any()) for _, v in frame.items()
    ]
    arguments = (
        "d, type, formula, methods, m",
        SMCFCS,
        frame.astype(float),
        kind,
        formula,
        methods,
        m,
    )
    return {
        "smcfcs": partial(peers.in_r, "smcfcs", *arguments, setup=SETUP),
        "mice": partial(
            peers.in_r, "mice", "d, m", "mice::mice(d, m, printFlag = FALSE)", frame, m
        ),
    }


def _race_rows(study: Study) -> Iterator[list[Any]]:
    for name, (draw, formula, family, kind) in _JOBS.items():
        for n, m in ((500, 20), (5000, 5)):
            frame = designs.with_gaps(*draw(study.rng(name), n=n))
            job, rivals = (
                partial(_ours, frame, formula, family, m),
                _rivals(frame, formula, kind, m),
            )
            yield race(study, f"{name}, {n:,} rows, {m} copies", job, rivals, 1)


def _growth_rows(study: Study) -> Iterator[list[Any]]:
    for name, (draw, formula, family, _) in _JOBS.items():
        frames = [designs.with_gaps(*draw(study.rng(name), n=n)) for n in (500, 5000, 50_000)]
        seconds = [
            clocked(partial(_ours, f, formula, family, 20, 1), warm_up=len(f) == 500)[0]
            for f in frames
        ]
        ratios = (study.check(f"{name}, {k}", seconds[k + 1] / seconds[k], high=12) for k in (0, 1))
        yield [name, f"{seconds[0]:.3g} s", *ratios]


def run(study: Study) -> None:
    if study.section("Imputation beside smcfcs and mice"):
        study.table(HEADER, _race_rows(study))
    if study.section("The time for ten times the rows, at 20 copies on one core"):
        study.table(["design", "500 rows", "5,000 / 500", "50,000 / 5,000"], _growth_rows(study))
