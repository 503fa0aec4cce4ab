"""Trials and observational studies whose average effects are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import penci
from penci._interface import Array, FamilyName
from validation.designs import AR, Equicorrelated, Rows, binary, heavy_tailed

Function = Callable[[Array], Array]
_POPULATION, _BATCHES = 40_000, 10
# No function below reads a column beyond these.
_ACTIVE = 200


def spread(size: float, count: int, X: Array, apart: int = 10) -> Array:
    """So many equal coefficients, on columns that are so far apart."""
    return np.asarray(size * X[:, : count * apart : apart].sum(axis=1))


def _nothing(X: Array) -> Array:
    return np.zeros(len(X))


def _constant(size: float, X: Array) -> Array:
    return np.full(len(X), size)


def _varying(X: Array) -> Array:
    return np.asarray(0.5 + 0.5 * X[:, 0])


def _curved(X: Array) -> Array:
    return np.asarray(
        np.abs(X[:, 0]) + np.sin(2 * X[:, 1]) + 0.5 * X[:, 2] * X[:, 3] + 0.6 * X[:, 4]
    )


def _convex(X: Array) -> Array:
    return np.asarray(np.exp(0.5 * (X[:, 0] + X[:, 1])) + 0.4 * X[:, 2] ** 2)


def _decaying(size: float, X: Array) -> Array:
    return np.asarray(X[:, :50] @ (size / np.arange(1, 51)))


def _plus(*functions: Function) -> Function:
    return partial(_total, functions)


def _total(functions: tuple[Function, ...], X: Array) -> Array:
    return np.asarray(sum(function(X) for function in functions))


def _level(size: float) -> Function:
    return partial(_constant, size)


def _some(size: float, count: int, apart: int = 10) -> Function:
    return partial(spread, size, count, apart=apart)


def _skewed(rng: np.random.Generator, n: int, p: int, size: float = 0.7) -> Array:
    return np.exp(size * AR(0.3)(rng, n, p))


_HALF, _STEADY, _AR = _level(0.5), _level(-0.7), AR(0.5)


@dataclass(frozen=True)
class World:
    """The link is `base`, plus `effect` times the arm's number, plus any cluster's normal effect.

    Attributes:
        log_odds: Of each arm against the one before it. None for a trial.
        allocation: In a trial, the arms' shares, or how they are drawn: "blocks" within six strata
            of two allocations, or "pairs".
        size: The rows in a cluster, which all have one arm.
        censoring: The log of its hazard.
        is_survey: Whether the rows have sampling weights, which follow a column.
        is_kept: Whether the fit keeps every column.
        asked: Options of `penci.treatment_effect`.
    """

    n: int
    p: int
    base: Function = _nothing
    effect: Function = _HALF
    log_odds: Function | None = None
    family: FamilyName = "gaussian"
    columns: Rows = _AR
    allocation: tuple[float, ...] | str = (0.5, 0.5)
    size: int = 1
    noise_df: float | None = None
    censoring: Function = _STEADY
    is_survey: bool = False
    is_kept: bool = False
    asked: dict[str, Any] = field(default_factory=dict)

    @property
    def arms(self) -> int:
        return 2 if isinstance(self.allocation, str) else len(self.allocation)

    def _rows(self, rng: np.random.Generator, n: int, p: int) -> tuple[Array, Array, Array]:
        """The columns, the link in the first arm, and the weights."""
        X, hidden = self.columns(rng, n, p), np.zeros(n)
        if self.size > 1:  # the first ten columns describe the cluster
            X[:, :10] = np.repeat(X[:: self.size, :10], self.size, axis=0)
            hidden = np.repeat(rng.normal(0, 0.4, n // self.size), self.size)
        return X, self.base(X) + hidden, 1 + 2.0 * self.is_survey * (X[:, 0] > 0)

    def _chances(self, X: Array) -> Array:
        assert self.log_odds is not None
        return np.asarray(special.softmax(np.outer(self.log_odds(X), np.arange(self.arms)), axis=1))

    def _assigned(self, rng: np.random.Generator, X: Array) -> tuple[Array, Array | None]:
        """The arms, and the strata in which they were drawn."""
        n = len(X)
        if self.log_odds is not None:
            arm = (self._chances(X).cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
            return np.repeat(arm[:: self.size], self.size), None
        if not isinstance(self.allocation, str):
            units = n // self.size
            ends = np.round(units * np.cumsum(self.allocation))
            arm = rng.permutation(np.searchsorted(ends, np.arange(units), "right"))
            return np.repeat(arm, self.size), None
        strata, arm = np.argsort(np.argsort(X[:, 0])) // 2, np.empty(n, dtype=int)
        if self.allocation == "blocks":
            strata = np.digitize(X[:, 0], [-0.4, 0.4]) * 2 + (X[:, 1] > 0)
        for stratum in np.unique(strata):
            block = [0, 1, 1] if self.allocation == "blocks" and stratum > 3 else [0, 1]
            blocks = rng.permuted(np.tile(block, (n, 1)), axis=1).ravel()
            arm[strata == stratum] = blocks[: np.count_nonzero(strata == stratum)]
        return arm, strata

    def _expected(self, link: Array) -> Array:
        if self.family != "cox":
            mean = {"gaussian": np.asarray, "binomial": special.expit}.get(self.family, np.exp)
            return np.asarray(mean(link))  # type: ignore[operator]
        risk = -np.expm1(-np.exp(link) * self.asked["times"])
        return np.asarray(risk / np.exp(link) if self.asked.get("measure") == "rmst" else risk)

    @cached_property
    def means(self) -> Array:
        """The arms' means, among all and among the treated; each within any subgroups."""
        rng, sums, totals = np.random.default_rng(0), 0.0, 0.0
        for _ in range(_BATCHES):
            X, link, weights = self._rows(rng, _POPULATION, min(self.p, _ACTIVE))
            treated = np.ones(len(X)) if self.log_odds is None else self._chances(X)[:, -1]
            groups = self._groups(X) if "by" in self.asked else np.zeros(len(X))
            shares = np.array([weights, weights * treated])[:, None] * (
                np.unique(groups)[:, None] == groups
            )
            sums += shares @ self._expected(
                link[:, None] + np.outer(self.effect(X), range(self.arms))
            )
            totals += shares.sum(axis=2, keepdims=True)
        return np.asarray(sums / totals)

    @cached_property
    def truths(self) -> dict[str, Array]:
        """The comparisons of those `means`."""
        means, scale = self.means, self.asked.get("scale", "difference")
        means = means / (1 - means) if scale == "odds-ratio" else means
        compare = np.subtract if scale == "difference" else np.divide
        found = compare(means[..., 1:], means[..., :1]).reshape(2, -1)
        return dict(zip(("all", "treated"), found, strict=True))

    @staticmethod
    def _groups(X: Array) -> Array:
        return np.digitize(X[:, 2], [-0.5, 0.5])

    def draw(
        self, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, Any, dict[str, Any], dict[str, Any]]:
        """X, whose first column is the arm; y; and the options of the fit and of the effect."""
        X, link, weights = self._rows(rng, self.n, self.p)
        arm, strata = self._assigned(rng, X)
        link, fitting = link + arm * self.effect(X), dict[str, Any](family=self.family, n_jobs=1)
        y: Any
        if self.family == "gaussian":
            df = self.noise_df
            y = link + (rng.standard_t(df, self.n) if df else rng.standard_normal(self.n))
        elif self.family == "binomial":
            y = rng.random(self.n) < special.expit(link)
        elif self.family == "cox":
            time, lost = (rng.exponential(np.exp(-own)) for own in (link, self.censoring(X)))
            y = penci.Surv(np.minimum(time, lost), time <= lost)
        else:  # overdispersed counts
            fitting["exposure"] = rng.uniform(0.5, 2, self.n)
            y = rng.poisson(rng.gamma(2, fitting["exposure"] * np.exp(link) / 2))
        if self.size > 1:
            fitting["cluster"] = np.arange(self.n) // self.size
        if self.is_survey:
            fitting |= {"weights": weights, "weight_type": "sampling"}
        asked = self.asked | {"randomized": self.log_odds is None, "strata": strata}
        asked |= {"by": self._groups(X)} if "by" in asked else {}
        frame = pd.DataFrame(
            np.column_stack([arm, X]), columns=["arm", *map("x{}".format, range(self.p))]
        )
        return frame, y, fitting | ({"keep": list(frame)} if self.is_kept else {}), asked


_FIVE, _THIRDS = _some(0.45, 5), (1 / 3,) * 3
_RATIO = {"scale": "ratio"}
THE_TRIAL = "five signals, 200 × 300"

TRIED_TRIALS = {
    THE_TRIAL: World(200, 300, _FIVE),
    "no signal, 60 × 300": World(60, 300),
    "15 treated of 60, × 300": World(60, 300, _FIVE, allocation=(0.75, 0.25)),
    "a varying effect, 1 : 3, 200 × 300": World(
        200, 300, _FIVE, _plus(_level(0.5), _some(1, 1)), allocation=(0.75, 0.25)
    ),
    "12 clusters of 10, × 10, no signal": World(120, 10, size=10),
    "very skewed idle columns, 120 × 3": World(120, 3, columns=partial(_skewed, size=1.3)),
}
HELD_OUT_TRIALS = {
    "a wrong model, heavy tails, 100 × 500": World(100, 500, _curved, _varying, noise_df=4),
    "twenty weak signals, 500 × 2500": World(500, 2500, _some(0.2, 20)),
    "idle skewed columns, 200 × 5": World(200, 5, columns=_skewed),
    "a wrong model, 2 : 1, 480 × 8": World(480, 8, _convex, _varying, allocation=(1 / 3, 2 / 3)),
    "three arms, 150 × 200": World(150, 200, _FIVE, allocation=_THIRDS),
    "six strata, two allocations, 120 × 100": World(
        120, 100, _curved, _varying, allocation="blocks"
    ),
    "matched pairs, 80 × 200": World(80, 200, _FIVE, allocation="pairs"),
    "20 clusters of 10, × 100": World(200, 100, _FIVE, size=10),
    "a survey, 200 × 200": World(200, 200, _FIVE, _varying, is_survey=True),
    "all kept, a wrong model, 60 × 5": World(60, 5, _plus(_curved, _some(0.6, 2, 1)), is_kept=True),
    "a risk difference, 400 × 300": World(400, 300, _some(0.6, 5), family="binomial"),
    "a risk ratio, a wrong model, 300 × 600": World(
        300, 600, _plus(_curved, _level(-2.8)), family="binomial", asked=_RATIO
    ),
    "an odds ratio, 60 × 60": World(
        60, 60, _some(0.8, 3), family="binomial", asked={"scale": "odds-ratio"}
    ),
    "a rate ratio, 200 × 200": World(200, 200, _some(0.3, 5), family="poisson", asked=_RATIO),
    "risk at a time, 200 × 300": World(200, 300, _FIVE, family="cox", asked={"times": 0.8}),
    "restricted mean, a wrong model, 300 × 5": World(
        300, 5, _plus(_curved, _level(-1)), family="cox", asked={"times": 1.5, "measure": "rmst"}
    ),
}

_THREE = World(400, 300, _some(0.5, 3), _varying, _some(0.6, 3))
SHARED = {
    "three confounders, 400 × 300": _THREE,
    "twenty weak ones, 400 × 300": World(400, 300, _some(0.15, 20), _varying, _some(0.25, 20)),
}
TRIED_STUDIES = SHARED | {
    "twenty stronger ones, 200 × 300": World(200, 300, _some(0.15, 20), _varying, _some(0.4, 20)),
    "twenty that also vary the effect, 400 × 300": World(
        400,
        300,
        _some(0.15, 20),
        _plus(_level(0.5), _some(0.12, 20)),
        _plus(_some(0.25, 20), _level(-0.8)),
    ),
}
HELD_OUT_STUDIES = {
    "events, correlated blocks, 500 × 200": World(
        500, 200, _some(0.3, 10), _varying, _some(0.3, 10), "binomial", Equicorrelated(0.6, 10)
    ),
    "a rate ratio, indicators, 400 × 150": World(
        400,
        150,
        _some(0.25, 8),
        _level(0.3),
        _plus(_some(0.6, 8), _level(-1.8)),
        "poisson",
        binary,
        asked=_RATIO,
    ),
    "decaying effects, heavy tails, 250 × 400": World(
        250,
        400,
        partial(_decaying, 0.6),
        _varying,
        partial(_decaying, 0.4),
        columns=heavy_tailed,
        noise_df=5,
    ),
    "a wrong outcome model, 1500 × 6": World(1500, 6, _convex, _varying, _some(0.35, 3, 1)),
    "a wrong model of the arm, 800 × 6": World(
        800, 6, _some(0.6, 5, 1), _varying, _plus(_curved, _level(-1))
    ),
    "all kept, events, 400 × 10": World(
        400, 10, _some(0.4, 4, 2), _varying, _some(0.3, 4, 2), "binomial", is_kept=True
    ),
    "80 clusters of 5, × 60": World(400, 60, _some(0.4, 4, 3), _varying, _some(0.4, 3, 3), size=5),
    "a survey of three arms, 600 × 100": World(
        600, 100, _some(0.25, 8), _varying, _some(0.18, 8), allocation=_THIRDS, is_survey=True
    ),
    "risk, censoring by covariates, 400 × 100": World(
        400,
        100,
        _some(0.35, 5),
        _level(-0.4),
        _some(0.4, 5),
        "cox",
        censoring=_plus(_some(0.4, 3), _level(-0.9)),
        asked={"times": 0.8},
    ),
    "restricted mean, likewise, 800 × 5": World(
        800,
        5,
        _some(0.3, 4, 1),
        _level(-0.4),
        _some(0.3, 4, 1),
        "cox",
        censoring=_plus(_some(0.4, 2, 1), _level(-0.9)),
        asked={"times": 1.0, "measure": "rmst"},
    ),
}
SPARSE = {
    "three confounders, 400 × 300": _THREE,
    "events, four confounders, 600 × 400": World(
        600, 400, _some(0.6, 4), _varying, _some(0.5, 4), "binomial"
    ),
}
POOR_OVERLAP = {
    "three strong confounders, 400 × 300": World(400, 300, _some(0.5, 3), _varying, _some(1.5, 3)),
    "a wrong model, 1000 × 6": World(1000, 6, _convex, _varying, _some(1.0, 3, 1)),
    "a wrong model, less extreme, 1000 × 6": World(1000, 6, _convex, _varying, _some(0.6, 3, 1)),
    "a wrong model, 400 × 800": World(400, 800, _convex, _varying, _some(1.0, 3, 1)),
    "twenty confounders, events, 400 × 300": World(
        400, 300, _some(0.25, 20), _varying, _some(0.6, 20), "binomial"
    ),
}
SUBGROUPS = {
    "a trial, 300 × 300": World(300, 300, _FIVE, asked={"by": True}),
    "a study, 900 × 6": World(
        900, 6, _some(0.5, 3, 1), log_odds=_some(0.3, 3, 1), asked={"by": True}
    ),
}
#: Both models are right, and the rows are so many that any efficient estimate is nearly the same.
TALL = World(5000, 6, _some(0.5, 3, 1), _varying, _some(0.3, 3, 1))
