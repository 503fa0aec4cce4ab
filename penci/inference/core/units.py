"""Terms in the user's units, as functions of the solver's coefficients."""

import numpy as np

from penci._types import Array
from penci.solver.matrix.view import Matrix
from penci.solver.problem import Problem


def user_contrasts(problem: Problem, columns: Array, terms: Array) -> Array:
    """Each term in the user's units, as weights on the intercept and the scaled `columns`."""
    matrix, first = problem.matrix, int(problem.intercept)
    contrasts = np.zeros((terms.size, first + columns.size))
    contrasts[:, first:] = matrix.raw_contrasts(columns, terms)
    if first:
        contrasts[terms < 0] = np.append(1.0, -matrix.center[columns] * matrix.unit[columns])
    return contrasts


def user_unit(matrix: Matrix, terms: Array) -> Array:
    return np.where(terms < 0, 1.0, matrix.unit[terms])
