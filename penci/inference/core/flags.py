"""Mark the terms that have no estimate, or no finite one, and say why."""

from dataclasses import replace

import numpy as np

from penci._errors import Doubt, listing
from penci._types import Array
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.request import Request
from penci.solver.problem import Problem


def flag_left_out(
    request: Request, influence: InfluenceEstimate, problem: Problem
) -> InfluenceEstimate:
    """Mark the terms that are not in the model: constant or excluded columns."""
    terms = request.terms
    out = np.isin(terms, np.flatnonzero(np.isinf(problem.factor)))
    excluded = terms[out][problem.matrix.unit[terms[out]] > 0]
    excluded = excluded[request.model.options.factor[excluded] > 0]
    note = f"Excluded from the model, so without an interval: {listing(request.names(excluded))}."
    influence = influence.flag(
        request.involves(out), InfluenceEstimate.ABSENT, [note] * bool(excluded.size)
    )
    if request.combinations is not None:
        return influence
    return replace(influence, estimate=np.where(out, 0.0, influence.estimate))


def flag_settled(request: Request, influence: InfluenceEstimate) -> InfluenceEstimate:
    """Take the rounding error out of the estimates that the model's equalities fix."""
    full, terms = request.model.full, request.terms
    if (equalities := request.model.options.equalities) is None:
        return influence
    if request.combinations is None:
        which = np.isin(terms, equalities.settled(full.usable))
    else:
        weights = np.zeros((len(request.combinations), full.matrix.p + 1))
        weights[:, terms] = request.combinations
        which = equalities.determines(weights[:, full.usable], full.usable) & (weights[:, -1] == 0)
    return replace(influence, root=influence.root * ~which[:, None])


def flag_aliased(request: Request, influence: InfluenceEstimate, which: Array) -> InfluenceEstimate:
    """Mark the terms whose coefficients the data cannot tell apart from others'."""
    which = which & (influence.state == InfluenceEstimate.MEASURED)
    note = Doubt(
        f"Not identified, because each is a combination of other columns: "
        f"{listing(request.labels(which))}. Drop the redundant ones."
    )
    influence = influence.flag(which, InfluenceEstimate.ABSENT, [note])
    return replace(influence, estimate=np.where(which, np.nan, influence.estimate))


def flag_infinite(
    request: Request, influence: InfluenceEstimate, which: Array
) -> InfluenceEstimate:
    """Mark the terms in which the likelihood has no maximum."""
    if not which.any():
        return influence
    note = Doubt(
        f"{request.design.family.separation}: some outcomes can be predicted without error, so the "
        f"likelihood has no maximum in {listing(request.labels(which))}. Their intervals are "
        "unbounded."
    )
    influence = replace(
        influence, state=np.where(which, InfluenceEstimate.MEASURED, influence.state)
    )
    influence = influence.flag(which, InfluenceEstimate.UNBOUNDED, [note])
    return replace(influence, estimate=np.where(which, np.nan, influence.estimate))


def flag_intercept(request: Request, influence: InfluenceEstimate) -> InfluenceEstimate:
    """Mark the intercept, for a method that has no estimate of it."""
    is_intercept, note = request.terms < 0, "The published method gives no intercept."
    influence = replace(influence, estimate=np.where(is_intercept, np.nan, influence.estimate))
    return influence.flag(is_intercept, InfluenceEstimate.ABSENT, [note])
