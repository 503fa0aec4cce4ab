"""Quadratic models of the loss on a working set, with the intercept profiled out."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from penci._jit import allocating_kernel, kernel
from penci._memory import require_memory
from penci._parallel import check_cancelled
from penci._types import Array
from penci.families.loss import Hessian
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.matrix.sparse import SparseMatrix
from penci.solver.matrix.working_set import WorkingSet
from penci.solver.problem import Problem
from penci.solver.quadratic import descent
from penci.solver.quadratic.acceleration import anderson
from penci.solver.quadratic.cholesky import PIVOT_FLOOR
from penci.solver.quadratic.descent import PenaltyTerms
from penci.solver.quadratic.groups import minimize_groups

# Multiplications in one call of a kernel, so that Ctrl-C is seen within a fraction of a second.
_WORK_PER_CALL = 2e8

# A Gram matrix of this many columns is always affordable: 32 MB.
_GRAM_COLUMNS = 2000

# A factor is built afresh, in place of column by column, if it lacks this many and a quarter.
_MOST_UPDATES = 60

# Sweeps between two extrapolations, when there is no Gram matrix.
_ROW_SWEEPS = 10


class Quadratic(ABC):
    """A second-order model of the loss, from its `Hessian` in the linear predictor.

    Attributes:
        total: The sum of the Hessian's row weights, which is the intercept's curvature.
        means: Each member's mean under those weights, or zero without an intercept.
        diagonal: The Hessian's diagonal.
    """

    def __init__(self, problem: Problem, members: WorkingSet, hessian: Hessian) -> None:
        self.problem, self.members = problem, members
        self.restart(hessian)

    def restart(self, hessian: Hessian) -> None:
        """Start again with another Hessian."""
        self.hessian, self.weights = hessian, hessian.weights
        self.total = float(self.weights.sum())
        self.means = self.diagonal = np.empty(0)

    def extend(self) -> None:
        """Take in the members that were added since the last call."""
        known = self.means.size
        if known < len(self.members):
            means = np.zeros(len(self.members) - known)
            # For a quadratic loss, the columns are already centred with these weights.
            if self.problem.intercept and not self.problem.family.is_quadratic:
                means = self.members.correlate(self.weights / self.total, known)
            self.means = np.concatenate([self.means, means])
            self._grow(known)

    def retain(self, positions: Array) -> None:
        """Forget all members but these."""
        self.means = np.empty(0)

    def minimize(
        self, coef: Array, score: Array, terms: PenaltyTerms, tol: float, left: int
    ) -> bool:
        """Move `coef` to a minimum, keeping `score` in step. Say if `left` rounds were enough."""
        while left > 0:
            check_cancelled()
            rounds = min(left, self._rounds_per_call())
            if self._improve(coef, score, terms, tol, rounds):
                return True
            left -= rounds
        return False

    def _rounds_per_call(self) -> int:
        return 1

    @abstractmethod
    def _grow(self, known: int) -> None: ...

    @abstractmethod
    def _improve(
        self, coef: Array, score: Array, terms: PenaltyTerms, tol: float, rounds: int
    ) -> bool: ...


def _enlarge(square: Array, capacity: int, used: int) -> None:
    """Grow an array that has no views, keeping its top left corner, with no second large copy."""
    width = len(square)
    square.resize((capacity, capacity), refcheck=False)
    packed = square.reshape(-1)[: used * width].reshape(used, width)
    for stop in range(used, 0, -64):
        rows = slice(max(stop - 64, 0), stop)
        square[rows, :used] = packed[rows, :used]


@kernel
def _centre_and_mirror(gram: Array, start: int, means: Array, total: float) -> None:
    """Complete the rows and columns from `start` on, given their uncentred lower triangle."""
    for j in range(start, means.size):
        for i in range(j + 1):
            gram[i, j] = gram[j, i] = gram[j, i] - total * means[j] * means[i]


class GramQuadratic(Quadratic):
    """Holds the Hessian itself, so that a step costs nothing in the number of rows."""

    def __init__(self, problem: Problem, members: WorkingSet, hessian: Hessian) -> None:
        super().__init__(problem, members, hessian)
        self.gram = np.empty((0, 0))
        self.cholesky = descent.empty_cholesky(0)

    def _grow(self, known: int) -> None:
        size = len(self.members)
        if size > len(self.gram):
            self._reserve(min(size + max(size // 12, 48), self.problem.matrix.p), known)
        if known == 0:
            self.cholesky.size[0] = 0
        self.members.fill_gram(self.gram, known, self.hessian)
        _centre_and_mirror(self.gram, known, self.means, self.total)
        self.diagonal = self.gram.diagonal()[:size].copy()

    def _reserve(self, capacity: int, known: int) -> None:
        require_memory(
            2 * capacity**2, f"A fit with {capacity:,} candidate columns", "choose a larger lam"
        )
        old, size = self.cholesky, self.cholesky.size[0]
        _enlarge(self.gram, capacity, known)
        _enlarge(old.upper, capacity, size)
        self.cholesky = descent.empty_cholesky(capacity, old.upper)
        self.cholesky.size[0] = size
        self.cholesky.order[:size], self.cholesky.second_derivatives[:known] = (
            old.order[:size],
            old.second_derivatives[:known],
        )

    def retain(self, positions: Array) -> None:
        self.gram[: positions.size, : positions.size] = self.gram[np.ix_(positions, positions)]
        self.means, size = self.means[positions], self.cholesky.size[0]
        self.diagonal = self.diagonal[positions]
        order, second_derivatives = self.cholesky.order[:size], self.cholesky.second_derivatives
        if np.isin(order, positions).all():
            order[:], second_derivatives[: positions.size] = (
                np.searchsorted(positions, order),
                second_derivatives[positions],
            )
        else:
            self.cholesky.size[0] = 0

    def factorize(self, coef: Array, terms: PenaltyTerms) -> None:
        """Bring the Cholesky factor up to date in one piece, if that beats updating it."""
        if coef.size <= _MOST_UPDATES:
            return
        factor, curvatures = self.cholesky, np.empty(coef.size)
        missing = descent.survey(coef, terms, factor, curvatures)
        if missing <= _MOST_UPDATES or 4 * missing < np.count_nonzero(coef):
            return
        # The largest come first, because it costs least to drop the last.
        order = np.argsort(np.where(np.isnan(curvatures), np.inf, -np.abs(coef)), kind="stable")
        order = order[: np.count_nonzero(~np.isnan(curvatures))]
        square = self.gram[np.ix_(order, order)]
        square[np.diag_indices(order.size)] += curvatures[order]
        lower, failed = lapack.dpotrf(square.T, lower=True, overwrite_a=True, clean=False)
        is_sound = lower.diagonal() ** 2 > PIVOT_FLOOR * self.diagonal[order]
        if not failed and is_sound.all():
            factor.upper[: order.size, : order.size], factor.order[: order.size] = lower.T, order
            factor.second_derivatives[order], factor.size[0] = curvatures[order], order.size

    def _rounds_per_call(self) -> int:
        return int(_WORK_PER_CALL / (50 * self.means.size**2 + 1)) + 1

    def _improve(
        self, coef: Array, score: Array, terms: PenaltyTerms, tol: float, rounds: int
    ) -> bool:
        self.factorize(coef, terms)
        return descent.minimize(self.gram, coef, score, terms, self.cholesky, tol, rounds)


class GroupQuadratic(GramQuadratic):
    """The same for a grouped penalty. The members of a group are neighbours in the working set."""

    def _rounds_per_call(self) -> int:
        return 1

    def _improve(
        self, coef: Array, score: Array, terms: PenaltyTerms, tol: float, rounds: int
    ) -> bool:
        assert self.problem.groups is not None
        labels = self.problem.groups[self.members.columns]
        starts = np.flatnonzero(np.diff(labels, prepend=-1, append=-1))
        return minimize_groups(self.gram, coef, score, terms, starts, tol)


@allocating_kernel
def _row_sweep(
    columns: tuple[Array, Array, Array, Array, Array],
    weights: Array,
    start_score: Array,
    change: Array,
    coef: Array,
    terms: PenaltyTerms,
) -> float:
    """One sweep. `change` is the weighted change in the fit, before centring."""
    data, rows, starts, means, diagonal = columns
    kind, parameter, lams, _ = terms
    largest, change_total, total = 0.0, change.sum(), weights.sum()
    for j in range(coef.size):
        if diagonal[j] <= 0.0:
            continue
        score = start_score[j] + means[j] * change_total
        for k in range(starts[j], starts[j + 1]):
            score -= data[k] * change[rows[k]]
        pull = score + diagonal[j] * coef[j]
        new = kernels.threshold(kind, parameter, lams[j], pull, diagonal[j])
        step = descent.clipped(terms, j, new) - coef[j]
        if step != 0.0:
            for k in range(starts[j], starts[j + 1]):
                change[rows[k]] += step * data[k] * weights[rows[k]]
            change_total += step * means[j] * total
            coef[j] += step
            largest = max(largest, abs(step) * math.sqrt(diagonal[j]))
    return largest


class RowQuadratic(Quadratic):
    """Works from the columns themselves, for working sets too large for a Gram matrix.

    It uses only the Hessian's row weights.
    """

    def _grow(self, known: int) -> None:
        matrix, columns = self.problem.matrix, self.members.columns
        if isinstance(matrix, SparseMatrix):
            scaled = matrix.raw[:, columns] @ sparse.diags_array(matrix.unit[columns])
        else:
            scaled = matrix.block(columns).T
        self._stored = sparse.csc_array(scaled)
        self._stored_means = self.problem.intercept * (self.weights @ self._stored) / self.total
        self.diagonal = self.weights @ self._stored.power(2) - self.total * self._stored_means**2

    def _improve(
        self, coef: Array, score: Array, terms: PenaltyTerms, tol: float, rounds: int
    ) -> bool:
        stored, change = self._stored, np.zeros(self.weights.size)
        columns = stored.data, stored.indices, stored.indptr, self._stored_means, self.diagonal
        visited, converged = [coef.copy()], False
        while len(visited) <= _ROW_SWEEPS and not converged:
            check_cancelled()
            converged = _row_sweep(columns, self.weights, score, change, coef, terms) <= tol
            visited.append(coef.copy())
        score -= change @ stored - self._stored_means * change.sum()
        if not converged:
            self._extrapolate(coef, score, terms, np.array(visited))
        return converged

    def _extrapolate(self, coef: Array, score: Array, terms: PenaltyTerms, visited: Array) -> None:
        """Jump to where the sweeps are heading, if that lowers the objective."""
        trial = anderson(visited[1:], np.diff(visited, axis=0))
        trial[trial * coef <= 0] = 0.0
        trial = np.clip(trial, *terms.box) if terms.box.size else trial
        step = trial - coef
        change = self._stored @ step - self._stored_means @ step
        penalty = PenaltyKernel(terms.kind, terms.parameter)
        growth = np.sum(penalty.value(trial, terms.lams) - penalty.value(coef, terms.lams))
        if 0.5 * self.weights @ change**2 - score @ step + growth < 0:
            coef[:] = trial
            score -= (self.weights * change) @ self._stored


def quadratic_kind(problem: Problem, size: int) -> type[Quadratic]:
    """The model that suits a working set of this size."""
    if problem.groups is not None and problem.groups.max() + 1 < problem.groups.size:
        return GroupQuadratic
    dense = not isinstance(problem.matrix, SparseMatrix)
    return (
        GramQuadratic if size <= max(_GRAM_COLUMNS, 2 * problem.matrix.n * dense) else RowQuadratic
    )
