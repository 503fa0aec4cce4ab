"""Each row's chance of each arm, and whether the arms have rows that are alike."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from penci._errors import Doubt
from penci._types import Array
from penci.families.table import as_family
from penci.inference.treatment import constants
from penci.inference.treatment.models import likeliest, make_problem, telling_arms_apart
from penci.inference.treatment.reading import word
from penci.inference.treatment.sample import Sample


def arm_chances(sample: Sample) -> Array:
    """From a logistic regression for every two arms, on all of the sample's covariates."""
    if sample.p == 0:
        return np.outer(sample.allocation, np.ones(sample.n))
    log_odds = np.zeros(sample.members.shape)
    for first, second in combinations(range(len(sample.arms)), 2):
        is_second = sample.members[second]
        weights = sample.mass * (sample.members[first] | is_second)
        link = likeliest(make_problem(sample.X, 1.0 * is_second, as_family("binomial"), weights))
        log_odds[[first, second]] += [-link, link]
    return np.asarray(special.softmax(log_odds / len(sample.arms), axis=0))


def inverse_weights(sample: Sample, chances: Array, among: int | None) -> Array:
    """Those that make each arm look like the target. Each arm keeps its total."""
    chances = np.maximum(chances, constants.LEAST_CHANCE * sample.allocation[:, None])
    weights = sample.mass / chances[sample.arm, np.arange(sample.n)]
    weights *= 1.0 if among is None else chances[among]
    return np.asarray(weights * (sample.allocation / (sample.members @ weights))[sample.arm])


def scarcity(sample: Sample, chances: Array, among: int | None, arms: Sequence[int]) -> Array:
    """For each arm, whether each of the target's rows has hardly any like it there. Only these
    `arms` are needed."""
    is_scarce = chances < constants.SCARCE * sample.allocation[:, None]
    is_needed = np.isin(np.arange(len(sample.arms)), [arm for arm in arms if arm != among])
    return np.asarray(is_scarce & is_needed[:, None] & (sample.target(among) > 0))


def overlap_doubts(
    sample: Sample, is_scarce: Array, among: int | None, names: Sequence[str], remedy: str
) -> list[str]:
    """`names` are the arms', in words."""
    target = sample.target(among)
    if (share := target @ is_scarce.any(axis=0)) <= constants.POOR_OVERLAP:
        return []
    lacking = " or ".join(name for name, own in zip(names, is_scarce, strict=True) if own.any())
    note = (
        f"Poor overlap: {share:.1%} of the rows that are averaged over have hardly any like them "
        f"with {lacking}. There the estimate is the model's extrapolation, and its interval may "
        f"well miss. {remedy}"
    )
    return [Doubt(note)]


def comparison_doubts(sample: Sample, name: str, compared: Sequence[Any]) -> list[str]:
    """For any comparison of these levels of a variable that is averaged over all of the rows."""
    sample = replace(sample, exposure=np.ones(sample.n)).standardized()
    if sample.units.min() < constants.TALL_STUDY * sample.p:
        sample = sample.with_covariates(telling_arms_apart(sample, constants.EVIDENT) > 0)
    is_scarce = scarcity(sample, arm_chances(sample), None, list(map(sample.arms.index, compared)))
    names = [f"{name} = {word(arm)}" for arm in sample.arms]
    remedy = "penci.treatment_effect draws the overlap, and can average over one level alone."
    return overlap_doubts(sample, is_scarce, None, names, remedy)
