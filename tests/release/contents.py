"""A result as named lists of numbers or labels, which can be stored and compared."""

import warnings
from collections.abc import Mapping
from zlib import crc32

import numpy as np
import pandas as pd

import penci

#: What each kind of result holds besides its `tidy()` table.
ATTRIBUTES = {
    "Bands": "lams knots",
    "Draws": "coef subgradient chain sigma acceptance_rate",
    "Fit": "lam converged separated tuning",
    "Intervals": "method selected details",
    "JointTest": "statistic p_value",
    "MeanSet": "mean_radius strong_radius weak_radius selected sigma",
    "Path": "lams converged",
    "Probability": "log_estimate",
    "Ranking": "selected model",
    "Region": "center",
}
#: Longer lists are stored as this many weighted sums, which keeps the recording small.
LONGEST, SUMS = 12, 3


def parts(value, name=""):
    """Each flat array in `value`, with its name."""
    if hasattr(value, "tidy"):
        kinds = (ATTRIBUTES.get(cls.__name__) for cls in type(value).__mro__)
        attributes = next(filter(None, kinds), "").split()
        yield from parts(value.tidy(), name)
        yield from parts({key: getattr(value, key) for key in attributes}, name)
    elif isinstance(value, pd.DataFrame) and value.shape[1] <= LONGEST:
        if value.shape[1]:
            yield from parts({"index": value.index.get_level_values(-1), **value}, name)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from parts(item, f"{name}.{key}".lstrip("."))
    elif value is not None:
        yield name, np.ravel(value)


def condensed(values):
    """Labels as one string; numbers as they are, or if many, as sums that any change alters."""
    if values.dtype.kind not in "biuf":
        text = " ".join(map(str, values))
        return text if len(text) <= 60 else f"{text[:30]}... CRC {crc32(text.encode())}"
    values = values.astype(float)
    if values.size <= LONGEST:
        return values.tolist()
    # The last sum is of absolute values: it gives the scale, even if the others cancel.
    weights = 1.5 + np.cos(np.outer(np.arange(1, SUMS + 1), np.arange(values.size)))
    finite = np.where(np.isfinite(values), values, 0.0)
    kinds = np.isnan(values) + 2 * np.isposinf(values) + 3 * np.isneginf(values)
    return {
        "shape": f"{values.size} values, CRC {crc32(kinds.astype(np.uint8).tobytes())}",
        "sums": [*(weights @ finite), weights[0] @ np.abs(finite)],
    }


def contents(case):
    """Run a case. Its warnings are no part of its numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)
        return {name: condensed(values) for name, values in parts(case())}
