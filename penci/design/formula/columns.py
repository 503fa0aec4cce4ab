"""The columns that a formula reads, and the types that new rows must have in them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci.design.encoding import check_levels
from penci.design.formula.operators import as_days
from penci.design.formula.syntax import Call, Node
from penci.design.formula.values import Kind, Vector, of_series, positions
from penci.design.vectors import as_numbers

_CONVERSIONS = ("as.numeric", "as_numeric", "as.double", "as.integer", "as.Date")


class Columns(Mapping[str, Vector]):
    """A frame's columns as vectors, each made when it is first asked for."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.names, self._made = dict.fromkeys(frame.columns), dict[str, Vector]()
        self._frame = frame

    def __getitem__(self, name: str) -> Vector:
        if name not in self._made:
            found = of_series(name, self._frame[name])
            self._made[name] = replace(found, is_column=True)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def only_converted(variables: Iterable[Node]) -> set[str]:
    """The names that stand only inside calls such as `as.numeric`, whose text is no category."""
    converted, others, waiting = set[str](), set[str](), list(variables)
    while waiting:
        node = waiting.pop()
        first = node.arguments[0] if isinstance(node, Call) and node.arguments else node
        if isinstance(first, Call) and first.name == "as.character" and first.arguments:
            first = first.arguments[0]
        if isinstance(node, Call) and node.name in _CONVERSIONS and not first.parts:
            converted.add(getattr(first, "name", ""))
        else:
            others.add("" if node.parts else getattr(node, "name", ""))
            waiting.extend(node.parts)
    return converted - others


@dataclass(frozen=True)
class ColumnType:
    """A column's kind in the training data, with the attributes that `Vector` describes.

    Attributes:
        levels: The values that it may have; None if there is no such limit.
    """

    kind: Kind
    levels: tuple[Any, ...] | None = None
    ordered: bool = False
    codes: tuple[float, ...] | None = None
    floating: bool = True

    @classmethod
    def of(cls, x: Vector, is_converted: bool) -> "ColumnType":
        is_limited = x.kind == "category" or (x.kind == "text" and not is_converted)
        return cls(x.kind, x.levels if is_limited else None, x.ordered, x.codes, x.floating)

    def _vector(self, data: Any, levels: tuple[Any, ...] = ()) -> Vector:
        known = (self.levels or levels, self.ordered, self.codes, self.floating)
        return Vector(self.kind, data, True, *known, is_column=True)

    def empty(self) -> Vector:
        return self._vector(np.empty(0))

    def read(self, name: str, column: pd.Series) -> Vector:
        """New values of the column."""
        if self.levels and self.codes and column.dtype.kind in "iuf":
            check_levels(name, column, list(self.codes))
            return self._vector(positions(as_numbers(name, column), self.codes))
        if self.levels is not None:
            check_levels(name, column, list(self.levels))
            codes, distinct = pd.factorize(column)
            return self._vector(np.append(positions(distinct, self.levels), np.nan)[codes])
        if self.kind in ("number", "logical") and column.dtype.kind != "m":
            return self._vector(as_numbers(f"column {name!r}", column))
        found = of_series(name, column.astype(object) if column.dtype == "category" else column)
        if self.kind == "text":
            return found
        if self.kind == "date" and found.kind == "number" and not found.missing.all():
            raise InputError(f"column {name!r} must hold dates, as it did in the fit")
        return self._vector(as_days(found))
