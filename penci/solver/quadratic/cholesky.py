"""A Cholesky factor that gains and loses columns in O(size²).

The factor is upper triangular, in the top left `size` rows and columns of a larger row-major
array, so that every inner loop runs along a row. Loops index row slices from zero, which lets
the compiler drop its negative-index checks and vectorize them.
"""

import math

from penci._jit import subroutine
from penci._types import Array

# A pivot this far below its diagonal entry marks a column as dependent on the others.
_PIVOT_FLOOR = 1e-11


@subroutine
def subtract_multiple(target: Array, multiple: float, source: Array) -> None:
    """target -= multiple * source, over the length of `target`."""
    for i in range(target.size):
        target[i] -= multiple * source[i]


@subroutine
def inner(left: Array, right: Array) -> float:
    """The inner product, over the length of `left`."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@subroutine
def inner_gap(new: Array, old: Array, right: Array) -> float:
    """The inner product of `new - old` with `right`."""
    total = 0.0
    for i in range(new.size):
        total += (new[i] - old[i]) * right[i]
    return total


@subroutine
def solve_lower(factor: Array, size: int, x: Array) -> None:
    """Overwrite x with the solution of factor' t = x."""
    for i in range(size):
        x[i] /= factor[i, i]
        subtract_multiple(x[i + 1 : size], x[i], factor[i, i + 1 : size])


@subroutine
def solve_upper(factor: Array, size: int, x: Array) -> None:
    """Overwrite x with the solution of factor t = x."""
    for i in range(size - 1, -1, -1):
        x[i] = (x[i] - inner(x[i + 1 : size], factor[i, i + 1 : size])) / factor[i, i]


@subroutine
def append(
    factor: Array, size: int, solved: Array, diagonal: float, second_derivative: float
) -> bool:
    """Add a column, already passed through `solve_lower`, whose own entry is diagonal + bend.

    Say whether the larger matrix is positive definite. If not, the factor is unchanged.
    """
    pivot = diagonal + second_derivative - inner(solved[:size], solved)
    if pivot <= _PIVOT_FLOOR * diagonal:
        return False
    for i in range(size):
        factor[i, size] = solved[i]
    factor[size, size] = math.sqrt(pivot)
    return True


@subroutine
def delete(factor: Array, size: int, position: int) -> None:
    """Drop a row and column of the matrix, restoring the triangle by Givens rotations."""
    for i in range(size):
        row = factor[i, max(position, i - 1) : size]
        for k in range(row.size - 1):
            row[k] = row[k + 1]
    for i in range(position, size - 1):
        upper, lower = factor[i, i : size - 1], factor[i + 1, i : size - 1]
        radius = math.sqrt(upper[0] * upper[0] + lower[0] * lower[0])
        cosine, sine = upper[0] / radius, lower[0] / radius
        for k in range(upper.size):
            top, bottom = upper[k], lower[k]
            upper[k] = cosine * top + sine * bottom
            lower[k] = cosine * bottom - sine * top
