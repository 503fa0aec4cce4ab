"""Find the line with the column names, among titles above it and data below."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from statistics import median_high

from penci._errors import InputError, counted
from penci.io.names import PADDING
from penci.io.spellings import is_placeholder
from penci.io.table import ReadOptions

#: The header and the delimiter are judged from this many rows that are not empty.
SAMPLE_ROWS = 100

_NUMBER = re.compile(r"[-+−]?[$€£¥]?[.,]?\d[\d.,]*([eE][-+]?\d+| ?[%€])?")
_TRANSPOSE_HINT = "; if each row is a variable, pass transpose=True"


@dataclass(frozen=True)
class Row:
    """The cells of one record, and the line on which it starts."""

    line: int
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip(PADDING))]

    @cached_property
    def numbers(self) -> int:
        return sum(1 for cell in self.filled if _NUMBER.fullmatch(cell))

    @property
    def words(self) -> int:
        return sum(not is_placeholder(cell) for cell in self.filled) - self.numbers

    @property
    def excerpt(self) -> str:
        text = ", ".join(self.filled[:20])
        return repr(text if len(text) <= 50 else text[:47] + "...")


def find_header(rows: Sequence[Row], options: ReadOptions, notes: list[str]) -> tuple[Row, Row]:
    """The header and the first row of data, given the first rows that are not empty."""
    if not rows:
        raise InputError("the file has no data")
    line = options.header_row
    if line is not None:
        header = next((row for row in rows if row.line == line), None)
    else:
        header = rows[_first_full_row(rows)] if options.transpose else _guess(rows)
    if header is None:
        raise InputError(f"header_row={line}: that line is empty or past the end of the data")
    above, below = rows[: rows.index(header)], rows[rows.index(header) + 1 :]
    if not below:
        raise InputError(f"there are no rows of data below the names on line {header.line}")
    if above:
        notes.append(
            f"Took the names from line {header.line} and skipped {counted(len(above), 'line')} "
            f"above it ({above[0].excerpt}); header_row= chooses another line."
        )
    if options.transpose or not _is_second_header(below):
        return header, below[0]
    if line is None:
        raise InputError(
            f"line {below[0].line} ({below[0].excerpt}) has text above columns of numbers; pass "
            f"header_row={below[0].line} if it holds the names, or header_row={header.line} "
            f"to skip it as a line of units{_TRANSPOSE_HINT}"
        )
    notes.append(f"Skipped line {below[0].line} ({below[0].excerpt}) as a line of units.")
    return header, below[1]


def _first_full_row(rows: Sequence[Row]) -> int:
    """The position of the first row that is no title. Titles, like notes, fill few cells."""
    with_numbers = [row for row in rows if row.numbers] or rows
    typical = median_high(len(row.filled) for row in with_numbers[-10:])
    return next(place for place, row in enumerate(rows) if 2 * len(row.filled) > typical)


def _guess(rows: Sequence[Row]) -> Row:
    """The fullest of the lines of text that precede the numbers."""
    start = _first_full_row(rows)
    first, *rest = rows[start:]
    if first.numbers and 2 * first.numbers > (rest[0].numbers if rest else 0):
        if start and len(rows[start - 1].cells) >= len(first.cells) - 1:
            return rows[start - 1]
        hint = _TRANSPOSE_HINT if first.words else ""
        raise InputError(
            f"line {first.line} ({first.excerpt}) looks like data, not column names; add a line "
            f"of names, or pass header_row={first.line} if these are the names{hint}"
        )
    texts = list(takewhile(lambda row: not row.numbers, rest))
    if len(texts) == len(rest):
        return first
    return max([first, *texts], key=lambda row: row.words)


def _is_second_header(rows: Sequence[Row]) -> bool:
    """Whether the first row has no number, and text above several columns of numbers."""
    first, *rest = rows[:6]
    if first.numbers or not rest:
        return False
    labels = 0
    for top, *column in zip(first.cells, *(row.cells for row in rest), strict=False):
        values = [cell.strip(PADDING) for cell in column if not is_placeholder(cell)]
        is_unit = top.strip(PADDING) == "-" or not is_placeholder(top)
        labels += is_unit and bool(values) and all(map(_NUMBER.fullmatch, values))
    return labels > 1
