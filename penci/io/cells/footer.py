"""Find where the data end, above the notes that people type below a table."""

import re
from collections.abc import Iterable
from itertools import islice, pairwise

from penci._errors import Doubt, InputError, counted
from penci.io.cells.header import Row
from penci.io.names import PADDING
from penci.io.spellings import is_placeholder
from penci.io.table import Routine

#: A longer run of sparse rows is more likely to be data with gaps.
_MOST_NOTES = 30
#: A footnote's mark, a label such as "Source:", or three words.
_PROSE = re.compile(r"^[*#†‡©(]|[^\d\s][:：]|\S+\s+\S+\s+\S")


def find_footer(
    backwards: Iterable[Row], header: Row, first: Row, count: int | None, notes: list[str]
) -> int | None:
    """The line on which the rows to skip begin, given the rows of data from the last one up.

    These are the last `count` rows that are not empty; or by default, the notes.
    """
    filled = (row for row in backwards if row.filled)
    footer = _notes(filled, header, first) if count is None else list(islice(filled, count))
    if not footer:
        return None
    top = footer[-1]
    if top.line <= first.line:
        raise InputError(f"skip_footer={count} leaves no rows of data")
    note = f"Skipped {counted(len(footer), 'row')} at the end, from line {top.line} ({top.excerpt})"
    if count is not None:
        notes.append(Routine(f"{note}."))
    else:
        kind = Doubt if any(row.numbers for row in footer) else str
        notes.append(kind(f"{note}, as notes; skip_footer= sets how many."))
    return top.line


def _notes(backwards: Iterable[Row], header: Row, first: Row) -> list[Row]:
    """The notes at the end, from the last one up."""
    loose: list[Row] = []
    above = first
    for above in islice(backwards, _MOST_NOTES + 1):
        if above.line == first.line or not _is_loose(above, header, first):
            break
        loose.append(above)
    else:
        return []
    # Whatever stands below an empty line is set apart from the data.
    lines = [row.line for row in (*loose, above)]
    is_set_apart = [line > previous + 1 for line, previous in pairwise(lines)]
    size = max((place for place, flag in enumerate(is_set_apart, 1) if flag), default=0)
    while size < len(loose) and _is_remark(loose[size], first):
        size += 1
    return loose[:size]


def _is_loose(row: Row, header: Row, first: Row) -> bool:
    """Whether a row starts with text, and does not fill the columns as data do."""
    if len(header.filled) < 2 or not Row(row.line, row.filled[:1]).words:
        return False
    is_ragged = not len(header.filled) <= len(row.cells) <= len(first.cells)
    lacks_numbers = first.numbers > 0 and row.words == len(row.filled)
    return is_ragged or lacks_numbers or 2 * len(row.filled) <= min(len(first.filled), 4)


def _is_remark(row: Row, first: Row) -> bool:
    """Whether a row is prose, or a lone word where the data have numbers."""
    if len(row.cells) != len(first.cells) and not row.numbers:
        return bool(_PROSE.search(", ".join(row.filled))) or _displaces_number(row, first)
    if len(row.filled) == 1:
        return bool(_PROSE.search(row.filled[0])) or _displaces_number(row, first)
    return bool(re.search(r"^[*#†‡©]|^\w+ ?[:：](\s|$)", row.filled[0]))


def _displaces_number(row: Row, first: Row) -> bool:
    return any(
        Row(first.line, [value]).numbers and not is_placeholder(cell.strip(PADDING))
        for cell, value in zip(row.cells, first.cells, strict=False)
    )
