"""Exact intervals given the lasso's selected set and signs (Lee et al. 2016)."""

from typing import NamedTuple

import numpy as np

from penci._errors import InputError
from penci._types import Array
from penci.inference.core.bounds import Bounds
from penci.inference.core.errors import effective_df
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.inference.model.exact import sandwich_errors
from penci.inference.selected import truncated
from penci.inference.selected.refit import (
    PLAIN_LASSO,
    Selection,
    refit_selected,
    row_noise,
    tuning_doubts,
)
from penci.inference.selected.retuning import is_affordable, retuned_limits
from penci.solver.firth import score_shift
from penci.solver.inverse import invert_columns

# A robust error is inflated by this over its degrees of freedom, about as Student's
# quantiles are over the normal's.
_GAIN = 2.0


# Outside least squares, residuals are divided by this power of 1 - leverage.
_POWER = 0.75


class _Law(NamedTuple):
    """The estimates before truncation. `steps` is as in `_limits`."""

    estimate: Array
    std_error: Array
    df: Array | float
    steps: Array
    note: str


def _room(margins: Array, rates: Array) -> tuple[Array, Array]:
    """How far each estimate can fall and rise before a margin, which moves at its rate, is gone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.maximum(margins, 0.0) / np.abs(rates)
    below = room.min(axis=1, initial=np.inf, where=rates > 0)
    return below, room.min(axis=1, initial=np.inf, where=rates < 0)


def _limits(
    request: Request, selection: Selection, steps: Array
) -> tuple[Array, Array, tuple[str, ...]]:
    """The truncation limits, in standard errors from each estimate, and any doubt about them.

    `steps` is the change in all the estimates that goes with a rise of one error in each.
    """
    problem, solution = request.model.problem, request.solution
    coef = solution.dense(problem.matrix.p)[selection.columns]
    signed = problem.lams(solution.lam, selection.columns) > 0
    rates = steps[:, int(problem.intercept) :][:, signed] * np.sign(coef[signed])
    rates[np.abs(rates) < 1e-12 * np.abs(steps).max(initial=0.0)] = 0.0
    limits = _room(np.abs(coef[signed]), rates)
    if request.fit._choice.rule == "auto" and not problem.family.is_quadratic:
        return *limits, ()  # here the automatic lam hardly depends on any one estimate
    if request.fit._choice.rule != "auto" or not is_affordable(problem, len(steps)):
        return *limits, tuning_doubts(request)
    moves = steps @ selection.fitted.regressors
    return *retuned_limits(problem, solution, moves, limits, request.n_jobs), ()


def _least_squares(request: Request, selection: Selection) -> _Law:
    problem, fitted = request.model.problem, selection.fitted
    noise, loadings = row_noise(request), selection.loadings(problem.weights)
    std_error = np.sqrt(loadings**2 @ noise.variances)
    if not std_error.all():
        raise InputError("the full model fits y exactly, so pass sigma")
    moves = loadings * noise.variances / std_error[:, None]
    steps = fitted.inverse.solve(fitted.regressors @ (moves * problem.weights).T).T
    df = effective_df(loadings, request, noise.df) if request.robust else np.inf
    return _Law(selection.estimate, std_error, df, steps, noise.note)


def _likelihood(request: Request, selection: Selection) -> _Law:
    """The normal limit of the refit, in which the lasso's own coefficients move with it (Taylor
    and Tibshirani 2018)."""
    problem, fitted = request.model.problem, selection.fitted
    contrasts, count = (
        np.vstack([selection.contrasts, np.eye(fitted.coef.size)]),
        selection.terms.size,
    )
    influence = sandwich_errors(request, problem, fitted, contrasts, _POWER)
    std_error, block = influence.std_error[:count], fitted.regressors
    moves = influence.root[count:] @ influence.root[:count].T / std_error
    at_lasso = invert_columns(block, problem.loss.hessian(problem.predictor(request.solution)))
    steps = at_lasso.solve(problem.loss.hessian(fitted.eta).gram(block) @ moves).T
    bias = fitted.basis @ (problem.weights * score_shift(problem, fitted.eta, fitted.basis))
    estimate = selection.estimate + selection.contrasts @ fitted.inverse.root @ bias
    note = "The estimates are those of maximum likelihood on these columns, less its leading bias."
    return _Law(estimate, std_error, influence.df[:count], steps, note)


def _truncated(statistics: Array, below: Array, above: Array, tail: float) -> Array:
    """Three rows: the margins under and over each estimate, in errors, and its p-value."""
    cases = list(zip(statistics.tolist(), below.tolist(), above.tolist(), strict=True))
    rows = [(*truncated.margins(*case[1:], tail), truncated.p_value(*case)) for case in cases]
    return np.reshape(rows, (-1, 3)).T


def polyhedral_bounds(request: Request) -> Bounds:
    """Along one estimate, with everything independent of it held, the selection stays as it is
    between two limits. The estimate is a normal variable truncated to those limits."""
    problem = request.model.problem
    selection = refit_selected(request, problem, request.solution.columns)
    law = _least_squares if problem.family.is_quadratic else _likelihood
    estimate, std_error, df, steps, note = law(request, selection)
    below, above, doubts = _limits(request, selection, steps)
    limits = {
        "lower_limit": estimate - below * std_error,
        "upper_limit": estimate + above * std_error,
    }
    gain = 1 + _GAIN / df
    std_error, below, above = std_error * gain, below / gain, above / gain

    tail = (1 - request.level) / (max(estimate.size, 1) if request.simultaneous else 1)
    statistics = estimate / std_error
    under, over, p_value = outcome = _truncated(statistics, below, above, tail)
    if not problem.family.is_quadratic:
        # The limits are approximate, and close to one a small error in it moves the interval far.
        # So nothing is ruled out that the interval without limits holds.
        far = np.full(estimate.size, np.inf)
        under, over, p_value = np.maximum(outcome, _truncated(statistics, far, far, tail))
    return Bounds(
        selection.terms,
        estimate,
        std_error,
        estimate - under * std_error,
        estimate + over * std_error,
        p_value,
        (*selection.notes, note, *doubts),
        details=limits,
    )


METHOD = Method(
    target="selected",
    name="polyhedral",
    title="conditioning on the lasso's selection",
    description="the polyhedral lemma (Lee et al. 2016; Taylor and Tibshirani 2018)",
    special=polyhedral_bounds,
    fits=PLAIN_LASSO,
    clusters=False,
    instead='method="randomized" for another penalty or for clusters, and otherwise target="model"',
)
