"""Several Gibbs samplers side by side, each of which will give one completed copy.

A sweep draws the response's model from the completed data. Then for each column it draws that
column's model, and its gaps from that model times the response's likelihood (Bartlett, Seaman,
White and Carpenter 2015).
"""

from dataclasses import dataclass, field

import numpy as np

from penci._parallel import check_cancelled
from penci._types import Array
from penci.imputation.conditionals import Amounts, Categories, Conditional, Residuals
from penci.imputation.likelihood import Likelihood
from penci.imputation.moves import Move, State
from penci.imputation.predictors import Products
from penci.imputation.regressions import Linear
from penci.imputation.steps import Plan, Step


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


@dataclass(frozen=True, eq=False)
class Chains:
    """What a few chains have that is their own.

    Attributes:
        models: One for each step of a sweep.
        trace: For each sweep, numbers that show how the chains move.
    """

    rng: np.random.Generator
    state: State
    likelihood: Likelihood | None
    models: list[Conditional]
    trace: list[Array] = field(default_factory=list)

    @classmethod
    def start(cls, plan: Plan, count: int, rng: np.random.Generator) -> "Chains":
        """The first draws have the response as a regressor, as in plain chained equations."""
        state = State.provisional(plan, count)
        for step in plan.steps:
            move = Move(plan, state, step, None)
            move.settle(move.draw(_model(plan, step, False), step.model.first, Products(), rng))
        models = [_model(plan, step, step.is_weighed) for step in plan.sweep]
        return cls(rng, state, plan.response.model() if plan.response else None, models)

    def sweep(self, plan: Plan) -> None:
        state, rng, seen = self.state, self.rng, []
        if likelihood := self.likelihood:
            offset = state.regressors(plan, plan.features.offset).sum(axis=1)
            likelihood.draw(state.regressors(plan, plan.regressors), offset, rng)
        for step, model in zip(plan.sweep, self.models, strict=True):
            check_cancelled()
            move = Move(plan, state, step, likelihood if step.is_weighed else None)
            if likelihood and step.is_by_family:
                drawn = likelihood.responses(step.units, rng).ravel()
                drawn = step.model.scale.allowed(drawn) if step.model.scale else drawn
            else:
                drawn = move.draw(model, step.model.regressors, step.model.products, rng)
            seen.append(move.settle(drawn))
        if likelihood:  # of several classes' coefficients, only the differences matter
            coef = likelihood.coef[-1] - likelihood.coef.mean(axis=0) * (len(likelihood.coef) > 1)
            seen.append(coef[:, state.slots[plan.regressors] >= 0])
        self.trace.append(np.hstack(seen))


def traced(plan: Plan) -> Array:
    """The regressor that each number of a trace concerns."""
    in_response = plan.regressors[np.isin(plan.regressors, plan.changing) & bool(plan.response)]
    return np.concatenate([*(step.recipe.which for step in plan.sweep), in_response])
