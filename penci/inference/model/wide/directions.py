"""For each column, the part of it that the other columns do not explain.

An estimate is corrected along this direction, so whatever the direction shares with another
column lets that column's error leak in. Least squares shares nothing, but needs rows to spare.
Otherwise a ridge regression takes out what is spread over many columns, and the few closest
neighbours are taken out exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from penci._memory import require_memory
from penci._types import Array
from penci.fitting.enough import EXACT_ADJUSTMENT
from penci.inference.model.columns.lasso import Nodewise, Rule
from penci.inference.model.columns.weighted import WeightedColumns, unit_columns
from penci.inference.model.wide import constants
from penci.inference.model.wide.whitening import Ridges, Whitened, spectrum
from penci.solver.matrix.moments import as_matrix
from penci.solver.problem import Problem
from penci.solver.scaled import universal_lam

# Beyond this strength the ridge is least squares, but for rounding error.
_MOST_STRENGTH = 1e4


def few(problem: Problem) -> int:
    """The most columns that a direction takes out exactly."""
    return min(constants.FEW, problem.n // 4)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The columns under a fit's working weights. They are named by position among the usable."""

    problem: Problem
    eta: Array

    @cached_property
    def _weights(self) -> Array:
        working = np.maximum(
            self.problem.loss.expected_hessian(self.eta).weights, 1e-12 * self.problem.weights
        )
        return working / working.sum()

    @cached_property
    def _root(self) -> tuple[Any, Any] | None:
        """That of a Hessian whose rows interact, unless it is too large and its bound must do."""
        hessian = self.problem.loss.expected_hessian(self.eta)
        if hessian.is_diagonal or not hessian.has_cheap_root:
            return None
        root = hessian.root()
        return root if root[0].shape[0] else None

    def by_row(self, values: Array) -> Array:
        """Vectors like `columns`, turned from a root's own arbitrary axes to the rows."""
        if self._root is None or not isinstance(self._root[0], np.ndarray):
            return values
        axes = self._root[0] / np.sqrt(self._weights)
        return values @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))

    @cached_property
    def columns(self) -> WeightedColumns:
        problem, weights = self.problem, self._weights
        if self._root is None:
            center = problem.intercept or not problem.family.has_intercept
            matrix = unit_columns(problem.matrix, weights, center)
        else:
            require_memory(2 * weights.size * problem.matrix.p, "These intervals", "screen X first")
            blocks = problem.matrix.blocks(np.arange(problem.matrix.p))
            mixed = np.hstack([self._root[0] @ block.T for _, block in blocks])
            weights = np.full(len(mixed), 1 / len(mixed))
            matrix = unit_columns(as_matrix(mixed), weights, center=False)
        return WeightedColumns(matrix, weights, problem.usable)

    @cached_property
    def _usual_strength(self) -> float:
        excess = max(
            self.problem.usable.size / self.problem.dimension - 1 / EXACT_ADJUSTMENT.each, 1e-9
        )
        return min(constants.LEAST_STRENGTH + constants.RISE / excess**2, _MOST_STRENGTH)

    @cached_property
    def _ridges(self) -> Ridges:
        strengths = (
            constants.FAINT_STRENGTH,
            constants.LIGHT_STRENGTH,
            self._usual_strength,
            constants.SAFEST_STRENGTH,
        )
        return Ridges(self.columns, spectrum(self.columns), strengths)

    def whitened(self, strength: float) -> Whitened:
        return Whitened(self._ridges, strength)

    @cached_property
    def faint(self) -> Whitened:
        """For the check of fragility."""
        return self.whitened(constants.FAINT_STRENGTH)

    @cached_property
    def light(self) -> Whitened:
        """For a combination of many terms, none of which can leak much into it."""
        return self.whitened(constants.LIGHT_STRENGTH)

    @cached_property
    def usual(self) -> Whitened:
        return self.whitened(self._usual_strength)

    @cached_property
    def strongest(self) -> Whitened:
        return self.whitened(max(self._usual_strength, constants.SAFEST_STRENGTH))

    @cached_property
    def _chance_correlation(self) -> float:
        """About the largest correlation that a column has with any other by chance."""
        weights = self._weights
        rows = (
            self.problem.n
            if self.problem.weighting.kind == "precision"
            else 1 / (weights @ weights)
        )
        return min(universal_lam(rows, self.problem.usable.size), 0.9)

    def neighbours(self, own: Array) -> Array:
        """For each column, those that predict it beyond chance, padded with -1."""
        most = max(few(self.problem), 1)
        return self.usual.neighbours(own, self._chance_correlation, most)

    def widest_neighbours(self, position: int, usual: Array) -> Array:
        """One column's `usual` neighbours, and every other that may help to predict it."""
        columns, rule = self.columns, Rule(constants.SAFEST_LAM * self._chance_correlation, 1.0, 0)
        support = Nodewise(columns.matrix, columns.weights, columns.usable, rule).support(position)
        found = np.array(list(dict.fromkeys([*usual[usual >= 0], *support])), dtype=np.intp)
        return found[None, : max(self.problem.n // 2, 1)]

    def directions(self, whitened: Whitened, own: Array, neighbours: Array) -> tuple[Array, Array]:
        """Each column's residual on the others, by row, and whether it is aliased with them."""
        residuals, aliased = whitened.residuals(own, neighbours)
        return self._by_row(whitened, residuals), aliased

    def _by_row(self, whitened: Whitened, vectors: Array) -> Array:
        found = whitened.apply(vectors) / np.sqrt(self.columns.weights)
        return found if self._root is None else found @ self._root[1]

    def balancing(
        self, whitened: Whitened, weights: Array, constant: float, exact: Array
    ) -> tuple[Array, Array, bool]:
        """The direction for a whole combination of the scaled coefficients and the intercept.

        Also give the change in the linear predictor that raises the combination by one, and
        whether it is not identified. The columns at the positions `exact` cannot leak in at all.
        """
        matrix, own, usable = self.problem.matrix, self.columns.matrix, self.problem.usable
        gains, target = own.unit[usable], weights[usable]
        if self._root is None:
            gains = gains / matrix.unit[usable]
            target = target - constant * ((own.center - matrix.center) * matrix.unit)[usable]
        target = np.where(np.abs(target) > 1e-12 * abs(constant), target, 0.0) * gains
        most = max(few(self.problem), 1)
        vector, aliased = whitened.balancing(target, exact, self._chance_correlation, most)
        change = matrix.combine(usable, target * gains / max(target @ target, 1e-300))
        return self._by_row(whitened, vector), change, aliased
