"""From the user's options to the solver's problem, and from its solutions back to user units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from penci._errors import InputError, listing
from penci._types import Array, Data
from penci.design.design import Design
from penci.fitting.dispersion import settled_family
from penci.fitting.first_stage import FirstStage, first_stage
from penci.fitting.groups import Rotation, orthonormal_groups, weigh_groups
from penci.fitting.options import Options
from penci.fitting.recipe import Recipe
from penci.penalties.grouped import GroupKernel
from penci.penalties.lasso import Lasso
from penci.solver.constraints import Constraints
from penci.solver.problem import Problem, Solution
from penci.solver.programs import conflicting, feasible_point
from penci.solver.separation import find_separation
from penci.solver.solutions import Solutions
from penci.solver.unpenalized import fit_unpenalized


@dataclass(frozen=True, eq=False)
class Model:
    """Data and options, as the problem that the solver is given.

    Attributes:
        full: The regression model itself: every column that is not excluded, with the user's
            penalty factors, offset and equalities, and nothing taken from a first stage.
        problem: What is solved. Fixed coefficients are part of its offset.
        fixed: The columns whose coefficients are fixed, and `fixed_values` those, as scaled.
        rotation: From the columns of `problem` to those of `full`, if groups are made orthonormal.
        infinite: The unpenalized columns that separate the outcomes. Some are among `fixed`.
        recipe: The user's own call, unless this model was made from another.
    """

    design: Design
    options: Options
    full: Problem
    problem: Problem
    fixed: Array
    fixed_values: Array
    stage: FirstStage | None
    rotation: Rotation | None
    infinite: Array
    recipe: Recipe | None = None

    @property
    def estimates_weights(self) -> bool:
        return self.options.penalty._needs_first_stage

    def rebuilt(self, design: Design | None = None, **options: Any) -> "Model":
        """This model on other data or options. Scales and any first stage are redone."""
        return build_model(design or self.design, replace(self.options, **options))

    def on_rows(self, rows: Array) -> "Model":
        """This model on a copy of the rows under a mask.

        The columns stay as they are, knots and levels included, so that a coefficient means the
        same on every part of the rows. A `Refitter` learns knots afresh too.
        """
        return self.rebuilt(self.design.take(rows))

    def thinned(self, share: Array) -> "Model":
        """As `on_rows`, for this share of each row, and with no copy of X."""
        return self.rebuilt(self.design.thinned(share))

    def unpenalized(self, columns: Array, **options: Any) -> "Model":
        """The model with these columns only, all of them free."""
        factor = np.full(self.design.p, np.inf)
        factor[columns] = 0.0
        return self.rebuilt(penalty=Lasso(), factor=factor, keep_coef=None, groups=None, **options)

    @cached_property
    def expanded(self) -> "Model":
        """The same model with one row for each observation."""
        if self.design.weighting.counts is None:
            return self
        return self.rebuilt(self.design.expanded())

    def clustered(self, cluster: Data) -> "Model":
        """The same model, with its rows in other clusters."""
        design = self.design.clustered(cluster)
        if design.base.y is not self.design.base.y:  # the clusters have named the subjects
            return self.rebuilt(design)
        return replace(self, design=design)

    def complete(self, solution: Solution) -> Solution:
        """The solution with the fixed coefficients put back, as one of `full`."""
        if self.fixed.size == 0:
            return solution
        columns = np.concatenate([solution.columns, self.fixed])
        order = np.argsort(columns)
        values = np.concatenate([solution.values, self.fixed_values])
        # The offset holds the fixed columns uncentred.
        matrix = self.full.matrix
        shift = self.fixed_values * matrix.unit[self.fixed] @ matrix.center[self.fixed]
        intercept = solution.intercept + float(shift) * self.problem.intercept
        return replace(solution, intercept=intercept, columns=columns[order], values=values[order])

    def table_in_user_units(self, solutions: Sequence[Solution]) -> tuple[Array, Array, Array]:
        """The intercepts, the columns that any solution uses, and a row of values for each."""
        table = Solutions.of(list(map(self.complete, solutions)) if self.fixed.size else solutions)
        columns, values = table.columns, table.values
        if self.rotation is not None:
            turned = self.rotation.to_columns[:, columns]
            columns = np.unique(turned.nonzero()[0])
            values = (turned[columns] @ values.T).T
        intercepts, columns, values = self.full.matrix.to_raw(table.intercepts, columns, values)
        if self.options.box is not None:  # rounding must not cross a bound
            values = np.clip(values, *self.options.box[:, columns])
        if self.design.family.has_classes_as_layers:
            columns, values = self._centred_over_classes(table.lams, columns, values)
        return intercepts if self.design.intercept else np.zeros(len(table)), columns, values

    def _centred_over_classes(
        self, lams: Array, columns: Array, values: Array
    ) -> tuple[Array, Array]:
        # A group's norm is least when it is centred, but a flat penalty does not see to that.
        is_free = (self.options.factor == 0) | (
            self.options.groups is not None and self.problem.penalty.flattens
        )
        cases = [(lams > 0, is_free), (lams == 0, np.ones_like(is_free))]
        sets = [(rows, _across_classes(self.design, free)) for rows, free in cases if rows.any()]
        wider = np.union1d(columns, sets[-1][1])
        table = np.zeros((lams.size, wider.size))
        table[:, np.searchsorted(wider, columns)] = values
        for rows, same in sets:
            cells = np.flatnonzero(rows)[:, None, None], np.searchsorted(wider, same)
            table[cells] -= table[cells].mean(axis=2, keepdims=True)
        is_used = table.any(axis=0)
        return wider[is_used], table[:, is_used]

    def in_user_units(self, solution: Solution) -> tuple[float, Array, Array]:
        """The intercept, and the columns and values of the other coefficients."""
        intercepts, columns, values = self.table_in_user_units([solution])
        return float(intercepts[0]), columns, values[0]

    def from_user_units(self, lam: float, intercept: float, coef: Array) -> Solution:
        """The solution with these coefficients, such as another program's."""
        problem, coef = self.problem, coef.copy()
        coef[self.fixed] = 0.0
        intercept, coef = self.full.matrix.from_raw(intercept, coef)
        if self.design.family.has_classes_as_layers:
            for same in _across_classes(self.design, self.options.factor == 0):
                coef[same] -= coef[same[-1]]
        coef = coef if self.rotation is None else self.rotation.from_columns @ coef
        columns = np.flatnonzero(coef)
        solution = Solution(lam, intercept * problem.intercept, columns, coef[columns], 0.0, True)
        return replace(solution, loss=float(problem.loss.value(problem.predictor(solution))))

    def deviance_explained(self, losses: Array | float) -> Array:
        """For each loss; 0 if the null model leaves nothing to explain."""
        null = self._null_loss
        return 1 - np.asarray(losses) / null if null > 0 else np.zeros_like(losses)

    @cached_property
    def _null_loss(self) -> float:
        """That of the intercept and the offset alone."""
        full = self.full
        return float(
            full.loss.value(
                fit_unpenalized(full, np.intersect1d(full.matrix.intercepts, full.usable)).eta
            )
        )


def _across_classes(design: Design, is_free: Array) -> Array:
    """For each variable that is free in every class, its columns as a row.

    Only their differences matter, so the solver leaves out the last, and results are centred.
    """
    layers, p = design.layers, design.base.p
    columns = np.vstack([np.arange(layers * p).reshape(layers, p).T, design.names.intercepts])
    return columns[is_free[columns].all(axis=1)]


def regression_problem(
    design: Design, factor: Array, standardize: bool = True, constraints: Constraints | None = None
) -> Problem:
    """The lasso problem for these penalty factors and for the equalities among the constraints,
    with constant columns excluded."""
    equalities = None if constraints is None else constraints.equalities
    matrix = design.standardized(standardize)
    return Problem(
        matrix=matrix,
        y=design.y,
        weights=design.weights,
        offset=design.offset,
        family=design.family,
        factor=np.where(matrix.unit > 0, factor, np.inf),
        intercept=design.intercept,
        weighting=design.weighting,
        constraints=None if equalities is None else equalities.scaled(matrix.unit),
    )


def _require_feasible(problem: Problem, design: Design, options: Options) -> None:
    """Refuse constraints that nothing satisfies, and name those that are at odds."""
    box, constraints = problem.limits(np.isfinite(problem.factor)), problem.constraints
    if constraints is None or feasible_point(constraints, box) is not None:
        return
    assert options.constraints is not None
    at_odds = options.constraints.take(conflicting(constraints, box))
    columns, (lower, upper) = at_odds.columns, box[:, at_odds.columns]
    is_fixed = np.isin(columns, options.kept) & (options.keep_coef is not None)
    is_constant, is_out = problem.matrix.unit[columns] == 0, np.isinf(options.factor[columns])
    is_dropped = np.isinf(problem.factor[columns]) & ~(is_fixed | is_constant | is_out)
    is_bounded = np.isfinite(problem.factor[columns]) & (np.isfinite(lower) | np.isfinite(upper))
    circumstances = {
        "keep_coef fixes {}": is_fixed,
        "the coefficient of {} is zero, as a constant column's is": is_constant,
        "penalty_factor excludes {}": is_out,
        "the adaptive weights exclude {}": is_dropped,
        "lower or upper bounds {}": is_bounded,
    }
    given = [
        words.format(listing(design.names.of(columns[which])))
        for words, which in circumstances.items()
        if which.any()
    ]
    rows = listing(map(repr, at_odds.labels)) + " at once" * (len(at_odds) > 1)
    raise InputError(
        f"the constraints are infeasible: no coefficients satisfy {rows}"
        f"{', given that ' * bool(given)}{' and '.join(given)}"
    )


def build_model(design: Design, options: Options) -> Model:
    """Run any first stage, and state the problem (Xie 2018, Definitions 1 to 6)."""
    penalty, kept = options.penalty, options.kept
    full = regression_problem(design, options.factor, options.standardize, options.constraints)
    constraints = options.constraints and options.constraints.scaled(full.matrix.unit)
    _require_feasible(replace(full, constraints=constraints), design, options)
    if design.family.awaits_dispersion:
        plain = np.where(np.isfinite(options.factor), options.factor > 0, np.inf)
        family = settled_family(regression_problem(design, plain, True, options.constraints))
        design, full = replace(design, family=family), replace(full, family=family)
    matrix, factor, offset, stage = full.matrix, full.factor.copy(), design.offset, None
    scale = np.divide(1.0, matrix.unit, out=np.zeros(design.p), where=matrix.unit > 0)
    if isinstance(options.keep_coef, str) or penalty._needs_first_stage:
        stage = first_stage(replace(full, tol=min(full.tol, options.tol), constraints=constraints))

    if penalty._weight_power:
        initial = stage.coef if stage and options.initial is None else options.initial * scale
        with np.errstate(divide="ignore", over="ignore"):
            factor[factor > 0] /= np.abs(initial[factor > 0]) ** penalty._weight_power

    fixed = infinite = np.empty(0, dtype=np.intp)
    fixed_values = np.empty(0)
    if options.keep_coef is not None:
        given = (
            stage.coef[kept]
            if stage and isinstance(options.keep_coef, str)
            else options.keep_coef * scale[kept]
        )
        fixed, fixed_values = kept, np.asarray(given, dtype=float)
        if options.box is not None and np.isfinite(options.box[:, kept]).any():
            raise InputError("keep_coef fixes the kept coefficients, so they can have no bounds")
    elif design.layers == 1 and not options.is_restricted and (found := find_separation(full)):
        fixed, fixed_values, infinite = (
            found.free[found.held],
            found.drift[found.held],
            found.columns,
        )
    if fixed.size:
        shift = fixed_values * matrix.unit[fixed] @ matrix.center[fixed]
        offset = offset + matrix.combine(fixed, fixed_values) + shift
        factor[fixed] = np.inf
        constraints = constraints and constraints.given(fixed, fixed_values)

    if design.family.has_classes_as_layers:
        factor[_across_classes(design, factor == 0)[:, -1]] = np.inf
    kernel, rotation = penalty._kernel, None
    if options.groups is not None:
        if penalty._is_orthonormal:
            matrix, rotation, factor = orthonormal_groups(full, options.groups, factor)
        groups, factor = weigh_groups(options.groups, factor, design.names)
        factor /= np.sqrt(design.layers)  # as in glmnet, a group's size does not count its layers
        kernel = GroupKernel.wrapping(kernel, groups)
    problem = replace(
        full,
        matrix=matrix,
        offset=offset,
        factor=factor,
        box=None if options.box is None else options.box * np.where(scale > 0, scale, 1.0),
        constraints=constraints,
        penalty=kernel,
        rescale=options.rescale and kernel.flattens and not design.family.is_quadratic,
        tol=options.tol,
        max_iter=options.max_iter,
    )
    _require_feasible(problem, design, options)
    return Model(design, options, full, problem, fixed, fixed_values, stage, rotation, infinite)
