"""A `Plan`: the steps of a sweep, and all else that the chains share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.imputation.data import Data
from penci.imputation.derived import Grouping, Rule
from penci.imputation.features import Features, Recipe
from penci.imputation.groups import Groups
from penci.imputation.likelihood import Response
from penci.imputation.predictors import Products
from penci.imputation.scales import Scale


@dataclass(frozen=True, eq=False)
class ColumnModel:
    """A column's regression on the others. Its units are rows, or the column's groups.

    Attributes:
        regressors: Places among the `Features`; `is_selected` if a lasso chose them.
        first: Those of the first draw, which is made without the likelihood or `products`.
        random: The groups that get random intercepts.
        scale: None if the column is drawn from among its observed values.
        precisions: The units', if it is a linear model's response.
    """

    regressors: Array
    products: Products
    first: Array
    weights: Array
    random: Groups | None
    scale: Scale | None
    precisions: Array | None
    is_selected: bool

    def without(self, places: Array) -> "ColumnModel":
        products = self.products.without(places)
        return replace(self, regressors=np.setdiff1d(self.regressors, places), products=products)


@dataclass(frozen=True, eq=False)
class Step:
    """The drawing of one column's gaps, or of some of them.

    Attributes:
        units: The rows to draw; or the `groups`, if the column stays the same in each.
        is_weighed: Whether the response has its say through the likelihood, and not as a regressor.
        is_outcome: Whether it changes the response.
        is_by_family: Whether the response's own family draws it, after the first time.
        carried: Columns that move with it, each with its slope.
        rules: For the columns that are computed from it.
        groupings: Those of it, which restrict it where they are known.
    """

    column: int
    units: Array
    groups: Groups | None
    model: ColumnModel
    is_weighed: bool
    is_outcome: bool
    is_by_family: bool
    carried: dict[int, float]
    rules: list[Rule]
    groupings: list[Grouping]
    recipe: Recipe

    @cached_property
    def rows(self) -> Array:
        """All the rows of the units, unit by unit."""
        if self.groups is None:
            return self.units
        rows = np.flatnonzero(np.isin(self.groups.codes, self.units))
        return rows[np.argsort(self.groups.codes[rows], kind="stable")]

    @cached_property
    def sizes(self) -> Array | None:
        """How many rows each unit has, if they are groups."""
        return None if self.groups is None else self.groups.sizes[self.units]


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the chains share.

    Attributes:
        steps: From the column with the fewest gaps to that with the most.
        response: None if no draw needs its model.
        regressors: Those of that model; `is_selected` if a lasso chose among them.
        scales: Of the amounts that are drawn or computed.
    """

    data: Data
    features: Features
    steps: list[Step]
    response: Response | None
    regressors: Array
    is_selected: bool
    scales: dict[int, Scale]
    notes: list[str]

    @cached_property
    def sweep(self) -> list[Step]:
        """Where the response is missing, columns are drawn without it, so it must come later."""
        return sorted(self.steps, key=lambda step: (not step.is_weighed, not step.is_outcome))

    @cached_property
    def changing(self) -> Array:
        """The places of the regressors that differ between chains."""
        return self.features.made_from(self.data.order)
