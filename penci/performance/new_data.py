"""New rows with their response, read as the fit's own were."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, listing
from penci._types import Array, Data
from penci.design.build import build_design
from penci.design.design import Design
from penci.design.encoding import as_frame, as_numeric_matrix
from penci.design.new_data import new_strata
from penci.design.rows import locate, response_columns
from penci.design.sources import look_up
from penci.design.survival import Surv, as_surv
from penci.design.vectors import as_series, index_of
from penci.families.times import EVENT, STRATUM
from penci.fitting.predictor import Predictor
from penci.fitting.results import Fit
from penci.fitting.saved import SavedFit, require_baseline
from penci.performance.scores import links, links_over_time

_OF_SURV = {"y": "time", "event": "event", "start": "start", "id": "id"}


def _of_response(role: str) -> bool:
    return role.split()[0] in _OF_SURV


def _response(predictor: Predictor, frame: pd.DataFrame | None) -> Any:
    """From the columns that the fit's own response came from."""
    outline, encoder = predictor.outline, predictor.encoder
    roles = [role for role in outline.roles(encoder) if _of_response(role)]
    if frame is None or not roles or not all(outline.finds(r, encoder) for r in roles if r != "id"):
        raise InputError(
            "the response of new cannot be found, because the fit's has no name or new has no "
            "columns; pass new=(X, y)"
        )
    try:
        found = {r: outline.values(r, encoder, frame) for r in roles if outline.finds(r, encoder)}
    except InputError as error:
        raise InputError(f"new must hold the response, or be a pair (X, y): {error}") from None
    if predictor.family.takes_times:
        return Surv(**{_OF_SURV[role]: values for role, values in found.items()})
    return found["y"] if len(found) == 1 else pd.concat(found.values(), axis=1)


def _in_classes(y: Data, classes: tuple[Any, ...]) -> Data:
    """With the fit's labels in the fit's order, so that its event stays the event."""
    values = as_series("y", y)
    places, found = pd.factorize(values.astype(object))
    if unknown := [label for label in found.tolist() if label not in classes]:
        raise InputError(
            f"the response of new has {listing(map(repr, unknown))}, but the fit knows only "
            f"{listing(map(repr, classes))}"
        )
    if absent := [label for label in classes if label not in found.tolist()]:
        raise InputError(
            f"there are too few events: the response of new has no {listing(map(repr, absent))}"
        )
    codes = np.array([*map(classes.index, found), -1])[places]
    labels = pd.Categorical.from_codes(codes, pd.Index(classes, dtype=object))
    return labels if index_of(y) is None else pd.Series(labels, values.index, name=values.name)


def _by_row(
    predictor: Predictor, frame: pd.DataFrame | None, given: dict[str, Data]
) -> tuple[dict[str, Data], list[str]]:
    """Weights, clusters and so on: as `given`, or else from the columns that the fit had."""
    outline, encoder = predictor.outline, predictor.encoder
    found, notes = look_up(given, frame)[0], list[str]()
    for role in (role for role in outline.roles(encoder) if found.get(role, "") is None):
        try:
            if frame is None or not outline.finds(role, encoder):
                raise InputError(f"pass {role}=")
            found[role] = outline.values(role, encoder, frame)
        except InputError as error:
            if role in ("strata", "trials"):
                raise InputError(f"the fit has {role}, so new needs them too; {error}") from None
            taken = "equally weighted" if role == "weights" else "independent"
            notes.append(
                Doubt(
                    f"The fit had {role}=, but new has none, so its rows are taken as {taken}. If "
                    f"they are not, pass {role}= here too."
                )
            )
    if found["cluster"] is not None and as_series("cluster", found["cluster"]).nunique() == 1:
        found["cluster"] = None
        notes.append(
            "The new rows are all of one cluster, so the intervals are for that one alone."
        )
    return found, notes


def _gaps(
    predictor: Predictor, X: Data, frame: pd.DataFrame | None, offsets: dict[str, Data]
) -> Array:
    """Which rows have a gap in something that the prediction reads."""
    if frame is None or (columns := getattr(predictor.encoder, "columns", None)) is None:
        gaps = locate(as_numeric_matrix(X), np.isnan)[0]
    else:
        gaps = frame.filter(columns).isna().any(axis=1).to_numpy()
    for role, values in offsets.items():
        values = predictor.offset_sources.get(role) if values is None else values
        values = (
            (None if frame is None else frame.get(values)) if isinstance(values, str) else values
        )
        if values is not None and np.size(values) == gaps.size:
            gaps = gaps | pd.isna(np.asarray(values))
    return np.asarray(gaps)


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data as they were given. `offsets` are the offset and the exposure."""

    X: Data
    y: Data
    by_row: dict[str, Data]
    offsets: dict[str, Data]
    missing: str

    @classmethod
    def of(cls, new: Data, by_row: dict[str, Data], missing: str) -> "NewRows":
        X, y = new if isinstance(new, tuple) and len(new) == 2 else (new, None)
        offsets = {role: by_row.get(role) for role in ("offset", "exposure")}
        others = {role: by_row.get(role) for role in ("weights", "cluster", "strata", "trials")}
        frame = as_frame(X)
        return cls(as_numeric_matrix(X) if frame is None else frame, y, others, offsets, missing)

    @property
    def frame(self) -> pd.DataFrame | None:
        return self.X if isinstance(self.X, pd.DataFrame) else None

    def _predicted(self, fit: Fit | SavedFit, among: Array) -> Array:
        rows = np.flatnonzero(among)
        X = self.X if among.all() else self.X[rows] if self.frame is None else self.X[among]
        offsets = {
            role: np.asarray(values)[rows] if np.size(values) == among.size > rows.size else values
            for role, values in self.offsets.items()
        }
        found = fit.predict(X, kind="link", **offsets)
        eta = np.full((among.size, *found.shape[1:]), np.nan)
        eta[rows] = found
        return eta

    def eta(self, fit: Fit | SavedFit, among: Array) -> Array:
        """The linear predictor of the rows under a mask. It is NaN where a gap drops the row."""
        try:
            return self._predicted(fit, among)
        except InputError as error:
            if not (gaps := among & _gaps(fit._predictor, self.X, self.frame, self.offsets)).any():
                raise
            if self.missing != "drop" or np.array_equal(gaps, among):
                raise InputError(
                    f'in new, {error}. missing="drop" leaves out rows with gaps'
                ) from None
        return self._predicted(fit, among & ~gaps)

    def read(self, fits: list[Any], weight_type: Any) -> tuple[Design, list[Array], list[str]]:
        """The rows that every fit predicts, those predictions, and notes."""
        every = np.ones(self.X.shape[0], dtype=bool)
        design, notes = self._design(fits[0], every, weight_type)
        is_known = np.isin(np.arange(every.size), design.rows)
        etas = [self.eta(fit, is_known) for fit in fits]
        is_lost = np.isnan(np.column_stack(etas)).any(axis=1) & is_known
        if is_lost.any():
            design, notes = self._design(fits[0], ~is_lost, weight_type)
        return design, [eta[design.rows] for eta in etas], notes

    def _design(
        self, fit: Fit | SavedFit, is_predicted: Array, weight_type: Any
    ) -> tuple[Design, list[str]]:
        """The response and its kin, with a stand-in for the columns."""
        predictor, family = fit._predictor, fit._predictor.family
        y = _response(predictor, self.frame) if self.y is None else self.y
        by_row, notes = _by_row(predictor, self.frame, self.by_row)
        is_counted = by_row["trials"] is not None or len(response_columns(y)) > 1
        if predictor.classes is not None and not is_counted and as_surv(y) is None:
            y = _in_classes(y, predictor.classes)
        marks = np.where(is_predicted, np.arange(is_predicted.size), np.nan)[:, None]
        X = marks if self.frame is None else pd.DataFrame(marks, self.frame.index, ["row"])
        if weight_type is None and by_row["weights"] is not None:
            weight_type = predictor.outline.weight_type
        settings = {name: getattr(family, name) for name in family.settings}
        try:
            design = build_design(
                X,
                y,
                family=family.name,
                weight_type=weight_type,
                missing=self.missing,
                **by_row,
                **settings,
            ).base
        except InputError as error:
            raise InputError(
                f"in new, {error}".replace("a fit needs", "validation needs")
            ) from None
        if design.y.shape[1:] != predictor.coef.shape[1:] and not family.takes_times:
            raise InputError("new has another number of responses than the fit")
        said = [note for note in design.notes if not note.startswith("The event is ")]
        notes += [
            type(note)(note.replace("Left out", "Of the new data, left out")) for note in said
        ]
        return design, notes + _coding_doubts(y, design)


def _coding_doubts(y: Data, design: Design) -> list[str]:
    """Of the codes 1 and 2, 1 is censoring; but alone it is an event."""
    if (times := as_surv(y)) is None or not design.y[:, EVENT].all():
        return []
    codes = as_series("event", times.event).dropna()
    note = (
        "Every new row is taken as an event, since each has the code 1. If that means censoring, "
        "as it does beside a code 2, there are no events to validate on."
    )
    return [Doubt(note)] * (codes.dtype.kind in "iuf" and bool((codes == 1).all()))


def new_links(
    fit: Fit | SavedFit, eta: Array, design: Design, times: Array
) -> tuple[Array, list[str]]:
    """The fit's predictions of each outcome, and doubts about their times."""
    if times.size == 0:
        return links(design.family, eta), []
    baseline, predictor = require_baseline(fit), fit._predictor
    strata = None
    if baseline.strata is not None and design.strata is not None:
        strata = pd.Series(design.strata, dtype=object)[design.y[:, STRATUM].astype(int)]
    codes = new_strata(
        baseline.strata, predictor.outline, predictor.encoder, None, strata, design.n
    )
    if times.max() > baseline.ends.max():
        raise InputError(
            f"times has {times.max():g}, but the fit's own follow-up ends at "
            f"{baseline.ends.max():g}; choose an earlier time, in the data's own unit"
        )
    return links_over_time(baseline, eta, codes, times), list(
        map(Doubt, baseline.late_notes(codes, times))
    )
