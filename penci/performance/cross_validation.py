"""Hold out every pair of folds, and gather the refits' predictions into rounds."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, counted
from penci._parallel import parallel_map, uses_threads
from penci._types import Array, Columns
from penci.design.design import Design
from penci.families.times import STRATUM, SUBJECT
from penci.fitting.resampling import merged_folds, round_robin
from penci.performance.evidence import PairsOfFolds, Round
from penci.performance.outcomes import Outcome, layer_names, outcomes_of, require_enough
from penci.performance.procedures import Procedure, Refit
from penci.performance.sample import Sample
from penci.performance.scores import Scores, links, links_over_time, moments, weight_below

#: The most folds whose pairs number under 150, and the fewest whose pairs show a covariance.
FOLDS, FEWEST_FOLDS = 16, 6
# The rows whose predictions from every refit are kept.
_WATCHED = 500


class Stability(NamedTuple):
    """How the fit moves over its refits.

    Attributes:
        own: The fit's predictions, by outcome, for some of the rows; and `refits` those of each.
        selection: The share of the refits that select each column.
    """

    own: Array
    refits: Array
    selection: pd.Series
    selected: list[str]
    folds: int


class _Told(NamedTuple):
    """What is kept of one refit: its scores for the rows that it did not see, and so on."""

    scores: Array
    watched: Array
    selected: list[str]
    converged: bool


@dataclass(frozen=True, eq=False)
class _Plan:
    """What every refit needs. `columns` are those of a smaller model to set the fit against."""

    procedures: list[Procedure]
    columns: Columns | None
    sample: Sample
    folds: Array
    times: Array

    @cached_property
    def watched(self) -> Array:
        return np.unique(np.linspace(0, self.folds.size - 1, _WATCHED).astype(np.intp))

    def _strata(self, refit: Refit) -> Array:
        """The code of each row's stratum in the refit, which must have seen them all."""
        baseline, ours = refit.fit._baseline, self.sample.design.strata
        assert baseline is not None
        if baseline.strata is None or ours is None:
            return np.zeros(self.folds.size)
        codes = pd.Index(baseline.strata).get_indexer(pd.Index(ours))
        if (is_unseen := (codes < 0) | np.isinf(baseline.ends[codes])).any():
            raise InputError(
                f"it has no row of the stratum {ours[int(np.argmax(is_unseen))]!r}, and so no "
                "baseline hazard for it; merge small strata, or leave times out"
            )
        return codes[self.sample.y[:, STRATUM].astype(np.intp)]

    def links(self, refit: Refit) -> Array:
        eta, family = refit.eta[self.sample.rows], self.sample.design.family
        if not family.takes_times:
            return links(family, eta)
        centred = (eta - moments(eta[None], self.sample.weights)[0]) * (np.ptp(eta) > 0)
        if self.times.size == 0:
            return np.asarray(centred)
        assert refit.fit._baseline is not None
        risks = links_over_time(refit.fit._baseline, eta, self._strata(refit), self.times)[1:]
        return np.vstack([centred, risks])

    def refits(self, share: Array | None) -> list[Refit]:
        return [fit for each in self.procedures for fit in each.refits(share, self.columns)]

    def scores(self, link: Array, whole: Array, is_held: Array) -> Array:
        """Those of the held rows. `whole` has the `moments` of the fit to all the rows."""
        weights, offset, rank = self.sample.weights, self.sample.offset, link
        if self.sample.design.family.takes_labels or self.sample.design.family.takes_times:
            rank = np.array([weight_below(row, weights)[0] for row in link]).round(12)
        own = link - offset
        own *= np.ptp(own, axis=1, keepdims=True) > 1e-12 * np.abs(link).max()
        seen = moments(own[:, ~is_held], weights[~is_held])[1]
        apart = own[:, is_held] - (own @ weights)[:, None]
        rescaled = offset[is_held] + whole[0] + apart * whole[1] / np.where(seen > 0, seen, np.inf)
        return np.array([link[:, is_held], rank[:, is_held], rescaled])


def _without(shared: tuple[_Plan, list[Array]], pair: tuple[int, int]) -> list[_Told]:
    plan, wholes = shared
    sample, is_held = plan.sample, (plan.folds == pair[0]) | (plan.folds == pair[1])
    kept = np.bincount(sample.rows, sample.shares * ~is_held)
    try:
        refits = plan.refits(np.where(kept > 1 - 1e-12, 1.0, kept))
        found = list(map(plan.links, refits))
    except InputError as error:
        raise InputError(f"a refit without {is_held.sum():,} of the rows failed: {error}") from None
    return [
        _Told(plan.scores(link, whole, is_held), link[:, plan.watched], fit.selected, fit.converged)
        for (fit, _), link, whole in zip(refits, found, wholes, strict=True)
    ]


def _fold_count(design: Design) -> int:
    units = design.observations if design.groups is None else int(design.groups.max()) + 1
    if units < FEWEST_FOLDS:
        noun = "cluster" if design.has_clusters else "row"
        raise InputError(
            f"validation holds out whole {noun}s, so it needs at least {FEWEST_FOLDS}, and the "
            f"data have {units}; fit some, and pass the others as new"
        )
    return min(FOLDS, units - units % 2)


def _require_spread(outcomes: list[Outcome], folds: Array) -> None:
    """Refuse events that two folds could hold all of."""
    for kind, mask in (side for outcome in outcomes for side in outcome.sides.items()):
        if np.unique(folds[mask]).size <= 2:
            raise InputError(
                f"there are too few events: the rows with {kind} are all in one or two folds, so "
                "some refits would have none"
            )


def require_same_rows(first: Design, second: Design) -> None:
    parts = [
        (d.y[:, :SUBJECT] if d.family.takes_times else d.y, d.weights, d.rows, d.weighting.counts)
        for d in (first, second)
    ]
    names = ("rows, responses or strata", "weights", "rows", "weights")
    for what, ours, theirs in zip(names, *parts, strict=True):
        if np.shape(ours) != np.shape(theirs) or not (
            ours is None or np.allclose(ours, theirs, 1e-9, 0)
        ):
            raise InputError(
                f"the two models differ in their {what}, so they cannot be compared; fit both to "
                "the same rows, with any incomplete ones left out first"
            )
    if first.has_clusters != second.has_clusters or not np.array_equal(first.groups, second.groups):  # type: ignore[arg-type]
        raise InputError("the two models differ in their clusters; give both the same")


class CrossValidated(NamedTuple):
    evidence: PairsOfFolds
    apparent: Round
    stability: list[Stability]
    notes: list[str]


def cross_validate(
    procedures: list[Procedure],
    columns: Columns | None,
    times: dict[float, float],
    seed: int,
    n_jobs: int | None,
) -> CrossValidated:
    """Of one procedure or two; or of one, and the smaller model with `columns`."""
    design, names = procedures[0].design, layer_names(procedures[0].fit._model.design)
    count = _fold_count(design)
    dealt = merged_folds(design, count, np.random.default_rng(seed))
    sample, folds = Sample(design, dealt.rows, dealt.shares), dealt.labels
    outcomes = outcomes_of(sample, names, times)
    require_enough(outcomes, count // 2, f"cross-validation in {count // 2} parts needs")
    _require_spread(outcomes, folds)

    plan = _Plan(procedures, columns, sample, folds, np.array(list(times.values())))
    fits, pairs = plan.refits(None), list(combinations(range(count), 2))
    wholes = list(map(plan.links, fits))
    spreads = [np.array(moments(link - sample.offset, sample.weights)) for link in wholes]
    n_jobs = 1 if all(each.is_brief for each in procedures) and uses_threads() else n_jobs
    told = parallel_map(_without, (plan, spreads), pairs, n_jobs=n_jobs, label="refits")

    partners = round_robin(count)
    scores = np.empty((count - 1, len(fits), len(Scores._fields), *wholes[0].shape))
    for (a, b), models in zip(pairs, told, strict=True):
        held = (folds == a) | (folds == b)
        scores[np.argmax(partners[:, a] == b)][..., held] = [model.scores for model in models]
    rounds = [Round(outcomes, [Scores(*model) for model in each]) for each in scores]
    stability = [
        _stability(refits, whole[:, plan.watched], fit.selected, count)
        for refits, whole, (fit, _) in zip(zip(*told, strict=True), wholes, fits, strict=True)
    ]
    failed = sum(not model.converged for models in told for model in models)
    note = (
        f"{counted(failed, 'refit')} did not converge, or had coefficients that separation makes "
        "infinite. They were scored as they stood."
    )
    apparent = Round(outcomes, list(map(Scores.of, wholes)))
    evidence = PairsOfFolds(rounds, folds, partners)
    return CrossValidated(evidence, apparent, stability, [Doubt(note)] * bool(failed))


def _stability(refits: tuple[_Told, ...], own: Array, selected: list[str], folds: int) -> Stability:
    counts = Counter(dict.fromkeys(selected, 0))
    counts.update(name for refit in refits for name in refit.selected)
    shares = pd.Series(counts, dtype=float).sort_values(ascending=False, kind="stable") / len(
        refits
    )
    return Stability(own, np.array([refit.watched for refit in refits]), shares, selected, folds)
