"""Each penalty P(t; lam) as scalar formulas in t = |b|, compiled for the solver's loops.

A penalty is a `kind` and one `parameter`. The page for contributors says how to add one.
"""

import math

import numpy as np

from penci._jit import kernel, subroutine
from penci._types import Array

# The piecewise quadratic kinds come before the smooth ones.
L1, MCP, SCAD, LOG, TL1 = range(5)
VALUE, SLOPE, SECOND_DERIVATIVE, THRESHOLD, NEAREST, FARTHEST = range(6)


@subroutine
def value(kind: int, parameter: float, lam: float, t: float) -> float:
    """P(t)."""
    if kind == L1:
        return lam * t * (parameter + 0.5 * (1.0 - parameter) * t)
    if kind == MCP:
        t = min(t, parameter * lam)
        return lam * t - t * t / (2.0 * parameter)
    if kind == SCAD:
        t = min(t, parameter * lam)
        return lam * t - max(t - lam, 0.0) ** 2.0 / (2.0 * (parameter - 1.0))
    if kind == LOG:
        return lam * math.log1p(parameter * t) / math.log1p(parameter)
    return lam * (parameter + 1.0) * t / (parameter + t)


@subroutine
def slope(kind: int, parameter: float, lam: float, t: float) -> float:
    """P'(t), from the right at zero."""
    if kind == L1:
        return lam * (parameter + (1.0 - parameter) * t)
    if kind == MCP:
        return max(lam - t / parameter, 0.0)
    if kind == SCAD:
        return min(lam, max(parameter * lam - t, 0.0) / (parameter - 1.0))
    if kind == LOG:
        return lam * parameter / ((1.0 + parameter * t) * math.log1p(parameter))
    return lam * parameter * (parameter + 1.0) / (parameter + t) ** 2.0


@subroutine
def second_derivative(kind: int, parameter: float, lam: float, t: float) -> float:
    """P''(t), from the right at a knot."""
    if kind == L1:
        return lam * (1.0 - parameter)
    if kind == MCP:
        return -1.0 / parameter if t < parameter * lam else 0.0
    if kind == SCAD:
        return -1.0 / (parameter - 1.0) if lam <= t < parameter * lam else 0.0
    if kind == LOG:
        return -slope(kind, parameter, lam, t) * parameter / (1.0 + parameter * t)
    return -2.0 * slope(kind, parameter, lam, t) / (parameter + t)


@kernel
def concavity(kind: int, parameter: float, lam: float) -> float:
    """The largest value of -P''."""
    return -second_derivative(kind, parameter, lam, lam if kind == SCAD else 0.0)


@subroutine
def piece(kind: int, parameter: float, lam: float, t: float) -> tuple[float, float, float]:
    """The ends of a range around t, and the curvature of a quadratic that bounds P on it.

    The bound is P itself for the piecewise quadratic penalties, and its tangent otherwise.
    """
    if kind >= LOG:
        return 0.0, np.inf, 0.0
    curvature = second_derivative(kind, parameter, lam, t)
    if kind == L1:
        return 0.0, np.inf, curvature
    if t >= parameter * lam:
        return parameter * lam, np.inf, curvature
    if kind == SCAD and t < lam:
        return 0.0, lam, curvature
    return (lam if kind == SCAD else 0.0), parameter * lam, curvature


@subroutine
def farthest(kind: int, parameter: float, lam: float, z: float, h: float) -> float:
    """The largest local minimizer of h t²/2 - z t + P(t) over t >= 0, for z >= 0."""
    if kind == L1:
        return max(z - lam * parameter, 0.0) / (h + lam * (1.0 - parameter))
    if kind < LOG and z >= h * parameter * lam:
        return z / h
    if kind == MCP:
        return (z - lam) / (h - 1.0 / parameter) if z > lam else 0.0
    if kind == SCAD:
        if z <= lam * (1.0 + h):
            return max(z - lam, 0.0) / h
        return (z - parameter * lam / (parameter - 1.0)) / (h - 1.0 / (parameter - 1.0))
    # h t + P'(t) is convex for the smooth penalties, so Newton's method from the right
    # falls monotonically to its largest crossing of z, or shows that there is none.
    t = z / h
    for _ in range(100):
        rise = h + second_derivative(kind, parameter, lam, t)
        if rise <= 0.0:
            return 0.0
        step = (h * t + slope(kind, parameter, lam, t) - z) / rise
        t -= step
        if t <= 0.0:
            return 0.0
        if step <= 1e-15 * t:
            break
    return t


@subroutine
def nearest(kind: int, parameter: float, lam: float, z: float, h: float) -> float:
    """The smallest local minimizer of h t²/2 - z t + P(t) over t >= 0, for z >= 0."""
    if z <= slope(kind, parameter, lam, 0.0):
        return 0.0
    if kind == SCAD and z <= lam * (1.0 + h):
        return (z - lam) / h
    return farthest(kind, parameter, lam, z, h)


@subroutine
def threshold(kind: int, parameter: float, lam: float, z: float, h: float) -> float:
    """The global minimizer of h b²/2 - z b + P(|b|)."""
    size = abs(z)
    far = farthest(kind, parameter, lam, size, h)
    if kind != L1 and far > 0.0:
        near = nearest(kind, parameter, lam, size, h)
        at_near = (0.5 * h * near - size) * near + value(kind, parameter, lam, near)
        if at_near <= (0.5 * h * far - size) * far + value(kind, parameter, lam, far):
            far = near
    return far if z >= 0.0 else -far


@kernel
def evaluate(formula: int, kind: int, parameter: float, lam: Array, x: Array, h: Array) -> None:
    """Overwrite each element of x with one of the formulas above."""
    for i in range(x.size):
        if formula == VALUE:
            x[i] = value(kind, parameter, lam[i], x[i])
        elif formula == SLOPE:
            x[i] = slope(kind, parameter, lam[i], x[i])
        elif formula == SECOND_DERIVATIVE:
            x[i] = second_derivative(kind, parameter, lam[i], x[i])
        elif formula == THRESHOLD:
            x[i] = threshold(kind, parameter, lam[i], x[i], h[i])
        elif formula == NEAREST:
            x[i] = nearest(kind, parameter, lam[i], x[i], h[i])
        else:
            x[i] = farthest(kind, parameter, lam[i], x[i], h[i])


@kernel
def total(kind: int, parameter: float, lam: Array, coef: Array, curvature_scale: Array) -> float:
    """The sum of P(s |coef|) / s, where s is `curvature_scale`."""
    penalty = 0.0
    for i in range(coef.size):
        if coef[i] != 0.0:
            penalty += (
                value(kind, parameter, lam[i], curvature_scale[i] * abs(coef[i]))
                / curvature_scale[i]
            )
    return penalty
