"""Tables with gaps, and the coefficients that an analysis of them should find.

Each design gives the whole table, and for some columns the rows in which they are missing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax

from penci._interface import Array, FamilyName
from validation.designs import AR

Rng = np.random.Generator
Drawn = tuple[pd.DataFrame, dict[str, Array]]


@dataclass(frozen=True)
class Gappy:
    """Attributes:
    incomplete: The true coefficients of the terms that have gaps, and `complete` of some others.
    is_fair: Whether complete rows are unbiased, and so a fair standard for length.
    given: The options of `impute`, if they are not the formula and the family.
    shared: Further options of both `impute` and `fit`.
    """

    draw: Callable[[Rng], Drawn]
    formula: str
    family: FamilyName
    incomplete: dict[str, float]
    complete: dict[str, float] = field(default_factory=dict)
    is_fair: bool = True
    given: dict[str, Any] | None = None
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def truth(self) -> dict[str, float]:
        return self.incomplete | self.complete

    @property
    def options(self) -> dict[str, Any]:
        return (self.given or {"formula": self.formula, "family": self.family}) | self.shared


def with_gaps(whole: pd.DataFrame, gaps: dict[str, Array]) -> pd.DataFrame:
    return whole.assign(**{name: whole[name].mask(rows) for name, rows in gaps.items()})


def _normal(rng: Rng, n: int, p: int) -> pd.DataFrame:
    return pd.DataFrame(AR(0.5)(rng, n, p)).add_prefix("x")


def _lost(rng: Rng, log_odds: Any) -> Array:
    return np.asarray(rng.random(len(log_odds)) < expit(log_odds))


def _standard(values: Any) -> Array:
    return np.asarray((values - values.mean()) / values.std())


def _noisy(rng: Rng, frame: pd.DataFrame, mean: Any) -> pd.DataFrame:
    return frame.assign(y=mean + rng.normal(size=len(frame)))


def _timed(rng: Rng, frame: pd.DataFrame, eta: Any, shape: Any = 1.0) -> pd.DataFrame:
    """Weibull times, censored at the rate 0.5."""
    time = (rng.exponential(size=len(frame)) / np.exp(eta)) ** (1 / shape)
    end = rng.exponential(2, len(frame))
    return frame.assign(time=np.minimum(time, end), event=1 * (time < end))


def cox(rng: Rng, beta: float = 1.0, level: float = 0.0, n: int = 500) -> Drawn:
    x = _normal(rng, n, 6)
    return _timed(rng, x, beta * x.x0 + 0.5 * x.x2), {"x0": _lost(rng, x.x1 + level)}


def interaction(rng: Rng, n: int = 500) -> Drawn:
    x = _normal(rng, n, 3).assign(arm=rng.integers(2, size=n))
    mean = 0.5 * x.x0 + 0.3 * x.arm + 0.6 * x.x0 * x.arm + 0.5 * x.x2
    return _noisy(rng, x, mean), {"x0": rng.random(n) < 0.4}


def _wide(rng: Rng, size: float = 1.0) -> Drawn:
    x = _normal(rng, 150, 200)
    return _noisy(rng, x, size * x.iloc[:, :50:10].sum(axis=1)), {"x0": rng.random(150) < 0.4}


def _body_mass(rng: Rng, noise: float = 0.0) -> Drawn:
    bmi, height, gaps = rng.normal(26, 4, 500), rng.normal(1.7, 0.09, 500), rng.random(500) < 0.25
    weight = bmi * height**2 + noise * rng.normal(size=500)
    x = pd.DataFrame({"height": height, "weight": weight, "bmi": bmi})
    return _noisy(rng, x, 0.25 * bmi), {"bmi": gaps, "weight": gaps}


def _beyond(rng: Rng) -> Drawn:
    x = _normal(rng, 500, 1)
    return _noisy(rng, x, x.x0), {"y": np.asarray(x.x0 > 0.5)}


def _patients(rng: Rng) -> Drawn:
    ids = np.repeat(np.arange(100), 5)
    x = _normal(rng, 500, 1).assign(id=ids, sex=rng.integers(2, size=100)[ids])
    mean = 0.8 * x.sex + 0.5 * x.x0 + rng.normal(size=100)[ids]
    return _noisy(rng, x, mean), {"sex": (rng.random(100) < 0.3)[ids]}


_SHAPES: dict[str, tuple[Callable[[Array], Array], float]] = {
    "lognormal": (np.exp, 0.4),
    "uniform": (ndtr, 2.5),
    "whole": (lambda z: np.floor(np.exp(1 + 0.6 * z)), 0.35),
    "often zero": (lambda z: np.where(z > 0, np.exp(z), 0.0), 0.4),
}


def _shaped(rng: Rng, shape: str) -> Drawn:
    """x0 is more often missing where y is high."""
    x, (bend, slope) = _normal(rng, 500, 3), _SHAPES[shape]
    x["x0"] = bend(x.x0.to_numpy())
    x = _noisy(rng, x, slope * x.x0 + 0.5 * x.x1)
    return x, {"x0": _lost(rng, _standard(x.y) - 0.6)}


def _skewed_errors(rng: Rng) -> Drawn:
    x = _normal(rng, 500, 3)
    x["x0"] = 3 + 0.7 * x.x1 + rng.exponential(size=500)
    x = _noisy(rng, x, 0.5 * x.x0 + 0.5 * x.x1)
    return x, {"x0": _lost(rng, _standard(x.y) - 0.6)}


def _costs(rng: Rng) -> Drawn:
    x = _normal(rng, 500, 2).clip(-2.5, 2.5)
    x["y"] = (3 + x.x0) * rng.exponential(size=500)
    return x, {"y": _lost(rng, 0.7 * x.x0 - 0.6)}


def square(rng: Rng, n: int = 500) -> Drawn:
    x = _normal(rng, n, 3)
    x = _noisy(rng, x, 0.5 * x.x0 + 0.5 * x.x0**2 + 0.5 * x.x1)
    return x, {"x0": _lost(rng, _standard(x.y) - 0.6)}


def _skewed_response(rng: Rng) -> Drawn:
    x = _normal(rng, 500, 2)
    x["y"] = 3 + 0.7 * x.x0 + rng.exponential(size=500)
    return x, {"y": _lost(rng, x.x0 - 0.6)}


def _auxiliary(rng: Rng) -> Drawn:
    """Whether x0 is missing depends on two columns outside the model, which measure it and y."""
    x = _normal(rng, 500, 2)
    x = _noisy(rng, x, 0.6 * x.x0 + 0.5 * x.x1)
    x = x.assign(proxy=x.x0 + 0.7 * rng.normal(size=500), later=x.y + rng.normal(size=500))
    return x, {"x0": _lost(rng, 0.7 * x.proxy + 0.5 * x.later - 0.6)}


def _spread_counts(rng: Rng) -> Drawn:
    x = _normal(rng, 500, 2)
    x["y"] = rng.poisson(np.exp(1 + 0.5 * x.x0 + 0.3 * x.x1) * rng.gamma(2, 0.5, 500))
    return x, {"x0": _lost(rng, x.x1 - 0.6)}


def _clinics(rng: Rng) -> Drawn:
    """A clinic shifts the log odds by the bridge distribution of Wang and Louis (2003), under which
    the marginal model is logistic too, with 0.8 times the coefficients."""
    ids, u = np.repeat(np.arange(150), 6), rng.random(150)
    shifts = np.log(np.sin(0.8 * np.pi * u) / np.sin(0.8 * np.pi * (1 - u))) / 0.8
    x = _normal(rng, 900, 1).assign(id=ids, size=rng.normal(size=150)[ids])
    x["y"] = 1 * _lost(rng, (0.6 * x["size"] + 0.5 * x.x0) / 0.8 + shifts[ids])
    return x, {"size": (rng.random(150) < 0.35)[ids]}


def _cubic(x: Array) -> Array:
    """The curved column of a restricted cubic spline with knots at -1.2, 0 and 1.2."""
    cubes = np.maximum(x - np.array([[-1.2], [0], [1.2]]), 0) ** 3
    return np.array([1, -2, 1]) @ cubes / 2.4**2


def logistic_spline(rng: Rng, n: int = 800) -> Drawn:
    x = _normal(rng, n, 3)
    x["y"] = 1 * _lost(rng, -1 - 0.8 * x.x0 + 1.8 * _cubic(x.x0.to_numpy()) + 0.5 * x.x2)
    return x, {"x0": _lost(rng, x.x1 - 0.7)}


def _classes(rng: Rng, log_odds: Array) -> Array:
    return np.sum(rng.random(log_odds.shape[1]) > np.cumsum(softmax(log_odds, axis=0), axis=0), 0)


def _factor(rng: Rng) -> Drawn:
    x = _normal(rng, 600, 3)
    stage = _classes(rng, np.outer([0, 0.5, 1], x.x0) + np.array([[0], [0], [-0.5]]))
    x["stage"] = pd.Categorical.from_codes(stage, ["I", "II", "III"])
    eta = np.array([0, 0.5, 1.1])[stage] + 0.4 * x.x0 - 0.4 * x.x2 - 0.5
    return _timed(rng, x, eta), {"stage": _lost(rng, x.x1 - 0.6)}


def several(rng: Rng, n: int = 600) -> Drawn:
    """A skewed amount, a binary column, a normal one and a whole number; y says which are lost."""
    x = _normal(rng, n, 5)
    x = x.assign(x0=np.exp(0.7 * x.x0), x1=1 * (x.x1 > 0.3), x3=np.rint(50 + 10 * x.x3))
    mean = 0.8 * np.log(x.x0) - 0.5 * x.x1 + 0.4 * x.x2 + 0.5 * x.x1 * x.x2 + 0.03 * x.x3
    x = _noisy(rng, x, mean + 0.4 * x.x4)
    return x, {f"x{j}": _lost(rng, 0.8 * _standard(x.y) * (-1) ** j - 1.5) for j in range(4)}


def _visits(rng: Rng) -> Drawn:
    """Two to seven visits. A patient's score is missing in all of them, and a dose in some."""
    sizes = rng.integers(2, 8, 120)
    ids, visit = np.repeat(np.arange(120), sizes), np.concatenate([np.arange(k) for k in sizes])
    age, n = rng.normal(size=120), ids.size
    score, habit = 0.5 * age + rng.normal(size=120), rng.normal(size=120)
    x = pd.DataFrame({"id": ids, "visit": visit, "age": age[ids], "score": score[ids]})
    x["dose"] = 0.7 * habit[ids] + 0.7 * rng.normal(size=n)
    mean = 0.4 * x.score + 0.15 * x.score * visit - 0.2 * visit + 0.5 * x.dose + 0.3 * x.age
    x = _noisy(rng, x, mean + 0.9 * rng.normal(size=120)[ids])
    return x, {"score": _lost(rng, age - 1.1)[ids], "dose": _lost(rng, 0.3 * visit - 1.8)}


def rates(rng: Rng, n: int = 500) -> Drawn:
    x = _normal(rng, n, 3).assign(years=rng.uniform(0.5, 4, n))
    x["x1"] = 1 * (x.x1 > 0)
    x["y"] = rng.poisson(x.years * np.exp(-0.5 + 0.4 * x.x0 + 0.5 * x.x1 - 0.3 * x.x2))
    return x, {"x0": _lost(rng, x.x2 - 0.9), "x1": rng.random(n) < 0.2}


def _strata(rng: Rng) -> Drawn:
    x = _normal(rng, 600, 3).assign(site=rng.integers(4, size=600))
    x["marker"] = np.exp(x.pop("x0") + 0.3 * x.site)
    eta = 0.7 * np.log(x.marker) + 0.4 * x.x2 - 0.6 * x.site
    x = _timed(rng, x, eta, np.array([0.7, 1, 1.5, 2])[x.site])
    return x, {"marker": _lost(rng, 1.2 * x.event + 0.5 * x.x1 - 1.4)}


def _three_outcomes(rng: Rng) -> Drawn:
    x = _normal(rng, 700, 2)
    log_odds = np.outer([0, 0.8, -0.6], x.x0) + np.outer([0, 0.3, 0.5], x.x1)
    x["y"] = np.array(list("abc"))[_classes(rng, log_odds)]
    return x, {"x0": _lost(rng, x.x1 - 0.6)}


def _survey(rng: Rng) -> Drawn:
    """Rows with a high y are oversampled, and weighted for that."""
    x = _normal(rng, 1500, 2)
    x = _noisy(rng, x, 0.6 * x.x0 + 0.4 * x.x1 + 0.3 * x.x0 * x.x1)
    chance = 0.2 + 0.5 * expit(x.y)
    x = x.assign(w=1 / chance)[rng.random(1500) < chance].reset_index(drop=True)
    return x, {"x0": _lost(rng, x.x1 - 0.9)}


_COX, _TIMES = "Surv(time, event) ~ .", {"response": "time", "event": "event"}

#: Where imputation by chained regressions alone is known to fail.
KNOWN = {
    "Cox, 50% missing": Gappy(cox, _COX, "cox", {"x0": 1}, {"x2": 0.5}),
    "Cox, 30% missing; by response and event": Gappy(
        partial(cox, beta=0.7, level=-1), _COX, "cox", {"x0": 0.7}, {"x2": 0.5}, given=_TIMES
    ),
    "an interaction": Gappy(
        interaction,
        "y ~ x0 * arm + x1 + x2",
        "gaussian",
        {"x0": 0.5, "x0:arm": 0.6},
        {"arm": 0.3, "x2": 0.5},
    ),
    "150 × 200": Gappy(_wide, "y ~ .", "gaussian", {"x0": 1}, {"x10": 1}, given={"response": "y"}),
    "BMI, missing with weight": Gappy(
        _body_mass, "y ~ bmi", "gaussian", {"bmi": 0.25}, given={"response": "y"}
    ),
    "y beyond its observed range": Gappy(_beyond, "y ~ x0", "gaussian", {"x0": 1}),
    "a patient's sex": Gappy(
        _patients, "y ~ sex + x0 + cluster(id)", "gaussian", {"sex": 0.8}, {"x0": 0.5}
    ),
}
#: Those on which the method was worked out.
TRIED = {
    **{
        f"x {shape}": Gappy(
            partial(_shaped, shape=shape), "y ~ .", "gaussian", {"x0": slope}, {"x1": 0.5}, False
        )
        for shape, (_, slope) in _SHAPES.items()
    },
    "a square": Gappy(
        square, "y ~ . + I(x0**2)", "gaussian", {"x0": 0.5, "I(x0 ** 2)": 0.5}, {"x1": 0.5}, False
    ),
    "BMI, with a weight that is measured apart": Gappy(
        partial(_body_mass, noise=1.0), "y ~ bmi", "gaussian", {"bmi": 0.25}
    ),
    "x linear in another, with skewed errors": Gappy(
        _skewed_errors, "y ~ .", "gaussian", {"x0": 0.5}, {"x1": 0.5}, False
    ),
    "y spreads with its mean": Gappy(_costs, "y ~ .", "gaussian", {"x0": 1}),
    "y skewed": Gappy(_skewed_response, "y ~ .", "gaussian", {"x0": 0.7}),
    "columns outside the model": Gappy(
        _auxiliary, "y ~ x0 + x1", "gaussian", {"x0": 0.6}, {"x1": 0.5}, False
    ),
    "overdispersed counts": Gappy(_spread_counts, "y ~ .", "poisson", {"x0": 0.5}, {"x1": 0.3}),
    "logistic, a clinic's size": Gappy(
        _clinics, "y ~ size + x0 + cluster(id)", "binomial", {"size": 0.6}, {"x0": 0.5}
    ),
    "150 × 200, weak signals": Gappy(
        partial(_wide, size=0.4), "y ~ .", "gaussian", {"x0": 0.4}, {"x10": 0.4}
    ),
}
_SPLINE = "rcs(x0, c(-1.2, 0, 1.2))"
HELD_OUT = {
    "a logistic spline": Gappy(
        logistic_spline,
        f"y ~ {_SPLINE} + x1 + x2",
        "binomial",
        {f"{_SPLINE}[1]": -0.8, f"{_SPLINE}[2]": 1.8},
        {"x2": 0.5},
    ),
    "Cox, a missing factor": Gappy(
        _factor, _COX, "cox", {"stage[T.II]": 0.5, "stage[T.III]": 1.1}, {"x0": 0.4, "x2": -0.4}
    ),
    "four columns at once": Gappy(
        several,
        "y ~ log(x0) + x1 * x2 + x3 + x4",
        "gaussian",
        {"log(x0)": 0.8, "x1": -0.5, "x2": 0.4, "x1:x2": 0.5, "x3": 0.03},
        {"x4": 0.4},
        False,
    ),
    "repeated rows": Gappy(
        _visits,
        "y ~ score * visit + dose + age",
        "gaussian",
        {"score": 0.4, "score:visit": 0.15, "dose": 0.5},
        {"visit": -0.2, "age": 0.3},
        shared={"cluster": "id"},
    ),
    "Poisson, with an offset": Gappy(
        rates,
        "y ~ x0 + x1 + x2 + offset(log(years))",
        "poisson",
        {"x0": 0.4, "x1": 0.5},
        {"x2": -0.3},
    ),
    "Cox, in strata": Gappy(
        _strata,
        "Surv(time, event) ~ log(marker) + x1 + x2 + strata(site)",
        "cox",
        {"log(marker)": 0.7},
        {"x2": 0.4},
        False,
    ),
    "multinomial": Gappy(
        _three_outcomes, "y ~ .", "multinomial", {"b: x0": 0.8, "c: x0": -0.6}, {"c: x1": 0.5}
    ),
    "sampling weights": Gappy(
        _survey,
        "y ~ x0 * x1",
        "gaussian",
        {"x0": 0.6, "x0:x1": 0.3},
        {"x1": 0.4},
        shared={"weights": "w", "weight_type": "sampling"},
    ),
}
