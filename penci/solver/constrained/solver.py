"""Follow a problem with linear constraints down a sequence of lams.

Each lam is solved by Newton's method on a working set of columns. A step goes to the minimum of the
loss's quadratic model under the penalty and the constraints, and is halved until the objective
falls; both ends of it meet the constraints, so every point on the way does. A column joins the set
if the constraints' multipliers leave more of its score than its penalty holds.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from penci._memory import require_memory
from penci._parallel import check_cancelled
from penci._types import Array
from penci.solver.constrained import quadratic
from penci.solver.path.solver import SATURATED
from penci.solver.problem import Problem, Solution
from penci.solver.programs import feasible_point, least_allowance
from penci.solver.quadratic.descent import PenaltyTerms
from penci.solver.unpenalized import regressors

# The springs cost digits, so no finer tolerance can be met.
_FINEST_TOL = 1e-11
_MOST_HALVINGS, _FEWEST_ADMITTED = 50, 30
# A column with this share of the score that it needs is admitted early, which saves a solve.
_NEARLY = 0.85

# If the constraints keep penalized coefficients from zero, the fit at this multiple of the largest
# score stands for that at an infinite lam.
_FAR = 1e4


class ConstrainedSolver:
    """As `PathSolver`, for a convex penalty and constraints that can be met."""

    def __init__(self, problem: Problem) -> None:
        assert problem.constraints is not None
        self.problem, self._constraints, self._first = (
            problem,
            problem.constraints,
            problem.intercept,
        )
        self._limits = problem.limits(np.isfinite(problem.factor))
        self._level = problem.loss.null_intercept(problem.offset) if problem.intercept else 0.0
        null_loss = problem.loss.value(problem.offset + self._level)
        self._tol = max(problem.tol, _FINEST_TOL) * (math.sqrt(2 * null_loss) or 1.0)
        start = feasible_point(self._constraints, problem.limits(problem.factor == 0))
        self._can_vanish = start is not None
        if start is None:
            start = feasible_point(self._constraints, self._limits)
        assert start is not None
        self._coef, self._multipliers = start, np.zeros(len(self._constraints))
        self._work_on(np.union1d(np.flatnonzero(start), problem.unpenalized))

    @cached_property
    def null(self) -> Solution:
        """The fit with the least penalty that the constraints allow."""
        problem = self.problem
        if self._can_vanish:
            factor = np.where(problem.factor == 0, 0.0, np.inf)
            return replace(
                ConstrainedSolver(replace(problem, factor=factor)).solve(0.0), lam=np.inf
            )
        lasso = ConstrainedSolver(replace(problem, penalty=problem.penalty.as_lasso()))
        score = problem.score(lasso._predictor(lasso._values()))
        largest = max(lasso.problem.entry_lam(score).max(), self._tol)
        return replace(lasso.solve(_FAR * largest), lam=np.inf)

    @cached_property
    def lam_max(self) -> float:
        """The smallest lam at which `null` is the lasso's solution, over the penalty's slope."""
        problem, null, columns = self.problem, self.null, self.problem.usable
        factor, coef = problem.factor[columns], null.dense(problem.matrix.p)[columns]
        score = problem.score(problem.predictor(null))[columns]
        gains = np.where(coef == 0, [[-1.0], [1.0]], np.sign(coef)) * factor
        weights = self._constraints.weights[:, columns]
        sides = self._constraints.sides(null.columns, null.values)
        # The scores of the nonzero coefficients are known only as well as they were solved for.
        for slack in self._tol * np.geomspace(1e-2, 1e6, 5):
            room = np.outer([-slack, slack], np.sqrt(problem.curvature[columns]))
            ends = problem.opened_at_bounds(room * ((coef != 0) | (factor == 0)), columns, coef)
            if found := least_allowance(weights, sides, score, ends, gains):
                return found[0] * (1 + 1e-9) / problem.entry_slope
        return float(problem.entry_lam(problem.score(problem.predictor(null))).max())

    def solve(self, lam: float) -> Solution:
        """The solution at one lam, started from the last one."""
        problem, converged = self.problem, self._descend(lam)
        while (entrants := self._entrants(lam)).size:
            self._work_on(np.union1d(self._members, entrants))
            converged = self._descend(lam)
        columns = np.flatnonzero(self._coef)
        loss = float(problem.loss.value(self._predictor(self._values())))
        return Solution(lam, self._level, columns, self._coef[columns], loss, converged)

    def run(
        self, lams: Array, *, stop_early: bool = False, most: float = np.inf
    ) -> Sequence[Solution]:
        """As `PathSolver.run`."""
        solutions: list[Solution] = []
        for lam in lams.tolist():
            solutions.append(found := self.solve(lam))
            is_spent = stop_early and (
                not found.converged or found.loss < SATURATED * self.null.loss
            )
            if is_spent or found.columns.size > most:
                break
        if stop_early and len(solutions) > 1 and not solutions[-1].converged:
            solutions.pop()
        return solutions

    #: A convex problem has one solution, however it is approached.
    follow = run

    def _work_on(self, members: Array) -> None:
        """Take these columns as the working set, with the constraints that involve them."""
        problem, weights = self.problem, self._constraints.weights[:, members]
        self._members, self._rows = members, np.flatnonzero(weights.any(axis=1))
        self._is_outside = np.isfinite(problem.factor)
        self._is_outside[members] = False
        size = members.size + self._rows.size
        require_memory(
            2.0 * members.size * problem.matrix.n + 3.0 * size**2,
            f"A constrained fit of {members.size:,} columns",
            "raise lam, or screen X first",
        )
        self._block = regressors(problem, members)
        self._weights = np.pad(weights[self._rows], ((0, 0), (int(self._first), 0)))
        self._box = np.hstack(
            [
                np.array([[-np.inf], [np.inf]])[:, : self._first],
                self._limits[:, members],
                [self._constraints.low[self._rows], self._constraints.high[self._rows]],
            ]
        )
        self._springs: quadratic.Springs | None = None

    def _values(self) -> Array:
        """The intercept, if there is one, and the coefficients of the working set."""
        return np.append(self._level, self._coef[self._members])[1 - self._first :]

    def _predictor(self, values: Array) -> Array:
        return self.problem.offset + values @ self._block

    def _entrants(self, lam: float) -> Array:
        """If any column outside the working set must enter, those that are nearest to doing so."""
        problem = self.problem
        outside = np.flatnonzero(self._is_outside)
        if outside.size == 0:
            return outside
        score = problem.score(self._predictor(self._values()))
        score = (score - self._multipliers @ self._constraints.weights)[outside]
        lower, upper = self._limits[:, outside]
        push = np.abs(score) * (np.where(score > 0, upper, lower) != 0)
        slope = problem.lams(lam, outside) * problem.penalty.slope_at_zero
        excess = (push - slope) / np.sqrt(problem.curvature[outside])
        if excess.max() <= 1e-2 * self._tol:
            return outside[:0]
        near = np.flatnonzero(push > _NEARLY * slope)
        most = max(_FEWEST_ADMITTED, self._members.size // 2)
        return outside[near[np.argsort(-excess[near], kind="stable")[:most]]]

    def _descend(self, lam: float) -> bool:
        """Solve on the working set, and say whether that converged."""
        problem, values = self.problem, self._values()
        if values.size == 0:
            return True
        lams = np.append(np.zeros(int(self._first)), problem.lams(lam, self._members))
        for _ in range(problem.max_iter):
            check_cancelled()
            target, is_solved = self._model_minimum(values, lams)
            is_last = self._move(target - values) <= self._tol
            is_sure = is_last or (is_solved and problem.family.is_quadratic)
            moved = target if is_sure else self._halved(values, target, lams)
            if is_last or moved is values:
                values = moved
                break
            values = moved
        self._level = float(values[0]) if self._first else 0.0
        self._coef[self._members] = values[self._first :]
        return is_last and is_solved

    def _move(self, step: Array) -> float:
        """The largest effect of one coefficient's step on the fit."""
        return float(np.abs(step * self._spread).max())

    def _model_minimum(self, values: Array, lams: Array) -> tuple[Array, bool]:
        problem, eta, size = self.problem, self._predictor(values), values.size
        springs = self._springs
        if springs is None or not problem.family.is_quadratic:
            gram = problem.loss.hessian(eta).gram(self._block)
            self._spread = np.sqrt(np.maximum(gram.diagonal(), 0.0))
            springs = self._springs = quadratic.make_springs(gram, self._weights)
        point = np.clip(np.append(values, self._weights @ values), *self._box)
        multipliers = self._multipliers[self._rows]
        score = self._block @ (problem.weights * problem.loss.residual(eta))
        score = np.append(score - multipliers @ self._weights, multipliers)
        quadratic.stretch(springs, point, score)
        lams = np.append(lams, np.zeros(multipliers.size))
        terms = PenaltyTerms(problem.penalty.kind, problem.penalty.parameter, lams, self._box)
        is_solved = quadratic.minimize(springs, point, score, terms, 0.1 * self._tol)
        self._multipliers[:] = 0.0
        self._multipliers[self._rows] = score[size:]
        quadratic.sweep_dust(springs, point, self._tol)
        return point[:size], is_solved

    def _halved(self, values: Array, target: Array, lams: Array) -> Array:
        """The first point on the way back from `target` that is no worse than `values`."""

        def objective(point: Array) -> float:
            penalty = self.problem.penalty.value(point, lams).sum()
            return float(self.problem.loss.value(self._predictor(point)) + penalty)

        start = objective(values)
        for _ in range(_MOST_HALVINGS):
            if objective(target) <= start + 1e-10 * abs(start) + self._tol**2:
                return target
            target = (values + target) / 2
        return values
