"""Columns that are computed from others, such as a total, a ratio, a square or a grouping."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from penci._types import Array
from penci.imputation.columns import Column
from penci.imputation.regressions import least_squares_rest

#: From a column's place to its values at the rows in question.
Getter = Callable[[int], Array]
#: One column, or the product of two.
Term = tuple[int, ...]

# The search looks at so many rows, and among so many columns. What it finds is checked on all rows.
_ROWS, _MOST_SOURCES = 400, 30
# An identity needs this many rows beyond its coefficients, and a grouping as many in each group.
_SPARE_ROWS = 8
# Rounding may spoil an identity by no more than this share of a standard deviation.
_COARSEST = 0.15


@dataclass(frozen=True, eq=False)
class Identity:
    """`coef @ terms = constant`, where a term is a column, its logarithm, or a product of two.

    Attributes:
        terms: Each one's columns. The first is the derived column.
        logged: The columns that stand as logarithms.
    """

    terms: list[Term]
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
        source = get(self.members[1])
        return np.where(
            np.isnan(source), np.nan, self.outcomes[np.searchsorted(self.breaks, source)]
        )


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
        spread = np.nanstd(self.values, axis=1, keepdims=True)
        centred = self.values - np.nanmean(self.values, axis=1, keepdims=True)
        self.scaled = np.nan_to_num(centred / np.where(spread > 0, spread, 1))
        self.is_number = np.array([not c.is_label and c.distinct.size > 1 for c in columns])
        self.is_positive = np.array([column.distinct[0] > 0 for column in columns])

    def _fitted(self, terms: list[Term], logged: set[int], rows: Array) -> Identity | None:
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
        own = {j: self.values[j] for j in identity.members}
        values = identity.values(own.__getitem__)
        slack = 1e-6 * np.nanmean(np.abs(identity.coef) @ np.abs(values))
        for j in (j for j in own if self.columns[j].is_amount):
            moved = identity.values((own | {j: own[j] + _precision(self.columns[j])}).__getitem__)
            slack = slack + np.abs(identity.coef @ (moved - values))
        return not np.any(np.abs(identity.coef @ values - identity.constant) > slack)

    def _is_cause(self, target: int, pool: Array) -> Array:
        """Whether each column has gaps, most of which are the target's too."""
        gaps = np.isnan(self.values[pool])
        return 2 * gaps[:, self.columns[target].gaps].sum(axis=1) > gaps.sum(axis=1)

    def _sources(self, target: int, pool: Array, rows: Array) -> Array:
        """The nearest of the numbers in `pool`, and no more than leave enough complete rows."""
        pool = pool[self.is_number[pool]]
        if pool.size > (most := min(_MOST_SOURCES, max(rows.size - _SPARE_ROWS, 0) // 2)):
            scaled = self.scaled[np.ix_(pool, rows)]
            closeness = np.abs(scaled @ self.scaled[target, rows]) / rows.size
            pool = np.sort(pool[np.argsort(-closeness - self._is_cause(target, pool) / 2)[:most]])
        is_seen = ~np.isnan(self.values[np.ix_(pool, rows)])
        order = np.argsort(-is_seen.sum(axis=1), kind="stable")
        complete = np.logical_and.accumulate(is_seen[order]).sum(axis=1)
        return pool[order[complete > np.arange(pool.size) + 1 + _SPARE_ROWS]]

    def _products(self, target: int, sources: Array, rows: Array) -> Iterator[tuple[int, int]]:
        """The pairs a and b for which a, b and their product nearly give the target."""
        rows = rows[~np.isnan(self.values[np.ix_(sources, rows)]).any(axis=0)]
        own, block = self.scaled[target, rows], self.scaled[np.ix_(sources, rows)]
        for place in np.flatnonzero(self._is_cause(target, sources)):
            base = np.array([np.ones(rows.size), block[place]])
            left, plain, times = (
                least_squares_rest(base, x) for x in (own, block, block * base[1])
            )
            plain /= np.linalg.norm(plain, axis=1, keepdims=True) + 1e-3
            times -= plain * np.sum(plain * times, axis=1, keepdims=True)
            times /= np.linalg.norm(times, axis=1, keepdims=True) + 1e-6
            unexplained = left @ left - (plain @ left) ** 2 - (times @ left) ** 2
            for b in sources[unexplained < _COARSEST**2 * rows.size]:
                yield int(sources[place]), int(b)

    def _forms(
        self, target: int, pool: Array, rows: Array
    ) -> Iterator[tuple[list[Term], set[int]]]:
        """Sums, sums of logarithms, products of powers, and then products of two columns."""
        sources = self._sources(target, pool, rows)
        positive = sources[self.is_positive[sources]].tolist()
        yield [(j,) for j in (target, *sources.tolist())], set()
        yield [(j,) for j in (target, *positive)], set(positive)
        if self.is_positive[target]:
            yield [(j,) for j in (target, *positive)], {target, *positive}
        for a, b in self._products(target, sources, rows):
            yield list(dict.fromkeys([(target,), (a,), (b,), (a, b)])), set()

    def identity(self, target: int, pool: Array) -> Identity | None:
        rows = np.flatnonzero(~self.columns[target].gaps)
        rows = rows[:: 1 + rows.size // _ROWS]
        for terms, logged in self._forms(target, pool, rows):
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
    """For each of `targets` in turn, how it is derived from columns that do not derive from it.

    Then the complete columns that group an incomplete amount, and so say where its gaps lie.
    """
    search, found = _Search(columns), list[Relation]()
    for target in targets:
        barred = {target}
        for _ in found:
            barred |= {each.members[0] for each in found if barred.intersection(each.members)}
        pool = np.setdiff1d(np.arange(len(columns)), list(barred))
        relation: Relation | None = (
            search.identity(target, pool) if search.is_number[target] else None
        )
        if relation is None and not columns[target].is_amount:
            relation = search.grouping(target, pool)
        found += [] if relation is None else [relation]
    gappy = np.array(
        [j for j in targets if columns[j].count and columns[j].is_amount], dtype=np.intp
    )
    for j, column in enumerate(columns if gappy.size else ()):
        if not (column.is_amount or j in targets) and (grouping := search.grouping(j, gappy)):
            found.append(grouping)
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
