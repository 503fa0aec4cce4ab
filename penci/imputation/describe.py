"""What an imputation did, as the records that its copies carry."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penci._errors import Doubt, listing
from penci.design.imputed import Provenance, Record, likelihood_kind, shapes
from penci.imputation.mixing import Run, autocorrelation, is_unmixed
from penci.imputation.steps import Plan, Step

_MOST_TRACES = 12


@dataclass(frozen=True)
class Account(Record):
    """What `penci.missingness` reports.

    Attributes:
        columns: For each that was filled: its model, its two limits, and its autocorrelation.
        traces: For some, the mean of its first regressor, by sweep and chain.
    """

    key = "penci_imputation_account"

    lead: list[str]
    notes: list[str]
    facts: dict[str, int]
    columns: dict[str, list[Any]]
    traces: dict[str, list[list[float]]]


def _kind(plan: Plan, j: int, step: Step | None) -> str:
    if step is None:
        is_derived = any(j in relation.members for relation in plan.data.relations)
        return "computed" if is_derived else "copied"
    if step.is_by_family and plan.response:
        return str(plan.response.family.title)
    if step.model.scale is not None and step.model.precisions is not None:
        return "linear"
    if step.model.scale is not None:
        return step.model.scale.words
    return {1: "constant", 2: "logistic"}.get(plan.data.columns[j].distinct.size, "multinomial")


def _slowest(plan: Plan, run: Run) -> dict[int, float]:
    """For each column, the highest autocorrelation of anything that is made from it."""
    found: dict[int, float] = {}
    for k, value in zip(run.features, autocorrelation(run.trace), strict=True):
        for j in (j for j in plan.features.behind[k] if plan.data.columns[j].count):
            found[j] = max(found.get(j, 0.0), float(value))
    return found


def _columns(plan: Plan, run: Run) -> dict[str, list[Any]]:
    slowest, steps, rows = _slowest(plan, run), {step.column: step for step in plan.steps}, {}
    for j, column in enumerate(plan.data.columns):
        if column.is_absent.any():
            scale = steps[j].model.scale if j in steps else None
            limits = [scale.low, scale.high] if scale else [np.nan] * 2
            rows[column.name] = [_kind(plan, j, steps.get(j)), *limits, slowest.get(j, np.nan)]
    return rows


def _structure_notes(plan: Plan) -> Iterator[str]:
    columns, steps = plan.data.columns, plan.steps
    for relation in plan.data.relations:
        if any(columns[j].is_absent.any() for j in relation.members):
            first, *others = (columns[j].name for j in relation.members)
            yield f"{first} follows from {listing(others)} in the observed rows, and in the copies."
    for groups in plan.data.levels:
        if groups.noun != "row" and (names := [c.name for c in columns if c.groups is groups]):
            yield f"One value for each {groups.noun}, as in the observed rows: {listing(names)}."
    chosen = dict.fromkeys(columns[step.column].name for step in steps if step.model.is_selected)
    if names := ["the response"] * (plan.is_selected and bool(plan.response)) + list(chosen):
        yield f"For want of rows, a lasso chose the columns that predict {listing(names)}."
    apart = plan.data.variables - {step.column for step in steps if step.is_weighed}
    if names := list(dict.fromkeys(columns[s.column].name for s in steps if s.column in apart)):
        yield (
            "Drawn by a regression on the response, and not under its likelihood, so that no curve "
            f"or interaction of theirs is allowed for: {listing(names)}."
        )


def _mixing_doubts(plan: Plan, run: Run) -> Iterator[str]:
    slow = (
        {j for k in run.features[is_unmixed(run.trace)] for j in plan.features.behind[k]}
        if plan.steps
        else ()
    )
    if names := [plan.data.columns[j].name for j in plan.data.order if j in slow]:
        yield Doubt(
            f"The imputation's chains for {listing(names)} have not mixed in {run.sweeps} sweeps, "
            "so results may be biased. The observed rows say too little about those gaps: leave "
            "out a column that is nearly always missing, take the logarithm of one with huge "
            "outliers, or simplify the model."
        )


def _method(plan: Plan, m: int) -> str:
    data, analysis = plan.data, plan.data.analysis
    own = sorted(data.variables | data.response) if analysis else range(len(data.columns))
    counts = {data.columns[j].name: data.columns[j].is_absent.sum() for j in own}
    where = listing([f"{name} ({count:,})" for name, count in counts.items() if count], 12)
    start = "Missing values" + f" in {where}" * bool(where)
    start += f" were taken to be missing at random, and imputed {m} times by chained equations"
    if analysis is None:
        return f"{start}, with each column predicted from the others."
    groups = plan.response and plan.response.groups
    random = f" with a random intercept for each {groups.noun}" if groups else ""
    places = {*plan.regressors, *(k for step in plan.steps for k in step.model.regressors)}
    others = sorted({j for k in places for j in plan.features.behind[k]}.difference(own))
    helped = listing([data.columns[j].name for j in others], 12)
    return (
        f"{start} that agree with the {analysis.family.title} regression{random} "
        "(Bartlett, Seaman, White and Carpenter 2015)."
        + f" The imputation also used {helped}."
        * bool(helped)
    )


def _traces(plan: Plan, run: Run) -> dict[str, list[list[float]]]:
    drawn = list(dict.fromkeys(step.column for step in plan.steps[::-1]))[:_MOST_TRACES]
    own = {plan.data.columns[j].name: plan.features.own[j] for j in drawn}
    places = {name: np.argmax(run.features == k[0]) for name, k in own.items() if k.size}
    return {name: run.trace[..., place].round(4).tolist() for name, place in places.items()}


def describe(plan: Plan, run: Run, seed: int) -> tuple[Provenance, Account]:
    analysis, columns, m = plan.data.analysis, _columns(plan, run), len(run.values)
    notes = [*plan.notes, *_structure_notes(plan), *_mixing_doubts(plan, run)]
    terms = shapes(analysis.design).values() if analysis else ()
    provenance = Provenance(
        columns=list(columns),
        method=_method(plan, m),
        kind=likelihood_kind(analysis.family) if analysis else "linear",
        response=analysis.specification.response if analysis else [],
        terms=[shape for shape in terms if len(shape) > 1 or any(shape.values())],
        rows=len(plan.data.frame),
        copies=m,
        has_clusters=any(groups.noun == "cluster" for groups in plan.data.levels),
        doubts=[note for note in notes if isinstance(note, Doubt)],
    )
    model = "No formula was given, so no curve or interaction was allowed for."
    if analysis:
        text = analysis.specification.formula.text
        model = f"The copies agree with the {analysis.family.title} regression {text}"
    return provenance, Account(
        lead=[
            "They were taken to be missing at random, given the values that were observed.",
            model,
        ],
        notes=[note for note in notes if not isinstance(note, Doubt)],
        facts={"Copies": m, "Sweeps": run.sweeps, "Seed": seed},
        columns=columns,
        traces=_traces(plan, run),
    )
