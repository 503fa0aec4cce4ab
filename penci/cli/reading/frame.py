"""Give columns the same types, whichever format they came from."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing
from penci.cli.reading.names import check_distinct, clean, fold, match_name
from penci.cli.reading.table import Columns, ReadOptions

_EXACT_INTEGERS = 2**53


def build_frame(columns: Columns, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """A frame of int64, float64, bool, text and category columns; other types are left alone."""
    names = [clean(name) for name in columns.names]
    if not names or columns.index.empty:
        raise InputError("the table has no data")
    check_distinct(names)
    missing = [clean(text) for text in options.na]
    missing_numbers = _numbers(missing)
    settled = {}
    for name, values in zip(names, columns.values, strict=True):
        if isinstance(values, pd.Categorical):
            unwanted = values.categories.isin([*missing, *missing_numbers])
            values = values.remove_categories(values.categories[unwanted])
        elif values.dtype.kind == "f":
            values = _settle_numbers(values, missing_numbers)
        elif values.dtype.kind == "O" and pd.api.types.infer_dtype(values) == "string":
            values = _settle_text(name, values, missing, notes)
        settled[name] = values
    for typed in options.categorical:
        name = match_name(typed, names, "--categorical", "column")
        try:
            settled[name] = _as_category(settled[name])
        except TypeError:
            raise InputError(f"--categorical: column {name!r} holds lists or objects") from None
    return pd.DataFrame(settled, index=columns.index)


def _numbers(texts: Iterable[str]) -> list[float]:
    """A code such as -99 is missing however it is stored, and also when spelled -99.0."""
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(float(text))
    return numbers


def _settle_numbers(values: np.ndarray, missing: list[float]) -> np.ndarray:
    if missing:
        values = np.where(np.isin(values, missing), np.nan, values)
    return values.astype(np.int64) if _are_whole(values) else values


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values) <= _EXACT_INTEGERS).all() and (values == np.rint(values)).all())


def _settle_text(name: str, values: np.ndarray, missing: list[str], notes: list[str]) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    texts = [None if text in ("", *missing) else text for text in map(clean, distinct)]
    lookalikes = defaultdict(list)
    for text in dict.fromkeys(filter(None, texts)):
        lookalikes[fold(text).rstrip(".")].append(text)
    if group := next((group for group in lookalikes.values() if len(group) > 1), None):
        notes.append(
            f"Column {name!r} has {listing(map(repr, group))}, which count as different values; "
            "if they are the same, spell them alike."
        )
    return np.array([*texts, None], dtype=object)[codes]


def _as_category(values: Any) -> pd.Categorical:
    """Whole numbers make the levels 1 and 2, not 1.0 and 2.0, also beside missing values."""
    category = pd.Categorical(values)
    levels = category.categories
    if levels.dtype.kind == "f" and _are_whole(levels.to_numpy()):
        return category.rename_categories(levels.astype(np.int64))
    return category
