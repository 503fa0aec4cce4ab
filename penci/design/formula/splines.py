"""Natural cubic splines, in the basis that R's `ns` uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.utils.stateful_transforms import stateful_transform
from scipy.interpolate import BSpline

from penci._types import Array


def _knots(x: Array, df: int | None, knots: Any, intercept: bool, ends: Any) -> Array:
    low, high = (x.min(), x.max()) if ends is None else sorted(ends)
    if knots is None:
        inner = max(int(df or 1) - 1 - intercept, 0)
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, inner + 2)[1:-1])
    knots = np.sort(np.atleast_1d(knots))
    if not (low < high and np.all((knots > low) & (knots < high))):
        raise ValueError("ns needs knots strictly inside the range of its variable; lower df")
    return np.concatenate([[low] * 4, knots, [high] * 4])


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    intercept: bool = False,
    Boundary_knots: Sequence[float] | None = None,
    _state: Any = None,
) -> Any:
    """Cubic between the boundary knots, and linear beyond them."""
    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        _state["knots"] = _knots(x[np.isfinite(x)], df, knots, intercept, Boundary_knots)
    places, first = _state["knots"], int(not intercept)
    splines, ends = BSpline(places, np.eye(places.size - 4), 3), places[[0, -1]]
    inside = np.clip(x, *ends)
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    # The combinations whose second derivative vanishes at both ends.
    natural = np.linalg.qr(splines(ends, 2)[:, first:].T, mode="complete")[0][:, 2:]
    columns = dict(enumerate((basis[:, first:] @ natural).T, start=1))
    return FactorValues(columns, kind="numerical", format="{name}[{field}]", encoded=False)
