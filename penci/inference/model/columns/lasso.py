"""Regress columns on all the others by the scaled lasso, for the residuals.

Each regression runs inside one kernel, on a dense block of candidate columns, and forms Gram
entries only for its own working set. For a large or sparse X the block is a shortlist, and the
results are checked against all of X together.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penci._jit import kernel, subroutine
from penci._parallel import check_cancelled
from penci._types import Array
from penci.inference.model.columns.weighted import HELD_ENTRIES, WeightedColumns
from penci.penalties import kernels
from penci.solver.matrix import loops
from penci.solver.quadratic import descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

# More rounds than any regression needs, so that nothing can keep the loop going.
_MOST_TURNS = 1000
_SHORTLIST = 1500


class Rule(NamedTuple):
    """How each regression is tuned.

    Attributes:
        multiple: lam as a multiple of the residual's standard deviation.
        close: Columns at least this correlated with the target go unpenalized,
        most_close: up to this many.
        is_fixed: Whether `multiple` is a multiple of the target's standard deviation instead.
    """

    multiple: float
    close: float
    most_close: int
    is_fixed: bool = False


class _Space(NamedTuple):
    """Working memory for one regression at a time: by member, and then by column."""

    gram: Array
    decomposition: Cholesky
    members: Array
    coef: Array
    score: Array
    penalized: Array
    lams: Array
    #: The score of each column that may yet be admitted, and zero for the others.
    outside: Array
    available: Array


@subroutine
def _admit(block: Array, space: _Space, size: int, floor: float, most: int, cost: float) -> int:
    """Admit the outsiders whose scores are above `floor`, or the `most` strongest of them."""
    outside, members = space.outside, space.members
    most, low, high = min(most, members.size - size), floor, 0.0
    for j in range(outside.size):
        high = max(high, abs(outside[j]))
    for _ in range(40):
        count = 0
        for j in range(outside.size):
            count += abs(outside[j]) > floor
        if count > most:
            low = floor
        elif floor == low or 4 * count > 3 * most:
            break
        else:
            high = floor
        floor = 0.5 * (low + high)
    # Scores that tie at the top, as those of identical columns do, cannot be told apart.
    end, floor = size + most, min(floor, max(high * (1.0 - 1e-9), low))
    for j in range(outside.size):
        if abs(outside[j]) > floor and size < end:
            members[size], space.available[j] = j, 0.0
            space.coef[size], space.score[size], space.penalized[size] = 0.0, outside[j], cost
            for i in range(size + 1):
                space.gram[size, i] = space.gram[i, size] = loops.inner(block[j], block[members[i]])
            size += 1
    return size


@kernel
def _regress(
    block: Array, own: int, target: Array, rule: Rule, spare: int, space: _Space, residual: Array
) -> float:
    """Write the residual of `target` on the rows of `block` but `own`, and give its lam.

    lam falls to `multiple * sigma`, with sigma² = RSS / (spare - df), until it settles.
    """
    for j in range(space.available.size):
        space.available[j] = j != own
    space.decomposition.size[0] = 0
    size: Any = np.int64(0)  # a plain 0 would have numba compile _admit twice
    lam = rule.multiple * math.sqrt(loops.inner(target, target))
    lowest = 1e-6 * lam
    for turn in range(_MOST_TURNS):
        df = 0
        for i in range(residual.size):
            residual[i] = target[i]
        for i in range(size):
            if space.coef[i] != 0.0:
                loops.subtract_multiple(residual, space.coef[i], block[space.members[i]])
                df += 1
        for j in range(space.outside.size):
            space.outside[j] = space.available[j] * loops.inner(residual, block[j])

        before, first = size, turn == 0
        most = rule.most_close if first else 30 + size // 2
        size = _admit(block, space, size, rule.close if first else lam, most, 1.0 - first)
        if size == before and turn > 1:
            variance = loops.inner(residual, residual) * (spare + 1) / max(spare - df, 1)
            lower = max(rule.multiple * math.sqrt(variance), lowest)
            if rule.is_fixed or lower > 0.9 * lam:
                return lam
            lam = lower
        for i in range(size):
            space.lams[i] = lam * space.penalized[i]
        terms = PenaltyTerms(kernels.L1, 1.0, space.lams[:size], space.gram[:0])
        descent.minimize(
            space.gram, space.coef[:size], space.score[:size], terms, space.decomposition, 1e-9, 200
        )
    return lam


@dataclass(frozen=True, eq=False)
class Nodewise(WeightedColumns):
    """Regressions on the usable columns. Vectors are multiplied by the roots of the weights."""

    rule: Rule

    @property
    def is_whole(self) -> bool:
        return self.usable.size <= _SHORTLIST or super().is_whole

    def support(self, position: int) -> Array:
        """The positions of the columns that the regression of this one selects."""
        own = np.array([position])
        scores = np.abs(self.correlate(self.residuals(self.block(self.usable[own]), own))[0])
        scores[position] = 0.0
        # The lasso leaves the same score, lam, on every column that it selects.
        return np.flatnonzero(scores > (1 - 1e-5) * scores.max())

    def residuals(self, targets: Array, own: Array) -> Array:
        """Each target's residual. `own` is its position among the usable columns, or -1."""
        residuals, spare = np.empty_like(targets), self.matrix.n - 1
        if self.is_whole:
            space = self._space(self.usable.size)
            for target, position, residual in zip(targets, own, residuals, strict=True):
                check_cancelled()
                _regress(self.whole, position, target, self.rule, spare, space, residual)
            return residuals

        size = min(_SHORTLIST, max(HELD_ENTRIES // self.matrix.n, 100))
        residuals[:] = targets
        lams, open_ = np.zeros(len(targets)), np.arange(len(targets))
        listed = [own[k : k + 1][own[k : k + 1] >= 0] for k in open_]
        while open_.size:
            unsettled = []
            for k, score in zip(open_, np.abs(self.correlate(residuals[open_])), strict=True):
                check_cancelled()
                score[listed[k]] = -1.0
                if score.max() <= lams[k] * (1 + 1e-7) and (lams[k] > 0 or score.max() < 0):
                    continue
                added = np.argpartition(-score, size // 3)[: size // 3]
                if not np.any(score[added] >= 0):
                    continue
                listed[k] = np.concatenate([listed[k], np.sort(added[score[added] >= 0])])
                block, space = self.block(self.usable[listed[k]]), self._space(listed[k].size)
                first = min(own[k], 0)  # a target that is a column leads its own list
                lams[k] = _regress(block, first, targets[k], self.rule, spare, space, residuals[k])
                unsettled.append(k)
            open_ = np.array(unsettled, dtype=np.intp)
        return residuals

    def _space(self, columns: int) -> _Space:
        capacity = min(columns, 4 * self.matrix.n + 100)
        return _Space(
            gram=np.empty((capacity, capacity)),
            decomposition=descent.empty_cholesky(capacity),
            members=np.empty(capacity, np.int64),
            coef=np.empty(capacity),
            score=np.empty(capacity),
            penalized=np.empty(capacity),
            lams=np.empty(capacity),
            outside=np.empty(columns),
            available=np.empty(columns),
        )
