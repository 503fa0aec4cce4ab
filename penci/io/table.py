"""What the reader is asked, and what it gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, check_count, check_flag
from penci.io.limits import check_shape
from penci.io.names import fold

_NUMERIC = ("boolean", "integer", "floating", "decimal")


class Routine(str):
    """A note on what every reader does, or on what was asked for. `penci.read` omits it."""


@dataclass(frozen=True)
class ReadOptions:
    """The options of `penci.read`, which describes them.

    Attributes:
        mentioned: Columns that the caller is about to use. They are never left out as row names,
            and in an R file they may be vectors beside the table.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_footer: int | None = None
    sheet: str | None = None
    catalog: Path | None = None
    transpose: bool = False
    na: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    mentioned: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for option in ("encoding", "delimiter", "sheet"):
            if not isinstance(value := getattr(self, option), str | None):
                raise InputError(f"{option}= must be text, not {value!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal= must be '.' or ',', not {self.decimal!r}")
        for option, least in (("header_row", 1), ("skip_footer", 0)):
            if (count := getattr(self, option)) is not None:
                object.__setattr__(self, option, check_count(f"{option}=", count, least))
        check_flag("transpose=", self.transpose)

    def mentions(self, name: str) -> bool:
        """Whether the caller has named this column, in any letter case."""
        return fold(name) in map(fold, (*self.mentioned, *self.categorical, *self.numeric))


@dataclass(frozen=True)
class Coding:
    """What a statistical package records about the codes of one column.

    Attributes:
        labels: The label of each code that has one.
        missing: Ranges of codes, with both ends included, that are declared to mean missing.
    """

    labels: Mapping[Any, str]
    missing: tuple[tuple[Any, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class Columns:
    """What every format is read into: a name and an array for each column.

    Attributes:
        index: Where each row is in the file. Its name is "line", "row" or "column".
        row_names: Text that names each row and is no variable.
        codings: The labels and missing codes of the columns that have any, by name.
    """

    names: list[str]
    values: list[Any]
    index: pd.Index
    row_names: np.ndarray | None = None
    codings: Mapping[str, Coding] = field(default_factory=dict)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **extras: Any) -> Columns:
        """The columns of a library's frame, with rows numbered from 1."""
        check_shape(*frame.shape)
        values = [_as_array(column) for _, column in frame.items()]
        index = pd.RangeIndex(1, len(frame) + 1, name="row")
        return cls(list(map(str, frame.columns)), values, index, **extras)

    def take(self, rows: np.ndarray) -> Columns:
        """The rows that are flagged."""
        return replace(
            self,
            values=[values[rows] for values in self.values],
            index=self.index[rows],
            row_names=None if self.row_names is None else self.row_names[rows],
        )


@dataclass(frozen=True, eq=False)
class Table:
    """A file's data, with notes on what was inferred or left out.

    Attributes:
        frame: Indexed by where each row is in the file, so that messages can point there.
        codes: The numbers behind each column that its value labels made a category.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    row_names: np.ndarray | None
    codes: Mapping[str, np.ndarray]


def is_text(values: Any) -> bool:
    """Whether a column is an array of strings, with None for the missing ones."""
    return values.dtype == object and pd.api.types.infer_dtype(values) == "string"


def _as_array(column: pd.Series) -> Any:
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean" and not column.hasnans:
        return column.to_numpy(dtype=bool)
    if kind in _NUMERIC:
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.to_numpy(dtype=object, na_value=None) if kind == "string" else column.array
