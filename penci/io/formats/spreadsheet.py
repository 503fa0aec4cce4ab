"""Read one sheet of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from functools import reduce
from itertools import islice
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook

from penci._errors import InputError
from penci.io.cells.columns import read_grid
from penci.io.cells.footer import find_footer
from penci.io.cells.grid import Grid
from penci.io.cells.header import SAMPLE_ROWS, Row, find_header
from penci.io.limits import MAX_CELLS, check_bytes, check_shape
from penci.io.names import choose_table, match_name
from penci.io.source import parsing
from penci.io.table import Columns, ReadOptions

_DIMENSION = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*><[fiv]')
_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml|content\.xml")
_EXCEL_ERROR = re.compile(rb'(<(?:\w+:)?c\s[^>]*?)\bt="e"')
_ODS_ERROR = re.compile(rb'<table:table-cell([^>]*?)office:value-type=[^>]*?value-type="error"')
_ODS_TEXT = rb'<table:table-cell\1office:value-type="string"'


def read_spreadsheet(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of the sheet that was asked for, or of the only one with data."""
    with parsing("a spreadsheet"):
        if data.startswith(b"PK"):
            _check_archive(data)
            data = _with_errors_as_text(data)
        cells = _read_sheet(data, options.sheet)
    rows = [
        Row(line, [_as_text(value, options.decimal or ".") for value in values])
        for line, values in enumerate(cells, 1)
    ]
    sample = islice((row for row in rows if row.filled), SAMPLE_ROWS + (options.header_row or 0))
    header, first = find_header(list(sample), options, notes)
    end = find_footer(reversed(rows[first.line - 1 :]), header, first, options.skip_footer, notes)
    grid = Grid.from_rows(rows[first.line - 1 : end and end - 1], len(header.cells))
    columns = read_grid(header, grid, options, notes)
    if _is_binary(data) and any(pd.isna(values).any() for values in columns.values):
        notes.append(
            "In xls and xlsb files, an error cell such as #DIV/0! cannot be told from an empty "
            "one; save the file as xlsx to have errors named."
        )
    return columns


def _read_sheet(data: bytes, wanted: str | None) -> list[list[Any]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    filled, noun = [name for name, sheet in sheets.items() if sheet.height], "sheet with data"
    if wanted is None or not filled:
        sheet = sheets[choose_table(filled, noun)]
    else:
        sheet = sheets[match_name(wanted, filled, "sheet=", noun)]
    check_shape(sheet.total_height + 1, sheet.total_width + 1)
    return sheet.to_python(skip_empty_area=False)


def _is_binary(data: bytes) -> bool:
    return not data.startswith(b"PK") or b"xl/workbook.bin" in data


def _with_errors_as_text(data: bytes) -> bytes:
    """The workbook with its error cells retyped as text, since the library reads them as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        changed = {}
        for name in filter(_SHEET_PART.fullmatch, archive.namelist()):
            part = archive.read(name)
            if b't="e"' in part or b'value-type="error"' in part:
                changed[name] = _ODS_ERROR.sub(_ODS_TEXT, _EXCEL_ERROR.sub(rb'\1t="str"', part))
        if not changed:
            return data
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, changed.get(name) or archive.read(name))
    return buffer.getvalue()


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise InputError("this is a zip archive, not a spreadsheet; unpack it first")
        # The library allocates all of a sheet's rectangle, and aborts the process if it cannot.
        for name in archive.namelist():
            with archive.open(name) as member:
                rows, columns = _extent(_DIMENSION.findall(member.read(4096)))
            if rows * columns > MAX_CELLS:  # The stated size also counts cells with only a style.
                check_shape(*_extent(_FILLED_CELL.findall(archive.read(name))))


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    """The rows and columns that it takes to reach cells with references such as AB12."""
    letters = max((letters for letters, _ in cells), key=lambda s: (len(s), s), default=b"")
    columns = reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
    return max((int(row) for _, row in cells), default=0), columns


def _as_text(value: object, decimal: str) -> str:
    """Cells of one column differ in type, so all are read as text. `repr` keeps every bit."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return str(value)
