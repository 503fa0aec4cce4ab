"""What an imputation did, in a table and in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, counted, listing
from penci._imputed import Provenance
from penci._types import Array
from penci.imputation.mixing import Run, autocorrelation, is_unmixed
from penci.imputation.steps import Plan, Step
from penci.report.page import Page

_COLUMNS = ["missing", "share", "model", "low", "high", "observed", "imputed", "autocorrelation"]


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
        found |= {j: max(found.get(j, 0.0), value) for j in plan.features.behind[k]}
    return found


def _table(plan: Plan, run: Run) -> pd.DataFrame:
    slowest = _slowest(plan, run)
    steps, rows = {step.column: step for step in plan.steps}, dict[str, list[Any]]()
    for j, column in enumerate(plan.data.columns):
        if not (gaps := column.is_absent).any():
            continue
        scale = steps[j].model.scale if j in steps else None
        imputed = np.mean([copy.get(j, column.values)[gaps].mean() for copy in run.values])
        means = [np.nan] * 2 if column.is_label else [column.values[~gaps].mean(), imputed]
        limits = [scale.low, scale.high] if scale else [np.nan] * 2
        moved = slowest.get(j, np.nan) if column.count else np.nan
        rows[column.name] = [
            gaps.sum(),
            gaps.mean(),
            _kind(plan, j, steps.get(j)),
            *limits,
            *means,
            moved,
        ]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="column"), _COLUMNS)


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
    start = f"Missing values were imputed {m} times by chained equations"
    if (analysis := plan.data.analysis) is None:
        return f"{start}, with each column predicted from the others."
    groups = plan.response and plan.response.groups
    random = f", with a random intercept for each {groups.noun}" if groups else ""
    return (
        f"{start} that agree with the {analysis.family.title} regression{random} "
        "(Bartlett, Seaman, White and Carpenter 2015)."
    )


def _lead(plan: Plan, table: pd.DataFrame) -> tuple[str, ...]:
    data = plan.data
    if table.empty:
        return ("No value was filled in, so the copies are all the same.",)
    incomplete = int(np.any([column.is_absent for column in data.columns], axis=0).sum())
    amount = (
        f"{incomplete:,} of {counted(len(data.frame), 'row')} had gaps: "
        f"{counted(int(table['missing'].sum()), 'value')} in {counted(len(table), 'column')}. "
        "They are taken to be missing at random, given the values that were observed."
    )
    if data.analysis is None:
        return amount, "No formula was given, so no curve or interaction is allowed for."
    title, formula = data.analysis.family.title, data.analysis.specification.formula.text
    return amount, f"The copies agree with the {title} regression {formula}"


def describe(plan: Plan, run: Run, seed: int) -> Page:
    table, m = _table(plan, run), len(run.values)
    lead = _lead(plan, table)
    return Page(
        title=f"{m} imputed copies",
        lead=lead,
        table=table,
        notes=(*plan.notes, *_structure_notes(plan), *_mixing_doubts(plan, run)),
        methods=(lead[0], _method(plan, m)),
        facts={"Copies": m, "Sweeps": run.sweeps, "Seed": seed},
    )


def provenance(plan: Plan, page: Page) -> Provenance:
    analysis = plan.data.analysis
    return Provenance(
        columns=list(page.table.index),
        method=page.methods[-1],
        family=analysis.family.title if analysis else None,
        response=analysis.specification.response if analysis else [],
        terms=list(analysis.design.names.terms) if analysis else [],
        doubts=list(map(str, page.warnings)),
    )


def traces(plan: Plan, run: Run) -> dict[str, Array]:
    """For each column that was drawn, the mean of its first regressor by sweep and chain."""
    own = {plan.data.columns[s.column].name: plan.features.own[s.column] for s in plan.steps}
    return {
        name: run.trace[..., np.argmax(run.features == k[0])] for name, k in own.items() if k.size
    }
