"""Pair the rows of the inputs, and decide which of them can be used."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import InputError, counted, rows_message
from penci._types import Array, Data
from penci.design.vectors import as_numbers, as_series, check_index, from_polars, in_words, index_of
from penci.solver.matrix.view import slices

Vectors = dict[str, pd.Series]


def pair_rows(n: int, index: pd.Index | None, given: dict[str, Data]) -> tuple[Vectors, pd.Index]:
    """The inputs with one value per row, under one index."""
    vectors = {}
    for argument, values in given.items():
        if values is not None:
            vectors[argument] = as_series(argument, values)
            if len(vectors[argument]) != n:
                raise InputError(f"{argument} has {len(vectors[argument]):,} rows but X has {n:,}")
            index = index_of(values) if index is None else index
            if index is not None:
                check_index(argument, index_of(values), index)
    if index is None:  # every vector then has the same range
        return vectors, pd.RangeIndex(n)
    return {argument: values.set_axis(index) for argument, values in vectors.items()}, index


def response_columns(y: Data) -> dict[str, Data]:
    """y as the argument "y", with any further columns as "y 1", "y 2" and so on."""
    y, columns = from_polars(y), [y]
    if isinstance(y, pd.DataFrame) and y.shape[1] > 1:
        columns = [y.iloc[:, k] for k in range(y.shape[1])]
    elif isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] > 1:
        columns = list(np.asarray(y).T)
    return {f"y {k}" if k else "y": column for k, column in enumerate(columns)}


def locate(X: Any, test: Any) -> tuple[Array, Array]:
    """The rows and the columns of X that hold an entry for which `test` is true."""
    rows, columns = np.zeros(X.shape[0], dtype=bool), np.zeros(X.shape[1], dtype=bool)
    if sparse.issparse(X):
        found = np.flatnonzero(test(X.data))
        rows[X.indices[found]] = True
        columns[np.searchsorted(X.indptr, found, side="right") - 1] = True
        return rows, columns
    for part in slices(X.shape[0], 2**20 // max(X.shape[1], 1)):
        found = test(X[part])
        rows[part] = found.any(axis=1)
        columns |= found.any(axis=0)
    return rows, columns


def complete_rows(
    gaps: dict[str, Array], vectors: Vectors, index: pd.Index, missing: str, notes: list[str]
) -> Array:
    """A mask of the rows with no missing value."""
    complete = np.ones(len(index), dtype=bool)
    in_vectors = [(in_words(k, values), pd.isna(values.values)) for k, values in vectors.items()]
    for where, gap in (*gaps.items(), *in_vectors):
        if gap.any() and missing == "raise":
            found = rows_message(where, "missing", gap, index)
            raise InputError(f'{found}; pass missing="drop" to leave those rows out, or impute')
        complete &= ~gap
    if dropped := int(np.sum(~complete)):
        notes.append(f"Left out {counted(dropped, 'row')} with missing values.")
    return complete


def weighty_rows(vectors: Vectors, notes: list[str]) -> Array:
    """A mask of the rows with a positive weight, and with some trials."""
    index = vectors["y"].index
    weighty = np.ones(len(index), dtype=bool)
    for argument, nothing in (("weights", "zero weight"), ("trials", "no trials")):
        if argument in vectors:
            values = as_numbers(argument, vectors[argument])
            if (values < 0).any():
                raise InputError(rows_message(argument, "negative", values < 0, index))
            empty = weighty & (values == 0)
            if argument == "trials":  # successes without trials are an error, to be named later
                empty &= as_numbers("y", vectors["y"]) == 0
            if empty.any():
                notes.append(f"Left out {counted(int(empty.sum()), 'row')} with {nothing}.")
            weighty &= ~empty
    return weighty


def too_few(count: int, left_out: list[str]) -> InputError:
    reason = f"only {counted(count, 'row')} can be used, and a fit needs 3"
    return InputError(f"{reason}. {' '.join(left_out)}" if left_out else reason)


def among(mask: Array, rows: Array, vectors: Vectors, notes: list[str]) -> tuple[Array, Vectors]:
    """Those of the rows that a mask keeps, and the vectors there."""
    if mask.all():
        return rows, vectors
    if not mask.any():
        raise too_few(0, notes)
    return rows[mask], {argument: values[mask] for argument, values in vectors.items()}
