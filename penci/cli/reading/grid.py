"""From a header and a rectangle of text to named columns, for text files and spreadsheets alike."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from penci._errors import InputError, counted, listing
from penci.cli.reading.decimals import standardize_numbers
from penci.cli.reading.header import SAMPLE_ROWS, Row
from penci.cli.reading.names import PADDING, check_distinct, clean, match_name
from penci.cli.reading.table import Columns, ReadOptions
from penci.cli.reading.values import mark_missing, parse_column

# What pandas and readr call a column of row names once they have read and saved it.
_ROW_NAMES = ("", "Unnamed: 0", "...1")


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells, column after column in one array, so that wide tables are as quick as long ones."""

    cells: pa.Array
    lines: np.ndarray

    @classmethod
    def from_rows(cls, rows: Sequence[Row], width: int) -> Grid:
        padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
        cells = [cells[place] for place in range(width) for cells in padded]
        return cls(pa.array(cells, pa.large_string()), np.array([row.line for row in rows]))

    def column(self, place: int) -> pa.Array:
        return self.cells.slice(place * len(self.lines), len(self.lines))

    def by_column(self, flags: pa.Array) -> np.ndarray:
        """A flag for each cell, as a matrix with one row for each column."""
        return flags.fill_null(False).to_numpy(zero_copy_only=False).reshape(-1, len(self.lines))

    def select(self, columns: np.ndarray, rows: np.ndarray) -> Grid:
        if columns.all() and rows.all():
            return self
        return Grid(self.cells.filter(np.outer(columns, rows).ravel()), self.lines[rows])


def read_grid(
    header: Row, grid: Grid, options: ReadOptions, notes: list[str], semicolons: bool = False
) -> Columns:
    """Typed columns, without padding, empty rows, empty margins and row names."""
    grid = Grid(pc.utf8_trim(grid.cells, PADDING), grid.lines)
    filled = grid.by_column(pc.not_equal(grid.cells, ""))
    rows = np.asarray(filled.any(axis=0))
    if gaps := grid.lines[~rows & (grid.lines < grid.lines[rows][-1])].tolist():
        notes.append(f"Skipped {counted(len(gaps), 'empty row')} (line {listing(gaps)}).")
    names = _name_columns(header, grid, filled, notes)
    grid = grid.select(np.array([bool(name) for name in names]), rows)
    names = [name for name in names if name]
    check_distinct(names)
    labels = {match_name(name, names, "--categorical", "column") for name in options.categorical}

    grid = Grid(mark_missing(grid.cells, options.na, notes), grid.lines)
    grid = Grid(standardize_numbers(grid, names, labels, options.decimal, semicolons), grid.lines)
    values = [
        parse_column(name, grid.column(place), name in labels, notes)
        for place, name in enumerate(names)
    ]
    _note_codes(grid, names, values, labels, notes)
    return Columns(names, values, pd.Index(grid.lines, name="line"))


def _name_columns(header: Row, grid: Grid, filled: np.ndarray, notes: list[str]) -> list[str]:
    """A name for each column of the grid, which is empty for those to leave out."""
    names, used = [clean(name) for name in header.cells], np.asarray(filled.any(axis=1))
    first = int(used.argmax())
    if len(names) < len(used) and used[-1]:
        # R's write.table gives its row names, which are always distinct, no cell in the header.
        labels = grid.column(0).filter(filled.any(axis=0))
        if len(labels.unique()) < len(labels) or not _are_labels(labels):
            raise InputError(
                f"line {header.line} has {counted(len(names), 'name')}, but line {grid.lines[0]} "
                f"has {len(used)} cells; add a name, or check --delimiter and --header-row"
            )
        names.insert(0, "")
    names += [""] * (len(used) - len(names))
    if names[first] in _ROW_NAMES and any(names[first + 1 :]) and _are_labels(grid.column(first)):
        examples = ", ".join(grid.column(first)[:3].to_pylist())
        notes.append(f"Left out the first column, which has no name, as row names ({examples}).")
        names[first], used[first] = "", False
    for place, name in enumerate(names):
        if used[place] and not name:
            row = int(filled[place].argmax())
            raise InputError(
                f"column {place + 1} has no name on line {header.line}, but holds "
                f"{grid.column(place)[row].as_py()!r} on line {grid.lines[row]}; name or delete "
                "it, or check --header-row"
            )
    return names


def _note_codes(
    grid: Grid, names: list[str], values: list[np.ndarray], labels: set[str], notes: list[str]
) -> None:
    """Leading zeros in the first rows suggest codes, such as postal ones, and not amounts."""
    head = grid.select(np.ones(len(names), bool), np.arange(len(grid.lines)) < SAMPLE_ROWS)
    zeros = head.by_column(pc.match_substring_regex(head.cells, r"^0\d+$")).any(axis=1)
    places = [j for j in np.flatnonzero(zeros) if values[j].dtype.kind == "f"]
    if codes := [repr(names[j]) for j in places if names[j] not in labels]:
        notes.append(
            f"Read {listing(codes)} as numbers despite leading zeros; codes need --categorical."
        )


def _are_labels(cells: pa.Array) -> bool:
    """Numbers with fractions are measurements, and are not to be left out."""
    return not all(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in cells[:2].to_pylist())
