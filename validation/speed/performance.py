"""`penci.validate` beside rms's bootstrap of an unpenalized fit, and beside a nested cv.glmnet."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

import penci
from validation.designs import AR, Scenario, spaced
from validation.speed import peers
from validation.speed.race import HEADER, Peers, race
from validation.study import Study

_ROTTERDAM = """function() {
    d <- survival::rotterdam
    paste(capture.output(write.csv(d, row.names = FALSE)), collapse = "\\n")
}"""
_SPLINES = (
    "Surv(dtime, death) ~ rcs(age, 4) + meno + size + grade + rcs(log1p(nodes), 3) + pgr + hormon"
)
_IN_RMS = {"gaussian": "ols", "binomial": "lrm", "cox": "cph"}
_READ = """
    suppressMessages({library(survival); library(rms)})
    d <- read.csv(text = csv, stringsAsFactors = TRUE)
    formula <- formula(terms(as.formula(formula, globalenv()), data = d))
"""
_FOR_RMS = _READ + "fit <- get(kind)(formula, d, x = TRUE, y = TRUE)"
_FOR_GLMNET = (
    _READ
    + """
    x <- model.matrix(formula, d)[, -1]
    y <- model.response(model.frame(formula, d))
    folds <- sample(nrow(d)) %% 10
    one <- function(out) predict(glmnet::cv.glmnet(x[!out, ], y[!out], family = kind), x[out, ])
"""
)


def _rivals(formula: str, frame: pd.DataFrame, family: str) -> Peers:
    """rms has no method for more columns than rows."""
    given = "formula, csv, kind", formula, str(frame.to_csv(index=False))
    nested = "lapply(0:9, function(k) one(folds == k))"
    found: Peers = {
        "nested cv.glmnet": partial(
            peers.in_r, "rms", given[0], nested, *given[1:], family, setup=_FOR_GLMNET
        )
    }
    if frame.shape[1] < len(frame):
        arguments = given[0], "validate(fit, B = 200)", *given[1:], _IN_RMS[family]
        found["rms"] = partial(peers.in_r, "rms", *arguments, setup=_FOR_RMS)
    return found


def _drawn(study: Study, n: int, p: int, family: Any) -> pd.DataFrame:
    X, y = Scenario(n, p, AR(0.5), spaced([0.8, -0.6, 0.4], 3), family=family).draw(study.rng())
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def _jobs(study: Study) -> Iterator[tuple[str, str, pd.DataFrame | None, Any]]:
    from r_bridge import session

    yield "logistic, heart, 462 × 9", "chd ~ .", study.data("heart.csv"), "binomial"
    rotterdam = pd.read_csv(io.StringIO(session.run(_ROTTERDAM)[0]))
    yield "Cox with splines, rotterdam, 2,982 × 11", _SPLINES, rotterdam, "cox"
    yield "linear, diabetes, 442 × 10", "progression ~ .", penci.datasets.diabetes(), "gaussian"
    yield "linear, 2,000 × 30", "y ~ .", _drawn(study, 2000, 30, "gaussian"), "gaussian"
    yield "logistic, 100 × 500", "y ~ .", _drawn(study, 100, 500, "binomial"), "binomial"


def _ours(fit: penci.Fit, jobs: int) -> penci.Validation:
    return penci.validate(fit, n_jobs=jobs)


def _rows(study: Study) -> Iterator[list[Any]]:
    for name, formula, frame, family in _jobs(study):
        if frame is not None:
            job = partial(_ours, penci.fit(formula, frame, family=family))
            yield race(study, name, job, _rivals(formula, frame, family), 1)


def run(study: Study) -> None:
    if study.section("Validation beside rms and cv.glmnet") and study.has_r("rms"):
        study.table(HEADER, _rows(study))
