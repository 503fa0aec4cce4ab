"""Several Gibbs samplers side by side, each of which will give one completed copy.

A sweep draws the response's model from the completed data. Then for each column it draws that
column's model, and its gaps from that model times the response's likelihood (Bartlett, Seaman,
White and Carpenter 2015).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from penci._parallel import check_cancelled
from penci._types import Array
from penci.imputation.conditionals import Amounts, Categories, Conditional, Residuals
from penci.imputation.likelihood import Likelihood
from penci.imputation.predictors import Products
from penci.imputation.regressions import Linear
from penci.imputation.steps import Plan, Step


@dataclass(eq=False)
class Chains:
    """What a few chains have that is their own.

    Attributes:
        values: Of the columns with gaps.
        features: The regressors that change, with `slots` to find each by its place.
        trace: For each sweep, numbers that show how the chains move.
    """

    rng: np.random.Generator
    count: int
    values: dict[int, Array]
    features: Array
    slots: Array
    likelihood: Likelihood | None
    models: dict[int, Conditional] = field(default_factory=dict)
    trace: list[Array] = field(default_factory=list)

    @classmethod
    def start(cls, plan: Plan, count: int, rng: np.random.Generator) -> "Chains":
        """The first draws have the response as a regressor, as in plain chained equations."""
        which, slots = plan.changing, np.full(len(plan.features.values), -1)
        slots[which] = np.arange(which.size)
        values = {j: np.tile(plan.data.filled[j], (count, 1)) for j in plan.data.order}
        features = np.tile(plan.features.values[which], (count, 1, 1))
        chains = cls(rng, count, values, features, slots, None)
        for step in plan.steps:
            _Move(plan, chains, step, None).make(
                _model(plan, step, False), step.model.first, Products()
            )
        chains.likelihood = plan.response.model() if plan.response else None
        chains.models = {
            k: _model(plan, step, step.is_weighed) for k, step in enumerate(plan.sweep)
        }
        return chains

    def regressors(self, plan: Plan, which: Array) -> Array:
        block = np.empty((self.count, which.size, self.features.shape[2]))
        for row, k in enumerate(which):
            slot = self.slots[k]
            block[:, row] = plan.features.values[k] if slot < 0 else self.features[:, slot]
        return block

    def sweep(self, plan: Plan) -> None:
        if likelihood := self.likelihood:
            offset = self.regressors(plan, plan.features.offset).sum(axis=1)
            likelihood.draw(self.regressors(plan, plan.regressors), offset, self.rng)
        seen = []
        for k, step in enumerate(plan.sweep):
            check_cancelled()
            move = _Move(plan, self, step, likelihood if step.is_weighed else None)
            if likelihood and step.is_by_family:
                move.settle(likelihood.responses(step.units, self.rng).ravel())
            else:
                move.make(self.models[k], step.model.regressors, step.model.products)
            seen.append(move.means)
        if likelihood:
            coef = likelihood.coef - (
                likelihood.coef.mean(axis=0) if len(likelihood.coef) > 1 else 0
            )
            seen.append(coef[-1][:, self.slots[plan.regressors] >= 0])
        self.trace.append(np.hstack(seen))


def traced(plan: Plan) -> Array:
    """The regressor that each number of a trace concerns."""
    in_response = plan.regressors[np.isin(plan.regressors, plan.changing) & bool(plan.response)]
    return np.concatenate([*(step.recipe.which for step in plan.sweep), in_response])


def _model(plan: Plan, step: Step, on_all_rows: bool) -> Conditional:
    """A model without the response is fitted to all rows, since the gaps may depend on that."""
    column, model = plan.data.columns[step.column], step.model
    values = column.by_unit(column.values)
    weights = model.weights * (on_all_rows | ~np.isnan(values))
    if model.scale is None:
        return Categories.of(values, weights, model.random)
    if model.precisions is not None:
        return Residuals(model.scale, weights, model.precisions, Linear(model.random))
    return Amounts(model.scale, weights, Linear(model.random))


@dataclass(eq=False)
class _Move:
    """One step of one sweep. Its cells are the step's units, chain by chain.

    Attributes:
        means: Once it is settled, each chain's of the regressors that changed, in its rows.
    """

    plan: Plan
    chains: Chains
    step: Step
    likelihood: Likelihood | None

    def make(self, model: Conditional, regressors: Array, products: Products) -> None:
        X, j = self.chains.regressors(self.plan, regressors), self.step.column
        X = X if self.step.groups is None else self.step.groups.means(X)
        X, values = (
            products.beside(X, regressors),
            self.plan.data.columns[j].by_unit(self.chains.values[j]),
        )
        self.settle(model.redraw(values, X, self.step.units, self.cost, self.chains.rng))

    def _spread(self, cells: Array) -> tuple[Array, Array, Array | slice]:
        """For each row of these cells: its chain, its place in the step's rows, and its cell's."""
        chains = cells // self.step.units.size
        units = cells - chains * self.step.units.size
        if (sizes := self.step.sizes) is None:
            return chains, units, slice(None)
        owners = np.repeat(np.arange(cells.size), sizes[units])
        shifts = np.cumsum(sizes)[units] - np.cumsum(sizes[units])
        return chains[owners], np.arange(owners.size) + shifts[owners], owners

    def _consequences(
        self, chains: Array, rows: Array, tried: Array
    ) -> tuple[dict[int, Array], Array, Array]:
        """The columns that change, the regressors that do, and whether each row can be so."""
        plan, step, state = self.plan, self.step, self.chains.values
        new, is_possible = dict[int, Array](), np.ones(rows.size, dtype=bool)

        def get(j: int) -> Array:
            if j in new:
                return new[j]
            return state[j][chains, rows] if j in state else plan.data.filled[j][rows]

        for k, slope in step.carried.items():
            new[k] = plan.scales[k].allowed(get(k) + slope * (tried - get(step.column)))
        new[step.column] = tried
        for rule in step.rules:
            found, scale = rule.relation.solve(rule.column, get), plan.scales[rule.column]
            is_ruled, allowed = rule.rows[rows], scale.allowed(found)
            is_possible &= ~is_ruled | (np.abs(found - allowed) <= max(scale.step / 2, 1e-9))
            new[rule.column] = np.where(is_ruled, allowed, get(rule.column))
        for grouping in step.groupings:
            is_possible &= grouping.solve(grouping.members[0], get) == get(grouping.members[0])
        block = step.recipe(get, rows)
        return new, block, is_possible & np.isfinite(block.sum(axis=0))

    @cached_property
    def _now(self) -> tuple[Array, Array, Array]:
        """The response's coefficients for the regressors that change. And in the step's rows, chain
        by chain, their part of eta and the whole of it."""
        assert self.likelihood is not None
        plan, which, coef = self.plan, self.step.recipe.which, self.likelihood.coef
        slopes = coef @ (1.0 * (plan.regressors[:, None] == which)) + np.isin(
            which, plan.features.offset
        )
        block = self.chains.features[:, self.chains.slots[which]].take(self.step.rows, axis=2)
        parts = (slopes[..., None, :] @ block), self.likelihood.eta.take(self.step.rows, axis=2)
        return (
            slopes.swapaxes(1, 2),
            parts[0].reshape(len(coef), -1),
            parts[1].reshape(len(coef), -1),
        )

    def _moved(
        self, cells: Array, block: Array, where: tuple[Array, Array, Array | slice]
    ) -> tuple[Array, Array | None]:
        """The rows' new eta; and if the cells are clusters, their new random intercepts.

        An intercept gives way to the part of the change that it could take up. Held still, it would
        keep the cluster at its present value.
        """
        likelihood, (chains, places, owners), (slopes, part, whole) = (
            self.likelihood,
            where,
            self._now,
        )
        assert likelihood is not None
        flat = chains * self.step.rows.size + places
        change = np.einsum("lkn,kn->ln", slopes.take(chains, axis=2), block) - part.take(
            flat, axis=1
        )
        eta = whole.take(flat, axis=1) + change
        if self.step.sizes is None or self.step.groups is not likelihood.response.groups:
            return eta, None
        chain, unit = np.divmod(cells, self.step.units.size)
        means = np.array([np.bincount(owners, layer) for layer in change]) / self.step.sizes[unit]  # type: ignore[arg-type]
        shift = -likelihood.absorbed[:, chain, self.step.units[unit]] * means
        return eta + shift[:, owners], likelihood.intercepts[
            :, chain, self.step.units[unit]
        ] + shift

    def cost(self, cells: Array, tried: Array) -> Array:
        chains, places, owners = where = self._spread(cells)
        rows, prior = self.step.rows[places], 0.0
        with np.errstate(all="ignore"):
            _, block, is_possible = self._consequences(chains, rows, tried[owners])
            costs: Array = np.zeros(rows.size)
            if likelihood := self.likelihood:
                eta, intercepts = self._moved(cells, block, where)
                sizes = likelihood.response.sizes[rows]
                costs = np.where(sizes > 0, sizes * likelihood.loss(eta, chains, rows), 0.0)
                if intercepts is not None:
                    variance = likelihood.variance[:, cells // self.step.units.size, 0]
                    prior = np.sum(intercepts**2 / (2 * variance), axis=0)
            costs = np.where(is_possible, costs, np.inf)
            costs = prior + (costs if isinstance(owners, slice) else np.bincount(owners, costs))
        return np.where(np.isnan(costs), np.inf, costs)

    def settle(self, drawn: Array) -> None:
        cells, state = np.arange(drawn.size), self.chains
        chains, places, owners = where = self._spread(cells)
        rows, slots = self.step.rows[places], state.slots[self.step.recipe.which, None]
        with np.errstate(all="ignore"):
            new, block, _ = self._consequences(chains, rows, drawn[owners])
        block = np.where(np.isfinite(block), block, 0.0)
        if likelihood := self.likelihood:
            likelihood.eta[:, chains, rows], intercepts = self._moved(cells, block, where)
            if intercepts is not None:
                chain, unit = np.divmod(cells, self.step.units.size)
                likelihood.intercepts[:, chain, self.step.units[unit]] = intercepts
        state.features[chains, slots, rows] = block
        self.means = block.reshape(len(block), state.count, self.step.rows.size).mean(axis=2).T
        for j, values in new.items():
            state.values[j][chains, rows] = np.where(
                np.isfinite(values), values, state.values[j][chains, rows]
            )
