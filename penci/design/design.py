"""Check the user's data once, and hold it in the one form that every method reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import Doubt, InputError, check_choice, check_flag, counted, listing
from penci._types import Array, Data
from penci.design.encoding import (
    Encoder,
    FrameEncoder,
    PositionEncoder,
    as_frame,
    as_numeric_matrix,
    select_columns,
    settle_types,
    spelling_notes,
)
from penci.design.names import INTERCEPT, Names
from penci.design.vectors import as_numbers, as_series, encode_response, index_of, rows_message
from penci.families.table import Family, as_family
from penci.solver.matrix.moments import Moments, column_moments, standardized
from penci.solver.matrix.view import Matrix, slices

# X is copied up to this many entries, so that results outlive later changes to it.
_COPIED_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class Design:
    """Validated data.

    Attributes:
        X: A dense array or a sparse column array, in the user's units.
        weights: Positive row weights that sum to one.
        weight_total: What they summed to as given.
        rows: The positions, in the user's input, of the rows that are used.
        index: The labels of all of the user's rows.
        classes: A binary response's two labels, the event last.
    """

    X: Any
    y: Array
    weights: Array
    weight_total: float
    offset: Array
    has_offset: bool
    family: Family
    intercept: bool
    moments: Moments
    encoder: Encoder
    rows: Array
    index: pd.Index
    response: str
    classes: tuple[Any, Any] | None
    notes: tuple[str, ...]

    @property
    def n(self) -> int:
        return self.y.size

    @property
    def p(self) -> int:
        return self.names.p

    @property
    def names(self) -> Names:
        return self.encoder.names

    def standardized(self, scale: bool = True) -> Matrix:
        return standardized(self.X, self.moments, center=self.intercept, scale=scale)

    def reweighted(self, weights: Array) -> "Design":
        """The same data under other row weights. Zeros leave rows out without copying X."""
        weights = weights / weights.sum()
        return replace(self, weights=weights, moments=column_moments(self.X, weights))

    def take(self, rows: Array) -> "Design":
        """A copy with these rows only."""
        part = replace(self, X=self.X[rows], y=self.y[rows], offset=self.offset[rows])
        total = self.weight_total * float(self.weights[rows].sum())
        return replace(part, rows=self.rows[rows], weight_total=total).reweighted(
            self.weights[rows]
        )

    def labels(self, argument: str, values: Data) -> Array:
        """Codes 0, 1, ... for labels that were given for each of the user's rows."""
        series = as_series(argument, values)
        used = self.index[self.rows]
        if len(series) == len(self.index):
            _check_index(argument, index_of(values), self.index)
            series = series.iloc[self.rows]
        elif len(series) == self.n:
            _check_index(argument, index_of(values), used)
        else:
            raise InputError(f"{argument} has {len(series)} rows but X has {len(self.index)}")
        if series.isna().any():
            found = rows_message(argument, "missing", series.isna().to_numpy(), used)
            raise InputError(f"{found}; every row needs a label")
        return pd.factorize(series)[0]

    def check_unchanged(self) -> None:
        """Refuse to go on if the user has edited a large X, which is held without a copy."""
        if self.X.size > _COPIED_ENTRIES:
            now, then = column_moments(self.X, self.weights), self.moments
            slack = 1e-9 * (then.deviation + np.abs(then.mean))
            if not np.all(
                np.abs(now.mean - then.mean) + np.abs(now.deviation - then.deviation) <= slack
            ):
                raise InputError("X has been changed since the fit was made; fit again")


def _check_index(argument: str, index: pd.Index | None, expected: pd.Index) -> None:
    if index is not None and not index.equals(expected):
        raise InputError(
            f"{argument} has a different pandas index from the other data, so their rows cannot "
            "be paired; reindex it, or pass .to_numpy() to pair them by position"
        )


def _vectors(
    n: int, index: pd.Index | None, **given: Data
) -> tuple[dict[str, pd.Series], pd.Index]:
    """The inputs with one value per row, under one index."""
    vectors = {}
    for argument, values in given.items():
        if values is not None:
            vectors[argument] = as_series(argument, values)
            if len(vectors[argument]) != n:
                raise InputError(f"{argument} has {len(vectors[argument]):,} rows but X has {n:,}")
            index = index_of(values) if index is None else index
            if index is not None:
                _check_index(argument, index_of(values), index)
    index = pd.RangeIndex(n) if index is None else index
    return {argument: values.set_axis(index) for argument, values in vectors.items()}, index


def locate(X: Any, test: Any) -> tuple[Array, Array]:
    """The rows and the columns of X that hold an entry for which `test` is true."""
    rows, columns = np.zeros(X.shape[0], dtype=bool), np.zeros(X.shape[1], dtype=bool)
    if sparse.issparse(X):
        found = np.flatnonzero(test(X.data))
        rows[X.indices[found]] = True
        columns[np.searchsorted(X.indptr, found, side="right") - 1] = True
        return rows, columns
    for part in slices(X.shape[0], 2**20 // X.shape[1]):
        found = test(X[part])
        rows[part] = found.any(axis=1)
        columns |= found.any(axis=0)
    return rows, columns


def _usable_rows(
    gaps: dict[str, Array], vectors: dict[str, pd.Series], index: pd.Index, missing: str
) -> tuple[Array, list[str]]:
    """The rows with no missing value and a positive weight."""
    usable, notes = np.ones(len(index), dtype=bool), []
    for argument, gap in (gaps | {k: v.isna().to_numpy() for k, v in vectors.items()}).items():
        if gap.any() and missing == "raise":
            found = rows_message(argument, "missing", gap, index)
            raise InputError(f'{found}; pass missing="drop" to leave those rows out')
        usable &= ~gap
    if dropped := int(np.sum(~usable)):
        notes.append(f"Left out {counted(dropped, 'row')} with missing values.")
    if "weights" in vectors:
        weights = as_numbers("weights", vectors["weights"])
        if (weights < 0).any():
            raise InputError(rows_message("weights", "negative", weights < 0, index))
        if zeros := int(np.sum(usable & (weights == 0))):
            notes.append(f"Left out {counted(zeros, 'row')} with zero weight.")
        usable &= weights > 0
    if (count := int(usable.sum())) < 3:
        reason = f"only {counted(count, 'row')} can be used, and a fit needs 3"
        raise InputError(f"{reason}. {' '.join(notes)}" if notes else reason)
    return np.flatnonzero(usable), notes


def _frame_gaps(frame: pd.DataFrame) -> dict[str, Array]:
    gaps = frame.isna()
    return {f"column {name!r}": gaps[name].to_numpy() for name in gaps.columns[gaps.any()]}


def _finite(argument: str, values: pd.Series) -> Array:
    numbers = as_numbers(argument, values)
    if np.isinf(numbers).any():
        raise InputError(rows_message(argument, "infinite", np.isinf(numbers), values.index))
    return numbers


def _explain_moments(X: Any, moments: Moments, names: Names, labels: pd.Index) -> None:
    """Raise the reason why a column's moments are not finite."""
    for test, what in ((np.isinf, "infinite"), (np.isnan, "undefined")):
        rows, columns = locate(X, test)
        if rows.any():
            where = f"column {listing(map(repr, names.of(np.flatnonzero(columns))))}"
            raise InputError(rows_message(where, what, rows, labels) + "; correct or remove them")
    columns = np.flatnonzero(~np.isfinite(moments.deviation))
    raise InputError(f"column {listing(names.of(columns))} is too large to square; rescale it")


def build_design(
    X: Data,
    y: Data,
    *,
    family: str = "gaussian",
    weights: Data = None,
    offset: Data = None,
    intercept: bool = True,
    missing: str = "raise",
) -> Design:
    """Validate and encode `(X, y)` or `(formula, frame)`.

    With a frame, `weights` and `offset` may name its columns, which are then not predictors.
    """
    model_family, intercept = as_family(family), check_flag("intercept", intercept)
    check_choice("missing", missing, ("raise", "drop"))
    if y is None:
        raise InputError("y is missing; pass (X, y), or a formula and a data frame")
    if isinstance(y, str):
        raise InputError(f'y must hold values; to name a column, pass ("{y} ~ .", frame)')
    frame = as_frame(y if isinstance(X, str) else X)
    labelled = index_of(y if isinstance(X, str) else X)
    extras, reserved = {"weights": weights, "offset": offset}, set()
    for argument, name in extras.items():
        if isinstance(name, str):
            if frame is None or name not in frame.columns:
                raise InputError(f"{argument}={name!r} is not a column of the data")
            extras[argument] = frame[name]
            reserved.add(name)

    formula, matrix, moments = None, None, None
    if isinstance(X, str):
        from penci.design.formula import FormulaEncoder

        if frame is None:
            raise InputError("a formula must be followed by a pandas or polars data frame")
        formula = FormulaEncoder(X, frame, reserved, intercept)
        y, intercept = formula.response(frame).rename(formula.response_name), formula.intercept
        frame = select_columns(frame, formula.columns)
    elif frame is not None and reserved:
        frame = frame.drop(columns=list(reserved))
    elif frame is None:
        matrix = as_numeric_matrix(X)
    table: Any = matrix if frame is None else frame
    if 0 in table.shape:
        raise InputError(f"X has no {'columns' if table.shape[0] else 'rows'}")
    vectors, index = _vectors(table.shape[0], labelled, y=y, **extras)

    gaps, spellings = {}, list[str]()
    if frame is not None:
        frame, spellings = settle_types(frame), spelling_notes(frame)
        gaps = _frame_gaps(frame)
    else:
        moments = column_moments(matrix, np.ones(len(index)))
        if not np.isfinite(moments.mean).all():
            gap, columns = locate(matrix, np.isnan)
            gaps = {f"X (in {listing(f'x{j}' for j in np.flatnonzero(columns))})": gap}
    rows, notes = _usable_rows(gaps, vectors, index, missing)
    if rows.size < len(index):
        vectors = {argument: values.iloc[rows] for argument, values in vectors.items()}
        table = table[rows] if frame is None else frame.iloc[rows]
    elif frame is not None:
        table = frame

    encoder: Encoder
    if formula is not None:
        encoder, matrix = formula, formula.learn(table)
    elif frame is not None:
        encoder = FrameEncoder(table, intercept)
        matrix = encoder.transform(table)
    else:
        encoder, matrix = PositionEncoder(Names(table.shape[1])), table
    if intercept and INTERCEPT in (encoder.names.given or ()):
        raise InputError(f"a column is named {INTERCEPT!r}; drop it, as penci adds its own")
    if matrix.size <= _COPIED_ENTRIES:
        matrix = matrix.copy() if sparse.issparse(matrix) else np.array(matrix, float, order="F")

    response, classes = encode_response(vectors["y"], model_family)
    given = _finite("weights", vectors["weights"]) if "weights" in vectors else np.ones(rows.size)
    if moments is None or "weights" in vectors or rows.size < len(index):
        moments = column_moments(matrix, given)
    if not np.isfinite(moments.deviation).all():
        _explain_moments(matrix, moments, encoder.names, index[rows])
    constant = np.flatnonzero((moments.deviation == 0) & (intercept | (moments.mean == 0)))
    if formula is not None and formula.empty_terms:
        named = listing(formula.empty_terms)
        notes.append(Doubt(f"Constant categories give no columns and no interval: {named}."))
    if constant.size:
        named = listing(encoder.names.of(constant))
        notes.append(Doubt(f"Constant columns get coefficient 0 and no interval: {named}."))
    return Design(
        X=matrix,
        y=response,
        weights=given / given.sum(),
        weight_total=float(given.sum()),
        offset=_finite("offset", vectors["offset"]) if "offset" in vectors else np.zeros(rows.size),
        has_offset="offset" in vectors,
        family=model_family,
        intercept=intercept,
        moments=moments,
        encoder=encoder,
        rows=rows,
        index=index,
        response="y" if vectors["y"].name is None else str(vectors["y"].name),
        classes=classes,
        notes=(*notes, *spellings),
    )
