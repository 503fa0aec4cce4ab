"""The scores of many residuals for the price of a few.

Residuals along a path lie close to a space of low dimension. X is multiplied by a basis of that
space only, and the Cauchy-Schwarz inequality bounds what the remainders could add.
"""

import numpy as np

from penci._types import Array
from penci.solver.problem import Problem


def bounded_scores(problem: Problem, residuals: Array, allowed: Array) -> tuple[Array, Array]:
    """Each weighted residual's scores, and a bound on their error per unit of a column's norm.

    The bounds are about `allowed` at most, and all zero if the scores are exact.
    """
    count, weights = len(residuals), problem.weights
    if count > 4 and allowed.min() > 1e-8 * allowed.max():
        inverse = np.divide(1.0, weights, out=np.zeros(weights.size), where=weights > 0)
        scaled = residuals / allowed[:, None]
        squares, mixes = np.linalg.eigh((scaled * inverse) @ scaled.T)
        # Drop the lightest directions for as long as every residual can do without them.
        spare = np.count_nonzero(np.cumsum(mixes**2 * np.abs(squares), axis=1).max(axis=0) <= 1)
        if spare > count // 3:
            mixes = mixes[:, min(spare, count - 1) :]
            basis, back = mixes.T @ scaled, allowed[:, None] * mixes
            errors = np.sqrt((residuals - back @ basis) ** 2 @ inverse)
            return back @ problem.matrix.correlate(basis), errors
    return problem.matrix.correlate(residuals), np.zeros(count)
