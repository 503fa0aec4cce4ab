"""Data that comes from R, and results that go to it."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci import InputError, Surv
from penci._interface import Data, Result
from r_bridge import session
from r_bridge.convert import NA_INTEGER, to_sexp
from r_bridge.objects import from_file, is_r_object

_PARTS = """function(x) {
  if (inherits(x, "Surv")) {
    return(list(matrix(unclass(x), nrow(x)), NULL, attr(x, "type"), attr(x, "strata")))
  }
  if (inherits(x, "sparseMatrix")) {
    x <- as(as(as(x, "CsparseMatrix"), "generalMatrix"), "dMatrix")
  } else if (inherits(x, "Matrix")) x <- as.matrix(x)
  list(x, if (is.matrix(x)) colnames(x), NULL, NULL)
}"""


def _parts(data: Data) -> tuple[Any, Any, Any, Any]:
    """An R object's values, and any column names, kind of censoring and strata."""
    if is_r_object(data):
        return tuple(session.run(_PARTS, data))
    value = from_file(data)
    strata, is_surv = value.attribute("strata"), "Surv" in value.classes
    kind = value.attribute("type").texts if is_surv else None
    return value.values, value.column_names, kind, strata.values if strata else None


def _with_strata(data: Data) -> tuple[Data, Data]:
    if not (is_r_object(data) or isinstance(data, PathLike)):
        return _without_integer_gaps(data), None
    values, names, kind, strata = _parts(data)
    if kind is None:
        is_table = names and not sparse.issparse(values)
        return pd.DataFrame(values, columns=names) if is_table else values, None
    if kind[0] not in ("right", "counting"):
        raise InputError(f"penci's Cox model takes no {kind[0]} censoring")
    return Surv(values[:, -2], values[:, -1], values[:, 0] if values.shape[1] > 2 else None), strata


def _without_integer_gaps(data: Data) -> Data:
    """rpy2's converters leave R's integer NA as the smallest 32-bit integer."""
    if isinstance(data, pd.DataFrame) and (data.dtypes == np.int32).any():
        return data.apply(_without_integer_gaps)
    if isinstance(data, pd.Series | np.ndarray) and data.dtype == np.int32:
        gaps = data == NA_INTEGER
        return data * np.where(gaps, np.nan, 1.0) if gaps.any() else data
    return data


def native(data: Data) -> Data:
    """`data` as penci takes it, be it in R, at the `Path` of an rds file, or already converted."""
    return _with_strata(data)[0]


def native_call(X: Data, y: Data, options: dict[str, Any]) -> tuple[Data, Data, dict[str, Any]]:
    """The arguments of a fit as penci takes them. Strata that y carries become an option."""
    y, strata = _with_strata(y)
    options = {name: native(value) for name, value in options.items()}
    if strata is not None and options.get("strata") is None:
        options["strata"] = strata
    return native(X), y, options


def to_r(result: Result | pd.DataFrame) -> Any:
    """An R data frame of a result's `tidy()` table, or of any pandas frame.

    A named index, such as `term`, becomes the leading columns. Names are kept as they are.

    Examples:
        >>> import r_bridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> import penci
        >>> r_bridge.to_r(penci.confint(penci.fit(X, y))).nrow
        11
    """
    table = result.tidy() if isinstance(result, Result) else result
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"to_r needs a result of penci or a pandas frame, not {type(result).__name__}"
        )
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    with session.entered():
        from rpy2 import robjects

        # A new thread has no converter of its own, and the user's may not be the default.
        with robjects.conversion.localconverter(robjects.default_converter):
            return robjects.DataFrame(to_sexp(table))
