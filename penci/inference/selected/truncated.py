"""A normal mean, from one observation that is known to lie between two limits."""

import math
from collections.abc import Callable

import scipy  # its slow subpackages load on first use
from scipy import special


def _log_tail_ratio(start: float, width: float) -> float:
    """log Q(start + width) - log Q(start) for start >= 0, without subtracting large numbers."""
    if math.isinf(width):
        return -math.inf
    scaled = special.erfcx((start + width) / math.sqrt(2)) / special.erfcx(start / math.sqrt(2))
    return math.log(scaled) - width * (start + width / 2)


def upper_tail(z: float, below: float, above: float) -> float:
    """P(Z > z | z - below < Z < z + above) for standard normal Z, accurate far in the tails."""
    if z - below >= 0:
        start = z - below
        inner = -math.expm1(_log_tail_ratio(z, above))
        whole = -math.expm1(_log_tail_ratio(start, below + above))
        return math.exp(_log_tail_ratio(start, below)) * inner / whole
    if z + above <= 0:
        start = -z - above
        inner = math.expm1(_log_tail_ratio(start, above))
        return inner / math.expm1(_log_tail_ratio(start, below + above))
    whole = special.ndtr(z + above) - special.ndtr(z - below)
    if z > 0:
        return float(special.ndtr(-z) * -math.expm1(_log_tail_ratio(z, above)) / whole)
    return float((special.ndtr(z + above) - special.ndtr(z)) / whole)


def root_of_decreasing(function: Callable[[float], float]) -> float:
    """Where a decreasing function crosses zero; infinite if it does not within 1e15."""
    direction, near, far = (1.0 if function(0.0) > 0 else -1.0), 0.0, 1.0
    while direction * function(direction * far) > 0:
        near, far = far, 4 * far
        if far > 1e15:
            return direction * math.inf
    return float(
        scipy.optimize.brentq(function, direction * near, direction * far, xtol=1e-13, rtol=1e-14)
    )


def margins(below: float, above: float, tail: float) -> tuple[float, float]:
    """How far the equal-tailed interval reaches under and over the observation, in errors."""
    if below + above == 0:
        return math.inf, math.inf
    return (
        root_of_decreasing(lambda z: upper_tail(z, below, above) - tail / 2),
        root_of_decreasing(lambda z: upper_tail(z, above, below) - tail / 2),
    )


def p_value(z: float, below: float, above: float) -> float:
    """Two-sided, for a mean of zero."""
    if below + above == 0:
        return 1.0
    return min(2 * min(upper_tail(z, below, above), upper_tail(-z, above, below)), 1.0)
