"""From the arms' means to their comparisons, on the scale that was asked for."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from penci._types import Array
from penci.inference.core.influence import InfluenceEstimate, by_cluster, t_quantile
from penci.inference.core.wald import Wald
from penci.inference.treatment.analysis import Part, Question
from penci.inference.treatment.reading import word
from penci.inference.treatment.regression import Means

# A standard error that is below this share of the largest mean is rounding error.
_NO_ERROR = 1e-13


def against_reference(count: int) -> Array:
    return np.column_stack([-np.ones(count - 1), np.eye(count - 1)])


def _transformed(means: Array, scale: str) -> tuple[Array, Array]:
    """On the scale on which the comparison is a difference; and the derivatives of that."""
    if scale == "difference":
        return means, np.ones(means.size)
    with np.errstate(all="ignore"):
        if scale == "ratio":
            return np.log(means), 1 / means
        return special.logit(means), 1 / (means * (1 - means))


def _of_means(means: Means, scale: str) -> InfluenceEstimate:
    """The comparisons, and then the means."""
    count = means.estimate.size
    spread = np.linalg.norm(means.target_shares + means.residual_shares, axis=1)
    is_flat = spread <= _NO_ERROR * np.abs(means.estimate).max()
    values, slopes = _transformed(means.estimate, scale)
    is_known = np.isfinite(values) & (~is_flat | (scale == "difference"))
    contrasts = against_reference(count)
    estimate = np.append(contrasts @ np.where(is_known, values, 0.0), means.estimate)
    weights = np.vstack([contrasts * np.where(is_known, slopes, 0.0), np.eye(count)])
    estimate[: count - 1][is_unknown := ~(is_known[1:] & is_known[0])] = np.nan
    is_absent = np.append(is_unknown | (is_flat[1:] & is_flat[0]), is_flat)
    return means.combined(estimate, weights).flag(is_absent, InfluenceEstimate.ABSENT)


def estimates(
    parts: list[Part], clusters: Array | None, scale: str, adjusted: bool = True
) -> InfluenceEstimate:
    """In the order of `row_labels`."""
    n, count = sum(part.sample.n for part in parts), len(parts[0].sample.arms)
    found, roots = [], []
    for time, part in product(range(len(parts[0].adjusted)), parts):
        found.append(_of_means((part.adjusted if adjusted else part.unadjusted)[time], scale))
        roots.append(np.zeros((2 * count - 1, n)))
        roots[-1][:, part.sample.rows] = found[-1].root
    estimate, df, state = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("estimate", "df", "state")
    )
    is_mean = np.tile(np.arange(2 * count - 1) >= count - 1, len(found))
    together = InfluenceEstimate(estimate, by_cluster(np.vstack(roots), clusters), df, state)
    return together.take(np.argsort(is_mean, kind="stable"))


def row_labels(question: Question, names: list[str]) -> pd.Index:
    """Each of `names`, for every time and subgroup."""
    levels = ("time", question.times), (question.by, question.groups), (question.treatment, names)
    titles, values = zip(*(level for level in levels if level[1][0] is not None), strict=True)
    index = pd.MultiIndex.from_tuples(list(product(*values)), names=titles)
    return index if index.nlevels > 1 else index.get_level_values(0)


def compared(question: Question) -> slice:
    """The rows of the comparisons."""
    return slice(len(question.times) * len(question.groups) * (len(question.arms) - 1))


def _mean_ends(means: InfluenceEstimate, question: Question, is_positive: bool) -> Array:
    """Made on the logit or log scale where that keeps them within what is possible."""
    margin = np.outer([-1, 1], t_quantile(1 - question.level, means.df) * means.std_error)
    if not is_positive:
        return np.asarray(means.estimate + margin)
    most, has_most = np.ones(means.df.size), question.measure not in ("mean", "rate")
    if question.measure == "restricted mean time":
        most = np.repeat(np.array(question.times), most.size // len(question.times))
    values, slopes = _transformed(means.estimate / most, "odds-ratio" if has_most else "ratio")
    with np.errstate(all="ignore"):
        ends = most * (special.expit if has_most else np.exp)(values + slopes * margin / most)
    return np.where(np.isfinite(values), ends, means.estimate + margin)


def as_table(found: InfluenceEstimate, question: Question, is_positive: bool) -> pd.DataFrame:
    """`is_positive` says that the response cannot be negative."""
    rows = compared(question)
    first, means = found.take(np.arange(rows.stop)), found.take(np.arange(rows.stop, found.df.size))
    confidence = {"level": question.level, "simultaneous": question.simultaneous}
    bounds = first.bounds(np.arange(rows.stop), **confidence, seed=question.seed)  # type: ignore[arg-type]
    if question.scale != "difference":
        with np.errstate(over="ignore"):
            ends = {name: np.exp(getattr(bounds, name)) for name in ("estimate", "low", "high")}
        bounds = replace(bounds, **ends)
    table = bounds.table([""] * rows.stop)
    low, high = _mean_ends(means, question, is_positive)
    of_means = np.column_stack([means.estimate, means.std_error, low, high, np.nan * low])
    index = row_labels(question, question.comparisons)
    index = index.append(row_labels(question, list(map(word, question.arms))))
    return pd.DataFrame(np.vstack([table, of_means]), index, table.columns)


def subgroup_gaps(found: InfluenceEstimate, question: Question) -> InfluenceEstimate:
    """Each subgroup's comparisons less the first one's, where both have an estimate."""
    steps = against_reference(len(question.groups))
    weights = np.kron(np.eye(len(question.times)), np.kron(steps, np.eye(len(question.arms) - 1)))
    return found.take(np.arange(compared(question).stop)).combined(weights)


def subgroup_test(gaps: InfluenceEstimate) -> Wald | None:
    """None if some subgroup has no estimate, or the degrees of freedom are too few."""
    if not gaps.varying.all():
        return None
    wald = Wald.of(gaps.root, gaps.df, robust=True)
    return wald if wald.df >= 1 else None


def subgroup_p_value(found: InfluenceEstimate, question: Question) -> float | None:
    if question.by is None:
        return None
    if (wald := subgroup_test(gaps := subgroup_gaps(found, question))) is None:
        return np.nan
    return wald.p_value(float(np.sum((wald.whitening @ gaps.estimate) ** 2)))
