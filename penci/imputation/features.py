"""Every regressor that some model may use, and how those change when a gap's value does."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._types import Array
from penci.design.formula.values import Vector
from penci.families.times import EVENT, START
from penci.imputation.analysis import Analysis
from penci.imputation.columns import Column
from penci.imputation.derived import Getter
from penci.imputation.scales import SKEWED, skewness


@dataclass(frozen=True, eq=False)
class _Coding:
    """How a column predicts others: by indicators, as it is, or by its logarithm as well."""

    column: Column
    shift: float | None = None

    @classmethod
    def of(cls, column: Column) -> "_Coding":
        distinct, seen = column.distinct, column.values[~column.gaps]
        if not column.is_amount or distinct[0] < 0:
            return cls(column)
        shift = 0.0 if distinct[0] > 0 else distinct[1]
        is_better = abs(skewness(np.log(seen + shift))) < skewness(seen) - SKEWED
        return cls(column, shift if is_better else None)

    def __call__(self, values: Array) -> Array:
        distinct = self.column.distinct
        if self.column.is_label:
            return 1.0 * (values == distinct[1:, None])
        if self.shift is None:
            return values[None]
        # Two such columns could drive each other to infinity, if the plain values were not capped.
        logged = np.log(np.maximum(values + self.shift, (distinct[0] + self.shift) / 10))
        return np.array([logged, np.minimum(values, distinct[-1])])


def _times_as_regressors(analysis: Analysis) -> Array:
    """The event and the cumulative hazard (White and Royston 2009); and the time of entry."""
    y, subjects = analysis.y, analysis.levels[-1:]
    hazard = analysis.family.bind(y, analysis.weights / analysis.weights.sum()).variance(
        np.zeros(len(y))
    )
    entry = pd.Series(np.maximum(y[:, START], 0.0))
    if subjects and subjects[0].noun == "subject":
        entry = entry.groupby(subjects[0].codes).transform("min")
    return np.array([y[:, EVENT], hazard, entry])


class Features:
    """Regressors, known by their places. The first is the intercept.

    Attributes:
        values: Standardized, with provisional values in the gaps.
        own: For each column, those that stand for it alone.
        terms: The columns of the user's design, and `offset` its offset if it has one.
        times: For a Cox model, the event and the cumulative hazard; and `entry`, when it began.
        behind: For each, the places of the columns that it is made from.
    """

    def __init__(
        self, columns: list[Column], filled: list[Array], analysis: Analysis | None
    ) -> None:
        self.columns, self.analysis, self.behind = columns, analysis, [set[int]()]
        self._places = {column.name: j for j, column in enumerate(columns)}
        self._codings = [_Coding.of(column) for column in columns]
        self._blocks = [np.ones((1, filled[0].size))]
        self.own = [self._add(coding(filled[j]), {j}) for j, coding in enumerate(self._codings)]
        self.terms = self.offset = self.times = self.entry = np.empty(0, dtype=np.intp)
        if analysis is not None:
            self._add_model(analysis)
        self.values = np.vstack(self._blocks)
        del self._blocks
        self._center, spread = self.values.mean(axis=1), self.values.std(axis=1)
        self._spread = np.where(spread > 1e-12 * np.abs(self._center), spread, np.inf)
        self._center[[0, *self.offset]], self._spread[[0, *self.offset]] = 0.0, 1.0
        self.values -= self._center[:, None]
        self.values /= self._spread[:, None]
        self._made_from: list[list[int]] = [[] for _ in columns]
        for k, sources in enumerate(self.behind):
            for j in sources:
                self._made_from[j].append(k)

    def _add(self, block: Array, sources: set[int]) -> Array:
        self._blocks.append(block)
        self.behind += [sources] * len(block)
        return np.arange(len(self.behind) - len(block), len(self.behind))

    def _add_model(self, analysis: Analysis) -> None:
        design = analysis.design
        block = np.zeros((len(analysis.reads), analysis.n))
        block[:, design.rows] = np.vstack([design.X.T, design.offset])[: len(block)]
        added = self._add(block, set())
        for k, names in zip(added, analysis.reads, strict=True):
            self.behind[k] = {self._places[name] for name in names if name in self._places}
        self.terms, self.offset = added[: design.p], added[design.p :]
        if analysis.family.takes_times:
            self.times, self.entry = np.split(self._add(_times_as_regressors(analysis), set()), [2])

    def made_from(self, columns: Collection[int]) -> Array:
        return np.unique([k for j in columns for k in self._made_from[j]]).astype(np.intp)

    def standing_for(self, columns: Collection[int]) -> Array:
        return np.array([k for j in columns for k in self.own[j]], dtype=np.intp)

    def name(self, k: int) -> str:
        """The columns behind one."""
        return " and ".join(self.columns[j].name for j in sorted(self.behind[k])) or "the time"

    def recipe(self, changed: Collection[int]) -> "Recipe":
        which, analysis = self.made_from(changed), self.analysis
        first = np.append(self.terms, self.offset)[:1]
        terms = which[which >= first] - first if first.size else first
        readers: dict[str, Callable[[Getter, Array], Vector]] = {}
        if analysis is not None and terms.size:
            if analysis.encoder.unrepeatable is not None:
                raise InputError(
                    f"{analysis.encoder.unrepeatable} depends on the other rows, so it cannot be "
                    "worked out for an imputed value; compute it as a column of the data"
                )
            for name in set().union(*(analysis.reads[k] for k in terms)):
                j = self._places.get(name)
                readers[name] = (
                    _Dates.of(analysis, name)
                    if j is None
                    else _Reader(j, analysis.reader(self.columns[j]))
                )
        codings = {j: self._codings[j] for j in sorted(changed)}
        scaling = self._center[which, None], self._spread[which, None]
        return Recipe(which, codings, analysis, terms, readers, *scaling)


@dataclass(frozen=True)
class _Reader:
    column: int
    read: Callable[[Array], Vector]

    def __call__(self, get: Getter, rows: Array) -> Vector:
        return self.read(get(self.column))


@dataclass(frozen=True)
class _Dates:
    """A complete column that only the formula can read."""

    whole: Vector

    @classmethod
    def of(cls, analysis: Analysis, name: str) -> "_Dates":
        assert analysis.design.frame is not None
        return cls(analysis.encoder.types[name].read(name, analysis.design.frame[name]))

    def __call__(self, get: Getter, rows: Array) -> Vector:
        return self.whole.take(rows)


@dataclass(frozen=True, eq=False)
class Recipe:
    """Works out the regressors at the places `which`, from the columns' values at some rows."""

    which: Array
    codings: dict[int, _Coding]
    analysis: Analysis | None
    terms: Array
    readers: dict[str, Callable[[Getter, Array], Vector]]
    center: Array
    spread: Array

    def __call__(self, get: Getter, rows: Array) -> Array:
        blocks = [coding(get(j)) for j, coding in self.codings.items()]
        if self.analysis is not None and self.terms.size:
            columns = {name: read(get, rows) for name, read in self.readers.items()}
            blocks.append(self.analysis.terms(self.terms, columns, rows.size))
        return (np.concatenate(blocks) - self.center) / self.spread
