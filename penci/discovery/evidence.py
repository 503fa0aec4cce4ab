"""The marginal likelihood of a set of columns, whose coefficients have normal priors.

For least squares it is exact, with the noise level integrated out, and is updated one column at a
time. For other losses it is Laplace's approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import allocating_subroutine, subroutine
from penci._types import Array
from penci.families import compiled as losses
from penci.families.compiled import Response
from penci.solver.matrix import loops

# Newton's method has settled once a step promises less than this, in log likelihood.
_SETTLED = 0.01
_MOST_STEPS = 40
# A set is given up once it falls this far short, even if Newton's step gains twice its promise.
_HOPELESS = 3.0
# The prior variance of an intercept or a kept coefficient. It is finite because of separation.
_VAGUE = 100.0


class Data(NamedTuple):
    """Standardized columns, as the rows of `block`.

    Attributes:
        y: For least squares. It has unit length, and like the columns it has been multiplied by
            the roots of the row weights.
        precisions: For least squares, each row's, if they differ.
        gram: The products of the columns, if they are few enough to hold them.
        size: The effective number of rows, less any that least squares has used up.
        always: How many of the leading columns are always in the model.
        can_overdisperse: Whether the likelihood is to be flattened when the deviance is large.
    """

    block: Array
    y: Array
    precisions: Array
    gram: Array
    offset: Array
    size: float
    always: int
    can_overdisperse: bool


class State(NamedTuple):
    """A set of `used[0]` columns, and the mode of their coefficients.

    Attributes:
        inverse: For least squares, of their Gram matrix plus the prior's precision.
        totals: For least squares, the log determinant of that and the penalized sum of squares.
    """

    columns: Array
    used: Array
    coef: Array
    inverse: Array
    totals: Array


def empty_state(room: int, always: int) -> State:
    return State(
        np.arange(room), np.array([always]), np.zeros(room), np.zeros((room, room)), np.zeros(2)
    )


@subroutine
def copy_state(source: State, target: State) -> None:
    used = target.used[0] = source.used[0]
    target.totals[0], target.totals[1] = source.totals[0], source.totals[1]
    for i in range(used):
        target.columns[i], target.coef[i] = source.columns[i], source.coef[i]
        for j in range(used):
            target.inverse[i, j] = source.inverse[i, j]


@subroutine
def drop_column(state: State, column: int, is_exact: np.bool_) -> None:
    """The last column takes its place."""
    inverse, coef, last, at = state.inverse, state.coef, state.used[0] - 1, 0
    while state.columns[at] != column:
        at += 1
    if is_exact:
        pivot, own = inverse[at, at], coef[at]
        state.totals[0] += math.log(pivot)
        state.totals[1] += own * own / pivot
        for i in range(last + 1):
            if i != at:
                coef[i] -= inverse[i, at] / pivot * own
                loops.subtract_multiple(inverse[i, : last + 1], inverse[i, at] / pivot, inverse[at])
        for i in range(last):
            inverse[i, at] = inverse[at, i] = inverse[last, last if i == at else i]
    state.columns[at], coef[at], state.used[0] = state.columns[last], coef[last], last


@subroutine
def product(data: Data, left: Array, right: Array) -> float:
    if data.precisions.size == 0:
        return loops.inner(left, right)
    total = 0.0
    for i in range(left.size):
        total += data.precisions[i] * left[i] * right[i]
    return total


@subroutine
def add_column(data: Data, state: State, column: int, slab: float, is_exact: np.bool_) -> None:
    inverse, coef, at, x = state.inverse, state.coef, state.used[0], data.block[column]
    state.columns[at], coef[at], state.used[0] = column, 0.0, at + 1
    if not is_exact:
        return
    products, slopes = inverse[at + 1, :at], inverse[at, :at]
    is_held = data.gram.size > 0 and data.precisions.size == 0
    for i in range(at):
        other = state.columns[i]
        products[i] = data.gram[column, other] if is_held else product(data, x, data.block[other])
    for i in range(at):
        slopes[i] = loops.inner(products, inverse[i])
    left = max(product(data, x, x) - loops.inner(products, slopes), 1e-12)
    left += (column >= data.always) / (data.size * slab)
    coef[at] = (product(data, x, data.y) - loops.inner(products, coef)) / left
    state.totals[0] += math.log(left)
    state.totals[1] -= coef[at] * coef[at] * left
    for i in range(at):
        coef[i] -= slopes[i] * coef[at]
        loops.subtract_multiple(inverse[i, :at], -slopes[i] / left, slopes)
    for i in range(at):
        inverse[i, at] = slopes[i] = -slopes[i] / left
    inverse[at, at] = 1 / left


@subroutine
def exact(data: Data, state: State, slab: float) -> float:
    """`slab` is the prior variance of a coefficient, in units of the noise's."""
    spread = state.totals[0] + (state.used[0] - data.always) * math.log(data.size * slab)
    return -0.5 * (spread + data.size * math.log(max(state.totals[1], 1e-12)))


@subroutine
def _solve(gram: Array, score: Array) -> tuple[float, float]:
    """Overwrite `score` with Newton's step. Give the log determinant, and twice its promise."""
    log_det, promise = 0.0, 0.0
    for i in range(score.size):
        for j in range(i):
            gram[i, j] = (gram[i, j] - loops.inner(gram[j, :j], gram[i])) / gram[j, j]
        gram[i, i] = math.sqrt(max(gram[i, i] - loops.inner(gram[i, :i], gram[i]), 1e-12))
        score[i] = (score[i] - loops.inner(score[:i], gram[i])) / gram[i, i]
        log_det, promise = log_det + 2 * math.log(gram[i, i]), promise + score[i] ** 2
    for i in range(score.size - 1, -1, -1):
        score[i] /= gram[i, i]
        loops.subtract_multiple(score[:i], score[i], gram[i])
    return log_det, promise


@allocating_subroutine
def laplace(data: Data, response: Response, state: State, slab: float, needed: float) -> float:
    """Move `state` to its mode. Give minus infinity if the result cannot reach `needed`."""
    used, n, coef = state.used[0], data.offset.size, state.coef
    eta, residual, pulled = np.empty(n), np.empty(n), np.empty(n)
    gram, step, best = np.empty((used, used)), np.zeros(used), -np.inf
    for _ in range(_MOST_STEPS):
        for i in range(n):
            eta[i] = data.offset[i]
        squares = 0.0
        for j in range(used):
            loops.subtract_multiple(eta, -coef[j], data.block[state.columns[j]])
            squares += coef[j] ** 2 / (_VAGUE if j < data.always else slab)
        loss = losses.assess(response, eta, residual)
        height = -data.size * loss - squares / 2
        if not height >= best:  # the last step went too far
            for j in range(used):
                step[j] /= 2
                coef[j] -= step[j]
            continue
        best, hessian = height, losses.curvature(response, eta, residual)
        for j in range(used):
            x, variance = data.block[state.columns[j]], _VAGUE if j < data.always else slab
            losses.times(response, hessian, x, pulled)
            for i in range(j + 1):
                gram[j, i] = data.size * loops.inner(pulled, data.block[state.columns[i]])
            gram[j, j] += 1 / variance
            step[j] = data.size * loops.inner(residual, x) - coef[j] / variance
        log_det, promise = _solve(gram, step)
        loops.subtract_multiple(coef[:used], -1.0, step)
        cost = (log_det + (used - data.always) * math.log(slab)) / 2
        if promise < 2 * _SETTLED:
            return _flattened(data, height + promise / 2) - cost
        if _flattened(data, min(height + promise, 0.0)) - cost < needed - _HOPELESS:
            break
    return -np.inf


@subroutine
def _flattened(data: Data, height: float) -> float:
    """The extended quasi-likelihood (Nelder and Pregibon 1987), at a dispersion of one or more."""
    dispersion = max(-2 * height / data.size, 1.0) if data.can_overdisperse else 1.0
    return height / dispersion - data.size / 2 * math.log(dispersion)
