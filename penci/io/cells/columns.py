"""From a header and a grid of text to named columns, for text files and spreadsheets alike."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from penci._errors import InputError, counted, listing
from penci.io.cells.decimals import standardize_numbers
from penci.io.cells.grid import Grid
from penci.io.cells.header import SAMPLE_ROWS, Row
from penci.io.cells.missing import mark_missing
from penci.io.cells.transpose import transpose
from penci.io.cells.values import parse_column
from penci.io.columns.row_names import set_row_names_aside
from penci.io.columns.totals import find_totals
from penci.io.columns.transpose import transposition_note
from penci.io.names import PADDING, check_distinct, clean, match_name
from penci.io.table import Columns, ReadOptions, Routine


def read_grid(
    header: Row, grid: Grid, options: ReadOptions, notes: list[str], semicolons: bool = False
) -> Columns:
    """Typed columns, without padding, empty rows, empty margins, row names and totals."""
    grid = _without_empty_rows(grid.with_cells(pc.utf8_trim(grid.cells, PADDING)), notes)
    if options.transpose:
        header, grid = transpose(header, grid, options.header_row is not None)
    names, row_names = _name_columns(header, grid, notes)
    grid = grid.select(np.array([bool(name) for name in names]), np.ones(len(grid.lines), bool))
    names = [name for name in names if name]
    check_distinct(names, "rows" if options.transpose else "columns")
    if options.transpose:
        notes.append(transposition_note(len(grid.lines), len(names)))

    on_types: list[str] = []
    columns = _typed(names, grid, row_names, options, on_types, semicolons)
    totals = find_totals(columns, options.skip_footer, notes)
    if totals.any():  # The word "Total" may be all that made a column text.
        on_types.clear()
        row_names = None if row_names is None else row_names[~totals]
        columns = _typed(names, grid.take(~totals), row_names, options, on_types, semicolons)
    notes += on_types
    return set_row_names_aside(columns, options, notes)


def _filled(grid: Grid) -> np.ndarray:
    return grid.by_column(pc.not_equal(grid.cells, ""))


def _without_empty_rows(grid: Grid, notes: list[str]) -> Grid:
    rows = np.asarray(_filled(grid).any(axis=0))
    if gaps := grid.lines[~rows & (grid.lines < grid.lines[rows][-1])].tolist():
        notes.append(Routine(f"Skipped {counted(len(gaps), 'empty row')} (line {listing(gaps)})."))
    return grid.take(rows)


def _name_columns(header: Row, grid: Grid, notes: list[str]) -> tuple[list[str], np.ndarray | None]:
    """A name for each column of the grid, which is empty for those to leave out; and row names."""
    filled = _filled(grid)
    names, used = [clean(name) for name in header.cells], np.asarray(filled.any(axis=1))
    first, row_names = int(used.argmax()), None
    if len(names) < len(used) and used[-1]:
        # R's write.table gives its row names, which are always distinct, no cell in the header.
        labels = grid.column(0)
        if len(labels.unique()) < len(labels) or not _are_labels(labels):
            raise InputError(
                f"line {header.line} has {counted(len(names), 'name')}, but line {grid.lines[0]} "
                f"has {len(used)} cells; add a name, or check delimiter= and header_row="
            )
        names.insert(0, "")
    names += [""] * (len(used) - len(names))
    if not names[first] and any(names[first + 1 :]) and _are_labels(grid.column(first)):
        row_names, used[first] = grid.column(first).to_numpy(zero_copy_only=False), False
        what = "column, which has no name," if grid.unit == "line" else "row"
        notes.append(f"Left out the first {what} as row names ({listing(row_names[:3])}).")
    for place, name in enumerate(names):
        if used[place] and not name:
            row = int(filled[place].argmax())
            raise InputError(
                f"column {place + 1} has no name on line {header.line}, but holds "
                f"{grid.column(place)[row].as_py()!r} on {grid.unit} {grid.lines[row]}; name or "
                "delete it, or check header_row="
            )
    return names, row_names


def _are_labels(cells: pa.Array) -> bool:
    """Numbers with fractions are measurements, and are not to be left out."""
    return not all(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in cells[:2].to_pylist())


def _typed(
    names: list[str],
    grid: Grid,
    row_names: np.ndarray | None,
    options: ReadOptions,
    notes: list[str],
    semicolons: bool,
) -> Columns:
    labels = {match_name(name, names, "categorical=", "column") for name in options.categorical}
    grid, spelled_missing = mark_missing(grid, names, options.na, notes)
    grid = grid.with_cells(standardize_numbers(grid, names, labels, options.decimal, semicolons))
    values = [
        parse_column(name, grid.column(place), name in labels, notes)
        for place, name in enumerate(names)
    ]
    _note_lost_levels(names, values, spelled_missing, notes)
    _note_codes(grid, names, values, labels, notes)
    return Columns(names, values, pd.Index(grid.lines, name=grid.unit), row_names)


def _note_lost_levels(
    names: list[str], values: list[np.ndarray], spelled_missing: np.ndarray, notes: list[str]
) -> None:
    """Among words, NA may be North America."""
    places = np.flatnonzero(spelled_missing)
    if words := [repr(names[place]) for place in places if values[place].dtype == object]:
        notes.append(f'If NA or the like is a level of {listing(words)}, pass na="" to keep it.')


def _note_codes(
    grid: Grid, names: list[str], values: list[np.ndarray], labels: set[str], notes: list[str]
) -> None:
    """Leading zeros in the first rows suggest codes, such as postal ones, and not amounts."""
    head = grid.take(np.arange(len(grid.lines)) < SAMPLE_ROWS)
    zeros = head.by_column(pc.match_substring_regex(head.cells, r"^0\d+$")).any(axis=1)
    places = [j for j in np.flatnonzero(zeros) if values[j].dtype.kind == "f"]
    if codes := [repr(names[j]) for j in places if names[j] not in labels]:
        notes.append(
            f"Read {listing(codes)} as numbers despite leading zeros; codes need categorical=."
        )
