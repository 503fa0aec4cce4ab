"""The ways to make a model again without some rows, and to predict all the rows from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penci._errors import InputError, held_warnings
from penci._types import Array, Columns, Data
from penci.design.design import Design
from penci.design.encoding import as_frame
from penci.fitting import api
from penci.fitting.refit import Refitter, rule_for_parts, tuned
from penci.fitting.results import Fit, has_copies, make_fit
from penci.fitting.tuning.rules import choose
from penci.performance.held_rows import HeldRows

Function = Callable[[Any], Fit]


class Refit(NamedTuple):
    """A fit, and its linear predictor at every row of the procedure's design."""

    fit: Fit
    eta: Array


def on_columns(fit: Fit, columns: Columns) -> Fit:
    """The unpenalized model of the same rows, with only these columns, or the "kept" ones."""
    model = fit._penalized._model
    names, is_free = model.design.names, model.options.factor == 0
    if not (isinstance(columns, str) and columns == "kept"):
        free = names.find("against", columns)
    elif (free := np.setdiff1d(np.flatnonzero(is_free), names.intercepts)).size == 0:
        raise InputError(
            'against="kept" needs a fit with keep=; or name the columns to compare with'
        )
    free = np.union1d(free, names.intercepts)
    small = model.unpenalized(free, relax=1.0, constraints=None, box=None)
    return make_fit(small, choose(small, 0.0), quiet=True)


@dataclass(frozen=True, eq=False)
class Procedure(ABC):
    """A fit, with the means to make it again.

    Attributes:
        design: The rows that can be judged, in their short form.
        repeats: What each refit does afresh, in words.
    """

    fit: Fit
    design: Design
    repeats: str
    notes: tuple[str, ...]

    @abstractmethod
    def refits(self, share: Array | None, columns: Columns | None) -> list[Refit]:
        """The fit to this share of each row; and if `columns` are given, that on them alone.

        With no share, these are the fit itself and its smaller model.
        """


@dataclass(frozen=True, eq=False)
class OfFit(Procedure):
    """A fit to one data set."""

    refitter: Refitter

    @classmethod
    def of(cls, fit: Fit) -> "OfFit":
        repeats = "any knots, scales and first stage, the choice of lam, and the selection"
        return cls(fit, fit._model.design.base, repeats, (), Refitter.of(fit))

    def refits(self, share: Array | None, columns: Columns | None) -> list[Refit]:
        fit, rows = (self.fit, self.design) if share is None else self.refitter(share)
        fits = [fit] if columns is None else [fit, on_columns(fit, columns)]
        return [Refit(each, each._link_at(rows)) for each in fits]


@dataclass(frozen=True, eq=False)
class OfTable(Procedure):
    """An analysis that starts from the rows of a table: a user's function, or an imputation.

    Attributes:
        analysis: From positions in the table to a fit.
        places: The position of each of the design's rows.
        spare: Those of the rows that the fit left out, which every refit is given too.
    """

    analysis: Callable[[Array], Fit]
    rows: HeldRows
    places: Array
    spare: Array

    def refits(self, share: Array | None, columns: Columns | None) -> list[Refit]:
        with held_warnings():
            fit = (
                self.fit
                if share is None
                else self.analysis(np.union1d(self.places[share > 0], self.spare))
            )
        fits = [fit] if columns is None else [fit, on_columns(fit, columns)]
        return [Refit(each, self.rows.link(each)) for each in fits]


def _of_table(
    fit: Fit,
    analysis: Callable[[Array], Fit],
    frame: pd.DataFrame,
    positions: Array,
    offsets: dict[str, Data],
    words: tuple[str, tuple[str, ...]],
    seed: int,
) -> OfTable:
    """`positions` are those, in the frame, of the rows that the fit was given."""
    design = fit._model.design.single_copy
    if design.weighting.kind == "frequency":
        raise InputError(
            "a function or an imputation takes whole rows, so it cannot hold out part of a row's "
            "frequency weight; write each row out as often as it was observed"
        )
    if has_copies(fit):  # an imputed response is no evidence
        roles = [role for role in design.outline.roles(design.encoder) if role.split()[0] == "y"]
        gaps = [design.outline.values(role, design.encoder, frame).isna() for role in roles]
        design = design.take(~np.any(gaps, axis=0)[positions[design.rows]])
    places = positions[design.rows]
    if design.weighting.counts is not None and design.clusters is None:  # trials stay together
        design = replace(design, clusters=np.unique(places, return_inverse=True)[1])
    # A row that was left out may belong to a cluster that is held out.
    spare = np.setdiff1d(np.arange(len(frame)), places)[: 0 if design.groups is not None else None]
    given = {
        k: v if v is None or isinstance(v, str) else np.asarray(v)[places]
        for k, v in offsets.items()
    }
    rows = HeldRows(frame.iloc[places], given, seed)
    return OfTable(fit, design, *words, analysis, rows, places, spare)


def _called(function: Function, data: Data, rows: Array | None = None) -> Fit:
    """The function gets a copy, which it is free to change."""
    rows = np.arange(len(data)) if rows is None else rows
    fit = function(data.iloc[rows].copy() if isinstance(data, pd.DataFrame) else data[rows])
    if not isinstance(fit, Fit):
        raise InputError(
            f"the function must return the result of penci.fit, not {type(fit).__name__}"
        )
    return fit


def _as_table(data: Data) -> Data:
    if data is None or not hasattr(data, "columns") or as_frame(data) is None:
        raise InputError("a function in place of a fit needs data=, the data frame that it takes")
    if isinstance(data, pd.DataFrame) and not data.index.is_unique:
        return data.reset_index(drop=True)
    return data


def fitted_by(function: Function, data: Data) -> Fit:
    return _called(function, _as_table(data))


_UNREACHED = (
    "the function's fit cannot predict the rows of data as they are{}. It must return a fit to a "
    "formula or a data frame, with the columns and the row labels of data unchanged, and any "
    "offset named; put transformations in the formula"
)


def of_function(function: Function, data: Data, seed: int) -> OfTable:
    """Refuses a function whose fit is to other columns than those that it will be shown."""
    frame, fit = as_frame(data := _as_table(data)), _called(function, data)
    assert frame is not None
    positions = frame.index.get_indexer(fit._model.design.index)
    if (positions < 0).any() and positions.size != len(frame):
        raise InputError(_UNREACHED.format(""))
    positions = np.arange(len(frame)) if (positions < 0).any() else positions
    offsets, words = {"offset": None, "exposure": None}, ("all that the function does", ())
    found = _of_table(fit, partial(_called, function, data), frame, positions, offsets, words, seed)
    try:
        eta, is_complete = found.rows.link(fit), ~found.rows.has_gaps(fit)
    except InputError as error:
        raise InputError(_UNREACHED.format(f" ({error})")) from None
    if not np.allclose(eta[is_complete], fit._link_at(found.design)[is_complete], 1e-6, 1e-6):
        raise InputError(_UNREACHED.format(""))
    return found


def _imputed_again(fit: Fit, frame: pd.DataFrame, imputing: dict[str, Any], rows: Array) -> Fit:
    from penci.imputation.api import impute

    source = fit._penalized
    recipe = source._model.recipe
    assert recipe is not None
    options, rule = recipe.options_on(rows), rule_for_parts(source, rows)
    by_row = {role: options[role] for role in imputing["by_row"] if role in options}
    copies = impute(frame.iloc[rows], **imputing["options"] | by_row, n_jobs=1)
    again = tuned(api.prepare(recipe.formula, copies, **options), rule, recipe.grid)
    return again if source is fit else again.refit()


def of_copies(fit: Fit, seed: int) -> OfTable:
    """Each refit imputes its own rows afresh, so no held-out response reaches it."""
    from penci.imputation.origin import unfilled

    recipe, design = fit._model.recipe, fit._model.design
    assert recipe is not None
    frame, origin = unfilled([copy.frame for copy in design.copies if copy.frame is not None])
    notes, options = list[str](), {"m": len(design.copies), "seed": seed}
    if origin is not None:
        imputing: dict[str, Any] = {"options": options | origin.options, "by_row": origin.by_row}
    else:
        notes.append(
            "These copies are not as penci.impute left them. So the gaps were taken to be where "
            "they differ, and each refit filled those by penci.impute, with the fit's formula."
        )
        frame, stated = _for_model(fit, frame)
        imputing = {"options": options | stated, "by_row": ["cluster"]}
    offsets = {role: recipe.options.get(role) for role in ("offset", "exposure")}
    words = "the imputation, any knots and first stage, the choice of lam, and the selection"
    analysis, positions = partial(_imputed_again, fit, frame, imputing), np.arange(len(frame))
    return _of_table(fit, analysis, frame, positions, offsets, (words, tuple(notes)), seed)


def _for_model(fit: Fit, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The columns that the fit reads, and its model as `penci.impute` takes it, if it can."""
    from penci.design.formula.names import columns_read

    recipe, encoder = fit._model.recipe, fit._model.design.base.encoder
    assert recipe is not None
    formula = encoder.formula  # type: ignore[attr-defined]
    nodes = [*formula.right.mentioned, *formula.offsets, *chain(*formula.roles.values())]
    named = [value for value in recipe.options_on(np.arange(0)).values() if isinstance(value, str)]
    frame = frame.loc[:, frame.columns.isin([*columns_read(nodes, frame.columns), *named])]
    has_several = fit._model.design.layers > 1 and fit.classes is None
    if has_several or recipe.options.get("trials") is not None:
        return frame, {}
    return frame, {"formula": recipe.formula, "family": fit.family}
