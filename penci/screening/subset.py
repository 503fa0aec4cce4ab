"""The default screener: rank columns by their posterior probability of being in the model.

A beam search grows many good subsets a column at a time. Each subset has a marginal likelihood,
and a prior that makes every model size equally likely. A column's score adds up the subsets
that hold it, and those that would if it were added, so that every column is ranked.

A common factor can hide every useful column from a greedy search. So the search is run first
with X's leading principal component taken out, and its best subsets are handed to the real one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from penci._jit import inlined, kernel
from penci._parallel import check_cancelled
from penci._types import Array
from penci.families.elementary import exp, log
from penci.fitting.tuning.criteria import log_choose
from penci.screening.marginal import partial_correlations
from penci.screening.task import Baseline, Ranked, Task, by_score

_WIDTH, _HANDED_OVER = 40, 8
_MOST_DEPTH, _PATIENCE = 40, 5
_MOST_ENTRIES = 2**24

# A search that stops growing has likely missed something, so the posterior is flattened to keep
# the runners-up in the ranking.
_TEMPERATURE = 1.5


@dataclass(frozen=True, eq=False)
class _Beam:
    """Subsets of one size, one per row of each array.

    Attributes:
        bases: Orthonormal bases of their columns.
        spread: What each subset leaves of each column's sum of squares.
    """

    subsets: Array
    bases: Array
    spread: Array

    def joined(self, other: "_Beam") -> "_Beam":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Beam(*map(np.concatenate, pairs))


@inlined
def _log_bayes_factor(unexplained: float, rows: int, size: int) -> float:
    """Under Zellner's prior with the best g (George and Foster 2000)."""
    spare, share = rows - size, min(max(unexplained, 1e-12), 1 - size / rows)
    return -0.5 * (spare * log(share * (rows / spare)) + size * log((1 - share) * (rows / size)))


@kernel
def _linear_evidence(own: Array, added: Array, spread: Array, rows: int, size: int) -> None:
    """Overwrite with log Bayes factors: in `own`, the share of y that each subset of this size
    leaves unexplained; and in `added`, the products of its residual with each column."""
    for k in range(own.size):
        left, row, squares = own[k], added[k], spread[k]
        own[k] = _log_bayes_factor(left, rows, size) if size else 0.0
        for j in range(row.size):
            gain = row[j] * row[j] / max(squares[j], 1e-300)
            row[j] = _log_bayes_factor(left - gain, rows, size + 1)


@kernel
def _shared_weights(own: Array, added: Array, subsets: Array, peak: Array, total: Array) -> None:
    """Write each column's weight as `total` times the exponential of `peak`.

    A subset's weight is shared between itself and itself with the column added. So a column can
    never earn more from the subsets without it than from those with it.
    """
    for k in range(own.size):
        for j in subsets[k]:
            added[k, j] = np.inf
        row = added[k]
        for j in range(peak.size):
            peak[j] = max(peak[j], min(own[k], row[j]))
    for k in range(own.size):
        row = added[k]
        for j in range(peak.size):
            total[j] += 1 / (exp(peak[j] - own[k]) + exp(peak[j] - row[j]))


class _Search:
    """A beam search among `columns`, beyond the regressors of `baseline`."""

    def __init__(self, task: Task, baseline: Baseline, columns: Array) -> None:
        self.problem, self.baseline = task.problem, baseline
        self.root = np.sqrt(baseline.working)
        self.block = baseline.partial_out(task.block(columns))
        self.whole = np.einsum("pn,pn->p", self.block, self.block)
        self.target = self.problem.weights * baseline.residual / self.root
        self.target -= (baseline.basis @ self.target) @ baseline.basis
        self.rows, self.p = (
            max(int(self.problem.sample_size) - len(baseline.basis), 3),
            task.candidates.size,
        )
        self.inclusion, self.total = np.full(columns.size, -np.inf), -np.inf
        self.best, self.best_score = columns[:0], -np.inf
        self.leaders: list[Array] = []

    def _beam(self, subsets: Array, parents: _Beam | None = None, of: Array | None = None) -> _Beam:
        """The beam of these subsets. Each may be its parent's subset and one more column."""
        bases = np.linalg.qr(np.swapaxes(self.block[subsets], 1, 2))[0].swapaxes(1, 2)
        if parents is not None:
            spread, taken = parents.spread[of], bases[:, -1] @ self.block.T
            spread -= np.square(taken, out=taken)
            return _Beam(subsets, bases, spread)
        left = [self.whole - np.sum((basis @ self.block.T) ** 2, axis=0) for basis in bases]
        return _Beam(subsets, bases, np.array(left))

    def _glm_fits(self, subsets: Array) -> tuple[Array, Array, Array]:
        """Laplace's log evidence, and the residuals and mean variance, for each subset."""
        problem, loss, n = self.problem, self.problem.loss, self.problem.likelihood_scale
        fixed = np.broadcast_to(self.baseline.basis, (len(subsets), *self.baseline.basis.shape))
        design = np.concatenate([fixed, self.block[subsets]], axis=1) / self.root
        precision = np.append(
            np.full(fixed.shape[1], 1e-3),
            np.full(subsets.shape[1], problem.family.typical_effect**-2),
        )
        coef, counts = np.zeros(design.shape[:2]), n * problem.weights
        eta = np.tile(np.clip(self.baseline.eta, -30, 30), (len(subsets), 1))
        for _ in range(12):
            residual = counts * loss.residual(eta)
            variance = counts * loss.variance(eta)
            hessian = (design * variance[:, None]) @ design.swapaxes(1, 2) + np.diag(precision)
            score = (design @ residual[..., None])[..., 0] - precision * coef
            step = np.linalg.solve(hessian, score[..., None])[..., 0]
            if np.max(np.sum(step * score, axis=1)) < 1e-3:
                break
            move = (step[:, None] @ design)[:, 0]
            limit = np.maximum(np.abs(move).max(axis=1, keepdims=True) / 5, 1.0)
            coef, eta = coef + step / limit, eta + move / limit
        volume = np.linalg.slogdet(hessian)[1] - np.log(precision).sum()
        evidence = -n * loss.value(eta) - 0.5 * (coef**2 @ precision + volume)
        return evidence, residual / self.root, variance.sum(axis=1)

    def _evidence(self, beam: _Beam) -> tuple[Array, Array]:
        """The log evidence of each subset, and of each subset with each column added."""
        size, spread = beam.subsets.shape[1], beam.spread
        if self.problem.family.is_quadratic:
            target = self.target / max(np.linalg.norm(self.target), 1e-150)
            residuals = target - ((beam.bases @ target)[:, None] @ beam.bases)[:, 0]
            own, added = np.sum(residuals**2, axis=1), residuals @ self.block.T
            _linear_evidence(own, added, spread, self.rows, size)
        else:
            own, residuals, variance = self._glm_fits(beam.subsets)
            prior = self.problem.family.typical_effect**2
            shrunk = prior * np.maximum(spread, 0) * variance[:, None] / self.baseline.working.sum()
            shrunk += 1
            added = own[:, None] + 0.5 * (
                prior * (residuals @ self.block.T) ** 2 / shrunk - np.log(shrunk)
            )
        added[beam.spread <= 1e-8 * self.baseline.working.sum()] = -np.inf
        added -= self._price(size + 1)
        return own - self._price(size), added

    def _price(self, size: int) -> float:
        return float(log_choose(self.p, min(size, self.p / 2)))

    def _children(self, beam: _Beam, added: Array) -> tuple[Array, Array]:
        """The best distinct subsets of the next size, and their parents."""
        count = min(6 * _WIDTH, added.size)
        # One subset's best children set a floor that spares sorting the rest.
        floor = np.partition(added[0], -count)[-count] if count <= added.shape[1] else -np.inf
        best = np.flatnonzero(added >= floor)
        if best.size > count:
            best = best[np.argpartition(-added.flat[best], count - 1)[:count]]
        best = best[np.argsort(-added.flat[best], kind="stable")]
        parents, columns = np.unravel_index(best[np.isfinite(added.flat[best])], added.shape)
        subsets = np.column_stack([beam.subsets[parents], columns])
        distinct = np.sort(np.unique(np.sort(subsets, axis=1), axis=0, return_index=True)[1])
        if self.problem.family.is_quadratic or distinct.size <= _WIDTH:
            distinct = distinct[:_WIDTH]
        else:  # the score test is only a forecast of the evidence
            distinct = distinct[: 2 * _WIDTH]
            distinct = distinct[np.argsort(-self._glm_fits(subsets[distinct])[0])[:_WIDTH]]
        return subsets[distinct], parents[distinct]

    def run(self, handed: list[Array], tally: bool = True) -> None:
        """Search, taking in `handed[k]` at size k."""
        beam, idle = self._beam(np.empty((1, 0), dtype=np.intp)), 0
        for size in range(min(_MOST_DEPTH, max(self.rows // 3, 1), self.whole.size) + 1):
            check_cancelled()
            own, added = self._evidence(beam)
            if tally:
                self._tally(beam, own / _TEMPERATURE, added / _TEMPERATURE)
            self.leaders.append(beam.subsets[np.argsort(-own)[:_HANDED_OVER]])
            idle += 1
            if own.max() > self.best_score:
                self.best, self.best_score, idle = self.leaders[-1][0], own.max(), 0
            subsets, parents = self._children(beam, added)
            if (
                subsets.size == 0
                or (idle >= _PATIENCE and size >= len(handed))
                or size + 3 > self.rows
            ):
                return
            beam = self._beam(subsets, beam, parents)
            if size + 1 < len(handed):
                known = set(map(frozenset, subsets.tolist()))
                new = [
                    subset for subset in handed[size + 1].tolist() if frozenset(subset) not in known
                ]
                if new:
                    beam = beam.joined(self._beam(np.array(new)))

    def _tally(self, beam: _Beam, own: Array, added: Array) -> None:
        peak, total = np.full(added.shape[1], -1e300), np.zeros(added.shape[1])
        _shared_weights(own, added, np.ascontiguousarray(beam.subsets), peak, total)
        found = np.where(peak > -1e300, peak + np.log(total), -np.inf)
        self.inclusion = np.logaddexp(self.inclusion, found)
        self.total = np.logaddexp(self.total, logsumexp(own))


def _without_factor(search: _Search) -> Baseline | None:
    """The baseline with X's leading principal component added, if that is a common factor."""
    block = search.block
    if min(block.shape) < 10:
        return None
    small = block.T @ block if block.shape[1] <= min(block.shape[0], 2000) else None
    direction = (block[np.argmax(np.abs(block @ search.target))]).copy()
    for _ in range(25):
        direction = small @ direction if small is not None else (block @ direction) @ block
        direction /= max(np.linalg.norm(direction), 1e-300)
    return replace(search.baseline, basis=np.vstack([search.baseline.basis, direction]))


def subset(task: Task) -> Ranked:
    problem, columns, notes = task.problem, task.candidates, tuple[str, ...]()
    marginal = by_score(columns, partial_correlations(problem, task.baseline))
    most = max(_MOST_ENTRIES // problem.matrix.n, 200)
    if columns.size > most:
        columns = np.sort(marginal[:most])
        notes = (
            f"The search ran on the {most:,} columns with the best marginal scores; "
            "the others follow.",
        )
    search, handed = _Search(task, task.baseline, columns), list[Array]()
    if (baseline := _without_factor(search)) is not None:
        first = _Search(task, baseline, columns)
        first.run([], tally=False)
        handed = first.leaders[: first.best.size + 3]
    search.run(handed)
    scores = np.zeros(problem.matrix.p)
    scores[columns] = np.exp(search.inclusion - search.total)
    # Columns that are certain differ only by rounding error, so their marginal scores decide.
    evidence = np.full(problem.matrix.p, -np.inf)
    evidence[columns] = np.round(search.inclusion - search.total, 9)
    order = by_score(marginal, evidence)
    return Ranked(order, scores, order[np.isin(order, columns[search.best])], notes)
