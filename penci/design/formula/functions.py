"""The R functions that a formula may call, beside formulaic's own.

Whatever one of them learns from the training rows is kept in `_state` for new rows.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform

from penci._errors import listing
from penci._types import Array
from penci.design.formula.splines import ns
from penci.design.vectors import sorted_levels


def _series(values: Any) -> pd.Series:
    return pd.Series(getattr(values, "__wrapped__", values))


def whole(values: Any) -> Any:
    """Whole numbers as integers, so that a level is named 2 and not 2.0."""
    values = _series(values)
    is_whole = values.dtype.kind == "f" and bool(((values % 1 == 0) & (values.abs() < 2**53)).all())
    return values.astype(np.int64) if is_whole else values


def _category(values: pd.Series, levels: list[Any]) -> pd.Series:
    if unseen := values[~values.isin(levels)].unique().tolist():
        raise ValueError(
            f"it meets the level {listing(map(repr, unseen))}, which is not among its own"
        )
    return pd.Series(pd.Categorical(values.astype(object), categories=levels))


@stateful_transform
def factor(x: Any, levels: Any = None, labels: Any = None, _state: Any = None) -> pd.Series:
    values = whole(x)
    if "levels" not in _state:
        _state["levels"] = sorted_levels(values) if levels is None else whole(levels).tolist()
    found = _category(values, _state["levels"])
    return found if labels is None else found.cat.rename_categories(list(labels))


@stateful_transform
def relevel(x: Any, ref: Any, _state: Any = None) -> pd.Series:
    values = whole(x)
    if "levels" not in _state:
        levels = sorted_levels(values)
        first = [level for level in levels if level == ref or str(level) == ref]
        if not first and isinstance(ref, int) and 1 <= ref <= len(levels):
            first = [levels[ref - 1]]
        if not first:
            raise ValueError(f"{ref!r} is not among the levels {listing(map(repr, levels))}")
        _state["levels"] = first + [level for level in levels if level not in first]
    return _category(values, _state["levels"])


@stateful_transform
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    _state: Any = None,
) -> pd.Series:
    values = np.asarray(x, dtype=float)
    if "breaks" not in _state:
        if np.ndim(breaks) == 0:  # equal parts of the range, whose ends are moved out a little
            breaks = np.linspace(values.min(), values.max(), int(breaks) + 1)
            breaks[[0, -1]] += np.ptp(values) * np.array([-0.001, 0.001])
        _state["breaks"] = np.sort(np.asarray(breaks, dtype=float))
    breaks = _state["breaks"]
    codes = np.searchsorted(breaks, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == breaks[0 if right else -1]] = 0 if right else breaks.size - 2
    if (outside := values[(codes < 0) | (codes >= breaks.size - 1)]).size:
        raise ValueError(f"{outside[0]:g} is outside the breaks of cut")
    style = "({:.6g},{:.6g}]" if right else "[{:.6g},{:.6g})"
    names = list(map(style.format, breaks[:-1], breaks[1:])) if labels is None else list(labels)
    return pd.Series(pd.Categorical.from_codes(codes, names))


@stateful_transform
def as_trained(value: Any, column: Any, _state: Any = None) -> Any:
    """A summary of `column`, such as its mean, as it was on the training rows."""
    if not _state:
        is_by_row = np.ndim(value) > 0 and len(value) == len(column)
        _state["summary"] = None if is_by_row or isinstance(value, dict) else value
    return value if _state["summary"] is None else _state["summary"]


def _number(values: Any) -> Any:
    """A category's position among its levels, as in R; anything else as a double."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return _series(values).cat.codes + 1.0
    return 1.0 * values


def _log(x: Any, base: float = np.e) -> Any:
    return np.log(x) / np.log(base)


def _concatenate(*parts: Any) -> list[Any]:
    return [item for part in parts for item in np.atleast_1d(part).tolist()]


def _identity(x: Any) -> Any:
    return x


def _truth(x: Any) -> Array:
    return np.asarray(x) != 0


def _folded(function: Callable[[Any, Any], Any], *values: Any) -> Any:
    return reduce(function, values)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    return np.quantile(x, probs)


def _extreme(function: Callable[[Any], Any], *values: Any) -> Any:
    return function(_concatenate(*values))


#: By the name that the user types, with an underscore for a dot.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": _identity,
    "offset": _identity,
    "factor": factor,
    "as_factor": factor,
    "relevel": relevel,
    "cut": cut,
    "ns": ns,
    "c": _concatenate,
    "ifelse": np.where,
    "as_numeric": _number,
    "is_na": pd.isna,
    "log": _log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "ceiling": np.ceil,
    "pmin": partial(_folded, np.minimum),
    "pmax": partial(_folded, np.maximum),
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
    "mean": np.mean,
    "median": np.median,
    "sd": partial(np.std, ddof=1),
    "var": partial(np.var, ddof=1),
    "quantile": _quantile,
    # What the dialect's operators and safeguards become.
    "all_of": partial(_folded, np.logical_and),
    "any_of": partial(_folded, np.logical_or),
    "is_not": np.logical_not,
    "is_in": np.isin,
    "whole": whole,
    "truth": _truth,
    "as_trained": as_trained,
}

#: The functions go by these names in a translated formula, so that no column can hide one.
PREFIX = "_r_"
CONTEXT = {PREFIX + name: function for name, function in FUNCTIONS.items()}
