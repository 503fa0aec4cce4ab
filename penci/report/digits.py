"""Numbers as a journal prints them."""

import math

# The ends of a ratio's interval that is this long share no useful number of decimals.
_WIDE_RATIO = 100


def _own_decimals(ratio: float) -> int:
    """Enough for two figures below 1, and three above."""
    if not 0 < ratio < math.inf:
        return 2
    return max((1 if ratio < 1 else 2) - math.floor(math.log10(ratio)), 0)


def _decimals(estimate: float, low: float, high: float, is_ratio: bool) -> int:
    """Enough to tell the ends from each other, and from no effect."""
    null, ends = float(is_ratio), [end for end in (low, high) if math.isfinite(end)]
    size = high - low if len(ends) == 2 and high > low else abs(estimate - null)
    if not 0 < size < math.inf:
        return 2
    decimals = max(1 - math.floor(math.log10(size)), 2 * (size < 10))
    if is_ratio:
        decimals = max(decimals - 1, 2)
    for more in range(decimals, decimals + 3):
        if all(round(end, more) not in (null, 0.0) for end in ends if end not in (null, 0.0)):
            return more
    return decimals


def _number(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    is_tiny = 0 < abs(value) < 1e-4 and (decimals > 6 or round(value, decimals) == 0)
    if is_tiny or abs(value) >= 1e6:
        figures = min(max(math.floor(math.log10(abs(value))) + decimals, 1), 12)
        return f"{value:.{figures if is_tiny else 2}e}"
    return f"{value:.{decimals}f}"


def with_interval(
    estimate: float, low: float, high: float, is_ratio: bool, decimals: int | None = None
) -> str:
    """For example "1.52 (1.10, 2.09)". `decimals` is the fewest to show."""
    needed = _decimals(estimate, low, high, is_ratio)
    if decimals is not None and (round(low, decimals) != round(high, decimals) or low == high):
        needed = decimals
    if math.isnan(low) and math.isnan(high):
        return _number(estimate, needed)
    values, places = (estimate, low, high), [needed] * 3
    if is_ratio and decimals is None and high - low >= _WIDE_RATIO:
        places = [_own_decimals(value) for value in values]
    return "{} ({}, {})".format(*map(_number, (value + 0.0 for value in values), places))


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}" if value < 0.1 else f"{value:.2f}"
