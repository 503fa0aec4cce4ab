"""How a data frame's gaps were filled, kept with the frame for the analysis that follows."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import pandas as pd

from penci._errors import Doubt, listing
from penci.design.design import Design
from penci.families.family import Family

# Functions that leave a column's effect as straight as it was.
_STRAIGHT = ("scale", "center", "standardize", "factor", "as.factor", "C", "relevel", "Q")

#: The columns in a term, each with whether it enters through a curve.
Shape = dict[str, bool]


def shapes(design: Design) -> dict[str, Shape]:
    """Those of a formula's terms, by their names."""
    from penci.design.formula.names import columns_read
    from penci.design.formula.syntax import Name
    from penci.design.formula.terms import variables_of

    encoder: Any = design.encoder
    if not hasattr(encoder, "formula"):
        return {}
    names = {n: v.name for n, v in zip(encoder.formula.variables, encoder.variables, strict=True)}
    found: dict[str, Shape] = {}
    for term in encoder.formula.right.terms:
        shape = found[":".join(names[node] for node in variables_of(term))] = {}
        for node in variables_of(term):
            first = getattr(node, "arguments", None) or [None]
            is_plain = isinstance(node, Name) or (
                getattr(node, "name", "") in _STRAIGHT and not getattr(first[0], "parts", ())
            )
            for column in columns_read([node], encoder.types):
                is_curved = not is_plain and encoder.types[column].kind == "number"
                shape[column] = shape.get(column, False) or column in shape or is_curved
    return found


def likelihood_kind(family: Family) -> str:
    """Families of one kind give much the same imputations."""
    return "hazards" if family.takes_times else "log link" if family.has_log_link else "linear"


@dataclass(frozen=True)
class Record:
    """It is one string in a frame's `attrs`, because pandas copies those deeply at every step."""

    key: ClassVar[str]

    def mark(self, frames: list[pd.DataFrame]) -> None:
        text = json.dumps(asdict(self))
        for frame in frames:
            frame.attrs[self.key] = text

    @classmethod
    def of(cls, frame: pd.DataFrame | None) -> Self | None:
        text = None if frame is None else frame.attrs.get(cls.key)
        return None if text is None else cls(**json.loads(text))


@dataclass(frozen=True)
class Provenance(Record):
    """What `penci.impute` knew.

    Attributes:
        columns: Those that had gaps.
        method: A sentence on how they were filled.
        kind: That of the likelihood which they agree with.
        response: The columns of its response.
        terms: The shapes of its curves and interactions.
    """

    key = "penci_imputed"

    columns: list[str]
    method: str
    kind: str
    response: list[str]
    terms: list[Shape]
    rows: int
    copies: int
    has_clusters: bool
    doubts: list[str]

    def _allows(self, shape: Shape) -> bool:
        return any(
            all(column in term and term[column] >= is_curved for column, is_curved in shape.items())
            for term in self.terms
        )

    def disagreements(self, design: Design) -> Iterator[str]:
        """Doubts about an analysis that asks more than the imputation allowed for."""
        if self.has_clusters and design.groups is None:
            yield Doubt(
                "The gaps were filled with rows in clusters, but this analysis takes the rows as "
                "independent, so its errors may be too small. Pass the cluster to fit too."
            )
        found, remedy = shapes(design), "Pass this formula and family to penci.impute."
        used = {column for shape in found.values() for column in shape}
        imputed = (used or set(getattr(design.encoder, "columns", ()))).intersection(self.columns)
        is_same = any(name in design.response for name in self.response)
        kind = likelihood_kind(design.family)
        if imputed and kind != (self.kind if is_same else "linear"):
            yield Doubt(
                f"The gaps in {listing(sorted(imputed))} were not filled under this "
                f"{design.family.title} regression's likelihood, which can bias its estimates. "
                + remedy
            )
            return
        everything = is_same and bool(set(self.response) & set(self.columns))
        unknown = [
            name
            for name, shape in found.items()
            if (len(shape) > 1 or any(shape.values()))
            and (everything or imputed.intersection(shape))
            and not (is_same and self._allows(shape))
        ]
        if unknown:
            yield Doubt(
                f"The gaps were filled with no allowance for {listing(unknown)}, which pulls such "
                f"effects towards a straight line with no interaction. {remedy}"
            )


def stacking_doubts(frame: pd.DataFrame | None) -> list[str]:
    """Notice imputed copies that were joined into one frame."""
    if (
        frame is None
        or (made := Provenance.of(frame)) is None
        or len(frame) != made.rows * made.copies
    ):
        return []
    note = (
        f"The frame looks like {made.copies} imputed copies, one below the other, so each row "
        "counts as many times, and errors are far too small. Pass the list of copies itself to fit."
    )
    return [Doubt(note)]
