"""What the reader is asked, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from penci._errors import InputError, check_count

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ReadOptions:
    """Settings for what a file leaves ambiguous. Each is named after its command-line flag."""

    encoding: str | None = None
    #: One character, or "tab", "space", "comma" or "semicolon".
    delimiter: str | None = None
    #: "." or ","; the other one then separates thousands.
    decimal: str | None = None
    #: The line or spreadsheet row with the column names, counted from 1.
    header_row: int | None = None
    #: A sheet of a workbook, or an object in an R file.
    sheet: str | None = None
    #: More spellings of a missing value.
    na: tuple[str, ...] = ()
    #: Columns that are categories, whatever their values look like.
    categorical: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.header_row is not None:
            check_count("--header-row", self.header_row)


@dataclass(frozen=True, eq=False)
class Table:
    """A file's data, indexed by line or row number, with notes on what was inferred or left out."""

    frame: pd.DataFrame
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Columns:
    """What every format is read into: a name and an array for each column, and row numbers."""

    names: list[str]
    values: list[Any]
    index: pd.Index
