"""Column names, and the ways that users refer to columns."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, listing, suggestion, warn
from penci._types import Array, Columns, Data
from penci.design.vectors import as_numbers

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Names:
    """The names of p columns.

    Attributes:
        given: The names, or None for `x0, x1, ...`, which are made only if they are needed.
        terms: The positions of the columns that each categorical or formula term became.
        variables: Those of the columns that a formula made from each column of the data.
    """

    p: int
    given: tuple[str, ...] | None = None
    terms: Mapping[str, list[int]] = field(default_factory=dict)
    variables: Mapping[str, list[int]] = field(default_factory=dict)

    @cached_property
    def index(self) -> pd.Index:
        names = [f"x{j}" for j in range(self.p)] if self.given is None else list(self.given)
        return pd.Index(names, name="term")

    @property
    def intercepts(self) -> Array:
        """The positions of columns that are themselves intercepts."""
        return np.empty(0, dtype=np.intp)

    def of(self, positions: Iterable[int]) -> list[str]:
        return [f"x{j}" if self.given is None else self.given[j] for j in positions]

    def find(self, argument: str, columns: Columns | None) -> Array:
        """The positions of `columns`, in the order given and without repeats."""
        found = [j for column in as_list(columns) for j in self._find_one(argument, column)]
        return np.array(list(dict.fromkeys(found)), dtype=np.intp)

    def _find_one(self, argument: str, column: object) -> list[int]:
        if isinstance(column, str):
            if column in self.terms:
                return self.terms[column]
            if column in self.index:
                return [self.index.get_loc(column)]
            if column in self.variables:
                return self.variables[column]
            for known in (*self.terms, *self.index) if "(" in column else ():
                if _without_spacing(known) == _without_spacing(column):
                    return self._find_one(argument, known)
            hint = suggestion(column, [*self.terms, *self.index, *self.variables])
            raise InputError(f"{argument} names {column!r}, which is not a column; {hint}")
        if isinstance(column, bool) or not isinstance(column, numbers.Integral):
            raise InputError(f"{argument} must hold column names or positions, not {column!r}")
        if not 0 <= int(column) < self.p:
            is_label = self.given is not None and str(column) in self.index
            raise InputError(
                f"{argument} has position {column}, but positions run from 0 to {self.p - 1}"
                + f'; for the column with that label, pass "{column}"' * is_label
            )
        if self.given and self.given[int(column)] != str(column) and str(column) in self.index:
            note = (
                f"In {argument}, {column} is taken as a position, that of the column labelled "
                f'{self.given[int(column)]}. For the column labelled {column}, pass "{column}".'
            )
            warn([Doubt(note)])
        return [int(column)]

    def values(
        self, argument: str, values: Data, default: float | None, among: Array | None = None
    ) -> Array:
        """One number per column (or per column of `among`), given in order or by name."""
        wanted = np.arange(self.p) if among is None else among
        labelled = isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
        if not (labelled or isinstance(values, Mapping)):
            found = as_numbers(argument, np.atleast_1d(values))
            if found.size != wanted.size:
                raise InputError(
                    f"{argument} has {found.size} values for {wanted.size} columns "
                    f"({listing(self.of(wanted[:7]))}); give one each, or a dict by name"
                )
        else:
            spread = np.full(self.p, np.nan if default is None else default)
            for column, value in values.items():
                positions = self._find_one(argument, column)
                if among is not None and not np.isin(positions, among).all():
                    raise InputError(f"{argument} names {column!r}, which is not among its columns")
                spread[positions] = as_numbers(argument, [value])[0]
            found = spread[wanted]
        if np.isnan(found).any():
            raise InputError(
                f"{argument} has no value for {listing(self.of(wanted[np.isnan(found)]))}"
            )
        return found


def _without_spacing(term: str) -> str:
    """The form that all spellings of a formula's term share."""
    return term.replace(" ", "").replace("**", "^").replace('"', "'")


def as_list(columns: Columns | None) -> list[str | int]:
    """One column or several, as a list."""
    if columns is None:
        return []
    return (
        list(columns)
        if isinstance(columns, Iterable) and not isinstance(columns, str)
        else [columns]
    )


def check_unique(names: Iterable[str]) -> tuple[str, ...]:
    """The names, if no two are the same."""
    index = pd.Index(list(names))
    if index.has_duplicates:
        repeated = listing(map(repr, index[index.duplicated()].unique()))
        raise InputError(f"more than one column is named {repeated}; give each its own name")
    return tuple(index)
