"""Check the user's data once, and make a `Design` of them."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import Doubt, InputError, check_choice, check_flag, listing, rows_message
from penci._types import Array, Data, Ties, WeightType
from penci.design.design import Design, fingerprint
from penci.design.encoding import Encoder
from penci.design.imputed import stacking_doubts
from penci.design.names import INTERCEPT, Names
from penci.design.offsets import check_offset, offset_sentences
from penci.design.outcome import read_outcome, with_failures_as_trials
from penci.design.outline import Outline
from penci.design.r_missing import check_matrix, check_vector
from penci.design.rows import Vectors, among, complete_rows, locate, pair_rows, weighty_rows
from penci.design.sources import Source, as_source
from penci.design.stacked import stack
from penci.design.vectors import as_numbers, in_words, name_of
from penci.design.weights import check_weight_type
from penci.families.family import Family
from penci.families.table import as_family
from penci.solver.matrix.moments import Moments, column_moments

# X is copied up to this many entries, so that results outlive later changes to it.
_COPIED_ENTRIES = 2**19


def are_copies(data: Data) -> bool:
    """Whether this is a list of data frames, as `penci.impute` gives."""
    return isinstance(data, list | tuple) and any(hasattr(item, "columns") for item in data[:2])


def refuse_copies(call: str, X: Data, y: Data) -> None:
    """Refuse imputed copies, in the name of `call`."""
    if are_copies(X) or are_copies(y):
        raise InputError(
            f"{call} takes one data set, and not imputed copies; penci.fit(formula, copies) "
            'selects across them, and its confint pools; or pass the table, with missing="drop"'
        )


def _source(X: Data, y: Data, extras: dict[str, Data], intercept: bool) -> Source:
    if are_copies(X) or are_copies(y):
        raise InputError(
            'imputed copies go after a formula, as in penci.fit("y ~ .", copies), and each must '
            "hold the response"
        )
    if y is None:
        raise InputError("y is missing; pass (X, y), or a formula and a data frame")
    if isinstance(y, str):
        raise InputError(f'y must hold values; to name a column, pass ("{y} ~ .", frame)')
    if not isinstance(X, str):
        return as_source(X, y, extras, intercept)
    from penci.design.formula.source import FormulaSource

    return FormulaSource(X, y, extras, intercept)


def _usable_rows(
    source: Source,
    vectors: Vectors,
    index: pd.Index,
    family: Family,
    missing: str,
    notes: list[str],
) -> tuple[Array, Vectors]:
    """The rows that count, and every input with one value per row, a formula's among them."""
    complete = complete_rows(source.gaps(), vectors, index, missing, notes)
    rows, vectors = among(complete, np.arange(source.n), vectors, notes)
    own = {role: values.set_axis(index[rows]) for role, values in source.vectors(rows).items()}
    vectors = own | vectors
    for argument, values in vectors.items():
        check_vector(in_words(argument, values), values)
    weighty = weighty_rows(with_failures_as_trials(vectors, family), notes)
    rows, vectors = among(weighty, rows, vectors, notes)
    rows, vectors = among(source.learn(rows, vectors, missing), rows, vectors, notes + source.notes)
    if (offset := source.offset()) is not None:
        given = as_numbers("offset", vectors["offset"]) if "offset" in vectors else 0.0
        vectors["offset"] = pd.Series(offset + given, index[rows])
    return rows, with_failures_as_trials(vectors, family)


def _encoded(source: Source, rows: Array, repeats: Array | None) -> tuple[Encoder, Any]:
    encoder, matrix = source.encode(rows)
    if source.intercept and INTERCEPT in (encoder.names.given or ()):
        raise InputError(f"a column is named {INTERCEPT!r}; drop it, as penci adds its own")
    matrix = matrix if repeats is None else matrix[repeats]
    if matrix.size <= _COPIED_ENTRIES:
        matrix = matrix.copy() if sparse.issparse(matrix) else np.array(matrix, float, order="F")
    return encoder, matrix


def _refuse_moments(X: Any, moments: Moments, names: Names, labels: pd.Index) -> NoReturn:
    """Raise the reason why some column's moments are not finite."""
    for test, what in ((np.isinf, "infinite"), (np.isnan, "undefined")):
        rows, columns = locate(X, test)
        if rows.any():
            where = f"column {listing(map(repr, names.of(np.flatnonzero(columns))))}"
            raise InputError(rows_message(where, what, rows, labels) + "; correct or remove them")
    columns = np.flatnonzero(~np.isfinite(moments.deviation))
    raise InputError(f"column {listing(names.of(columns))} is too large to square; rescale it")


def constant_notes(moments: Moments, names: Names, intercept: bool) -> list[str]:
    constant = np.flatnonzero((moments.deviation == 0) & (intercept | (moments.mean == 0)))
    if constant.size == 0:
        return []
    named = listing(names.of(constant))
    return [Doubt(f"Constant columns get coefficient 0 and no interval: {named}.")]


def _response_names(vectors: Vectors) -> list[str]:
    given = [values.name for argument, values in vectors.items() if argument.split()[0] == "y"]
    return [
        f"y{k if len(given) > 1 else ''}" if name is None else str(name)
        for k, name in enumerate(given)
    ]


def build_design(
    X: Data,
    y: Data,
    *,
    family: str = "gaussian",
    weights: Data = None,
    weight_type: WeightType | None = None,
    offset: Data = None,
    exposure: Data = None,
    trials: Data = None,
    strata: Data = None,
    cluster: Data = None,
    ties: Ties | None = None,
    dispersion: float | None = None,
    intercept: bool = True,
    missing: str = "raise",
) -> Design:
    """Validate and encode `(X, y)` or `(formula, frame)`."""
    model_family = as_family(family, ties=ties, dispersion=dispersion)
    if isinstance(missing, str) and missing == "impute":
        raise InputError(
            "to impute, pass the copies from penci.impute to penci.fit; or use a "
            "command that makes one fit, such as penci confint"
        )
    check_choice("missing", missing, ("raise", "drop"))
    check_weight_type(weight_type, model_family, weights is not None)
    extras = {"weights": weights, "offset": offset, "exposure": exposure, "trials": trials}
    # Where the model absorbs a constant, columns are coded as if there were an intercept.
    has_constant = check_flag("intercept", intercept) or not model_family.has_intercept
    source = _source(X, y, extras | {"strata": strata, "cluster": cluster}, has_constant)
    (vectors, index), notes = pair_rows(source.n, source.index, source.given), list[str]()
    rows, vectors = _usable_rows(source, vectors, index, model_family, missing, notes)
    outcome = read_outcome(vectors, model_family, weight_type, notes)
    check_offset(model_family, outcome.offset, source.intercept)
    encoder, matrix = _encoded(source, rows, outcome.repeats)

    used, moments = rows if outcome.repeats is None else rows[outcome.repeats], source.moments
    if moments is None or vectors.keys() & {"weights", "trials"} or rows.size < source.n:
        moments = column_moments(matrix, outcome.weights)
    if not np.isfinite(moments.deviation).all():
        _refuse_moments(matrix, moments, encoder.names, index[used])
    check_matrix(matrix, encoder.names, index[used], moments)
    notes += [*source.notes, *outcome.notes, *stacking_doubts(source.frame)]
    responses = _response_names(vectors)
    design = Design(
        X=matrix,
        y=outcome.y,
        weights=outcome.weights / outcome.weights.sum(),
        weighting=outcome.weighting,
        offset=outcome.offset,
        offset_sources=source.offset_sources,
        family=model_family,
        intercept=source.intercept and model_family.has_intercept,
        moments=moments,
        encoder=encoder,
        rows=used,
        index=index,
        response=listing(responses),
        classes=outcome.classes,
        strata=outcome.strata,
        clusters=outcome.clusters,
        cluster_name=name_of(vectors.get("cluster")),
        subjects=outcome.subjects,
        event=outcome.event,
        frame=None if source.frame is None else source.frame.copy(deep=False),
        row_words=outcome.row_words,
        setup=(*source.setup, *outcome.setup, *offset_sentences(source.offset_sources)),
        notes=(*notes, *constant_notes(moments, encoder.names, source.intercept)),
        outline=Outline(source.role_columns(), weight_type, missing, source.role_memory),
        fingerprint=fingerprint(matrix) if matrix.size > _COPIED_ENTRIES else None,
    )
    if model_family.has_risk_sets:  # tied events are not the same as one event of more weight
        return design.expanded()
    if outcome.y.ndim > 1:
        return stack(design, tuple(map(str, outcome.classes or responses)))
    return design
