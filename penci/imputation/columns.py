"""A data frame's columns as numbers, and the way back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._types import Array
from penci.design.encoding import settle_types
from penci.imputation.groups import Groups

#: A number with no more different values than this is drawn from among them.
FEW_VALUES = 6


@dataclass(frozen=True, eq=False)
class Column:
    """One column of the user's frame.

    Attributes:
        given: As the user has it.
        values: Its numbers, or the codes of its labels. A gap that has yet to be filled is NaN.
        is_label: Whether it names categories, even if by numbers.
        groups: Those within which it stays the same, if it has gaps and there are any.
    """

    name: str
    given: pd.Series
    values: Array
    is_label: bool
    groups: Groups | None = None

    @classmethod
    def read(cls, name: str, given: pd.Series) -> "Column":
        if given.isna().all():
            raise InputError(f"column {name!r} has no values to impute from; drop it")
        typed = given if given.dtype.kind in "biuf" else settle_types(given.to_frame(name))[name]
        if isinstance(typed.dtype, pd.CategoricalDtype):
            codes = pd.factorize(typed)[
                0
            ]  # in the order of the rows, so that no draw heeds a label
            return cls(name, given, np.where(codes < 0, np.nan, codes), True)
        values = typed.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise InputError(f"column {name!r} has infinite values; correct them")
        return cls(name, given, values, False)

    @cached_property
    def gaps(self) -> Array:
        return np.isnan(self.values)

    @cached_property
    def count(self) -> int:
        """Of its gaps."""
        return int(self.gaps.sum())

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.values[~self.gaps])

    @property
    def is_amount(self) -> bool:
        """Whether it may take values other than the `distinct` ones."""
        return not self.is_label and self.distinct.size > FEW_VALUES

    def within(self, levels: list[Groups]) -> "Column":
        """The column with the first of these groupings in which it stays the same, and with each
        group's value in all of its rows."""
        for groups in levels if self.count else ():
            if (shared := groups.shared(self.values)) is not None:
                return replace(self, values=shared[groups.codes], groups=groups)
        return self

    def by_unit(self, values: Array) -> Array:
        """From a value for each row, along the last axis, to one for each of its groups."""
        return values if self.groups is None else values[..., self.groups.first]

    def at_random(self, rng: np.random.Generator) -> Array:
        """Its values, with those of random other rows in its gaps."""
        if not self.count:
            return self.values
        drawn = rng.choice(self.values[~self.gaps], self.values.size)
        drawn = drawn if self.groups is None else drawn[self.groups.codes]
        return np.where(self.gaps, drawn, self.values)

    @cached_property
    def is_absent(self) -> Array:
        """The gaps as the user has them."""
        return self.given.isna().to_numpy()

    @cached_property
    def examples(self) -> tuple[Array, Array]:
        """The values that the user has, in order, and a row that has each."""
        present = np.flatnonzero(~self.is_absent)
        distinct, first = np.unique(self.values[present], return_index=True)
        return distinct, present[first]

    def filled(self, values: Array) -> pd.Series:
        """The user's column, of the same type, with these values in its gaps."""
        (distinct, rows), new = self.examples, values[self.is_absent]
        source, places = np.arange(values.size), np.searchsorted(distinct[:-1], new)
        if np.array_equal(distinct[places], new):
            source[self.is_absent], lent = rows[places], self.given
        else:
            if self.given.dtype.kind in "iu":
                most = np.iinfo(getattr(self.given.dtype, "numpy_dtype", np.int64))
                new = new.clip(most.min, most.max)
            source[self.is_absent] = values.size + np.arange(new.size)
            lent = pd.concat([self.given, pd.Series(new).astype(self.given.dtype)])
        return lent.iloc[source].set_axis(self.given.index)


def filled_frame(
    frame: pd.DataFrame, columns: list[Column], values: Mapping[int, Array]
) -> pd.DataFrame:
    """A copy of the frame, with these values for the columns at these places in `columns`."""
    copy, places = frame.copy(), {str(name): k for k, name in enumerate(frame.columns)}
    for j, new in values.items():
        if columns[j].is_absent.any():
            copy.isetitem(places[columns[j].name], columns[j].filled(new))
    return copy.copy() if len(values) > 50 else copy  # pandas warns of a frame in many pieces
