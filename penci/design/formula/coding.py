"""Turn terms into columns: which categories are coded by contrasts, and which in full."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from penci._errors import InputError, listing
from penci._types import Array
from penci.design.encoding import MAX_LEVELS
from penci.design.formula.values import Vector, positions

# Beyond this many levels, polynomial contrasts cannot be computed accurately.
_POLYNOMIAL_LEVELS = 95

#: A term's variables, by their positions.
Term = tuple[int, ...]
#: The part of a term that has these variables, and of them these in full.
_Block = tuple[frozenset[int], frozenset[int]]


class Piece(NamedTuple):
    """One column of one variable.

    Attributes:
        pick: The place of its level or of its column in a basis, or a weight for each level.
    """

    variable: int
    name: str
    pick: int | Array | None = None


class Column(NamedTuple):
    pieces: tuple[Piece, ...]
    scale: float = 1.0

    @property
    def name(self) -> str:
        return ":".join(piece.name for piece in self.pieces)


@dataclass(frozen=True, eq=False)
class Variable:
    """What a term needs to know of one of its variables.

    Attributes:
        form: Its value on no rows, with only the levels that get columns.
    """

    place: int
    name: str
    form: Vector

    @classmethod
    def of(cls, place: int, name: str, x: Vector, levels: Sequence[Any] | None) -> "Variable":
        if x.kind == "date":
            raise InputError(
                f"{name} holds dates or times; turn it into a number, such as a difference of "
                "dates, or drop it"
            )
        if x.has_levels and not (levels and len(levels) <= MAX_LEVELS):
            raise InputError(f"{name} must have from 1 to {MAX_LEVELS:,} levels")
        form = replace(x, data=np.empty((*x.data.shape[:-1], 0)), levels=tuple(levels or ()))
        return cls(place, name, form)

    @property
    def spans_intercept(self) -> bool:
        own = self.form.spans_intercept
        return self.form.kind != "number" if own is None else own

    def _listed(self, labels: Sequence[Any], start: int = 0, mark: str = "") -> list[Piece]:
        named = ((k, f"{self.name}[{mark}{label}]") for k, label in enumerate(labels))
        return [Piece(self.place, name, k) for k, name in named if k >= start]

    def _contrasted(self, reduced: bool) -> list[Piece]:
        from formulaic.transforms import contrasts as known

        coder, levels = self.form.contrasts, list(self.form.levels)
        try:
            coder = coder() if callable(coder) else coder
            coder = coder if isinstance(coder, known.Contrasts) else known.CustomContrasts(coder)
            if isinstance(coder, known.PolyContrasts) and len(levels) > _POLYNOMIAL_LEVELS:
                raise ValueError(f"polynomials take at most {_POLYNOMIAL_LEVELS} levels")
            if reduced and len(levels) == 1:
                return []
            table = coder.get_coding_matrix(levels, reduced_rank=reduced)
            style, weights = coder.get_factor_format(levels, reduced), table.to_numpy(dtype=float)
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            raise InputError(f"the contrasts of {self.name} cannot be applied: {error}") from None
        names = (style.format(name=self.name, field=field) for field in table.columns)
        return [Piece(self.place, *pair) for pair in zip(names, weights.T, strict=True)]

    @cached_property
    def full(self) -> list[Piece]:
        if self.form.contrasts is not None:
            return self._contrasted(reduced=False)
        labels = (
            (False, True) if self.form.kind == "logical" else self.form.labels or self.form.levels
        )
        return self._listed(labels) or [Piece(self.place, self.name)]

    @cached_property
    def reduced(self) -> list[Piece]:
        """Its columns beside an intercept."""
        if not self.spans_intercept:
            return self.full
        if self.form.contrasts is not None:
            return self._contrasted(reduced=True)
        if self.form.kind == "logical":
            return [Piece(self.place, self.name)]
        return self._listed(self.form.labels or self.form.levels, 1, "T." * self.form.has_levels)

    def aligned(self, x: Vector) -> Array:
        """The numbers of x, or the places of its levels among those that have columns."""
        if not self.form.has_levels:
            return x.numbers() if x.has_levels else x.data
        data = x.by_level(positions(x.levels, self.form.levels))
        if unseen := x.take(np.isnan(data)).used_levels():
            raise InputError(
                f"{f'column {self.name!r}' if x.is_column else self.name} has the new level "
                f"{listing(map(repr, unseen))}; the fit knows only "
                f"{listing(map(repr, self.form.levels), 12)}"
            )
        return data

    def column(self, data: Array, pick: int | Array | None) -> Array:
        if pick is None:
            return data
        if self.form.labels:
            return np.asarray(data[pick])
        if self.form.kind == "logical":
            return data if pick else 1 - data
        if isinstance(pick, int):
            return np.where(np.isnan(data), np.nan, data == pick)
        return replace(self.form, data=data).by_level(pick)


def _in_full(terms: list[Term], variables: list[Variable], intercept: bool) -> Iterator[set[int]]:
    """Each term's categories that R codes in full (Chambers and Hastie 1992, section 2.4).

    Contrasts suffice where the term without the category lies within an earlier one. With no
    intercept, the first category stands in for it.
    """
    earlier: dict[int, set[int]] = defaultdict(set)
    for place, term in enumerate(terms):
        factors = sorted(j for j in term if variables[j].spans_intercept)
        full = {
            j
            for j in factors
            if len(term) > 1 and not set.intersection(*(earlier[k] for k in term if k != j))
        }
        if factors and not intercept:
            full, intercept = full | {factors[0]}, True
        for j in term:
            earlier[j].add(place)
        yield full


def _merged(atoms: list[frozenset[int]]) -> list[_Block]:
    """Few blocks that span these: a block, and its product with g's contrasts, make g in full."""
    blocks: dict[_Block, None] = {}
    for members in sorted(atoms, key=len):
        full = frozenset[int]()
        while found := [j for j in members - full if (members - {j}, full) in blocks]:
            order = list(blocks)
            j = min(found, key=lambda j: order.index((members - {j}, full)))
            del blocks[members - {j}, full]
            full |= {j}
        blocks[members, full] = None
    return list(blocks)


def lay_out(
    terms: list[Term], variables: list[Variable], intercept: bool, most: int
) -> Iterator[list[tuple[Piece, ...]]]:
    """Each term's columns: R's, less whatever the terms before it already span."""
    spanned = {frozenset[int]()} if intercept else set[frozenset[int]]()
    for term, full in zip(terms, _in_full(terms, variables, intercept), strict=True):
        sizes = (len(variables[j].full if j in full else variables[j].reduced) for j in term)
        if max(prod(sizes), 2 ** len(full)) > 2 * most + 2 ** min(len(term), 10):
            raise InputError("the formula has too many columns")
        members, optional = frozenset(term), [j for j in term if j in full][::-1]
        dropped = (part for k in range(len(full) + 1) for part in combinations(optional, k))
        atoms = [members.difference(part) for part in dropped]
        new = [atom for atom in atoms if atom not in spanned]
        spanned.update(new)
        columns = []
        for kept, whole in [(members, full)] if new == atoms else _merged(new):
            parts = (
                variables[j].full if j in whole else variables[j].reduced
                for j in term[::-1]
                if j in kept
            )
            columns += [pieces[::-1] for pieces in product(*parts)]
        if (most := most - len(columns)) < 0:
            raise InputError("the formula has too many columns")
        yield columns


def build(columns: list[Column], variables: list[Variable], values: list[Vector], n: int) -> Array:
    data = [variable.aligned(x) for variable, x in zip(variables, values, strict=True)]
    matrix = np.empty((n, len(columns)), order="F")
    with np.errstate(all="ignore"):
        for j, (pieces, scale) in enumerate(columns):
            matrix[:, j] = scale
            for place, _, pick in pieces:
                matrix[:, j] *= variables[place].column(data[place], pick)
    return matrix
