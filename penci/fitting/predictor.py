"""All that a fit needs to predict, without its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from penci._errors import InputError, check_choice, rows_message
from penci._types import Array, Data
from penci.design.encoding import Encoder
from penci.design.new_data import new_labels, new_matrix, new_offset
from penci.design.outline import Outline
from penci.families.family import Family
from penci.solver.matrix.moments import as_matrix

Kind = Literal["mean", "link", "class", "risk"]


@dataclass(frozen=True, eq=False)
class Predictor:
    """Coefficients in the user's units, with a column for each of several classes or responses."""

    encoder: Encoder
    family: Family
    offset_sources: Mapping[str, str | None]
    classes: tuple[Any, ...] | None
    intercept: Any
    coef: Array
    outline: Outline

    def _link(self, X: Data, given: dict[str, Data]) -> Array:
        matrix = new_matrix(self, X)
        if self.coef.ndim > 1:
            if any(value is not None for value in given.values()):
                raise InputError("an offset is not available for several classes or responses")
            return np.asarray(matrix @ self.coef + self.intercept)
        eta = np.asarray(self.intercept + new_offset(self, X, given, matrix.shape[0]))
        used = np.flatnonzero(self.coef)
        return eta + as_matrix(matrix).combine(used, self.coef[used]) if eta.size else eta

    def __call__(self, X: Data, kind: Kind, offset: Data, exposure: Data) -> Array:
        check_choice("kind", kind, ("mean", "link", "class", "risk"))
        if kind == "risk" and not self.family.takes_times:
            raise InputError('kind="risk" is for family="cox"; use "mean" or "link"')
        if kind == "class" and self.classes is None:
            raise InputError('kind="class" is for a response of labels; use "mean" or "link"')
        with np.errstate(all="ignore"):
            eta = _require_finite(self._link(X, {"offset": offset, "exposure": exposure}), X)
        if kind == "class":
            likeliest = eta.argmax(axis=1) if eta.ndim > 1 else (eta > 0).astype(int)
            return pd.Series(self.classes).to_numpy()[likeliest]
        with np.errstate(over="ignore"):
            return eta if kind == "link" else _require_finite(self.family.mean(eta), X)


def _require_finite(values: Array, X: Data) -> Array:
    if (wrong := ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))).any():
        found = rows_message("the prediction", "infinite", wrong, new_labels(X, wrong.size))
        raise InputError(f"{found}; check those rows, and their units")
    return values
