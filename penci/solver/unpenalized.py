"""Least squares and maximum likelihood on a few columns, with aliasing and separation."""

from dataclasses import dataclass, replace

import numpy as np

from penci._memory import fits_in_memory, require_memory
from penci._parallel import check_cancelled
from penci._types import Array
from penci.families.loss import Hessian, Loss
from penci.solver.constraints import ROUNDING, Plane, product
from penci.solver.inverse import Inverse, invert_columns
from penci.solver.problem import Problem

# Fitted variances below this mark rows whose outcome is predicted without error.
_CERTAIN = 1e-9

# Newton's method ends once a step promises to lower the loss by less than this.
_NEGLIGIBLE_GAIN = 1e-17
_MOST_STEPS, _MOST_HALVINGS = 100, 50


@dataclass(frozen=True, eq=False)
class Unpenalized:
    """An unpenalized fit.

    Attributes:
        regressors: The intercept, if there is one, and then the columns; one per row.
        coef: One solution; the only one for the functions that `inverse` identifies.
        inverse: Of the information matrix. Under separation, of the rows that are still uncertain.
        aliased: Of the design's own Gram matrix, whose null directions are redundant columns.
    """

    regressors: Array
    coef: Array
    eta: Array
    inverse: Inverse
    aliased: Inverse
    separated: bool

    @property
    def basis(self) -> Array:
        """The regressors, made orthonormal under the information."""
        return self.inverse.root.T @ self.regressors


def regressors(problem: Problem, columns: Array) -> Array:
    """The intercept and these columns, one per row."""
    block = problem.matrix.block(columns)
    return np.vstack([np.ones(problem.matrix.n), block]) if problem.intercept else block


def _room(problem: Problem, columns: Array) -> float:
    return 3.0 * columns.size * problem.matrix.n + 4.0 * columns.size**2


def has_room(problem: Problem, columns: Array) -> bool:
    """Whether an unpenalized fit on these columns fits in memory."""
    return fits_in_memory(_room(problem, columns))


def require_room(problem: Problem, columns: Array) -> None:
    work = f"An unpenalized fit of {columns.size:,} columns"
    require_memory(_room(problem, columns), work, 'use method="nodewise" with terms=')


@dataclass(frozen=True, eq=False)
class Reduced:
    """A fit's regressors with any equalities solved, so that their coefficients are free.

    Attributes:
        problem: With the part of the predictor that the equalities fix in its offset.
        whole: The regressors before that.
    """

    problem: Problem
    block: Array
    whole: Array
    plane: Plane | None = None

    @classmethod
    def of(cls, problem: Problem, columns: Array) -> "Reduced":
        require_room(problem, columns)
        whole = regressors(problem, columns)
        if problem.equalities is None:
            return cls(problem, whole, whole)
        plane = problem.equalities.plane(columns, np.sqrt(problem.curvature[columns]))
        plane = plane.after(int(problem.intercept))
        block, sizes = plane.basis.T @ whole, np.abs(plane.basis.T) @ np.abs(whole).max(axis=1)
        block[np.abs(block).max(axis=1) <= ROUNDING * sizes] = 0.0
        offset = problem.offset + plane.origin @ whole
        return cls(replace(problem, offset=offset, constraints=None), block, whole, plane)

    def restored(self, fitted: Unpenalized) -> Unpenalized:
        """A fit of `block` as one of all the regressors."""
        if (plane := self.plane) is None:
            return fitted
        inverse, aliased = (
            Inverse(plane.basis @ part.root, product(plane.basis, part.null))
            for part in (fitted.inverse, fitted.aliased)
        )
        coef = plane.origin + plane.basis @ fitted.coef
        return Unpenalized(self.whole, coef, fitted.eta, inverse, aliased, fitted.separated)


def fit_unpenalized(problem: Problem, columns: Array) -> Unpenalized:
    """Least squares or maximum likelihood on the intercept and `columns`, under any equalities."""
    reduced = Reduced.of(problem, columns)
    return reduced.restored(_fit_freely(reduced.problem, reduced.block))


def _fit_freely(problem: Problem, block: Array) -> Unpenalized:
    loss = problem.loss
    aliased = invert_columns(block, problem.plain_hessian)
    if problem.family.is_quadratic:
        coef, eta = _newton(problem, block, fixed_inverse=aliased)
        return Unpenalized(block, coef, eta, aliased, aliased, separated=False)
    coef, eta = _newton(problem, block)
    information = loss.information(eta)
    if problem.family.can_separate and information.is_diagonal:
        information = Hessian(information.weights * (loss.variance(eta) > _CERTAIN))
    inverse = invert_columns(block, information)
    return Unpenalized(block, coef, eta, inverse, aliased, separated=inverse.rank < aliased.rank)


def _newton(
    problem: Problem, block: Array, fixed_inverse: Inverse | None = None
) -> tuple[Array, Array]:
    """The coefficients and predictor that Newton's method reaches from the null model."""
    loss, coef = problem.loss, np.zeros(len(block))
    if problem.intercept:
        coef[0] = loss.null_intercept(problem.offset)
    eta = problem.offset + coef @ block
    value = loss.value(eta)
    # With a fixed Hessian one step is exact, and a second removes its rounding error.
    for _ in range(_MOST_STEPS if fixed_inverse is None else 2):
        check_cancelled()
        inverse = fixed_inverse or invert_columns(block, loss.hessian(eta))
        score = block @ (problem.weights * loss.residual(eta))
        step, eta, value = _halved(loss, inverse.solve(score), block, eta, value)
        coef = coef + step
        if fixed_inverse is None and score @ step < _NEGLIGIBLE_GAIN:
            break
    return coef, eta


def _halved(
    loss: Loss, step: Array, block: Array, eta: Array, value: float
) -> tuple[Array, Array, float]:
    """The step, halved until it does not raise the loss, with the new predictor and loss."""
    for _ in range(_MOST_HALVINGS):
        trial = eta + step @ block
        if (trial_value := loss.value(trial)) <= value + 1e-10 * (1 + value):
            return step, trial, trial_value
        step = step / 2
    return np.zeros(step.size), eta, value
