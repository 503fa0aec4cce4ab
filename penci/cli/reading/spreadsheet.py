"""Read one sheet of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from functools import reduce
from itertools import islice

from python_calamine import CalamineWorkbook

from penci._errors import InputError
from penci.cli.reading.grid import Grid, read_grid
from penci.cli.reading.header import SAMPLE_ROWS, Row, find_header
from penci.cli.reading.limits import MAX_CELLS, check_bytes, check_shape
from penci.cli.reading.names import choose_table
from penci.cli.reading.source import parsing
from penci.cli.reading.table import Columns, ReadOptions

_DIMENSION = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*><[fiv]')


def read_spreadsheet(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of the sheet that was asked for, or of the only one with data."""
    with parsing("a spreadsheet"):
        if data.startswith(b"PK"):
            _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        filled = [name for name, sheet in sheets.items() if sheet.height]
        sheet = sheets[choose_table(filled, options.sheet, "sheet with data")]
        check_shape(sheet.total_height + 1, sheet.total_width + 1)
        cells = sheet.to_python(skip_empty_area=False)
    rows = [
        Row(line, [_as_text(value, options.decimal or ".") for value in values])
        for line, values in enumerate(cells, 1)
    ]
    sample = islice((row for row in rows if row.filled), SAMPLE_ROWS + (options.header_row or 0))
    header, first = find_header(list(sample), options.header_row, notes)
    grid = Grid.from_rows(rows[first.line - 1 :], len(header.cells))
    return read_grid(header, grid, options, notes)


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
