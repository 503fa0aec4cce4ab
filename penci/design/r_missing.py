"""Refuse R's integer NA, which reticulate and rpy2 let through as the number -2147483648."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import InputError, rows_message
from penci._types import Array
from penci.design.names import Names
from penci.solver.matrix.moments import Moments

# A double, so that it can be compared with integers too narrow to hold it.
_NA_INTEGER = np.float64(-(2**31))


def _refuse(where: str, rows: Array, labels: pd.Index) -> NoReturn:
    raise InputError(
        f"{rows_message(where, 'suspect', rows, labels)}: {_NA_INTEGER:.0f} is what R's integer NA "
        "becomes in Python; replace it with NaN, or apply as.numeric() in R first"
    )


def check_vector(where: str, values: pd.Series) -> None:
    """Refuse numbers, or labels, among which it stands."""
    if values.dtype.kind not in "ifO" or isinstance(values.dtype, pd.StringDtype):
        return
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        rows = values.to_numpy() == _NA_INTEGER
    else:
        rows = values.astype(object).isin([int(_NA_INTEGER)]).to_numpy()
    if rows.any():
        _refuse(where, rows, values.index)


def check_columns(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        check_vector(f"column {name!r}", column)


def _flat(values: Any) -> Array:
    return np.ravel(values.toarray() if sparse.issparse(values) else values)


def check_matrix(X: Any, names: Names, labels: pd.Index, moments: Moments | None = None) -> None:
    """Refuse a matrix that holds it. With its `moments`, that takes no pass over ordinary data."""
    if moments is None:
        lowest = _flat(X.min(axis=0)) if X.shape[0] else np.zeros(0)
    else:  # a row of weight w is at most deviation / sqrt(w) from the mean; doubled for round-off
        lightest = max(moments.weights.min(), np.finfo(float).tiny)
        lowest = moments.mean - 2 * moments.deviation / np.sqrt(lightest) - 1
    for j in np.flatnonzero(lowest <= _NA_INTEGER).tolist():
        if (rows := _flat(X[:, [j]]) == _NA_INTEGER).any():
            _refuse(f"column {names.of([j])[0]!r}", rows, labels)
