"""Exact intervals given the lasso's selected set and signs (Lee et al. 2016)."""

import numpy as np

from penci.inference.core.method import NORMAL_ERRORS, Method
from penci.inference.core.request import Bounds, Request
from penci.inference.selected import truncated
from penci.inference.selected.refit import (
    PLAIN_LASSO,
    refit_selected,
    selection_noise,
    tuning_doubts,
)


def polyhedral_bounds(request: Request) -> Bounds:
    """Along one estimate, with everything independent of it held, the signs stay as they are
    between two limits. The estimate is a normal variable truncated to those limits.
    """
    doubts, problem = tuning_doubts(request), request.model.problem
    selection = refit_selected(request, problem, request.solution.columns)
    noise, notes = selection_noise(request)
    coef = request.solution.dense(problem.matrix.p)[selection.columns]
    signed = problem.lams(request.fit.lam, selection.columns) > 0
    root = noise.sigma * selection.root
    std_error, estimate = np.linalg.norm(root, axis=1), selection.estimate
    # How fast each penalized coefficient leaves zero as each estimate rises by one error.
    coef_root = noise.sigma * selection.fitted.inverse.root[int(problem.intercept) :][signed]
    rates = (root / std_error[:, None]) @ coef_root.T * np.sign(coef[signed]) / np.sqrt(problem.n)
    rates[np.abs(rates) < 1e-12 * np.linalg.norm(coef_root, axis=1)] = 0.0
    with np.errstate(divide="ignore"):
        room = np.abs(coef[signed] / rates)
    below = room.min(axis=1, initial=np.inf, where=rates > 0)
    above = room.min(axis=1, initial=np.inf, where=rates < 0)

    tail = (1 - request.level) / (max(estimate.size, 1) if request.simultaneous else 1)
    limits = list(zip(below.tolist(), above.tolist(), strict=True))
    under, over = np.reshape([truncated.margins(*pair, tail) for pair in limits], (-1, 2)).T
    statistics = (estimate / std_error).tolist()
    p_value = [truncated.p_value(z, *pair) for z, pair in zip(statistics, limits, strict=True)]
    return Bounds(
        selection.terms,
        estimate,
        std_error,
        estimate - under * std_error,
        estimate + over * std_error,
        np.array(p_value),
        selection.notes + notes + doubts,
        details={
            "lower_limit": estimate - below * std_error,
            "upper_limit": estimate + above * std_error,
        },
    )


METHOD = Method(
    target="selected",
    name="polyhedral",
    title="conditioning on the lasso's selection",
    description="the polyhedral lemma (Lee et al. 2016)",
    special=polyhedral_bounds,
    families=NORMAL_ERRORS,
    fits=PLAIN_LASSO,
    covariances=("classical",),
    clusters=False,
    instead='method="randomized" for another penalty, and otherwise target="model"',
)
