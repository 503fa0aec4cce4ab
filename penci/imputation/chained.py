"""`penci.impute`: multiple imputation by chained equations, on scikit-learn's regressions."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from penci._errors import InputError, check_count, suggestion
from penci._parallel import check_jobs, parallel_map, random_streams
from penci._types import Array, Data
from penci.design.encoding import as_frame, settle_types
from penci.design.r_missing import check_columns
from penci.design.vectors import sorted_levels

# Passes over the incomplete columns, and the nearest rows that may lend a number.
_PASSES, _DONORS = 6, 5
# A gap is predicted from one column for each so many rows: the response, and the most correlated.
_ROWS_EACH = 6


@dataclass(frozen=True, eq=False)
class _Table:
    """A frame as numbers. Column j is `values[:, spans[j]]`, with NaN in its gaps."""

    values: Array
    spans: list[Array]
    is_label: list[bool]
    always: Array

    @property
    def incomplete(self) -> list[int]:
        return [j for j, span in enumerate(self.spans) if np.isnan(self.values[:, span[0]]).any()]


def _predictors(table: _Table, filled: Array, j: int, known: Array) -> Array:
    spread = filled.std(axis=0)
    scaled = (filled - filled.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    closeness = np.abs(scaled[known].T @ scaled[np.ix_(known, table.spans[j])]).max(axis=1)
    closeness[table.always], closeness[table.spans[j]] = np.inf, -1.0
    count = min(max(known.size // _ROWS_EACH, table.always.size, 1), np.sum(closeness >= 0))
    return scaled[:, np.argsort(-closeness, kind="stable")[:count]]


def _donors(table: _Table, filled: Array, j: int, rng: np.random.Generator) -> Array:
    """For each gap of column j, a row whose value it takes.

    The regression is fitted under the Bayesian bootstrap's weights, so that imputations differ as
    much as its coefficients are uncertain.
    """
    from sklearn.linear_model import LogisticRegression, Ridge

    is_gap = np.isnan(table.values[:, table.spans[j][0]])
    known, gaps = np.flatnonzero(~is_gap), np.flatnonzero(is_gap)
    X, weights = _predictors(table, filled, j, known), rng.exponential(size=known.size)
    _, first, codes = np.unique(filled[np.ix_(known, table.spans[j])], True, True, axis=0)
    if first.size == 1 or X.shape[1] == 0:
        return rng.choice(known, gaps.size)
    if table.is_label[j]:
        odds = LogisticRegression().fit(X[known], codes.ravel(), weights).predict_log_proba(X[gaps])
        return known[first[np.argmax(odds + rng.gumbel(size=odds.shape), axis=1)]]
    # Predictive mean matching (Little 1988) keeps each value among those that were observed.
    y = filled[known, table.spans[j][0]]
    wanted = Ridge(0.1).fit(X[known], y, weights).predict(X[gaps])
    means = Ridge(0.1).fit(X[known], y).predict(X[known])
    order = np.lexsort((rng.random(known.size), means))
    low, high = (np.searchsorted(means[order], wanted, side) for side in ("left", "right"))
    nearest = np.clip(rng.integers(low, high + 1), _DONORS // 2, known.size - 1 - _DONORS // 2)
    return known[
        order[
            np.clip(
                nearest + rng.integers(_DONORS, size=gaps.size) - _DONORS // 2, 0, known.size - 1
            )
        ]
    ]


def _one_imputation(table: _Table, rng: np.random.Generator) -> dict[int, Array]:
    filled, donors, incomplete = table.values.copy(), {}, table.incomplete
    for done in range(1 + (_PASSES if len(incomplete) > 1 else 1)):
        for j in incomplete:
            is_gap = np.isnan(table.values[:, table.spans[j][0]])
            start = rng.choice(np.flatnonzero(~is_gap), is_gap.sum())
            donors[j] = _donors(table, filled, j, rng) if done else start
            filled[np.ix_(is_gap, table.spans[j])] = filled[np.ix_(donors[j], table.spans[j])]
    return donors


def _cumulative_hazard(time: pd.Series, event: pd.Series) -> Array:
    """Nelson and Aalen's, which stands for a survival time (White and Royston 2009)."""
    if time.isna().any() or event.isna().any():
        raise InputError("times and events cannot be imputed; drop the rows that lack them")
    steps = (event == sorted_levels(event)[-1]) / time.rank(method="max", ascending=False)
    return steps.groupby(time).sum().cumsum()[time].to_numpy(float)


def _as_table(frame: pd.DataFrame, response: str | None, event: str | None) -> _Table:
    for name in {response, event} - {None, *frame.columns}:
        raise InputError(f"{name!r} is not a column; {suggestion(name, list(frame))}")
    check_columns(frame)
    typed, blocks = settle_types(frame), {}
    for name, column in typed.items():
        if column.isna().all():
            raise InputError(f"column {name!r} has no values to impute from; drop it")
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        block = pd.get_dummies(column) if is_category else column.to_frame()
        blocks[name] = np.where(
            column.isna().to_numpy()[:, None], np.nan, block.to_numpy(float, na_value=np.nan)
        )
        if np.isinf(blocks[name]).any():
            raise InputError(f"column {name!r} has infinite values; correct them")
    if event is not None:
        if response is None:
            raise InputError("event needs response, the column of times")
        blocks[response] = _cumulative_hazard(typed[response], typed[event])[:, None]
    widths = [block.shape[1] for block in blocks.values()]
    spans = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    is_label = [
        width > 1 or typed[name].nunique() <= 2 for name, width in zip(blocks, widths, strict=True)
    ]
    always = [
        k
        for name, span in zip(blocks, spans, strict=True)
        if name in (response, event)
        for k in span
    ]
    return _Table(
        np.hstack(list(blocks.values())), spans, is_label, np.array(always, dtype=np.intp)
    )


def impute(
    frame: Data,
    *,
    m: int = 20,
    response: str | None = None,
    event: str | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> list[pd.DataFrame]:
    """Copies of a data frame with its gaps filled at random, to analyse one by one and `pool`.

    Each column is predicted from the others, so the frame must include the response. Values must
    be missing at random given those columns. No interaction or curve is allowed for.

    Args:
        frame: The predictors and the response, and any other column that helps to predict gaps.
        m: How many copies.
        response: Its column. On wide data only some columns are used, and this is always one.
        event: For a Cox model, the column of events; `response` is then that of times.
        seed: Seeds the draws.
        n_jobs: Workers to use; by default every core.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> frame.loc[::4, "stage"] = None
        >>> [int(copy.isna().sum().sum()) for copy in penci.impute(frame, m=2)]
        [0, 0]
    """
    from sklearn.exceptions import ConvergenceWarning

    if (named := as_frame(frame)) is None:
        raise InputError("impute needs a pandas or polars data frame")
    table, streams = _as_table(named, response, event), random_streams(seed, check_count("m", m, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        found = parallel_map(
            _one_imputation, table, streams, n_jobs=check_jobs(n_jobs), label="imputations"
        )
    copies = [(frame if isinstance(frame, pd.DataFrame) else named).copy() for _ in found]
    for copy, donors in zip(copies, found, strict=True):
        for j, rows in donors.items():
            source = np.arange(len(copy))
            source[np.isnan(table.values[:, table.spans[j][0]])] = rows
            copy.isetitem(j, copy.iloc[source, j].set_axis(copy.index))
    return copies
