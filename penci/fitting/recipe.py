"""The call that made a fit, held so that it can be made again on other rows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._types import Array, Data
from penci.design.design import Design
from penci.design.survival import Surv
from penci.design.vectors import from_polars

_BY_ROW = ("weights", "offset", "exposure", "trials", "strata", "cluster")


def _snapshot(value: Any) -> Any:
    """A copy that later edits of the user's own object do not reach."""
    if isinstance(value, Surv):
        return Surv(**{name: _snapshot(part) for name, part in vars(value).items()})
    return copy(value) if hasattr(value, "__setitem__") else value


def _taken(values: Data, rows: Array, labels: pd.Index) -> Data:
    """These rows of an input. One that is absent, or is a column's name, stays as it is."""
    if values is None or isinstance(values, str):
        return values
    if isinstance(values, Surv):
        return Surv(**{name: _taken(part, rows, labels) for name, part in vars(values).items()})
    if isinstance(values := from_polars(values), pd.Series | pd.DataFrame):
        return values.iloc[rows].set_axis(labels)
    return [values[row] for row in rows] if isinstance(values, Sequence) else values[rows]


@dataclass(frozen=True, eq=False)
class Recipe:
    """The arguments as the user gave them. The table or array itself is the `Design`'s.

    Attributes:
        y: None if there is a formula.
        grid: The options of `penci.path`, if the fit was chosen on a path of the user's.
        selected_by: If the fit is an unpenalized refit, the rule for lam that chose its columns.
    """

    formula: str | None
    y: Data
    options: dict[str, Any]
    grid: dict[str, Any] | None = None
    selected_by: Any = None

    @classmethod
    def of(cls, X: Data, y: Data, options: dict[str, Any]) -> "Recipe":
        options = {name: _snapshot(value) for name, value in options.items()}
        return cls(X, None, options) if isinstance(X, str) else cls(None, _snapshot(y), options)

    def arguments(self, design: Design, rows: Array) -> tuple[Data, Data, dict[str, Any]]:
        """X, y and the options, for these positions among the rows that the `design` can give."""
        labels = design.index[rows]
        options = {
            name: _taken(value, rows, labels) if name in _BY_ROW else value
            for name, value in self.options.items()
        }
        if design.frame is None:
            table = design.X[first_places(design)[rows]]
        else:
            table = _taken(design.frame, rows, labels)
        if self.formula is not None:
            return self.formula, table, options
        return table, _taken(self.y, rows, labels), options


def first_places(design: Design) -> Array:
    """Where each of the user's rows first stands in the design; -1 if it was left out."""
    places, (used, first) = np.full(len(design.index), -1), np.unique(design.rows, True)
    places[used] = first
    return places
