"""Solve a binomial or Poisson problem at one lam, on the working set."""

import math

import numpy as np

from penci._types import Array
from penci.model import formulas
from penci.model.shape import Shape
from penci.solver.acceleration import History
from penci.solver.descent import Terms
from penci.solver.problem import Problem, Solution
from penci.solver.quadratic import Quadratic
from penci.solver.restricted import Restricted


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
        self._known_loss: float | None = None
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

    def _predictor(self, point: Array) -> Array:
        return self.problem.offset + point[0] + self.members.combine(point[1:])

    def _loss_at(self, eta: Array) -> float:
        return float(self.problem.weights @ self.problem.family.loss(self.problem.y, eta))

    @property
    def _loss(self) -> float:
        if self._known_loss is None:
            self._known_loss = self._loss_at(self._eta)
        return self._known_loss

    def _accept(self, point: Array, eta: Array | None = None, loss: float | None = None) -> None:
        self._eta: Array = self._predictor(point) if eta is None else eta
        self._known_loss = loss
        self.intercept, self.coef = float(point[0]), point[1:].copy()
        self._mean = self.problem.family.mean(self._eta)

    def _accept_if_lower(
        self, point: Array, lam: float, stretch: Array, slack: float = 1e-12
    ) -> bool:
        eta, columns = self._predictor(point), self.members.columns
        loss = self._loss_at(eta)
        before = self._loss + self.problem.penalty(lam, columns, self.coef, stretch)
        after = loss + self.problem.penalty(lam, columns, point[1:], stretch)
        lower = after <= before * (1 + slack) + 1e-12 * float(self.problem.weights @ self._mean)
        if lower:
            self._accept(point, eta, loss)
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

    def _working_weights(self) -> Array:
        return self.problem.weights * np.maximum(self.problem.family.variance(self._mean), 1e-30)

    def _iterate(self, lam: float) -> bool:
        problem, size = self.problem, len(self.members)
        cheap = problem.matrix.n * size**2 < self._CHEAP_HESSIAN
        stretch, stiffness, last_size, age = np.ones(size), 1.0, np.inf, 0
        levels = problem.levels(lam, self.members.columns)
        patience = 2 if problem.shape.convex else 8
        history, exact = History(size + 1), cheap and problem.shape.convex
        for iteration in range(problem.max_iter):
            fresh = cheap or self._model is None or self._is_outgrown(self._model)
            if fresh or self._model is None:
                self._model, age = self._new_model(stiffness * self._working_weights()), 0
            if problem.rescale:
                stretch = np.maximum(self.members.squares(self._working_weights()), 1e-12)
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
            shrinkage = step_size / last_size
            closing = problem.shape.convex and stiffness == 1.0 and shrinkage < 0.3
            if closing and mixed is not None and step_size < 1e4 * self._tol:
                # Small steps that shrink fast need no guard, and foretell the size of the next.
                self._accept(mixed)
                if step_size * max(shrinkage, 0.03) <= self._tol:
                    return True
                last_size = step_size
                continue
            if problem.rescale:
                point = history.relax()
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
                self._model, history = None, History(size + 1)
                continue
            age += 1
            if stiffness > 1.0 or (not cheap and age > patience and step_size > 0.4 * last_size):
                self._model = None
                history.forget()
            stiffness, last_size = max(stiffness / 2.0, 1.0), step_size
        return False
