"""Gather the evidence on a model: from new data, or from refits of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, listing
from penci._types import Array, Columns, Data, Missing, WeightType
from penci.design.build import are_copies
from penci.design.design import Design
from penci.design.times import matched, wanted_times
from penci.families.times import STOP
from penci.fitting.results import Fit, has_copies
from penci.fitting.saved import SavedFit
from penci.performance import procedures, words
from penci.performance.cross_validation import Stability, cross_validate, require_same_rows
from penci.performance.evidence import Evidence, NewData, Round
from penci.performance.from_copies import of_copies
from penci.performance.from_function import of_function
from penci.performance.new_data import NewRows, new_links
from penci.performance.outcomes import layer_names, outcomes_of, require_enough
from penci.performance.procedures import Procedure
from penci.performance.sample import Sample
from penci.performance.scores import Scores
from penci.report.page import Page

AnyFit = Fit | SavedFit


@dataclass(frozen=True, eq=False)
class Judged:
    """The evidence on one model or two.

    Attributes:
        other: The second model in words.
        said: The notes that have been issued as warnings already.
    """

    fits: list[AnyFit]
    other: str
    evidence: Evidence
    apparent: Round | None
    stability: list[Stability]
    method: str
    notes: list[str]
    facts: dict[str, Any]

    @property
    def said(self) -> list[str]:
        return [note for fit in self.fits for note in fit_doubts(fit)]


def fit_doubts(fit: AnyFit) -> list[str]:
    notes = fit.notes if isinstance(fit, Fit) else fit._words.notes
    return Page("", (), pd.DataFrame(), notes).warnings


def _require_comparable(fits: list[Any]) -> None:
    kinds = [
        (fit._predictor.family.takes_times, fit.classes, np.shape(fit.intercept)) for fit in fits
    ]
    if len(fits) > 1 and (kinds[0] != kinds[1] or fits[0].family != fits[1].family):
        raise InputError(
            "the two models differ in their family or classes, so they cannot be compared"
        )


def _other_words(fits: list[AnyFit], columns: Columns | None, small: Fit | None) -> str:
    if small is not None and columns is not None:
        names = listing(small.selected) or "no column"
        return f"The other model has {names}{' alone' * bool(small.selected)}, with no penalty."
    if len(fits) < 2:
        return ""
    return f"The other model selects {listing(fits[1].selected) or 'no column'}."


def _times(times: Data, design: Design) -> dict[float, float]:
    """Each as it was asked for, with its value among the data's own."""
    if times is None:
        return {}
    if not design.family.takes_times:
        raise InputError('times is for family="cox"')
    asked = wanted_times(times)
    return dict(zip(asked.tolist(), matched(asked, design.y[:, STOP]).tolist(), strict=True))


def procedure_for(model: Any, data: Data, seed: int) -> Procedure:
    if callable(model):
        return of_function(model, data, seed)
    return of_copies(model, seed) if has_copies(model) else procedures.OfFit.of(model)


def _own_notes(made: Procedure, times: Array) -> Iterator[str]:
    yield from made.notes
    source = made.fit._penalized
    if isinstance(made, procedures.OfFit):
        yield "What was done before penci.fit, such as screening, is not repeated; a function can."
        if isinstance(source._choice.rule, float) and source.lam > 0:
            yield (
                "lam was given, so it was not chosen afresh. If these data chose it, give the rule."
            )
    elif isinstance(made, procedures.OfTable) and made.rows.has_gaps(made.fit).any():
        yield (
            "The gaps in a held-out row were filled from its other columns, without its response, "
            "as they would be in use. On complete rows the model will do somewhat better."
        )
    if (baseline := made.fit._baseline if times.size else None) is not None:
        yield from map(Doubt, baseline.late_notes(np.arange(baseline.ends.size), times))


def on_own(
    made: list[Procedure], columns: Columns | None, times: Data, seed: int, n_jobs: int | None
) -> Judged:
    fits: list[AnyFit] = [each.fit for each in made]
    _require_comparable(fits)
    for other in made[1:]:
        require_same_rows(made[0].design, other.design)
    at, first = _times(times, made[0].design), made[0].fit
    small = None if columns is None else procedures.on_columns(first, columns)
    found = cross_validate(made, columns, at, seed, n_jobs or first._model.options.n_jobs)
    notes = [note for each in made for note in _own_notes(each, np.array(list(at.values())))]
    return Judged(
        fits + [small] * (small is not None),  # type: ignore[list-item]
        _other_words(fits, columns, small),
        found.evidence,
        found.apparent,
        found.stability,
        words.method(found.evidence, [each.repeats for each in made]),
        [*found.notes, *notes],
        {"Seed": seed},
    )


def _apparent(fits: list[AnyFit], times: Data) -> Round | None:
    """On the training rows, if the models still have them, and these allow the times."""
    own = [fit for fit in fits if isinstance(fit, Fit)]
    if len(own) < len(fits):
        return None
    designs = [fit._model.design.single_copy for fit in own]
    try:
        for design in designs[1:]:
            require_same_rows(designs[0], design)
        at = _times(times, designs[0])
        outcomes = outcomes_of(Sample.whole(designs[0]), layer_names(own[0]._model.design), at)
    except InputError:
        return None
    wanted = np.array(list(at.values()))
    found = [new_links(f, f._link_at(d), d, wanted)[0] for f, d in zip(own, designs, strict=True)]
    return Round(outcomes, list(map(Scores.of, found)))


def on_new(
    fits: list[Any],
    columns: Columns | None,
    new: Data,
    times: Data,
    by_row: dict[str, Data],
    weight_type: WeightType | None,
    missing: Missing | None,
) -> Judged:
    first, small = fits[0], None
    if columns is not None:
        if not isinstance(first, Fit):
            raise InputError("a loaded fit holds no data to fit a smaller model to; save that too")
        small = procedures.on_columns(first, columns)
    other, fits = _other_words(fits, columns, small), fits + [small] * (small is not None)
    _require_comparable(fits)
    rule = check_choice("missing", missing or first._predictor.outline.missing, ("raise", "drop"))
    rounds, notes = [], []
    is_pair = isinstance(new, tuple) and len(new) == 2
    for copy in new if are_copies(new) and not is_pair else [new]:
        design, etas, said = NewRows.of(copy, by_row, rule).read(fits, weight_type)
        at = _times(times, design)
        names = tuple(first.coef.columns) if first.coef.ndim > 1 else ()
        outcomes = outcomes_of(Sample.whole(design), names, at)
        require_enough(outcomes, 2, "an interval needs")
        wanted = np.array(list(at.values()))
        found = [new_links(f, eta, design, wanted) for f, eta in zip(fits, etas, strict=True)]
        rounds.append(Round(outcomes, [Scores.of(link) for link, _ in found]))
        notes += [*said, *(note for _, late in found for note in late)]
    evidence, apparent = NewData(rounds), _apparent(fits, times)
    notes += _mistakes(fits, rounds[0], apparent)
    facts = {"New data": design.row_words}
    return Judged(fits, other, evidence, apparent, [], words.method(evidence, []), notes, facts)


def _mistakes(fits: list[AnyFit], new: Round, apparent: Round | None) -> Iterator[str]:
    if len(names := list(dict.fromkeys(fit._response for fit in fits))) > 1:
        yield Doubt(f"The other model was fitted to {names[1]}, but is judged on {names[0]}.")
    if apparent is not None and _are_same_rows(new, apparent):
        yield Doubt(
            "These look like the rows that were fitted, on which every figure is too hopeful. To "
            "validate a model on its own data, leave new out."
        )


def _are_same_rows(*rounds: Round) -> bool:
    """Whether the predictions and the responses are the same, in any order."""
    (link, y), (other_link, other_y) = (
        (np.sort(each.scores[0].link[0]), np.sort(each.outcomes[0].y, axis=0)) for each in rounds
    )
    return np.array_equal(y, other_y) and bool(np.allclose(link, other_link, 1e-9, 1e-12))
