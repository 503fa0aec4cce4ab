"""A user's function from the rows of a table to a fit, as a procedure."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.encoding import as_frame
from penci.families.times import STRATUM
from penci.fitting.results import Fit
from penci.performance.held_rows import HeldRows
from penci.performance.new_data import NewRows
from penci.performance.procedures import OfTable, with_known_response

Function = Callable[[Any], Fit]


def _called(function: Function, data: Data, rows: Array | None = None) -> Fit:
    """The function gets a copy, which it is free to change."""
    rows = np.arange(len(data)) if rows is None else rows
    fit = function(data.iloc[rows].copy() if isinstance(data, pd.DataFrame) else data[rows])
    if not isinstance(fit, Fit):
        raise InputError(
            f"the function must return the result of penci.fit, not {type(fit).__name__}"
        )
    return fit


def _as_table(data: Data) -> Data:
    if data is None or not hasattr(data, "columns") or as_frame(data) is None:
        raise InputError("a function in place of a fit needs data=, the data frame that it takes")
    if isinstance(data, pd.DataFrame) and not data.index.is_unique:
        return data.reset_index(drop=True)
    return data


def fitted_by(function: Function, data: Data) -> Fit:
    return _called(function, _as_table(data))


_UNREACHED = (
    "the function's fit cannot predict the rows of data as they are{}. It must return a fit to a "
    "formula or a data frame, with the columns and the row labels of data unchanged, and any "
    "offset named; put transformations in the formula"
)


def _again(function: Function, data: Data, whole: Fit, rows: Array) -> Fit:
    fit = _called(function, data, rows)
    ours, theirs = fit._model.design.base, whole._model.design.base
    if np.array_equal(ours.y, theirs.y) and np.array_equal(ours.moments.mean, theirs.moments.mean):
        raise InputError(
            "the function fitted all of the data again; it must use the rows that it is given"
        )
    return fit


def _require_reached(fit: Fit, design: Design, table: HeldRows) -> None:
    """Refuse a fit to other columns than those that it will be shown."""
    rows = table.take(design.rows)
    try:
        eta, is_complete = rows.link(fit), ~rows.has_gaps(fit)
    except InputError as error:
        raise InputError(_UNREACHED.format(f" ({error})")) from None
    if not np.allclose(eta[is_complete], fit._link_at(design)[is_complete], 1e-6, 1e-6):
        raise InputError(_UNREACHED.format(""))


def _responses(design: Design) -> set[tuple[float, ...]]:
    y = design.y[:, :STRATUM] if design.family.takes_times else design.y
    return set(map(tuple, np.column_stack([design.rows, y]).astype(np.float32)))


def _of_every_row(fit: Fit, fitted: Design, frame: pd.DataFrame) -> tuple[Design, list[str]]:
    """A function that drops or repeats rows is judged on those that it was given."""
    design, _, notes = NewRows.of(frame, {}, "drop").read([fit], None)
    shared = fitted.take(np.isin(fitted.rows, design.rows))
    if not _responses(shared) <= _responses(design):
        raise InputError(_UNREACHED.format(", or has another response"))
    said = f"The function drops or repeats rows, but is judged on all of data: {design.row_words}."
    return design, [said, *notes]


def of_function(function: Function, data: Data, seed: int) -> OfTable:
    frame, fit = as_frame(data := _as_table(data)), _called(function, data)
    assert frame is not None
    design, notes = fit._model.design.single_copy, list[str]()
    if ((positions := frame.index.get_indexer(design.index)) < 0).any():
        if positions.size != len(frame):
            raise InputError(_UNREACHED.format(""))
        positions = np.arange(len(frame))  # it may only have dropped the labels
    design = replace(design, rows=positions[design.rows], index=frame.index)
    table = HeldRows(frame, {"offset": None, "exposure": None}, seed)
    _require_reached(fit, design, table)
    if np.array_equal(np.sort(positions), np.arange(len(frame))):
        design = with_known_response(fit, design, frame)
    else:
        design, notes = _of_every_row(fit, design, frame)
    words = "all that the function does", tuple(notes)
    return OfTable.on(fit, design, partial(_again, function, data, fit), table, words)
