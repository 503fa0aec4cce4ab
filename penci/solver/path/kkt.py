"""Which columns would leave zero: at one lam, or anywhere in a batch of solutions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.solver.path.score_bounds import bounded_scores
from penci.solver.problem import Problem

# The check of a batch first finds scores to within this share of lam.
_ALLOWED_ERROR = 0.08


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
        if self._may_jump:
            violated[self._jumping(score, lam, columns)] = True
        return violated, entry_lam

    def largest_lam(self, score: Array) -> float:
        """The smallest lam at which no column violates it."""
        lam = float(self.problem.entry_lam(score).max())
        while lam > 0 and self.violations(score, lam * (1 + 1e-9), slice(None))[0].any():
            lam *= 1.05
        return lam

    def audit(self, lams: list[float], residuals: Array, members: list[Array]) -> Audit:
        """Check solutions, each of which is known to hold for the `members` that it had."""
        problem = self.problem
        allowed = _ALLOWED_ERROR * np.array(lams) / self._leverage
        scores, errors = bounded_scores(problem, residuals, allowed)
        in_doubt, length = np.empty(scores.shape, dtype=bool), np.sqrt(problem.curvature)
        for k, lam in enumerate(lams):
            margin = errors[k] * length
            in_doubt[k] = self.violations(
                scores[k] + np.copysign(margin, scores[k]), lam, slice(None)
            )[0]
            in_doubt[k, members[k]] = False
        doubtful = np.flatnonzero(in_doubt.any(axis=0))
        if errors.any():
            scores[:, doubtful] = problem.matrix.correlate(residuals, doubtful)
        for k in np.flatnonzero(in_doubt.any(axis=1)).tolist():
            missed = (
                self.violations(scores[k, doubtful], lams[k], doubtful)[0] & in_doubt[k, doubtful]
            )
            if missed.any():
                return Audit(scores, k, doubtful[missed])
        return Audit(scores, len(lams), doubtful[:0])

    def _jumping(self, score: Array, lam: float, columns: Array | slice) -> Array:
        """The positions of columns that would jump away, although zero is stationary for them."""
        problem, penalty = self.problem, self.problem.penalty
        largest_factor, least_curvature = self._extremes
        steepest = penalty.concavity(lam * largest_factor)
        if least_curvature >= steepest:
            return np.empty(0, dtype=np.intp)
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
