"""The constants in an R call, which is all that glmnet keeps of its options.

R evaluates nothing: a variable may have changed since, and an expression may do anything.
"""

import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from penci._interface import Array

if TYPE_CHECKING:
    from penci._interface import RValue

#: No vector in a call is longer than X has rows or columns.
_LONGEST = 10**7
_SYMBOLS = {"T": True, "F": False}


def _counted(size: float) -> int:
    if not 0 <= size <= _LONGEST:
        raise ValueError("too long")
    return int(size)


def _sequence(first: Array, last: Array) -> Array:
    span = last.item() - first.item()
    return first.item() + np.sign(span) * np.arange(_counted(abs(span)) + 1)


def _repeated(x: Array, times: Array) -> Array:
    _counted(x.size * times.sum())
    return np.tile(x, int(times.item())) if times.size == 1 else np.repeat(x, times.astype(int))


def _minus(x: Array, y: Array | None = None) -> Array:
    return -x if y is None else x - y


_FUNCTIONS: dict[str, Any] = {
    "(": np.asarray,
    "c": lambda *parts: np.concatenate(parts),
    "-": _minus,
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    ":": _sequence,
    "rep": _repeated,
}


def constant(expression: "RValue") -> Any:
    """The texts or numbers that an expression such as `c(0, rep(1, 9))` spells out; else None."""
    if expression.is_numeric:
        return np.ravel(expression.values).astype(float)
    if expression.symbol in _SYMBOLS:
        return np.array([_SYMBOLS[expression.symbol]], dtype=float)
    if (function := _FUNCTIONS.get(expression.function or "")) is None:
        return expression.texts or None
    parts = [constant(part) if name in ("", "times") else None for name, part in expression.members]
    if not all(isinstance(part, np.ndarray) for part in parts):
        return None
    try:
        with np.errstate(all="ignore"):
            return function(*parts)
    except (TypeError, ValueError):
        return None


def arguments(call: "RValue", known: Iterable[str]) -> dict[str, Any]:
    """The `known` arguments that a call gives, each with its constant or None.

    A call may keep names as they were typed, and R accepts any unique abbreviation.
    """
    found, known = {}, list(known)
    for typed, expression in call.members:
        matches = [typed] if typed in known else [name for name in known if name.startswith(typed)]
        if len(matches) == 1 and expression:
            found[matches[0]] = constant(expression)
    return found
