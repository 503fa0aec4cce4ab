"""`penci.pool`: Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, listing, warn
from penci._types import Array
from penci.inference.core.adjust import ADJUSTMENTS, adjust_p_values
from penci.inference.core.influence import t_quantile, t_tail
from penci.inference.core.intervals import Intervals

_WIDE = (
    "With so many columns, imputation can use only a few of them for each gap. That shrinks the "
    "effects of incomplete columns, and their intervals may not cover."
)


def _checked(results: Iterable[Intervals]) -> list[Intervals]:
    found = [] if isinstance(results, Intervals) else list(results)
    if len(found) < 2 or not all(isinstance(result, Intervals) for result in found):
        raise InputError("pool needs the results of confint for two or more imputed data sets")
    first = found[0]
    for result in found:
        if result.target != "model" or result._account.df is None:
            raise InputError(
                'pool needs target="model" and method="auto", "exact", "firth" or "nodewise": '
                "what the other targets cover differs from one imputation to the next"
            )
        if result.simultaneous or "p_adjusted" in result._table:
            raise InputError("pool needs plain intervals; pass adjust= to pool, and not to confint")
        if not result._table.index.equals(first._table.index):
            apart = result._table.index.symmetric_difference(first._table.index)
            raise InputError(f"the results differ in their terms: {listing(apart) or 'in order'}")
        if _question(result) != _question(first):
            raise InputError("the results differ in their response, family, level or exponentiate")
    return found


def _question(result: Intervals) -> tuple[object, ...]:
    account = result._account
    return account.response, account.facts["Family"], account.ratio, result.level


def _degrees_of_freedom(share: Array, count: int, complete: Array) -> Array:
    """`share` is that of the variance which is due to the missing values."""
    complete = np.minimum(complete, 1e12)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return 1 / (share**2 / (count - 1) + 1 / np.maximum(observed, 1e-3))


def pool(
    results: Iterable[Intervals], *, adjust: Literal["holm", "bh", "by"] | None = None
) -> Intervals:
    """One set of intervals from those of several imputed data sets.

    Its `details` give each term's degrees of freedom, and its fraction of missing information.

    Args:
        results: From `penci.confint` with `target="model"`, one for each data set.
        adjust: Adds the column `p_adjusted`.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.diabetes()
        >>> frame.loc[::5, "bmi"] = None
        >>> filled = penci.impute(frame)
        >>> pooled = penci.pool(penci.confint(penci.fit("progression ~ .", f)) for f in filled)
        >>> bool(pooled.details.loc["bmi", "missing_information"] > 0.05)
        True
    """
    found = _checked(results)
    first, count, account = found[0], len(found), found[0]._account
    estimates, errors = (
        np.array([r._table[name] for r in found]) for name in ("estimate", "std_error")
    )
    with np.errstate(all="ignore"):  # a term with no interval in any data set has none
        estimates = np.log(estimates) if account.ratio else estimates
        between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
        estimate, variance = estimates.mean(axis=0), np.mean(errors**2, axis=0) + between
        share, std_error = np.nan_to_num(between / variance), np.sqrt(variance)
        complete = np.min([r._account.df for r in found], axis=0)  # type: ignore[arg-type]
        df = _degrees_of_freedom(share, count, complete)
        margin, scale = (
            t_quantile(1 - first.level, df) * std_error,
            np.exp if account.ratio else np.asarray,
        )
        columns = [scale(estimate), std_error, scale(estimate - margin), scale(estimate + margin)]
        values = np.column_stack([*columns, t_tail(estimate / std_error, df)])
    table = pd.DataFrame(values, first._table.index, first._table.columns)
    details = {"df": df, "missing_information": share + (1 - share) * 2 / (df + 3)}
    notes = list(dict.fromkeys(note for result in found for note in result.notes))
    if "fragility" in first._details and all("fragility" in r._details for r in found):
        details["fragility"] = np.mean([r._details["fragility"] for r in found], axis=0)
        notes.insert(0, Doubt(_WIDE))
        warn(notes[:1])
    if adjust is not None:
        name, source, holds = ADJUSTMENTS[check_choice("adjust", adjust, ("holm", "bh", "by"))]
        table["p_adjusted"], account = (
            adjust_p_values(values[:, -1], adjust),
            replace(account, adjustment=name),
        )
        notes.append(f"p_adjusted is by {source}, which holds {holds}.")
    how = (
        f"The results of {count} imputed data sets were pooled by the rules of Rubin (1987), with "
        "the degrees of freedom of Barnard and Rubin (1999)."
    )
    lead, methods = (*account.lead, how), (*account.methods, how)
    account = replace(
        account, lead=lead, methods=methods, sensitivity=None, df=None, imputations=count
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
