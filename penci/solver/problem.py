"""A penalized regression problem on the solver's scale, and its optimality conditions."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.families.table import Family
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.matrix.view import Matrix


@dataclass(frozen=True, eq=False)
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
    """Minimize `sum_i weights_i * loss_i + sum_j P(|b_j|; lam * factor_j)`.

    Attributes:
        weights: Row weights that sum to one. A zero leaves the row out.
        factor: 0 for an unpenalized column, infinity for one that is left out.
        intercept: Whether there is one; if so, `matrix` is centred with `weights`.
        rescale: Whether concavity is relative to each coordinate's curvature.
        groups: For the group lasso, each column's group, counted from zero. `factor` is then
            the multiplier of the group's norm.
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
    groups: Array | None = None
    tol: float = 1e-8
    max_iter: int = 1000

    @cached_property
    def n(self) -> int:
        """The number of rows that count."""
        return int(np.count_nonzero(self.weights))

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

    def predictor(self, solution: Solution) -> Array:
        fitted = self.matrix.combine(solution.columns, solution.values)
        return self.offset + solution.intercept + fitted

    def score(self, eta: Array) -> Array:
        """The negative gradient of the loss, for every column."""
        return self.matrix.correlate(self.weights * (self.y - self.family.mean(eta)))

    def working_weights(self, eta: Array) -> Array:
        return self.weights * self.family.variance(self.family.mean(eta))

    def curvature_scale(self, eta: Array, columns: Array) -> Array:
        """The factor on each coefficient inside the penalty: its curvature, if rescaled."""
        if not self.rescale:
            return np.ones(columns.size)
        return np.maximum(self.matrix.squares(self.working_weights(eta))[columns], 1e-12)

    def group_norms(self, values: Array) -> Array:
        """For each column, the norm of `values` over its group."""
        assert self.groups is not None
        return np.sqrt(np.bincount(self.groups, weights=values**2))[self.groups]

    def entry_lam(self, score: Array, columns: Array | slice = slice(None)) -> Array:
        """The lam below which each column's score pushes it off zero."""
        size = np.abs(score) if self.groups is None else self.group_norms(score)
        return size * self._inverse_slope[columns]

    @cached_property
    def _inverse_slope(self) -> Array:
        slope = self.factor * self.penalty.slope_at_zero
        return np.divide(1.0, slope, out=np.zeros(slope.size), where=slope > 0)

    def penalty_value(
        self, lams: Array, columns: Array, coef: Array, curvature_scale: Array
    ) -> float:
        """The penalty term of the objective, with each column's own lam in `levels`."""
        if self.groups is not None:
            _, first, labels = np.unique(self.groups[columns], True, True)
            return float(lams[first] @ np.sqrt(np.bincount(labels, weights=coef**2)))
        return kernels.total(self.penalty.kind, self.penalty.parameter, lams, coef, curvature_scale)

    def objective(self, solution: Solution) -> float:
        eta, columns = self.predictor(solution), solution.columns
        lams = self.lams(solution.lam, columns)
        penalty = self.penalty_value(
            lams, columns, solution.values, self.curvature_scale(eta, columns)
        )
        return float(self.weights @ self.family.loss(self.y, eta)) + penalty

    def kkt_residual(self, solution: Solution) -> float:
        """The largest violation of stationarity, computed afresh from the data."""
        eta, usable = self.predictor(solution), self.usable
        score, coef = self.score(eta), solution.dense(self.matrix.p)
        lams = self.lams(solution.lam, usable)
        if self.groups is None:
            slope = self.penalty.slope(self.curvature_scale(eta, usable) * coef[usable], lams)
            size, length = np.abs(score[usable]), np.abs(coef[usable])
        else:
            slope, size = lams, self.group_norms(score * np.isfinite(self.factor))[usable]
            length = self.group_norms(coef)[usable]
        direction = np.divide(coef[usable], length, out=np.zeros(usable.size), where=length > 0)
        gaps = np.where(length > 0, np.abs(score[usable] - slope * direction), size - slope)
        mean_residual = self.weights @ (self.y - self.family.mean(eta)) if self.intercept else 0.0
        return float(max(gaps.max(initial=0.0), abs(mean_residual)))
