"""Times of follow-up as numbers, in which those that differ only by round-off are tied."""

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._types import Array, Data
from penci.design.vectors import as_series, finite_numbers, in_words

# Times are tied if they differ by this share of the mean time, as in R's survival package.
_ROUND_OFF = float(np.sqrt(np.finfo(float).eps))
# But not by more than this share of their own size, or the shortest of skewed times would merge.
_MOST_SHARE = 1e-5
# Stata, among others, keeps numbers in single precision.
_SINGLE_ROUND_OFF = float(np.finfo(np.float32).eps)
# Whole numbers, such as the seconds since 1970, are exact however large they are.
_MOST_OF_A_UNIT = 1e-3


def is_duration(values: pd.Series) -> bool:
    return bool(values.dtype.kind == "m" or pd.api.types.infer_dtype(values) == "timedelta")


def as_times(argument: str, values: Data) -> Array:
    """Finite numbers. Durations are counted in days."""
    series = as_series(argument, values)
    name = in_words(argument, series)
    if series.dtype.kind == "M" or pd.api.types.infer_dtype(series) in ("date", "datetime"):
        raise InputError(f"{name} holds dates; subtract the date on which follow-up began")
    if is_duration(series):
        series = pd.to_timedelta(series) / pd.Timedelta(days=1)
    return finite_numbers(name, series)


def wanted_times(times: Data) -> Array:
    """The argument `times`: one, or several."""
    values = as_times("times", np.atleast_1d(times))
    if values.size == 0 or np.any(values < 0):
        raise InputError("times must be one or more finite numbers, none of them negative")
    return values


def _round_off(times: Array, is_single: bool) -> Array:
    """How far each of these distinct times may be from one that means the same."""
    slack = np.minimum(_ROUND_OFF * np.abs(times).mean(), _MOST_SHARE * np.abs(times))
    slack = np.maximum(slack, is_single * _SINGLE_ROUND_OFF * np.abs(times))
    return np.minimum(slack, _MOST_OF_A_UNIT) if np.all(times == np.rint(times)) else slack


def _is_single(times: Array) -> bool:
    """Whether these have been through single precision, and so have lost digits."""
    with np.errstate(over="ignore"):
        return bool(np.all(times == times.astype(np.float32)) and np.any(times != np.rint(times)))


def tied(*columns: Array) -> list[Array]:
    """The columns, with each run of nearly equal times replaced by its first."""
    distinct, places = np.unique(np.concatenate(columns), return_inverse=True)
    slack = _round_off(distinct, any(map(_is_single, columns)))
    is_first = np.append(True, np.diff(distinct) > slack[1:])
    return np.split(distinct[is_first][np.cumsum(is_first) - 1][places], len(columns))


def matched(wanted: Array, times: Array) -> Array:
    """`wanted`, with each that falls short of one of `times` by round-off raised to it."""
    times = np.unique(times)
    above = np.minimum(np.searchsorted(times, wanted), times.size - 1)
    is_near = np.abs(times[above] - wanted) <= _round_off(times, is_single=True)[above]
    return np.where(is_near, times[above], wanted)
