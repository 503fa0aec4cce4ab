"""Recognize rows that sum up other rows. One such row, taken as data, can decide a whole fit."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, listing
from penci.io.names import fold
from penci.io.table import Columns, is_text

_TOTAL = (
    r"(.{0,30}[ -])?(sub)?(totals?|totale|totaal|totaux|sums?|summe|somme|suma|gesamt(ergebnis)?)"
    r"( .{0,30})?|合计|总计|總計|合計|小计|합계|итого|всего"
)
_MEAN = r"mean|average|avg\.?|mittelwert|moyenne|promedio|平均值?"
#: What a row with each label may hold, in any of its columns.
_SUMMARIES: dict[str, tuple[Callable[..., Any], ...]] = {
    f"{_TOTAL}|all|overall": (np.nansum, np.nanmean),
    _MEAN: (np.nanmean,),
    "median": (np.nanmedian,),
    "min(imum)?": (np.nanmin,),
    "max(imum)?": (np.nanmax,),
    r"sd|st(an)?d(ard)?\.? ?(dev(iation)?\.?)?": (partial(np.nanstd, ddof=1),),
    "n|count": (lambda values, axis: np.isfinite(values).sum(axis),),
}
#: A summary is often rounded. It may be off by these shares of itself and of its column's SD.
_RELATIVE_ROUNDING, _ROUNDING_IN_SD = 1e-3, 1e-2
#: Without a label, a sum of fewer nonzero values matches the next value too often by chance.
_LEAST_TERMS = 4
#: A label on more rows than this is a level, as in total and partial resection.
_MOST_SUBTOTALS = 500
#: Only the first columns of each kind are judged, which keeps wide tables quick.
_NUMBER_COLUMNS, _TEXT_COLUMNS = 30, 5


def find_totals(columns: Columns, skip_footer: int | None, notes: list[str]) -> np.ndarray:
    """Flags for the rows to leave out. If `skip_footer` is given, there are none."""
    none = np.zeros(len(columns.index), dtype=bool)
    numbers = [values for values in columns.values if values.dtype.kind == "f"][:_NUMBER_COLUMNS]
    if skip_footer == 0 or not numbers or len(none) < 3:
        return none
    labels = _labels(columns)
    with warnings.catch_warnings(action="ignore"):  # Columns may be empty, or hold infinities.
        flags = _summary_rows(np.array(numbers), labels)
    if not flags.any():
        if skip_footer is None:
            _refuse_unexplained_total(columns, labels)
        return none
    where = f"{columns.index.name} " + listing(
        f"{columns.index[row]} ({labels[row]!r})" if row in labels else columns.index[row]
        for row in np.flatnonzero(flags).tolist()
    )
    if skip_footer is not None:
        notes.append(Doubt(f"Kept {where}, which sums up other rows; raise skip_footer=."))
        return none
    notes.append(Doubt(f"Left out {where}, which sums up other rows; skip_footer=0 keeps all."))
    return flags


def _is(pattern: str, label: str) -> bool:
    return bool(re.fullmatch(pattern, fold(label).rstrip(":")))


def _labels(columns: Columns) -> dict[int, str]:
    """The text of each row that is labelled like a summary, by position."""
    texts = [v for v in columns.values if is_text(v) or isinstance(v, pd.Categorical)]
    found, any_summary = dict[int, str](), "|".join(_SUMMARIES)
    for values in [columns.row_names, *texts[:_TEXT_COLUMNS]]:
        codes, distinct = pd.factorize(np.empty(0) if values is None else values)
        for code, text in enumerate(map(str, distinct)):
            if text.isdigit() or not _is(any_summary, text):
                continue
            rows = np.flatnonzero(codes == code)
            may_repeat = _is(_TOTAL, text) and len(rows) <= min(_MOST_SUBTOTALS, len(codes) / 2)
            if len(rows) == 1 or may_repeat:
                found |= dict.fromkeys(rows.tolist(), text)
    return found


def _summary_rows(numbers: np.ndarray, labels: dict[int, str]) -> np.ndarray:
    """Flags for the rows whose numbers bear out their label. `numbers` is columns by rows."""
    size, rows = numbers.shape[1], sorted(labels)
    data, flags = np.delete(numbers, rows, axis=1), np.zeros(size, dtype=bool)
    end = next((row + 1 for row in reversed(range(size)) if row not in labels), 0)
    totals = [row for row in rows if _is(_TOTAL, labels[row])]
    for before, row, after in zip([-1, *rows], rows, [*rows[1:], size], strict=False):
        # A subtotal stands below or above its group. Only totals are expected among the data.
        groups = [numbers[:, before + 1 : row], numbers[:, row + 1 : after]] * (row in totals)
        groups += [data] * (row >= end or row == 0)
        flags[row] = any(_summarizes(numbers[:, row], labels[row], group) for group in groups)
    # If "total" is a level, a few of its rows match by chance. Real subtotals nearly all do.
    if 2 * flags[totals].sum() <= sum(row < end for row in totals):
        flags[totals] = False
    flags[end:] = np.logical_or.accumulate(flags[end:])
    if end == size:
        flags[-1] = _is_bare_sum(data[:, -1], data[:, :-1])
    return flags


def _matches(row: np.ndarray, summary: Callable[..., Any], group: np.ndarray) -> np.ndarray:
    slack = _ROUNDING_IN_SD * np.nanstd(group, 1)
    return (slack > 0) & (abs(row - summary(group, 1)) <= slack + _RELATIVE_ROUNDING * abs(row))


def _summarizes(row: np.ndarray, label: str, group: np.ndarray) -> bool:
    """Whether at least half of a row's numbers are what its label says. Rates seldom are."""
    if group.shape[1] < 2:
        return False
    summaries = next(found for pattern, found in _SUMMARIES.items() if _is(pattern, label))
    matches = np.any([_matches(row, summary, group) for summary in summaries], axis=0)
    return bool(2 * matches.sum() >= (np.isfinite(row) & (np.nanstd(group, 1) > 0)).sum() > 0)


def _is_bare_sum(row: np.ndarray, group: np.ndarray) -> bool:
    """Whether most numbers of a row without a label are sums. Centred columns sum to zero."""
    telling = (abs(row) > np.nanstd(group, 1)) & ((abs(group) > 0).sum(1) >= _LEAST_TERMS)
    matches = _matches(row, np.nansum, group)
    return bool((matches & telling).sum() >= 2 and 2 * matches.sum() > np.isfinite(row).sum())


def _refuse_unexplained_total(columns: Columns, labels: dict[int, str]) -> None:
    """A last row that is called a total is in doubt, even if its numbers do not bear that out."""
    label = labels.get(len(columns.index) - 1, "")
    if _is(f"(grand )?totals?|sum|{_MEAN}", label) and list(labels.values()).count(label) == 1:
        raise InputError(
            f"{columns.index.name} {columns.index[-1]} is labelled {label!r}, like a summary of "
            "the others; pass skip_footer= with the number of rows to leave out at the end, or 0"
        )
