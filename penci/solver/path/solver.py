"""Follow a problem down a sequence of lams.

Columns are handled in three tiers. The working set is solved exactly. A pool of likely
entrants is checked every few lams (see `candidates`). All other columns are checked once for a
whole batch of lams (see `kkt`), because a pass over a large X costs more than the solving. If that
check finds a violator, the batch is redone from that lam on, so every solution has been verified
against every column. `routes` says which problems take which shortcuts.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np

from penci._parallel import check_cancelled, own_threads
from penci._types import Array
from penci.solver.newton.batch import BatchNewton
from penci.solver.newton.proximal import ProximalNewton
from penci.solver.newton.restricted import LeastSquares, Restricted
from penci.solver.newton.rotated import Rotated
from penci.solver.newton.tall import TallNewton
from penci.solver.path import small
from penci.solver.path.candidates import Pool, Shortlist, Whole, likely_entrants
from penci.solver.path.kkt import KKTCheck
from penci.solver.path.routes import has_few_columns, is_large_and_dense, is_small, route
from penci.solver.path.sketch import Sketch
from penci.solver.problem import Problem, Solution
from penci.solver.solutions import Solutions

#: A default path ends once the fit leaves less than this share of the null deviance.
SATURATED = 1e-3

# Lams between two checks of every column, at most, and between two checks of the pool.
_LONGEST_BATCH, _STRIDE = 30, 3

# Lams that are checked in one pass over a large X whose columns are too few for a pool.
_TALL_STRIDE = 5

# Lams that share their passes over X are within this share of the first of them. Those that share
# one check are closer, because a forecast from far away admits many columns in vain.
_SHARED_REACH, _CHECKED_REACH = 0.55, 0.7

# On the way down to a lam, each step is this share of the last. A nonconvex fit takes small
# steps, because its solution depends on the way to it.
_CONVEX_STEP, _NONCONVEX_STEP = 0.6, 0.95

# For each lam of a stride, columns this close to entering are admitted ahead of time.
_EARLY_ENTRY = 0.006

# With this share of the columns, Newton's steps at one lam take longer than a check of the pool.
_COSTLY_SHARE = 0.04

# For fewer lams than this, the compiled loop does not repay its copy of X.
_FEWEST_COMPILED = 10

# The working set is pruned when it has this many members more than twice what it needs.
_MOST_IDLE = 200

_BATCHED = ("shortlist or sketch", "shortlist")
_STEPS: dict[str, type[Restricted]] = {
    "rotated": Rotated,
    "least squares": LeastSquares,
    "tall Newton": TallNewton,
    "batch Newton": BatchNewton,
    "Newton": ProximalNewton,
}


class PathSolver:
    """Solves one problem at any lams, each started from the last solution.

    Attributes:
        null: The fit with only the unpenalized columns.
        lam_max: The smallest lam at which `null` is the solution.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.constraints is None
        self.problem, self._is_behind = problem, False
        self._small = is_small(problem)
        with self._threads():
            self._start()

    def _threads(self) -> AbstractContextManager[None]:
        return nullcontext() if self._small else own_threads()

    def _start(self) -> None:
        problem, matrix = self.problem, self.problem.matrix
        self._state = _STEPS[route(problem, "steps")](problem)
        if problem.unpenalized.size:
            self._admit(problem.unpenalized)
        self.null = self._last = self._state.solve(np.inf)

        self._all = Whole(problem, copy=self._small and matrix.height == matrix.n)
        self._all.record(np.inf, self._all.scores(self._state.residual()))
        self._kkt = KKTCheck(problem)
        self.lam_max = self._kkt.largest_lam(self._all.score)

        entrants = route(problem, "entrants")
        self._wants_all, self._batched = entrants == "all at once", entrants in _BATCHED
        self._may_sketch, self._has_failed = entrants == "shortlist or sketch", False
        # Lams between checks of the pool are safe only if a solution does not depend on the way.
        has_strides = problem.penalty.convex and is_large_and_dense(problem)
        self._stride = (_STRIDE if self._batched else _TALL_STRIDE) if has_strides else 1
        self._near_misses: Array | float = 0.0
        self._batch, self._advanced = _LONGEST_BATCH, True
        self._few, self._complete = has_few_columns(problem), False

    def _admit_all(self) -> None:
        problem, self._complete = self.problem, True
        outside = problem.usable[~self._state.members.contains[problem.usable]]
        entry_lam = problem.entry_lam(self._all.score)[outside]
        self._admit(outside[np.argsort(-entry_lam, kind="stable")])

    def solve(self, lam: float) -> Solution:
        """The solution at one lam, reached along a path from the last one."""
        return self.follow(np.array([lam]))[0]

    def polish(self, solution: Solution) -> Solution:
        """The stationary point that descent reaches from an approximate solution."""
        self._resume(solution)
        self._last = solution
        return self.run(np.array([solution.lam]))[0]

    def follow(self, lams: Array, *, stop_early: bool = False) -> Sequence[Solution]:
        """As `run`, but the first lam is approached in steps, however far down it is."""
        start, convex = min(self._last.lam, self.lam_max), self.problem.penalty.convex
        if lams[0] < start and not (convex and (self._complete or self._wants_all)):
            ratio = _CONVEX_STEP if convex else _NONCONVEX_STEP
            steps = np.log(max(lams[0] / start, 1e-3)) / np.log(ratio)
            self.run(start * ratio ** np.arange(1, steps), stop_early=True)
        return self.run(lams, stop_early=stop_early)

    def run(
        self, lams: Array, *, stop_early: bool = False, most: float = np.inf
    ) -> Sequence[Solution]:
        """Solutions at decreasing `lams`.

        With `stop_early`, the path ends at a saturated fit, or before one that has not converged.
        It always ends at the first fit with more than `most` nonzero coefficients.
        """

        def ends(solution: Solution) -> bool:
            spent = solution.loss < SATURATED * self.null.loss or not solution.converged
            return (stop_early and spent) or solution.columns.size > most

        # Solving for the null fit again can leave a rounding error in place of a zero.
        penalty = self.problem.penalty
        from_null = self._last is self.null and penalty.selects and penalty.convex
        empty = int(np.count_nonzero(lams >= self.lam_max)) if from_null else 0
        solutions: list[Solution] = []
        is_compiled = lams.size >= _FEWEST_COMPILED and route(self.problem, "path") == "compiled"
        while len(solutions) < lams.size and not (solutions and ends(solutions[-1])):
            left = lams[len(solutions) :]
            with self._threads():
                if is_compiled:
                    table, failed = self._run_compiled(
                        left, empty * (not solutions), stop_early, most
                    )
                    if not solutions and table and (len(table) == lams.size or ends(self._last)):
                        return table
                    solutions, is_compiled = [*solutions, *table], not failed
                else:
                    solutions += self._run_batch(left[: self._batch_length(left.size)], ends)
        for k in range(min(empty, len(solutions))):
            solutions[k] = replace(self.null, lam=float(lams[k]))
        if stop_early and len(solutions) > 1 and not solutions[-1].converged:
            solutions.pop()
        return solutions

    @cached_property
    def _small_path(self) -> small.SmallPath:
        return small.SmallPath(self.problem, self._all.held)

    def _run_compiled(
        self, lams: Array, known: int, stop_early: bool, most: float
    ) -> tuple[Solutions, bool]:
        """Solutions at the leading `lams`, and whether the compiled loop failed at the next."""
        check_cancelled()
        least = SATURATED * self.null.loss if stop_early else -np.inf
        found, failed = self._small_path.run(
            self._last, lams, known, self._state.tol, (least, most)
        )
        if found:
            self._last, self._is_behind = found[-1], True
        return found, failed

    def _batch_length(self, left: int) -> int:
        """A few last lams join the batch before them, which saves a pass."""
        return left if left <= 1.3 * self._batch else self._batch

    def _run_batch(self, lams: Array, ends: Callable[[Solution], bool]) -> list[Solution]:
        """The leading solutions at `lams` that hold for every column."""
        if self._wants_all and not self._complete:
            self._admit_all()
        if self._is_behind:
            self._resume(self._last)
        state, batched = self._state, self._batched and not self._complete
        pool = self._pool(lams[-1]) if batched else self._all
        found: list[Solution] = []
        residuals: list[Array] = []
        members: list[Array] = []
        while (start := len(found)) < lams.size:
            # A batch that must be redone whole keeps its members, so that each try has more.
            if self._advanced and self._is_crowded():
                if batched:
                    residuals.extend(state.residuals(found[len(residuals) :]))
                state.retain(self._needed())
            found += self._solve_in(pool, self._next_lams(lams[start:], batched))
            members += [state.members.columns] * (len(found) - start)
            if last := [k for k in range(start, len(found)) if ends(found[k])]:
                del found[last[0] + 1 :]
                break
        del pool
        verified = len(found)
        if batched:
            residuals.extend(state.residuals(found[len(residuals) :]))
            verified = self._verify(found, np.array(residuals), members)
        self._advanced = verified > 0
        self._last = found[verified - 1] if verified else self._last
        return found[:verified]

    def _pool(self, lam: float) -> Pool:
        """The columns to watch down to `lam`: a shortlist, while entrants can be foreseen."""
        members, near_misses, self._near_misses = self._state.members, self._near_misses, 0.0
        likely, all_fit = likely_entrants(self._all, lam, members.contains, near_misses)
        if self.problem.penalty.convex:
            wants_sketch = self._has_failed and self._is_costly()
        else:  # its jumps bring in columns that were far from entering
            wants_sketch = self._has_failed or not all_fit
        takes_sketch = wants_sketch and self._may_sketch
        pool = self._sketch if takes_sketch else Shortlist(self.problem, likely)
        pool.learn_from(self._all)
        return pool

    @cached_property
    def _sketch(self) -> Pool:
        return Sketch(self.problem)

    def _next_lams(self, lams: Array, batched: bool) -> list[float]:
        """Those to solve before the pool is checked again."""
        # Without a copy of its members, every step reads all of X, however few they are.
        if self._few and not self._complete and self._state.members.block is None:
            self._admit_all()
        shares_passes = self._complete and self._stride > 1 and self._state.members.block is None
        stride = 1 if batched and self._is_costly() else self._stride
        chosen = lams[: lams.size if shares_passes else stride]
        reach = 0.0 if batched else _SHARED_REACH if shares_passes else _CHECKED_REACH
        return list(chosen[chosen >= reach * lams[0]].tolist())

    def _is_costly(self) -> bool:
        """Whether one lam takes so long to solve that none should be solved in vain."""
        size = len(self._state.members)
        return not self.problem.family.is_quadratic and size > _COSTLY_SHARE * self.problem.matrix.p

    def _resume(self, solution: Solution) -> None:
        self._admit(solution.columns[~self._state.members.contains[solution.columns]])
        self._state.restore(solution)
        self._is_behind = False

    def _admit(self, columns: Array, block: Array | None = None) -> None:
        groups = self.problem.groups
        if groups is not None:
            whole = np.isin(groups, groups[columns]) & np.isfinite(self.problem.factor)
            columns, block = np.flatnonzero(whole), None
            columns = columns[np.argsort(groups[columns], kind="stable")]
        self._state.admit(columns, block)

    def _is_crowded(self) -> bool:
        """Whether idle members are many. Correlated columns and jumps leave a lot of them."""
        state, problem = self._state, self.problem
        if self._complete or problem.groups is not None:
            return False
        needed = np.count_nonzero(state.coef) + problem.unpenalized.size
        return bool(len(state.members) > 2 * needed + _MOST_IDLE)

    def _needed(self) -> Array:
        state = self._state
        return np.flatnonzero((state.coef != 0) | (self.problem.factor[state.members.columns] == 0))

    def _admit_strongest(self, pool: Pool, wanted: Array, entry_lam: Array) -> None:
        """Admit the pool's columns at the positions `wanted`, or the strongest of them."""
        if wanted.size:
            most = max(30, len(self._state.members) // 2)
            # Strongest first: then no result depends on the order of the user's columns.
            chosen = wanted[(-entry_lam[wanted]).argsort(kind="stable")[:most]]
            self._admit(pool.columns[chosen], pool.block(chosen))

    def _outsiders(self, pool: Pool, flagged: Array) -> Array:
        positions = flagged.nonzero()[0]
        return positions[~self._state.members.contains[pool.columns[positions]]]

    def _solve_in(self, pool: Pool, lams: list[float]) -> list[Solution]:
        """Solve at each of `lams`, until the pool has no violator at the last."""
        state, lam = self._state, lams[-1]
        if self._complete:
            return state.solve_each(lams)
        # Admitting the columns that are about to enter usually saves a second solve.
        # The jumps of a nonconvex path leave no trend to follow.
        convex = self.problem.penalty.convex
        entry_lam = pool.forecast(lam if convex else pool.lam)
        wanted = self._outsiders(pool, entry_lam > (1 - _EARLY_ENTRY * len(lams) * convex) * lam)
        while True:
            check_cancelled()
            self._admit_strongest(pool, wanted, entry_lam)
            solutions, residuals = zip(
                *[(state.solve(each), state.residual()) for each in lams], strict=True
            )
            # A shortlist's other lams are left to the check of the batch.
            checked = len(lams) if pool is self._all else 1
            scores = (
                pool.scores(np.array(residuals)) if checked > 1 else [pool.scores(residuals[-1])]
            )
            for each, score in zip(lams[-checked:][::-1], scores[::-1], strict=True):
                violated, entry_lam = self._kkt.violations(score, each, pool.chosen)
                if (wanted := self._outsiders(pool, violated)).size:
                    break
            else:
                pool.record(lam, scores[-1].copy())
                return list(solutions)

    def _verify(self, found: list[Solution], residuals: Array, members: list[Array]) -> int:
        """Count the leading solutions that hold for every column, and go back to mend the next."""
        audit = self._kkt.audit([solution.lam for solution in found], residuals, members)
        valid, lost = audit.valid, len(found) - audit.valid
        for k in sorted({max(valid - 1 - _STRIDE, 0), valid - 1} if valid else ()):
            self._all.record(found[k].lam, audit.scores[k].copy())
        if lost:
            self._resume(found[valid])
            near_misses = np.zeros(self.problem.matrix.p)
            for solution, score in zip(found[valid:], audit.scores[valid:], strict=True):
                entry_lam = self.problem.entry_lam(score) / max(solution.lam, 1e-300)
                near_misses = np.maximum(near_misses, entry_lam)
            self._near_misses, self._has_failed = near_misses, True
            missed = audit.missed[~self._state.members.contains[audit.missed]]
            self._admit_strongest(self._all, missed, near_misses)
        self._batch = max(3, valid + lost // 2) if lost else min(_LONGEST_BATCH, self._batch + 2)
        return valid
