"""One step of one sweep: what other values in a column's gaps would change, and their cost."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penci._types import Array
from penci.imputation.conditionals import Conditional
from penci.imputation.likelihood import Likelihood
from penci.imputation.predictors import Products
from penci.imputation.steps import Plan, Step


@dataclass(frozen=True, eq=False)
class State:
    """The completed data of a few chains. Moves change its arrays in place.

    Attributes:
        values: Of the columns with gaps.
        features: The regressors that change, with `slots` to find each by its place.
    """

    values: dict[int, Array]
    features: Array
    slots: Array

    @classmethod
    def provisional(cls, plan: Plan, count: int) -> "State":
        slots = np.full(len(plan.features.values), -1)
        slots[plan.changing] = np.arange(plan.changing.size)
        values = {j: np.tile(plan.data.filled[j], (count, 1)) for j in plan.data.order}
        return cls(values, np.tile(plan.features.values[plan.changing], (count, 1, 1)), slots)

    @property
    def count(self) -> int:
        return len(self.features)

    def regressors(self, plan: Plan, which: Array) -> Array:
        block = np.empty((self.count, which.size, self.features.shape[2]))
        for row, k in enumerate(which):
            slot = self.slots[k]
            block[:, row] = plan.features.values[k] if slot < 0 else self.features[:, slot]
        return block


class _Rows(NamedTuple):
    """The rows of some cells.

    Attributes:
        places: Among the step's rows; `rows` are those of the data.
        owners: If the cells are groups, each row's place among them.
    """

    chains: Array
    places: Array
    rows: Array
    owners: Array | None


@dataclass(frozen=True, eq=False)
class Move:
    """Its cells are the step's units, chain by chain."""

    plan: Plan
    state: State
    step: Step
    likelihood: Likelihood | None

    def draw(
        self, model: Conditional, regressors: Array, products: Products, rng: np.random.Generator
    ) -> Array:
        """A new value for each cell."""
        X, step = self.state.regressors(self.plan, regressors), self.step
        X = products.beside(X if step.groups is None else step.groups.means(X), regressors)
        values = self.plan.data.columns[step.column].by_unit(self.state.values[step.column])
        return model.redraw(values, X, step.units, self.cost, rng)

    def _rows_of(self, cells: Array) -> _Rows:
        chains = cells // self.step.units.size
        units = cells - chains * self.step.units.size
        if (sizes := self.step.sizes) is None:
            return _Rows(chains, units, self.step.rows[units], None)
        owners = np.repeat(np.arange(cells.size), sizes[units])
        shifts = np.cumsum(sizes)[units] - np.cumsum(sizes[units])
        places = np.arange(owners.size) + shifts[owners]
        return _Rows(chains[owners], places, self.step.rows[places], owners)

    def _consequences(self, at: _Rows, tried: Array) -> tuple[dict[int, Array], Array, Array]:
        """The columns that change, the regressors that do, and whether each row can be so."""
        plan, step, values = self.plan, self.step, self.state.values
        new, is_possible = dict[int, Array](), np.ones(at.rows.size, dtype=bool)
        tried = tried if at.owners is None else tried[at.owners]

        def get(j: int) -> Array:
            if j in new:
                return new[j]
            return values[j][at.chains, at.rows] if j in values else plan.data.filled[j][at.rows]

        for k, slope in step.carried.items():
            new[k] = plan.scales[k].allowed(get(k) + slope * (tried - get(step.column)))
        new[step.column] = tried
        for rule in step.rules:
            found, scale = rule.relation.solve(rule.column, get), plan.scales[rule.column]
            is_ruled, allowed = rule.rows[at.rows], scale.allowed(found)
            is_possible &= ~is_ruled | (np.abs(found - allowed) <= max(scale.step / 2, 1e-9))
            new[rule.column] = np.where(is_ruled, allowed, get(rule.column))
        for grouping in step.groupings:
            is_possible &= grouping.solve(grouping.members[0], get) == get(grouping.members[0])
        block = step.recipe(get, at.rows)
        return new, block, is_possible & np.isfinite(block.sum(axis=0))

    @cached_property
    def _before(self) -> tuple[Array, Array, Array]:
        """The response's coefficients for the regressors that change. And in the step's rows, chain
        by chain, their part of eta and the whole of it."""
        assert self.likelihood is not None
        which, rows, layers = self.step.recipe.which, self.step.rows, len(self.likelihood.coef)
        slopes = self.likelihood.coef @ (1.0 * (self.plan.regressors[:, None] == which))
        slopes += np.isin(which, self.plan.features.offset)
        block = self.state.features[:, self.state.slots[which]].take(rows, axis=2)
        part, whole = slopes[..., None, :] @ block, self.likelihood.eta.take(rows, axis=2)
        return slopes.swapaxes(1, 2), part.reshape(layers, -1), whole.reshape(layers, -1)

    def _after(self, cells: Array, at: _Rows, block: Array) -> tuple[Array, Array | None]:
        """The rows' new eta; and if the cells are clusters, their new random intercepts.

        An intercept gives way to the part of the change that it could take up. Held still, it would
        keep the cluster at its present value.
        """
        likelihood, step, (slopes, part, whole) = self.likelihood, self.step, self._before
        assert likelihood is not None
        flat = at.chains * step.rows.size + at.places
        change = np.einsum("lkn,kn->ln", slopes.take(at.chains, axis=2), block)
        change -= part.take(flat, axis=1)
        eta = whole.take(flat, axis=1) + change
        if at.owners is None or step.groups is not likelihood.response.groups:
            return eta, None
        chains, clusters = self._clusters(cells)
        means = np.array([np.bincount(at.owners, each) for each in change]) / np.bincount(at.owners)
        shift = -likelihood.absorbed[:, chains, clusters] * means
        return eta + shift[:, at.owners], likelihood.intercepts[:, chains, clusters] + shift

    def _clusters(self, cells: Array) -> tuple[Array, Array]:
        chains, units = np.divmod(cells, self.step.units.size)
        return chains, self.step.units[units]

    def cost(self, cells: Array, tried: Array) -> Array:
        at, prior = self._rows_of(cells), 0.0
        with np.errstate(all="ignore"):
            _, block, is_possible = self._consequences(at, tried)
            costs: Array = np.zeros(at.rows.size)
            if likelihood := self.likelihood:
                eta, intercepts = self._after(cells, at, block)
                sizes = likelihood.response.sizes[at.rows]
                costs = np.where(sizes > 0, sizes * likelihood.loss(eta, at.chains, at.rows), 0.0)
                if intercepts is not None:
                    variance = likelihood.variance[:, self._clusters(cells)[0], 0]
                    prior = np.sum(intercepts**2 / (2 * variance), axis=0)
            costs = np.where(is_possible, costs, np.inf)
            costs = prior + (costs if at.owners is None else np.bincount(at.owners, costs))
        return np.where(np.isnan(costs), np.inf, costs)

    def settle(self, drawn: Array) -> Array:
        """Give every cell its value. Returns each chain's means of the regressors that changed."""
        cells, state = np.arange(drawn.size), self.state
        at = self._rows_of(cells)
        with np.errstate(all="ignore"):
            new, block, _ = self._consequences(at, drawn)
        block = np.where(np.isfinite(block), block, 0.0)
        if likelihood := self.likelihood:
            likelihood.eta[:, at.chains, at.rows], intercepts = self._after(cells, at, block)
            if intercepts is not None:
                likelihood.intercepts[:, *self._clusters(cells)] = intercepts
        state.features[at.chains, state.slots[self.step.recipe.which, None], at.rows] = block
        for j, values in new.items():
            is_finite = np.isfinite(values)
            state.values[j][at.chains[is_finite], at.rows[is_finite]] = values[is_finite]
        return block.reshape(len(block), state.count, self.step.rows.size).mean(axis=2).T
