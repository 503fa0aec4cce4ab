"""Inputs with one value per row: the response, weights, offsets and labels."""

from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, rows_message
from penci._types import Array, Data


def is_polars(data: Data) -> bool:
    return type(data).__module__.split(".")[0] == "polars"


def from_polars(data: Data) -> Data:
    """A polars frame or series as a pandas one; anything else as it is."""
    if not is_polars(data):
        return data
    if not hasattr(data, "to_pandas"):
        raise InputError(f"a polars {type(data).__name__} holds no values yet; collect() it first")
    return data.to_pandas()


def index_of(data: Data) -> pd.Index | None:
    """The row labels of a pandas object."""
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def name_of(values: pd.Series | None) -> str | None:
    """The user's name for a column, if it has one."""
    return values.name if values is not None and isinstance(values.name, str) else None


def in_words(argument: str, values: pd.Series) -> str:
    """What an error calls an input: the user's own column, where that is known."""
    name = name_of(values)
    return argument if name in (None, argument) else f"column {name!r}"


def check_index(argument: str, index: pd.Index | None, expected: pd.Index) -> None:
    if index is not None and not index.equals(expected):
        raise InputError(
            f"{argument} has a different pandas index from the other data, so their rows cannot "
            "be paired; reindex it, or pass .to_numpy() to pair them by position"
        )


def as_series(argument: str, values: Data) -> pd.Series:
    """A vector or a one-column table as a series."""
    values = from_polars(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    try:
        array = values if isinstance(values, np.ndarray) else np.asarray(values)
        if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
            array = np.asarray(values, dtype=object)  # keeps a NaN among labels from becoming text
    except ValueError:
        raise InputError(f"{argument} must have one value per row") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = np.ravel(array)
    if array.ndim != 1:
        raise InputError(f"{argument} must have one value per row, but its shape is {array.shape}")
    return pd.Series(array)


def is_plain(values: Data) -> bool:
    """Whether it is a vector of NumPy's real numbers or flags, which need no converting."""
    is_typed = type(values) in (np.ndarray, pd.Series) and isinstance(values.dtype, np.dtype)
    return is_typed and values.ndim == 1 and values.dtype.kind in "biuf"


def as_numbers(argument: str, values: Data) -> Array:
    """A new array of floats, with NaN for what is missing."""
    if is_plain(values):
        return np.array(getattr(values, "values", values), dtype=float)
    series = as_series(argument, values)
    if series.dtype.kind in "cmM":
        raise InputError(f"{argument} must hold real numbers, not {series.dtype}")
    if series.dtype.kind not in "biuf":
        numbers = pd.to_numeric(series.astype(object), errors="coerce")
        stray = series[numbers.isna() & series.notna()]
        if len(stray):
            raise InputError(
                f"{argument} must hold numbers, but row {stray.index[0]} has {stray.iloc[0]!r}"
                + ('; for two classes, pass family="binomial"' if argument == "y" else "")
            )
        series = numbers
    return series.to_numpy(dtype=float, na_value=np.nan, copy=True)


def finite_numbers(argument: str, values: pd.Series) -> Array:
    numbers = as_numbers(argument, values)
    for wrong, what in ((np.isinf(numbers), "infinite"), (np.isnan(numbers), "undefined")):
        if wrong.any():
            raise InputError(rows_message(argument, what, wrong, values.index))
    return numbers


def equals(values: pd.Series, level: Any) -> Array:
    """Which of the values are this one."""
    return np.asarray((values.values if is_plain(values) else values) == level, dtype=bool)


def sorted_levels(values: pd.Series) -> list[Any]:
    """The distinct values that occur: in a category's own order, and otherwise sorted."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return list(values.cat.remove_unused_categories().cat.categories)
    if is_plain(values):
        distinct = np.unique(values.values)
        return list(distinct[~np.isnan(distinct)].tolist())
    levels = values.dropna().unique().tolist()
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)


def label_codes(values: pd.Series) -> Array:
    """Codes from zero, in the order of the sorted labels and so whatever the order of the rows."""
    if is_plain(values):
        return np.unique(values.values, return_inverse=True)[1]
    codes, labels = pd.factorize(values.astype(object))
    ranks = pd.Index(sorted_levels(pd.Series(labels)), dtype=object, tupleize_cols=False)
    return ranks.get_indexer(labels)[codes]
