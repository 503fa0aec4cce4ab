"""From the user's options to the solver's problem, and from its solutions back to user units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from penci._errors import InputError, check_count, check_flag, check_number, listing
from penci._parallel import check_jobs
from penci._types import Array, Columns, Data
from penci.design.design import Design
from penci.design.names import Names
from penci.fitting.first_stage import FirstStage, first_stage
from penci.fitting.groups import group_labels, weigh_groups
from penci.penalties.grouped import GroupKernel
from penci.penalties.penalty import Penalty
from penci.penalties.table import as_penalty
from penci.solver.problem import Problem, Solution


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options of a fit.

    Attributes:
        factor: The penalty factors, with zeros for the kept columns.
        keep_coef: None, "initial", or the kept columns' values in the user's units.
        initial: The adaptive lasso's initial coefficients, if the user gave them.
    """

    penalty: Penalty
    factor: Array
    kept: Array
    keep_coef: Array | str | None
    initial: Array | None
    groups: Array | None
    standardize: bool
    rescale: bool
    tol: float
    max_iter: int
    seed: int
    n_jobs: int | None


def check_options(
    names: Names,
    *,
    penalty: Any = "lasso",
    keep: Columns = (),
    keep_coef: Data = None,
    penalty_factor: Data = None,
    standardize: bool = True,
    rescale: bool = True,
    tol: float = 1e-8,
    max_iter: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Options:
    """Validate the options of `penci.fit` that do not concern the data."""
    penalty, kept, factor = as_penalty(penalty), names.find("keep", keep), np.ones(names.p)
    if penalty_factor is not None:
        factor = names.values("penalty_factor", penalty_factor, default=1.0)
        if (factor < 0).any():
            raise InputError(
                f"penalty_factor is negative for {listing(names.of(np.flatnonzero(factor < 0)))}"
            )
    if np.isinf(factor[kept]).any():
        clash = listing(names.of(kept[np.isinf(factor[kept])]))
        raise InputError(f"{clash} is in keep, but its penalty_factor of inf excludes it")
    factor[kept] = 0.0
    if keep_coef is not None and kept.size == 0:
        raise InputError("keep_coef fixes the coefficients of kept columns; name them in keep")
    if isinstance(keep_coef, str) and keep_coef != "initial":
        raise InputError(f'keep_coef must be None, "initial" or numbers, not {keep_coef!r}')
    if keep_coef is not None and not isinstance(keep_coef, str):
        keep_coef = _finite_values(names, "keep_coef", keep_coef, kept)
    initial = None
    if penalty._initial is not None:
        initial = _finite_values(names, "AdaptiveLasso's initial", penalty._initial, None)
    return Options(
        penalty=penalty,
        factor=factor,
        kept=kept,
        keep_coef=keep_coef,
        initial=initial,
        groups=group_labels(names, penalty._groups) if penalty._is_grouped else None,
        standardize=check_flag("standardize", standardize),
        rescale=check_flag("rescale", rescale),
        tol=check_number("tol", tol, at_least=1e-14),
        max_iter=check_count("max_iter", max_iter),
        seed=check_count("seed", seed, 0),
        n_jobs=check_jobs(n_jobs),
    )


def _finite_values(names: Names, argument: str, values: Data, among: Array | None) -> Array:
    found = names.values(argument, values, default=None, among=among)
    if np.isinf(found).any():
        raise InputError(f"{argument} has infinite values")
    return found


@dataclass(frozen=True, eq=False)
class Model:
    """Data and options, as the problem that the solver is given.

    Attributes:
        full: The regression model itself: every column that is not excluded, with the user's
            penalty factors and offset, and nothing taken from a first stage.
        problem: What is solved. Fixed coefficients are part of its offset.
        fixed: The columns whose coefficients are fixed, and `fixed_values` those, as scaled.
    """

    design: Design
    options: Options
    full: Problem
    problem: Problem
    fixed: Array
    fixed_values: Array
    stage: FirstStage | None

    @property
    def estimates_weights(self) -> bool:
        return self.options.penalty._needs_first_stage

    @cached_property
    def expanded(self) -> "Model":
        """The same model with one row for each observation."""
        if self.design.weighting.counts is None:
            return self
        return build_model(self.design.expanded(), self.options)

    def complete(self, solution: Solution) -> Solution:
        """The solution with the fixed coefficients put back, as one of `full`."""
        if self.fixed.size == 0:
            return solution
        columns = np.concatenate([solution.columns, self.fixed])
        order = np.argsort(columns)
        values = np.concatenate([solution.values, self.fixed_values])
        # The offset holds the fixed columns uncentred.
        matrix = self.problem.matrix
        shift = self.fixed_values * matrix.unit[self.fixed] @ matrix.center[self.fixed]
        intercept = solution.intercept + float(shift) * self.problem.intercept
        return replace(solution, intercept=intercept, columns=columns[order], values=values[order])

    def in_user_units(self, solution: Solution) -> tuple[float, Array, Array]:
        """The intercept, and the columns and values of the other coefficients."""
        solution, matrix = self.complete(solution), self.problem.matrix
        values = solution.values * matrix.unit[solution.columns]
        intercept = solution.intercept - float(values @ matrix.center[solution.columns])
        return intercept if self.design.intercept else 0.0, solution.columns, values

    def from_user_units(self, lam: float, intercept: float, coef: Array) -> Solution:
        """The solution with these coefficients, such as another program's."""
        problem, matrix = self.problem, self.problem.matrix
        columns = np.setdiff1d(np.flatnonzero(coef * matrix.unit), self.fixed)
        intercept += float(coef[columns] @ matrix.center[columns]) * problem.intercept
        solution = Solution(
            lam, intercept, columns, coef[columns] / matrix.unit[columns], 0.0, True
        )
        return replace(solution, loss=float(problem.loss.value(problem.predictor(solution))))


def regression_problem(design: Design, factor: Array, standardize: bool = True) -> Problem:
    """The lasso problem for these penalty factors, with constant columns excluded."""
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
    )


def build_model(design: Design, options: Options) -> Model:
    """Run any first stage, and state the problem (Xie 2018, Definitions 1 to 6)."""
    penalty, kept = options.penalty, options.kept
    full = regression_problem(design, options.factor, options.standardize)
    matrix, factor, offset, stage = full.matrix, full.factor.copy(), design.offset, None
    scale = np.divide(1.0, matrix.unit, out=np.zeros(design.p), where=matrix.unit > 0)
    if isinstance(options.keep_coef, str) or penalty._needs_first_stage:
        stage = first_stage(full)

    if penalty._weight_power:
        initial = stage.coef if stage and options.initial is None else options.initial * scale
        with np.errstate(divide="ignore", over="ignore"):
            factor[factor > 0] /= np.abs(initial[factor > 0]) ** penalty._weight_power

    fixed, fixed_values = np.empty(0, dtype=np.intp), np.empty(0)
    if options.keep_coef is not None:
        given = (
            stage.coef[kept]
            if stage and isinstance(options.keep_coef, str)
            else options.keep_coef * scale[kept]
        )
        fixed, fixed_values = kept, np.asarray(given, dtype=float)
        shift = fixed_values * matrix.unit[kept] @ matrix.center[kept]
        offset = offset + matrix.combine(kept, fixed_values) + shift
        factor[kept] = np.inf

    kernel = penalty._kernel
    if options.groups is not None:
        groups, factor = weigh_groups(options.groups, factor, design.names)
        kernel = GroupKernel.wrapping(kernel, groups)
    problem = replace(
        full,
        offset=offset,
        factor=factor,
        penalty=kernel,
        rescale=options.rescale and kernel.flattens and not design.family.is_quadratic,
        tol=options.tol,
        max_iter=options.max_iter,
    )
    return Model(design, options, full, problem, fixed, fixed_values, stage)
