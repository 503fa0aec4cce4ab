"""The report of the cross-checks, as text."""

from collections.abc import Sequence

import pandas as pd

from penci._interface import label_of
from r_bridge import verdicts
from validation.r.checks import TOLERANCE, Outcome
from validation.r.grid import FAMILIES
from validation.r.study import Section


def _kind(outcome: Outcome) -> str:
    case = outcome.case
    special = {"several": "several responses", "relaxed": "relaxed fits", "box": "bounds"}
    special |= {"positive": "bounds", "ridge": "ridge", "across": "multinomial, grouped"}
    for word in (*case.twists.split("+"), case.penalty):
        if word in special:
            return special[word]
    if case.task == "path" and case.package == "grpreg":
        return label_of(case.model.options.penalty).partition(" (")[0]
    if case.task == "path" and case.family not in FAMILIES:
        return f"{case.model.design.family.title} paths"
    if case.task == "path":
        return "convex paths" if case.model.problem.penalty.convex else "MCP and SCAD paths"
    return {"cv": "cross-validation", "screen": "screening"}[case.task]


def _agreement(sections: Sequence[Section]) -> str:
    rows = pd.DataFrame(
        [
            {
                "reference": section.reference,
                "check": _kind(o),
                "problems": 1,
                "compared": o.compared,
                "unreached": o.unreached,
                "missed": bool(o.misses),
                "largest gap": o.gap,
            }
            for section in sections
            for o in section.outcomes
        ]
    )
    if rows.empty:
        return ""
    how = dict.fromkeys(rows.columns[2:], "sum") | {"largest gap": "max"}
    table = rows.groupby(["reference", "check"], sort=False).agg(how)
    return (
        f"Where the answer is unique, it must agree to {TOLERANCE:g}. Compared: lams, or screened "
        "columns.\nUnreached: lams at which the reference had stopped, or cut off extreme "
        "probabilities.\npenci must be stationary there too.\n\n"
        + table.to_string(float_format="{:.1e}".format, na_rep="-")
    )


def _beyond(outcomes: Sequence[Outcome]) -> str:
    parts = [o.beyond.assign(family=o.case.family) for o in outcomes if len(o.beyond)]
    if not parts:
        return ""
    rows = pd.concat(parts, ignore_index=True)
    differs = rows["verdict"] != verdicts.AGREE
    counts = pd.DataFrame(
        {
            "lams": 1,
            "same solution": ~differs,
            "penci lower": differs & (rows["lower"] == "penci"),
            "R lower": differs & (rows["lower"] == "R"),
            "equal objective": differs & (rows["lower"] == "tie"),
        }
    )
    table = counts.groupby(rows["family"], sort=False).sum()
    table["penci's largest KKT"] = rows.groupby("family")["kkt_penci"].max()
    return (
        "Past ncvreg's locally convex range, both sides must be stationary. Binomial and Poisson\n"
        "fits are fixed points of a rescaled penalty, so their objectives are only a guide.\n\n"
        + table.to_string(float_format="{:.1e}".format, index_names=False)
    )


def report(sections: Sequence[Section]) -> str:
    outcomes = [outcome for section in sections for outcome in section.outcomes]
    sources = "\n".join(f"{section.reference:<15}{section.source}" for section in sections)
    misses = "\n".join(f"MISS {s.reference} {miss}" for s in sections for miss in s.misses)
    missed = sum(bool(outcome.misses) for outcome in outcomes)
    failed = missed + sum(section.failure is not None for section in sections)
    total = (
        f"{len({outcome.case for outcome in outcomes})} problems, {len(outcomes)} comparisons: "
        f"{len(outcomes) - missed} passed, {failed} failed"
    )
    parts = sources, _agreement(sections), _beyond(outcomes), misses, total
    return "\n\n".join(filter(None, parts))
