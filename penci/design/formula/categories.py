"""The dialect's functions that make categories."""

import hashlib
from collections import Counter
from dataclasses import replace
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from penci._errors import Doubt, InputError, listing
from penci.design.encoding import MAX_LEVELS
from penci.design.formula.calls import Context, Function
from penci.design.formula.functions import known_numbers
from penci.design.formula.values import (
    Value,
    Vector,
    check_lengths,
    number_in,
    plain,
    positions,
    spelled,
    vector,
)


def _listed(x: Vector) -> list[Any]:
    """The elements of a short vector."""
    if x.by_row or x.missing.any():
        raise InputError("levels and labels must be a list of values, with none missing")
    if x.has_levels:
        return [x.levels[int(k)] for k in x.data]
    return [found.levels[int(k)] for found in [with_levels(x)] for k in found.data]


def with_levels(x: Vector, as_typed: bool = False) -> Vector:
    """Numbers and conditions as text whose levels are their distinct values.

    Whole numbers become integers, so that a level is named 2 and not 2.0. With `as_typed`, a
    level keeps the type of its column instead.
    """
    if x.labels:
        raise InputError("it needs one column, but meets several")
    if x.has_levels:
        return x
    if x.kind == "date":
        raise InputError("it needs numbers or text, but meets dates; subtract a date from them")
    distinct, places = np.unique(x.data + 0.0, return_inverse=True)
    distinct = distinct[~np.isnan(distinct)]
    is_whole = bool(((distinct % 1 == 0) & (np.abs(distinct) < 2**53)).all())
    if x.kind == "logical" and (as_typed or not x.is_column):
        distinct = distinct.astype(bool)
    elif is_whole and not (as_typed and x.floating and x.kind == "number"):
        distinct = distinct.astype(np.int64)
    data = np.where(np.isnan(x.data), np.nan, places)
    return Vector("text", data, x.by_row, tuple(distinct.tolist()))


def _places(x: Vector, levels: list[Any]) -> Any:
    """The place of each of x's levels among `levels`: as it is, by its code, or by its spelling."""
    found = positions(x.levels, levels)
    if x.codes is not None:
        found = np.where(np.isnan(found), positions(x.codes, levels), found)
    if np.isnan(found).any():
        by_spelling = positions(map(spelled, x.levels), map(spelled, levels))
        found = np.where(np.isnan(found), by_spelling, found)
    return found


def _category(x: Vector, levels: list[Any], context: Context, is_typed: bool = False) -> Vector:
    """Where the levels were typed, a training row with another value is left undefined."""
    if len(levels) > MAX_LEVELS:
        raise InputError(f"it has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}")
    if len(set(levels)) < len(levels):
        raise InputError("it has the same level twice")
    data = x.by_level(_places(x, levels))
    unseen = x.take(np.isnan(data)).used_levels()
    if unseen and not (is_typed and context.learning):
        raise InputError(
            f"it meets the level {listing(map(repr, unseen))}, which is not among its own: "
            f"{listing(map(repr, levels), 12)}"
        )
    if x.codes is not None and is_typed:  # levels that were given by their codes keep their labels
        labels = dict(zip(x.codes, x.levels, strict=True))
        levels = [level if level in x.levels else labels.get(level, level) for level in levels]
    return Vector("category", data, x.by_row, tuple(levels), x.ordered)


def _labelled(x: Vector, labels: Vector) -> Vector:
    """Levels that get the same label become one."""
    names = _listed(labels)
    if len(names) == 1 < len(x.levels):
        names = [f"{names[0]}{k + 1}" for k in range(len(x.levels))]
    if len(names) != len(x.levels):
        raise InputError(f"it has {len(names)} labels for {len(x.levels)} levels")
    levels = tuple(dict.fromkeys(names))
    return replace(x, data=x.by_level(positions(names, levels)), levels=levels)


def factor(
    x: Vector,
    levels: Vector | None = None,
    labels: Vector | None = None,
    *,
    ordered: bool | None = None,
    context: Context,
) -> Vector:
    x = with_levels(x)
    own = context.learned("levels", x.used_levels) if levels is None else _listed(levels)
    found = _category(x, own, context, is_typed=levels is not None)
    found = found if labels is None else _labelled(found, labels)
    return found if ordered is None else replace(found, ordered=ordered)


def as_factor(x: Vector, context: Context) -> Vector:
    return replace(x, codes=None) if x.kind == "category" else factor(x, context=context)


def ordered(
    x: Vector, levels: Vector | None = None, labels: Vector | None = None, *, context: Context
) -> Vector:
    return factor(x, levels, labels, ordered=True, context=context)


def _reference(x: Vector, levels: list[Any], ref: Any, context: Context) -> Any:
    """A number is a level if it can be one, and otherwise a position, as it always is in R."""
    coded = dict(zip(x.levels, x.codes or (), strict=False))
    named = [k for k in levels if ref in (k, str(k), spelled(k), coded.get(k))]
    is_number = not isinstance(ref, str | bool)
    if is_number and not named:
        named = [level for level in levels if number_in(level) == ref]
    placed = levels[ref - 1] if type(ref) is int and 1 <= ref <= len(levels) else None
    if not named and placed is None:
        raise InputError(f"{ref!r} is not among the levels {listing(map(repr, levels), 12)}")
    if named and placed not in (None, named[0]):
        context.doubts.append(
            Doubt(
                f"ref={ref} is taken as the level {named[0]!r}, whereas R takes it as a position, "
                f"that of {placed!r}; put the level in quotation marks"
            )
        )
    return named[0] if named else placed


def relevel(x: Vector, ref: Vector, context: Context) -> Vector:
    x = with_levels(x)

    def learn() -> list[Any]:
        if ref.size != 1:
            raise InputError("ref must be one level")
        levels = list(x.levels) if x.kind == "category" else x.used_levels()
        first = _reference(x, levels, _listed(ref)[0], context)
        return [first, *(level for level in levels if level != first)]

    return replace(_category(x, context.learned("levels", learn), context), ordered=False)


def _breaks(x: Vector, breaks: Vector) -> Any:
    if breaks.by_row or breaks.missing.any():
        raise InputError("breaks must be a list of numbers, or how many intervals to make")
    if breaks.size != 1:
        return np.sort(breaks.numbers())
    if not 2 <= (count := breaks.numbers()[0]) <= MAX_LEVELS:
        raise InputError(f"it can make from 2 to {MAX_LEVELS:,} intervals")
    # Equal parts of the range, whose ends are then moved out a little.
    low, high = known_numbers(x).min(), known_numbers(x).max()
    found = low + np.arange(int(count) + 1) * ((high - low) / int(count))
    found[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    return found


def _interval_names(breaks: Any, right: bool, digits: int) -> list[str]:
    """With as many more digits as it takes to tell the breaks apart."""
    for shown in range(min(max(digits, 1), 17), 18):
        if max(Counter(ends := [f"{end:.{shown}g}" for end in breaks]).values()) == 1:
            break
    return [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]


def cut(
    x: Vector,
    breaks: Vector,
    labels: Vector | None = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 6,
    ordered_result: bool = False,
    *,
    context: Context,
) -> Vector:
    ends, numbers = context.numbers("breaks", lambda: _breaks(x, breaks)), x.numbers()
    if not (2 <= ends.size <= MAX_LEVELS + 1 and (ends[1:] > ends[:-1]).all()):
        raise InputError(f"it needs from 2 to {MAX_LEVELS:,} breaks, no two of which are the same")
    data = np.searchsorted(ends, numbers, side="left" if right else "right") - 1.0
    if include_lowest:
        data[numbers == ends[0 if right else -1]] = 0 if right else ends.size - 2
    data[np.isnan(numbers) | (data < 0) | (data >= ends.size - 1)] = np.nan
    if (outside := numbers[np.isnan(data) & ~np.isnan(numbers)]).size and not context.learning:
        raise InputError(f"{outside[0]:g} is outside the breaks of cut")
    if labels is not None and labels.kind == "logical" and labels.data.tolist() == [0]:
        return Vector("number", data + 1, x.by_row, floating=False)
    names = _interval_names(ends, right, dig_lab)
    found = Vector("category", data, x.by_row, tuple(names), ordered_result)
    return found if labels is None else _labelled(found, labels)


def interaction(*values: Vector, drop: bool = False, sep: str = ".", context: Context) -> Vector:
    """Every combination of levels, with those of the first changing fastest."""
    check_lengths(*values)
    parts = [with_levels(value, as_typed=value.kind == "logical") for value in values]
    known = [
        list(part.levels) if part.kind == "category" else context.learned(f"{k}", part.used_levels)
        for k, part in enumerate(parts)
    ]
    if prod(map(len, known)) > MAX_LEVELS:
        raise InputError(f"it has more than {MAX_LEVELS:,} levels")
    data = np.zeros(1)
    for part, levels in zip(parts[::-1], known[::-1], strict=True):
        data = data * len(levels) + _category(part, levels, context).data
    names = [sep.join(map(spelled, levels[::-1])) for levels in product(*known[::-1])]
    found = Vector("category", data, any(part.by_row for part in parts), tuple(names))
    found = _labelled(found, vector(names))
    return factor(found, context=context) if drop else found


def contrasted(
    data: Vector,
    contrasts: Value = None,
    *,
    levels: Vector | None = None,
    spans_intercept: bool = True,
    context: Context,
) -> Vector:
    """Python's `C`, which keeps even the empty ones among the levels that it is given."""
    x = with_levels(data, as_typed=True)
    own = context.learned("levels", x.used_levels) if levels is None else _listed(levels)
    found = _category(x, own, context, is_typed=levels is not None)
    return replace(found, contrasts=plain(contrasts), spans_intercept=spans_intercept)


def hashed(
    data: Vector, levels: int, contrasts: Value = None, *, spans_intercept: bool = False
) -> Vector:
    """Values sorted into a fixed number of levels, by the MD5 sum of their text."""
    if not 1 <= levels <= MAX_LEVELS:
        raise InputError(f"it can have from 1 to {MAX_LEVELS:,} levels")
    x = with_levels(replace(data, floating=True, is_column=False), as_typed=True)
    sums = (hashlib.md5(str(level).encode(), usedforsecurity=False) for level in x.levels)
    places = x.by_level([int(found.hexdigest(), 16) % levels for found in sums])
    found = Vector("category", places, x.by_row, tuple(range(levels)), contrasts=contrasts)
    return replace(found, spans_intercept=spans_intercept)


def strata(*values: Vector, context: Context) -> Vector:
    return interaction(*values, drop=True, sep=", ", context=context)


def droplevels(x: Vector, context: Context) -> Vector:
    return factor(x, context=context)


FUNCTIONS: dict[str, Function] = {
    "factor": factor,
    "as.factor": as_factor,
    "ordered": ordered,
    "as.ordered": ordered,
    "droplevels": droplevels,
    "relevel": relevel,
    "cut": cut,
    "interaction": interaction,
    "strata": strata,
    "C": contrasted,
    "hashed": hashed,
}
