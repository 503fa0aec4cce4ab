"""Transpose a table whose columns come with their types."""

import numpy as np
import pandas as pd

from penci._errors import InputError, counted
from penci.io.table import Columns, Routine


def transposed(columns: Columns, notes: list[str]) -> Columns:
    """A column for each row, named by the one column of text or else by the row names."""
    texts = [place for place, values in enumerate(columns.values) if values.dtype.kind not in "bf"]
    if len(texts) > 1:
        first, second = (columns.names[place] for place in texts[:2])
        raise InputError(
            f"transpose=True needs numbers and one column of names, but both {first!r} and "
            f"{second!r} hold text; remove one"
        )
    numbers = [place for place in range(len(columns.names)) if place not in texts]
    if not numbers:
        raise InputError("transpose=True needs columns of numbers, and the table has none")
    names = columns.values[texts[0]] if texts else columns.row_names
    if names is None:
        names = [f"V{row}" for row in columns.index]
    if pd.isna(names).any():
        row = columns.index[pd.isna(names).argmax()]
        raise InputError(f"transpose=True needs a name for each row, but row {row} has none")
    matrix = np.array([columns.values[place] for place in numbers], dtype=float, order="F")
    notes.append(transposition_note(*matrix.shape))
    return Columns(
        names=list(map(str, names)),
        values=list(matrix.T),
        index=pd.Index(np.add(numbers, 1), name="column"),
        row_names=np.array([columns.names[place] for place in numbers], dtype=object),
    )


def transposition_note(rows: int, columns: int) -> str:
    return Routine(f"Transposed to {counted(rows, 'row')} and {counted(columns, 'column')}.")
