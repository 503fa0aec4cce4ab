"""The values of a formula's expressions: R's kinds of vector, whose elements may be missing."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from penci._codes import codes_of
from penci._errors import InputError, listing
from penci._types import Array
from penci.design.vectors import sorted_levels

Kind = Literal["number", "logical", "text", "category", "date"]
#: A `Vector`, or an object of Python's, such as a number that was typed or a list of them.
Value = Any

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_DAY, _EPOCH = pd.Timedelta(days=1), pd.Timestamp("1970-01-01", tz="UTC")


@dataclass(frozen=True, eq=False)
class Vector:
    """Every kind is held as floats, with NaN for what is missing.

    Attributes:
        data: Numbers, 0 and 1, days since 1970, or positions among `levels`. A basis of k columns
            has k rows here, and `labels` to name them.
        by_row: Whether it has an element for each row of the data.
        codes: The number behind each level of a labelled column.
        floating: Whether whole numbers among it are written with a decimal point.
        is_column: Whether it is a column of the data, as it came.
        contrasts: How a category becomes columns, if not by comparison with its first level.
        spans_intercept: Whether all of its columns together are as good as an intercept.
    """

    kind: Kind
    data: Array
    by_row: bool = False
    levels: tuple[Any, ...] = ()
    ordered: bool = False
    codes: tuple[float, ...] | None = None
    floating: bool = True
    is_column: bool = False
    labels: tuple[str, ...] = ()
    contrasts: Any = None
    spans_intercept: bool | None = None

    @property
    def has_levels(self) -> bool:
        return self.kind in ("text", "category")

    @property
    def missing(self) -> Array:
        return np.asarray(np.isnan(np.atleast_2d(self.data)).any(axis=0))

    @property
    def size(self) -> int:
        return int(self.data.shape[-1])

    def by_level(self, values: Any) -> Array:
        """For each element, the entry of `values` that stands at the place of its level."""
        table = np.append(np.asarray(values, dtype=float), np.nan)
        return table[np.where(np.isnan(self.data), -1, self.data).astype(np.intp)]

    def used_levels(self) -> list[Any]:
        return [self.levels[int(k)] for k in np.unique(self.data[~np.isnan(self.data)])]

    def take(self, rows: Any) -> "Vector":
        return replace(self, data=self.data[..., rows])

    def numbers(self) -> Array:
        """Its elements, for arithmetic."""
        if self.codes is not None:
            return self.by_level(self.codes)
        if self.has_levels:
            is_date = bool(self.levels) and re.match(r"\d{4}[-/]\d\d?[-/]\d", str(self.levels[0]))
            raise InputError(
                f"it needs numbers, but meets the {self.kind} {listing(map(repr, self.levels), 3)}"
                + ("; as.Date() makes dates of them" if is_date else "; as.numeric() gives them")
            )
        return self.data


def spelled(value: Any) -> str:
    """As R's `as.character` would write it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return f"{value + 0:.15g}" if isinstance(value, float) else str(value)


def number_in(level: Any) -> float:
    """The number that a level spells, or NaN."""
    try:
        return np.nan if isinstance(level, str) and "_" in level else float(level)
    except (TypeError, ValueError):
        return np.nan


def positions(values: Any, among: Any) -> Array:
    """The place of each of the values among others, or NaN."""
    places = {level: k for k, level in reversed(list(enumerate(among)))}
    return np.array([places.get(value, np.nan) for value in values], dtype=float)


def _coded(kind: Kind, column: pd.Series, levels: list[Any], **known: Any) -> Vector:
    codes, distinct = pd.factorize(column)
    data = np.append(positions(distinct, levels), np.nan)[codes]
    return Vector(kind, data, levels=tuple(levels), **known)


def _days(column: pd.Series, is_date: bool) -> Array:
    span = pd.to_datetime(column, utc=True) - _EPOCH if is_date else pd.to_timedelta(column)
    return np.asarray((span / _DAY).to_numpy(dtype=float, na_value=np.nan))


def of_series(name: str, column: pd.Series) -> Vector:
    letter = column.dtype.kind
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories.tolist()
        data = np.where(column.cat.codes < 0, np.nan, column.cat.codes)
        return Vector(
            "category", data, True, tuple(levels), bool(column.cat.ordered), codes_of(column)
        )
    held = "" if letter in "biuf" else pd.api.types.infer_dtype(column, skipna=True)
    if letter in "biuf" or held in (*_NUMERIC, "boolean"):
        if held:
            column = column.astype(object).where(column.notna(), np.nan)
        data = column.to_numpy(dtype=float, na_value=np.nan)
        kind: Kind = "logical" if letter == "b" or held == "boolean" else "number"
        return Vector(kind, data, True, floating=letter not in "biu")
    if held.startswith(("date", "timedelta")):
        is_date = held.startswith("date")
        return Vector("date" if is_date else "number", _days(column, is_date), True)
    if held in ("complex", "period", "time"):
        what = "complex numbers" if held == "complex" else "dates or times"
        raise InputError(f"column {name!r} holds {what}; turn it into a real number, or drop it")
    try:
        return _coded("text", column, sorted_levels(column), by_row=True)
    except TypeError:
        raise InputError(f"column {name!r} holds lists or objects; drop it") from None


def vector(value: Value) -> Vector:
    """A value as a vector. Those that were typed are the same for every row."""
    if isinstance(value, Vector):
        return value
    if isinstance(value, list | tuple | range):
        return joined([vector(item) for item in value])
    if isinstance(value, str):
        return Vector("text", np.zeros(1), levels=(value,))
    if isinstance(value, bool | np.bool_):
        return Vector("logical", np.array([float(value)]))
    if isinstance(value, int | float | np.integer | np.floating):
        is_float = isinstance(value, float | np.floating)
        return Vector("number", np.array([float(value)]), floating=is_float)
    if isinstance(value, np.ndarray | pd.Series | pd.Index) and value.ndim <= 1:
        return replace(of_series("", pd.Series(np.atleast_1d(value))), by_row=False)
    raise InputError(f"it needs numbers or text, but meets {'NULL' if value is None else value!r}")


def as_text(x: Vector) -> Vector:
    if x.kind == "date":
        raise InputError("it cannot write dates as text")
    if x.has_levels:
        words, source = [spelled(level) for level in x.levels], x
    else:
        distinct, data = np.unique(x.data, return_inverse=True)
        distinct = distinct[~np.isnan(distinct)]
        words = list(map(spelled, distinct.astype(bool if x.kind == "logical" else float).tolist()))
        source = replace(x, data=np.where(np.isnan(x.data), np.nan, data))
    levels = sorted(set(words))
    return Vector("text", source.by_level(positions(words, levels)), x.by_row, tuple(levels))


def alike(parts: list[Vector]) -> list[Vector]:
    """The vectors in the one kind that can hold them all, with the same levels if it is text."""
    if any(part.has_levels for part in parts):
        parts = list(map(as_text, parts))
        levels = tuple(sorted({level for part in parts for level in part.levels}))
        return [
            Vector("text", part.by_level(positions(part.levels, levels)), part.by_row, levels)
            for part in parts
        ]
    kinds = {part.kind for part in parts if part.by_row or not part.missing.all()}
    kind: Kind = "date" if "date" in kinds else "number" if "number" in kinds else "logical"
    floating = any(part.floating for part in parts)
    return [Vector(kind, part.data, part.by_row, floating=floating) for part in parts]


def joined(parts: list[Vector]) -> Vector:
    """The elements of all of them, one after another."""
    if not parts:
        return Vector("number", np.empty(0))
    parts = alike(parts)
    return replace(parts[0], data=np.concatenate([p.data.ravel() for p in parts]), by_row=False)


def elementwise(kind: Kind, data: Array, *operands: Vector, **known: Any) -> Vector:
    """The result of an operation on each element, whose operands have passed `check_lengths`."""
    labels = next((operand.labels for operand in operands if operand.labels), ())
    by_row = any(operand.by_row for operand in operands)
    return Vector(kind, np.asarray(data, dtype=float), by_row, labels=labels, **known)


def check_lengths(*operands: Vector) -> None:
    """Refuse what R would recycle, whose result would depend on the order of the rows."""
    sizes = {-1 if operand.by_row else operand.size for operand in operands} - {1}
    if len(sizes) > 1:
        raise InputError(
            "it pairs values that differ in number; to ask whether a value is one of several, "
            "use %in%"
        )


def series(x: Vector) -> pd.Series:
    """A vector in the type that pandas has for its kind."""
    gaps = np.isnan(x.data)
    if x.has_levels:
        codes = np.where(gaps, -1, x.data).astype(np.intp)
        return pd.Series(pd.Categorical.from_codes(codes, list(x.levels), x.ordered))
    if x.kind == "date":
        return pd.Series(pd.to_datetime(x.data, unit="D"))
    return pd.Series(x.data.astype(bool) if x.kind == "logical" and not gaps.any() else x.data)


def plain(value: Value) -> Any:
    """A value as numpy and pandas would have it."""
    if not isinstance(value, Vector):
        return list(map(plain, value)) if isinstance(value, list) else value
    if value.labels:
        return value.data.T
    if value.by_row:
        return series(value)
    items = series(value).tolist()
    if value.kind == "number" and not value.floating:
        items = [int(item) if item.is_integer() else item for item in items]
    return items[0] if len(items) == 1 else np.array(items)
