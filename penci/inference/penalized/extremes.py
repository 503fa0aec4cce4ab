"""The extremes of one coefficient of a small penalized quadratic, as its score moves in a ball.

The coefficient is piecewise linear in the score, with one piece for each active set. So the
search tries the steepest direction of many pieces, and follows each to the piece where it lands.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penci._jit import allocating_kernel, subroutine
from penci._types import Array
from penci.penalties import kernels
from penci.solver.matrix import loops
from penci.solver.quadratic import cholesky, descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

# Jumps from piece to piece after each start; then short steps, for an extreme between two pieces.
_JUMPS, _SHORT_STEPS = 3, 8


class SmallProblem(NamedTuple):
    """A solution `coef` with its `score`, whose error is `root` times a standard normal vector.

    The coefficient of interest is the first.
    """

    gram: Array
    coef: Array
    score: Array
    root: Array
    terms: PenaltyTerms
    decomposition: Cholesky
    tol: float


@allocating_kernel
def _solve(problem: SmallProblem, error: Array, coef: Array) -> float:
    """Write the solution under this error. Give a value that rises with its first coefficient,
    and that at zero rises as that coefficient nears its kink."""
    score = problem.score.copy()
    for j in range(coef.size):
        coef[j] = problem.coef[j]
        score[j] += loops.inner(error, problem.root[j])
    problem.decomposition.size[0] = 0
    rounds: Any = np.int64(50)  # a plain 50 would have numba compile `minimize` twice
    descent.minimize(
        problem.gram, coef, score, problem.terms, problem.decomposition, problem.tol, rounds
    )
    return coef[0] if coef[0] != 0.0 else 1e-100 * score[0]


@subroutine
def _slopes(problem: SmallProblem, coef: Array, slopes: Array) -> int:
    """Write the first coefficient's derivative in the scores of the columns that are active at
    `coef`. Give their number; their positions are left in the decomposition."""
    upper, order, size = problem.decomposition.upper, problem.decomposition.order, 0
    kind, parameter, lams, _ = problem.terms
    for j in range(coef.size):
        low, high = descent.limits(problem.terms, j)
        if j == 0 or (coef[j] != 0.0 and low < coef[j] < high):
            for i in range(size):
                slopes[i] = problem.gram[order[i], j]
            cholesky.solve_lower(upper, size, slopes)
            bend = kernels.second_derivative(kind, parameter, lams[j], abs(coef[j])) * (j > 0)
            if cholesky.append(upper, size, slopes, problem.gram[j, j], bend):
                order[size] = j
                size += 1
    for i in range(size):
        slopes[i] = i == 0
    cholesky.solve_lower(upper, size, slopes)
    cholesky.solve_upper(upper, size, slopes)
    return size


@subroutine
def resize(error: Array, radius: float) -> None:
    """Scale it to this length, and turn it round if that is negative."""
    gain = radius / max(math.sqrt(loops.inner(error, error)), 1e-300)
    for i in range(error.size):
        error[i] *= gain


@allocating_kernel
def _steepest(problem: SmallProblem, coef: Array, radius: float) -> Array:
    """The error of this length that moves the first coefficient most, in the piece of `coef`."""
    slopes, error = np.empty(coef.size), np.zeros(problem.root.shape[1])
    for i in range(_slopes(problem, coef, slopes)):
        loops.subtract_multiple(error, -slopes[i], problem.root[problem.decomposition.order[i]])
    resize(error, radius)
    return error


@subroutine
def _switched(terms: PenaltyTerms, j: int, b: float) -> float:
    """A value at which a free coefficient is held, or a held one is free."""
    low, high = descent.limits(terms, j)
    if b == 0.0:
        return 1e-100 if high > 0.0 else -1e-100
    return 0.0 if low < b < high else 0.999 * b


@allocating_kernel
def extreme(problem: SmallProblem, radius: float) -> float:
    """The highest value of the first coefficient, or for a negative `radius` the lowest."""
    sign, size = math.copysign(1.0, radius), problem.coef.size
    best, best_error, coef = -math.inf, np.zeros(problem.root.shape[1]), np.empty(size)
    # Start from the present piece, from each that differs in one column, and from all active.
    for start in range(size + 1):
        for j in range(size):
            coef[j] = problem.coef[j]
            if j == start or (start == size and coef[j] == 0.0):
                coef[j] = _switched(problem.terms, j, coef[j])
        last = -math.inf
        for _ in range(_JUMPS):
            error = _steepest(problem, coef, radius)
            found = sign * _solve(problem, error, coef)
            if found <= last or found == best:
                break
            last = found
            if found > best:
                best, best_error = found, error
    _solve(problem, best_error, coef)
    for step in range(_SHORT_STEPS):
        loops.subtract_multiple(best_error, -1.0 / (2.0 + step), _steepest(problem, coef, radius))
        resize(best_error, abs(radius))
        found = sign * _solve(problem, best_error, coef)
        if found == best:
            break
        best = max(best, found)
    return sign * best if abs(best) > 1e-60 else 0.0
