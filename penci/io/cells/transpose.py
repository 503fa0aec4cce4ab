"""Turn a grid that has a row for each variable, before its cells are typed."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from penci._errors import InputError
from penci.io.cells.grid import Grid
from penci.io.cells.header import Row
from penci.io.names import clean


def transpose(header: Row, grid: Grid, is_header_known: bool) -> tuple[Row, Grid]:
    """The variables' names, and a grid with a row for each observation.

    The file's first row becomes the first column. It has no name if it holds row names.
    """
    top = [clean(cell) for cell in header.cells]
    if len(top) == grid.width - 1:  # R's write.table has no cell above its row names.
        top.insert(0, "")
    top = (top + [""] * grid.width)[: grid.width]
    turned = grid.transposed()
    turned = turned.with_cells(pa.concat_arrays([pa.array(top, pa.large_string()), turned.cells]))
    filled = turned.by_column(pc.not_equal(turned.cells, ""))
    corner, *observations = np.flatnonzero(filled.any(axis=0))
    if not observations:
        raise InputError("transpose=True needs a column of names and at least one of values")
    names = next(turned.take(turned.lines == corner + 1).rows_backwards()).cells
    unnamed = filled[1:].any(axis=1) & ~filled[1:, corner]
    if unnamed.any():
        line = grid.lines[unnamed.argmax()]
        raise InputError(f"transpose=True needs a name for each row, but line {line} has none")
    if Row(0, names[1:]).numbers and any(_is_fraction(name) for name in names[1:]):
        raise InputError(
            f"transpose=True needs the variables' names in column {corner + 1}, which holds "
            "measurements; add a column of names"
        )
    if is_header_known or _are_identifiers([top[place] for place in observations]):
        names[0] = ""
    return Row(header.line, names), turned.take(np.isin(turned.lines - 1, observations))


def _is_fraction(text: str) -> bool:
    return bool(Row(0, [text]).numbers) and not text.lstrip("-").isdigit()


def _are_identifiers(cells: list[str]) -> bool:
    """Whether these are distinct words or a count, and not the values of a first variable."""
    if 2 * Row(0, cells).numbers < len(cells):
        return 2 * len(set(cells)) > len(cells)
    return all(map(str.isdecimal, cells)) and bool((np.diff(list(map(float, cells))) > 0).all())
