"""Give columns the same types, whichever format they came from."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from penci._codes import remember_codes
from penci._errors import InputError, listing
from penci.io.columns import labels
from penci.io.columns.amounts import read_amounts
from penci.io.columns.row_names import note_row_counter
from penci.io.names import check_distinct, clean, fold, match_name
from penci.io.table import Columns, ReadOptions, Table, is_text

#: Up to this size, a double holds every whole number exactly.
_EXACT_INTEGERS = 2**53


def build_table(columns: Columns, options: ReadOptions, notes: list[str]) -> Table:
    """A frame of int64, float64, bool, text and category columns; other types are left alone."""
    names = [clean(name) for name in columns.names]
    check_distinct(names)
    categorical, numeric = _declared_types(names, options)
    note_row_counter(columns, options, notes)
    na = [clean(text) for text in options.na]
    na_numbers = _numbers(na)
    settled, codes = {}, {}
    for name, stored, values in zip(names, columns.names, columns.values, strict=True):
        coding = columns.codings.get(stored) if isinstance(values, np.ndarray) else None
        if coding:
            values = labels.without_missing_codes(name, values, coding, na, notes)
        if is_text(values):
            may_be_amounts = not coding and name not in categorical
            values = _settle_text(name, values, na, may_be_amounts, options.decimal, notes)
        values = _without_na(values, na, na_numbers)
        if name in numeric:
            values = _as_numbers(name, values)
        elif coding and (name in categorical or labels.is_fully_labelled(values, coding)):
            if not is_text(values):
                codes[name] = values
            values = labels.as_labels(values, coding)
        elif name in categorical:
            values = _as_category(name, values)
        elif coding and not is_text(values):
            labels.note_partial_labels(name, values, coding, notes)
        settled[name] = values
    frame = pd.DataFrame(settled, index=columns.index)
    remember_codes(frame, {k: labels.codes_by_label(settled[k], codes[k]) for k in codes})
    return Table(frame, tuple(notes), columns.row_names, codes)


def _declared_types(names: list[str], options: ReadOptions) -> tuple[set[str], set[str]]:
    categorical = {match_name(n, names, "categorical=", "column") for n in options.categorical}
    numeric = {match_name(name, names, "numeric=", "column") for name in options.numeric}
    if both := categorical & numeric:
        raise InputError(f"{min(both)!r} is in both categorical= and numeric=")
    return categorical, numeric


def _numbers(texts: Iterable[str]) -> list[float]:
    """A code such as -99 is missing however it is stored, and also when spelled -99.0."""
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(float(text))
    return numbers


def _without_na(values: Any, na: list[str], na_numbers: list[float]) -> Any:
    if isinstance(values, pd.Categorical):
        unwanted = values.categories.isin([*na, *na_numbers])
        return values.remove_categories(values.categories[unwanted])
    if values.dtype.kind != "f":
        return values
    if na_numbers:
        values = np.where(np.isin(values, na_numbers), np.nan, values)
    return values.astype(np.int64) if _are_whole(values) else values


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values) <= _EXACT_INTEGERS).all() and (values == np.rint(values)).all())


def _settle_text(
    name: str,
    values: np.ndarray,
    na: list[str],
    may_be_amounts: bool,
    decimal: str | None,
    notes: list[str],
) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    texts = [None if text in ("", *na) else text for text in map(clean, distinct)]
    texts.append(None)  # The code of a missing value is -1.
    if may_be_amounts and (amounts := read_amounts(name, texts, decimal, notes)) is not None:
        return amounts[codes]
    _note_lookalikes(name, texts, notes)
    return np.array(texts, dtype=object)[codes]


def _note_lookalikes(name: str, texts: list[str | None], notes: list[str]) -> None:
    lookalikes = defaultdict(list)
    for text in dict.fromkeys(filter(None, texts)):
        lookalikes[fold(text).rstrip(".")].append(text)
    if group := next((group for group in lookalikes.values() if len(group) > 1), None):
        notes.append(
            f"Column {name!r} has {listing(map(repr, group))}, which count as different values; "
            "if they are the same, spell them alike."
        )


def _as_numbers(name: str, values: Any) -> Any:
    """Numbers that are stored as text or as the levels of a category are converted."""
    if values.dtype.kind in "bif":
        return values
    given = pd.Series(values).astype(object)
    numbers = pd.to_numeric(given.map(str), errors="coerce")
    if len(words := given[numbers.isna() & given.notna()]):
        raise InputError(f"numeric=: column {name!r} holds {words.iloc[0]!r}, which is no number")
    return numbers.to_numpy()


def _as_category(name: str, values: Any) -> pd.Categorical:
    """Whole numbers make the levels 1 and 2, not 1.0 and 2.0, also beside missing values."""
    try:
        category = pd.Categorical(values)
    except TypeError:
        raise InputError(f"categorical=: column {name!r} holds lists or objects") from None
    levels = category.categories
    if levels.dtype.kind == "f" and _are_whole(levels.to_numpy()):
        return category.rename_categories(levels.astype(np.int64))
    return category
