"""What is known before anything is drawn: the columns, their groups, and the gaps that can be
worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from penci._errors import InputError, listing
from penci._types import Array
from penci.imputation.analysis import Analysis, Specification
from penci.imputation.columns import Column, filled_frame
from penci.imputation.derived import Grouping, Relation, Rule, find_relations, make_rules
from penci.imputation.groups import Groups
from penci.imputation.scales import Scale

Bounds = Mapping[str, tuple[float | None, float | None]]

# How often to try other provisional values, in rows where the formula has none, as for log(a - b).
_TRIES = 20


def _numbers_the_rows(column: Column) -> bool:
    """Such a column says nothing of a gap, and a regression on it extrapolates wildly."""
    distinct, values = column.distinct, column.values
    if not column.is_amount or distinct.size < values.size or (distinct != np.rint(distinct)).any():
        return False
    return bool(np.ptp(distinct) + 1 == distinct.size or np.array_equal(distinct, values))


def _read(
    frame: pd.DataFrame, model: Specification | None, labels: list[str]
) -> tuple[list[Column], list[str]]:
    """The columns, and notes. Beside a formula, the frame may keep columns that are of no use."""
    needed = set(frame) if model is None else {*model.variables, *model.response}
    columns, unused = list[Column](), list[str]()
    for name, given in frame.items():
        try:
            column = None if name in labels else Column.read(name, given)
        except InputError:
            if model is None or (name in needed and given.isna().any()):
                raise
            unused += [name] * (name not in needed)  # else it is a date, which the formula can read
            continue
        if column and name not in needed and _numbers_the_rows(column):
            unused.append(name)
        elif column:
            columns.append(column)
    note = f"Not used, and left as they are (identifiers, dates or empty): {listing(unused)}."
    return columns, [note] * bool(unused)


@dataclass(eq=False)
class Data:
    """Columns are known by their places in `columns`.

    Attributes:
        filled: Each column with provisional values in its gaps.
        levels: The ways in which rows belong together, the widest first.
        rules: For the gaps that follow from values which have yet to be drawn.
    """

    frame: pd.DataFrame
    columns: list[Column]
    bounds: Bounds
    notes: list[str]
    levels: list[Groups]
    filled: list[Array] = field(default_factory=list)
    analysis: Analysis | None = None
    relations: list[Relation] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)

    @classmethod
    def prepare(
        cls,
        frame: pd.DataFrame,
        model: Specification | None,
        labels: list[str],
        levels: list[Groups],
        bounds: Bounds,
        rng: np.random.Generator,
    ) -> "Data":
        columns, notes = _read(frame, model, labels)
        data = cls(frame, columns, bounds, notes, levels)
        data._fill(model, rng)
        if data.analysis is not None:
            factors, data.levels = data.analysis.factors(columns), data.analysis.levels
            columns = [replace(c, is_label=True) if c.name in factors else c for c in columns]
        data.columns = [column.within(data.levels) for column in columns]
        data._relate()
        if data.relations or any(column.groups for column in data.columns):
            data._fill(model, rng)
        return data

    def places(self, names: list[str]) -> set[int]:
        wanted = set(names)
        return {j for j, column in enumerate(self.columns) if column.name in wanted}

    @cached_property
    def variables(self) -> set[int]:
        return self.places(self.analysis.specification.variables if self.analysis else [])

    @cached_property
    def response(self) -> set[int]:
        return self.places(self.analysis.specification.response if self.analysis else [])

    @property
    def order(self) -> list[int]:
        """The columns with gaps, from fewest to most; of equals, the model's come first."""
        places = [j for j, column in enumerate(self.columns) if column.count]
        return sorted(places, key=lambda j: (self.columns[j].count, j not in self.variables))

    def scale_of_derived(self, j: int) -> Scale:
        """It stays whole if it is whole, and does not cross zero or the user's bounds."""
        distinct, (low, high) = (
            self.columns[j].distinct,
            self.bounds.get(self.columns[j].name, (None, None)),
        )
        low = low if low is not None else 0.0 if distinct[0] >= 0 else -np.inf
        return Scale(
            low, np.inf if high is None else high, 1.0 * np.array_equal(distinct, np.rint(distinct))
        )

    def _computed(self, rule: Rule, values: list[Array]) -> Array:
        with np.errstate(all="ignore"):
            found = rule.relation.solve(rule.column, values.__getitem__)
        return np.where(
            rule.rows, self.scale_of_derived(rule.column).allowed(found), values[rule.column]
        )

    def _relate(self) -> None:
        """A column outside the model is the first to be taken as derived, then the response."""
        last = self.order[::-1]
        others = [j for j in last if j not in self.variables | self.response]
        targets = [
            *others,
            *(self.response - self.variables),
            *(j for j in last if j in self.variables),
        ]
        self.relations = find_relations(self.columns, targets) if last else []
        for rule in make_rules(self.columns, self.relations, self.order):
            values = self._computed(rule, [column.values for column in self.columns])
            self.columns[rule.column] = replace(self.columns[rule.column], values=values)
            if (rows := rule.rows & np.isnan(values)).any():
                self.rules.append(replace(rule, rows=rows))

    def _at_random(self, rng: np.random.Generator) -> list[Array]:
        filled = [column.at_random(rng) for column in self.columns]
        for grouping in (r for r in self.relations if isinstance(r, Grouping)):
            group, source = (self.columns[j] for j in grouping.members)
            for value in group.distinct if source.count else ():
                is_in = group.values == value
                rows, lent = is_in & source.gaps, source.values[is_in & ~source.gaps]
                filled[grouping.members[1]][rows] = rng.choice(lent, rows.sum())
        for rule in self.rules:
            found = self._computed(rule, filled)
            filled[rule.column] = np.where(np.isfinite(found), found, filled[rule.column])
        return filled

    def _fill(self, model: Specification | None, rng: np.random.Generator) -> None:
        self.filled = self._at_random(rng)
        if model is None:
            return
        has_gap = np.any([column.gaps for column in self.columns], axis=0)
        for tries_left in range(_TRIES, -1, -1):
            gappy = {j: self.filled[j] for j, c in enumerate(self.columns) if c.is_absent.any()}
            frame = filled_frame(self.frame, self.columns, gappy)
            if not tries_left or not (again := has_gap & model.is_undefined(frame)).any():
                break
            pairs = zip(self._at_random(rng), self.filled, strict=True)
            self.filled = [np.where(again, new, old) for new, old in pairs]
        self.analysis = Analysis.on(model, frame)
