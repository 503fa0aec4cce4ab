"""New rows to predict, checked and encoded as the training data were."""

from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing, rows_message
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.encoding import as_frame
from penci.design.offsets import check_exposure, log_exposure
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


def _new_values(argument: str, given: Data, X: Data, n: int) -> Array:
    if isinstance(given, str):
        frame = as_frame(X)
        if frame is None or given not in frame.columns:
            raise InputError(f"{argument}={given!r} is not a column of the new data")
        given = frame[given]
    labels, own = index_of(X), index_of(given)
    if labels is not None and own is not None and not labels.equals(own):
        raise InputError(f"{argument} and X have different pandas indexes; reindex it")
    values = as_numbers(argument, np.full(n, given) if np.ndim(given) == 0 else given)
    if values.size != n or not np.isfinite(values).all():
        raise InputError(f"{argument} must be {n} finite numbers, one for each new row")
    return values


def new_offset(design: Design, X: Data, given: dict[str, Data], n: int) -> Array:
    """The offset of the n rows of X. What is not `given` comes from the column that the fit had."""
    total = np.zeros(n) + design.encoder.offset(X)
    if not np.isfinite(total).all():
        raise InputError("the formula's offset is not finite in every new row")
    for argument, values in given.items():
        if values is None and argument in design.offset_sources:
            values = design.offset_sources[argument]
            # The one stands in for the other, as when the fit had log(exposure) as its offset.
            if any(v is not None and k not in design.offset_sources for k, v in given.items()):
                continue
            if values is None or values not in getattr(X, "columns", ()):
                raise InputError(
                    f"the fit has an {argument}, so predict needs one too; pass {argument}="
                )
        if values is None:
            continue
        found = _new_values(argument, values, X, n)
        if argument == "exposure":
            check_exposure(design.family)
            found = log_exposure(found, pd.RangeIndex(n))
        total += found
    return total
