"""For `penci.table`: variables that enter through splines and interactions."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from penci._errors import InputError, listing
from penci.design.design import Design
from penci.inference.core.intervals import Intervals
from penci.inference.means.effects import Effects

_BASES = tuple(f"{name}(" for name in ("ns", "bs", "cr", "cc", "cs", "poly"))


def reading_notes(design: Design, shown: set[str]) -> Iterator[str]:
    """On those of the `shown` columns whose numbers are not what they seem."""
    if not hasattr(design.encoder, "training"):
        return
    names = design.names
    terms = [term for term, at in names.terms.items() if shown.intersection(names.of(at))]
    within = {factor for term in names.terms if ":" in term for factor in term.split(":")}
    if main := [term for term in terms if term in within]:
        yield (
            f"In an interaction, a variable's own row ({listing(main)}) is its effect where the "
            "others are zero, or at their reference levels."
        )
    if bases := [term for term in terms if term.startswith(_BASES)]:
        yield f"The rows of {listing(bases)} are the coefficients of a basis, and not effects."


def is_own_row(design: Design, row: str, variable: str) -> bool:
    """Whether a row is for a function of this variable alone."""

    def mentions(name: object) -> bool:
        return re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", row) is not None

    if row == variable or "(" not in row or not mentions(variable):
        return row == variable
    return [name for name in getattr(design.encoder, "training", ()) if mentions(name)] == [
        variable
    ]


def check_effect(effect: Effects, result: Intervals) -> None:
    own = result._account.design
    if effect.level != result.level:
        raise InputError(f"the effect of {effect.term} is at another level than the intervals")
    if effect._is_curve or (own.family.ratio or "") not in effect._measure:
        raise InputError(
            f'a table needs the effect of {effect.term} at a few values, on scale="link"'
        )


def comparisons(
    effect: Effects, labels: Mapping[str, str]
) -> Iterator[tuple[str, np.ndarray, float]]:
    """Each one's label, its estimate and ends on the link's scale, and its p-value."""

    def word(value: object) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value)

    table = effect.tidy()
    for place, row in table.iterrows():
        *given, value = place if isinstance(place, tuple) else (place,)
        where = zip(table.index.names, map(word, given), strict=False)
        label = f"{word(value)} vs {word(effect.reference)}"
        label += "".join(f", {labels.get(name, name)} = {level}" for name, level in where)
        values = row[["estimate", "conf_low", "conf_high"]].to_numpy(float)
        with np.errstate(divide="ignore"):
            values = np.log(values) if effect._is_ratio else values
        yield label, values, row["p_value"]
