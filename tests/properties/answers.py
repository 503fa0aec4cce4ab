"""Any result as a flat table of labelled values, in the names that the data first had."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

#: Words, which rightly count the rows that were left out; and other forms of `tidy()`.
_NOT_COMPARED = ("notes", "footnotes", "sparse_coef", "penalty")
#: A lam that labels a row, without the digits that rounding error reaches.
_ROUNDED = re.compile(r"(\.\d{5})\d+")


def _flat(value, place=()):
    if isinstance(value, pd.DataFrame):
        for name, column in value.items():
            yield from _flat(column, (*place, name))
    elif isinstance(value, pd.Series):
        repeats = value.groupby(level=list(range(value.index.nlevels))).cumcount()
        for (label, item), repeat in zip(value.items(), repeats, strict=True):
            yield (*place, label, repeat), item
    elif isinstance(value, Mapping | list | tuple | np.ndarray):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flat(item, (*place, key))
    elif hasattr(value, "tidy"):
        yield from _flat(value.tidy(), place)
        for name in dir(value):
            if not (name.startswith("_") or name in _NOT_COMPARED):
                yield from _flat(getattr(value, name), (*place, name))
    elif not callable(value):
        yield place, value


def answer(result, names):
    """Each value under a label such as "conf_low / dose / 0"."""
    former = {now: name for name, now in names.items()}
    pattern = re.compile("`?(" + ("|".join(map(re.escape, former)) or "(?!)") + ")`?")

    def restored(text):
        return pattern.sub(lambda found: former[found[1]], text)

    return {
        restored(_ROUNDED.sub(r"\1", " / ".join(map(str, place)))): restored(value)
        if isinstance(value, str)
        else value
        for place, value in _flat(result)
    }


def _agree(one, other):
    if isinstance(one, str) or isinstance(other, str) or one is None or other is None:
        return one == other
    # The solver stops at 1e-8, and the ends of truncated intervals magnify that.
    return (
        one == other
        or abs(one - other) <= 1e-6 + 1e-4 * abs(other)
        or (one != one and other != other)
    )


def differences(found, expected):
    """In words, each value that is not in both, or is not the same."""
    return [
        f"{label}: {found.get(label, 'absent')} for {expected.get(label, 'absent')}"
        for label in {**expected, **found}
        if not _agree(found.get(label, "absent"), expected.get(label, "absent"))
    ]
