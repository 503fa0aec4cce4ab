"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999).

With m estimates q of variance u, the pooled estimate is mean(q), and its variance is
mean(u) + (1 + 1/m) var(q).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from penci._types import Array
from penci.inference.core.influence import t_quantile, t_tail


@dataclass(frozen=True, eq=False)
class Normal:
    """One data set's estimates, on the scale on which they are nearly normal."""

    estimate: Array
    std_error: Array
    df: Array


@dataclass(frozen=True, eq=False)
class Pooled(Normal):
    """`share` is that of each variance which is due to the missing values."""

    share: Array

    @property
    def missing_information(self) -> Array:
        return self.share + (1 - self.share) * 2 / (self.df + 3)

    def ends(self, level: float) -> tuple[Array, Array]:
        margin = t_quantile(1 - level, self.df) * self.std_error
        centre = np.where(np.isinf(margin), 0.0, self.estimate)
        return centre - margin, centre + margin


def observed_df(complete: Array | float, share: Array | float = 0.0) -> Array:
    """What the missing values leave of the `complete` data's degrees of freedom."""
    complete = np.minimum(complete, 1e12)
    return np.maximum((complete + 1) / (complete + 3) * complete * (1 - share), 1e-3)


def joined_df(inverse: Array | float, complete: Array | float, share: Array | float) -> Array:
    """From the `inverse` of the degrees of freedom that unlimited rows would give.

    Where nearly everything is missing, Barnard and Rubin's formula falls to zero. But a sum of
    variances has as many as the fewest of its parts, so it is stopped at one.
    """
    return np.maximum(1 / (inverse + 1 / observed_df(complete, share)), np.minimum(complete, 1.0))


def complete_df(parts: Sequence[Normal]) -> Array:
    """Those of the mean of the data sets' variances, at the worst: if these all err together.

    A variance with df degrees of freedom has a standard deviation of sqrt(2 / df) times itself.
    """
    variances, df = np.array([p.std_error**2 for p in parts]), np.array([p.df for p in parts])
    with np.errstate(all="ignore"):
        found = (variances.sum(axis=0) / np.sum(variances / np.sqrt(df), axis=0)) ** 2
    return np.where(np.isfinite(found), found, df.min(axis=0))


def rubin(parts: Sequence[Normal]) -> Pooled:
    """An estimate that has no interval in one of the data sets has none."""
    count, estimates = len(parts), np.array([part.estimate for part in parts])
    with np.errstate(all="ignore"):
        between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
        within = np.mean([part.std_error**2 for part in parts], axis=0)
        # What a constraint fixes differs between the data sets by rounding error alone.
        is_fixed = (within == 0) & np.isclose(estimates, estimates[0], 1e-10, 1e-12).all(axis=0)
        between = np.where(is_fixed, 0.0, between)
        variance = np.where(np.isinf(within), np.inf, within + between)
        share, estimate = np.nan_to_num(between / variance), estimates.mean(axis=0)
    df = joined_df(share**2 / (count - 1), complete_df(parts), share)
    return Pooled(estimate, np.sqrt(variance), df, share)


def within_root(roots: Sequence[Array]) -> Array:
    """A root of the mean of the data sets' covariances."""
    return np.hstack(roots) / np.sqrt(len(roots))


def between_root(estimates: Sequence[Array]) -> Array:
    """A root of 1 + 1/m times the covariance between the data sets."""
    count, columns = len(estimates), np.column_stack(estimates)
    with np.errstate(invalid="ignore"):
        apart = np.nan_to_num(columns - columns.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    return apart * np.sqrt((1 + 1 / count) / (count - 1))


def from_table(table: pd.DataFrame, df: Array | None, is_ratio: bool) -> Normal:
    assert df is not None
    estimate = table["estimate"].to_numpy()
    with np.errstate(divide="ignore"):
        return Normal(np.log(estimate) if is_ratio else estimate, table["std_error"].to_numpy(), df)


def as_table(pooled: Pooled, tables: list[pd.DataFrame], level: float, ratio: bool) -> pd.DataFrame:
    """The pooled form of these tables of intervals."""
    is_fixed = np.all([(t["std_error"] == 0) & t["p_value"].isna() for t in tables], axis=0)
    with np.errstate(all="ignore"):
        ends = np.array([pooled.estimate, *pooled.ends(level)])
        estimate, low, high = np.exp(ends) if ratio else ends
        statistic = np.where(pooled.estimate == 0, 0.0, pooled.estimate / pooled.std_error)
    p_value = np.where(is_fixed | np.isnan(pooled.std_error), np.nan, t_tail(statistic, pooled.df))
    values = np.column_stack([estimate, pooled.std_error, low, high, p_value])
    return pd.DataFrame(values, tables[0].index, tables[0].columns)
