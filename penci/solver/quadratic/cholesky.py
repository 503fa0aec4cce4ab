"""A Cholesky factor that gains and loses columns in O(size²).

The factor is upper triangular, in the top left `size` rows and columns of a larger row-major
array, so that every inner loop runs along a row. Loops index row slices from zero, which lets
the compiler drop its negative-index checks and vectorize them.
"""

import math

from penci._jit import subroutine
from penci._types import Array
from penci.solver.matrix.loops import inner, subtract_multiple

#: A pivot this far below its diagonal entry marks a column as dependent on the others.
PIVOT_FLOOR = 1e-11


@subroutine
def solve_lower(upper: Array, size: int, x: Array) -> None:
    """Overwrite x with the solution of upper' t = x."""
    for i in range(size):
        x[i] /= upper[i, i]
        subtract_multiple(x[i + 1 : size], x[i], upper[i, i + 1 : size])


@subroutine
def solve_upper(upper: Array, size: int, x: Array) -> None:
    """Overwrite x with the solution of upper t = x."""
    for i in range(size - 1, -1, -1):
        x[i] = (x[i] - inner(x[i + 1 : size], upper[i, i + 1 : size])) / upper[i, i]


@subroutine
def append(
    upper: Array, size: int, solved: Array, diagonal: float, second_derivative: float
) -> bool:
    """Add a column that has been passed through `solve_lower`, with its penalty's curvature.

    Say whether the larger matrix is positive definite. If not, the factor is unchanged.
    """
    pivot = diagonal + second_derivative - inner(solved[:size], solved)
    if pivot <= PIVOT_FLOOR * diagonal:
        return False
    for i in range(size):
        upper[i, size] = solved[i]
    upper[size, size] = math.sqrt(pivot)
    return True


@subroutine
def delete(upper: Array, size: int, position: int) -> None:
    """Drop a row and column of the matrix, restoring the triangle by Givens rotations."""
    for i in range(size):
        row = upper[i, max(position, i - 1) : size]
        for k in range(row.size - 1):
            row[k] = row[k + 1]
    for i in range(position, size - 1):
        first, second = upper[i, i : size - 1], upper[i + 1, i : size - 1]
        radius = math.sqrt(first[0] * first[0] + second[0] * second[0])
        cosine, sine = first[0] / radius, second[0] / radius
        for k in range(first.size):
            top, bottom = first[k], second[k]
            first[k] = cosine * top + sine * bottom
            second[k] = cosine * bottom - sine * top
