"""The one error and the one warning that penci raises, and helpers that word them."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Name = TypeVar("Name", bound=str)

_ARE_HELD = ContextVar("are_held", default=False)


class InputError(ValueError):
    """Input that penci cannot use. The message names the cause and the remedy."""


class PenciWarning(UserWarning):
    """A result that deserves doubt. The result's `summary()` repeats the message."""


class Doubt(str):
    """A note on a result that is also issued as a `PenciWarning`."""


@contextmanager
def held_warnings() -> Iterator[None]:
    """For steps whose doubts the caller will gather and issue. Other threads still warn."""
    token = _ARE_HELD.set(True)
    try:
        yield
    finally:
        _ARE_HELD.reset(token)


def warn(notes: Iterable[str]) -> None:
    """Issue each `Doubt` among `notes`, attributed to the first caller outside penci."""
    depth, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "penci":
        depth, frame = depth + 1, frame.f_back
    for note in notes:
        if isinstance(note, Doubt) and not _ARE_HELD.get():
            warnings.warn(str(note), PenciWarning, stacklevel=depth)


def listing(items: Iterable[Any], most: int = 6) -> str:
    """The first few items, separated by commas, with a count of the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def shortened(text: str, most: int = 200) -> str:
    """Text for a message, cut short if it is long."""
    return text if len(text) <= most else f"{text[: most - 4]} ..."


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 row", "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rows_message(argument: str, what: str, where: Any, labels: Any) -> str:
    """For example: "y has 3 missing values (rows 4, 17, 52)". `where` is a mask of the rows."""
    count = int(where.sum())
    return (
        f"{argument} has {counted(count, what + ' value')} "
        f"({'row' if count == 1 else 'rows'} {listing(labels[where])})"
    )


def suggestion(name: Any, known: Sequence[Any]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the first few."""
    folded = {str(candidate).casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return f"did you mean {folded[nearest[0]]!r}?"
    choices = listing(dict.fromkeys(map(repr, known)), 12)
    return f"choose from {choices}" if choices else "there are none"


def check_choice(argument: str, value: Any, choices: Collection[Name]) -> Name:
    """`value`, if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return cast(Name, value)
    raise InputError(f"{argument}={value!r} is not known; {suggestion(value, list(choices))}")


def check_number(
    argument: str, value: Any, *, above: float | None = None, at_least: float | None = None
) -> float:
    """`value` as a float, if it is a finite number within the bound."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{argument} must be a finite number, not {value!r}")
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"{argument} must be above {above:g}, not {number:g}")
    if at_least is not None and number < at_least:
        raise InputError(f"{argument} must be at least {at_least:g}, not {number:g}")
    return number


def is_whole(value: Any) -> bool:
    """Whether it is a whole number. 3.0 is one, since R types 3 that way; True is not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or float(value).is_integer()


def check_count(argument: str, value: Any, at_least: int = 1) -> int:
    """`value` as an int, if it is a whole number within the bound."""
    if not is_whole(value) or int(value) < at_least:
        raise InputError(f"{argument} must be a whole number of at least {at_least}, not {value!r}")
    return int(value)


def check_flag(argument: str, value: Any) -> bool:
    """`value` as a bool. Strings such as "no" would otherwise count as true."""
    if isinstance(value, numbers.Integral) or type(value).__name__ in ("bool", "bool_"):
        return bool(value)
    raise InputError(f"{argument} must be True or False, not {value!r}")


def check_level(level: Any) -> float:
    """A confidence level, strictly between 0 and 1."""
    value = check_number("level", level)
    if not 0 < value < 1:
        hint = f"; for {value:g}% pass level={value / 100:g}" if 1 < value < 100 else ""
        raise InputError(f"level must be between 0 and 1, not {value:g}{hint}")
    return value
