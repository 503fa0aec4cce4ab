"""R's operators. A missing operand gives a missing result, unless the other one settles it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from penci._errors import Doubt, InputError, listing
from penci._types import Array
from penci.design.formula.values import (
    Kind,
    Vector,
    alike,
    check_lengths,
    elementwise,
    number_in,
    positions,
    spelled,
)

#: The most values that a sequence such as `1:10` may have.
MAX_SEQUENCE = 10_000

_ARITHMETIC: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%": np.mod,
    "%/%": np.floor_divide,
    "//": np.floor_divide,
}
_COMPARISONS: dict[str, Callable[[Array, Array], Array]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def truth(x: Vector) -> Array:
    """1, 0 or NaN."""
    if x.has_levels or x.kind == "date":
        raise InputError(f"it needs a condition, but meets a {x.kind}; compare it with a value")
    return np.where(np.isnan(x.data), np.nan, x.data != 0)


def _arithmetic(operator: str, a: Vector, b: Vector) -> Vector:
    dates = (a.kind, b.kind).count("date")
    if dates and not ((operator == "+" and dates == 1) or (operator == "-" and a.kind == "date")):
        raise InputError("dates can only be compared, subtracted, or moved by a number of days")
    x, y = a.numbers(), b.numbers()
    data = _ARITHMETIC[operator](x, y)
    if operator == "^":  # whereas NaN ** 0 is 1
        data = np.where(np.isnan(x) | np.isnan(y), np.nan, data)
    kind: Kind = "date" if dates == 1 else "number"
    return elementwise(kind, data, a, b, floating=a.floating or b.floating)


def _logic(operator: str, a: Vector, b: Vector) -> Vector:
    x, y, decisive = truth(a), truth(b), float(operator == "|")
    otherwise = np.where(np.isnan(x + y), np.nan, 1 - decisive)
    return elementwise(
        "logical", np.where((x == decisive) | (y == decisive), decisive, otherwise), a, b
    )


def as_days(x: Vector) -> Array:
    """Dates, or text that spells them as 2020-01-31, as days since 1970."""
    if not x.has_levels:
        return x.data
    try:
        dates = np.array([str(level).replace("/", "-") for level in x.levels], "datetime64[s]")
    except ValueError as error:
        raise InputError(f"it needs dates written as 2020-01-31 ({error})") from None
    return x.by_level((dates - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def _level_numbers(x: Vector, other: Vector) -> Array:
    """The numbers that labels stand for, so that they can be compared with a number."""
    if x.codes is not None:
        return x.numbers()
    numbers = [number_in(level) for level in x.levels]
    if np.isnan(numbers).any():
        value = f"the number {spelled(float(other.data[0]))}" if other.size == 1 else "numbers"
        raise InputError(
            f"it compares the labels {listing(map(repr, x.levels))} with {value}; name a label, "
            "in quotation marks"
        )
    return x.by_level(numbers)


def _ranks(x: Vector, order: Vector) -> Array:
    """Each element's place among the levels of an ordered category."""
    x = x if x.has_levels else alike([x, order])[0]
    places = positions(map(spelled, x.levels), map(spelled, order.levels))
    if absent := [level for level in x.used_levels() if np.isnan(places[x.levels.index(level)])]:
        raise InputError(
            f"{absent[0]!r} is not among the levels {listing(map(repr, order.levels), 12)}"
        )
    return x.by_level(places)


def _note_strangers(column: Vector, typed: Vector, doubts: list[str]) -> None:
    known = set(map(spelled, column.levels))
    if column.is_column and typed.has_levels and not typed.by_row:
        for level in (level for level in typed.levels if level not in known):
            levels = listing(map(repr, column.levels), 12)
            doubts.append(Doubt(f"{level!r} is not among the levels {levels}, so no row has it"))


def _comparable(a: Vector, b: Vector, ranked: bool, doubts: list[str]) -> tuple[Array, Array]:
    """Numbers that are equal, and in order, just where the elements are."""
    if "date" in (a.kind, b.kind):
        return as_days(a), as_days(b)
    if not (a.has_levels or b.has_levels):
        return a.data, b.data
    if not a.has_levels or (b.kind == "category" and a.kind == "text"):
        return _comparable(b, a, ranked, doubts)[::-1]
    if not b.has_levels and a.codes is not None:
        return a.numbers(), b.data
    if ranked and (a.ordered or a.codes is not None):
        return a.data, _ranks(b, a)
    if ranked and a.kind == "category":
        raise InputError("only an ordered category has a lower and a higher level; use ordered()")
    if b.kind == "number":
        return _level_numbers(a, b), b.data
    _note_strangers(a, b, doubts)
    _note_strangers(b, a, doubts)
    a, b = alike([a, b])
    return a.data, b.data


def _comparison(operator: str, a: Vector, b: Vector, doubts: list[str]) -> Vector:
    x, y = _comparable(a, b, operator not in ("==", "!="), doubts)
    data = np.where(np.isnan(x) | np.isnan(y), np.nan, _COMPARISONS[operator](x, y))
    return elementwise("logical", data, a, b)


def is_in(x: Vector, table: Vector, doubts: list[str]) -> Vector:
    """Whereas R says FALSE of a missing value, it stays missing unless the table has an NA."""
    if table.by_row:
        raise InputError("the right of %in% must be a list of values, and not a column")
    values, among = _comparable(x, table, False, doubts)
    of_gaps = 1.0 if np.isnan(among).any() else np.nan
    return elementwise("logical", np.where(np.isnan(values), of_gaps, np.isin(values, among)), x)


def steps(start: float, stop: float, by: float) -> Vector:
    count = np.floor(np.divide(stop - start, by) + 1e-10) + 1
    if not 1 <= count <= MAX_SEQUENCE:
        raise InputError(f"a sequence must have from 1 to {MAX_SEQUENCE:,} values")
    data = start + by * np.arange(count)
    data = np.minimum(data, stop) if by > 0 else np.maximum(data, stop)
    return Vector("number", data, floating=bool(start % 1 or by % 1))


def _sequence(a: Vector, b: Vector) -> Vector:
    if a.by_row or b.by_row or a.size != 1 or b.size != 1:
        raise InputError("inside a call, : needs one number on each side; see interaction()")
    start, stop = float(a.numbers()[0]), float(b.numbers()[0])
    return steps(start, stop, 1.0 if stop >= start else -1.0)


def binary(operator: str, a: Vector, b: Vector, doubts: list[str]) -> Vector:
    if operator == "%in%":
        return is_in(a, b, doubts)
    if operator == ":":
        return _sequence(a, b)
    check_lengths(a, b)
    if operator in _COMPARISONS:
        return _comparison(operator, a, b, doubts)
    return _logic(operator, a, b) if operator in "&|" else _arithmetic(operator, a, b)


def unary(operator: str, x: Vector) -> Any:
    if operator == "!":
        return elementwise("logical", 1 - truth(x), x)
    data = 0.0 - x.numbers() if operator == "-" else x.numbers()
    return elementwise("number", data, x, floating=x.floating)
