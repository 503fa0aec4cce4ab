"""What the results must share to be pooled: one question, and one method."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.encoding import as_frame

_BY_CAUTION = ("exact", "firth", "bias-reduced", "nodewise")

NOT_THE_MODEL = (
    'pool needs target="model" and method="auto", or one that it may choose: '
    "what the other targets cover differs from one imputation to the next"
)


def safest(methods: Iterable[str]) -> str:
    """Where "auto" chose differently for different data sets, the one that suits them all."""
    names = set(methods)
    if len(names) > 1 and not names <= set(_BY_CAUTION):
        raise InputError(f"the results differ in their method: {listing(sorted(names))}")
    return names.pop() if len(names) == 1 else max(names, key=_BY_CAUTION.index)


def require_same(what: str, values: Iterable[Any]) -> None:
    first, *others = values
    if any(value != first for value in others):
        raise InputError(f"the results differ in their {what}; make the same call on each data set")


def require_same_terms(indexes: Iterable[pd.Index]) -> None:
    first, *others = indexes
    for index in others:
        if not index.equals(first):
            apart = listing(index.symmetric_difference(first)) or "in order"
            raise InputError(
                f"the results differ in their terms: {apart}; penci.fit(formula, copies) gives "
                "every data set the same columns"
            )


def require_one_response(designs: Sequence[Design]) -> None:
    require_same("response or family", ((d.response, d.family.name, d.classes) for d in designs))


def require_one_model(designs: Sequence[Design]) -> None:
    """Knots and levels may differ, but not the terms."""
    require_one_response(designs)
    names = [design.base.names for design in designs]
    require_same(
        "model's terms", (list(own.terms) if own.variables else own.given for own in names)
    )


def require_unpooled(designs: Iterable[Sequence[Design]]) -> list[Design]:
    """The one design of each result."""
    designs = list(designs)
    if any(len(own) > 1 for own in designs):
        raise InputError("these results are pooled already; pass pool one for each data set")
    return [own[0] for own in designs]


@dataclass(frozen=True, eq=False)
class NewRows:
    """New rows as they were given, before any fit's knots or levels were applied to them."""

    labels: pd.Index
    values: Any
    offset: Array
    strata: Sequence[Any] = ()

    @staticmethod
    def values_of(design: Design, new: Data, matrix: Any) -> Any:
        frame, columns = as_frame(new), getattr(design.base.encoder, "columns", None)
        if frame is None or columns is None:
            return matrix
        return frame[columns].to_numpy(object, na_value=None)

    def equals(self, other: "NewRows") -> bool:
        return bool(
            self.labels.equals(other.labels)
            and self.values.shape == other.values.shape
            and (self.values != other.values).sum() == 0
            and np.allclose(self.offset, other.offset, 1e-12, 1e-12)
            and list(self.strata) == list(other.strata)
        )


def require_same_rows(rows: Sequence[NewRows]) -> None:
    if not all(map(rows[0].equals, rows[1:])):
        raise InputError(
            "the results are for different new rows, as when those are taken from each imputed "
            "copy; pass the same complete rows, with the same offset and strata, to every call"
        )
