"""Predictions for the rows of a table, though they have gaps or levels that a refit never saw."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, held_warnings
from penci._types import Array, Data
from penci.design.encoding import select_columns
from penci.design.new_data import argument_offset, new_matrix
from penci.fitting.results import Fit

# How often each gap is filled. A row's prediction is the mean over these.
_FILLINGS = 10


def _known_levels(encoder: Any) -> dict[str, list[Any]]:
    """For each column that is read as a category, the values in the training rows."""
    if not hasattr(encoder, "formula"):
        return dict(getattr(encoder, "levels", {}))
    from penci.design.formula.names import columns_read

    found = {}
    for node, variable in zip(encoder.formula.variables, encoder.variables, strict=True):
        for name in columns_read([node], encoder.types) if variable.form.levels else ():
            values = encoder.training[name].dropna()
            if values.nunique() <= len(variable.form.levels):  # and so it is not cut into bands
                found[name] = sorted(set(values), key=[*variable.form.levels, *values].index)
    return found


@dataclass(frozen=True, eq=False)
class HeldRows:
    """Gaps are filled from the model's other columns, and never from the response.

    Attributes:
        offsets: The offset and the exposure, as `Fit.predict` takes them.
    """

    frame: pd.DataFrame
    offsets: dict[str, Data]
    seed: int
    _filled: dict[tuple[str, ...], list[pd.DataFrame]] = field(default_factory=dict)

    def take(self, rows: Array) -> "HeldRows":
        offsets = {
            k: v if np.ndim(v) == 0 else np.asarray(v)[rows] for k, v in self.offsets.items()
        }
        return HeldRows(self.frame.iloc[rows], offsets, self.seed)

    def _read(self, fit: Fit) -> pd.DataFrame:
        columns = getattr(fit._predictor.encoder, "columns", None)
        return self.frame if columns is None else select_columns(self.frame, columns)

    def has_gaps(self, fit: Fit) -> Array:
        return np.asarray(self._read(fit).isna().any(axis=1))

    def _fillings(self, frame: pd.DataFrame) -> list[pd.DataFrame]:
        from penci.imputation.api import impute

        if (key := tuple(frame)) not in self._filled:
            with held_warnings():
                self._filled[key] = impute(frame, m=_FILLINGS, seed=self.seed, n_jobs=1)
        return self._filled[key]

    def _own(self, fit: Fit, frame: pd.DataFrame) -> Array:
        """Without the arguments' offset. A level that is new is taken for the first."""
        predictor, frame = fit._predictor, frame.copy(deep=False)
        for name, levels in _known_levels(predictor.encoder).items():
            if (is_new := frame[name].notna() & ~frame[name].isin(levels)).any():
                frame[name] = frame[name].mask(is_new, levels[0])
        eta = new_matrix(predictor, frame) @ predictor.coef + predictor.intercept
        return np.asarray(eta.T + predictor.encoder.offset(frame)).T

    def link(self, fit: Fit) -> Array:
        frame, predictor = self._read(fit), fit._predictor
        try:
            eta = self._own(fit, frame)
        except InputError:
            if not (gaps := self.has_gaps(fit)).any():
                raise
            first, *others = self._fillings(frame)
            stacked = self._own(fit, pd.concat([first, *(other[gaps] for other in others)]))
            eta, rest = stacked[: gaps.size], np.split(stacked[gaps.size :], len(others))
            eta[gaps] = np.mean([eta[gaps], *rest], axis=0)
        if not predictor.offset_sources:
            return eta
        return eta + argument_offset(predictor, self.frame, self.offsets, len(frame))
