"""Solve at one lam, on the working set, when the loss is not quadratic."""

import math
from dataclasses import dataclass

import numpy as np

from penci._arrays import frozen
from penci._types import Array
from penci.families.loss import Hessian
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.newton import compiled
from penci.solver.newton.compiled import Iterate
from penci.solver.newton.restricted import Restricted
from penci.solver.problem import LEAST_SCALE, NO_BOX, Problem, Solution
from penci.solver.quadratic.acceleration import History
from penci.solver.quadratic.descent import PenaltyTerms
from penci.solver.quadratic.models import GramQuadratic

# A relative rise in the objective that is put down to rounding.
_ROUNDING = 1e-12

# Rounds that are spent on one quadratic model. Near separation it is singular, and may have no
# minimum to reach.
_CONVEX_ROUNDS, _NONCONVEX_ROUNDS = 15, 3

# A step that fails is taken again with a Hessian this many times larger, up to a limit.
_STIFFENING, _MOST_STIFFNESS = 4.0, 1e12

# An old Hessian is renewed once steps shrink by a ratio above this. A nonconvex fit's steps
# shrink slowly with any Hessian, so it waits for more of them.
_SLOW_SHRINKAGE, _CONVEX_PATIENCE, _NONCONVEX_PATIENCE = 0.4, 2, 8

# A fresh Hessian takes as long as the first number of steps, and one more for each so many members.
_LEAST_RENEWAL, _MATRIX_SPEED = 8, 20

# Anderson mixing can cling to where a solution has just vanished. So in each cycle of steps,
# only the first few are mixed.
_CYCLE, _MIXED_STEPS = 60, 20

# A rescaled fit is a fixed point, not a minimum. While its steps shrink, the objective may rise
# by this share: it only guards against wild steps.
_RESCALED_SLACK = 0.01


def tangent_terms(
    penalty: PenaltyKernel, lams: Array, sizes: Array, box: Array = NO_BOX
) -> PenaltyTerms:
    """A convex penalty itself, or a nonconvex one's tangent at `sizes` (Zou and Li 2008).

    A local model of the loss is too poor a guide to follow into the penalty's other basins.
    """
    if penalty.convex:
        return PenaltyTerms(penalty.kind, penalty.parameter, lams, box)
    return PenaltyTerms(kernels.L1, 1.0, penalty.slope(sizes, lams), box)


@dataclass
class _Search:
    """What the iteration at one lam has learnt so far.

    Attributes:
        stiffness: The multiple of the Hessian that steps are taken with.
        last_size: The size of the last step that was accepted.
        age: The number of steps accepted since the Hessian was computed.
    """

    history: History
    stiffness: float = 1.0
    last_size: float = np.inf
    age: int = 0

    def inner_tol(self, tol: float) -> float:
        """While steps are large, the quadratic model need not be solved exactly."""
        return max(0.1 * tol, 1e-4 * min(self.last_size, 1e5 * tol))

    def mixed_point(self, iteration: int, convex: bool) -> Array | None:
        mixed = self.history.mixed() if iteration % _CYCLE < _MIXED_STEPS else None
        return None if mixed is None or (not convex and self.history.is_repelled()) else mixed

    def next_is_negligible(self, size: float, tol: float) -> bool:
        """Small steps that shrink fast foretell the size of the next."""
        shrinkage = size / max(self.last_size, 1e-300)
        is_fast = self.stiffness == 1.0 and shrinkage < compiled.FAST_SHRINKAGE
        return is_fast and size * max(shrinkage, 0.1) <= tol

    def accept(self, size: float, patience: float) -> bool:
        """Record a step, and say whether the Hessian should now be renewed."""
        self.age += 1
        is_slow = self.age > patience and size > _SLOW_SHRINKAGE * self.last_size
        if renew := self.stiffness > 1.0 or is_slow:
            self.history.forget()
        self.stiffness, self.last_size = max(self.stiffness / 2.0, 1.0), size
        return renew


class ProximalNewton(Restricted):
    """Proximal Newton steps (Lee, Sun and Saunders 2014), for any loss.

    A large Hessian is reused, across steps and across lams, for as long as steps shrink fast;
    Anderson mixing makes up for its age. A step that raises the objective is taken again with
    a fresh Hessian, and then with a stiffer one.
    """

    #: Multiplications below which a fresh Hessian is cheaper than an extra step.
    _CHEAP_HESSIAN = 5e5
    #: Compiled steps cannot be interrupted, so a working set and its Hessian may be this large.
    _COMPILED_ENTRIES = 2**23

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.intercept:
            self.intercept = problem.loss.null_intercept(problem.offset)
        self._variance = variance = problem.loss.null_variance
        self.tol, self._nearness = problem.tol * math.sqrt(variance), 1e4 * problem.tol * variance
        #: What the compiled fast paths need, if the family offers them.
        self._rows: compiled.Rows | None = None
        if (response := problem.loss.compiled) is not None:
            self._rows = compiled.Rows(response, frozen(problem.offset), problem.intercept)
        self._rounds = _CONVEX_ROUNDS if problem.penalty.convex else _NONCONVEX_ROUNDS
        #: The last two lams, with their solutions.
        self._recent: list[tuple[float, Array]] = []
        #: Steps taken beyond those that a fresh Hessian would have needed.
        self._wasted = 0
        self._current = self._visit(self._point())
        self._model, self._stale = self._new_model(Hessian(problem.weights)), True

    def admit(self, columns: Array, block: Array | None = None) -> None:
        super().admit(columns, block)
        self._current = self._current._replace(point=self._point())

    def retain(self, positions: Array) -> None:
        super().retain(positions)
        self._current = self._current._replace(point=self._point())
        self._stale, self._recent = True, []

    def restore(self, solution: Solution) -> None:
        super().restore(solution)
        self._current, self._recent = self._visit(self._point()), []

    def residual(self) -> Array:
        return self._current.residual

    def solve(self, lam: float) -> Solution:
        lams = self.problem.lams(lam, self.members.columns)
        if not lams.size and abs(self._current.residual.sum()) <= _ROUNDING * self._variance:
            return self._arrive(lam, self._current, True)
        self._extrapolate(lam, lams)
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is refused
            converged = self._try_compiled(lams) or self._iterate(lams)
        return self._arrive(lam, self._current, converged)

    def _arrive(self, lam: float, at: Iterate, converged: bool) -> Solution:
        self.intercept, self.coef = float(at.point[0]), at.point[1:]
        self._recent = [*[past for past in self._recent if past[0] != lam][-1:], (lam, at.point)]
        return self._solution(lam, at.loss, converged)

    def _clipped(self, point: Array) -> Array:
        """An extrapolated point may be outside the bounds."""
        if self.problem.box is not None:
            point[1:] = np.clip(point[1:], *self.problem.bounds(self.members.columns))
        return point

    def _point(self) -> Array:
        return np.concatenate([[self.intercept], self.coef])

    def _visit(self, point: Array) -> Iterate:
        """The loss and residuals at an intercept and coefficients."""
        problem, members, point = self.problem, self.members, self._clipped(point)
        eta = members.combine(point[1:]) + (problem.offset + point[0])
        loss, residual = problem.loss.assess(eta)
        return Iterate(point, eta, residual, loss)

    def _score(self) -> Array:
        return self.members.correlate(self._current.residual)

    def _move_if_lower(
        self, point: Array, lams: Array, curvature_scale: Array, slack: float = _ROUNDING
    ) -> bool:
        penalty, columns, moved = self.problem.penalty, self.members.columns, self._visit(point)
        before, after = (
            at.loss + penalty.total(lams, columns, at.point[1:], curvature_scale)
            for at in (self._current, moved)
        )
        # A loss near zero is a difference of terms the size of the variance, with their rounding.
        if lower := after - before * (1 + slack) <= _ROUNDING * self._variance:
            self._current = moved
        return lower

    def _move_if_near(self, point: Array) -> bool:
        """Once classes are separated the Hessian vanishes, and by its measure any step is small."""
        moved = self._visit(point)
        near = bool(np.abs(moved.residual - self._current.residual).sum() <= self._nearness)
        if near:
            self._current = moved
        return near

    def _extrapolate(self, lam: float, lams: Array) -> None:
        """Start a convex problem on the line through the last two solutions."""
        if len(self._recent) < 2 or not self.problem.penalty.convex:
            return
        (first_lam, first), (last_lam, last) = self._recent
        if not 0 < lam < last_lam < first_lam < np.inf:
            return
        point = self._current.point
        ahead = math.log(last_lam / lam) / math.log(first_lam / last_lam)
        trial = point.copy()
        trial[: last.size] += ahead * last
        trial[: first.size] -= ahead * first
        trial[1:][trial[1:] * point[1:] <= 0] = 0.0
        self._move_if_lower(trial, lams, np.ones(lams.size))

    def _step(
        self, at: Iterate, score: Array, terms: PenaltyTerms, tol: float
    ) -> tuple[Array, float]:
        """The model's minimum about an iterate with these scores, and the size of the step."""
        model, (start, _, residual, _) = self._model, at
        model.extend()
        imbalance, point = float(residual.sum()) if self.problem.intercept else 0.0, start.copy()
        if point.size > 1:
            model.minimize(point[1:], score - imbalance * model.means, terms, tol, self._rounds)
        size = compiled.finish_step(
            start, point, model.means, model.diagonal, imbalance, model.total
        )
        return point, size

    def _terms(self, lams: Array, coef: Array) -> PenaltyTerms:
        penalty, columns = self.problem.penalty, self.members.columns
        return tangent_terms(
            penalty, lams, penalty.sizes(coef, columns), self.problem.bounds(columns)
        )

    def _curvature_scale(self) -> Array:
        if not self.problem.rescale or self.problem.groups is not None:
            return self.problem.curvature_scale(self._current.eta, self.members.columns)
        weights = self.problem.working_weights(self._current.eta)
        return np.maximum(self.members.squares(weights), LEAST_SCALE)

    def _refresh(self, stiffness: float, eta: Array | None = None) -> None:
        """Renew the quadratic model. A stiffened one uses the Hessian's diagonal bound."""
        hessian = self.problem.loss.hessian(self._current.eta if eta is None else eta).simplified()
        if hessian.is_diagonal or stiffness > 1.0:
            hessian = Hessian(stiffness * np.maximum(hessian.weights, 1e-30 * self.problem.weights))
        if self._is_outgrown(self._model):
            self._model = self._new_model(hessian)
        else:
            self._model.restart(hessian)
        self._stale, self._wasted = False, 0

    def _renewal_steps(self) -> float:
        """The number of steps that take as long as a fresh Hessian."""
        return _LEAST_RENEWAL + len(self.members) / _MATRIX_SPEED

    def _try_compiled(self, lams: Array) -> bool:
        """Say whether the compiled steps apply, and have converged."""
        problem, block = self.problem, self.members.block
        small = lams.size * (lams.size + problem.matrix.height) <= self._COMPILED_ENTRIES
        routine = problem.penalty.convex and problem.groups is None
        if self._rows is None or block is None or not (small and routine and lams.size):
            return False
        terms = self._terms(lams, self.coef)
        members = compiled.Members(block, self.members.starts)
        for _ in range(min(problem.max_iter // compiled.MOST_STEPS, 4)):
            if self._stale or self._is_outgrown(self._model):
                self._refresh(1.0)
            model = self._model
            assert isinstance(model, GramQuadratic)
            model.extend()
            model.factorize(self._current.point[1:], terms)
            hessian = compiled.GramParts(
                model.gram, model.cholesky, model.means, model.diagonal, model.total
            )
            self._current, settled = compiled.settle(
                members, self._rows, hessian, terms, self._current, self.tol
            )
            if settled:
                self._wasted += max(settled - compiled.FRESH_STEPS, 0)
                self._stale = self._wasted > self._renewal_steps()
                return True
            self._stale = True
        return False

    def _iterate(self, lams: Array) -> bool:
        """Take steps until they are negligible, and say whether that happened."""
        problem, convex = self.problem, self.problem.penalty.convex
        cheap = problem.matrix.n * lams.size**2 < self._CHEAP_HESSIAN
        patience = np.inf if cheap else _CONVEX_PATIENCE if convex else _NONCONVEX_PATIENCE
        search = _Search(History(lams.size + 1))
        self._stale |= self._is_outgrown(self._model)
        for iteration in range(problem.max_iter):
            if fresh := cheap or self._stale:
                self._refresh(search.stiffness)
                search.age = 0
            start, scale = self._current.point, self._curvature_scale()
            terms = self._terms(lams, scale * start[1:])
            point, size = self._step(
                self._current, self._score(), terms, search.inner_tol(self.tol)
            )
            if size * search.stiffness <= self.tol and self._move_if_near(point):
                return True
            search.history.record(start, point)
            mixed = search.mixed_point(iteration, convex)
            if mixed is not None and convex and search.next_is_negligible(size, self.tol):
                self._current = self._visit(mixed)
                return True
            if self._take_step(search, point, mixed, size, lams, scale):
                self._stale = search.accept(size, patience)
                continue
            search.stiffness *= _STIFFENING if fresh else 1.0
            self._stale, search.history = True, History(lams.size + 1)
            if search.stiffness > _MOST_STIFFNESS:
                break
        return False

    def _take_step(
        self,
        search: _Search,
        point: Array,
        mixed: Array | None,
        size: float,
        lams: Array,
        curvature_scale: Array,
    ) -> bool:
        """Move to the mixed point or else to Newton's, if either lowers the objective."""
        slack = _ROUNDING
        if self.problem.rescale:
            point = search.history.relax()
            slack = _RESCALED_SLACK if size < search.last_size else _ROUNDING
        if mixed is not None and self._move_if_lower(mixed, lams, curvature_scale, slack):
            return True
        return self._move_if_lower(point, lams, curvature_scale)
