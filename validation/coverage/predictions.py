"""Coverage of intervals at new rows, and of effects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import penci
from penci._interface import Array, FamilyName, as_family
from validation.coverage.hard_samples import coefficients, logistic_draw, real_columns
from validation.designs import AR, Equicorrelated, Rows, binary, factors, heavy_tailed, spaced
from validation.figures import percent
from validation.study import Study, data_file

_RUNS, _NEW = 400, 20
_SIGNAL = spaced([1.0, -0.8, 0.6, 0.5, -0.3], 7)


@dataclass(frozen=True)
class Design:
    """Columns with means from 1 to 5. `rows` draws them, or names a public data set."""

    rows: Rows | str
    n: int
    p: int
    family: FamilyName = "gaussian"
    size: float = 1.0
    skewed: bool = False

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """X, y and the true means, with the new rows last."""
        total, coef = self.n + _NEW, self.size * coefficients(self.p, _SIGNAL)
        if isinstance(self.rows, str):
            X, coef = (
                rng.permutation(real_columns(self.rows, self.p))[:total],
                rng.permutation(coef),
            )
        else:
            X = self.rows(rng, total, self.p)
        eta = (X - X.mean(axis=0)) @ coef + (self.family == "poisson")
        y: Array
        mean = as_family(self.family).mean(eta)
        if self.family == "gaussian":
            y = mean + (rng.exponential(size=total) - 1 if self.skewed else rng.normal(size=total))
        else:
            y = logistic_draw(eta, rng) if self.family == "binomial" else rng.poisson(mean)
        return X + np.linspace(1, 5, self.p), y, mean


TRIED = {
    "AR(0.5), 100 × 300": Design(AR(0.5), 100, 300),
    "factors, 100 × 300": Design(factors, 100, 300),
    "logistic, AR(0.5), 200 × 300": Design(AR(0.5), 200, 300, "binomial"),
}
HELD_OUT = {
    "blocks at 0.8, 120 × 400, skewed noise": Design(
        Equicorrelated(0.8, 10), 120, 400, skewed=True
    ),
    "heavy tails, 150 × 160": Design(heavy_tailed, 150, 160),
    "riboflavin, 51 × 500": Design("riboflavin.csv.gz", 51, 500),
    "logistic, lymphoma, 220 × 500": Design("lymphoma.csv.gz", 220, 500, "binomial", 0.7),
    "logistic, binary columns, 300 × 300": Design(binary, 300, 300, "binomial", 2.0),
    "Poisson, factors, 150 × 200": Design(factors, 150, 200, "poisson", 0.4),
    "tall, 200 × 30, skewed noise": Design(AR(0.5), 200, 30, skewed=True),
    "tall, 80 × 30": Design(AR(0.5), 80, 30),
}


def _holds(table: pd.DataFrame, truth: Array) -> list[float]:
    low, high = table["conf_low"].to_numpy(), table["conf_high"].to_numpy()
    return [np.mean((low <= truth) & (truth <= high)), np.median(high - low)]


def _new_row_trial(rng: np.random.Generator, design: Design) -> list[float]:
    (X, y, mean), n = design.draw(rng), design.n
    fit = penci.fit(X[:n], y[:n], family=design.family, n_jobs=1)
    means, responses = (
        penci.predictions(fit, X[n:]).tidy(),
        penci.predictions(fit, X[n:], "prediction"),
    )
    extreme = [np.argmax(mean[n:])]
    hardest = _holds(means.iloc[extreme], mean[n:][extreme])[0]
    return [*_holds(means, mean[n:]), hardest, *_holds(responses.tidy(), y[n:])]


def _new_row_rows(study: Study, designs: dict[str, Design]) -> Iterator[list[Any]]:
    for name, design in designs.items():
        if isinstance(design.rows, str) and data_file(design.rows) is None:
            study.skip(f"{design.rows} was not found; set PENCI_DATA to its folder")
            continue
        found = study.repeat(_new_row_trial, _RUNS, design, label=name)
        yield [
            name,
            study.check(f"{name}, mean", percent(found[:, 0]), 93),
            study.check(f"{name}, highest mean", percent(found[:, 2]), 92),
            f"{np.median(found[:, 1]):.2f}",
            study.check(f"{name}, response", percent(found[:, 3]), 94, 97),
            f"{np.median(found[:, 4]):.2f}",
        ]


def _effect_trial(rng: np.random.Generator, n: int, p: int) -> list[float]:
    """A treatment that twenty columns make likelier, and that makes the event likelier."""
    X = rng.standard_normal((n, p))
    X[:, 0] = logistic_draw(0.4 * X[:, 1:21].sum(axis=1), rng)
    eta = 0.15 * X[:, 1:21].sum(axis=1) - 0.5
    fit = penci.fit(X, logistic_draw(eta + 0.7 * X[:, 0], rng), family="binomial", keep=0, n_jobs=1)
    difference = np.mean(expit(eta + 0.7) - expit(eta))
    return [
        _holds(penci.effects(fit, 0).tidy(), np.array(0.7))[0],
        _holds(penci.effects(fit, 0, scale="response").tidy(), difference)[0],
    ]


def _effect_rows(study: Study) -> Iterator[list[Any]]:
    for n, p in ((500, 25), (250, 300)):
        found = study.repeat(_effect_trial, _RUNS, n, p, label=str(n))
        labels = (f"{n} × {p}, {kind}" for kind in ("odds ratio", "risk difference"))
        yield [
            f"{n} × {p}",
            *(study.check(k, percent(v), 93) for k, v in zip(labels, found.T, strict=True)),
        ]


def run(study: Study) -> None:
    header = ["design", "mean", "the highest of 20", "length", "new response", "length"]
    if study.section("New rows, on the designs that the method was tried on"):
        study.table(header, _new_row_rows(study, TRIED))
    if study.section("New rows, on held-out designs"):
        study.table(header, _new_row_rows(study, HELD_OUT))
    if study.section("The effect of a kept, confounded treatment"):
        study.table(["design", "odds ratio", "risk difference"], _effect_rows(study))
