"""Turn a table or an array into numbers, in a way that can be repeated on new data."""

import unicodedata
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import Doubt, InputError, listing, suggestion
from penci._memory import require_memory
from penci._types import Array, Data
from penci.design.names import Names, check_unique
from penci.design.r_missing import check_vector
from penci.design.vectors import as_numbers, from_polars, sorted_levels

#: The most levels that a categorical column may have.
MAX_LEVELS = 5000

_DATE = r"\s*(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4})"
_AS_CATEGORY = 'if it is categorical, say so with .astype("category") or --categorical'


class Encoder(ABC):
    """Makes the numeric matrix of new data, with the columns that the training data had."""

    names: Names

    @abstractmethod
    def transform(self, data: Data) -> Any: ...

    def offset(self, data: Data) -> Array | float:
        """The part of the new rows' offset that a formula gives."""
        return 0.0

    @property
    def references(self) -> dict[str, Any]:
        """For each categorical term, the level that its columns are compared with."""
        return {}


def as_frame(data: Data) -> pd.DataFrame | None:
    """A pandas frame with distinct text names, if `data` is any kind of table."""
    data = from_polars(data)
    if isinstance(data, pd.Series):
        data = data.to_frame("x0" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        return None
    return data.set_axis(check_unique(map(str, data.columns)), axis=1)


def as_numeric_matrix(data: Data) -> Any:
    """A two-dimensional array of real numbers or a sparse column array. Arrays are not copied."""
    if sparse.issparse(data):
        if data.dtype.kind == "c" or data.ndim != 2:
            raise InputError("a sparse X must be a matrix of real numbers")
        matrix = sparse.csc_array(data, dtype=float)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return matrix
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
        if array.dtype.kind in "OUS" and array.ndim:
            array = np.where(pd.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"X must be a table of numbers ({error}); pass a data frame for text columns"
        ) from None
    if array.ndim == 0:
        raise InputError(f"X must be an array or a data frame, not {type(data).__name__}")
    if array.ndim > 2:
        raise InputError(f"X must have rows and columns, but its shape is {array.shape}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"X must hold real numbers, not {array.dtype}")
    return array[:, None] if array.ndim == 1 else array


def settle_types(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with every column numeric or categorical. Doubtful text columns are refused."""
    others = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    if others:
        frame = frame.copy(deep=False)
    for name in others:
        frame[name] = _settle(name, frame[name])
    return frame


def _settle(name: str, column: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        return column.astype(object).where(column.notna(), np.nan).astype(float)
    if kind.startswith(("date", "time", "period")):
        raise InputError(f"column {name!r} holds dates or times; turn it into a number, or drop it")
    if kind == "complex":
        raise InputError(f"column {name!r} holds complex numbers; penci needs real ones")
    try:
        levels = sorted_levels(column)
    except TypeError:
        raise InputError(f"column {name!r} holds lists or objects; drop it") from None
    if kind == "categorical":
        check_vector(f"column {name!r}", column)
    else:
        _check_text(name, column.dropna(), len(levels))
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"column {name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}; "
            "merge levels, drop it, or pass its indicators as a sparse matrix"
        )
    return pd.Series(pd.Categorical(column.astype(object), categories=levels), index=column.index)


def _check_text(name: str, text: pd.Series, levels: int) -> None:
    """Refuse text that is not a category at all: numbers with a typo, dates, identifiers."""
    codes, distinct = pd.factorize(text)
    is_word = pd.isna(pd.to_numeric(np.asarray(distinct, dtype=object), errors="coerce"))[codes]
    words, numeric_levels = text[is_word], text[~is_word].nunique()
    if len(words) and (is_word.mean() <= 0.2 or numeric_levels > 10):
        raise InputError(
            f"column {name!r} holds numbers, except for {words.iloc[0]!r} in row {words.index[0]}"
            f"; correct that value or mark it as missing, or, {_AS_CATEGORY}"
        )
    if numeric_levels > 10:
        raise InputError(
            f"column {name!r} holds numbers stored as text; convert it, or, {_AS_CATEGORY}"
        )
    if text.head(200).astype(str).str.match(_DATE).mean() > 0.8:
        raise InputError(
            f"column {name!r} holds dates, such as {text.iloc[0]!r}; turn it into a number or "
            f"drop it, or, {_AS_CATEGORY}"
        )
    if levels > 100 or (levels > 10 and 2 * levels > len(text)):
        raise InputError(
            f"column {name!r} has {levels:,} different texts in {len(text):,} rows, like an "
            f"identifier; drop it, or, {_AS_CATEGORY}"
        )


def spelling_notes(frame: pd.DataFrame) -> list[str]:
    """Doubts about text columns whose levels look like one word typed in two ways."""
    notes = list[str]()
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_string_dtype(dtype):
            continue
        spellings: dict[str, list[str]] = {}
        for level in map(str, frame[name].dropna().unique()):
            word = unicodedata.normalize("NFKC", level).casefold().strip().rstrip(".")
            spellings.setdefault(word, []).append(level)
        # Short codes, such as the genotypes AA, Aa and aa, differ by case on purpose.
        alike = [found for word, found in spellings.items() if len(found) > 1 and len(word) > 2]
        if alike:
            notes.append(
                Doubt(
                    f"In column {name!r}, {listing(map(repr, alike[0]))} count as different "
                    "levels; if they are one, spell them alike."
                )
            )
    return notes


def select_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """These columns of new data."""
    for name in names:
        if name not in frame.columns:
            raise InputError(
                f"the new data has no column {name!r}; {suggestion(name, list(frame))}"
            )
    return frame[names]


def check_levels(name: str, column: pd.Series, levels: list[Any]) -> None:
    """Refuse levels that the training data did not have."""
    known = set(levels)
    if unseen := [value for value in column.dropna().unique().tolist() if value not in known]:
        raise InputError(
            f"column {name!r} has the new level {listing(map(repr, unseen))}; "
            f"the fit knows only {listing(map(repr, levels), 12)}"
        )


def _to_floats(frame: pd.DataFrame) -> Array:
    """The frame's numbers; a view of them if they are doubles in one block."""
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in set(frame.dtypes)):
        return frame.to_numpy(dtype=float)
    try:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):  # column by column, so that an error can name its place
        return np.column_stack(
            [as_numbers(f"column {name!r}", column) for name, column in frame.items()]
        )


@dataclass(frozen=True, eq=False)
class PositionEncoder(Encoder):
    """For data that came as an array: columns are matched by position."""

    names: Names

    def transform(self, data: Data) -> Any:
        frame = as_frame(data)
        if frame is not None and set(frame.columns) == set(self.names.index):
            frame = frame[list(self.names.index)]
        matrix = as_numeric_matrix(data) if frame is None else _to_floats(frame)
        if matrix.shape[1] != self.names.p:
            raise InputError(f"X has {matrix.shape[1]} columns, but the fit has {self.names.p}")
        return matrix


class FrameEncoder(Encoder):
    """For a table: columns are matched by name, and each category becomes indicators.

    The first level is the reference. Without an intercept, the first category keeps them all.
    """

    def __init__(self, columns: list[str], levels: dict[str, list[Any]], intercept: bool) -> None:
        self.columns, self.levels = columns, levels
        self.shown: dict[str, list[Any]] = {}
        names: list[str] = []
        terms = {}
        for name in columns:
            if name not in levels:
                names.append(name)
                continue
            full, own = not intercept and not self.shown, levels[name]
            shown = self.shown[name] = own if full or len(own) == 1 else own[1:]
            terms[name] = list(range(len(names), len(names) + len(shown)))
            names += [f"{name}[{'' if full else 'T.'}{level}]" for level in shown]
        self.names = Names(len(names), check_unique(names), terms)
        self.intercept = intercept

    @classmethod
    def of(cls, frame: pd.DataFrame, intercept: bool) -> "FrameEncoder":
        categories = (
            n for n, dtype in frame.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)
        )
        levels = {name: sorted_levels(frame[name]) for name in categories}
        return cls(list(frame.columns), levels, intercept)

    @property
    def references(self) -> dict[str, Any]:
        return {
            name: levels[0] for name, levels in self.levels.items() if levels != self.shown[name]
        }

    def transform(self, data: Data) -> Any:
        frame = as_frame(data)
        if frame is None:
            return PositionEncoder(self.names).transform(data)
        if list(frame.columns) != self.columns:
            frame = select_columns(frame, self.columns)
        if not self.levels:
            return _to_floats(frame)
        require_memory(len(frame) * self.names.p, "Encoding the categories", "pass a sparse matrix")
        matrix = np.empty((len(frame), self.names.p), order="F")
        numeric = np.ones(self.names.p, dtype=bool)
        for name, levels in self.levels.items():
            check_levels(name, frame[name], levels)
            codes, place = (
                pd.Index(self.shown[name]).get_indexer(frame[name]),
                self.names.terms[name],
            )
            matrix[:, place] = codes[:, None] == np.arange(len(place))
            matrix[frame[name].isna().to_numpy(), place[0]] = np.nan
            numeric[place] = False
        matrix[:, numeric] = _to_floats(frame.drop(columns=list(self.levels)))
        return matrix
