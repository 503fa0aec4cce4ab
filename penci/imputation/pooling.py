"""`penci.pool`: Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, listing, warn
from penci._types import Array
from penci.inference.core.adjust import ADJUSTMENTS, adjust_p_values
from penci.inference.core.influence import t_quantile, t_tail
from penci.inference.core.intervals import Intervals
from penci.inference.means.effects import Effects

_Adjustment = Literal["holm", "bh", "by"] | None

_BY_CAUTION = ("exact", "firth", "bias-reduced", "nodewise")
_WIDE = (
    "With so many columns, imputation can use only a few of them for each gap. That shrinks the "
    "effects of incomplete columns, and their intervals may not cover."
)


def _check_intervals(found: list[Intervals]) -> None:
    first = found[0]
    for result in found:
        if result.target != "model" or result._account.df is None:
            raise InputError(
                'pool needs target="model" and method="auto", or one that it may choose: '
                "what the other targets cover differs from one imputation to the next"
            )
        if result.simultaneous or "p_adjusted" in result._table:
            raise InputError("pool needs plain intervals; pass adjust= to pool, and not to confint")
        if not result._table.index.equals(first._table.index):
            apart = result._table.index.symmetric_difference(first._table.index)
            raise InputError(f"the results differ in their terms: {listing(apart) or 'in order'}")
        if _question(result) != _question(first):
            raise InputError("the results differ in their response, family, level or exponentiate")


def _question(result: Intervals) -> tuple[object, ...]:
    account = result._account
    return account.response, account.facts["Family"], account.ratio, result.level


def _degrees_of_freedom(share: Array, count: int, complete: Array) -> Array:
    """`share` is that of the variance which is due to the missing values."""
    complete = np.minimum(complete, 1e12)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return 1 / (share**2 / (count - 1) + 1 / np.maximum(observed, 1e-3))


def _rubin(
    tables: list[pd.DataFrame], complete: list[Any], level: float, is_ratio: bool
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The pooled table; and each row's degrees of freedom and fraction of missing information."""
    count = len(tables)
    estimates, errors = (np.array([t[name] for t in tables]) for name in ("estimate", "std_error"))
    with np.errstate(all="ignore"):  # a term with no interval in any data set has none
        estimates = np.log(estimates) if is_ratio else estimates
        between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
        estimate, variance = estimates.mean(axis=0), np.mean(errors**2, axis=0) + between
        share, std_error = np.nan_to_num(between / variance), np.sqrt(variance)
        df = _degrees_of_freedom(share, count, np.min(complete, axis=0))
        margin, scale = t_quantile(1 - level, df) * std_error, np.exp if is_ratio else np.asarray
        columns = [scale(estimate), std_error, scale(estimate - margin), scale(estimate + margin)]
        is_fixed = (errors == 0).all(axis=0) & np.isnan(tables[0]["p_value"].to_numpy())
        p_value = np.where(is_fixed, np.nan, t_tail(estimate / std_error, df))
        values = np.column_stack([*columns, p_value])
    table = pd.DataFrame(values, tables[0].index, tables[0].columns)
    return table, {"df": df, "missing_information": share + (1 - share) * 2 / (df + 3)}


def _pooled_root(found: list[Intervals]) -> Array:
    """A root of the mean covariance within the data sets, plus 1 + 1/m times that between them."""
    count, estimates = len(found), np.column_stack([r._table["estimate"] for r in found])
    with np.errstate(all="ignore"):
        estimates = np.log(estimates) if found[0]._account.ratio else estimates
        between = np.nan_to_num(
            estimates - estimates.mean(axis=1, keepdims=True), posinf=0, neginf=0
        )
    within = [root / np.sqrt(count) for r in found if (root := r._account.root) is not None]
    return np.hstack([*within, between * np.sqrt((1 + 1 / count) / (count - 1))])


def _how(count: int) -> str:
    return (
        f"The results of {count} imputed data sets were pooled by the rules of Rubin (1987), with "
        "the degrees of freedom of Barnard and Rubin (1999)."
    )


def _safest(methods: Iterable[str]) -> str:
    """Where "auto" chose differently for different data sets, the one that suits them all."""
    names = set(methods)
    if len(names) > 1 and not names <= set(_BY_CAUTION):
        raise InputError(f"the results differ in their method: {listing(sorted(names))}")
    return names.pop() if len(names) == 1 else max(names, key=_BY_CAUTION.index)


def _shared_lead(leads: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """The reason for a method is given only if it is that of every data set."""
    return tuple(
        each[0]
        if len(set(each)) == 1
        else re.sub(r", because .*(?=\. Standard errors)", "", min(each))
        for each in zip(*leads, strict=False)
    )


def _shared_facts(facts: list[Mapping[str, Any]]) -> dict[str, Any]:
    """A diagnostic that differs between the data sets is given for all: a number, as its range."""
    shared = {}
    for name in facts[0]:
        values = list(dict.fromkeys(each[name] for each in facts if name in each))
        if len(values) == 1:
            shared[name] = values[0]
        elif all(isinstance(value, int | float) for value in values):
            shared[name] = f"{min(values):.4g} to {max(values):.4g}, over the data sets"
        else:
            shared[name] = "; ".join(sorted(map(str, values)))
    return shared


def _pool_effects(found: list[Effects]) -> Effects:
    first = found[0]
    for result in found:
        if result._df is None:
            raise InputError("pool needs effects that are not simultaneous")
        if result.reference != first.reference or not result._table.index.equals(
            first._table.index
        ):
            raise InputError("the effects are at different values; give each at= and reference=")
        if (result._words.title, result._measure) != (first._words.title, first._measure):
            raise InputError("the effects differ in their response, scale or level")
    method = _safest(result._method for result in found)
    found = [result if result._method == method else result._again(method) for result in found]
    tables, complete = [r._table for r in found], [r._df for r in found]
    table = _rubin(tables, complete, first.level, first._is_ratio)[0]
    lead = (*_shared_lead(result._words.lead for result in found), _how(len(found)))
    notes = tuple(dict.fromkeys(note for result in found for note in result.notes))
    facts = _shared_facts([result._words.facts for result in found])
    words = replace(first._words, lead=lead, methods=lead, table=table, facts=facts)
    return replace(first, notes=notes, _table=table, _words=words, _df=None)


@overload
def pool(results: Iterable[Intervals], *, adjust: _Adjustment = None) -> Intervals: ...
@overload
def pool(results: Iterable[Effects]) -> Effects: ...
def pool(
    results: Iterable[Intervals] | Iterable[Effects], *, adjust: _Adjustment = None
) -> Intervals | Effects:
    """One set of intervals from those of several imputed data sets.

    Where the data sets got different methods, all are given the most cautious of them. Its
    `details` give each term's degrees of freedom, and its fraction of missing information.

    Args:
        results: From `penci.confint` with `target="model"`, or from `penci.effects`; one for
            each data set.
        adjust: Adds the column `p_adjusted` to those of `confint`.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.diabetes()
        >>> frame.loc[::5, "bmi"] = None
        >>> filled = penci.impute(frame)
        >>> pooled = penci.pool(penci.confint(penci.fit("progression ~ .", f)) for f in filled)
        >>> bool(pooled.details.loc["bmi", "missing_information"] > 0.05)
        True
    """
    found: list[Any] = [] if isinstance(results, Intervals | Effects) else list(results)
    if len(found) < 2 or {type(result) for result in found} not in ({Intervals}, {Effects}):
        raise InputError(
            "pool needs the results of confint, or of effects, for two or more imputed data sets"
        )
    if isinstance(found[0], Intervals):
        return _pool_intervals(found, adjust)
    if adjust is not None:
        raise InputError("adjust is for the results of confint")
    return _pool_effects(found)


def _pool_intervals(found: list[Intervals], adjust: _Adjustment) -> Intervals:
    _check_intervals(found)
    method = _safest(result.method for result in found)
    found = [
        r if r.method == method or not r._account.again else r._account.again(method) for r in found
    ]
    first, count, account = found[0], len(found), found[0]._account
    tables, complete = [r._table for r in found], [r._account.df for r in found]
    table, details = _rubin(tables, complete, first.level, bool(account.ratio))
    notes = list(dict.fromkeys(note for result in found for note in result.notes))
    if "fragility" in first._details and all("fragility" in r._details for r in found):
        details["fragility"] = np.mean([r._details["fragility"] for r in found], axis=0)
    if "fragility" in details or account.design.base.p >= account.design.base.observations:
        notes.insert(0, Doubt(_WIDE))
        warn(notes[:1])
    if adjust is not None:
        name, source, holds = ADJUSTMENTS[check_choice("adjust", adjust, ("holm", "bh", "by"))]
        table["p_adjusted"], account = (
            adjust_p_values(table["p_value"].to_numpy(), adjust),
            replace(account, adjustment=name),
        )
        notes.append(f"p_adjusted is by {source}, which holds {holds}.")
    account = replace(
        account,
        lead=(*_shared_lead(result._account.lead for result in found), _how(count)),
        methods=(*account.methods, _how(count)),
        facts=_shared_facts([result._account.facts for result in found]),
        sensitivity=None,
        df=None,
        root=_pooled_root(found),
        imputations=count,
        again=None,
    )
    selected = [name for name in first.selected if all(name in r.selected for r in found)]
    return replace(
        first,
        selected=selected,
        notes=tuple(notes),
        _table=table,
        _details=details,
        _account=account,
    )
