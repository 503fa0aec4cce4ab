"""Set penci, at its default tolerance, against one output of a reference."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import penci
from r_bridge import verdicts
from r_bridge.packages.common import score_unit
from validation.r.grid import Case
from validation.r.references import SCREEN_SIZE, Output, as_answer

#: For coefficients in the user's units and standardized, KKT residuals, and relative CV errors.
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of one case.

    Attributes:
        misses: What failed, in words.
        compared: How many lams, or screened columns, had to agree; `gap` is their largest gap.
        unreached: How many lams the reference gave no exact answer for.
        beyond: The comparison at the lams past the locally convex range.
    """

    case: Case
    misses: list[str]
    compared: int = 0
    gap: float = np.nan
    unreached: int = 0
    beyond: pd.DataFrame = field(default_factory=pd.DataFrame)


def check(case: Case, output: Output) -> Outcome:
    return {"path": _check_path, "cv": _check_cv, "screen": _check_screen}[case.task](case, output)


def _path(case: Case) -> penci.Path:
    X, y, options = case.inputs
    return penci.path(X, y, lams=case.lams, n_jobs=1, **options)


def _check_path(case: Case, output: Output) -> Outcome:
    """Equal coefficients in the locally convex range, and stationary points everywhere."""
    table = verdicts.tabulate(_path(case), as_answer(case, output), TOLERANCE)
    shared = table[table["verdict"] != verdicts.UNREACHED]
    convex = shared["convex"].to_numpy(bool)
    inside, beyond = shared[convex], shared[~convex]
    gaps = np.maximum(inside["coef_gap"], inside["scaled_gap"])
    misses = [] if len(inside) else ["the reference gave nothing to compare"]
    for what, sizes in (
        ("the coefficients differ by", gaps),
        ("penci's KKT residual is", table["kkt_penci"].dropna() / score_unit(case.model)),
        ("the reference's KKT residual is", beyond["kkt_r"] / score_unit(case.model)),
    ):
        if len(over := sizes[~(sizes <= TOLERANCE)]):
            misses.append(f"{what} {over.iloc[0]:.1e} at lam = {over.index[0]:g}")
    for lam, verdict in beyond["verdict"][beyond["verdict"].isin(verdicts.WRONG)].head(1).items():
        misses.append(f"{verdict} at lam = {lam:g}")
    unreached = case.lams.size - output["n_reached"]
    return Outcome(case, misses, len(inside), gaps.max(), unreached, beyond)


def _check_cv(case: Case, output: Output) -> Outcome:
    """Equal curves, and the same choices of lam."""
    path = _path(case)
    rules = [penci.CV(case.folds, one_se) for one_se in (False, True)][: len(output["chosen"])]
    fits = [path.select(rule) for rule in rules]
    curve = fits[0].tuning
    assert curve is not None
    if len(output["mean"]) != len(curve):
        return Outcome(case, [f"the reference's curve has only {len(output['mean'])} points"])
    curve = curve.rename(columns={"criterion": "mean"})
    gaps = [np.abs(curve[name] - output[name]) / curve["mean"] for name in curve if name in output]
    gap = float(np.max(gaps))
    misses = [] if gap <= TOLERANCE else [f"the cross-validation curves differ by {gap:.1e}"]
    for fit, theirs in zip(fits, output["chosen"], strict=True):
        # MCP's curve is flat wherever no fold's fit changes, and round-off then picks the lam.
        tied = abs(curve["mean"][fit.lam] / curve["mean"].iloc[theirs] - 1) <= TOLERANCE
        if not tied:
            misses.append(f"penci chose lam = {fit.lam:g}, and R {case.lams[theirs]:g}")
    return Outcome(case, misses, len(curve), gap)


def _check_screen(case: Case, output: Output) -> Outcome:
    """The same leading columns."""
    X, y, _ = case.inputs
    ours = penci.screen(X, y, method="sis", family=case.family, size=SCREEN_SIZE).selected
    apart = sorted(set(ours) ^ set(output["selected"]))
    misses = [f"only one side selected {', '.join(apart)}"] if apart else []
    return Outcome(case, misses, SCREEN_SIZE)
