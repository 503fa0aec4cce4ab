"""The text of a flag, as names and values."""

import re
from typing import Any

from penci._errors import InputError


def split_names(given: list[str] | None, whole: Any = ()) -> list[str]:
    """The names in repeated, comma-separated flags. A name in `whole`, or a call such as
    `ns(age, 3)`, may hold commas itself."""
    names = [
        name
        for text in given or ()
        for name in ([text] if text in whole else re.split(r",(?![^(]*\))", text))
    ]
    return [name if name in whole else name.strip() for name in names if name.strip()]


def pairs(given: list[str] | None, flag: str, split: bool = True) -> dict[str, str]:
    """Flags of the form NAME=VALUE. With `split`, one flag may hold several, between commas."""
    found = [text.partition("=") for text in (split_names(given) if split else given or ())]
    for name, equals, _ in found:
        if not equals:
            raise InputError(f"{flag} needs NAME=VALUE, not {name!r}")
    return {name.strip(): value for name, _, value in found}


def as_value(text: str) -> float | str:
    """A number if it looks like one, and otherwise a level."""
    try:
        return int(text) if text.strip().lstrip("-").isdigit() else float(text)
    except ValueError:
        return text


def numbers(text: str, flag: str) -> list[float]:
    """Those of a list such as "1,2.5"."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} needs numbers, separated by commas, not {text!r}") from None
