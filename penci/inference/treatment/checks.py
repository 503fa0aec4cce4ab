"""Signs that the data cannot answer the question, or were not made as the user says."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import special

from penci._errors import Doubt, InputError, counted, listing
from penci._types import Array
from penci.families.times import EVENT, STOP
from penci.inference.core.influence import by_cluster
from penci.inference.treatment import constants
from penci.inference.treatment.sample import Sample
from penci.solver.inverse import invert


def size_doubts(sample: Sample, names: Sequence[str], unit: str) -> list[str]:
    """`names` are the arms', in words. An arm that is too small to have an error is refused."""
    fewest = int(np.argmin(sample.units))
    found = f"{counted(count := int(sample.units[fewest]), unit)} with {names[fewest]}"
    if count < constants.FEWEST_UNITS:
        raise InputError(
            f"too few {unit}s: the data have {found}, and an arm needs at least "
            f"{constants.FEWEST_UNITS}; merge levels, or leave those rows out"
        )
    note = f"There are only {found}, so the intervals hold only if their mean is nearly normal."
    return [Doubt(note)] * (count < constants.FEW_UNITS)


def event_doubts(sample: Sample, names: Sequence[str], horizon: float | None) -> list[str]:
    """A time beyond the follow-up of an arm is refused."""
    counts, what = sample.informative, sample.family.informative_words
    if horizon is not None:
        times, failed = sample.y[:, STOP], sample.y[:, EVENT] > 0
        for name, own in zip(names, sample.members, strict=True):
            if (last := times[own].max()) < horizon and not failed[own & (times == last)].all():
                raise InputError(
                    f"follow-up with {name} ends at {last:g}, so nothing is known of time "
                    f"{horizon:g}; choose earlier times"
                )
        kinds = (failed & (times <= horizon), times >= horizon)
        events, left = ((sample.members & kind).sum(axis=1) for kind in kinds)
        counts, what = np.minimum(events, left), f"events before time {horizon:g} or rows after it"
    is_few = (counts < constants.FEW_EVENTS) & (counts < sample.members.sum(axis=1))
    note = (
        f"There are fewer than {constants.FEW_EVENTS} {what} with "
        f"{listing(np.array(names)[is_few])}, so the intervals may be too short."
    )
    return [Doubt(note)] * bool(is_few.any())


def _log_choices(total: Array | int, part: Array | int) -> Array:
    return np.asarray(-np.log(total + 1) - special.betaln(total - part + 1, part + 1))


def require_common_ground(sample: Sample, names: Sequence[str]) -> None:
    """Refuse a covariate whose values in two arms do not meet, unless that could be chance."""
    low, high = (
        np.array([end(sample.X[own], axis=0) for own in sample.members]) for end in (np.min, np.max)
    )
    for pair in map(list, combinations(range(len(names)), 2)):
        is_apart, units = low[pair].max(axis=0) > high[pair].min(axis=0), sample.units[pair]
        chance = 2 * sample.p * np.exp(-_log_choices(units.sum(), units[0]))
        if is_apart.any() and chance < constants.PLAINLY:
            raise InputError(
                f"{listing(sample.names[is_apart])} determines the arm: its values with "
                f"{names[pair[0]]} and with {names[pair[1]]} do not meet, so no rows are alike but "
                "for the treatment. If it is the treatment, give its name; if it follows from the "
                "treatment, leave it out of the model"
            )


def confinement_doubts(sample: Sample, names: Sequence[str], among: int | None) -> list[str]:
    """Name covariates that never vary in an arm, but do so too often elsewhere for chance."""
    notes: list[str] = []
    for arm, own in enumerate(sample.members):
        varies = (sample.X[own][0] != sample.X).T
        is_fixed = ~varies[:, own].any(axis=1)
        count = (by_cluster(1.0 * varies[is_fixed], sample.clusters) > 0).sum(axis=1)
        chance = sample.p * len(names) * (1 - sample.units[arm] / sample.units.sum()) ** count
        if arm != among and (found := sample.names[is_fixed][chance < constants.PLAINLY]).size:
            note = (
                f"With {names[arm]}, {listing(found)} never varies, so what it does there is "
                "unknown. If it is a product with the treatment, or follows from it, leave it out."
            )
            notes.append(Doubt(note))
    return notes


def _summed_p_value(statistics: Array, root: Array) -> float:
    """Of their sum of squares, by a chi-squared variable with the same first three moments."""
    root = root / np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-300)
    gram = root.T @ root if len(root) > root.shape[1] else root @ root.T
    first, second, third = np.trace(gram), np.sum(gram**2), np.sum(gram @ gram * gram)
    if second == 0:
        return 1.0
    df, excess = second**3 / third**2, statistics @ statistics - first
    return float(special.chdtrc(df, max(excess * second / third + df, 0)))


def _joint_p_value(scores: Array, root: Array) -> float:
    """Of their Mahalanobis distance, which needs more rows than there are scores."""
    if len(root) >= root.shape[1]:
        return 1.0
    whitened = scores @ invert(root @ root.T).root
    return float(special.chdtrc(max(whitened.size, 1), whitened @ whitened))


def _prediction_p_value(sample: Sample, is_in: Array) -> tuple[float, Array]:
    """The least of three tests, by Bonferroni's rule; and each covariate's z statistic.

    The variance is the larger of that under the design and that which is seen. Either alone gives
    false alarms where a rare covariate meets a rare arm.
    """
    strata = np.zeros(sample.n, dtype=np.intp) if sample.strata is None else sample.strata
    columns, totals = np.vstack([is_in, sample.X.T]), np.bincount(strata, sample.weights)
    means = (by_cluster(columns * sample.weights, strata) / totals)[:, strata]
    drawn, X = is_in - means[0], (columns - means)[1:] * sample.weights
    X *= np.abs(X).max(axis=1, keepdims=True) > 1e-9 * sample.weights.max()
    # Within a stratum of m rows, centring leaves (m - 1) / m of the variance.
    sizes = np.bincount(strata)[strata]
    designed = X * np.sqrt(means[0] * (1 - means[0]) * sizes / np.maximum(sizes - 1, 1))
    seen = by_cluster(X * drawn, sample.clusters)
    variance = np.maximum(np.sum(designed**2, axis=1), np.sum(seen**2, axis=1))
    statistics = (scores := seen.sum(axis=1)) / np.sqrt(np.maximum(variance, 1e-300))
    p_values = (
        sample.p * 2 * special.ndtr(-np.abs(statistics).max()),
        _summed_p_value(statistics, designed if sample.clusters is None else seen),
        max(_joint_p_value(scores, root) for root in (designed, seen)),
    )
    return len(p_values) * min(p_values), statistics


def randomization_doubts(sample: Sample, treatment: str) -> list[str]:
    arms = sample.members[int(len(sample.arms) == 2) :]
    found = [_prediction_p_value(sample, own) for own in arms if sample.p]
    p_value, statistics = min(found, key=lambda each: each[0], default=(1.0, np.zeros(0)))
    if len(arms) * p_value >= constants.PLAINLY:
        return []
    leading = sample.names[np.argsort(-np.abs(statistics), kind="stable")[:3]]
    note = (
        f"The covariates predict {treatment} (p < {constants.PLAINLY:g}), which they would not in "
        f"a randomized trial; the most unequal are {listing(leading)}. Leave out any that were "
        "measured after treatment, and give any strata or cluster of the design. If it was not "
        "randomized, these intervals do not hold."
    )
    return [Doubt(note)]
