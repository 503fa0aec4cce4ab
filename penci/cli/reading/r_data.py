"""Read a data frame or a matrix from R's rds and RData files, without R."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import rdata

from penci._errors import InputError
from penci.cli.reading.names import check_distinct, choose_table
from penci.cli.reading.source import parsing
from penci.cli.reading.table import Columns, ReadOptions
from penci.cli.reading.typed import from_frame


@dataclass(frozen=True, eq=False)
class _DataFrame:
    """Kept as parsed, so that a fault in one data frame does not hide the others in the file."""

    columns: Mapping[str, Any]
    attributes: Mapping[str, Any]


_CLASSES = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "data.frame": _DataFrame,
    "Date": lambda days, _: pd.to_datetime(_vector(days), unit="D").array,
    "POSIXct": lambda seconds, _: pd.to_datetime(_vector(seconds), unit="s").array,
    # bit64 keeps its integers in the bits of doubles, with the smallest one for NA.
    "integer64": lambda bits, _: np.ma.masked_equal(bits.view(np.int64), -(2**63)),
}


def read_r(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of the object that was asked for, or of the only table."""
    # rdata warns of each class that it reads as its parent, such as a tibble.
    with parsing("an R file"), warnings.catch_warnings(action="ignore"):
        found = rdata.conversion.convert(rdata.parser.parse_data(data), _CLASSES)
        objects = found if isinstance(found, dict) else {"data": found}
        tables = [str(name) for name, value in objects.items() if _is_table(value)]
        chosen = choose_table(tables, options.sheet, "data frame or matrix")
        if len(objects) > 1 and options.sheet is None:
            notes.append(f"Read {chosen!r}, the only table among the file's objects.")
        table = objects[chosen]
        if not isinstance(table, _DataFrame):
            return from_frame(pd.DataFrame(_matrix_columns(table, "")))
        check_distinct(list(map(str, table.attributes["names"])))
        if np.asarray(table.attributes["row.names"]).dtype.kind in "OU":
            notes.append("Left out the row names.")
        return from_frame(pd.DataFrame(_frame_columns(table)))


def _is_table(value: Any) -> bool:
    return isinstance(value, _DataFrame) or getattr(value, "ndim", 0) == 2


def _frame_columns(frame: _DataFrame) -> dict[str, Any]:
    pairs: list[tuple[str, Any]] = []
    for name, values in frame.columns.items():
        if not hasattr(values, "ndim"):
            raise InputError(f"column {str(name)!r} holds a list; remove it in R and save again")
        if values.ndim == 2 and values.shape[1] > 1:
            pairs += _matrix_columns(values, f"{name}.").items()
        else:
            pairs.append((str(name), _vector(values)))
    check_distinct([name for name, _ in pairs])
    return dict(pairs)


def _matrix_columns(matrix: Any, prefix: str) -> dict[str, Any]:
    """Columns named much as `as.data.frame` names them."""
    names = [f"{prefix or 'V'}{place + 1}" for place in range(matrix.shape[1])]
    if hasattr(matrix, "dims") and matrix.dims[1] in matrix.coords:
        names = [f"{prefix}{name}" for name in matrix.coords[matrix.dims[1]].values]
    check_distinct(names)
    values = matrix.values if hasattr(matrix, "dims") else matrix
    return {name: _vector(values[:, place]) for place, name in enumerate(names)}


def _vector(values: Any) -> Any:
    """R's integer and logical NA arrive as a mask."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(float), np.nan).ravel()
    return values if hasattr(values, "isna") else np.asarray(values).ravel()
