"""Values between Python and R, by explicit rules. The caller holds the session."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci import InputError
from penci._interface import Array

#: How R stores a missing integer or logical.
NA_INTEGER = np.iinfo(np.int32).min


def r_list(items: list[Any], names: Iterable[Any] | None = None) -> Any:
    """An R list of R objects."""
    from rpy2.rinterface import ListSexpVector

    found = ListSexpVector(items)
    return found if names is None else _with(found, {"names": [str(name) for name in names]})


def _with(sexp: Any, attributes: Mapping[str, Any]) -> Any:
    from rpy2.rinterface import baseenv

    # rpy2's own setter skips R's bookkeeping, without which a class is not dispatched on.
    for name, value in attributes.items():
        sexp = baseenv["attr<-"](sexp, name, to_sexp(value))
    return sexp


def to_sexp(value: Any) -> Any:
    """The R object for None, a scalar, vector, matrix, sparse matrix, dict or data frame."""
    from rpy2.rinterface import NULL, Sexp, baseenv

    if value is None or isinstance(value, Sexp):
        return NULL if value is None else value
    if isinstance(value, pd.DataFrame):
        columns = r_list([to_sexp(column) for _, column in value.items()], value.columns)
        return _with(columns, {"row.names": np.arange(1, len(value) + 1), "class": "data.frame"})
    if isinstance(value, Mapping):
        return r_list([to_sexp(item) for item in value.values()], value)
    if sparse.issparse(value):
        matrix = sparse.csc_array(value, dtype=float)
        parts = {"i": matrix.indices + 1, "p": matrix.indptr, "x": matrix.data, "dims": value.shape}
        build = baseenv["getExportedValue"]("Matrix", "sparseMatrix")
        return build(**{name: to_sexp(part) for name, part in parts.items()})
    if np.ndim(value) > 1:
        return _with(to_sexp(np.ravel(value, order="F")), {"dim": np.shape(value)})
    return _r_vector(pd.Series(value, copy=False))


def _r_vector(values: pd.Series) -> Any:
    from rpy2 import rinterface as r

    def filled(kind: Any, numbers: Array) -> Any:
        return kind.from_memoryview(numbers.copy().data) if numbers.size else kind([])

    def integers(whole: pd.Series) -> Any:
        numbers = whole.astype("Int32").to_numpy(np.int32, na_value=NA_INTEGER)
        return filled(r.IntSexpVector, numbers)

    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories.astype(str)
        codes = values.cat.codes.astype(float).where(values.notna()) + 1
        classes = ["ordered", "factor"] if values.cat.ordered else "factor"
        return _with(integers(codes), {"levels": levels, "class": classes})
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "boolean":
        return r.baseenv["as.logical"](integers(values))
    if kind == "integer" and values.dropna().between(NA_INTEGER + 1, -NA_INTEGER - 1).all():
        return integers(values)
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        return filled(r.FloatSexpVector, values.to_numpy(float, na_value=np.nan))
    if kind == "string":
        return r.StrSexpVector([r.NA_Character if pd.isna(text) else text for text in values])
    raise InputError(f"{kind} values cannot be sent to R; convert them to numbers or text")


def from_sexp(sexp: Any) -> Any:
    """A copy in Python of an R vector, matrix, factor, list or data frame. Others stay in R.

    Integers and logicals become floats if any is missing, so that NA is NaN.
    """
    from rpy2.rinterface import RTYPES, NA_Character, baseenv

    def attribute(name: str) -> Any:
        return from_sexp(baseenv["attr"](sexp, name, True))

    if sexp.typeof == RTYPES.NILSXP:
        return None
    if sexp.typeof == RTYPES.STRSXP:
        return [None if text is NA_Character else text for text in sexp]
    if sexp.typeof == RTYPES.VECSXP:
        items, names = [from_sexp(item) for item in sexp], attribute("names")
        if "data.frame" in sexp.rclass:
            return pd.DataFrame(dict(enumerate(items))).set_axis(names, axis=1)
        return items if names is None else dict(zip(names, items, strict=True))
    if sexp.typeof == RTYPES.S4SXP and "dgCMatrix" in sexp.rclass:
        return sparse.csc_array(tuple(map(attribute, "xip")), shape=tuple(attribute("Dim")))
    if sexp.typeof not in (RTYPES.REALSXP, RTYPES.INTSXP, RTYPES.LGLSXP):
        return sexp
    # R's own cast turns the integer NA into a NaN.
    doubles = baseenv["as.double"](sexp)
    values = np.array(doubles.memoryview()) if len(doubles) else np.empty(0)
    if "factor" in sexp.rclass:
        codes = np.nan_to_num(values).astype(int) - 1
        return pd.Categorical.from_codes(codes, attribute("levels"), "ordered" in sexp.rclass)
    if sexp.typeof != RTYPES.REALSXP and not np.isnan(values).any():
        values = values.astype(int if sexp.typeof == RTYPES.INTSXP else bool)
    shape = attribute("dim")
    return values if shape is None else values.reshape(shape, order="F")
