"""The dialect's functions of numbers, conditions and dates. Summaries pass over missing values."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import special

from penci._errors import InputError, listing
from penci._types import Array
from penci.design.formula.calls import Context, Function
from penci.design.formula.operators import as_days, steps, truth
from penci.design.formula.values import (
    Kind,
    Value,
    Vector,
    alike,
    as_text,
    check_lengths,
    elementwise,
    joined,
    number_in,
    vector,
)

_DAYS_IN = {"days": 1, "weeks": 7, "hours": 1 / 24, "mins": 1 / 1440, "secs": 1 / 86400}


def identity(x: Value) -> Value:
    return x


def of_each(function: Callable[[Array], Array]) -> Function:
    def apply(x: Vector) -> Vector:
        return elementwise("number", function(x.numbers()), x, floating=x.floating)

    return apply


def log(x: Vector, base: float = np.e) -> Vector:
    exact = {np.e: np.log, 2: np.log2, 10: np.log10}.get(base)
    numbers = x.numbers()
    return elementwise("number", exact(numbers) if exact else np.log(numbers) / np.log(base), x)


def round_(x: Vector, digits: int = 0) -> Vector:
    """To the nearer of the two candidates, as doubles; on a tie, to the even one. So does R 4."""
    numbers, scale = x.numbers(), np.power(10.0, digits)
    below, above = np.floor(numbers * scale), np.ceil(numbers * scale)
    down, up = numbers - below / scale, above / scale - numbers
    found = np.where((down < up) | ((down == up) & (below % 2 == 0)), below, above) / scale
    found = np.where(np.abs(numbers * scale) < 1e15, found, numbers)
    return elementwise("number", found + 0.0, x, floating=x.floating)


def ifelse(test: Vector, yes: Vector, no: Vector) -> Vector:
    """A category gives its labels, where R would give their positions."""
    check_lengths(test, yes, no)
    if any(part.codes for part in (yes, no)) and not (yes.has_levels and no.has_levels):
        yes, no = (part if part.missing.all() else as_numeric(part) for part in (yes, no))
    condition, (yes, no) = truth(test), alike([yes, no])
    data = np.where(np.isnan(condition), np.nan, np.where(condition == 1, yes.data, no.data))
    return elementwise(yes.kind, data, test, yes, no, levels=yes.levels, floating=yes.floating)


def is_na(x: Vector) -> Vector:
    return elementwise("logical", np.isnan(x.data), x)


def as_numeric(x: Vector) -> Vector:
    """Text gives the numbers that it spells, labels their codes, and a category its positions."""
    if x.kind == "text":
        data = x.by_level([number_in(level) for level in x.levels])
    else:
        data = x.data + 1 if x.kind == "category" and x.codes is None else x.numbers()
    return elementwise("number", data, x, floating=x.floating and not x.has_levels)


def _as_numeric_aloud(x: Vector, context: Context) -> Vector:
    if x.kind == "category" and x.is_column and x.codes is None:
        places = (f"{level!r} is {k}" for k, level in enumerate(x.levels, 1))
        context.doubts.append(f"each level gives its position: {listing(places)}")
    return as_numeric(x)


def as_integer(x: Vector) -> Vector:
    return elementwise("number", np.trunc(as_numeric(x).data) + 0.0, x, floating=False)


def as_logical(x: Vector) -> Vector:
    if not x.has_levels or x.codes:
        return elementwise("logical", truth(as_numeric(x)), x)
    meanings = dict.fromkeys(("TRUE", "true", "True", "T"), 1.0)
    meanings |= dict.fromkeys(("FALSE", "false", "False", "F"), 0.0)
    return elementwise("logical", x.by_level([meanings.get(str(k), np.nan) for k in x.levels]), x)


def as_date(x: Vector, origin: str = "1970-01-01") -> Vector:
    start = as_days(vector(origin)) if x.kind == "number" else 0
    return elementwise("date", np.floor(as_days(x)) + start, x)


def difftime(time1: Vector, time2: Vector, *, units: str = "days") -> Vector:
    if units not in _DAYS_IN or not {time1.kind, time2.kind} <= {"date", "text"}:
        raise InputError(f"it needs two dates, and units among {', '.join(_DAYS_IN)}")
    check_lengths(time1, time2)
    return elementwise("number", (as_days(time1) - as_days(time2)) / _DAYS_IN[units], time1, time2)


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Function:
    def apply(*values: Vector, na_rm: bool = False) -> Vector:
        check_lengths(*values)
        data = reduce(lenient if na_rm else strict, (value.numbers() for value in values))
        like = alike([replace(v, kind="number") if v.has_levels else v for v in values])[0]
        kind: Kind = "date" if like.kind == "date" else "number"
        return elementwise(kind, data, *values, floating=like.floating)

    return apply


def known_numbers(x: Vector) -> Array:
    numbers = x.numbers()
    if not (numbers := numbers[~np.isnan(numbers)]).size:
        raise InputError("it has no values to go by")
    return numbers


def quantiles(x: Array, probs: Array) -> Array:
    """Type 7 of Hyndman and Fan (1996), which equals a value of x wherever its neighbours tie."""
    if not ((probs >= 0) & (probs <= 1)).all():
        raise InputError("probs must be between 0 and 1")
    x, place = np.sort(x), 1 + (x.size - 1) * probs
    low, high, part = (
        x[np.floor(place).astype(int) - 1],
        x[np.ceil(place).astype(int) - 1],
        place % 1,
    )
    return np.where(low == high, low, (1 - part) * low + part * high)


def _summary_of(x: Vector, found: Value, is_located: bool) -> Vector:
    return Vector("date" if x.kind == "date" and is_located else "number", np.atleast_1d(found))


def _summary(function: Callable[[Array], Value], is_located: bool = False) -> Function:
    def apply(x: Vector, *, na_rm: bool = True) -> Vector:
        return _summary_of(x, function(known_numbers(x)), is_located)

    return apply


def _of_all(function: Callable[[Array], Value]) -> Function:
    def apply(*values: Vector, na_rm: bool = True) -> Vector:
        numbers = [
            replace(v, kind="number", data=v.numbers()) if v.has_levels else v for v in values
        ]
        return _summary(function, is_located=True)(joined(numbers))

    return apply


def quantile(
    x: Vector, probs: Vector | None = None, na_rm: bool = True, names: bool = True
) -> Vector:
    wanted = np.linspace(0, 1, 5) if probs is None else probs.numbers()
    return _summary_of(x, quantiles(known_numbers(x), wanted), is_located=True)


def concatenate(*values: Vector) -> Vector:
    if any(value.by_row for value in values):
        raise InputError("it joins whole columns end to end")
    return joined(list(values))


def seq(from_: float, to: float, by: float | None = None, length_out: int | None = None) -> Vector:
    if length_out is None:
        return steps(from_, to, (1.0 if to >= from_ else -1.0) if by is None else by)
    if by is not None:
        raise InputError("give by or length.out, but not both")
    count = steps(1, length_out, 1).size
    return Vector("number", np.linspace(from_, to, count))


_EACH: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "sqrt", "floor", "trunc")},
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log2", "log10", "log1p")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "tanh")},
    "qnorm": special.ndtri,
    "pnorm": special.ndtr,
    "ceiling": np.ceil,
    "exp10": lambda x: 10**x,
    "qlogis": special.logit,
    "plogis": special.expit,
}

FUNCTIONS: dict[str, Function] = {
    **{name: of_each(function) for name, function in _EACH.items()},
    "I": identity,
    "offset": identity,
    "log": log,
    "round": round_,
    "ifelse": ifelse,
    "is.na": is_na,
    "as.numeric": _as_numeric_aloud,
    "as.double": _as_numeric_aloud,
    "as.integer": as_integer,
    "as.logical": as_logical,
    "as.character": as_text,
    "as.Date": as_date,
    "difftime": difftime,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "min": _of_all(np.min),
    "max": _of_all(np.max),
    "range": _of_all(lambda x: [x.min(), x.max()]),
    "sum": _of_all(np.sum),
    "mean": _summary(np.mean, is_located=True),
    "median": _summary(np.median, is_located=True),
    "sd": _summary(lambda x: np.std(x, ddof=1) if x.size > 1 else np.nan),
    "var": _summary(lambda x: np.var(x, ddof=1) if x.size > 1 else np.nan),
    "IQR": _summary(lambda x: np.diff(quantiles(x, np.array([0.25, 0.75])))),
    "quantile": quantile,
    "c": concatenate,
    "seq": seq,
}
