"""Draw tall problems that cross a family with the options that describe its rows.

A new option is a line in `CHOICES`, and one in `Case.options` or `Case.formula` that passes it on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

#: Each is drawn on its own. A choice that a family cannot take is then set to the first.
CHOICES: dict[str, tuple[Any, ...]] = {
    "family": (
        "gaussian",
        "binomial",
        "poisson",
        "negbin",
        "gamma",
        "multinomial",
        "cox",
        "cox",
        "cox",
    ),
    "terms": ("x + z + g", "x * g + z", "ns(x, 2) + g + I(z > 0)", "log(x + 4) * z + g"),
    "weights": (None, None, "frequency", "sampling", "precision"),
    "offset": (None, None, "in the formula", "as an argument", "as an exposure"),
    "cluster": (None, None, "in the formula", "by name", "by labels", "afterwards"),
    "clusters": (8, 15, 40),
    "gaps": (False, True),
    "trials": (False, True),
    "strata": (None, "in the formula", "by name"),
    "periods": (None, "late entry", "changing covariates"),
    "ties": (None, "efron", "breslow"),
    "equality": (False, False, True),
}
DISPERSION = 0.5


def _allowed(family: str, name: str, choice: Any) -> bool:
    if name in ("strata", "periods", "ties"):
        return family == "cox"
    if name == "offset":
        is_logged = family in ("poisson", "negbin", "gamma")
        return family != "multinomial" and (choice != "as an exposure" or is_logged)
    if name == "equality":
        return family != "multinomial"
    if name == "trials":
        return family == "binomial"
    return choice != "precision" or family not in ("cox", "multinomial", "binomial")


def _response(rng: np.random.Generator, family: str, eta: Any) -> Any:
    mean = np.exp(eta)
    draws = {
        "gaussian": lambda: eta + rng.normal(size=eta.size) * (1 + np.abs(eta)),
        "binomial": lambda: np.where(rng.logistic(size=eta.size) < eta, "yes", "no"),
        "poisson": lambda: rng.poisson(mean),
        "negbin": lambda: rng.poisson(mean * rng.gamma(2, 0.5, eta.size)),
        "gamma": lambda: mean * rng.gamma(3, 1 / 3, eta.size),
        "multinomial": lambda: np.array(["A", "B", "C"])[
            np.digitize(eta + rng.logistic(size=eta.size), [-0.5, 0.8])
        ],
        "cox": lambda: rng.exponential(1 / mean),
    }
    return draws[family]()


@dataclass(frozen=True, eq=False)
class Case:
    """Each `copy` after the first has other values of z in some rows, as an imputed one would."""

    seed: int
    number: int
    copy: int = 0

    ROWS: ClassVar = 260, 400

    def drawn(self) -> dict[str, Any]:
        rng = np.random.default_rng([self.seed, self.number])
        return {name: options[rng.integers(len(options))] for name, options in CHOICES.items()}

    @staticmethod
    def allowed(drawn: dict[str, Any]) -> dict[str, Any]:
        family = drawn["family"]
        return {k: v if _allowed(family, k, v) else CHOICES[k][0] for k, v in drawn.items()}

    @cached_property
    def chosen(self) -> dict[str, Any]:
        return self.allowed(self.drawn())

    def __getitem__(self, name: str) -> Any:
        return self.chosen[name]

    def __str__(self) -> str:
        return f"({self.seed}, {self.number}) { {k: v for k, v in self.chosen.items() if v} }"

    def _follow_up(self, rng: np.random.Generator, frame: pd.DataFrame) -> pd.DataFrame:
        end = rng.uniform(0.3, 4, len(frame))
        time = np.minimum(frame["y"], end)
        time = np.ceil(time * 6) / 6 if self["ties"] else time + 0.01
        start = rng.integers(4, size=len(frame)) / 4 * (self["periods"] == "late entry")
        frame = frame.assign(start=start, stop=start + time, status=1 + (frame["y"] <= end), y=0)
        if self["periods"] != "changing covariates":
            return frame
        cut = frame[frame["stop"] > 0.5]
        later = cut.assign(start=0.5, z=cut["z"] + rng.normal(size=len(cut)))
        frame.loc[cut.index, ["stop", "status"]] = 0.5, 1
        return pd.concat([frame, later])

    @cached_property
    def frame(self) -> pd.DataFrame:
        return self.draw()

    def draw(self) -> pd.DataFrame:
        rng = np.random.default_rng([self.seed, self.number, 1])
        n, count = int(rng.integers(*self.ROWS)), self["clusters"]
        site = np.append(np.arange(count), np.minimum(*rng.integers(count, size=(2, n - count))))
        frame = pd.DataFrame({"x": rng.uniform(-2, 2, n), "z": rng.normal(size=n)}).assign(
            g=rng.choice(["a", "b", "c"], n),
            id=rng.permutation(n),
            site=[f"site {k}" for k in site],
            ward=rng.choice(["north", "south"], n),
            shift=rng.normal(0, 0.3, n) * bool(self["offset"]),
            weight=rng.integers(3, size=n) + 1
            if self["weights"] == "frequency"
            else rng.lognormal(0, 0.4, n),
            tries=rng.integers(1, 4, n),
        )
        eta = 0.3 * frame["x"] - 0.3 * frame["z"] + 0.4 * (frame["g"] == "b") + frame["shift"]
        eta = eta.to_numpy() + rng.normal(0, 0.3, count)[site]
        y = _response(rng, self["family"], eta)
        frame["y"] = rng.binomial(frame["tries"], special.expit(eta)) if self["trials"] else y
        frame["years"] = np.exp(frame["shift"])
        frame = self._follow_up(rng, frame) if self["family"] == "cox" else frame
        frame = frame.sample(frac=1, random_state=rng).reset_index(drop=True)
        for name in self.used * self["gaps"]:
            frame[name] = frame[name].mask(rng.random(len(frame)) < 0.01)
        if self.copy:
            noise = np.random.default_rng([self.seed, self.number, 2, self.copy]).normal(
                size=len(frame)
            )
            frame["z"] += noise * (frame.index % 4 == 0)
        return frame

    @property
    def used(self) -> list[str]:
        """The columns in which a gap drops its row."""
        roles = {
            "y": self["family"] != "cox",
            "stop": self["family"] == "cox",
            "status": self["family"] == "cox",
            "weight": self["weights"],
            "years" if self["offset"] == "as an exposure" else "shift": self["offset"],
            "site": self["cluster"] not in (None, "afterwards"),
            "ward": self["strata"],
            "tries": self["trials"],
        }
        return ["x", "z", "g", *(name for name, is_used in roles.items() if is_used)]

    @property
    def formula(self) -> str:
        left, more = "cbind(y, tries - y)" if self["trials"] else "y", []
        if self["family"] == "cox":
            left = f"Surv({'start, ' * bool(self['periods'])}stop, status == 2)"
        if self["periods"] == "changing covariates" and self["cluster"]:
            left = f"{left[:-1]}, id = id)"
        elif self["periods"] == "changing covariates":
            more.append("cluster(id)")
        calls = {"offset": "offset(shift)", "cluster": "cluster(site)", "strata": "strata(ward)"}
        more += [call for name, call in calls.items() if self[name] == "in the formula"]
        return f"{left} ~ {' + '.join([self['terms'], *more])}"

    @property
    def options(self) -> dict[str, Any]:
        given = {
            "weights": self["weights"] and "weight",
            "weight_type": self["weights"],
            "offset": "shift" if self["offset"] == "as an argument" else None,
            "exposure": "years" if self["offset"] == "as an exposure" else None,
            "cluster": {"by name": "site", "by labels": self.frame["site"]}.get(self["cluster"]),
            "strata": "ward" if self["strata"] == "by name" else None,
            "ties": self["ties"],
            "dispersion": DISPERSION if self["family"] == "negbin" else None,
            "missing": "drop" if self["gaps"] else None,
        }
        return {"family": self["family"]} | {k: v for k, v in given.items() if v is not None}

    @cached_property
    def written_out(self) -> pd.DataFrame:
        """The complete rows, with one for each observation and each trial."""
        frame = self.frame.dropna(subset=self.used).assign(subject=lambda f: f["id"])
        if self["trials"]:
            frame = frame.loc[frame.index.repeat(frame["tries"].astype(int))]
            frame["y"] = np.where(frame.groupby(level=0).cumcount() < frame["y"], "yes", "no")
        frame = frame.reset_index(drop=True)
        if self["weights"] == "frequency":
            frame = frame.loc[frame.index.repeat(frame["weight"].astype(int))]
            frame["subject"] = frame["id"] * 10 + frame.groupby(level=0).cumcount()
        if self["family"] != "cox":
            frame["subject"] = np.arange(len(frame))
        frame["weight"] = frame["weight"] if self["weights"] in ("sampling", "precision") else 1.0
        frame["ward"] = frame["ward"] if self["strata"] else "all"
        return frame.reset_index(drop=True)

    @property
    def clusters(self) -> pd.Series | None:
        """The labels of the written-out rows that may be correlated, beyond a subject's own."""
        frame = self.written_out
        if self["cluster"]:
            return frame["site"]
        is_repeated = "cluster(id)" in self.formula and self["weights"] == "frequency"
        return frame["id"] if is_repeated else None
