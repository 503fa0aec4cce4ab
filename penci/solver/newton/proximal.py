"""Solve a binomial or Poisson problem at one lam, on the working set."""

import math

import numpy as np

from penci._types import Array
from penci.families import kernels as losses
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.matrix.view import frozen
from penci.solver.newton import compiled, tall
from penci.solver.newton.compiled import Iterate
from penci.solver.newton.restricted import Restricted
from penci.solver.problem import Problem, Solution
from penci.solver.quadratic.acceleration import History
from penci.solver.quadratic.descent import PenaltyTerms
from penci.solver.quadratic.models import GramQuadratic


def tangent_terms(shape: PenaltyKernel, lams: Array, coef: Array) -> PenaltyTerms:
    """A convex penalty itself, or a nonconvex one's tangent at `coef` (Zou and Li 2008).

    A local model of the loss is too poor a guide to follow into the penalty's other basins.
    """
    if shape.convex:
        return PenaltyTerms(shape.kind, shape.parameter, lams)
    return PenaltyTerms(kernels.L1, 1.0, shape.slope(coef, lams))


class ProximalNewton(Restricted):
    """Proximal Newton steps for the other families.

    A large Hessian is reused, across steps and across lams, for as long as steps shrink fast;
    Anderson mixing makes up for its age. A step that raises the objective is taken again with
    a fresh Hessian, and then with a stiffer one.
    """

    #: Multiplications below which a fresh Hessian is cheaper than an extra step.
    _CHEAP_HESSIAN = 5e5
    #: Compiled steps cannot be interrupted, so a working set and its Hessian may be this large.
    _COMPILED_ENTRIES = 2**21

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        mean = float(problem.weights @ problem.y)
        if problem.intercept:
            self.intercept = problem.family.link(mean) - float(problem.weights @ problem.offset)
        variance = float(problem.family.variance(np.array(mean)))
        self._tol, self._nearness = problem.tol * math.sqrt(variance), 1e4 * problem.tol * variance
        arrays = frozen(problem.y), frozen(problem.weights), frozen(problem.offset)
        self._rows = compiled.Rows(losses.KINDS[problem.family.name], *arrays, problem.intercept)
        # Near separation, a nonconvex fit's model is singular and may have no minimum to reach.
        self._rounds = problem.max_iter if problem.penalty.convex else 3
        self._trail: list[tuple[float, Array]] = []
        self._scored: tuple[Iterate, Array] | None = None
        self._current = self._visit(self._point())
        self._model, self._stale = self._new_model(problem.weights), True

    def admit(self, columns: Array, block: Array | None = None) -> None:
        super().admit(columns, block)
        self._current = self._current._replace(point=self._point())

    def retain(self, positions: Array) -> None:
        super().retain(positions)
        self._current = self._current._replace(point=self._point())
        self._stale, self._trail = True, []

    def restore(self, solution: Solution) -> None:
        super().restore(solution)
        self._current, self._trail = self._visit(self._point()), []

    def residual(self) -> Array:
        return self._current.residual

    def solve(self, lam: float) -> Solution:
        lams = self.problem.lams(lam, self.members.columns)
        self._predict(lam, lams)
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is refused
            converged = self._settle(lams) or self._iterate(lams)
        point = self._current.point
        self.intercept, self.coef = float(point[0]), point[1:]
        self._trail = [*[past for past in self._trail if past[0] != lam][-1:], (lam, point)]
        return self._solution(lam, self._current.loss, converged)

    def _point(self) -> Array:
        return np.concatenate([[self.intercept], self.coef])

    def _visit(self, point: Array) -> Iterate:
        matrix, members = self.problem.matrix, self.members
        if members.block is None and tall.suits(matrix, len(members)):
            self._scored = tall.visit(matrix, self._rows, members.columns, point)
            return self._scored[0]
        kind, y, weights, offset, _ = self._rows
        eta, residual = members.combine(point[1:]) + (offset + point[0]), np.empty(y.size)
        return Iterate(point, eta, residual, losses.assess(kind, y, weights, eta, residual))

    def _score(self) -> Array:
        """The members' scores, which the visit to this place may have found on its way."""
        if self._scored is not None and self._scored[0].residual is self._current.residual:
            return self._scored[1][self.members.columns]
        return self.members.correlate(self._current.residual)

    def _move_if_lower(
        self, point: Array, lams: Array, curvature_scale: Array, slack: float = 1e-12
    ) -> bool:
        problem, here, there = self.problem, self._current, self._visit(point)
        before = here.loss + problem.penalty_value(
            lams, self.members.columns, here.point[1:], curvature_scale
        )
        after = there.loss + problem.penalty_value(
            lams, self.members.columns, point[1:], curvature_scale
        )
        excess = after - before * (1 + slack)
        lower = excess <= 0 or excess <= 1e-12 * float(problem.weights @ here.mean)
        if lower:
            self._current = there
        return lower

    def _move_if_near(self, point: Array) -> bool:
        """Once classes are separated the Hessian vanishes, and by its measure any step is small."""
        there = self._visit(point)
        near = bool(np.abs(there.residual - self._current.residual).sum() <= self._nearness)
        if near:
            self._current = there
        return near

    def _predict(self, lam: float, lams: Array) -> None:
        """Start a convex problem on the line through the last two solutions."""
        if len(self._trail) < 2 or not self.problem.penalty.convex:
            return
        (first_lam, first), (last_lam, last) = self._trail
        if not 0 < lam < last_lam < first_lam < np.inf:
            return
        point, ahead = (
            self._current.point,
            math.log(last_lam / lam) / math.log(first_lam / last_lam),
        )
        trial = point.copy()
        trial[: last.size] += ahead * last
        trial[: first.size] -= ahead * first
        trial[1:][trial[1:] * point[1:] <= 0] = 0.0
        self._move_if_lower(trial, lams, np.ones(lams.size))

    def _newton_point(self, terms: PenaltyTerms, tol: float) -> tuple[Array, float]:
        """The model's minimum, and the size of the step to it."""
        model, (start, _, residual, _) = self._model, self._current
        model.extend()
        imbalance, point = float(residual.sum()) if self.problem.intercept else 0.0, start.copy()
        if point.size > 1:
            score = self._score() - imbalance * model.means
            model.minimize(point[1:], score, terms, tol, self._rounds)
        size = compiled.finish_step(
            start, point, model.means, model.diagonal, imbalance, model.total
        )
        return point, size

    def _working_weights(self) -> Array:
        variance = self.problem.family.variance(self._current.mean)
        return self.problem.weights * np.maximum(variance, 1e-30)

    def _refresh(self, stiffness: float) -> None:
        weights = stiffness * self._working_weights()
        if self._is_outgrown(self._model):
            self._model = self._new_model(weights)
        else:
            self._model.reweigh(weights)
        self._stale = False

    def _settle(self, lams: Array) -> bool:
        """Try the compiled steps, where they apply."""
        problem, block = self.problem, self.members.block
        small = lams.size * (lams.size + problem.matrix.n) <= self._COMPILED_ENTRIES
        routine = problem.penalty.convex and problem.groups is None
        if block is None or not (small and routine and lams.size):
            return False
        terms = tangent_terms(problem.penalty, lams, self.coef)
        for _ in range(min(problem.max_iter // compiled.MOST_STEPS, 4)):
            if self._stale or self._is_outgrown(self._model):
                self._refresh(1.0)
            model = self._model
            assert isinstance(model, GramQuadratic)
            model.extend()
            hessian = compiled.Hessian(
                model.gram, model.factor, model.means, model.diagonal, model.total
            )
            self._current, settled = compiled.settle(
                block, self._rows, hessian, terms, self._current, self._tol
            )
            if settled:
                return True
            self._stale = True
        return False

    def _iterate(self, lams: Array) -> bool:
        problem, size, convex = self.problem, lams.size, self.problem.penalty.convex
        cheap = problem.matrix.n * size**2 < self._CHEAP_HESSIAN
        curvature_scale, stiffness, last_size, age = np.ones(size), 1.0, np.inf, 0
        patience = 2 if convex else 8
        history = History(size + 1)
        terms = tangent_terms(problem.penalty, lams, self.coef)
        self._stale |= self._is_outgrown(self._model)
        for iteration in range(problem.max_iter):
            if fresh := cheap or self._stale:
                self._refresh(stiffness)
                age = 0
            start = self._current.point
            if problem.rescale:
                curvature_scale = np.maximum(self.members.squares(self._working_weights()), 1e-12)
            if not convex:
                terms = tangent_terms(problem.penalty, lams, curvature_scale * start[1:])
            inner_tol = max(0.1 * self._tol, 1e-4 * min(last_size, 1e5 * self._tol))
            point, step_size = self._newton_point(terms, inner_tol)
            if step_size * stiffness <= self._tol and self._move_if_near(point):
                return True

            history.record(start, point)
            # Mixing can cling to where a solution has just vanished, so it pauses if it stalls.
            mixed = history.mixed() if iteration % 60 < 20 else None
            if mixed is not None and not convex and history.is_repelled():
                mixed = None
            shrinkage = step_size / max(last_size, 1e-300)
            closing = convex and stiffness == 1.0 and shrinkage < 0.3
            # Small steps that shrink fast foretell the size of the next.
            if mixed is not None and closing and step_size * max(shrinkage, 0.1) <= self._tol:
                self._current = self._visit(mixed)
                return True
            if problem.rescale:
                point = history.relax()
            # A rescaled fit is a fixed point, not a minimum. While its steps shrink, the
            # objective only guards against wild ones.
            slack = 0.01 if problem.rescale and step_size < last_size else 1e-12
            if not (
                (mixed is not None and self._move_if_lower(mixed, lams, curvature_scale, slack))
                or self._move_if_lower(point, lams, curvature_scale)
            ):
                stiffness *= 4.0 if fresh else 1.0
                self._stale, history = True, History(size + 1)
                if stiffness > 1e12:
                    return False
                continue
            age += 1
            if stiffness > 1.0 or (not cheap and age > patience and step_size > 0.4 * last_size):
                self._stale = True
                history.forget()
            stiffness, last_size = max(stiffness / 2.0, 1.0), step_size
        return False
