"""Regress a column on all the others by ridge, with its closest neighbours unpenalized.

With K = X X' scaled to a mean eigenvalue of one, the ridge residual of any column on the others
is proportional to (I + strength K)⁻¹ x. So one eigendecomposition serves every column. Its root
"whitens" the rows: it removes what many columns have in common, such as hidden factors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.inference.model.columns.weighted import WeightedColumns
from penci.solver.matrix.view import slices

# K is decomposed whole up to this many rows, and this many multiplications to form it.
_MOST_ROWS, _MOST_WORK = 4000, 2e11
# Beyond that, this many leading eigenvectors are found by so many passes over X.
_LEADING, _PASSES = 100, 3

# A column that keeps less than this share of its length is a combination of its neighbours.
_ALIASED = 1e-5


@dataclass(frozen=True, eq=False)
class Spectrum:
    """K's eigenvectors, one per row, with their eigenvalues, and the mean of any other ones."""

    vectors: Array
    values: Array
    rest: float


def spectrum(columns: WeightedColumns) -> Spectrum:
    n, usable = columns.matrix.n, columns.usable
    scale = n / usable.size
    if n <= _MOST_ROWS and n * n * usable.size <= _MOST_WORK:
        blocks = (columns.block(usable[part]) for part in slices(usable.size, 2**22 // n))
        values, vectors = np.linalg.eigh(sum(block.T @ block for block in blocks))
        return Spectrum(vectors.T, scale * np.maximum(values, 0.0), 0.0)
    basis = np.random.default_rng(0).standard_normal((min(_LEADING, usable.size, n // 2), n))
    for _ in range(_PASSES):
        image = columns.matrix.combine(usable, columns.correlate(basis)) * np.sqrt(columns.weights)
        basis = np.linalg.qr(image.T)[0].T
    products = columns.correlate(basis)
    values, rotation = np.linalg.eigh(scale * products @ products.T)
    values = np.maximum(values, 0.0)
    return Spectrum(rotation.T @ basis, values, max(n - values.sum(), 0.0) / (n - values.size))


@dataclass(frozen=True, eq=False)
class Ridges:
    """The columns and their spectrum, with the `strengths` at which lengths may be needed."""

    columns: WeightedColumns
    spectrum: Spectrum
    strengths: tuple[float, ...]

    @cached_property
    def lengths(self) -> dict[float, Array]:
        """Those of the whitened columns at each strength, which all share one costly product."""
        columns, strengths = self.columns, np.array(self.strengths)
        shares = 1 / (1 + np.outer(self.spectrum.values, strengths))
        rest = 1 / (1 + self.spectrum.rest * strengths)

        def squares(part: slice) -> Array:
            block = columns.block(columns.usable[part])
            along = np.square(block @ self.spectrum.vectors.T)
            outside = np.einsum("kn,kn->k", block, block) - along.sum(axis=1)
            return along @ shares + np.outer(np.maximum(outside, 0.0), rest)

        parts = slices(columns.usable.size, 2**21 // columns.matrix.n)
        table = np.maximum(np.sqrt(np.concatenate(list(map(squares, parts)))), 1e-300)
        return dict(zip(self.strengths, table.T.copy(), strict=True))


@dataclass(frozen=True, eq=False)
class Whitened:
    """Columns of unit length, times (I + strength K)^(-1/2). They are named by position."""

    ridges: Ridges
    strength: float

    @property
    def columns(self) -> WeightedColumns:
        return self.ridges.columns

    @cached_property
    def _gains(self) -> tuple[Array, float]:
        spectrum = self.ridges.spectrum
        rest = (1 + self.strength * spectrum.rest) ** -0.5
        return (1 + self.strength * spectrum.values) ** -0.5 - rest, rest

    def apply(self, vectors: Array) -> Array:
        (gains, rest), basis = self._gains, self.ridges.spectrum.vectors
        return rest * vectors + (vectors @ basis.T * gains) @ basis

    def block(self, positions: Array) -> Array:
        """These columns, along a new last axis."""
        flat = self.apply(self.columns.block(self.columns.usable[positions.ravel()]))
        return flat.reshape(*positions.shape, self.columns.matrix.n)

    @property
    def lengths(self) -> Array:
        """Each column's. It is short if the others predict the column well."""
        return self.ridges.lengths[self.strength]

    def neighbours(self, own: Array, least_correlation: float, most: int) -> Array:
        """For each of `own`, the columns that forward selection takes, padded with -1."""
        found, open_ = np.full((own.size, most), -1), np.arange(own.size)
        residuals = self.block(own)
        basis = np.empty((own.size, 0, residuals.shape[1]))
        for step in range(most):
            scores = np.abs(self.columns.correlate(self.apply(residuals)))
            scores /= self.lengths
            scores[np.arange(open_.size), own[open_]] = 0.0
            best, lengths = scores.argmax(axis=1), np.linalg.norm(residuals, axis=1)
            going = scores[np.arange(open_.size), best] > least_correlation * lengths
            going &= lengths > _ALIASED * self.lengths[own[open_]]
            if not going.any():
                return found[:, :step]
            open_, residuals, basis = open_[going], residuals[going], basis[going]
            found[open_, step] = best[going]
            added = _unit(_without(basis, self.block(best[going])))[:, None]
            residuals, basis = _without(added, residuals), np.concatenate([basis, added], axis=1)
        return found

    def residuals(self, own: Array, neighbours: Array) -> tuple[Array, Array]:
        """Each column less its projection on its neighbours, and whether nothing is left."""
        targets = self.block(own)
        residuals, counts = targets.copy(), np.count_nonzero(neighbours >= 0, axis=1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            basis = np.linalg.qr(self.block(neighbours[rows, :count]).swapaxes(1, 2))[0]
            residuals[rows] = _without(basis.swapaxes(1, 2), targets[rows])
        left, whole = np.linalg.norm(residuals, axis=1), np.linalg.norm(targets, axis=1)
        return residuals, left <= _ALIASED * whole

    def balancing(
        self, target: Array, exact: Array, least_correlation: float, most: int
    ) -> tuple[Array, bool]:
        """A short vector whose products with the columns are near `target` (Cai, Cai and Guo 2021).

        They are right along `target` itself, at the positions `exact`, and at up to `most` others
        that would be wrong beyond chance. Also say if that cannot be, because columns coincide.
        """
        columns, scale = self.columns, target @ target
        along = columns.matrix.combine(columns.usable, target) * np.sqrt(columns.weights)
        vector, basis = np.zeros(along.size), np.empty((0, along.size))
        waiting = list(zip(self.block(exact), target[exact], strict=True))
        if np.any(np.delete(target, exact)):
            waiting.append((self.apply(along), scale))
        for _ in range(len(waiting) + most):
            if not waiting:
                gaps = np.abs(columns.correlate(self.apply(vector)) - target) / self.lengths
                if gaps[worst := gaps.argmax()] <= least_correlation * np.linalg.norm(vector):
                    break
                waiting.append((self.block(np.array([worst]))[0], target[worst]))
            column, wanted = waiting.pop(0)
            added, gap = column - (basis @ column) @ basis, wanted - vector @ column
            if (left := np.linalg.norm(added)) > _ALIASED * np.linalg.norm(column):
                vector, basis = vector + gap / left**2 * added, np.vstack([basis, added / left])
            elif abs(gap) > _ALIASED * np.sqrt(scale) + _ALIASED * abs(wanted):
                return vector, True
        return vector, False


def _without(bases: Array, vectors: Array) -> Array:
    """Each vector less its projection on its own orthonormal basis."""
    return vectors - np.einsum("kb,kbn->kn", np.einsum("kbn,kn->kb", bases, vectors), bases)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
