"""Worlds in which a fit's true performance is known, from 30,000 rows that it never sees."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special
from sklearn.metrics import roc_auc_score

import penci
from penci._interface import Array
from validation.designs import AR, Equicorrelated, Scenario, binary, heavy_tailed, spaced

_POPULATION = 30_000
#: When a Cox model's risks are judged. About half of the rows have failed by then.
TIME = 0.7


class Rows(NamedTuple):
    """`truth` is y, or in a Cox model the time of the event, censored or not."""

    X: Array
    y: Any
    truth: Array
    options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class World:
    """A scenario, and how it is sampled and fitted.

    Attributes:
        clusters: Their number. They differ in size, and share half of each column's variance and
            an effect with a standard deviation of 0.7.
        weighted: Whether rows with a high first column are sampled more often, and weighted less.
    """

    scenario: Scenario
    clusters: int | None = None
    weighted: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def family(self) -> Any:
        return self.scenario.family

    @property
    def times(self) -> float | None:
        return TIME if self.family == "cox" else None

    def draw(self, rng: np.random.Generator, n: int | None = None, whole: bool = False) -> Rows:
        """A sample; or if `whole`, independent and unweighted rows of the population."""
        s, n, options = self.scenario, n or self.scenario.n, dict[str, Any]()
        X, effect = s.rows(rng, n * (1 + 3 * (self.weighted and not whole)), s.p), np.zeros(n)
        if self.weighted and not whole:
            chance = 0.2 + 0.8 * special.expit(2 * X[:, 0])
            chosen = np.flatnonzero(rng.random(len(X)) < chance)[:n]
            X, options = X[chosen], {"weights": 1 / chance[chosen], "weight_type": "sampling"}
        if self.clusters:
            count = n if whole else self.clusters
            sizes = rng.uniform(1, 3, count)
            labels = np.append(
                np.arange(count), rng.choice(count, n - count, p=sizes / sizes.sum())
            )
            X = (X + s.rows(rng, count, s.p)[labels]) / np.sqrt(2)
            effect, options = rng.normal(0, 0.7, count)[labels], options | {"cluster": labels}
        if self.family == "cox":
            time = rng.exponential(np.exp(-X @ s.coef - effect))
            end = rng.exponential(3.0, n)
            return Rows(X, penci.Surv(np.minimum(time, end), time <= end), time, options)
        with_effect = replace(s, p=s.p + 1, signal={**s.signal, s.p: 1.0})
        y = with_effect.respond(np.column_stack([X, effect]), rng)
        return Rows(X, y, y, options)

    def fit(self, rows: Rows, **options: Any) -> penci.Fit:
        settings = rows.options | self.options | options
        return penci.fit(rows.X, rows.y, family=self.family, n_jobs=1, **settings)


@lru_cache(maxsize=1)
def _population(name: str) -> tuple[Rows, penci.Fit | None]:
    """With a Cox fit whose linear predictor rises with its one column, to count pairs by."""
    world = WORLDS[name]
    rows = world.draw(np.random.default_rng(0), _POPULATION, whole=True)
    rows = rows._replace(X=np.asfortranarray(rows.X))
    if world.family != "cox":
        return rows, None
    order = np.array([3.0, 1, 2, 0])[:, None]
    return rows, penci.fit(order, penci.Surv([1, 2, 3, 4], [1] * 4), family="cox", lam=0)


def _of_risks(happened: Array, link: Array) -> dict[str, float]:
    def excess(shift: float) -> float:
        return float(np.mean(special.expit(link + shift) - happened))

    return {
        "auc": roc_auc_score(happened, link),
        "brier": np.mean((happened - special.expit(link)) ** 2),
        "calibration_intercept": optimize.brentq(excess, -30, 30, xtol=1e-6),
    }


class Truth(NamedTuple):
    """The measures; and the population's predictions and outcomes, for the calibration curve."""

    measures: pd.Series
    predicted: Array
    observed: Array


def truth(name: str, fit: penci.Fit, calibrated: bool = True) -> Truth:
    """What the fit achieves in the population. Its columns may be only the first of the world's."""
    (rows, counter), coef = _population(name), fit.coef.to_numpy()
    used = np.flatnonzero(coef)
    eta, y = fit.intercept + rows.X[:, used] @ coef[used], rows.truth
    if counter is not None:
        at_zero = penci.survival(fit, np.zeros((1, coef.size)), TIME).curves.iloc[0, 0]
        predicted, y = np.clip(1 - at_zero ** np.exp(eta), 1e-12, 1 - 1e-12), 1.0 * (y <= TIME)
        found = _of_risks(y, special.logit(predicted))
        found["concordance"] = counter.concordance(eta[:, None], rows.y)
    elif fit.family == "binomial":
        predicted, found = special.expit(eta), _of_risks(y, eta)
    else:
        predicted = eta if fit.family == "gaussian" else np.exp(eta)
        error = np.mean((y - predicted) ** 2)
        found = {"r2": 1 - error / y.var(), "rmse": np.sqrt(error)}
        shift = (
            np.mean(y - eta) if fit.family == "gaussian" else np.log(y.mean() / predicted.mean())
        )
        found["calibration_intercept"] = shift
    found["calibration_slope"] = np.nan
    if used.size and calibrated:
        found["calibration_slope"] = penci.fit(eta, rows.y, family=fit.family, lam=0).coef.iloc[0]  # type: ignore[arg-type]
    return Truth(pd.Series(found), predicted, y)


def _world(
    n: int, p: int, family: Any, signal: list[float], rows: Any = None, **more: Any
) -> World:
    own = {k: more.pop(k) for k in ("intercept", "errors") if k in more}
    scenario = Scenario(n, p, rows or AR(0.5), spaced(signal, 3), family=family, **own)
    return World(scenario, **more)


_APART, _BLOCKS = AR(0.0), Equicorrelated(0.6, 5)
#: The method's form and its constant were chosen on these, and on designs like them.
TRIED = {
    "logistic, 100 × 500, four of 0.8": _world(100, 500, "binomial", [0.8] * 4, _APART),
    "logistic, 100 × 500, no signal": _world(100, 500, "binomial", [], _APART),
    "logistic, 300 × 30, five of 0.5": _world(300, 30, "binomial", [0.5] * 5, _APART),
    "Gaussian, 100 × 500, four of 0.8": _world(100, 500, "gaussian", [0.8] * 4, _APART),
    "Gaussian, 600 × 12": _world(600, 12, "gaussian", [0.6, -0.4, 0.2]),
    "Gaussian, 300 × 40, 30 clusters": _world(300, 40, "gaussian", [0.7, -0.5, 0.3], clusters=30),
    "Gaussian, 40 × 8": _world(40, 8, "gaussian", [0.8, 0.5]),
    "Gaussian, 200 × 40, heavy tails": _world(
        200, 40, "gaussian", [0.8, 0.5], heavy_tailed, errors="t"
    ),
    "Gaussian, 200 × 15, 12 clusters": _world(200, 15, "gaussian", [0.7, -0.5], clusters=12),
    "Gaussian, 120 × 200, MCP": _world(
        120, 200, "gaussian", [0.7, -0.5, 0.4], options={"penalty": "mcp"}
    ),
    "Cox, 100 × 400": _world(100, 400, "cox", [0.9, -0.7, 0.5]),
    "Cox, 100 × 200, no signal": _world(100, 200, "cox", []),
}
#: Nothing was chosen on these, nor on the next.
HELD_OUT = {
    "Gaussian, 450 × 15": _world(450, 15, "gaussian", [0.9, 0.5, -0.3, 0.2], errors="uneven"),
    "Gaussian, 140 × 60": _world(140, 60, "gaussian", [0.6, 0.4, -0.4, 0.25, 0.25]),
    "Gaussian, 90 × 300": _world(90, 300, "gaussian", [0.9, 0.6, -0.6, 0.4], _BLOCKS),
    "Gaussian, 200 × 100, no signal": _world(200, 100, "gaussian", [], _BLOCKS),
    "Gaussian, 240 × 60, 40 clusters": _world(240, 60, "gaussian", [0.8, 0.5, -0.4], clusters=40),
    "logistic, 700 × 12": _world(700, 12, "binomial", [0.8, -0.5, 0.3], intercept=-1),
    "logistic, 200 × 80": _world(
        200, 80, "binomial", [0.9, -0.7, 0.5, 0.3], _BLOCKS, intercept=-0.5
    ),
    "logistic, 90 × 400": _world(90, 400, "binomial", [1.5, -1, 0.7]),
    "logistic, 200 × 50, no signal": _world(200, 50, "binomial", [], intercept=-0.8),
    "logistic, 320 × 200, 40 clusters": _world(320, 200, "binomial", [1, -0.8, 0.6], clusters=40),
    "Cox, 500 × 10": _world(500, 10, "cox", [0.6, -0.4, 0.2]),
    "Cox, 180 × 70": _world(180, 70, "cox", [0.6, -0.5, 0.3, 0.3, 0.2], _BLOCKS),
    "Cox, 120 × 300": _world(120, 300, "cox", [0.8, 0.6, -0.5], _BLOCKS),
    "Cox, 130 × 260, no signal": _world(130, 260, "cox", [], _APART),
    "Cox, 250 × 30, 25 clusters": _world(250, 30, "cox", [0.7, -0.5, 0.3], clusters=25),
}
HARD = {
    "logistic, 400 × 20, about 22 events": _world(400, 20, "binomial", [0.9, -0.6], intercept=-3.3),
    "logistic, 120 × 30, AUC near 0.96": _world(120, 30, "binomial", [4, -3]),
    "logistic, 300 × 30, weighted": _world(300, 30, "binomial", [0.9, -0.6, 0.4], weighted=True),
    "Poisson, 250 × 60, binary columns": _world(250, 60, "poisson", [0.7, -0.5, 0.4], binary),
}
_BY_FOLDS = {"lam": penci.CV(5)}
TUNED = {
    "Gaussian, 100 × 25, cross-validated": _world(
        100, 25, "gaussian", [0.5, -0.3], options=_BY_FOLDS
    ),
    "Gaussian, 100 × 25, cross-validated, no signal": _world(
        100, 25, "gaussian", [], options=_BY_FOLDS
    ),
}
#: Only the first four columns matter, and they are kept.
NOISE_ADDED = {
    "Gaussian, 400 × 10": _world(400, 10, "gaussian", [0.6, 0.4]),
    "logistic, 150 × 300": _world(150, 300, "binomial", [0.9, 0.6]),
    "logistic, 300 × 30, 30 clusters": _world(300, 30, "binomial", [0.9, 0.6], clusters=30),
    "Cox, 200 × 20": _world(200, 20, "cox", [0.6, 0.4]),
}
NOISE_ADDED = {f"{name}, noise added": world for name, world in NOISE_ADDED.items()}
#: Two later columns matter too.
SIGNAL_ADDED = {
    "logistic, 300 × 60, signal added": _world(300, 60, "binomial", [0.9, 0.6, 0.8, -0.6])
}
#: The first half of the columns is as good as the second.
TWINS = {
    "Gaussian, 150 × 120, twin lassos": World(
        Scenario(150, 120, _APART, {0: 0.5, 1: 0.4, 60: 0.5, 61: 0.4})
    )
}
WORLDS = TRIED | HELD_OUT | HARD | TUNED | NOISE_ADDED | SIGNAL_ADDED | TWINS
