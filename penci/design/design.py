"""The user's data, in the one checked form that every method reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, rows_message
from penci._types import Array, Data
from penci.design.encoding import Encoder
from penci.design.names import Names
from penci.design.vectors import as_series, check_index, index_of
from penci.families.family import Family
from penci.solver.matrix.moments import Moments, column_moments, standardized
from penci.solver.matrix.view import Matrix

#: X is copied up to this many entries, so that results outlive later changes to it.
COPIED_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class Design:
    """Validated data.

    Attributes:
        X: A dense array or a sparse column array, in the user's units.
        weights: Positive row weights that sum to one.
        weight_total: What they summed to as given.
        rows: The positions, in the user's input, of the rows that are used.
        index: The labels of all of the user's rows.
        classes: A binary response's two labels, the event last.
    """

    X: Any
    y: Array
    weights: Array
    weight_total: float
    offset: Array
    has_offset: bool
    family: Family
    intercept: bool
    moments: Moments
    encoder: Encoder
    rows: Array
    index: pd.Index
    response: str
    classes: tuple[Any, Any] | None
    notes: tuple[str, ...]

    @property
    def n(self) -> int:
        return self.y.size

    @property
    def p(self) -> int:
        return self.names.p

    @property
    def names(self) -> Names:
        return self.encoder.names

    def standardized(self, scale: bool = True) -> Matrix:
        return standardized(self.X, self.moments, center=self.intercept, scale=scale)

    def reweighted(self, weights: Array) -> "Design":
        """The same data under other row weights. Zeros leave rows out without copying X."""
        weights = weights / weights.sum()
        return replace(self, weights=weights, moments=column_moments(self.X, weights))

    def take(self, rows: Array) -> "Design":
        """A copy with these rows only."""
        part = replace(self, X=self.X[rows], y=self.y[rows], offset=self.offset[rows])
        total = self.weight_total * float(self.weights[rows].sum())
        return replace(part, rows=self.rows[rows], weight_total=total).reweighted(
            self.weights[rows]
        )

    def labels(self, argument: str, values: Data) -> Array:
        """Codes 0, 1, ... for labels that were given for each of the user's rows."""
        series = as_series(argument, values)
        used = self.index[self.rows]
        if len(series) == len(self.index):
            check_index(argument, index_of(values), self.index)
            series = series.iloc[self.rows]
        elif len(series) == self.n:
            check_index(argument, index_of(values), used)
        else:
            raise InputError(f"{argument} has {len(series)} rows but X has {len(self.index)}")
        if series.isna().any():
            found = rows_message(argument, "missing", series.isna().to_numpy(), used)
            raise InputError(f"{found}; every row needs a label")
        return pd.factorize(series)[0]

    def check_unchanged(self) -> None:
        """Refuse to go on if the user has edited a large X, which is held without a copy."""
        if self.X.size > COPIED_ENTRIES:
            now, then = column_moments(self.X, self.weights), self.moments
            slack = 1e-9 * (then.deviation + np.abs(then.mean))
            if not np.all(
                np.abs(now.mean - then.mean) + np.abs(now.deviation - then.deviation) <= slack
            ):
                raise InputError("X has been changed since the fit was made; fit again")
