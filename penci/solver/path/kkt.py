"""Which columns would leave zero: at one lam, or anywhere in a batch of solutions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penci._jit import kernel
from penci._types import Array
from penci.solver.path.score_bounds import bounded_scores
from penci.solver.problem import Problem

# The check of a batch first finds scores to within this share of lam.
_ALLOWED_ERROR = 0.08


@kernel
def _raise_to_ratios(scores: Array, lams: Array, largest: Array) -> None:
    for k in range(lams.size):
        score, inverse = scores[k], 1.0 / lams[k]
        for j in range(largest.size):
            ratio = abs(score[j]) * inverse
            largest[j] = ratio if ratio > largest[j] else largest[j]


@dataclass(frozen=True, eq=False)
class Audit:
    """The check of a batch against every column.

    Attributes:
        scores: Every column's score at each lam, exact wherever it is near that lam.
        valid: How many solutions hold, from the first on.
        missed: The columns that should have entered the next one.
    """

    scores: Array
    valid: int
    missed: Array


class KKTCheck:
    """The optimality condition of a coefficient that is held at zero."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        is_plain = problem.groups is None and problem.box is None
        self._may_jump = is_plain and problem.family.is_quadratic and not problem.penalty.convex

    def violations(self, score: Array, lam: float, columns: Array | slice) -> tuple[Array, Array]:
        """Whether each of `columns` violates it, and the lam at which each would enter."""
        entry_lam = self.problem.entry_lam(score, columns)
        violated = entry_lam > lam
        if self._can_jump(lam):
            violated[self._jumping(score, lam, columns)] = True
        return violated, entry_lam

    def largest_lam(self, score: Array) -> float:
        """The smallest lam at which no column violates it."""
        lam = float(self.problem.entry_lam(score).max(initial=0.0))
        while lam > 0 and self.violations(score, lam * (1 + 1e-9), slice(None))[0].any():
            lam *= 1.05
        return lam

    def audit(self, lams: list[float], residuals: Array, members: list[Array]) -> Audit:
        """Check solutions, each of which is known to hold for the `members` that it had."""
        problem = self.problem
        allowed = _ALLOWED_ERROR * np.array(lams) / self._leverage
        scores, errors = bounded_scores(problem, residuals, allowed)
        length = np.sqrt(problem.curvature)
        near = self._within_reach(scores, errors, length, np.array(lams))
        in_doubt, is_member = np.empty((len(lams), near.size), bool), np.empty(length.size, bool)
        for k, lam in enumerate(lams):
            is_member[:], score = False, scores[k, near]
            is_member[members[k]] = True
            highest = score + np.copysign(errors[k] * length[near], score)
            in_doubt[k] = self.violations(highest, lam, near)[0] & ~is_member[near]
        is_doubtful = in_doubt.any(axis=0)
        doubtful, in_doubt = near[is_doubtful], in_doubt[:, is_doubtful]
        if errors.any():
            scores[:, doubtful] = problem.matrix.correlate(residuals, doubtful)
        for k in np.flatnonzero(in_doubt.any(axis=1)).tolist():
            missed = self.violations(scores[k, doubtful], lams[k], doubtful)[0] & in_doubt[k]
            if missed.any():
                return Audit(scores, k, doubtful[missed])
        return Audit(scores, len(lams), doubtful[:0])

    def _within_reach(self, scores: Array, errors: Array, length: Array, lams: Array) -> Array:
        """All the columns that could violate it at any of these lams, and a few more."""
        if lams.min() <= 0 or self.problem.box is not None or self._can_jump(lams.max()):
            return np.arange(length.size)
        largest = np.zeros(length.size)
        _raise_to_ratios(scores, lams, largest)
        return np.flatnonzero(
            self.problem.entry_lam(largest + (errors / lams).max() * length) > 0.999
        )

    def _can_jump(self, lam: float) -> bool:
        """Whether the penalty's concavity can outweigh a column's curvature."""
        return self._may_jump and self._extremes[1] < self._steepest(lam)

    def _steepest(self, lam: float) -> float:
        return self.problem.penalty.concavity(lam * self._extremes[0])

    def _jumping(self, score: Array, lam: float, columns: Array | slice) -> Array:
        """The positions of columns that would jump away, although zero is stationary for them."""
        problem, penalty, steepest = self.problem, self.problem.penalty, self._steepest(lam)
        factor, curvature = problem.factor[columns], problem.curvature[columns]
        chosen = np.flatnonzero(np.isfinite(factor) & (factor > 0) & (curvature < steepest))
        curvature = curvature[chosen]
        moved = penalty.threshold(score[chosen] / curvature, lam * factor[chosen], curvature)
        return chosen[moved != 0]

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """The largest factor and the least curvature of a penalized column."""
        factor = self.problem.factor
        penalized = np.isfinite(factor) & (factor > 0)
        least = self.problem.curvature.min(initial=np.inf, where=penalized)
        return float(factor.max(initial=0.0, where=penalized)), float(least)

    @cached_property
    def _leverage(self) -> float:
        """The highest entry lam that a residual of unit norm can give a typical column."""
        entry_lam = self.problem.entry_lam(np.sqrt(self.problem.curvature))
        return float(np.quantile(entry_lam[entry_lam > 0], 0.9)) if entry_lam.any() else 1.0
