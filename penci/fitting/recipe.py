"""The call that made a fit, held so that it can be made again on other rows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from penci._types import Array, Data
from penci.design.vectors import from_polars

if TYPE_CHECKING:
    from penci.fitting.results import Fit

_BY_ROW = ("weights", "offset", "exposure", "trials", "strata", "cluster")


def _taken(values: Data, rows: Array) -> Data:
    """These rows of an input. One that is absent, or is a column's name, stays as it is."""
    if values is None or isinstance(values, str):
        return values
    if isinstance(values := from_polars(values), pd.Series | pd.DataFrame):
        return values.iloc[rows]
    return [values[row] for row in rows] if isinstance(values, Sequence) else values[rows]


@dataclass(frozen=True, eq=False)
class Recipe:
    """The options as the user gave them, copied so that later edits do not reach them.

    Attributes:
        grid: The options of `penci.path`, if the fit was chosen on a path of the user's.
        selected_by: If the fit is an unpenalized refit, the one that chose its columns.
    """

    formula: str | None
    options: dict[str, Any]
    grid: dict[str, Any] | None = None
    selected_by: "Fit | None" = None

    @classmethod
    def of(cls, X: Data, options: dict[str, Any]) -> "Recipe":
        copied = {k: copy(v) if hasattr(v, "__setitem__") else v for k, v in options.items()}
        return cls(X if isinstance(X, str) else None, copied)

    def options_on(self, rows: Array) -> dict[str, Any]:
        """Those for these positions among the user's rows."""
        return {k: _taken(v, rows) if k in _BY_ROW else v for k, v in self.options.items()}
