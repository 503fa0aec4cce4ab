"""Read Parquet and Stata files, whose columns have names and types of their own."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import listing
from penci.cli.reading.limits import check_bytes, check_shape
from penci.cli.reading.source import parsing
from penci.cli.reading.table import Columns, ReadOptions

_NUMERIC = ("boolean", "integer", "floating", "decimal")


def from_frame(frame: pd.DataFrame) -> Columns:
    """The columns of a library's frame, with rows numbered from 1."""
    check_shape(*frame.shape)
    values = [_as_array(column) for _, column in frame.items()]
    index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return Columns(list(map(str, frame.columns)), values, index)


def _as_array(column: pd.Series) -> Any:
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean" and not column.hasnans:
        return column.to_numpy(dtype=bool)
    if kind in _NUMERIC:
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.to_numpy(dtype=object, na_value=None) if kind == "string" else column.array


def read_parquet(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a Parquet file. A pandas index is one of them if it has a name."""
    import pyarrow as pa
    from pyarrow import parquet

    with parsing("a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        frame = file.read().to_pandas(ignore_metadata=True)
    if row_names := [name for name in frame if name.startswith("__index_level_")]:
        notes.append("Left out the unnamed pandas index, as row names.")
    return from_frame(frame.drop(columns=row_names))


def read_stata(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a Stata file. Those with a label for every value become categories."""
    with parsing("a Stata file"), warnings.catch_warnings(action="ignore"):
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        try:
            labelled = pd.read_stata(io.BytesIO(data), order_categoricals=False)
        except ValueError:
            notes.append("Some value labels are repeated, so all columns were read as their codes.")
            return from_frame(frame)
    partial = []
    for name, column in labelled.select_dtypes("category").items():
        if all(isinstance(level, str) for level in column.cat.categories):
            frame[name] = column
        else:
            partial.append(repr(name))
    if partial:
        notes.append(
            f"Read {listing(partial)} as numbers, since only some values have labels; "
            "pass --na for codes that mean missing, or --categorical."
        )
    return from_frame(frame)
