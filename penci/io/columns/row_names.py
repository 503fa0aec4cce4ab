"""Recognize columns that only name or number the rows."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import listing
from penci.io.names import fold
from penci.io.table import Columns, ReadOptions

#: What pandas, Arrow, R, readr, tibble and jsonlite call row names once they are a column.
_ROW_NAMES = re.compile(r"row[ ._]?names?|unnamed: ?0(\.\d+)?|\.\.\.1|__index_level_\d+__|_row")
#: Names that pandas gives its index, but that a variable may have too.
_INDEX_NAMES = ("index", "level_0")
#: Names under which a count of the rows is usually an accident, though it may be a time.
_COUNTER = re.compile(r"x(\.\d+)?|v1|id|obs|row|no\.?|#")
#: Fewer rows than this are too often numbered in order by design.
_LEAST_COUNTED_ROWS = 20


def are_row_numbers(values: Any) -> bool:
    """Whether these are all whole numbers, as numbers or as text."""
    numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(dtype=float)
    return bool((numbers == np.rint(numbers)).all())


def set_row_names_aside(columns: Columns, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns without those that a program added to name the rows."""
    places = [
        place
        for place, name in enumerate(columns.names)
        if _holds_row_names(name, columns.values[place]) and not options.mentions(name)
    ]
    if not places or len(places) == len(columns.names):
        return columns
    for place in places:
        name, examples = columns.names[place], _as_text(columns.values[place][:3])
        notes.append(f"Left out column {name!r} as row names ({listing(examples)}).")
    kept = sorted(set(range(len(columns.names))) - set(places))
    has_words = columns.row_names is not None and not are_row_numbers(columns.row_names)
    return replace(
        columns,
        names=[columns.names[place] for place in kept],
        values=[columns.values[place] for place in kept],
        row_names=columns.row_names if has_words else _as_text(columns.values[places[-1]]),
    )


def note_row_counter(columns: Columns, options: ReadOptions, notes: list[str]) -> None:
    """Point out a first column such as `X` or `id` that runs 1, 2, 3 and so on."""
    name, values = columns.names[0], columns.values[0]
    is_suspect = _COUNTER.fullmatch(fold(name)) and not options.mentions(name)
    if is_suspect and len(values) >= _LEAST_COUNTED_ROWS and _counts_rows(values):
        notes.append(f"Column {name!r} only counts the rows; drop it unless it is a variable.")


def _holds_row_names(name: str, values: Any) -> bool:
    if name in _INDEX_NAMES:
        return _counts_rows(values) and values[0] == 0
    if not _ROW_NAMES.fullmatch(name.lower()):
        return False
    # Numbers with fractions are measurements, unless Arrow says that they were an index.
    has_fractions = values.dtype.kind == "f" and (np.modf(values)[0] > 0).any()
    return name.startswith("__") or not has_fractions


def _counts_rows(values: Any) -> bool:
    return values.dtype.kind == "f" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _as_text(values: Any) -> np.ndarray:
    texts = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
    return np.array(texts, dtype=object)
