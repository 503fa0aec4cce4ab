"""Settle whether a point or a comma marks the decimals, once for the whole table."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from penci._errors import InputError
from penci.io.cells.grid import Grid
from penci.io.spellings import number_pattern

_REMEDY = 'name the decimal mark with decimal="." or decimal=","'


def standardize_numbers(
    grid: Grid, names: list[str], labels: Collection[str], decimal: str | None, semicolons: bool
) -> pa.Array:
    """The cells, with numbers rewritten to have a decimal point and no thousands marks.

    Only columns that are mostly numbers count, and not those in `labels`. Thousands marks are
    removed only if `decimal` is given. `semicolons` suggests a country that writes 1.234 for 1234.
    """
    if not (decimal or semicolons or pc.any(pc.match_substring(grid.cells, ",")).as_py()):
        return grid.cells
    fits = {
        mark: grid.by_column(pc.match_substring_regex(grid.cells, number_pattern(mark)))
        for mark in ".,"
    }
    numbers = fits["."] | fits[","]
    numeric = 2 * numbers.sum(axis=1) > grid.by_column(grid.cells.is_valid()).sum(axis=1)
    numbers &= (numeric & [name not in labels for name in names])[:, None]
    decimal = decimal or _infer(grid, names, numbers, fits, semicolons)
    if decimal is None:
        return grid.cells
    # In a column with 1.5, the neighbour 1.234 is not a thousand, whatever the other columns use.
    numbers &= ~(numbers & ~fits[decimal]).any(axis=1, keepdims=True)
    plain = pc.replace_substring_regex(grid.cells, rf"[^-+−\deE{decimal}]", "")
    return pc.if_else(numbers.ravel(), pc.replace_substring(plain, decimal, "."), grid.cells)


def _infer(
    grid: Grid, names: list[str], numbers: np.ndarray, fits: dict[str, np.ndarray], semicolons: bool
) -> str | None:
    """A comma if the numbers prove it, and None if they can be read as they stand."""
    points, commas = (numbers & grid.by_column(pc.match_substring(grid.cells, m)) for m in ".,")
    if points.any() and commas.any():
        raise InputError(
            f"numbers have both commas, as in {grid.first_flagged(commas, names)}, and points, "
            f"as in {grid.first_flagged(points, names)}; {_REMEDY}"
        )
    if (commas & ~fits["."]).any():
        return ","
    if commas.any() or (semicolons and points.any() and fits[","][points].all()):
        raise InputError(
            f"the mark in {grid.first_flagged(commas | points, names)} could set off decimals "
            f"or thousands; {_REMEDY}"
        )
    return None
