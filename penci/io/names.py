"""Names of columns and sheets: cleaning them, and matching what the user typed."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from penci._errors import InputError, listing, suggestion

#: White space, and the invisible characters that exports and web pages leave around a value.
PADDING = " \t\r\n\0\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


def clean(text: str) -> str:
    """`text` without padding, and with one spelling of each accent and of the space."""
    return unicodedata.normalize("NFC", text).strip(PADDING).replace("\xa0", " ")


def fold(text: str) -> str:
    """`text` without differences of letter case, character width or spacing."""
    return " ".join(unicodedata.normalize("NFKC", clean(text)).casefold().split())


def check_distinct(names: Sequence[str], noun: str = "columns") -> None:
    """Refuse a name that stands for several columns."""
    for name, count in Counter(names).items():
        if count > 1:
            places = listing(place for place, other in enumerate(names, 1) if other == name)
            raise InputError(
                f"{noun} {places} are all named {name!r}; give each its own name, or, if the "
                "names are on another line, pass header_row="
            )


def match_name(name: str, known: Sequence[str], option: str, noun: str) -> str:
    """`name` if it is known, or else the only one that differs just in case or padding."""
    if name in known:
        return name
    wanted = fold(name)
    matches = [candidate for candidate in known if fold(candidate) == wanted]
    if not matches:
        raise InputError(f"{option}: there is no {noun} {name!r}; {suggestion(name, known)}")
    if len(matches) > 1:
        raise InputError(
            f"{option}: {name!r} could be any of {listing(map(repr, matches))}; type it exactly"
        )
    return matches[0]


def choose_table(names: Sequence[str], noun: str) -> str:
    """The only sheet or object that holds data."""
    if not names:
        raise InputError(f"the file has no {noun}")
    if len(names) > 1:
        raise InputError(
            f"the file has more than one {noun} ({listing(map(repr, names), 12)}); "
            "choose one with sheet="
        )
    return names[0]
