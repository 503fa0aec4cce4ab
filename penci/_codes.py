"""The codes behind the labels of a column that was read from Stata, SPSS, SAS or haven.

pandas has no place for them, so they are kept in two. The column's own list of categories carries
them through renaming and merging. The frame's `attrs` carry them through pickling and the dropping
of levels, as one string, because pandas copies `attrs` deeply at every step.
"""

import json
from collections.abc import Mapping

import pandas as pd

_KEY = "penci_value_codes"


def remember_codes(frame: pd.DataFrame, codes: Mapping[str, Mapping[str, float]]) -> None:
    """`codes` gives, for each labelled column, the code of each label."""
    for name, by_label in codes.items():
        setattr(frame[name].dtype.categories, _KEY, by_label)
    if codes:
        frame.attrs[_KEY] = json.dumps(codes)


def codes_of(column: pd.Series) -> tuple[float, ...] | None:
    """The code of each of a column's categories, if it has them."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    labels = column.dtype.categories
    known = getattr(labels, _KEY, None) or json.loads(column.attrs.get(_KEY, "{}")).get(column.name)
    if known is None or not all(label in known for label in labels):
        return None
    return tuple(float(known[label]) for label in labels)
