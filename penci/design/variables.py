"""A variable of the user's data, and the columns that the training rows have at its values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import InputError, check_number, listing, suggestion
from penci._memory import require_memory
from penci._types import Array
from penci.design.design import Design

# A number with no more distinct values than this is compared value by value.
_FEW_VALUES = 6


@dataclass(frozen=True, eq=False)
class Variables:
    """The training rows as the user gave them, one for each row of the design."""

    design: Design
    frame: pd.DataFrame

    @classmethod
    def of(cls, design: Design) -> "Variables":
        encoder, X = design.encoder, design.X
        require_memory(4 * design.n * design.p, "These effects", "use confint with contrasts")
        if hasattr(encoder, "training"):
            return cls(
                design, encoder.training.iloc[np.unique(design.rows, return_inverse=True)[1]]
            )
        frame = pd.DataFrame(X.toarray() if sparse.issparse(X) else X, columns=design.names.index)
        for name, levels in getattr(encoder, "levels", {}).items():
            shown = X[:, design.names.terms[name]]
            codes = shown @ np.arange(len(levels) - shown.shape[1], len(levels))
            frame = frame.drop(columns=design.names.of(design.names.terms[name]))
            frame[name] = pd.Categorical.from_codes(codes.astype(int), levels)
        return cls(design, frame)

    def find(self, argument: str, name: Any) -> str:
        if isinstance(name, int | np.integer) and not hasattr(self.design.encoder, "training"):
            name = self.design.names.of(self.design.names.find(argument, int(name)))[0]
        if not isinstance(name, str) or name not in self.frame.columns:
            hint = suggestion(name, list(self.frame))
            raise InputError(
                f"{argument} names {name!r}, which is not a variable of the fit; {hint}"
            )
        return name

    def levels(self, name: str) -> list[Any] | None:
        """Its categories or its few values, or None if it is continuous."""
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return list(column.cat.remove_unused_categories().cat.categories)
        values = sorted(column.unique().tolist())
        return values if len(values) <= _FEW_VALUES or self._is_factor(name) else None

    def _is_factor(self, name: str) -> bool:
        calls = tuple(
            f"{call}({name}{end}"
            for call in ("C", "factor", "as.factor", "relevel")
            for end in "),"
        )
        return any(term.startswith(calls) for term in self.design.names.terms)

    def checked(self, argument: str, name: str, value: Any) -> Any:
        """`value`, as one that the variable can have."""
        if not isinstance(self.frame[name].dtype, pd.CategoricalDtype):
            return check_number(
                argument, float(value) if isinstance(value, bool | np.bool_) else value
            )
        levels = self.levels(name) or []
        for level in levels:
            if value == level or str(value) == str(level):
                return level
        raise InputError(
            f"{argument} has {value!r}, but {name} has only {listing(map(repr, levels), 12)}"
        )

    def at(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """X and the offset, if every row had these values."""
        frame, encoder = self.frame.assign(**{}), self.design.encoder
        for name, value in values.items():
            frame[name] = [value] * len(frame)
        offset = self.design.offset + encoder.offset(frame) - encoder.offset(self.frame)
        with np.errstate(all="ignore"):
            X = np.asarray(encoder.transform(frame), dtype=float)
        if not (np.isfinite(X).all() and np.isfinite(offset).all()):
            where = listing(f"{name} = {value}" for name, value in values.items())
            raise InputError(f"the formula has no value at {where}")
        return X, offset
