"""A response of several classes or columns, as one long response on a `StackedMatrix`."""

from dataclasses import dataclass, fields, replace

import numpy as np

from penci._errors import InputError
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.names import INTERCEPT, Names, check_unique
from penci.solver.matrix.moments import as_matrix
from penci.solver.matrix.stacked import StackedMatrix
from penci.solver.matrix.view import Matrix
from penci.solver.weighting import Weighting


@dataclass(frozen=True, eq=False, kw_only=True)
class StackedNames(Names):
    """Names such as "severe: age". A column of X, by name or position, stands for all of its."""

    base: Names
    layers: int

    def spread(self, positions: Array | list[int]) -> Array:
        """The stacked columns of these columns of X, layer by layer."""
        return np.add.outer(self.base.p * np.arange(self.layers), positions).ravel()

    @property
    def intercepts(self) -> Array:
        return np.arange(self.p - self.layers, self.p)

    def _find_one(self, argument: str, column: object) -> list[int]:
        if isinstance(column, str) and column in self.index:
            return [self.index.get_loc(column)]
        if isinstance(column, str) and column == INTERCEPT:
            return self.intercepts.tolist()
        return self.spread(self.base._find_one(argument, column)).tolist()

    def values(
        self, argument: str, values: Data, default: float | None, among: Array | None = None
    ) -> Array:
        found = np.tile(self.base.values(argument, values, default), self.layers)
        return np.append(found, np.zeros(self.layers))


@dataclass(frozen=True, eq=False)
class StackedDesign(Design):
    """Its arrays have one layer of rows for each of `layer_names`. `short` is the data as given."""

    short: Design
    layer_names: tuple[str, ...]
    stacked_names: StackedNames

    @property
    def base(self) -> Design:
        return self.short

    @property
    def names(self) -> StackedNames:
        return self.stacked_names

    @property
    def layers(self) -> int:
        return len(self.layer_names)

    @property
    def all_terms(self) -> Array:
        """Layer by layer, each with its intercept first."""
        columns = self.names.spread(np.arange(self.short.p)).reshape(self.layers, -1)
        return np.column_stack([self.names.intercepts, columns])[
            :, 1 - self.short.intercept :
        ].ravel()

    def layer_of(self, columns: Array) -> Array:
        first_intercept = self.layers * self.short.p
        return np.where(
            columns < first_intercept, columns // max(self.short.p, 1), columns - first_intercept
        )

    def standardized(self, scale: bool = True) -> Matrix:
        return StackedMatrix.of(self.short.standardized(scale), self.layers, self.short.intercept)

    def unscaled(self) -> Matrix:
        return StackedMatrix.of(as_matrix(self.short.X), self.layers, self.short.intercept)

    def reweighted(self, weights: Array, weighting: Weighting) -> Design:
        n = self.short.n
        counts = None if weighting.counts is None else weighting.counts[:n]
        return self._with(self.short.reweighted(weights[:n], replace(weighting, counts=counts)))

    def take(self, share: Array) -> Design:
        return self._with(self.short.take(share[: self.short.n]))

    def expanded(self) -> Design:
        return self._with(self.short.expanded())

    def clustered(self, cluster: Data) -> Design:
        return self._with(self.short.clustered(cluster))

    def _with(self, short: Design) -> "StackedDesign":
        return _stacked(short, self.layer_names, self.names)

    def single(self, layer: int) -> Design:
        """The data for one of several responses."""
        y = np.ascontiguousarray(self.short.y[:, layer])
        return replace(self.short, y=y, response=self.layer_names[layer])

    def require_single(self, call: str) -> None:
        what = "a multinomial response" if self.classes else "several responses"
        instead = "one class against the rest" if self.classes else "one response at a time"
        raise InputError(f"{call} is not available for {what}; take {instead}")


def _stacked(short: Design, layer_names: tuple[str, ...], names: StackedNames) -> StackedDesign:
    (family, y), layers, counts = (
        short.family.stacked(short.y),
        len(layer_names),
        short.weighting.counts,
    )
    shared = {field.name: getattr(short, field.name) for field in fields(Design)}
    shared |= {
        "y": y,
        "family": family,
        "weights": np.tile(short.weights / layers, layers),
        "weighting": replace(
            short.weighting, counts=None if counts is None else np.tile(counts, layers)
        ),
        "offset": np.zeros(y.size),
        "rows": np.tile(short.rows, layers),
        "clusters": None if short.clusters is None else np.tile(short.clusters, layers),
        "intercept": False,
    }
    return StackedDesign(**shared, short=short, layer_names=layer_names, stacked_names=names)


def stack(short: Design, layer_names: tuple[str, ...]) -> StackedDesign:
    """The long form of a design whose y has a column for each of `layer_names`."""
    given = [f"{layer}: {name}" for layer in layer_names for name in short.names.index]
    given += [f"{layer}: {INTERCEPT}" for layer in layer_names]
    names = StackedNames(len(given), check_unique(given), base=short.names, layers=len(layer_names))
    design = _stacked(short, layer_names, names)
    if short.offset.any():
        design.require_single("an offset")
    return design
