"""Solve a problem at one lam, with every column outside the working set held at zero."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from penci._types import Array
from penci.families.loss import Hessian
from penci.solver.matrix.working_set import WorkingSet
from penci.solver.problem import Problem, Solution
from penci.solver.quadratic.descent import PenaltyTerms
from penci.solver.quadratic.models import Quadratic, quadratic_kind


class Restricted(ABC):
    """The solver's changing state: a working set, and coefficients on it.

    Attributes:
        tol: The problem's tolerance, on the scale of the linear predictor.
    """

    tol: float

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.members = WorkingSet(problem.matrix)
        self.coef = np.empty(0)
        self.intercept = 0.0

    def admit(self, columns: Array, block: Array | None = None) -> None:
        """Add columns to the working set, at zero."""
        self.members.add(columns, block)
        self.coef = np.concatenate([self.coef, np.zeros(columns.size)])

    def retain(self, positions: Array) -> None:
        """Drop all members but these, which include every nonzero one."""
        self.members.retain(positions)
        self.coef = self.coef[positions]

    def restore(self, solution: Solution) -> None:
        """Return to an earlier solution."""
        self.coef = solution.dense(self.problem.matrix.p)[self.members.columns]
        self.intercept = solution.intercept

    @abstractmethod
    def solve(self, lam: float) -> Solution:
        """Move to a stationary point at `lam`, starting from the present coefficients."""

    def solve_each(self, lams: list[float]) -> list[Solution]:
        return [self.solve(lam) for lam in lams]

    @abstractmethod
    def residual(self) -> Array:
        """The weighted residuals at the last solution."""

    def residuals(self, solutions: list[Solution]) -> Array:
        """The weighted residuals of solutions on this working set, in one matrix product."""
        problem, position = self.problem, np.empty(self.problem.matrix.p, dtype=np.intp)
        position[self.members.columns] = np.arange(len(self.members))
        coef = np.zeros((len(solutions), len(self.members)))
        for row, solution in zip(coef, solutions, strict=True):
            row[position[solution.columns]] = solution.values
        eta = self.members.combine(coef) + np.array([s.intercept for s in solutions])[:, None]
        return problem.weights * problem.loss.residual(eta + problem.offset)

    def _solution(self, lam: float, loss: float, converged: bool) -> Solution:
        nonzero = np.flatnonzero(self.coef)
        nonzero = nonzero[np.argsort(self.members.columns[nonzero])]
        columns, values = self.members.columns[nonzero], self.coef[nonzero]
        return Solution(lam, self.intercept, columns, values, loss, converged)

    def _new_model(self, hessian: Hessian) -> Quadratic:
        return quadratic_kind(self.problem, len(self.members))(self.problem, self.members, hessian)

    def _is_outgrown(self, model: Quadratic) -> bool:
        return type(model) is not quadratic_kind(self.problem, len(self.members))


class LeastSquares(Restricted):
    """The fast path for a quadratic loss, where one quadratic model is exact for the whole path."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        target = problem.y - problem.offset
        self.intercept = float(problem.weights @ target) if problem.intercept else 0.0
        self._target = target - self.intercept
        self._null_loss = 0.5 * float(problem.weights @ self._target**2)
        self.tol = problem.tol * math.sqrt(2 * self._null_loss)
        self._model = self._new_model(Hessian(problem.weights))
        self._null_score, self._score = np.empty(0), np.empty(0)
        self._residual: Array | None = None

    def admit(self, columns: Array, block: Array | None = None) -> None:
        known, residual = len(self.members), self.residual()
        super().admit(columns, block)
        null_score = self.members.correlate(self.problem.weights * self._target, known)
        score = self.members.correlate(residual, known) if self.coef.any() else null_score
        self._null_score = np.concatenate([self._null_score, null_score])
        self._score = np.concatenate([self._score, score])

    def retain(self, positions: Array) -> None:
        self._model.extend()
        self._model.retain(positions)
        super().retain(positions)
        self._null_score, self._score = self._null_score[positions], self._score[positions]

    def restore(self, solution: Solution) -> None:
        # Centring has settled the intercept, whatever the solution says.
        super().restore(replace(solution, intercept=self.intercept))
        self._residual = None
        self._score = self.members.correlate(self.residual())

    def residual(self) -> Array:
        if self._residual is None:
            self._residual = self.problem.weights * (self._target - self.members.combine(self.coef))
        return self._residual

    def solve(self, lam: float) -> Solution:
        if not self.coef.size:
            return Solution(
                lam, self.intercept, self.members.columns, self.coef, self._null_loss, True
            )
        if self._is_outgrown(self._model):
            self._model = self._new_model(Hessian(self.problem.weights))
        self._model.extend()
        penalty, lams = self.problem.penalty, self.problem.lams(lam, self.members.columns)
        terms = PenaltyTerms(
            penalty.kind, penalty.parameter, lams, self.problem.bounds(self.members.columns)
        )
        converged = self._model.minimize(
            self.coef, self._score, terms, self.tol, self.problem.max_iter
        )
        self._residual = None
        loss = self._null_loss - 0.5 * float(self.coef @ (self._null_score + self._score))
        if loss < 1e-8 * self._null_loss:  # the difference has cancelled to rounding error
            gap = self._target - self.members.combine(self.coef)
            loss = 0.5 * float(self.problem.weights @ gap**2)
        return self._solution(lam, loss, converged)
