"""Truncation limits when lam is automatic, and so moves with the response.

The polyhedral lemma holds lam fixed. Here the response is moved along each estimate's line, and
the whole fit is made again, lam included, to find where the selection really changes.
"""

from dataclasses import dataclass, replace

import numpy as np

from penci._parallel import check_cancelled, parallel_map
from penci._types import Array
from penci.fitting.automatic import automatic_solution
from penci.solver.problem import Problem, Solution

# Limits are found to within this ratio, between these distances in standard errors.
_PRECISION, _NEAREST, _FARTHEST = 1.05, 1e-7, 30.0

# The search refits a dozen times for each term. It is not made beyond this product of the
# numbers of terms, rows and columns.
_MOST_WORK = 2e8


@dataclass(frozen=True, eq=False)
class _Search:
    problem: Problem
    solution: Solution

    def holds(self, move: Array) -> bool:
        check_cancelled()
        found = automatic_solution(replace(self.problem, y=self.problem.y + move))
        signed = self.problem.factor[found.columns] > 0
        return np.array_equal(found.columns, self.solution.columns) and bool(
            np.all((found.values * self.solution.values > 0)[signed])
        )

    def limit(self, line: tuple[Array, float]) -> float:
        """How far y can move in a direction, starting from a guess, with the same selection."""
        direction, guess = line
        near, far, ratio = 0.0, np.inf, _PRECISION**0.9
        trial = float(np.clip(guess, _NEAREST, _FARTHEST)) / ratio**0.5
        while far > _PRECISION * near:
            near, far = (trial, far) if self.holds(trial * direction) else (near, trial)
            if near >= _FARTHEST / _PRECISION or far <= _NEAREST:
                return max(guess, near) if near else far
            if near and np.isfinite(far):
                trial = np.sqrt(near * far)
            else:
                trial = min(near * ratio, _FARTHEST) if near else far / ratio
                ratio = min(ratio**4, 4.0)
        return guess if near <= guess <= far else float(np.sqrt(near * far))


def is_affordable(problem: Problem, terms: int) -> bool:
    return terms * problem.matrix.raw.size <= _MOST_WORK


def retuned_limits(
    problem: Problem,
    solution: Solution,
    moves: Array,
    guesses: tuple[Array, Array],
    n_jobs: int | None,
) -> tuple[Array, Array]:
    """The limits below and above each estimate, given those at a fixed lam as `guesses`."""
    lines = list(zip(np.vstack([-moves, moves]), np.concatenate(guesses), strict=True))
    found = parallel_map(
        _Search.limit, _Search(problem, solution), lines, n_jobs=n_jobs, label="limits"
    )
    return np.array(found[: len(moves)]), np.array(found[len(moves) :])
