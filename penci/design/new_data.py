"""New rows to predict, checked and encoded as the training data were."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from penci._errors import InputError, listing, rows_message
from penci._types import Array, Data
from penci.design.encoding import Encoder, as_frame
from penci.design.offsets import check_exposure, log_exposure
from penci.design.outline import Outline
from penci.design.r_missing import check_matrix, check_vector
from penci.design.rows import locate
from penci.design.vectors import as_numbers, as_series, index_of
from penci.families.family import Family


class Layout(Protocol):
    """What a design, or a saved fit, knows of the form of its data."""

    @property
    def encoder(self) -> Encoder: ...
    @property
    def family(self) -> Family: ...
    @property
    def offset_sources(self) -> Mapping[str, str | None]: ...


def new_matrix(design: Layout, X: Data) -> Any:
    """The numbers of X, in the design's columns."""
    matrix, labels = design.encoder.transform(X), index_of(X)
    labels = pd.RangeIndex(matrix.shape[0]) if labels is None else labels
    gaps, columns = locate(matrix, lambda values: ~np.isfinite(values))
    if gaps.any():
        where = f"column {listing(map(repr, design.encoder.names.of(np.flatnonzero(columns))))}"
        raise InputError(rows_message(where, "missing or infinite", gaps, labels))
    check_matrix(matrix, design.encoder.names, labels)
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
    check_vector(argument, pd.Series(values, labels))
    return values


def new_offset(design: Layout, X: Data, given: dict[str, Data], n: int) -> Array:
    """The offset of the n rows of X: the formula's, and that of the arguments."""
    total = np.zeros(n) + design.encoder.offset(X)
    if not np.isfinite(total).all():
        raise InputError("the formula's offset is not finite in every new row")
    return total + argument_offset(design, X, given, n)


def argument_offset(design: Layout, X: Data, given: dict[str, Data], n: int) -> Array:
    """What is not `given` comes from the column that the fit had."""
    total = np.zeros(n)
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


def new_labels(X: Data, n: int) -> pd.Index:
    """The labels of new rows, for a table of results."""
    labels = index_of(X)
    return (pd.RangeIndex(n) if labels is None else labels.to_flat_index()).rename("row")


def _spelled(label: object) -> str:
    """As a saved fit holds a stratum's label that is neither text nor a number."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def new_strata(
    strata: tuple[Any, ...] | None, outline: Outline, encoder: Encoder, X: Data, given: Data, n: int
) -> Array:
    """The position of each new row's stratum among the fit's `strata`."""
    if strata is None:
        if given is not None:
            raise InputError("the fit has no strata; leave strata out")
        return np.zeros(n)
    if given is None and outline.finds("strata", encoder) and (frame := as_frame(X)) is not None:
        given = outline.values("strata", encoder, frame)
    if given is None:
        raise InputError("the fit has strata, so new rows need them too; pass strata=")
    labels = as_series("strata", [given] * n if np.ndim(given) == 0 else given).astype(object)
    if len(labels) != n:
        raise InputError(f"strata has {len(labels)} labels for {n} new rows")
    if ((codes := pd.Index(strata).get_indexer(labels)) < 0).any():
        places = {_spelled(label): place for place, label in enumerate(strata)}
        codes = np.where(codes < 0, [places.get(_spelled(label), -1) for label in labels], codes)
    if (codes < 0).any():
        raise InputError(
            f"the fit has no stratum {listing(map(repr, labels[codes < 0].unique()))}; its strata "
            f"are {listing(map(repr, strata), 12)}"
        )
    return codes
