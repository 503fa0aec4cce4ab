"""X' H X for a loss's Hessian H, by the cheapest route that its structure allows."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from penci._types import Array
from penci.families.loss import ChoiceHessian, Hessian
from penci.families.multinomial import ClassHessian
from penci.solver.matrix.stacked import StackedMatrix
from penci.solver.matrix.view import Matrix


def _class_pairs(hessian: ClassHessian) -> Iterator[tuple[Array, Array]]:
    """The covariance of a row's class is a sum over the pairs of classes, each pair's contrast
    weighted by the product of its probabilities."""
    weights, unit = hessian.weights.reshape(hessian.chances.shape), np.eye(len(hessian.chances))
    for first, second in combinations(range(len(unit)), 2):
        yield unit[first] - unit[second], weights[first] * hessian.chances[second]


def curvature_matrix(matrix: Matrix, left: Array, right: Array, hessian: Hessian) -> Array:
    """The rows of X' H X for the columns `left`, and its columns for `right`."""
    if hessian.is_diagonal:
        return matrix.gram(left, right, hessian.weights)
    if isinstance(hessian, ClassHessian) and isinstance(matrix, StackedMatrix):
        return matrix.contrast_gram(left, right, _class_pairs(hessian))
    if isinstance(hessian, ChoiceHessian) and isinstance(hessian.chances, np.ndarray):
        means = matrix.correlate(hessian.chances) * np.sqrt(hessian.mass[:, None])
        return matrix.gram(left, right, hessian.weights) - means[:, left].T @ means[:, right]
    return np.vstack(
        [matrix.correlate(hessian.times(block), right) for _, block in matrix.blocks(left)]
    )
