"""Column moments, and the standardized view that suits a raw matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from penci._types import Array
from penci.solver.matrix.dense import DenseMatrix
from penci.solver.matrix.sparse import SparseMatrix
from penci.solver.matrix.view import Matrix, StoredMatrix


@dataclass(frozen=True, eq=False)
class Moments:
    """Each column's weighted mean and standard deviation (divisor n; 0 if it is constant)."""

    weights: Array
    mean: Array
    deviation: Array


def as_matrix(raw: Any, center: Array | None = None, unit: Array | None = None) -> StoredMatrix:
    """`raw` behind the interface above; by default, neither centred nor scaled."""
    kind = SparseMatrix if sparse.issparse(raw) else DenseMatrix
    p = raw.shape[1]
    return kind(
        raw, np.zeros(p) if center is None else center, np.ones(p) if unit is None else unit
    )


def column_moments(raw: Any, weights: Array) -> Moments:
    """Moments in one pass, about a row of the data so that large means cost no accuracy."""
    heaviest = int(np.argmax(weights))
    row = raw[[heaviest], :]
    origin = np.asarray(row.toarray() if sparse.issparse(raw) else row, dtype=float)[0]
    weights = weights / weights.sum()
    first, second = as_matrix(raw).sums(weights, origin)
    with np.errstate(invalid="ignore", over="ignore"):
        mean, deviation = origin + first, np.sqrt(np.maximum(second - first**2, 0.0))
    deviation[deviation <= 1e-14 * np.abs(mean)] = 0.0
    return Moments(weights, mean, deviation)


def standardized(raw: Any, moments: Moments, *, center: bool, scale: bool) -> Matrix:
    """The solver's view of `raw`. A column that cannot explain anything becomes zero."""
    # Without an intercept, a constant column is a predictor like any other.
    size = (
        moments.deviation
        if center
        else np.where(moments.deviation > 0, moments.deviation, np.abs(moments.mean))
    )
    unit = (
        np.divide(1.0, size, out=np.zeros(size.size), where=size > 0) if scale else 1.0 * (size > 0)
    )
    matrix = as_matrix(raw, moments.mean if center else None, unit)
    squares = moments.deviation**2 + (moments.mean - matrix.center) ** 2
    return replace(matrix, measured=(moments.weights, squares))
