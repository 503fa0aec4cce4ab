"""Follow a problem down a sequence of lams.

Columns are handled at three distances. The working set is solved exactly. A pool of likely
entrants is checked every few lams. All other columns are checked once for a whole batch of lams,
in one matrix product (see `bounds`), because a pass over a large X costs more than the solving.
If that check finds a violator, the batch is redone from that lam on, so every solution has been
verified against every column.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np

from penci._parallel import check_cancelled, own_threads
from penci._types import Array
from penci.solver.bounds import bounded_scores
from penci.solver.dense import DenseMatrix
from penci.solver.likelihood import Likelihood
from penci.solver.problem import Problem, Solution
from penci.solver.restricted import LeastSquares, Restricted

#: A default path ends once the fit leaves less than this share of the null deviance.
SATURATED = 1e-3

_SMALL_ENTRIES = 2**18
_LONGEST_BATCH, _STRIDE = 30, 3

# The check of a batch first finds scores to within this share of lam.
_ALLOWED_ERROR = 0.08


class _Pool:
    """Candidate columns, with their scores at the last lam and the scores' trend."""

    def __init__(self, problem: Problem, columns: Array, block: Array | None) -> None:
        self.problem, self.columns, self.block = problem, columns, block
        self.lam = np.inf
        self.score = self.trend = np.zeros(columns.size)

    def correlate(self, residual: Array) -> Array:
        if self.block is None:
            return self.problem.matrix.correlate(residual)
        if self.is_exact:
            return self.block @ residual
        size = max(np.abs(residual).max(), 1e-300)
        return size * (self.block @ (residual / size).astype(np.float32)).astype(float)

    @property
    def is_exact(self) -> bool:
        return self.block is not None and self.block.dtype == np.float64

    def record(self, lam: float, score: Array) -> None:
        if np.isfinite(self.lam) and lam < self.lam:
            self.trend = (score - self.score) / (lam - self.lam)
        self.lam, self.score = lam, score

    def forecast(self, lam: float) -> Array:
        """Each column's pressure at `lam`, if its score keeps its trend."""
        ahead = lam - self.lam if np.isfinite(self.lam) else 0.0
        return self.problem.pressure(self.score + ahead * self.trend, self.columns)


class PathSolver:
    """Solves one problem at any lams, each started from the last solution.

    Attributes:
        null: The fit with only the unpenalized columns.
        lam_max: The smallest lam at which `null` is the solution.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._small = problem.matrix.n * problem.matrix.p <= _SMALL_ENTRIES
        with self._threads():
            self._start()

    def _threads(self) -> AbstractContextManager[None]:
        return nullcontext() if self._small else own_threads()

    def _start(self) -> None:
        problem, small = self.problem, self._small
        matrix, linear = problem.matrix, problem.family.linear
        self._state: Restricted = LeastSquares(problem) if linear else Likelihood(problem)
        if problem.unpenalized.size:
            self._admit(problem.unpenalized)
        self.null = self._last = self._state.solve(np.inf)

        everything = np.arange(matrix.p)
        self._all = _Pool(problem, everything, matrix.block(everything) if small else None)
        self._all.record(np.inf, self._all.correlate(self._state.residual()))
        self._suspects = np.zeros(matrix.p)
        self.lam_max = self._largest_lam()

        dense = isinstance(matrix, DenseMatrix)
        self._batched = dense and not small and matrix.p > 1000 and problem.groups is None
        self._batch, self._advanced = _LONGEST_BATCH, True
        size = problem.usable.size
        few = size <= min(2000, matrix.n // 8) or (size <= 400 and matrix.n * size**2 <= 2e7)
        self._complete = linear and few and (dense or small)
        if self._complete:
            outside = problem.usable[~self._state.members.contains[problem.usable]]
            pressure = problem.pressure(self._all.score)[outside]
            self._admit(outside[np.argsort(-pressure, kind="stable")])

    def solve(self, lam: float) -> Solution:
        """The solution at one lam, reached along a path from the last one."""
        return self.follow(np.array([lam]))[0]

    def polish(self, solution: Solution) -> Solution:
        """The stationary point that descent reaches from an approximate solution."""
        self._admit(solution.columns[~self._state.members.contains[solution.columns]])
        self._state.restore(solution)
        self._last = solution
        return self.run(np.array([solution.lam]))[0]

    def follow(self, lams: Array, *, stop_early: bool = False) -> list[Solution]:
        """As `run`, but the first lam is approached in steps, however far down it is."""
        start, convex = min(self._last.lam, self.lam_max), self.problem.shape.convex
        if lams[0] < start and not (convex and self._complete):
            ratio = 0.6 if convex else 0.95
            steps = np.log(max(lams[0] / start, 1e-3)) / np.log(ratio)
            self.run(start * ratio ** np.arange(1, steps), stop_early=True)
        return self.run(lams, stop_early=stop_early)

    def run(self, lams: Array, *, stop_early: bool = False, most: float = np.inf) -> list[Solution]:
        """Solutions at decreasing `lams`.

        With `stop_early`, the path ends at a saturated fit, or before one that has not converged.
        It always ends at the first fit with more than `most` nonzero coefficients.
        """

        def ends(solution: Solution) -> bool:
            spent = solution.loss < SATURATED * self.null.loss or not solution.converged
            return (stop_early and spent) or solution.columns.size > most

        solutions: list[Solution] = []
        while len(solutions) < lams.size and not (solutions and ends(solutions[-1])):
            with self._threads():
                solutions += self._run_batch(
                    lams[len(solutions) :][: self._batch_length(lams.size - len(solutions))], ends
                )
        if stop_early and len(solutions) > 1 and not solutions[-1].converged:
            solutions.pop()
        return solutions

    def _batch_length(self, left: int) -> int:
        """A few last lams join the batch before them, which saves a pass."""
        return left if left <= 1.3 * self._batch else self._batch

    def _run_batch(self, lams: Array, ends: Callable[[Solution], bool]) -> list[Solution]:
        """The leading solutions at `lams` that hold for every column."""
        # A batch that must be redone whole keeps its members, so that each try has more of them.
        if self._advanced:
            self._prune()
        pool = self._choose_pool(lams[-1]) if self._batched else self._all
        # Lams between checks of the pool are left to the check of the batch. That is safe only
        # if the solution does not depend on the way to it.
        stride = _STRIDE if self._batched and self.problem.shape.convex else 1
        found: list[Solution] = []
        for start in range(0, lams.size, stride):
            found += self._solve_in(pool, lams[start : start + stride].tolist())
            if last := [k for k in range(start, len(found)) if ends(found[k])]:
                del found[last[0] + 1 :]
                break
        del pool
        verified = self._verify(found) if self._batched else len(found)
        self._advanced = verified > 0
        self._last = found[verified - 1] if verified else self._last
        if verified < len(found):
            self._state.restore(found[verified])
        return found[:verified]

    def _admit(self, columns: Array, block: Array | None = None) -> None:
        groups = self.problem.groups
        if groups is not None:
            whole = np.isin(groups, groups[columns]) & np.isfinite(self.problem.factor)
            columns, block = np.flatnonzero(whole), None
            columns = columns[np.argsort(groups[columns], kind="stable")]
        self._state.admit(columns, block)

    def _prune(self) -> None:
        """Drop idle members once they are many. Nonconvex paths leave a lot of them behind."""
        state, problem = self._state, self.problem
        if self._complete or problem.groups is not None:
            return
        needed = np.flatnonzero((state.coef != 0) | (problem.factor[state.members.columns] == 0))
        if len(state.members) > 2 * needed.size + 200:
            state.retain(needed)

    def _leaps(self, score: Array, lam: float, columns: Array | slice) -> Array | bool:
        """Which columns would leave zero by a jump, although zero is stationary for them."""
        problem, shape = self.problem, self.problem.shape
        if shape.convex or not problem.family.linear:
            return False
        largest_factor, least_curvature = self._extremes
        steepest = shape.concavity(lam * largest_factor)
        if least_curvature >= steepest:
            return False
        factor, curvature = problem.factor[columns], problem.curvature[columns]
        chosen = np.flatnonzero(np.isfinite(factor) & (factor > 0) & (curvature < steepest))
        leaps, curvature = np.zeros(score.size, dtype=bool), curvature[chosen]
        if chosen.size:
            moved = shape.threshold(score[chosen] / curvature, lam * factor[chosen], curvature)
            leaps[chosen] = moved != 0
        return leaps

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """The largest factor and the least curvature of a penalized column."""
        factor = self.problem.factor
        penalized = np.isfinite(factor) & (factor > 0)
        least = self.problem.curvature.min(initial=np.inf, where=penalized)
        return float(factor.max(initial=0.0, where=penalized)), float(least)

    def _largest_lam(self) -> float:
        score, columns = self._all.score, self._all.columns
        lam = float(self.problem.pressure(score).max())
        while lam > 0 and np.any(self._leaps(score, lam * (1 + 1e-9), columns)):
            lam *= 1.05
        return lam

    def _violators(self, score: Array, lam: float, columns: Array | slice) -> tuple[Array, Array]:
        """Which of `columns` break their optimality condition from outside the working set."""
        pressure = self.problem.pressure(score, columns)
        pushed = (pressure > lam) | self._leaps(score, lam, columns)
        return pushed & ~self._state.members.contains[columns], pressure

    def _admit_strongest(self, pool: _Pool, wanted: Array, pressure: Array) -> None:
        chosen = np.flatnonzero(wanted)
        most = max(30, len(self._state.members) // 2)
        # Strongest first: then no result depends on the order of the user's columns.
        chosen = chosen[np.argsort(-pressure[chosen], kind="stable")[:most]]
        if chosen.size:
            self._admit(
                pool.columns[chosen],
                pool.block[chosen] if pool.block is not None and pool.is_exact else None,
            )

    def _solve_in(self, pool: _Pool, lams: list[float]) -> list[Solution]:
        """Solve at each of `lams`, until the pool has no violator at the last."""
        state, lam = self._state, lams[-1]
        if self._complete:
            return [state.solve(each) for each in lams]
        # Admitting the columns that are about to enter usually saves a second solve.
        pressure, margin = pool.forecast(lam), 1 - 0.012 * len(lams)
        wanted = (pressure > margin * lam) & ~state.members.contains[pool.columns]
        while True:
            check_cancelled()
            self._admit_strongest(pool, wanted, pressure)
            solutions = [state.solve(each) for each in lams]
            score = pool.correlate(state.residual())
            wanted, pressure = self._violators(score, lam, pool.columns)
            if not wanted.any():
                pool.record(lam, score)
                return solutions

    def _choose_pool(self, lam: float) -> _Pool:
        """The columns most likely to enter by `lam`."""
        problem, known = self.problem, self._all
        pressure = np.maximum(known.forecast(lam), problem.pressure(known.score))
        pressure = np.maximum(pressure / max(lam, 1e-300), self._suspects)
        pressure[self._state.members.contains] = 0.0
        size = min(max(100, problem.matrix.p // 8), int(np.count_nonzero(pressure > 0.5)) + 20)
        columns = np.sort(np.argpartition(-pressure, size)[:size])
        # The pool only advises, so single precision will do, and twice the columns fit.
        pool = _Pool(problem, columns, problem.matrix.rough_block(columns))
        pool.lam, pool.score, pool.trend = known.lam, known.score[columns], known.trend[columns]
        return pool

    def _batch_scores(self, found: list[Solution]) -> tuple[Array, Array]:
        """Every column's score at each solution, and the doubtful columns, where it is exact."""
        problem, residuals = self.problem, self._state.residuals(found)
        allowed = _ALLOWED_ERROR * np.array([solution.lam for solution in found]) / self._leverage
        scores, errors = bounded_scores(problem, residuals, allowed)
        doubted, length = np.zeros(problem.matrix.p, dtype=bool), np.sqrt(problem.curvature)
        for solution, score, error in zip(found, scores, errors, strict=True):
            doubted |= self._violators(np.abs(score) + error * length, solution.lam, slice(None))[0]
        doubtful = np.flatnonzero(doubted)
        if errors.any():
            scores[:, doubtful] = problem.matrix.correlate(residuals, doubtful)
        return scores, doubtful

    @cached_property
    def _leverage(self) -> float:
        """The most pressure that a residual of unit norm can put on a typical column."""
        pressure = self.problem.pressure(np.sqrt(self.problem.curvature))
        return float(np.quantile(pressure[pressure > 0], 0.9)) if pressure.any() else 1.0

    def _verify(self, found: list[Solution]) -> int:
        """Check a batch against every column, and count its leading solutions that stand."""
        verified, self._suspects = len(found), np.zeros(self.problem.matrix.p)
        missed = np.zeros(self.problem.matrix.p, dtype=bool)
        scores, doubtful = self._batch_scores(found)
        for k, (solution, score) in enumerate(zip(found, scores, strict=True)):
            if k < verified:
                missed[doubtful] = self._violators(score[doubtful], solution.lam, doubtful)[0]
                verified = k if missed.any() else verified
            if k >= verified:
                pressure = self.problem.pressure(score) / max(solution.lam, 1e-300)
                self._suspects = np.maximum(self._suspects, pressure)
        for k in sorted({max(verified - 1 - _STRIDE, 0), verified - 1} if verified else ()):
            self._all.record(found[k].lam, scores[k].copy())
        self._admit_strongest(self._all, missed, self._suspects)
        if verified == len(found):
            self._batch = min(_LONGEST_BATCH, self._batch + 2)
        else:
            self._batch = max(3, (verified + len(found)) // 2)
        return verified
