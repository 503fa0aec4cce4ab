"""Split CSV and similar text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, dropwhile, islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from penci._errors import InputError, counted
from penci.io.cells.columns import read_grid
from penci.io.cells.footer import find_footer
from penci.io.cells.grid import Grid
from penci.io.cells.header import SAMPLE_ROWS, Row, find_header
from penci.io.decoding import to_utf8
from penci.io.limits import check_shape
from penci.io.table import Columns, ReadOptions

# In order of preference: commas and spaces are the likeliest to be part of a value.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
#: In a wide table, the header and the delimiter are judged from fewer rows: about this many cells.
_SAMPLE_CELLS = 20_000
#: A lone surrogate, which no decoded text contains.
_END = "\ud800"
_MARKUP = re.compile(rb'\s*(<\?xml|<!doctype|<html|<table|\[?\s{0,9}\{\s*")', re.IGNORECASE)
_SEP_LINE = re.compile(rb'"?sep=([\t -~])"?[,; ]*(?=\n)', re.IGNORECASE)


def read_delimited(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a text file."""
    text, delimiter = _lines_and_delimiter(data, options, notes)
    header, first = find_header(_sample(text, delimiter, options), options, notes)
    if len(header.cells) == 1 < len(first.cells) and delimiter == "," and not options.delimiter:
        raise InputError(
            f"line {header.line} has one name, but line {first.line} has a comma; pass "
            'delimiter="semicolon" if it is a decimal comma, or else delimiter="comma"'
        )
    check_shape(text.count(b"\n") - header.line, max(len(header.cells), len(first.cells)))
    grid = _split(text, delimiter, header, first, options.skip_footer, notes)
    return read_grid(header, grid, options, notes, semicolons=delimiter == ";")


def _lines_and_delimiter(data: bytes, options: ReadOptions, notes: list[str]) -> tuple[bytes, str]:
    """The file as UTF-8 with a line feed after every line, and what separates its cells."""
    text = to_utf8(data, options.encoding, notes).removesuffix(b"\x1a")  # DOS's end of file
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text.endswith(b"\n"):
        text += b"\n"
    if _MARKUP.match(text):
        raise InputError("this is HTML, XML or JSON, not a table of cells; save it as CSV or xlsx")
    named = options.delimiter
    if declared := _SEP_LINE.match(text):
        text = text[declared.end() :]
        named = declared[1].decode() if named is None else named
    return text, _guess_delimiter(text, options) if named is None else _named_delimiter(named)


def _split(
    text: bytes, delimiter: str, header: Row, first: Row, skip_footer: int | None, notes: list[str]
) -> Grid:
    """The cells between the header and the footer."""
    surplus = len(first.cells) - len(header.cells)
    if surplus in (0, 1) and (grid := _split_plain(text, first, delimiter)):
        end = find_footer(grid.rows_backwards(), header, first, skip_footer, notes)
        return grid if end is None else grid.take(grid.lines < end)
    rows = list(dropwhile(lambda row: row.line < first.line, _rows(text, delimiter)))
    end = find_footer(reversed(rows), header, first, skip_footer, notes)
    return _split_any([row for row in rows if end is None or row.line < end], header, notes)


def _named_delimiter(name: str) -> str:
    delimiter = "\t" if name == r"\t" else _DELIMITERS.get(name.lower(), name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(
            f"delimiter= must be one character or one of {', '.join(_DELIMITERS)}, not {name!r}"
        )
    return delimiter


def _guess_delimiter(text: bytes, options: ReadOptions) -> str:
    """The one that splits the most lines into the same number of cells."""
    agreeing: dict[str, int] = {}
    for delimiter in _DELIMITERS.values():
        if delimiter == " " and agreeing:
            break
        try:
            rows = _sample(text, delimiter, options)
        except InputError:  # An unclosed quotation mark is reported once the delimiter is known.
            lines = islice(io.BytesIO(text), SAMPLE_ROWS)
            rows = [Row(n, line.decode().split(delimiter)) for n, line in enumerate(lines, 1)]
        widths = Counter(len(row.cells) for row in rows if row.line >= (options.header_row or 1))
        count = max((count for width, count in widths.items() if width > 1), default=0)
        if count and count >= widths[1]:
            agreeing[delimiter] = count
    # If nothing splits the lines there is one column, and a tab is the least likely to be in it.
    return max(agreeing, key=agreeing.__getitem__, default="\t")


def _sample(text: bytes, delimiter: str, options: ReadOptions) -> list[Row]:
    """The first rows that are not empty; fewer if they are very long."""
    rows: list[Row] = []
    least, size = (options.header_row or 0) + 10, 0
    for row in islice(filter(lambda row: row.filled, _rows(text, delimiter)), least + SAMPLE_ROWS):
        rows.append(row)
        size += len(row.cells)
        if size > _SAMPLE_CELLS and len(rows) >= least:
            break
    return rows


def _rows(text: bytes, delimiter: str) -> Iterator[Row]:
    lines = (line.decode() for line in io.BytesIO(text))
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # Only a quotation mark that is never closed takes in the closing line.
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    start = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            yield Row(start, cells)
            start = reader.line_num + 1
    raise InputError(
        f"line {start} has a quotation mark that is never closed, or a cell of more than "
        f"{csv.field_size_limit():,} characters; correct it, or check delimiter="
    )


def _split_plain(text: bytes, first: Row, delimiter: str) -> Grid | None:
    """The cells at compiled speed, if each line is one row and all have the same length."""
    if delimiter == " " or b' "' in text or text.count(b'"') % 2:
        return None
    start = sum(map(len, islice(io.BytesIO(text), first.line - 1)))
    # A block must hold whole rows, and wide tables are slow in many blocks.
    block_size = min(2**22 + 2**11 * len(first.cells), 2**30)
    names = list(map(str, range(len(first.cells))))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text)[start:],
            arrow_csv.ReadOptions(column_names=names, block_size=block_size, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.count(b"\n", start):
        return None
    cells = pa.concat_arrays([chunk for column in table.columns for chunk in column.chunks])
    return Grid(cells, first.line + np.arange(table.num_rows))


def _split_any(body: list[Row], header: Row, notes: list[str]) -> Grid:
    """The cells of any text. Rows may differ in length only by empty cells past the last name."""
    named = max(place for place, name in enumerate(header.cells, 1) if name.strip())
    full = [row for row in body if "".join(row.cells).strip()]
    longer = all(len(row.cells) > len(header.cells) for row in full)
    width = len(header.cells) + longer
    for row in full:
        if len(row.cells) < named or "".join(row.cells[width:]).strip():
            raise InputError(
                f"line {row.line} ({row.excerpt}) has {counted(len(row.cells), 'cell')}, but line "
                f"{header.line} has {counted(named, 'name')}; correct or delete it, or check "
                "delimiter=, header_row= and skip_footer="
            )
    if broken := [row.line for row in full if "\n" in "".join(row.cells)]:
        notes.append(
            f"A quoted cell runs over several lines in {counted(len(broken), 'row')}, "
            f"first on line {broken[0]}."
        )
    return Grid.from_rows(body, width)
