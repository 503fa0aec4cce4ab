"""Inverses of Gram matrices, with their rank decided whatever the columns' units."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from penci._types import Array
from penci.families.loss import Hessian

# An eigenvalue this far below the largest, at unit diagonal, counts as zero.
_RANK_TOLERANCE = 1e-12

# Where rows interact the Hessian is a difference, and this share of either term is rounding.
_CANCELLED = 1e-10

# Forming a Gram matrix squares the condition number. Up to this one, eight digits are left.
_SAFE_CONDITION = 1e8

# A column is redundant if the others leave less than this share of its length, as in R's `lm`.
_QR_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Inverse:
    """A generalized inverse of a Gram matrix, as `root @ root.T`.

    Attributes:
        null: Directions that the data cannot see, one per column of the array.
    """

    root: Array
    null: Array

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    def solve(self, right: Array) -> Array:
        return self.root @ (self.root.T @ right)

    def identifies(self, contrasts: Array) -> Array:
        """Whether each row of `contrasts` is a function that the data determine."""
        length = np.abs(contrasts) @ np.abs(self.null).max(axis=1, initial=0.0)
        return np.abs(contrasts @ self.null).max(axis=1, initial=0.0) <= 1e-6 * length


def invert(gram: Array, tolerance: float = _RANK_TOLERANCE, bound: Array | None = None) -> Inverse:
    """From the matrix itself. Its rank is judged against `bound` on its diagonal, if given."""
    scale = np.sqrt(gram.diagonal() if bound is None else bound)
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    seen = values > tolerance * values.max(initial=float(bound is not None))
    null = np.where(np.abs(vectors[:, ~seen]) > 1e-6, vectors[:, ~seen], 0.0)
    return Inverse(vectors[:, seen] / np.sqrt(values[seen]) / scale[:, None], null / scale[:, None])


def _by_qr(block: Array) -> Inverse:
    scale, size = np.linalg.norm(block, axis=1), len(block)
    scale = np.where(scale > 0, scale, 1.0)
    upper, order = linalg.qr(
        (block / scale[:, None]).T, mode="r", pivoting=True, check_finite=False
    )
    rank = int(np.count_nonzero(np.abs(upper.diagonal()) > _QR_TOLERANCE))
    root, null = np.zeros((size, rank)), np.zeros((size, size - rank))
    root[order[:rank]] = np.linalg.inv(upper[:rank, :rank])
    null[order] = np.vstack([-root[order[:rank]] @ upper[:rank, rank:], np.eye(size - rank)])
    null[np.abs(null) <= 1e-6 * np.abs(null).max(axis=0, initial=0.0)] = 0.0
    return Inverse(root / scale[:, None], null / scale[:, None])


def invert_columns(block: Array, hessian: Hessian) -> Inverse:
    """Invert `hessian.gram(block)`. Unless that is well conditioned, its rank comes from a
    pivoted QR decomposition of the weighted columns."""
    gram = hessian.gram(block)
    if not hessian.is_diagonal:
        return invert(gram, _CANCELLED, np.einsum("kn,kn,n->k", block, block, hessian.weights))
    inverse = invert(gram, 1 / _SAFE_CONDITION)
    return inverse if inverse.rank == len(block) else _by_qr(block * np.sqrt(hessian.weights))
