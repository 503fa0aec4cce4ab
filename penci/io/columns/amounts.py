"""Read text such as 37% or $1,900 as numbers."""

import re

import numpy as np

from penci._errors import Doubt
from penci.io.spellings import is_placeholder, number_pattern

_UNIT = re.compile(r"\s*([%％‰]|(?:US|[ACR])?\$|[€£¥￥₹₩₽])\s*")
#: Amounts in these currencies are written with a decimal point, so $1,900 is not in doubt.
_POINT_CURRENCIES = ("$", "US$", "£", "¥", "￥", "₹", "₩")
#: How spreadsheets show a negative amount in their accounting format.
_BRACKETED = re.compile(r"^\((.*)\)$")
_PATTERNS = {mark: re.compile(number_pattern(mark)) for mark in ".,"}


def read_amounts(
    name: str, texts: list[str | None], decimal: str | None, notes: list[str]
) -> np.ndarray | None:
    """The number in each of a column's distinct texts, if all are amounts in one unit.

    The number is the one that is written: 37% gives 37. Missing texts give NaN.
    """
    if not any(text and _UNIT.search(text) for text in texts):
        return None
    written = [text for text in texts if text and not is_placeholder(text)]
    bare = {text: _BRACKETED.sub(r"-\1", _UNIT.sub("", text, count=1)) for text in written}
    if not all(any(p.match(text) for p in _PATTERNS.values()) for text in bare.values()):
        return None
    # Zero is the same in every unit, and is often typed without one.
    units = {_unit(text): text for text in written if _unit(text) or re.search("[1-9]", text)}
    if len(units) > 1:
        first, second, *_ = units.values()
        problem = f"mixes units, as in {first!r} and {second!r}; write them all alike"
        _left_as_text(name, problem, notes)
        return None
    ((unit, example),) = units.items()
    numbers = _numbers(list(bare.values()), decimal, unit)
    if numbers is None:
        problem = f"has amounts such as {example!r}, whose decimal mark is unclear; pass decimal="
        _left_as_text(name, problem, notes)
        return None
    found = dict(zip(bare, numbers, strict=True))
    notes.append(
        f"Read column {name!r} as numbers in {unit}: {example!r} is {found[example]:.15g}."
    )
    return np.array([found.get(text or "", np.nan) for text in texts])


def _unit(text: str) -> str:
    return found[1] if (found := _UNIT.search(text)) else ""


def _numbers(texts: list[str], decimal: str | None, unit: str) -> list[float] | None:
    """The numbers, unless neither decimal mark fits them all or the two give different ones."""
    readings = {
        mark: [_number(text, mark) for text in texts]
        for mark in decimal or ".,"
        if all(map(_PATTERNS[mark].match, texts))
    }
    if len(readings) < 2:
        return next(iter(readings.values()), None)
    is_percentage = unit in "%％‰" and not any("," in text for text in texts)
    if readings["."] == readings[","] or unit in _POINT_CURRENCIES or is_percentage:
        return readings["."]
    return None


def _number(text: str, decimal: str) -> float:
    plain = re.sub(rf"[^-+\deE{decimal}]", "", text.replace("−", "-"))
    return float(plain.replace(decimal, "."))


def _left_as_text(name: str, problem: str, notes: list[str]) -> None:
    notes.append(Doubt(f"Column {name!r} stays text, because it {problem}."))
