"""Imputed copies of a data frame as one `Design`, in which each copy has weight 1/m.

Its `Weighting` counts subjects and not stacked rows. In a Cox model each copy has its own risk
sets. So the loss is the mean of the copies' losses (Du et al. 2022).
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, listing
from penci._memory import require_memory
from penci._merging import merged_notes, merged_sentence, merged_sentences
from penci._types import Data
from penci.design.build import are_copies, build_design, constant_notes
from penci.design.design import Design
from penci.design.encoding import as_frame
from penci.design.stacked import StackedDesign, stack
from penci.families.times import STRATUM, SUBJECT
from penci.solver.matrix.moments import column_moments

#: What may not differ between the copies, since it says which rows there are and what they mean.
_FIXED: dict[str, Callable[[Design], Any]] = {
    "the rows that can be used, or in their successes out of trials": lambda design: design.rows,
    "their frequency weights or trials": lambda design: design.weighting.counts,
    "their clusters or subjects": lambda design: design.groups,
    "the classes of the response": lambda design: design.classes,
    "which strata there are": lambda design: design.strata,
}


def _check_alike(first: pd.DataFrame, frame: pd.DataFrame, number: int) -> None:
    def refuse(what: str) -> InputError:
        return InputError(
            f"copy {number} differs from copy 1 in {what}; the copies must be one table, with only "
            "its gaps filled in differently"
        )

    if apart := listing(first.columns.symmetric_difference(frame.columns)):
        raise refuse(f"its columns ({apart})")
    if len(frame) != len(first):
        raise refuse(f"its number of rows ({len(frame):,}, and not {len(first):,})")
    if not frame.index.equals(first.index):
        raise refuse("its index, or the order of its rows")
    for (name, ours), theirs in zip(first.dtypes.items(), frame.dtypes[first.columns], strict=True):
        if (ours.kind in "biuf") != (theirs.kind in "biuf") or (
            list(getattr(ours, "categories", ())) != list(getattr(theirs, "categories", ()))
        ):
            raise refuse(f"the type or the categories of column {name!r}")


def _as_frames(copies: Sequence[Data]) -> list[pd.DataFrame]:
    frames = []
    for number, given in enumerate(copies, 1):
        if (frame := as_frame(given)) is None:
            raise InputError(f"copy {number} is a {type(given).__name__}, and not a data frame")
        frames.append(frame)
        _check_alike(frames[0], frame, number)
    if len(frames) < 2:
        raise InputError("a fit to imputed copies needs two or more; or pass the one frame itself")
    return [frame[frames[0].columns] for frame in frames]


def _own_design(formula: str, frame: pd.DataFrame, number: int, options: dict[str, Any]) -> Design:
    try:
        return build_design(formula, frame, **options)
    except InputError as error:
        if 'missing="drop" to leave' in str(error):
            raise InputError(f"copy {number} still has gaps: {error}") from None
        if number == 1:
            raise
        raise InputError(f"in copy {number}, {error}") from None


def _in_layers(short: Design, like: Design) -> Design:
    return stack(short, like.layer_names) if isinstance(like, StackedDesign) else short


def _other_notes(design: Design) -> list[str]:
    """Those that do not depend on the basis."""
    return [note for note in design.notes if not note.startswith("Constant columns")]


def _on_one_basis(designs: list[Design]) -> list[Design]:
    from penci.design.formula.shared import shared_encoder

    first: Any = designs[0].encoder
    used, places = np.unique(designs[0].rows, return_inverse=True)
    frames = [d.frame[list(first.types)].iloc[used] for d in designs if d.frame is not None]
    if (shared := shared_encoder(first, frames)) is first:
        return designs
    found = []
    for design, frame in zip(designs, frames, strict=True):
        encoder, X = copy(shared), np.asfortranarray(shared.transform(frame)[places])
        encoder.training = design.encoder.training  # type: ignore[attr-defined]
        shift = np.zeros(len(frame)) + shared.offset(frame) - design.encoder.offset(frame)
        if not (np.isfinite(X).all() and np.isfinite(shift).all()):
            raise InputError(
                "with knots and means from all of the copies, the formula has no value in some "
                "rows; compute its terms as columns of each copy"
            )
        moments = column_moments(X, design.weights)
        constants = constant_notes(moments, shared.names, shared.formula.intercept)
        notes = _other_notes(design)
        if design.encoder.empty_terms != shared.empty_terms:  # type: ignore[attr-defined]
            notes = [note for note in notes if not note.startswith("Constant categories")]
        found.append(
            replace(
                design,
                X=X,
                offset=design.offset + shift[places],
                moments=moments,
                encoder=encoder,
                notes=(*notes, *constants),
                fingerprint=None,
            )
        )
    return found


def _stacked_response(designs: list[Design]) -> Any:
    ys = [design.y.copy() for design in designs]
    if designs[0].family.has_risk_sets:
        codes = [STRATUM, SUBJECT]
        steps = np.max([y[:, codes].max(axis=0) for y in ys], axis=0) + 1
        for number, y in enumerate(ys):
            y[:, codes] += number * steps
    return np.concatenate(ys)


def _stacked(designs: list[Design]) -> Design:
    first, count = designs[0], len(designs)
    require_memory(count * first.X.size, f"Stacking {count} copies", "pass fewer copies or columns")
    X = np.asfortranarray(np.vstack([design.X for design in designs]))
    weights = np.concatenate([design.weights for design in designs]) / count
    moments, counts = column_moments(X, weights), first.weighting.counts
    weighting = replace(
        first.weighting,
        total=float(np.mean([design.weighting.total for design in designs])),
        counts=None if counts is None else np.tile(counts, count),
        copies=count,
    )
    how = f"One fit was made to all of the copies, each with weight 1/{count}"
    how += " and its own risk sets" * first.family.has_risk_sets + " (after Du et al. 2022)."
    notes = merged_notes([_other_notes(design) for design in designs])
    has_constant = first.intercept or not first.family.has_intercept
    rows = merged_sentence([design.row_words for design in designs])
    return replace(
        first,
        X=X,
        y=_stacked_response(designs),
        weights=weights,
        weighting=weighting,
        offset=np.concatenate([design.offset for design in designs]),
        moments=moments,
        rows=np.tile(first.rows, count),
        clusters=None if first.clusters is None else np.tile(first.clusters, count),
        frame=None,
        row_words=f"{rows}, in each of {count} imputed copies",
        setup=(*merged_sentences(design.setup for design in designs), how),
        notes=(*notes, *constant_notes(moments, first.names, has_constant)),
        fingerprint=None,
    )


def build_any_design(X: Data, y: Data, **options: Any) -> Design:
    """As `build_design`, but a formula may be followed by imputed copies."""
    if not (isinstance(X, str) and are_copies(y)):
        return build_design(X, y, **options)
    own = [_own_design(X, frame, k, options) for k, frame in enumerate(_as_frames(y), 1)]
    for what, value in _FIXED.items():
        if not all(np.array_equal(value(own[0].base), value(design.base)) for design in own):
            raise InputError(
                f"the copies differ in {what}, which one fit cannot allow for; fit each copy, and "
                "pass their results to penci.pool"
            )
    designs = _on_one_basis([design.base for design in own])
    copies = tuple(_in_layers(design, own[0]) for design in designs)
    return _in_layers(replace(_stacked(designs), copies=copies), own[0])


def differing_terms(designs: Sequence[Design], columns: Collection[str]) -> list[str]:
    """The terms of these columns that the data sets compute differently from the same row.

    A name that is no column's, such as a contrast's, may involve any of them.
    """
    encoders: list[Any] = [design.base.encoder for design in designs]
    if not all(hasattr(encoder, "memory") for encoder in encoders):
        return []
    first, names = encoders[0], designs[0].base.names
    others = [encoder for encoder in encoders if encoder.memory is not first.memory]
    if not (others and (first.memory.states or first.memory.summaries)):
        return []
    differs = np.zeros(names.p, dtype=bool)
    for encoder in others:
        with suppress(InputError):  # one copy may have a level that another lacks
            ours, theirs = (each.transform(first.training) for each in (first, encoder))
            if ours.shape == theirs.shape:
                differs |= ~np.isclose(ours, theirs, 1e-9, 1e-12).all(axis=0)
    if set(columns) <= {*designs[0].names.index, *designs[0].intercept_names}:
        wanted = np.flatnonzero(designs[0].names.index[: names.p * designs[0].layers].isin(columns))
        differs &= np.isin(np.arange(names.p), wanted % names.p)
    return [term for term, places in names.terms.items() if differs[places].any()]
