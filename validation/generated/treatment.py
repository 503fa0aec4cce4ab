"""Treatment effects on generated problems, beside a second version in R.

The problems are those of `cases.py`, with more rows, and with arms. Where the covariates are still
too many to regress on, only the unadjusted figures have a reference.
"""

import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import penci
from r_bridge import RWarning, session
from validation.generated.cases import DISPERSION, Case
from validation.generated.verdicts import (
    AGREES,
    NO_ANSWER,
    DifferenceError,
    Verdict,
    judged,
    report,
    require_close,
)
from validation.study import Study

COUNT = 400
#: These are drawn beside the choices of `Case`, or in their place.
CHOICES: dict[str, tuple[Any, ...]] = {
    "family": ("gaussian", "binomial", "poisson", "negbin", "gamma", "cox", "cox"),
    "clusters": (25, 900, 900, 900),
    "arms": (("no", "yes"), (0, 1), (False, True), ("a", "b", "c")),
    "design": ("observed", "observed", "randomized", "stratified"),
    "by cluster": (False, True),
    "product": (False, True),
    "among": (None, None, 0, 1),
    "reference": (0, 0, 1),
    "scale": ("difference", "ratio", "odds-ratio"),
    "by": (None, None, "ward", "g"),
    "rmst": (False, True),
}
_ORACLE = Path(__file__).with_suffix(".R").read_text(encoding="utf-8")
# By then there are too few distinct times for penci to round them.
_TIME, _TOLERANCE = 0.5, 1e-6


class Treated(Case):
    ROWS = 2400, 3000

    @cached_property
    def chosen(self) -> dict[str, Any]:
        rng = np.random.default_rng([self.seed, self.number, 3])
        drawn = self.drawn() | {k: among[rng.integers(len(among))] for k, among in CHOICES.items()}
        drawn = self.allowed(drawn | {"periods": None, "equality": False})
        has_odds = drawn["family"] == "binomial" or (drawn["family"] == "cox" and not drawn["rmst"])
        if drawn["family"] == "gaussian" or (drawn["scale"] == "odds-ratio" and not has_odds):
            drawn["scale"] = "difference"
        return drawn

    def draw(self) -> pd.DataFrame:
        frame, arms = super().draw(), self["arms"]
        rng = np.random.default_rng([self.seed, self.number, 4])
        is_joint = self["by cluster"] and self["cluster"] and self["clusters"] > 100
        unit = frame["site"].factorize()[0] % len(frame) if is_joint else np.arange(len(frame))
        block = rng.integers(3, size=len(frame))[unit] * (self["design"] == "stratified")
        tilt = 0.3 * block + 0.3 * frame["x"].fillna(0) * (self["design"] == "observed")
        chances = special.softmax(np.outer(tilt, range(len(arms))), axis=1)
        arm = (chances.cumsum(axis=1) < rng.random(len(frame))[unit, None]).sum(axis=1)
        return frame.assign(block=block, arm=np.array(arms)[arm])

    @property
    def formula(self) -> str:
        return super().formula.replace("~", "~ arm * z +" if self["product"] else "~ arm +")

    @property
    def order(self) -> list[Any]:
        """The arms, with the reference first."""
        arms = list(self["arms"])
        return [arms.pop(self["reference"]), *arms]

    @property
    def asked(self) -> dict[str, Any]:
        is_cox = self["family"] == "cox"
        return {
            "randomized": self["design"] != "observed",
            "among": "all" if self["among"] is None else self.order[self["among"]],
            "scale": self["scale"],
            "reference": self.order[0],
            "by": self["by"],
            "strata": "block" if self["design"] == "stratified" else None,
            "times": _TIME if is_cox else None,
            "measure": "rmst" if is_cox and self["rmst"] else None,
            "cluster": "site" if self["cluster"] == "afterwards" else None,
            "simultaneous": False,
        }


def _in_r(case: Treated) -> np.ndarray:
    rows, family = case.written_out, case["family"]
    is_rate = family in ("poisson", "negbin", "gamma")
    if family == "poisson" and case["weights"] == "precision":  # y is then a rate over that weight
        rows = rows.assign(y=rows["y"] * rows["weight"], years=rows["years"] * rows["weight"])
    rows = rows.assign(
        y=1 * (rows["y"] == "yes") if family == "binomial" else rows["y"],
        arm=rows["arm"].map({arm: k for k, arm in enumerate(case.order, 1)}),
        exposure=rows["years"] if is_rate else 1.0,
        weight=1.0 if case["weights"] == "precision" else rows["weight"],
        unit=rows.index if case.clusters is None else case.clusters,
        group=case.frame[case["by"]].set_axis(case.frame["id"])[rows["id"]].array
        if case["by"]
        else 0,
        event=1 * (rows.get("status", 0) == 2),
        stop=rows.get("stop", 0),
    )
    more = {"z": case["product"], "shift": case["offset"] and not is_rate, "ward": case["strata"]}
    terms = " + ".join([case["terms"], *(name for name, is_used in more.items() if is_used)])
    model = terms, family, case["ties"] or "efron", DISPERSION, case["design"] != "observed"
    question = 0 if case["among"] is None else case["among"] + 1, case["scale"], _TIME, case["rmst"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RWarning)
        return np.asarray(session.run(_ORACLE, str(rows.to_csv(index=False)), *model, *question))


def _compare(what: str, table: pd.DataFrame, expected: np.ndarray, count: int, scale: str) -> None:
    """The first `count` rows are comparisons."""
    found, known = table.to_numpy(copy=True), np.isfinite(expected[:, 0])
    if not np.isfinite(found[:, :4]).all():
        raise DifferenceError(f"some of the {what} figures are missing")
    if scale != "difference":
        found[:count, [0, 2, 3]] = np.log(found[:count, [0, 2, 3]])
    estimate, error, df = expected.T
    high, is_compared = estimate + stats.t.ppf(0.975, df) * error, np.arange(len(df)) < count
    require_close(f"the {what} estimate", found[known, 0], estimate[known], _TOLERANCE)
    require_close(f"the {what} error", found[known, 1], error[known], _TOLERANCE)
    known &= is_compared
    require_close(f"the {what} upper end", found[known, 3], high[known], _TOLERANCE)


def _check(case: Treated) -> str:
    fit = penci.fit(case.formula, case.frame, n_jobs=1, **case.options)
    effect, expected = penci.treatment_effect(fit, "arm", **case.asked), _in_r(case)
    is_mean = np.arange(len(expected)) % (2 * len(case.order) - 1) >= len(case.order) - 1
    expected, settings = (
        expected[np.argsort(is_mean, kind="stable")],
        ((~is_mean).sum(), case["scale"]),
    )
    _compare("adjusted", effect.tidy(), expected[:, :3], *settings)
    _compare("unadjusted", effect.unadjusted, expected[:, 3:], *settings)
    return AGREES if np.isfinite(expected[:, 0]).any() else NO_ANSWER


def verdict(seed: int, number: int) -> Verdict:
    """That on one problem, which these two numbers give again."""
    case = Treated(seed, number)
    return judged(str(case), lambda: _check(case))


def run(study: Study) -> None:
    if study.section("Generated treatment effects") and study.has_r("survival"):
        count = 10 if study.quick else study.most_runs or COUNT
        report(study, [verdict(study.seed, number) for number in range(count)], most_refused=0)
