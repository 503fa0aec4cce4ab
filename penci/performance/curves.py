"""The points of a validation's plots, for one outcome and one model."""

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._types import Array
from penci.inference.core.influence import t_quantile
from penci.performance.cross_validation import Stability
from penci.performance.evidence import Evidence, Round
from penci.performance.measures import Estimate, auc, regression
from penci.performance.outcomes import Outcome

# Where a spline's knots go among the predictions (Harrell 2015). Each is tried in turn, since
# few events, or few distinct predictions, may determine only the simpler curves.
_KNOTS: tuple[list[float], ...] = ([0.05, 0.35, 0.65, 0.95], [0.1, 0.5, 0.9], [])
# With fewer events than this, the first is not tried.
_FEW = 100
_POINTS, _GROUPS = 41, 10


def _stacked(
    evidence: Evidence, k: int, model: int, reads: str = "link"
) -> tuple[Array, Array, Array]:
    """The scores, outcomes and weights of all the rounds together, in the order of the scores."""
    parts = [
        (getattr(each.scores[model], reads)[k], each.outcomes[k].y, each.outcomes[k].weights)
        for each in evidence.rounds
    ]
    scores, y, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(scores, kind="stable")
    return scores[order], y[order], weights[order] / len(parts)


def _quantiles(scores: Array, weights: Array, shares: Array | list[float]) -> Array:
    return scores[np.minimum(np.searchsorted(np.cumsum(weights), shares), scores.size - 1)]


def _spline(x: Array, knots: Array) -> Array:
    """A constant, x, and the cubic terms that are linear beyond the outer knots."""
    if knots.size == 0:
        return np.array([np.ones(x.size), x])
    cubes = np.maximum(x - knots[:, None], 0) ** 3 / np.ptp(knots) ** 2
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return np.vstack([np.ones(x.size), x, slopes[:-1] - slopes[-1]])


def calibration(evidence: Evidence, k: int, model: int, level: float) -> pd.DataFrame:
    """The outcome's regression on a spline of the predictions, with an interval at each point."""
    scores, _, weights = _stacked(evidence, k, model)
    low, high = _quantiles(scores, weights, [0.01, 0.99])
    grid = np.linspace(low, high, _POINTS)
    middle, mean = weights @ scores, evidence.outcomes[k].family.mean
    outcome = evidence.outcomes[k]
    is_scarce = any(outcome.sample.observations(side) < _FEW for side in outcome.sides.values())
    for shares in _KNOTS[is_scarce:]:
        knots = _quantiles(scores, weights, shares) - middle
        if np.unique(knots).size < knots.size:
            continue

        def curve(each: Round, knots: Array = knots) -> Estimate:
            link, at = each.scores[model].link[k], _spline(grid - middle, knots).T
            coef, pulls = regression(each.outcomes[k], _spline(link - middle, knots), link)
            return Estimate(grid + at @ coef, at @ pulls)

        if np.isfinite((found := evidence.estimate(curve)).std_error).all():
            margin = t_quantile(1 - level, found.df) * found.std_error
            values = grid, found.estimate, found.estimate - margin, found.estimate + margin
            names = ["predicted", "observed", "conf_low", "conf_high"]
            return pd.DataFrame(dict(zip(names, map(mean, values), strict=True)))
    return pd.DataFrame(columns=["predicted", "observed", "conf_low", "conf_high"], dtype=float)


def in_groups(evidence: Evidence, k: int, model: int) -> pd.DataFrame:
    """The mean prediction and the mean outcome in each tenth of the predictions."""
    scores, y, weights = _stacked(evidence, k, model)
    groups = np.searchsorted(_quantiles(scores, weights, np.arange(1, _GROUPS) / _GROUPS), scores)
    predicted = evidence.outcomes[k].family.mean(scores)
    total, *sums = (np.bincount(groups, weights * values) for values in (1, predicted, y))
    return pd.DataFrame(
        (np.array(sums)[:, total > 0] / total[total > 0]).T, columns=["predicted", "observed"]
    )


def spread_of(evidence: Evidence, k: int, model: int) -> Array:
    """Some hundreds of quantiles of the predictions."""
    scores, _, weights = _stacked(evidence, k, model)
    return evidence.outcomes[k].family.mean(
        _quantiles(scores, weights, np.linspace(0, 1, 502)[1:-1])
    )


def roc(evidence: Evidence, k: int, model: int) -> pd.DataFrame:
    scores, y, weights = _stacked(evidence, k, model, "rank")
    places = np.unique(-scores, return_inverse=True)[1]
    others, events = (
        np.append(0.0, np.bincount(places, weights * side).cumsum()) for side in (1 - y, y)
    )
    return pd.DataFrame(
        {"false_positive_rate": others / others[-1], "sensitivity": events / events[-1]}
    )


def area(evidence: Evidence, k: int, model: int) -> float:
    areas = (auc(each.outcomes[k], each.scores[model].rank[k]) for each in evidence.rounds)
    return float(np.mean([found.values for found in areas]))


def net_benefit(evidence: Evidence, k: int, model: int) -> pd.DataFrame:
    """Of treating those whose risk is at or above a threshold (Vickers and Elkin 2006)."""
    scores, y, weights = _stacked(evidence, k, model)
    thresholds = np.append(np.arange(1, 20) / 2000, np.arange(2, 199) / 200)
    first = np.searchsorted(evidence.outcomes[k].family.mean(scores), thresholds)
    events, others = (
        np.append(np.cumsum((weights * side)[::-1])[::-1], 0.0) for side in (y, 1 - y)
    )
    odds = thresholds / (1 - thresholds)
    values = {
        "net_benefit": events[first] - odds * others[first],
        "treat_all": events[0] - odds * others[0],
    }
    return pd.DataFrame({"threshold": thresholds} | values)


def instability(stability: Stability, outcome: Outcome, k: int, level: float) -> pd.DataFrame:
    """The range of each row's prediction over samples like this one (Riley and Collins 2023).

    Refits that leave out d of n rows differ less than new samples would, by the factor
    sqrt((n - d) / d) of the jackknife (Shao and Wu 1989).
    """
    refits, own = stability.refits[:, k], stability.own[k]
    moves = (refits - refits.mean(axis=0)) * np.sqrt(stability.folds / 2 - 1)
    low, high = own + np.quantile(moves, [(1 - level) / 2, (1 + level) / 2], axis=0)
    values = map(outcome.family.mean, (own, np.minimum(low, own), np.maximum(high, own)))
    table = pd.DataFrame(dict(zip(["predicted", "low", "high"], values, strict=True)))
    return table.sort_values("predicted", ignore_index=True)


def require_stability(stability: Stability | None) -> Stability:
    if stability is None:
        raise InputError("this needs refits, and validation on new data makes none; leave new out")
    return stability
