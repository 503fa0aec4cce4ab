"""What it costs to keep a treatment that was randomized, and so has no confounders."""

import numpy as np

import penci
from penci._interface import Array
from validation.coverage.hard_samples import coefficients
from validation.designs import AR, spaced
from validation.figures import mean, percent
from validation.study import Study, score_intervals

RUNS, ROWS, COVARIATES = 400, 200, 300
EFFECT = 0.5
_SIGNALS = spaced([0.45] * 5, 10)
_ANALYSES = ("kept", "not kept", "no covariates", "the five true covariates")


def trial(rng: np.random.Generator) -> Array:
    """For each analysis, whether it covers the treatment's effect, and its length."""
    covariates, treated = AR(0.5)(rng, ROWS, COVARIATES), rng.integers(2, size=ROWS)
    y = EFFECT * treated + covariates @ coefficients(COVARIATES, _SIGNALS)
    y += rng.standard_normal(ROWS)
    X = np.column_stack([treated, covariates])
    fits = (
        penci.fit(X, y, keep=[0], n_jobs=1),
        penci.fit(X, y, n_jobs=1),
        penci.fit(X[:, :1], y, lam=0, n_jobs=1),
        penci.fit(X[:, [0, *(1 + j for j in _SIGNALS)]], y, lam=0, n_jobs=1),
    )
    truth = np.array([EFFECT])
    return np.array([score_intervals(penci.confint(fit, terms=[0]), truth)[:, 0] for fit in fits])


def report(study: Study) -> None:
    found = dict(zip(_ANALYSES, study.repeat(trial, RUNS).transpose(1, 2, 0), strict=True))
    unadjusted = found["no covariates"][1].mean()
    rows = (
        [
            name,
            study.check(f"{name}, coverage", percent(covered), 93),
            mean(length, 2),
            # Covariates that explain half of the variance should never lengthen the interval.
            study.check(f"{name}, length over unadjusted", mean(length / unadjusted, 2), high=1),
        ]
        for name, (covered, length) in found.items()
    )
    study.table(["analysis", "coverage", "length", "over that with no covariates"], rows)
