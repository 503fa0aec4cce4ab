"""Newton steps for several lams at once, when each step must read all of a tall X.

Reading X for a dozen vectors takes about twice as long as for one, so the lams share their passes.
They also share one Hessian, from the middle of the batch. Nothing is searched for: a batch that
does not converge fast is given up, and its lams are solved one by one.
"""

import math
from dataclasses import dataclass

import numpy as np

from penci._parallel import each
from penci._types import Array
from penci.solver.newton import compiled
from penci.solver.newton.compiled import Iterate
from penci.solver.newton.proximal import ProximalNewton
from penci.solver.problem import Problem, Solution
from penci.solver.quadratic.acceleration import History
from penci.solver.quadratic.descent import PenaltyTerms

_FEWEST_LAMS, _MOST_LAMS = 4, 12
# Each lam holds a few vectors as long as a column, so X needs this many columns for each.
_COLUMNS_EACH = 12
# The Hessian is renewed if the second step is more than this share of the first.
_STALE_SHRINKAGE = 0.02
# From the third step on, each must be at most this share of the last.
_LEAST_SHRINKAGE = 0.7


@dataclass(eq=False)
class _Track:
    """One lam's iteration: where it is, the members' scores there, and its last step's size."""

    terms: PenaltyTerms
    history: History
    at: Iterate
    score: Array
    size: float = math.inf
    is_done: bool = False


class BatchNewton(ProximalNewton):
    """`ProximalNewton`, which takes a path's lams in batches once its members are not copied."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._most_lams = min(_MOST_LAMS, problem.matrix.raw.shape[1] // _COLUMNS_EACH)

    def solve_each(self, lams: list[float]) -> list[Solution]:
        found: list[Solution] = []
        while left := lams[len(found) :]:
            batch = left[: math.ceil(len(left) / math.ceil(len(left) / max(self._most_lams, 1)))]
            if self.members.block is not None or len(batch) < _FEWEST_LAMS:
                found.append(self.solve(left[0]))
                continue
            with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is refused
                solved = self._solve_together(batch)
            self._most_lams //= 1 if solved else 2
            found += solved
        return found

    def _solve_together(self, lams: list[float]) -> list[Solution]:
        """The solutions; or none, with the state where it was."""
        start, score, columns = self._current, self._score(), self.members.columns
        if self._is_outgrown(self._model):
            self._refresh(1.0)
        terms = [self._terms(self.problem.lams(lam, columns), self.coef) for lam in lams]
        tracks = [_Track(each, History(start.point.size), start, score) for each in terms]
        for age in range(compiled.MOST_STEPS):
            if age == 1:
                self._renew_if_stale(tracks)
            moving = [track for track in tracks if not track.is_done]
            if not all(self._advance(track, age) for track in moving):
                break
            if not (moving := [track for track in moving if not track.is_done]):
                return self._solutions(lams, tracks)
            self._evaluate(moving)
        self._stale = True
        return []

    def _renew_if_stale(self, tracks: list[_Track]) -> None:
        middle = tracks[len(tracks) // 2]
        size = self._step(middle.at, middle.score, middle.terms, self.tol)[1]
        if self._stale or _STALE_SHRINKAGE * middle.size < size < math.inf:
            self._refresh(1.0, middle.at.eta)
            for track in tracks:
                track.history.forget()

    def _advance(self, track: _Track, age: int) -> bool:
        """Move a track's point by one step, and say whether it is still converging."""
        (start, eta, residual, loss), last_size = track.at, track.size
        point, track.size = self._step(track.at, track.score, track.terms, 0.1 * self.tol)
        if not track.size < (_LEAST_SHRINKAGE * last_size if age > 2 else math.inf):
            return False
        track.history.record(start, point)
        mixed = track.history.mixed()
        track.is_done = track.size <= self.tol or (
            age > 1 and mixed is not None and compiled.is_foretold(track.size, last_size, self.tol)
        )
        point = self._clipped(point if mixed is None else mixed)
        # A last step is so small that its first order gives the loss, with no pass over X.
        loss -= (point - start) @ np.append(residual.sum(), track.score)
        track.at = Iterate(point, eta, residual, loss)
        return True

    def _evaluate(self, tracks: list[_Track]) -> None:
        points = np.array([track.at.point for track in tracks])
        etas = self.members.combine(points[:, 1:])

        def assess(k: int) -> tuple[float, Array]:
            etas[k] += self.problem.offset + points[k, 0]
            return self.problem.loss.assess(etas[k])

        losses, parts = zip(*each(assess, range(len(tracks))), strict=True)
        residuals = np.array(parts)
        for k, score in enumerate(self.members.correlate(residuals)):
            tracks[k].at = Iterate(points[k], etas[k], residuals[k], losses[k])
            tracks[k].score = score

    def _solutions(self, lams: list[float], tracks: list[_Track]) -> list[Solution]:
        self._current = self._visit(tracks[-1].at.point)
        return [self._arrive(lam, track.at, True) for lam, track in zip(lams, tracks, strict=True)]
