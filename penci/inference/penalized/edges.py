"""The kinks near a constrained fit, and which of them could carry a coefficient further.

A free value has a kink where it would reach zero or a limit, and a held one where its score would
free it. Past a kink, every coefficient answers to the error in a new direction. A search that only
climbs would not find those directions, so it is also started along the most promising.
"""

from dataclasses import dataclass

import numpy as np

from penci._types import Array
from penci.inference.penalized import constants
from penci.inference.penalized.reach import LocalProblem


@dataclass(frozen=True, eq=False)
class Edges:
    """For each value of a local problem, while the free ones adjust.

    Attributes:
        curvature: That of the objective in it. A free one has it through the inverse of the others.
        root: Of the error in a free value, or in a held one's score.
        gaps: How far that must fall to meet a kink, and in a second row how far it must rise.
    """

    problem: LocalProblem
    is_free: Array
    curvature: Array
    root: Array
    gaps: Array

    @classmethod
    def of(cls, problem: LocalProblem) -> "Edges":
        values, (_, share, lams, (low, high)) = problem.values, problem.terms
        hessian, slope = problem.springs.gram + np.diag(lams * (1 - share)), lams * share
        free = (low < values) & (values < high) & ((values != 0) | (slope == 0))
        root = np.pad(problem.root, ((0, values.size - len(problem.root)), (0, 0)))
        scales = np.sqrt(np.outer(*[hessian.diagonal()[free]] * 2))
        inverse = np.linalg.pinv(hessian[np.ix_(free, free)] / scales, hermitian=True) / scales
        across, curvature = hessian[np.ix_(~free, free)], hessian.diagonal().copy()
        root[free] = inverse @ root[free]
        root[~free] -= across @ root[free]
        curvature[free] = 1 / np.maximum(inverse.diagonal(), 1e-300)
        curvature[~free] -= np.einsum("hf,hf->h", across @ inverse, across)

        floor = np.where((slope > 0) & (values > 0), 0.0, low)
        ceiling = np.where((slope > 0) & (values < 0), 0.0, high)
        push = problem.score - lams * (1 - share) * values
        falling = np.where(values > low, np.where(values > 0, -slope, slope) + push, np.inf)
        rising = np.where(values < high, np.where(values < 0, -slope, slope) - push, np.inf)
        gaps = np.where(free, [values - floor, ceiling - values], [falling, rising])
        gaps[:, curvature <= constants.FLAT * hessian.diagonal() * ~free] = np.inf
        return cls(problem, free, np.maximum(curvature, 1e-300), root, gaps)

    def starts(self, own: int, move: Array, pushed: Array) -> Array:
        """The steepest errors beyond the kinks that would take a forced move furthest.

        `pushed` is that move's change in the scores.
        """
        steepest = move[: len(self.problem.root)] @ self.problem.root
        # What the move gains for each unit by which a value or a score would overshoot upwards.
        gains = np.where(self.is_free, -move * self.curvature, pushed / self.curvature)
        gains[own] = 0.0
        gaps = np.where(gains > 0, self.gaps[1], self.gaps[0])
        lengths = np.linalg.norm(self.root, axis=1)
        near = np.flatnonzero((gaps < constants.PROMISING * lengths) & (gains != 0))
        beyond = steepest + gains[near, None] * self.root[near]
        lengths = np.linalg.norm(beyond, axis=1)
        promise = constants.PROMISING * (lengths - np.linalg.norm(steepest))
        promise -= np.abs(gains[near]) * gaps[near]
        best = np.argsort(-promise, kind="stable")[: constants.STARTS]
        best = best[promise[best] > 1e-3 * lengths[best]]
        return beyond[best] / lengths[best, None]
