"""Find the cells that hold no value: the missing ones, and a spreadsheet's errors."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from penci._errors import Doubt, counted, listing
from penci.io.cells.grid import Grid
from penci.io.names import clean
from penci.io.spellings import ERROR_CELL, MISSING
from penci.io.table import Routine


def mark_missing(
    grid: Grid, names: list[str], na: Sequence[str], notes: list[str]
) -> tuple[Grid, np.ndarray]:
    """The grid with nulls for missing cells; and flags for the columns in which a word made one.

    If `na` has the empty text, it replaces the usual spellings.
    """
    given = [clean(text) for text in na]
    usual = [] if "" in given else [text for text in MISSING if text not in given]
    grid = _without_errors(grid, names, notes)
    missing = pc.is_in(grid.cells, pa.array([*usual, *given], grid.cells.type))
    if not pc.any(missing).as_py():
        return grid, np.zeros(len(names), dtype=bool)
    if spellings := [text for text in grid.cells.filter(missing).unique().to_pylist() if text]:
        notes.append(Routine(f"Read {listing(map(repr, spellings))} as missing."))
    words = pa.array([text for text in usual if text], grid.cells.type)
    spelled = np.asarray(grid.by_column(pc.is_in(grid.cells, words)).any(axis=1))
    return grid.with_cells(pc.if_else(missing, None, grid.cells)), spelled


def _without_errors(grid: Grid, names: list[str], notes: list[str]) -> Grid:
    # The quick test spares most tables the slower search.
    if not pc.any(pc.starts_with(grid.cells, "#")).as_py():
        return grid
    errors = pc.match_substring_regex(grid.cells, ERROR_CELL)
    flags = grid.by_column(errors)
    if not flags.any():
        return grid
    kinds = listing(grid.cells.filter(errors).unique().to_pylist())
    notes.append(
        Doubt(
            f"The table has {counted(int(flags.sum()), 'error cell')} ({kinds}), first "
            f"{grid.first_flagged(flags, names)}. Correct the spreadsheet's formulas; until then "
            "these cells count as missing."
        )
    )
    return grid.with_cells(pc.if_else(errors, None, grid.cells))
