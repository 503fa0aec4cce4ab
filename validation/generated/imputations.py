"""Random models with gaps, imputed by penci and by R's smcfcs.

Each gives a mean estimate over its copies, and a spread. The two may differ by Monte Carlo error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import penci
from penci._interface import Array, FamilyName
from validation.figures import Figure, mean
from validation.study import Study

_CASES, _COPIES, _ROWS = 32, 30, 600
_TYPES = {"gaussian": "lm", "binomial": "logistic", "poisson": "poisson", "cox": "coxph"}
_METHODS = {"x": "norm", "b": "logreg", "g": "mlogit"}

#: R code for the copies of the frame `d`, given a model's `type`, its `formula`, `methods` and `m`.
SMCFCS = "smcfcs::smcfcs(d, type, formula, unname(methods), m = m, rjlimit = 5000)$impDatasets"
SETUP = "library(survival); d[] <- lapply(d, function(v) if (is.character(v)) factor(v) else v)"
_SOURCE = f"""function(d, type, formula, methods, m, seed) {{
    {SETUP}
    set.seed(seed)
    do.call(rbind, lapply(suppressWarnings({SMCFCS}), data.matrix))
}}"""


@dataclass(frozen=True)
class Case:
    frame: pd.DataFrame
    formula: str
    family: FamilyName

    @classmethod
    def draw(cls, rng: np.random.Generator, family: FamilyName) -> "Case":
        """Each column has the regression that smcfcs is told to use, given the ones before it."""
        z = rng.normal(size=_ROWS)
        b = 1.0 * (rng.random(_ROWS) < expit(0.5 * z))
        chances = softmax(np.outer([0, 0.5, -0.5], z), axis=0)
        g = np.sum(rng.random(_ROWS) > np.cumsum(chances, axis=0), axis=0)
        x = 0.4 * z + 0.4 * b + 0.8 * rng.normal(size=_ROWS)
        extra, column = [("", 0), (" + I(x^2)", x**2), (" + x:b", x * b), (" + x:z", x * z)][
            rng.integers(4)
        ]
        eta = (0.5 * x + 0.5 * b + 0.4 * g - 0.3 * z + 0.35 * column) / (1 + (family == "poisson"))
        frame = pd.DataFrame(
            {"z": z, "x": x, "b": b, "g": pd.Categorical.from_codes(g, list("uvw"))}
        )
        end, time = rng.exponential(2, _ROWS), rng.exponential(size=_ROWS) / np.exp(eta)
        responses: dict[str, dict[str, Any]] = {
            "gaussian": {"y": eta + rng.normal(size=_ROWS)},
            "binomial": {"y": 1.0 * (rng.random(_ROWS) < expit(eta - 0.7))},
            "poisson": {"y": 1.0 * rng.poisson(np.exp(eta))},
            "cox": {"y": np.minimum(time, end), "d": 1.0 * (time < end)},
        }
        frame = frame.assign(**responses[family])
        cause = [z, np.zeros(_ROWS), 2 * frame["y"].rank(pct=True) - 1][rng.integers(3)]
        for name in rng.choice(list(_METHODS), rng.integers(1, 4), replace=False):
            frame[name] = frame[name].mask(rng.random(_ROWS) < expit(cause - 1))
        if extra and not frame[[name for name in "xb" if name in extra]].isna().any(axis=None):
            # penci takes a complete term as a regressor for the gaps, and smcfcs only a column.
            frame, extra = frame.assign(term=column), " + term"
        left = "Surv(y, d)" if family == "cox" else "y"
        return cls(frame, f"{left} ~ x + b + g + z{extra}", family)

    @property
    def for_smcfcs(self) -> tuple[Any, ...]:
        methods = [_METHODS[name] if v.isna().any() else "" for name, v in self.frame.items()]
        return self.frame, _TYPES[self.family], self.formula, methods

    def theirs(self, seed: int) -> list[pd.DataFrame]:
        from r_bridge import session

        values = np.asarray(session.run(_SOURCE, *self.for_smcfcs, _COPIES, seed, needs="smcfcs"))
        frames = [
            pd.DataFrame(each, columns=self.frame.columns) for each in np.split(values, _COPIES)
        ]
        return [
            f.assign(g=pd.Categorical.from_codes(f["g"].astype(int) - 1, list("uvw")))
            for f in frames
        ]

    def estimates(self, copies: list[pd.DataFrame]) -> Array:
        fits = (
            penci.fit(self.formula, copy, family=self.family, lam=0, n_jobs=1) for copy in copies
        )
        return np.array([fit.coef for fit in fits])


def _compared(rng: np.random.Generator, family: FamilyName) -> Array:
    """Over the terms: the mean and the largest squared difference, in Monte Carlo errors; and the
    log ratio of the spreads between copies."""
    case, seed = Case.draw(rng, family), int(rng.integers(2**31))
    copies = penci.impute(
        case.frame, formula=case.formula, family=family, m=_COPIES, seed=seed, n_jobs=1
    )
    ours, theirs = case.estimates(copies), case.estimates(case.theirs(seed))
    variances = np.array([each.var(axis=0, ddof=1) for each in (ours, theirs)])
    squares = (ours.mean(axis=0) - theirs.mean(axis=0)) ** 2 / variances.sum(axis=0) * _COPIES
    return np.array(
        [squares.mean(), squares.max(), np.mean(np.log(variances[0] / variances[1])) / 2]
    )


def _rows(study: Study) -> Iterator[list[Any]]:
    for family in _TYPES:
        found = study.repeat(_compared, _CASES // len(_TYPES), family, label=family)
        spread = mean(found[:, 2])
        ratio = Figure(float(np.exp(spread.value)), spread.error, 2)
        yield [
            family,
            study.check(f"{family}, mean square", mean(found[:, 0], 2), high=1.6),
            study.check(f"{family}, largest", float(np.sqrt(found[:, 1].max())), high=4),
            study.check(f"{family}, spread", ratio, 0.9, 1.1),
        ]


def run(study: Study) -> None:
    if study.section("Generated imputations beside smcfcs") and study.has_r("smcfcs"):
        header = ["family", "mean squared z", "largest z", "spread between copies, ours / theirs"]
        study.table(header, _rows(study))
