"""Least squares and maximum likelihood on a few columns, with aliasing and separation."""

from dataclasses import dataclass

import numpy as np

from penci._memory import require_memory
from penci._parallel import check_cancelled
from penci._types import Array
from penci.solver.problem import Problem

# An eigenvalue this far below the largest, at unit diagonal, counts as zero.
_RANK_TOLERANCE = 1e-12

# Fitted variances below this mark rows whose outcome is predicted without error.
_CERTAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Inverse:
    """The pseudo-inverse of a Gram matrix, as `root @ root.T`.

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


def invert(gram: Array) -> Inverse:
    """Invert a Gram matrix, deciding its rank in a way that ignores the columns' units."""
    scale = np.sqrt(gram.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    seen = values > _RANK_TOLERANCE * values.max(initial=0.0)
    null = np.where(np.abs(vectors[:, ~seen]) > 1e-6, vectors[:, ~seen], 0.0)
    return Inverse(vectors[:, seen] / np.sqrt(values[seen]) / scale[:, None], null / scale[:, None])


@dataclass(frozen=True, eq=False)
class Unpenalized:
    """An unpenalized fit.

    Attributes:
        regressors: The intercept, if there is one, and then the columns; one per row.
        coef: One solution; the only one for the functions that `inverse` identifies.
        inverse: Of the Hessian. Under separation, of the rows that are still uncertain.
        aliased: The null directions of the design itself.
    """

    regressors: Array
    coef: Array
    eta: Array
    inverse: Inverse
    aliased: Inverse
    separated: bool


def regressors(problem: Problem, columns: Array) -> Array:
    """The intercept and these columns, one per row."""
    block = problem.matrix.block(columns)
    return np.vstack([np.ones(problem.matrix.n), block]) if problem.intercept else block


def weighted_gram(block: Array, weights: Array) -> Array:
    scaled = block * np.sqrt(weights)
    return scaled @ scaled.T


def fit_unpenalized(problem: Problem, columns: Array) -> Unpenalized:
    """Newton's method with step halving, on the intercept and `columns`."""
    size = columns.size
    require_memory(
        3 * size * problem.matrix.n + 4 * size**2,
        f"An unpenalized fit of {size:,} columns",
        'use method="nodewise" with terms=',
    )
    block, family, weights, y = (
        regressors(problem, columns),
        problem.family,
        problem.weights,
        problem.y,
    )
    coef = np.zeros(len(block))
    if problem.intercept:
        coef[0] = family.link(float(weights @ y)) - weights @ problem.offset
    eta = problem.offset + coef @ block
    aliased = inverse = invert(weighted_gram(block, weights))
    loss = weights @ family.loss(y, eta)
    # A second pass at least squares removes the rounding error of the normal equations.
    for _ in range(2 if family.linear else 100):
        check_cancelled()
        if not family.linear:
            inverse = invert(weighted_gram(block, problem.working_weights(eta)))
        score = block @ (weights * (y - family.mean(eta)))
        step = inverse.solve(score)
        for _ in range(50):
            trial = eta + step @ block
            trial_loss = weights @ family.loss(y, trial)
            if trial_loss <= loss + 1e-10 * (1 + loss):
                coef, eta, loss = coef + step, trial, trial_loss
                break
            step /= 2
        if not family.linear and score @ step < 1e-17:
            break
    separated = False
    if not family.linear:
        variance = family.variance(family.mean(eta))
        inverse = invert(weighted_gram(block, weights * variance * (variance > _CERTAIN)))
        separated = inverse.rank < aliased.rank
    return Unpenalized(block, coef, eta, inverse, aliased, separated)
