"""Solve a problem at one lam, with every column outside the working set held at zero."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from penci._types import Array
from penci.model import formulas
from penci.model.shape import Shape
from penci.solver.descent import Terms
from penci.solver.problem import Problem, Solution
from penci.solver.quadratic import Quadratic, anderson, quadratic_kind
from penci.solver.working_set import WorkingSet


class Restricted(ABC):
    """The solver's changing state: a working set, and coefficients on it."""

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

    @abstractmethod
    def residual(self) -> Array:
        """The weighted residuals at the last solution."""

    def residuals(self, solutions: list[Solution]) -> Array:
        """The weighted residuals of solutions on this working set, in one matrix product."""
        problem = self.problem
        coef = np.array([s.dense(problem.matrix.p)[self.members.columns] for s in solutions])
        eta = self.members.combine(coef) + np.array([[s.intercept] for s in solutions])
        return problem.weights * (problem.y - problem.family.mean(eta + problem.offset))

    def _solution(self, lam: float, loss: float, converged: bool) -> Solution:
        nonzero = np.flatnonzero(self.coef)
        nonzero = nonzero[np.argsort(self.members.columns[nonzero])]
        columns, values = self.members.columns[nonzero], self.coef[nonzero]
        return Solution(lam, self.intercept, columns, values, loss, converged)

    def _new_model(self, weights: Array) -> Quadratic:
        return quadratic_kind(self.problem, len(self.members))(self.problem, self.members, weights)

    def _is_outgrown(self, model: Quadratic) -> bool:
        return type(model) is not quadratic_kind(self.problem, len(self.members))


class LeastSquares(Restricted):
    """The Gaussian case, where one quadratic model is exact for the whole path."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        target = problem.y - problem.offset
        self.intercept = float(problem.weights @ target) if problem.intercept else 0.0
        self._target = target - self.intercept
        self._null_loss = 0.5 * float(problem.weights @ self._target**2)
        self._tol = problem.tol * math.sqrt(2 * self._null_loss)
        self._model = self._new_model(problem.weights)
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
        if self._is_outgrown(self._model):
            self._model = self._new_model(self.problem.weights)
        self._model.extend()
        shape, levels = self.problem.shape, self.problem.levels(lam, self.members.columns)
        terms = Terms(shape.kind, shape.parameter, levels)
        converged = self._model.minimize(self.coef, self._score, terms, self._tol)
        self._residual = None
        loss = self._null_loss - 0.5 * float(self.coef @ (self._null_score + self._score))
        if loss < 1e-8 * self._null_loss:  # the difference has cancelled to rounding error
            gap = self._target - self.members.combine(self.coef)
            loss = 0.5 * float(self.problem.weights @ gap**2)
        return self._solution(lam, loss, converged)


def tangent_terms(shape: Shape, levels: Array, coef: Array) -> Terms:
    """A convex penalty itself, or a nonconvex one's tangent at `coef` (Zou and Li 2008).

    A local model of the loss is too poor a guide to follow into the penalty's other basins.
    """
    if shape.convex:
        return Terms(shape.kind, shape.parameter, levels)
    return Terms(formulas.L1, 1.0, shape.slope(coef, levels))


class Likelihood(Restricted):
    """Proximal Newton steps for the other families.

    A large Hessian is reused, across steps and across lams, for as long as steps shrink fast;
    Anderson mixing makes up for its age. A step that raises the objective is taken again with
    a fresh Hessian, and then with a stiffer one.
    """

    #: Multiplications below which a fresh Hessian is cheaper than an extra step.
    _CHEAP_HESSIAN = 2e6

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        mean = float(problem.weights @ problem.y)
        if problem.intercept:
            self.intercept = problem.family.link(mean) - float(problem.weights @ problem.offset)
        self._tol = problem.tol * math.sqrt(problem.family.variance(np.array(mean)))
        self._model: Quadratic | None = None
        self._trail: list[tuple[float, Array]] = []
        self._accept(np.array([self.intercept]))

    def retain(self, positions: Array) -> None:
        super().retain(positions)
        self._model, self._trail = None, []

    def restore(self, solution: Solution) -> None:
        super().restore(solution)
        self._trail.clear()
        self._accept(self._point)

    def residual(self) -> Array:
        return self.problem.weights * (self.problem.y - self._mean)

    @property
    def _point(self) -> Array:
        return np.concatenate([[self.intercept], self.coef])

    def _evaluate(self, point: Array) -> tuple[Array, float]:
        problem = self.problem
        eta = problem.offset + point[0] + self.members.combine(point[1:])
        return eta, float(problem.weights @ problem.family.loss(problem.y, eta))

    def _accept(self, point: Array, evaluated: tuple[Array, float] | None = None) -> None:
        eta, self._loss = evaluated or self._evaluate(point)
        self.intercept, self.coef = float(point[0]), point[1:].copy()
        self._mean = self.problem.family.mean(eta)

    def _accept_if_lower(
        self, point: Array, lam: float, stretch: Array, slack: float = 1e-12
    ) -> bool:
        evaluated, columns = self._evaluate(point), self.members.columns
        before = self._loss + self.problem.penalty(lam, columns, self.coef, stretch)
        after = evaluated[1] + self.problem.penalty(lam, columns, point[1:], stretch)
        lower = after <= before * (1 + slack) + 1e-12 * float(self.problem.weights @ self._mean)
        if lower:
            self._accept(point, evaluated)
        return lower

    def _predict(self, lam: float) -> None:
        """Start a convex problem on the line through the last two solutions."""
        if len(self._trail) < 2 or not self.problem.shape.convex:
            return
        (first_lam, first), (last_lam, last) = self._trail
        if not 0 < lam < last_lam < first_lam < np.inf:
            return
        point, ahead = self._point, math.log(last_lam / lam) / math.log(first_lam / last_lam)
        trial = point.copy()
        trial[: last.size] += ahead * last
        trial[: first.size] -= ahead * first
        trial[1:][trial[1:] * point[1:] <= 0] = 0.0
        self._accept_if_lower(trial, lam, np.ones(self.coef.size))

    def _newton_point(self, model: Quadratic, terms: Terms, tol: float) -> tuple[Array, float]:
        """The model's minimum, and the size of the step to it."""
        model.extend()
        residual = self.residual()
        imbalance = float(residual.sum()) if self.problem.intercept else 0.0
        score, coef = self.members.correlate(residual) - imbalance * model.means, self.coef.copy()
        if coef.size:
            model.minimize(coef, score, terms, tol)
        step = coef - self.coef
        size = abs(imbalance) / math.sqrt(model.total)
        if coef.size:
            size = max(size, math.sqrt(max(np.max(step**2 * model.diagonal), 0.0)))
        intercept = self.intercept + imbalance / model.total - model.means @ step
        return np.concatenate([[intercept], coef]), size

    def solve(self, lam: float) -> Solution:
        self._predict(lam)
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is refused
            converged = self._iterate(lam)
        self._trail = [*[past for past in self._trail if past[0] != lam][-1:], (lam, self._point)]
        return self._solution(lam, self._loss, converged)

    def _iterate(self, lam: float) -> bool:
        problem, size = self.problem, len(self.members)
        cheap = problem.matrix.n * size**2 < self._CHEAP_HESSIAN
        stretch, stiffness, last_size, age = np.ones(size), 1.0, np.inf, 0
        levels = problem.levels(lam, self.members.columns)
        patience = 2 if problem.shape.convex else 8
        history, exact = _History(), cheap and problem.shape.convex
        for iteration in range(problem.max_iter):
            weights = problem.weights * np.maximum(problem.family.variance(self._mean), 1e-30)
            fresh = cheap or self._model is None or self._is_outgrown(self._model)
            if fresh or self._model is None:
                self._model, age = self._new_model(stiffness * weights), 0
            if problem.rescale:
                stretch = np.maximum(self.members.squares(weights), 1e-12)
            inner_tol = max(0.1 * self._tol, 1e-4 * min(last_size, 1e5 * self._tol))
            terms = tangent_terms(problem.shape, levels, stretch * self.coef)
            point, step_size = self._newton_point(self._model, terms, inner_tol)
            if step_size * stiffness <= self._tol:
                self._accept(point)
                return True

            history.record(self._point, point)
            # Mixing can cling to where a solution has just vanished, so it pauses if it stalls.
            mixed = history.mixed() if not exact and iteration % 60 < 20 else None
            if mixed is not None and not problem.shape.convex and history.is_repelled():
                mixed = None
            if problem.rescale:
                point = history.relaxed()
            # A rescaled fit is a fixed point, not a minimum. While its steps shrink, the
            # objective only guards against wild ones.
            slack = 0.01 if problem.rescale and step_size < last_size else 1e-12
            if not (
                (mixed is not None and self._accept_if_lower(mixed, lam, stretch, slack))
                or self._accept_if_lower(point, lam, stretch)
            ):
                stiffness *= 4.0 if fresh else 1.0
                if stiffness > 1e12:
                    return False
                self._model, history = None, _History()
                continue
            age += 1
            if stiffness > 1.0 or (not cheap and age > patience and step_size > 0.4 * last_size):
                self._model = None
                history.forget()
            stiffness, last_size = max(stiffness / 2.0, 1.0), step_size
        return False


class _History:
    """The last few steps of an iteration, and two ways to improve on the latest."""

    def __init__(self) -> None:
        self._points: list[Array] = []
        self._steps: list[Array] = []
        self._last_step: Array | None = None
        self._share = 1.0

    def forget(self) -> None:
        self._points, self._steps = [], []

    def record(self, start: Array, end: Array) -> None:
        step, last = end - start, self._last_step
        if self._points and not np.array_equal(np.sign(self._points[-1][1:]), np.sign(end[1:])):
            self.forget()
        self._points, self._steps = [*self._points[-4:], end], [*self._steps[-4:], step]
        if last is not None:
            reversal = float(step @ last) / max(float(last @ last), 1e-300)
            self._share = min(max(self._share / (1 - min(reversal, 0.3)), 0.02), 1.0)
        self._last_step = step

    def mixed(self) -> Array | None:
        """Anderson's extrapolation, if it keeps every sign."""
        if len(self._points) < 2:
            return None
        mixed = anderson(np.array(self._points), np.array(self._steps))
        return mixed if np.array_equal(np.sign(mixed[1:]), np.sign(self._points[-1][1:])) else None

    def is_repelled(self) -> bool:
        """Whether the steps grow along some direction, as they do around a saddle point.

        Mixing would converge to the saddle, which the plain steps are leaving.
        """
        ends = np.diff(self._points, axis=0)
        starts = ends - np.diff(self._steps, axis=0)
        if not np.isfinite(starts).all():
            return True
        growth = np.linalg.lstsq(starts.T, ends.T, rcond=1e-7)[0]
        return bool(np.linalg.eigvals(growth).real.max() > 1)

    def relaxed(self) -> Array:
        """The latest step, shortened if the iteration is swinging to and fro (Aitken's rule)."""
        return self._points[-1] - (1 - self._share) * self._steps[-1]
