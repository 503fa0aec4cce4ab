"""Apply the value labels and declared missing codes of Stata, SPSS, SAS and R's haven."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, counted, listing
from penci.io.names import clean
from penci.io.table import Coding, Routine


def spelled(code: Any) -> str:
    """A code as its user would type it: 9, not 9.0."""
    return code if isinstance(code, str) else f"{code:.15g}"


def used_codes(values: np.ndarray) -> list[Any]:
    return sorted(pd.unique(values[pd.notna(values)]))


def described(codes: list[Any], labels: Mapping[Any, str]) -> str:
    """For example: "1 = 'low', 2 = 'high', 3"."""
    return listing(
        f"{spelled(code)} = {labels[code]!r}" if code in labels else spelled(code) for code in codes
    )


def without_missing_codes(
    name: str, values: np.ndarray, coding: Coding, na: list[str], notes: list[str]
) -> np.ndarray:
    """The column without the codes that the file declares missing, or whose label is in `na`."""
    codes = used_codes(values)
    declared = [code for code in codes if any(low <= code <= high for low, high in coding.missing)]
    by_label = [code for code in codes if clean(coding.labels.get(code, "")) in filter(None, na)]
    if declared:
        count = counted(int(pd.Index(values).isin(declared).sum()), "value")
        which = described(declared, coding.labels)
        notes.append(Routine(f"Read {count} of {name!r} as missing, as declared ({which})."))
    gaps = pd.Index(values).isin([*declared, *by_label])
    blank: Any = None if values.dtype == object else np.nan
    return np.where(gaps, blank, values) if gaps.any() else values


def is_fully_labelled(values: np.ndarray, coding: Coding) -> bool:
    codes = used_codes(values)
    return bool(codes) and all(code in coding.labels for code in codes)


def as_labels(values: np.ndarray, coding: Coding) -> pd.Categorical:
    """A category in the order of the codes. Codes that share a label stay apart."""
    codes = used_codes(values)
    labels = [clean(coding.labels.get(code) or "") or spelled(code) for code in codes]
    counts = Counter(labels)
    levels = [
        f"{label} ({spelled(code)})" if counts[label] > 1 else label
        for code, label in zip(codes, labels, strict=True)
    ]
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), levels)


def codes_by_label(category: pd.Categorical, values: np.ndarray) -> dict[str, float]:
    """The code behind each level of a category that `as_labels` made of these values."""
    return dict(zip(category.categories, map(float, used_codes(values)), strict=True))


def note_partial_labels(name: str, values: np.ndarray, coding: Coding, notes: list[str]) -> None:
    """Among measurements, a labelled value is often a code for a missing answer."""
    if labelled := [code for code in used_codes(values) if code in coding.labels]:
        notes.append(
            Doubt(
                f"Read {name!r} as numbers, since only some values have labels "
                f"({described(labelled, coding.labels)}); pass na= for codes that mean missing, "
                "or name it in categorical= or numeric=."
            )
        )
