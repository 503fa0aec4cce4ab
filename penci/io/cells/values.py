"""Read a column of text as numbers, truth values or words."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from penci._errors import listing
from penci.io.names import fold
from penci.io.spellings import TRUTH, is_placeholder

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
#: Negative numbers in a spreadsheet's accounting formats. "(1)" and "1-" could be labels.
_ACCOUNTING = re.compile(r"^\((\d*\.\d+)\)$|^(\d*\.\d+)-$")
#: A cast goes through a whole column before it fails, so it is tried on this many cells first.
_PROBE = 1000


def parse_column(name: str, cells: pa.Array, is_label: bool, notes: list[str]) -> np.ndarray:
    """Numbers or truth values if every cell is one or is missing, and otherwise the text.

    Labels are read as numbers, so that they sort as such, unless that would merge 1.1 and 1.10.
    """
    if not is_label:
        with suppress(pa.ArrowInvalid):
            if len(cells) > _PROBE:
                cells[:_PROBE].cast(pa.float64())
            return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)

    encoded = cells.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    codes = encoded.indices.fill_null(len(texts)).to_numpy()
    keys = _keys(texts)
    if keys is None or (is_label and _merges(keys)):
        return np.array([*texts, None], dtype=object)[codes]
    if absent := [repr(text) for text, key in zip(texts, keys, strict=True) if key == "nan"]:
        notes.append(f"Read {listing(absent)} as missing in column {name!r}.")
    values = np.array([*(float(TRUTH.get(key, key)) for key in keys), np.nan])[codes]
    is_truth = keys and keys[0] in TRUTH and not np.isnan(values).any()
    return values.astype(bool) if is_truth else values


def _keys(texts: list[str]) -> list[str] | None:
    """Plain spellings, if `texts` are all numbers or all truth values, placeholders aside."""
    keys, kinds = [], set()
    for text in texts:
        key = _ACCOUNTING.sub(r"-\1\2", fold(text).replace("−", "-"))
        if key in TRUTH or _NUMBER.fullmatch(key):
            kinds.add(key in TRUTH)
        elif is_placeholder(text):
            key = "nan"
        else:
            return None
        keys.append(key)
    return keys if len(kinds) == 1 else None


def _merges(keys: list[str]) -> bool:
    """Whether labels would be lost as numbers: to a missing value, or to one another."""
    numbers = [float(key) for key in keys if key not in TRUTH]
    return "nan" in keys or len(set(numbers)) < len(numbers)
