"""Data that comes from R, and results that go to it."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from penci import InputError, Surv
from penci._interface import Data, Result
from r_bridge import session
from r_bridge.convert import NA_INTEGER, to_sexp

_WITH_NAMES = """function(x) {
  if (inherits(x, "Surv")) list(matrix(unclass(x), nrow(x)), NULL, attr(x, "type"))
  else list(x, if (is.matrix(x)) colnames(x), NULL)
}"""


def is_r_object(value: Any) -> bool:
    """Whether `value` lives in R. Asking does not start R."""
    rinterface = sys.modules.get("rpy2.rinterface")
    return rinterface is not None and isinstance(value, rinterface.Sexp)


def native(data: Data) -> Data:
    """`data` as penci takes it, whether it is an R object or rpy2 has already converted it.

    rpy2's converters leave R's integer NA as the smallest 32-bit integer.
    """
    if is_r_object(data):
        values, names, kind = session.run(_WITH_NAMES, data)
        if kind is not None:
            if kind[0] not in ("right", "counting"):
                raise InputError(f"penci's Cox model takes no {kind[0]} censoring")
            return Surv(values[:, -2], values[:, -1], values[:, 0] if values.shape[1] > 2 else None)
        return values if names is None else pd.DataFrame(values, columns=names)
    if isinstance(data, pd.DataFrame) and (data.dtypes == np.int32).any():
        return data.apply(native)
    if isinstance(data, pd.Series | np.ndarray) and data.dtype == np.int32:
        gaps = data == NA_INTEGER
        return data * np.where(gaps, np.nan, 1.0) if gaps.any() else data
    return data


def native_options(options: dict[str, Any]) -> dict[str, Any]:
    """`options`, with each value passed through `native`."""
    return {name: native(value) for name, value in options.items()}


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
