"""The forms that predictors come in. Here are an array and a data frame; a formula is the third."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing
from penci._types import Array, Data
from penci.design.encoding import (
    Encoder,
    FrameEncoder,
    PositionEncoder,
    as_frame,
    as_numeric_matrix,
    settle_types,
    spelling_notes,
)
from penci.design.names import Names
from penci.design.rows import Vectors, locate, response_columns
from penci.design.survival import as_surv
from penci.design.vectors import as_series, index_of, name_of
from penci.solver.matrix.moments import Moments, column_moments


class Source(ABC):
    """Predictors before they are encoded.

    Attributes:
        given: The inputs with one value per row, by the name of their argument.
        index: The row labels, if the data have any.
        moments: The columns' moments with equal weights on all rows, if they are known already.
        frame: The user's whole table, if the data came as one.
        role_memory: What a formula's response and strata have learned.
    """

    role_memory: Any = None
    moments: Moments | None = None
    frame: pd.DataFrame | None = None

    def __init__(
        self,
        table: Any,
        index: pd.Index | None,
        given: dict[str, Data],
        named: dict[str, str],
        intercept: bool,
    ) -> None:
        if 0 in table.shape:
            raise InputError(f"X has no {'columns' if table.shape[0] else 'rows'}")
        self.table, self.index, self.given, self.intercept = table, index, given, intercept
        self.n, self.setup, self.notes = int(table.shape[0]), list[str](), list[str]()
        self.named = named
        self.offset_sources = {
            argument: named.get(argument)
            for argument in ("offset", "exposure")
            if given[argument] is not None
        }

    def role_columns(self) -> dict[str, str | None]:
        """The column that each of the `given` inputs is, where that is known.

        Weights such as `1 / frame["p"]` carry the name of a column that they are not. So for them
        and for strata, only a name that the user typed counts.
        """
        return {
            role: self.named.get(role)
            if role in ("weights", "strata")
            else name_of(as_series(role, values))
            for role, values in self.given.items()
            if values is not None and role not in self.offset_sources
        }

    @abstractmethod
    def gaps(self) -> dict[str, Array]:
        """Masks of the rows with missing values, each under words that say where they are."""

    @abstractmethod
    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        """The numeric matrix of these rows, and the encoder that repeats it on new data."""

    def vectors(self, rows: Array) -> Vectors:
        """These rows' response, strata and so on, where a formula gives them."""
        return {}

    def learn(self, rows: Array, vectors: Vectors, missing: str) -> Array:
        """Fix a formula's knots and means on these rows, and say which it has values for."""
        return np.ones(rows.size, dtype=bool)

    def offset(self) -> Array | None:
        """The part of those rows' offset that a formula gives."""
        return None


class ArraySource(Source):
    """A matrix. It has `columns` if it was a frame of sparse ones."""

    columns: list[str] | None = None

    def _encoder(self) -> Encoder:
        if self.columns is None:
            return PositionEncoder(Names(self.table.shape[1]))
        return FrameEncoder(self.columns, {}, self.intercept)

    def gaps(self) -> dict[str, Array]:
        self.moments = column_moments(self.table, np.ones(self.n))
        if np.isfinite(self.moments.mean).all():
            return {}
        gap, columns = locate(self.table, np.isnan)
        return {f"X (in {listing(self._encoder().names.of(np.flatnonzero(columns)))})": gap}

    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        matrix = self.table[rows] if rows.size < self.n else self.table
        return self._encoder(), matrix


class FrameSource(Source):
    def gaps(self) -> dict[str, Array]:
        self.table, self.notes = settle_types(self.table), spelling_notes(self.table)
        gaps = self.table.isna()
        return {f"column {name!r}": gaps[name].to_numpy() for name in gaps.columns[gaps.any()]}

    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        frame = self.table.iloc[rows] if rows.size < self.n else self.table
        encoder = FrameEncoder.of(frame, self.intercept)
        return encoder, encoder.transform(frame)


def look_up(
    extras: dict[str, Data], frame: pd.DataFrame | None
) -> tuple[dict[str, Data], dict[str, str]]:
    """`extras` with each name of a column replaced by that column, and those names."""
    found, named = dict(extras), {}
    for argument, name in extras.items():
        if isinstance(name, str):
            if frame is None or name not in frame.columns:
                raise InputError(f"{argument}={name!r} is not a column of the data")
            found[argument], named[argument] = frame[name], name
    return found, named


def _is_sparse(frame: pd.DataFrame) -> bool:
    """Whether it is a sparse matrix with names: real columns that store all but their zeros."""
    return frame.size > 0 and all(
        isinstance(dtype, pd.SparseDtype) and dtype.kind in "biuf" and dtype.fill_value == 0
        for dtype in frame.dtypes
    )


def as_source(X: Data, y: Data, extras: dict[str, Data], intercept: bool) -> Source:
    """An array or a table. `extras` may name columns, which are then not predictors."""
    frame = as_frame(X)
    if (times := as_surv(y)) is not None:
        y, extras = (
            times.time,
            extras | {"event": times.event, "start": times.start, "id": times.id},
        )
    extras, named = look_up(extras, frame)
    if frame is None:
        return ArraySource(
            as_numeric_matrix(X), None, response_columns(y) | extras, named, intercept
        )
    table = frame.drop(columns=list(set(named.values()))) if named else frame
    rest = (index_of(X), response_columns(y) | extras, named, intercept)
    source: Source
    if _is_sparse(table):
        source = ArraySource(as_numeric_matrix(table.sparse.to_coo()), *rest)
        source.columns = list(table.columns)
    else:
        source = FrameSource(table, *rest)
    source.frame = frame
    return source
