"""The forms that predictors come in: an array, a data frame, or a formula with a data frame."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, listing
from penci._types import Array, Data
from penci.design.encoding import (
    Encoder,
    FrameEncoder,
    PositionEncoder,
    as_frame,
    as_numeric_matrix,
    select_columns,
    settle_types,
    spelling_notes,
)
from penci.design.names import Names
from penci.design.rows import locate, response_columns
from penci.design.survival import as_surv
from penci.design.vectors import index_of
from penci.solver.matrix.moments import Moments, column_moments


class Source(ABC):
    """Predictors before they are encoded.

    Attributes:
        given: The inputs with one value per row, by the name of their argument.
        index: The row labels, if the data have any.
        strata_sources: The expressions that give a row's stratum, if the data hold it.
        moments: The columns' moments with equal weights on all rows, if they are known already.
        frame: The user's whole table, if the data came as one.
    """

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
        self.strata_sources = [f"`{named['strata']}`"] if "strata" in named else []
        self.offset_sources = {
            argument: named.get(argument)
            for argument in ("offset", "exposure")
            if given[argument] is not None
        }

    @abstractmethod
    def gaps(self) -> dict[str, Array]:
        """Masks of the rows with missing values, each under words that say where they are."""

    @abstractmethod
    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        """The numeric matrix of these rows, and the encoder that repeats it on new data."""

    def offset(self, rows: Array) -> Array | None:
        """The part of these rows' offset that a formula gives."""
        return None


class ArraySource(Source):
    def gaps(self) -> dict[str, Array]:
        self.moments = column_moments(self.table, np.ones(self.n))
        if np.isfinite(self.moments.mean).all():
            return {}
        gap, columns = locate(self.table, np.isnan)
        return {f"X (in {listing(f'x{j}' for j in np.flatnonzero(columns))})": gap}

    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        matrix = self.table[rows] if rows.size < self.n else self.table
        return PositionEncoder(Names(matrix.shape[1])), matrix


class FrameSource(Source):
    def gaps(self) -> dict[str, Array]:
        self.table, self.notes = settle_types(self.table), spelling_notes(self.table)
        gaps = self.table.isna()
        return {f"column {name!r}": gaps[name].to_numpy() for name in gaps.columns[gaps.any()]}

    def _take(self, rows: Array) -> pd.DataFrame:
        return self.table.iloc[rows] if rows.size < self.n else self.table

    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        frame = self._take(rows)
        encoder = FrameEncoder(frame, self.intercept)
        return encoder, encoder.transform(frame)


class FormulaSource(FrameSource):
    def __init__(self, formula: str, data: Data, extras: dict[str, Data], intercept: bool) -> None:
        from penci.design.formula.encoder import FormulaEncoder
        from penci.design.formula.specials import Specials, evaluate

        if (frame := as_frame(data)) is None:
            raise InputError("a formula must be followed by a pandas or polars data frame")
        specials, (extras, named) = Specials.of(formula), _look_up(extras, frame)
        reserved, roles = set(named.values()), dict(specials.roles)
        roles |= {f"y {k}": [part] for k, part in enumerate(specials.bound) if k}
        for role, expressions in roles.items():
            if extras.get(role) is not None:
                raise InputError(f"the formula gives the {role} already; leave {role} out")
            extras[role], read = evaluate(expressions, frame)
            reserved |= read
        self._encoder = encoder = FormulaEncoder(specials.plain, frame, reserved, intercept)
        given = {"y": encoder.response(frame).rename(encoder.response_name)} | extras
        table = select_columns(frame, encoder.columns)
        super().__init__(table, index_of(data), given, named, encoder.intercept)
        self.strata_sources = specials.roles.get("strata", self.strata_sources)
        self.setup.append(f"Formula: `{formula}`.")
        self.frame = frame

    def offset(self, rows: Array) -> Array | None:
        return self._encoder.learn_offset(self._take(rows))

    def encode(self, rows: Array) -> tuple[Encoder, Any]:
        matrix = self._encoder.learn(self._take(rows))
        if empty := listing(self._encoder.empty_terms):
            self.notes.append(
                Doubt(f"Constant categories give no columns and no interval: {empty}.")
            )
        return self._encoder, matrix


def _look_up(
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


def as_source(X: Data, y: Data, extras: dict[str, Data], intercept: bool) -> Source:
    """`(X, y)` or `(formula, frame)`. `extras` may name columns, which are then not predictors."""
    if y is None:
        raise InputError("y is missing; pass (X, y), or a formula and a data frame")
    if isinstance(y, str):
        raise InputError(f'y must hold values; to name a column, pass ("{y} ~ .", frame)')
    if isinstance(X, str):
        return FormulaSource(X, y, extras, intercept)
    frame = as_frame(X)
    if (times := as_surv(y)) is not None:
        y, extras = (
            times.time,
            extras | {"event": times.event, "start": times.start, "id": times.id},
        )
    extras, named = _look_up(extras, frame)
    if frame is None:
        return ArraySource(
            as_numeric_matrix(X), None, response_columns(y) | extras, named, intercept
        )
    table = frame.drop(columns=list(set(named.values()))) if named else frame
    source = FrameSource(table, index_of(X), response_columns(y) | extras, named, intercept)
    source.frame = frame
    return source
