"""One question, answered for each subgroup and time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penci._errors import InputError
from penci._types import Array
from penci.inference.treatment import checks, observational, overlap, strata, trial
from penci.inference.treatment.outcomes import Amount, Censored, Outcome
from penci.inference.treatment.reading import word
from penci.inference.treatment.regression import Means
from penci.inference.treatment.sample import Sample


@dataclass(frozen=True)
class Question:
    """What is wanted. Results can be pooled if theirs are equal.

    Attributes:
        arms: The reference comes first.
        among: The arm that is averaged over, or None for all of the rows.
        groups: The levels of `by`, or None alone.
        times: Those at which survival is judged, or None alone.
        measure: "mean", "probability", "rate", "risk" or "restricted mean time".
    """

    treatment: str
    arms: tuple[Any, ...]
    randomized: bool
    among: int | None
    scale: str
    is_sparse: bool
    by: str | None
    groups: tuple[Any, ...]
    times: tuple[float | None, ...]
    measure: str
    level: float
    simultaneous: bool
    seed: int = field(compare=False)

    def arm_names(self, group: Any = None) -> list[str]:
        within = "" if group is None else f" and {self.by} = {word(group)}"
        return [f"{self.treatment} = {word(arm)}{within}" for arm in self.arms]

    @property
    def comparisons(self) -> list[str]:
        return [f"{word(arm)} vs {word(self.arms[0])}" for arm in self.arms[1:]]


@dataclass(frozen=True, eq=False)
class Part:
    """The answer in one subgroup.

    Attributes:
        adjusted: One for each time, like `unadjusted`.
        weights: Those that stand for the inverse chances of the arms.
        chances: In an observational study, each row's of each arm.
        is_full: Whether the regression was on every covariate.
        evident: The covariates that were selected, if any selection was of single ones.
    """

    sample: Sample
    adjusted: list[Means]
    unadjusted: list[Means]
    weights: Array
    chances: Array | None
    is_full: bool
    evident: list[str]
    notes: list[str]


def _outcomes(sample: Sample, question: Question, horizons: list[float | None]) -> list[Outcome]:
    is_risk = question.measure == "risk"
    return [Amount(sample) if at is None else Censored(sample, at, is_risk) for at in horizons]


def _remedy(question: Question) -> str:
    narrower = (
        'Average over one arm, as with among="treated", or leave'
        if question.among is None
        else "Leave"
    )
    return f"{narrower} out the rows that only one arm could have come from."


def _of_study(outcomes: list[Outcome], question: Question, names: list[str]) -> Part:
    sample, among = outcomes[0].sample, question.among
    if is_full := not observational.needs_selection(sample):
        adjustment = observational.in_full(sample, among)
    else:
        adjustment = observational.by_selection(sample, among, question.is_sparse)
    is_scarce = overlap.scarcity(sample, adjustment.chances, among, range(len(names)))
    return Part(
        sample,
        list(map(adjustment.means, outcomes)),
        [trial.unadjusted_means(outcome, among, sample.mass) for outcome in outcomes],
        adjustment.regression.weights,
        adjustment.chances,
        is_full,
        [] if is_full else list(sample.names[adjustment.evident]),
        overlap.overlap_doubts(sample, is_scarce, among, names, _remedy(question)),
    )


def _of_trial(
    outcomes: list[Outcome], among: int | None, weights: Array, links: Array | None
) -> Part:
    adjusted = [trial.trial_means(outcome, among, weights, links) for outcome in outcomes]
    unadjusted = [trial.unadjusted_means(outcome, among, weights) for outcome in outcomes]
    return Part(outcomes[0].sample, adjusted, unadjusted, weights, None, links is None, [], [])


def _doubts(
    sample: Sample, question: Question, names: list[str], horizons: list[float | None], unit: str
) -> Iterator[str]:
    yield from checks.size_doubts(sample, names, unit)
    checks.require_common_ground(sample, names)
    yield from checks.confinement_doubts(sample, names, question.among)
    for horizon in horizons:
        yield from checks.event_doubts(sample, names, horizon)
    if sample.informative.sum() == 0:
        raise InputError(f"the response is constant within each arm, as with {names[0]}")


def analyse(
    whole: Sample,
    question: Question,
    groups: Array,
    horizons: list[float | None],
    folds: Array,
    n_jobs: int | None,
) -> tuple[list[Part], Array | None, list[str]]:
    """The parts; the clusters of their errors; and notes.

    In a trial one lasso serves every subgroup. Otherwise each is a study of its own.

    Args:
        groups: Each row's position among the question's.
        horizons: Its times, as the data have them.
    """
    unit, members = (
        "row" if whole.clusters is None else "cluster",
        np.unique(groups)[:, None] == groups,
    )
    whole, names = whole.standardized(), list(map(question.arm_names, question.groups))
    notes = [
        note
        for rows, own in zip(members, names, strict=True)
        for note in _doubts(whole.take(rows), question, own, horizons, unit)
    ]
    if not question.randomized:
        parts = [
            _of_study(_outcomes(whole.take(rows), question, horizons), question, own)
            for rows, own in zip(members, names, strict=True)
        ]
        return parts, whole.clusters, [*(note for part in parts for note in part.notes), *notes]
    notes = [*checks.randomization_doubts(whole, question.treatment), *notes]
    drawn, (whole, said) = whole, strata.settle_strata(whole)
    weights, parts, links = strata.allocation_weights(whole, question.among), [], None
    for rows in members:
        if (needs_score := trial.needs_score(drawn.take(rows))) and links is None:
            links = trial.cross_fitted(drawn, folds, n_jobs)
        outcomes = _outcomes(whole.take(rows), question, horizons)
        own = links[:, rows] if needs_score and links is not None else None
        parts.append(_of_trial(outcomes, question.among, weights[rows], own))
    return parts, whole.clusters, [*notes, *said]
