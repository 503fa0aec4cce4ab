"""Small seeded data sets for penalized fits. A new option of the fit is a line in `SETTINGS`."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

import penci
from tests.responses import response

#: The options that name a column, each with the one that `draw` makes for it.
COLUMNS = {
    "weights": "weight",
    "offset": "shift",
    "exposure": "years",
    "trials": "tries",
    "strata": "ward",
    "cluster": "site",
}


@dataclass(frozen=True)
class Setting:
    """A family; words for the data; and any further options of the fit.

    The words are those of `COLUMNS`, and: "wide", for more columns than rows; "gaps"; "vectors",
    to pass X and y in place of a formula; "ties" and "pieces", of follow-up; "two" responses.
    """

    family: str
    words: str = ""
    options: dict = field(default_factory=dict)

    def has(self, word):
        return word in self.words.split()


SAMPLING, FREQUENCY, PRECISION = (
    {"weight_type": k} for k in ("sampling", "frequency", "precision")
)
SETTINGS = {
    "linear": Setting("gaussian", "weights offset gaps", PRECISION),
    "linear, wide": Setting("gaussian", "wide vectors gaps"),
    "linear, survey": Setting("gaussian", "wide vectors weights cluster offset", SAMPLING),
    "linear, panel": Setting("gaussian", "cluster gaps", {"standardize": False}),
    "two responses": Setting("gaussian", "two vectors weights cluster", SAMPLING),
    "logistic": Setting("binomial", "weights offset gaps", FREQUENCY),
    "logistic, wide": Setting("binomial", "wide vectors cluster gaps"),
    "logistic, trials": Setting("binomial", "trials cluster"),
    "counts": Setting("poisson", "exposure cluster weights gaps", SAMPLING),
    "counts, wide": Setting("poisson", "wide vectors exposure"),
    "overdispersed": Setting("negbin", "exposure offset gaps"),
    "amounts": Setting("gamma", "vectors weights offset", PRECISION),
    "classes": Setting("multinomial", "cluster weights gaps", FREQUENCY),
    "classes, wide": Setting("multinomial", "wide vectors"),
    "Cox, ties": Setting("cox", "ties strata offset gaps"),
    "Cox, sites": Setting("cox", "ties cluster", {"ties": "breslow"}),
    "Cox, pieces": Setting("cox", "pieces cluster strata weights gaps", SAMPLING),
    "Cox, counted": Setting("cox", "ties vectors weights", FREQUENCY),
    "Cox, wide": Setting("cox", "wide vectors strata cluster weights offset gaps", SAMPLING),
}


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, and how to ask about them. Calls reach columns and levels only through `name`.

    Attributes:
        frame: Its index identifies a row, wherever that row is.
        names: What a column or a level is called now, if not as `draw` called it.
        unit: What one unit of time has become.
    """

    setting: Setting
    frame: pd.DataFrame
    new: pd.DataFrame
    predictors: list
    names: dict = field(default_factory=dict)
    unit: float = 1.0

    def name(self, *names):
        found = [self.names.get(name, name) for name in names]
        return found if len(names) > 1 else found[0]

    def column(self, name):
        return self.frame[self.name(name)]

    @property
    def X(self):
        return self.frame[self.name(*self.predictors)]

    @property
    def y(self):
        if self.setting.family == "cox":
            return penci.Surv(self.column("time"), self.column("status"))
        if self.setting.has("two"):
            return self.frame[self.name("outcome", "second")]
        return self.column("outcome")

    @property
    def _roles(self):
        return {option: name for option, name in COLUMNS.items() if self.setting.has(option)}

    @property
    def _in_formula(self):
        is_cox_formula = self.setting.family == "cox" and not self.setting.has("vectors")
        return self._roles.keys() & {"strata", "cluster"} if is_cox_formula else set()

    @property
    def data(self):
        """The first two arguments of `penci.fit`."""
        if self.setting.has("vectors"):
            return self.X, self.y

        def quoted(name):
            return f"`{self.name(name)}`"

        left = quoted("outcome")
        if self.setting.family == "cox":
            parts = ["entry"] * self.setting.has("pieces") + ["time", "status"]
            left = f"Surv({', '.join(map(quoted, parts))})"
        specials = [f"{option}({quoted(COLUMNS[option])})" for option in sorted(self._in_formula)]
        return f"{left} ~ {' + '.join([*map(quoted, self.predictors), *specials])}", self.frame

    @property
    def formula(self):
        """A formula and its options, even where the setting passes vectors."""
        words = self.setting.words.replace("vectors", "")
        problem = replace(self, setting=replace(self.setting, words=words))
        left, right = problem.data[0].split(" ~ ")
        left = f"cbind({left}, `{self.name('second')}`)" if self.setting.has("two") else left
        return f"{left} ~ {right}", problem.options

    @property
    def described(self):
        """The options that describe the rows, which every call on data takes."""
        given = self.column if self.setting.has("vectors") else self.name
        roles = {k: given(name) for k, name in self._roles.items() if k not in self._in_formula}
        settings = {k: v for k, v in self.setting.options.items() if k in ("weight_type", "ties")}
        missing = "drop" if self.frame.isna().any(axis=None) else "raise"
        return {"family": self.setting.family, "missing": missing, "n_jobs": 1} | roles | settings

    @property
    def options(self):
        return self.described | self.setting.options

    def at_new(self, *options):
        """Those of these options that new rows need."""
        return {k: self.new[self.name(COLUMNS[k])] for k in options if self.setting.has(k)}

    def fitted(self, **options):
        return penci.fit(*self.data, **self.options | options)

    @cached_property
    def fit(self):
        return self.fitted(keep=self.name("age"))

    @cached_property
    def complete(self):
        """The same, without the rows that have gaps."""
        return replace(self, frame=self.frame.dropna())


def _outcome(setting, frame, eta, rng):
    drawn = response(setting.family, eta, rng)
    if setting.family == "cox":
        time = np.ceil(drawn.time * 8) / 8 if setting.has("ties") else drawn.time
        return {"time": time, "status": 1 * drawn.event}
    if setting.has("trials"):
        return {"outcome": rng.binomial(frame["tries"], 1 / (1 + np.exp(-eta)))}
    if setting.family in ("binomial", "multinomial"):
        return {"outcome": np.array(["absent", "mild", "severe"])[drawn.astype(int)]}
    return {"outcome": drawn} | ({"second": rng.normal(-eta)} if setting.has("two") else {})


def _in_pieces(frame, rng):
    """Two rows for each subject, who is a cluster, with a dose that changes between them."""
    frame = frame.assign(site=[f"site{k}" for k in range(len(frame))])
    middle = frame["time"] * rng.uniform(0.2, 0.8, len(frame))
    dose = frame["dose"] + rng.normal(0, 0.5, len(frame))
    first = frame.assign(entry=0.0, time=middle, status=0, dose=dose)
    return pd.concat([first, frame.assign(entry=middle)]).sort_index(kind="stable")


def with_gaps(frame, rows, columns):
    """A gap in each of these rows, in one column after another."""
    places = np.full(len(frame), -1)
    places[rows] = np.arange(len(rows)) % len(columns)
    return frame.assign(**{name: frame[name].mask(places == k) for k, name in enumerate(columns)})


def gapped_columns(problem):
    """A number, a category, and every column that is no predictor."""
    others = problem.frame.columns.difference([*problem.predictors, "fold"], sort=False)
    return ["age", "stage", *others]


def draw(name, seed):
    setting, rng = SETTINGS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    n, noise = (70, 75) if setting.has("wide") else (110, 2)
    frame = pd.DataFrame(rng.normal(size=(n, 2 + noise)) + 0.5 * rng.normal(size=(n, 1)))
    frame.columns = ["age", "dose", *(f"gene{j}" for j in range(noise))]
    frame["stage"] = rng.choice(["early", "late", "middle"], n)
    predictors, sites = list(frame), np.minimum(*rng.integers(30, size=(2, n)))
    is_counted = setting.options.get("weight_type") == "frequency"
    extras = {
        "weight": rng.integers(1, 4, n) if is_counted else rng.uniform(0.5, 2, n),
        "shift": rng.normal(0, 0.3, n),
        "years": rng.uniform(0.5, 3, n),
        "tries": rng.integers(1, 5, n),
        "ward": rng.choice(["north", "south"], n),
        "site": [f"site{k}" for k in sites],
    }
    frame = frame.assign(**{name: extras[name] for k, name in COLUMNS.items() if setting.has(k)})
    eta = 0.9 * frame["dose"] - 0.6 * frame["age"] + 0.8 * (frame["stage"] == "late")
    eta += frame.get("shift", 0) + np.log(frame.get("years", 1)) + rng.normal(0, 0.3, 30)[sites]
    frame = frame.assign(**_outcome(setting, frame, eta.to_numpy(), rng), fold=sites % 3)
    frame = _in_pieces(frame, rng) if setting.has("pieces") else frame
    frame.index = rng.permutation(len(frame))
    problem = Problem(setting, frame, frame.iloc[:8:2], predictors)
    if setting.has("gaps"):
        columns = gapped_columns(problem)
        rows = rng.choice(len(frame), len(columns), replace=False)
        return replace(problem, frame=with_gaps(frame, rows, columns))
    return problem
