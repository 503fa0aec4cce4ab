"""A penalized regression problem on the solver's scale, and its optimality conditions."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.families.family import Family
from penci.families.loss import Hessian, Loss
from penci.penalties.kernel import PenaltyKernel
from penci.solver.constraints import ROUNDING, Constraints, eliminate
from penci.solver.matrix.view import Matrix
from penci.solver.programs import least_allowance
from penci.solver.weighting import Weighting

#: The floor under `curvature_scale`, which falls to zero where classes are separated.
LEAST_SCALE = 1e-12

NO_BOX = np.empty((2, 0))

# No lam sets a ridge's coefficients to zero. Its path starts as if it had this slope, as in glmnet.
_RIDGE_SLOPE = 1e-3


@dataclass(frozen=True, eq=False, slots=True)
class Solution:
    """A fit at one lam: the nonzero coefficients, in increasing order of column."""

    lam: float
    intercept: float
    columns: Array
    values: Array
    loss: float
    converged: bool

    def dense(self, p: int) -> Array:
        coef = np.zeros(p)
        coef[self.columns] = self.values
        return coef


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize `loss + sum_j P(|b_j|; lam * factor_j)`.

    Attributes:
        weights: Row weights that sum to one. A zero leaves the row out.
        factor: The penalty factors: 0 for an unpenalized column, infinity for one that is left
            out. Under a grouped penalty, the multiplier of the column's group.
        intercept: Whether there is one; if so, `matrix` is centred with `weights`.
        box: Each coefficient's lower bound, and in a second row its upper one. They enclose zero.
        constraints: Linear ones on the coefficients, of which a column left out has zero.
        rescale: Whether concavity is relative to each coordinate's curvature.
        tol: Convergence tolerance, relative to the spread of the response.
    """

    matrix: Matrix
    y: Array
    weights: Array
    offset: Array
    family: Family
    factor: Array
    penalty: PenaltyKernel = field(default_factory=PenaltyKernel)
    intercept: bool = True
    rescale: bool = False
    tol: float = 1e-8
    max_iter: int = 1000
    weighting: Weighting = field(default_factory=Weighting)
    box: Array | None = None
    constraints: Constraints | None = None

    @cached_property
    def loss(self) -> Loss:
        return self.family.bind(self.y, self.weights)

    @cached_property
    def plain_hessian(self) -> Hessian:
        """A Hessian that depends on no fit, under which redundant columns are the singular ones."""
        if self.family.has_row_formulas:
            return Hessian(self.weights)
        return self.loss.hessian(np.zeros(self.matrix.n))

    @property
    def groups(self) -> Array | None:
        """Each column's group, if the penalty acts on groups."""
        return self.penalty.groups

    @cached_property
    def n(self) -> int:
        """The number of observations that count. `matrix.n` is the number of rows."""
        return self.weighting.observations(self.weights)

    @cached_property
    def effective_n(self) -> float:
        """The number of equally weighted observations that would be as informative."""
        return self.weighting.effective_number(self.weights)

    @property
    def effective_subjects(self) -> float:
        """The divisor of the information in the variance of the score."""
        return self.effective_n / self.family.layers

    @cached_property
    def effective_size(self) -> float:
        """The same for the rows that limit the model: events, or the rarer class, or all."""
        kinds = self.loss.informative_rows()
        return min(self.weighting.effective_number(self.weights * kind) for kind in kinds)

    @property
    def sample_size(self) -> float:
        """The n of an information criterion. Only sampling weights make it less than `n`."""
        rows = self.effective_n if self.weighting.kind == "sampling" else self.n
        return rows / self.family.layers

    @property
    def equations(self) -> int:
        """The number of linear predictors that are free to differ: one less than the classes."""
        return max(self.family.layers - 1, 1)

    @property
    def dimension(self) -> int:
        """The most coefficients that the rows can determine."""
        return self.n // self.family.layers * self.equations

    @property
    def likelihood_scale(self) -> float:
        """The multiple of the loss that is a negative log-likelihood, at unit dispersion."""
        is_absolute = self.weighting.kind == "precision" and not self.family.has_dispersion
        return self.weighting.total if is_absolute else self.sample_size

    @cached_property
    def usable(self) -> Array:
        """The columns that may enter the model."""
        return np.flatnonzero(np.isfinite(self.factor))

    @cached_property
    def unpenalized(self) -> Array:
        return np.flatnonzero(self.factor == 0)

    @cached_property
    def curvature(self) -> Array:
        """Each column's weighted sum of squares."""
        return self.matrix.squares(self.weights)

    def lams(self, lam: float, columns: Array) -> Array:
        """Each column's own lam."""
        factor = self.factor[columns]
        if 0 < lam < np.inf:
            return lam * factor
        return np.where((factor == 0) | np.isinf(factor), factor, lam)

    def bounds(self, columns: Array) -> Array:
        """These columns of `box`; none if there is no box."""
        return NO_BOX if self.box is None else np.ascontiguousarray(self.box[:, columns])

    def limits(self, is_allowed: Array) -> Array:
        """Bounds for every column, as in `box`. They hold those that are not allowed at zero."""
        return np.where(is_allowed, [[-np.inf], [np.inf]] if self.box is None else self.box, 0.0)

    def opened_at_bounds(self, ends: Array, columns: Array, coef: Array) -> Array:
        """Ranges of scores, as two rows, with no end on the side where a bound holds the column."""
        if self.box is None:
            return ends
        is_held = np.isclose(coef, self.box[:, columns], 1e-12, 0.0)
        return np.where(is_held, [[-np.inf], [np.inf]], ends)

    @property
    def equalities(self) -> Constraints | None:
        return None if self.constraints is None else self.constraints.equalities

    @cached_property
    def freedom(self) -> int:
        """The number of usable columns, less that of the independent equalities on them."""
        if self.equalities is None:
            return self.usable.size
        weights = self.equalities.weights[:, self.usable]
        spread = np.sqrt(self.curvature[self.usable])
        return self.usable.size - eliminate(weights, self.equalities.low, spread)[0].size

    @cached_property
    def visible_curvature(self) -> Array:
        """`curvature`, without the part of a column that the equalities cancel in any fit."""
        if self.equalities is None or (columns := self.equalities.columns).size == 0:
            return self.curvature
        normals, curvature = self.equalities.normals, self.curvature.copy()
        cancelled = self.matrix.combine(columns, normals)
        shared = self.matrix.correlate(cancelled * self.weights, columns)
        pulls = (cancelled * self.weights) @ cancelled.T @ normals - 2 * shared
        curvature[columns] += np.einsum("rk,rk->k", normals, pulls)
        return np.where(curvature > ROUNDING * self.curvature, curvature, 0.0)

    def face(self, solution: Solution, movable: Array) -> Array:
        """A basis of the moves of these coefficients that no binding constraint resists."""
        if self.constraints is None:
            return np.eye(movable.size)
        spread = np.sqrt(self.curvature[movable])
        return self.constraints.face(solution.columns, solution.values, movable, spread)

    def predictor(self, solution: Solution) -> Array:
        fitted = self.matrix.combine(solution.columns, solution.values)
        return self.offset + solution.intercept + fitted

    def regressor_coef(self, solution: Solution) -> Array:
        """The intercept, if there is one, and the nonzero coefficients."""
        return np.append(solution.intercept, solution.values)[int(not self.intercept) :]

    def score(self, eta: Array) -> Array:
        """The negative gradient of the loss, for every column."""
        return self.matrix.correlate(self.weights * self.loss.residual(eta))

    def working_weights(self, eta: Array) -> Array:
        """The diagonal of the expected Hessian in eta, or a diagonal that bounds it."""
        return self.loss.information(eta).weights

    def curvature_scale(self, eta: Array, columns: Array) -> Array:
        """The factor on each coefficient inside the penalty: its curvature, if rescaled."""
        if not self.rescale:
            return np.ones(columns.size)
        if self.groups is not None:
            return np.full(columns.size, self.family.largest_variance)
        return np.maximum(self.matrix.squares(self.working_weights(eta))[columns], LEAST_SCALE)

    def entry_lam(self, score: Array, columns: Array | slice = slice(None)) -> Array:
        """The lam below which each column's score pushes it off zero."""
        if self.box is not None:  # a bound of zero holds against any score
            score = score * (np.where(score > 0, self.box[1, columns], self.box[0, columns]) != 0)
        return self.penalty.sizes(score) * self._inverse_slope[columns]

    @property
    def entry_slope(self) -> float:
        """The penalty's slope at zero, per unit of lam, that decides where a path starts."""
        return self.penalty.slope_at_zero or _RIDGE_SLOPE

    @cached_property
    def _inverse_slope(self) -> Array:
        slope = self.factor * self.entry_slope
        return np.divide(1.0, slope, out=np.zeros(slope.size), where=slope > 0)

    def objective(self, solution: Solution) -> float:
        eta, columns = self.predictor(solution), solution.columns
        lams, scale = self.lams(solution.lam, columns), self.curvature_scale(eta, columns)
        penalty = self.penalty.total(lams, columns, solution.values, scale)
        return float(self.loss.value(eta)) + penalty

    def net_score(self, solution: Solution) -> Array:
        """Every column's score, less the pull of the constraints that best explains the fit."""
        score, columns = self.score(self.predictor(solution)), self.usable
        if self.constraints is None or columns.size == 0:
            return score
        coef, lams = solution.dense(score.size)[columns], self.lams(solution.lam, columns)
        ends = self.penalty.slope(coef, lams) * np.where(coef == 0, [[-1.0], [1.0]], np.sign(coef))
        found = least_allowance(
            self.constraints.weights[:, columns],
            self.constraints.sides(solution.columns, solution.values),
            score[columns],
            self.opened_at_bounds(ends, columns, coef),
            np.outer([-1.0, 1.0], np.ones(columns.size)),
        )
        return score if found is None else score - found[1] @ self.constraints.weights

    def kkt_residual(self, solution: Solution) -> float:
        """The largest violation of stationarity, computed afresh from the data."""
        eta, columns = self.predictor(solution), np.arange(self.matrix.p)
        is_usable = np.isfinite(self.factor)
        gaps = self.penalty.kkt_gaps(
            coef := solution.dense(columns.size),
            self.net_score(solution) * is_usable,
            np.where(is_usable, self.lams(solution.lam, columns), 0.0),
            self.curvature_scale(eta, columns),
        )
        if self.box is not None:
            gaps *= ~np.isclose(coef, np.where(gaps > 0, self.box[1], self.box[0]), 1e-12, 0.0)
        intercept_score = self.weights @ self.loss.residual(eta) if self.intercept else 0.0
        return float(np.abs(gaps[is_usable]).max(initial=abs(float(intercept_score))))
