"""New rows to predict, checked and encoded as the training data were."""

from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing, rows_message
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.rows import locate
from penci.design.vectors import as_numbers, index_of


def new_matrix(design: Design, X: Data) -> Any:
    """The numbers of X, in the design's columns."""
    matrix, labels = design.encoder.transform(X), index_of(X)
    gaps, columns = locate(matrix, lambda values: ~np.isfinite(values))
    if gaps.any():
        where = f"column {listing(map(repr, design.names.of(np.flatnonzero(columns))))}"
        labels = pd.RangeIndex(gaps.size) if labels is None else labels
        raise InputError(rows_message(where, "missing or infinite", gaps, labels))
    return matrix


def new_offset(design: Design, X: Data, offset: Data, n: int) -> Array | float:
    """The offset of the n rows of X, given as values or as the name of a column."""
    if offset is None:
        if design.has_offset:
            raise InputError("the fit has an offset, so predict needs one too; pass offset=")
        return 0.0
    if isinstance(offset, str):
        if offset not in getattr(X, "columns", ()):
            raise InputError(f"offset={offset!r} is not a column of the new data")
        offset = X[offset]
    labels, own = index_of(X), index_of(offset)
    if labels is not None and own is not None and not labels.equals(own):
        raise InputError("offset and X have different pandas indexes; reindex it")
    values = as_numbers("offset", np.full(n, offset) if np.ndim(offset) == 0 else offset)
    if values.size != n or not np.isfinite(values).all():
        raise InputError(f"offset must be {n} finite numbers, one for each new row")
    return values
