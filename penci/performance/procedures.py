"""The ways to make a model again without some rows, and to predict all the rows from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from penci._errors import InputError, held_warnings
from penci._types import Array, Columns
from penci.design.design import Design
from penci.fitting.refit import Refitter
from penci.fitting.results import Fit, has_copies, make_fit
from penci.fitting.tuning.cross_validation import CV
from penci.fitting.tuning.rules import choose
from penci.performance.held_rows import HeldRows

_FEW_ENTRIES = 2**14


class Refit(NamedTuple):
    """A fit, and its linear predictor at every row of the procedure's design."""

    fit: Fit
    eta: Array


def on_columns(fit: Fit, columns: Columns) -> Fit:
    """The unpenalized model of the same rows, with only these columns, or the "kept" ones."""
    model = fit._penalized._model
    names, is_free = model.design.names, model.options.factor == 0
    if not (isinstance(columns, str) and columns == "kept"):
        try:
            free = names.find("against", columns)
        except InputError as error:
            raise InputError(
                f"{error}. For columns outside this model, pass a fit to them"
            ) from None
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

    @property
    def is_brief(self) -> bool:
        """Whether a refit is nearly all Python, so that threads would only wait for each other."""
        return False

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

    @property
    def is_brief(self) -> bool:
        return self.design.X.size <= _FEW_ENTRIES and not isinstance(self.refitter.rule, CV)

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

    @classmethod
    def on(
        cls,
        fit: Fit,
        design: Design,
        analysis: Callable[[Array], Fit],
        table: HeldRows,
        words: tuple[str, tuple[str, ...]],
    ) -> "OfTable":
        """The rows of `design` are counted in the `table`. `words` are `repeats` and `notes`."""
        if design.weighting.kind == "frequency":
            raise InputError(
                "a function or an imputation takes whole rows, so it cannot hold out part of a "
                "row's frequency weight; write each row out as often as it was observed"
            )
        places, spare = design.rows, np.setdiff1d(np.arange(len(table.frame)), design.rows)
        if design.groups is not None:  # a row that was left out may be of a cluster that is held
            spare = spare[:0]
        elif design.weighting.counts is not None:  # a row's trials stay together
            design = replace(design, clusters=np.unique(places, return_inverse=True)[1])
        return cls(fit, design, *words, analysis, table.take(places), places, spare)

    def refits(self, share: Array | None, columns: Columns | None) -> list[Refit]:
        with held_warnings():
            fit = (
                self.fit
                if share is None
                else self.analysis(np.union1d(self.places[share > 0], self.spare))
            )
        fits = [fit] if columns is None else [fit, on_columns(fit, columns)]
        return [Refit(each, self.rows.link(each)) for each in fits]


def with_known_response(fit: Fit, design: Design, frame: pd.DataFrame) -> Design:
    """Without the rows whose response was imputed, since that is no evidence."""
    if not has_copies(fit):
        return design
    roles = [role for role in design.outline.roles(design.encoder) if role.split()[0] == "y"]
    gaps = [design.outline.values(role, design.encoder, frame).isna() for role in roles]
    return design.take(~np.any(gaps, axis=0)[design.rows])
