"""Each penalty P(t; lam) as scalar formulas in t = |b|, compiled for the solver's loops.

A penalty is a `kind` and one `shape` parameter. To add one, add a branch to each function.
"""

import math

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array

# The piecewise quadratic kinds come before the smooth ones.
L1, MCP, SCAD, LOG, TL1 = range(5)
VALUE, SLOPE, SECOND_DERIVATIVE, CONCAVITY, THRESHOLD, NEAREST, FARTHEST = range(7)


@subroutine
def value(kind: int, shape: float, lam: float, t: float) -> float:
    """P(t)."""
    if kind == L1:
        return lam * t * (shape + 0.5 * (1.0 - shape) * t)
    if kind == MCP:
        t = min(t, shape * lam)
        return lam * t - t * t / (2.0 * shape)
    if kind == SCAD:
        t = min(t, shape * lam)
        return lam * t - max(t - lam, 0.0) ** 2.0 / (2.0 * (shape - 1.0))
    if kind == LOG:
        return lam * math.log1p(shape * t) / math.log1p(shape)
    return lam * (shape + 1.0) * t / (shape + t)


@subroutine
def slope(kind: int, shape: float, lam: float, t: float) -> float:
    """P'(t), from the right at zero."""
    if kind == L1:
        return lam * (shape + (1.0 - shape) * t)
    if kind == MCP:
        return max(lam - t / shape, 0.0)
    if kind == SCAD:
        return min(lam, max(shape * lam - t, 0.0) / (shape - 1.0))
    if kind == LOG:
        return lam * shape / ((1.0 + shape * t) * math.log1p(shape))
    return lam * shape * (shape + 1.0) / (shape + t) ** 2.0


@subroutine
def second_derivative(kind: int, shape: float, lam: float, t: float) -> float:
    """P''(t), from the right at a knot."""
    if kind == L1:
        return lam * (1.0 - shape)
    if kind == MCP:
        return -1.0 / shape if t < shape * lam else 0.0
    if kind == SCAD:
        return -1.0 / (shape - 1.0) if lam <= t < shape * lam else 0.0
    if kind == LOG:
        return -slope(kind, shape, lam, t) * shape / (1.0 + shape * t)
    return -2.0 * slope(kind, shape, lam, t) / (shape + t)


@subroutine
def concavity(kind: int, shape: float, lam: float) -> float:
    """The largest value of -P''."""
    return -second_derivative(kind, shape, lam, lam if kind == SCAD else 0.0)


@subroutine
def piece(kind: int, shape: float, lam: float, t: float) -> tuple[float, float, float]:
    """The ends of a stretch around t, and the curvature of a quadratic that bounds P on it.

    The bound is P itself for the piecewise quadratic penalties, and its tangent otherwise.
    """
    if kind >= LOG:
        return 0.0, np.inf, 0.0
    curvature = second_derivative(kind, shape, lam, t)
    if kind == L1:
        return 0.0, np.inf, curvature
    if t >= shape * lam:
        return shape * lam, np.inf, curvature
    if kind == SCAD and t < lam:
        return 0.0, lam, curvature
    return (lam if kind == SCAD else 0.0), shape * lam, curvature


@subroutine
def farthest(kind: int, shape: float, lam: float, z: float, h: float) -> float:
    """The largest local minimizer of h t²/2 - z t + P(t) over t >= 0, for z >= 0."""
    if kind == L1:
        return max(z - lam * shape, 0.0) / (h + lam * (1.0 - shape))
    if kind < LOG and z >= h * shape * lam:
        return z / h
    if kind == MCP:
        return (z - lam) / (h - 1.0 / shape) if z > lam else 0.0
    if kind == SCAD:
        if z <= lam * (1.0 + h):
            return max(z - lam, 0.0) / h
        return (z - shape * lam / (shape - 1.0)) / (h - 1.0 / (shape - 1.0))
    # h t + P'(t) is convex for the smooth penalties, so Newton's method from the right
    # falls monotonically to its largest crossing of z, or shows that there is none.
    t = z / h
    for _ in range(100):
        rise = h + second_derivative(kind, shape, lam, t)
        if rise <= 0.0:
            return 0.0
        step = (h * t + slope(kind, shape, lam, t) - z) / rise
        t -= step
        if t <= 0.0:
            return 0.0
        if step <= 1e-15 * t:
            break
    return t


@subroutine
def nearest(kind: int, shape: float, lam: float, z: float, h: float) -> float:
    """The smallest local minimizer of h t²/2 - z t + P(t) over t >= 0, for z >= 0."""
    if z <= slope(kind, shape, lam, 0.0):
        return 0.0
    if kind == SCAD and z <= lam * (1.0 + h):
        return (z - lam) / h
    return farthest(kind, shape, lam, z, h)


@subroutine
def threshold(kind: int, shape: float, lam: float, z: float, h: float) -> float:
    """The global minimizer of h b²/2 - z b + P(|b|)."""
    size = abs(z)
    far = farthest(kind, shape, lam, size, h)
    if kind != L1 and far > 0.0:
        near = nearest(kind, shape, lam, size, h)
        at_near = (0.5 * h * near - size) * near + value(kind, shape, lam, near)
        if at_near <= (0.5 * h * far - size) * far + value(kind, shape, lam, far):
            far = near
    return far if z >= 0.0 else -far


@kernel
def evaluate(formula: int, kind: int, shape: float, lam: Array, x: Array, h: Array) -> None:
    """Overwrite each element of x with one of the formulas above."""
    for i in range(x.size):
        if formula == VALUE:
            x[i] = value(kind, shape, lam[i], x[i])
        elif formula == SLOPE:
            x[i] = slope(kind, shape, lam[i], x[i])
        elif formula == SECOND_DERIVATIVE:
            x[i] = second_derivative(kind, shape, lam[i], x[i])
        elif formula == CONCAVITY:
            x[i] = concavity(kind, shape, lam[i])
        elif formula == THRESHOLD:
            x[i] = threshold(kind, shape, lam[i], x[i], h[i])
        elif formula == NEAREST:
            x[i] = nearest(kind, shape, lam[i], x[i], h[i])
        else:
            x[i] = farthest(kind, shape, lam[i], x[i], h[i])


@kernel
def total(kind: int, shape: float, lam: Array, coef: Array, curvature_scale: Array) -> float:
    """The sum of P(stretch * |coef|) / stretch."""
    penalty = 0.0
    for i in range(coef.size):
        if coef[i] != 0.0:
            penalty += (
                value(kind, shape, lam[i], curvature_scale[i] * abs(coef[i])) / curvature_scale[i]
            )
    return penalty
