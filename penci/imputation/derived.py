"""Columns that are computed from others, such as a total, a ratio, a square or a grouping."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from penci._types import Array
from penci.imputation.columns import Column

#: From a column's place to its values at the rows in question.
Getter = Callable[[int], Array]

# The search looks at so many rows, and among so many columns. What it finds is checked on all rows.
_ROWS, _MOST_SOURCES = 400, 30
# An identity needs this many rows beyond its coefficients, and a grouping as many in each group.
_SPARE_ROWS = 8
# Rounding may spoil an identity by no more than this share of a standard deviation.
_COARSEST = 0.15


@dataclass(frozen=True, eq=False)
class Identity:
    """`coef @ terms = 1·constant`, where a term is a column, its logarithm, or a product of two.

    Attributes:
        terms: Each one's columns. The first is the derived column.
        logged: The columns that stand as logarithms.
    """

    terms: list[tuple[int, ...]]
    logged: frozenset[int]
    coef: Array
    constant: float = 0.0

    @property
    def members(self) -> list[int]:
        return list(dict.fromkeys(j for term in self.terms for j in term))

    @property
    def solvable(self) -> list[int]:
        return self.members if max(map(len, self.terms)) == 1 else self.members[:1]

    def values(self, get: Getter) -> Array:
        with np.errstate(all="ignore"):
            parts = {j: np.log(get(j)) if j in self.logged else get(j) for j in self.members}
        return np.array([np.prod([parts[j] for j in term], axis=0) for term in self.terms])

    def solve(self, member: int, get: Getter) -> Array:
        place = self.terms.index((member,))
        others = np.delete(self.coef, place) @ np.delete(self.values(get), place, axis=0)
        found = (self.constant - others) / self.coef[place]
        return np.exp(found) if member in self.logged else found


@dataclass(frozen=True, eq=False)
class Grouping:
    """A column that takes `outcomes` as its source passes the `breaks`."""

    members: list[int]
    breaks: Array
    outcomes: Array

    @property
    def solvable(self) -> list[int]:
        return self.members[:1]

    def solve(self, member: int, get: Getter) -> Array:
        return self.outcomes[np.searchsorted(self.breaks, get(self.members[1]))]


Relation = Identity | Grouping


def _precision(column: Column) -> float:
    """The last decimal place to which it was recorded."""
    values, size = (
        column.distinct[:: 1 + column.distinct.size // _ROWS],
        np.abs(column.distinct).max(),
    )
    for digits in range(7):
        if np.abs(values - values.round(digits)).max() <= 1e-7 * min(size, 10.0 ** (3 - digits)):
            return 10.0**-digits
    return 0.0


class _Search:
    def __init__(self, columns: list[Column]) -> None:
        self.columns, self.values = columns, np.array([column.values for column in columns])
        self.is_number = np.array([not c.is_label and c.distinct.size > 1 for c in columns])
        self.is_positive = np.array([column.distinct[0] > 0 for column in columns])

    def _fitted(
        self, terms: list[tuple[int, ...]], logged: set[int], rows: Array
    ) -> Identity | None:
        """The identity among these terms, less those that it has no need of, if there is one."""
        found = Identity(terms, frozenset(logged), np.empty(0))
        block = found.values(lambda j: self.values[j, rows])
        block = block[:, np.isfinite(block).all(axis=0)]
        if block.shape[1] < len(terms) + _SPARE_ROWS or not (spread := block.std(axis=1))[0]:
            return None
        scaled = (block - block.mean(axis=1)[:, None]) / np.where(spread > 0, spread, 1)[:, None]
        gram = scaled @ scaled.T / block.shape[1]
        slopes = np.linalg.solve(gram[1:, 1:] + 1e-12 * np.eye(len(terms) - 1), gram[1:, 0])
        error = np.abs(scaled[0] - slopes @ scaled[1:]).max()
        if error > _COARSEST:
            return None
        if not (is_needed := np.abs(slopes) > error + 1e-7).all():
            fewer = [
                terms[0],
                *(term for term, keep in zip(terms[1:], is_needed, strict=True) if keep),
            ]
            return self._fitted(fewer, logged, rows) if len(fewer) > 1 else None
        coef = np.append(1.0, -slopes) / spread
        return Identity(terms, frozenset(logged), coef, float(coef @ block.mean(axis=1)))

    def _holds(self, identity: Identity) -> bool:
        """Whether rounding explains its error in every row that has all of its columns."""
        values = identity.values(self.values.__getitem__)
        error = np.abs(identity.coef @ values - identity.constant)
        slack = 1e-6 * np.nanmean(np.abs(identity.coef) @ np.abs(values))
        for j in identity.members:
            unit = _precision(self.columns[j]) * self.columns[j].is_amount
            moved = identity.values(lambda k, j=j, unit=unit: self.values[k] + unit * (k == j))  # type: ignore[misc]
            slack = slack + np.abs(identity.coef @ (moved - values))
        return not np.any(error > slack)

    def _sources(self, target: int, pool: Array, rows: Array) -> list[int]:
        """The nearest of the numbers in `pool`, and no more than leave enough complete rows."""
        pool = pool[self.is_number[pool]]
        block = self.values[np.ix_(pool, rows)]
        is_seen = ~np.isnan(block)
        if pool.size > (most := min(_MOST_SOURCES, (rows.size - _SPARE_ROWS) // 2)):
            block = np.nan_to_num(
                block - (np.nansum(block, 1) / np.maximum(is_seen.sum(1), 1))[:, None]
            )
            closeness = np.abs(block @ self.values[target, rows]) / (
                np.linalg.norm(block, axis=1) + 1e-300
            )
            nearest = np.sort(np.argsort(-closeness)[: max(most, 0)])
            pool, is_seen = pool[nearest], is_seen[nearest]
        order = np.argsort(-is_seen.sum(axis=1), kind="stable")
        complete = np.logical_and.accumulate(is_seen[order]).sum(axis=1)
        return pool[order[complete > np.arange(pool.size) + 1 + _SPARE_ROWS]].tolist()

    def _forms(
        self, target: int, sources: list[int]
    ) -> Iterator[tuple[list[tuple[int, ...]], set[int]]]:
        """Sums, sums of logarithms, products of powers, and then products of two columns."""
        positive = [j for j in sources if self.is_positive[j]]
        yield [(j,) for j in (target, *sources)], set()
        yield [(j,) for j in (target, *positive)], set(positive)
        if self.is_positive[target]:
            yield [(j,) for j in (target, *positive)], {target, *positive}
        gaps = self.columns[target].gaps
        causes = [
            j for j in sources if 0 < self.columns[j].count <= 2 * gaps[self.columns[j].gaps].sum()
        ]
        for a, b in product(causes if len(causes) * len(sources) <= _ROWS else (), sources):
            yield list(dict.fromkeys([(target,), (a,), (b,), (a, b)])), set()

    def identity(self, target: int, pool: Array) -> Identity | None:
        rows = np.flatnonzero(~self.columns[target].gaps)
        rows = rows[:: 1 + rows.size // _ROWS]
        for terms, logged in self._forms(target, self._sources(target, pool, rows)):
            if len(terms) > 1 and (found := self._fitted(terms, logged, rows)):
                found = self._fitted(found.terms, logged, np.arange(self.values.shape[1]))
                if found and self._holds(found):
                    return found
        return None

    def grouping(self, target: int, pool: Array) -> Grouping | None:
        own, groups = self.values[target], self.columns[target].distinct.size
        rows = np.flatnonzero(~np.isnan(own))[: _ROWS // 8]  # most columns fail in these
        block = self.values[np.ix_(pool, rows)]
        order = np.argsort(block, axis=1)
        is_step, is_change = (
            np.diff(np.take_along_axis(block, order, 1)),
            np.diff(own[rows][order]) != 0,
        )
        for source in pool[~np.any(is_change & (is_step == 0), axis=1)]:
            both = np.flatnonzero(~np.isnan(own + self.values[source]))
            both = both[np.argsort(self.values[source, both])]
            along, outcomes = self.values[source, both], own[both]
            changes = np.flatnonzero(np.diff(outcomes))
            most = groups if self.columns[source].is_amount else both.size // _SPARE_ROWS
            sizes = np.unique(outcomes, return_counts=True)[1]
            if (
                0 < changes.size < most
                and sizes.size == groups
                and np.sort(sizes)[-2] >= _SPARE_ROWS
                and (along[changes] < along[changes + 1]).all()
            ):
                breaks = (along[changes] + along[changes + 1]) / 2
                return Grouping([target, int(source)], breaks, outcomes[np.append(0, changes + 1)])
        return None


def find_relations(columns: list[Column], targets: list[int]) -> list[Relation]:
    """For each of `targets` in turn, how it is derived from columns not yet found to be derived."""
    search, is_free, found = _Search(columns), np.ones(len(columns), dtype=bool), list[Relation]()
    for target in targets:
        is_free[target] = False
        pool, relation = np.flatnonzero(is_free), None
        if search.is_number[target]:
            relation = search.identity(target, pool)
        if relation is None and not columns[target].is_amount:
            found += filter(None, [search.grouping(target, pool)])
        found += filter(None, [relation])
        is_free[target] = not found or found[-1].members[0] != target
    return found


@dataclass(frozen=True, eq=False)
class Rule:
    """In these rows, a column is computed from the other members of a relation."""

    column: int
    rows: Array
    relation: Relation


def make_rules(columns: list[Column], relations: list[Relation], order: list[int]) -> list[Rule]:
    """The rules for every gap that can be computed, in an order in which they can be applied.

    Other gaps are drawn. Columns that are not derived come first for that, in this `order`.
    """
    rules, derived = list[Rule](), [relation.members[0] for relation in relations]
    is_open = {j: columns[j].gaps for relation in relations for j in relation.members}
    drawn = [j for j in order if j in is_open and j not in derived] + derived[::-1]
    while any(gaps.any() for gaps in is_open.values()):
        before = len(rules)
        for relation in relations:
            is_alone = np.sum([is_open[j] for j in relation.members], axis=0) == 1
            for j in relation.solvable:
                if (rows := is_alone & is_open[j]).any():
                    rules.append(Rule(j, rows, relation))
                    is_open[j] = is_open[j] & ~rows
        if len(rules) == before:
            is_open[drawn.pop(0)] = np.zeros(columns[0].values.size, dtype=bool)
    return rules
