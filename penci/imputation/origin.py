"""From imputed copies back to the table with its gaps, so that it can be imputed again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci.design.imputed import Record


@dataclass(frozen=True)
class Origin(Record):
    """The call of `penci.impute` that made the copies.

    Attributes:
        gaps: For each column, the labels of the rows where it had one, as text.
        options: The arguments, but for those `by_row` that were given as values and not by name.
    """

    key = "penci_imputation_origin"

    columns: list[str]
    gaps: dict[str, list[str]]
    options: dict[str, Any]
    by_row: list[str]

    @classmethod
    def at(cls, frame: pd.DataFrame, options: dict[str, Any], by_row: dict[str, Any]) -> "Origin":
        holes = frame.isna()
        gaps = {
            name: list(map(str, frame.index[holes[name]])) for name in frame.columns[holes.any()]
        }
        named = {role: name for role, name in by_row.items() if isinstance(name, str)}
        given = [
            role for role, values in by_row.items() if values is not None and role not in named
        ]
        return cls(list(frame.columns), gaps, options | named, given)


def unfilled(copies: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, Origin | None]:
    """The table with its gaps; and its origin, if the copies still agree with that.

    Without one, the gaps are taken to be wherever the copies differ.
    """
    first, origin = copies[0], Origin.of(copies[0])
    is_gap = {
        name: np.any([(copy[name] != column).fillna(True) for copy in copies[1:]], axis=0)
        & column.notna().to_numpy()
        for name, column in first.items()
    }
    labels = pd.Index(list(map(str, first.index)))
    if origin is not None and labels.is_unique and set(origin.columns) <= set(first.columns):
        known = {name: labels.isin(origin.gaps.get(name, [])) for name in origin.columns}
        if any((is_gap[name] & ~gaps).any() for name, gaps in known.items()):
            origin = None
        else:
            is_gap |= known
    else:
        origin = None
    frame = first.assign(**{k: first[k].mask(gaps) for k, gaps in is_gap.items() if gaps.any()})
    frame.attrs = {k: v for k, v in first.attrs.items() if not str(k).startswith("penci_imput")}
    return frame, origin
