"""exp and log for loops that are to be vectorized, which a call to the system's own would prevent.

Each splits off a power of two and sums a series for the rest. They are right to a few units in the
last place, and about four times as fast in a loop.
"""

import math

import numpy as np

from penci._jit import inlined

_LOG_2 = math.log(2.0)
# The layout of a double: the bits of its fraction, and the offset of its exponent.
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Beyond this size, exp is not a normal number.
_LARGEST = 708.0


@inlined
def exp(x: float) -> float:
    """The exponential of x, which is first brought within ±708. NaN stays NaN."""
    bounded = x if x > -_LARGEST else -_LARGEST
    bounded = bounded if bounded < _LARGEST else _LARGEST
    power = np.rint(bounded * (1 / _LOG_2))
    r = bounded - power * _LOG_2
    square = r * r
    high = 1 / 40320 + r * (1 / 362880) + square * (1 / 3628800 + r * (1 / 39916800))
    high += square * square * (1 / 479001600)
    middle = 1 / 24 + r * (1 / 120) + square * (1 / 720 + r * (1 / 5040) + square * high)
    series = 1.0 + r + square * (1 / 2 + r * (1 / 6) + square * middle)
    scale = np.int64((np.int32(power) + _BIAS) << _FRACTION_BITS).view(np.float64)
    return x if math.isnan(x) else series * scale


@inlined
def log(x: float) -> float:
    """The logarithm of a positive number. NaN and infinity stay as they are."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    rest = np.int64(bits - (power << _FRACTION_BITS)).view(np.float64)
    s = (rest - 1.0) / (rest + 1.0)
    square = s * s
    fourth = square * square
    high = 1 / 13 + square * (1 / 15) + fourth * (1 / 17 + square * (1 / 19))
    middle = 1 / 5 + square * (1 / 7) + fourth * (1 / 9 + square * (1 / 11) + fourth * high)
    series = 2.0 * s * (1.0 + square * (1 / 3) + fourth * middle)
    return np.float64(np.int32(power)) * _LOG_2 + series if x < math.inf else x
