"""A rectangle of text, held so that it can be searched at compiled speed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from penci.io.cells.header import Row


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells, column after column in one array, so that wide tables are as quick as long ones.

    Attributes:
        lines: Where each row is in the file.
        unit: What `lines` counts: "line", or after transposing, "column".
    """

    cells: pa.Array
    lines: np.ndarray
    unit: str = "line"

    @classmethod
    def from_rows(cls, rows: Sequence[Row], width: int) -> Grid:
        padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
        cells = [cells[place] for place in range(width) for cells in padded]
        return cls(pa.array(cells, pa.large_string()), np.array([row.line for row in rows]))

    @property
    def width(self) -> int:
        return len(self.cells) // len(self.lines)

    def column(self, place: int) -> pa.Array:
        return self.cells.slice(place * len(self.lines), len(self.lines))

    def rows_backwards(self) -> Iterator[Row]:
        starts = np.arange(self.width) * len(self.lines)
        for place in reversed(range(len(self.lines))):
            yield Row(int(self.lines[place]), self.cells.take(starts + place).to_pylist())

    def by_column(self, flags: pa.Array) -> np.ndarray:
        """A flag for each cell, as a matrix with one row for each column."""
        return flags.fill_null(False).to_numpy(zero_copy_only=False).reshape(-1, len(self.lines))

    def first_flagged(self, flags: np.ndarray, names: Sequence[str]) -> str:
        """For example: "'1,5' (line 3, column 'dose')"."""
        column, row = map(int, np.unravel_index(flags.argmax(), flags.shape))
        value, across = self.column(column)[row].as_py(), "column" if self.unit == "line" else "row"
        return f"{value!r} ({self.unit} {self.lines[row]}, {across} {names[column]!r})"

    def with_cells(self, cells: pa.Array) -> Grid:
        return replace(self, cells=cells)

    def select(self, columns: np.ndarray, rows: np.ndarray) -> Grid:
        if columns.all() and rows.all():
            return self
        cells = self.cells.filter(np.outer(columns, rows).ravel())
        return replace(self, cells=cells, lines=self.lines[rows])

    def take(self, rows: np.ndarray) -> Grid:
        """The rows that are flagged."""
        return self.select(np.ones(self.width, dtype=bool), rows)

    def transposed(self) -> Grid:
        order = np.arange(len(self.cells)).reshape(self.width, -1).T.ravel()
        return Grid(self.cells.take(order), np.arange(1, self.width + 1), "column")
