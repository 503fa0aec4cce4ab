"""`penci.read`: recognize a file's format, read it, and settle its columns."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from penci._errors import Doubt, InputError, counted, warn
from penci.io.columns.frame import build_table
from penci.io.columns.row_names import are_row_numbers, set_row_names_aside
from penci.io.columns.totals import find_totals
from penci.io.columns.transpose import transposed
from penci.io.formats.registry import recognize
from penci.io.source import load
from penci.io.table import Columns, ReadOptions, Routine, Table


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_row: int | None = None,
    skip_footer: int | None = None,
    sheet: str | None = None,
    catalog: str | os.PathLike[str] | None = None,
    transpose: bool = False,
    na: str | float | Iterable[str | float] = (),
    categorical: str | Iterable[str] = (),
    numeric: str | Iterable[str] = (),
) -> pd.DataFrame:
    r"""The table in a text, spreadsheet, Parquet, Stata, SAS, SPSS or R file, compressed or not.

    A guess, or data left out, is reported in a `penci.PenciWarning`. Value labels become
    categories, and declared missing codes become missing. Rows are indexed by the file's row
    names if those are distinct words, and otherwise from 0.

    Args:
        path: The file. Its contents, not its name, decide how it is read.
        encoding: The encoding of its text, such as "cp1252" or "gbk".
        delimiter: One character, or "tab", "space", "comma", "semicolon" or "bar".
        decimal: The decimal mark. The other mark then separates thousands.
        header_row: The line or spreadsheet row with the column names, counted from 1.
        skip_footer: How many rows to leave out at the end, not counting empty ones. By
            default, notes and totals are recognized and left out; 0 keeps every row.
        sheet: A sheet of a workbook; or an object in an R file, or several, as in "X,y".
        catalog: The sas7bcat file with the value labels of a SAS data set.
        transpose: The file has a row for each variable, as a matrix of genes often does.
        na: More codes or spellings of a missing value. If "" is among them, words such as
            "NA" are missing only where they are listed too, or stand among numbers.
        categorical: Columns that are categories, whatever their values look like.
        numeric: Labelled columns, such as scores from 1 to 5, to read as their codes.

    Raises:
        InputError: If the file cannot be read, or can be read in more than one way.

    Examples:
        >>> import pathlib, tempfile
        >>> import penci
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "trial.csv")
        ...     _ = file.write_text("dose;site\n0,5;1\n1,5;2\n-99;1\n")
        ...     frame = penci.read(file, na=-99, categorical="site")
        >>> frame
           dose site
        0   0.5    1
        1   1.5    2
        2   NaN    1
    """
    options = ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        skip_footer=skip_footer,
        sheet=sheet,
        catalog=None if catalog is None else _as_path("catalog", catalog),
        transpose=transpose,
        na=_as_texts(na),
        categorical=_as_texts(categorical),
        numeric=_as_texts(numeric),
    )
    table = read_table(_as_path("path", path), options)
    warn(Doubt(note) for note in table.notes if not isinstance(note, Routine))
    if table.row_names is not None and not are_row_numbers(table.row_names):
        index = pd.Index(table.row_names)
        if index.is_unique and not index.hasnans:
            return table.frame.set_axis(index)
    return table.frame.reset_index(drop=True)


def read_table(path: Path, options: ReadOptions) -> Table:
    """The table in a file, with its notes. Every error names the file."""
    notes: list[str] = []
    try:
        data = load(path)
        kind = recognize(data, path.suffix.lower())
        columns = kind.read(data, options, notes)
        if not kind.is_grid:
            columns = _arrange(columns, options, notes)
        return build_table(columns, options, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be opened ({error.strerror})") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory; save a part of it") from None


def _arrange(columns: Columns, options: ReadOptions, notes: list[str]) -> Columns:
    """One row for each observation, in a format whose columns come with their types."""
    if not columns.names or columns.index.empty:
        raise InputError("the table has no data")
    if count := options.skip_footer:
        if count >= len(columns.index):
            raise InputError(f"skip_footer={count} leaves no rows of data")
        notes.append(Routine(f"Skipped the last {counted(count, 'row')}."))
        columns = columns.take(columns.index <= len(columns.index) - count)
    columns = set_row_names_aside(columns, options, notes)
    if options.transpose:
        columns = transposed(columns, notes)
    totals = find_totals(columns, options.skip_footer, notes)
    return columns.take(~totals) if totals.any() else columns


def _as_path(argument: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{argument} must be the name of a file, not {type(path).__name__}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib fails on Excel's "~$book.xlsx")


def _as_texts(given: Any) -> tuple[str, ...]:
    """None, one value or several."""
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given if several else [given]))
