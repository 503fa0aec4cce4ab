"""Coefficients of the selected model, given that it was selected.

Both methods take X as fixed and the errors as normal with one variance.
"""

from dataclasses import dataclass, replace

import numpy as np

from penci._errors import Doubt, InputError, listing
from penci._types import Array
from penci.fitting.model import build_model
from penci.fitting.pilot import Noise, estimate_noise, model_problem
from penci.fitting.tuning.rules import choose
from penci.inference.core.influence import InfluenceEstimate, user_contrasts
from penci.inference.core.request import Bounds, Request
from penci.inference.selected import truncated
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized

# The added noise's variance as a share of the errors'. At one half, selection keeps two thirds
# of the information, and the intervals are √3 times as long as if nothing had been selected.
_ADDED_VARIANCE = 0.5


@dataclass(frozen=True, eq=False)
class Selection:
    """Least squares on the selected and the unpenalized columns, for the terms among them."""

    columns: Array
    terms: Array
    contrasts: Array
    fitted: Unpenalized
    notes: tuple[str, ...]

    @property
    def estimate(self) -> Array:
        return self.contrasts @ self.fitted.coef

    @property
    def root(self) -> Array:
        """Of the covariance, per unit of sigma."""
        return self.contrasts @ self.fitted.inverse.root / np.sqrt(self.fitted.eta.size)


def check_gaussian(request: Request) -> None:
    if not request.design.family.linear:
        raise InputError(
            'target="selected" is for Gaussian responses; use target="model" or split_confint'
        )
    if request.clusters is not None:
        raise InputError('target="selected" assumes independent rows; use target="model"')


def refit_selected(request: Request, problem: Problem, selected: Array) -> Selection:
    columns = np.union1d(selected, problem.unpenalized)
    fitted = fit_unpenalized(problem, columns)
    if fitted.inverse.rank < fitted.coef.size:
        redundant = ~fitted.inverse.identifies(np.eye(fitted.coef.size))[int(problem.intercept) :]
        raise InputError(
            f"the selected columns {listing(request.names(columns[redundant]))} "
            "are not identified, "
            "as each is a combination of others; drop the redundant ones, or raise lam"
        )
    terms = request.terms[(request.terms < 0) | np.isin(request.terms, columns)]
    chosen = listing(request.names(columns), 12) or "none"
    note = f"Only selected terms have a row. Selected: {chosen}."
    return Selection(columns, terms, user_contrasts(problem, columns, terms), fitted, (note,))


def selection_noise(request: Request) -> tuple[Noise, tuple[str, ...]]:
    noise = estimate_noise(model_problem(request.model), request.sigma)
    note = f"Errors are taken as normal with constant sigma = {noise.sigma:.4g}"
    return noise, (note + ("." if request.sigma else ", estimated from the full model."),)


def check_fixed_lasso(request: Request, method: str) -> tuple[str, ...]:
    """Refuse selection rules that the method cannot describe. Give a doubt if lam was tuned."""
    check_gaussian(request)
    problem = request.model.problem
    if (
        not problem.penalty.is_lasso
        or problem.groups is not None
        or request.model.stage is not None
    ):
        raise InputError(
            f'method="{method}" is for the lasso with no first stage; use method="randomized"'
        )
    if isinstance(request.fit._choice.rule, float):
        return ()
    return (
        Doubt(
            "lam was tuned on y, which these intervals do not allow for. Give lam as a number, or "
            'use method="randomized".'
        ),
    )


def polyhedral_bounds(request: Request) -> Bounds:
    """Exact intervals given the lasso's selected set and signs (Lee et al. 2016).

    Along one estimate, with everything independent of it held, the signs stay as they are
    between two limits. The estimate is a normal variable truncated to those limits.
    """
    doubts, problem = check_fixed_lasso(request, "polyhedral"), request.model.problem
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


def randomized_bounds(request: Request) -> Bounds:
    """Select on y + noise, and estimate on the part of y that is independent of that.

    With w normal, y + γσw and y - σw/γ are independent (Rasines and Young 2023), so any
    penalty and tuning rule may be run on the first and least squares on the second.
    """
    check_gaussian(request)
    design, (noise, notes) = request.design, selection_noise(request)
    # A stream of its own: data simulated with default_rng(seed) must not meet its own noise.
    rng = np.random.default_rng([request.seed, 0x72616E64])
    added = noise.sigma * rng.standard_normal(design.n) / np.sqrt(design.n * design.weights)
    gamma = np.sqrt(_ADDED_VARIANCE)
    noisy = build_model(replace(design, y=design.y + gamma * added), request.model.options)
    selected = noisy.complete(choose(noisy, request.fit._choice.rule).solution).columns
    selection = refit_selected(request, replace(noisy.full, y=design.y - added / gamma), selected)
    root, count = noise.sigma * np.sqrt(1 + 1 / gamma**2) * selection.root, selection.terms.size
    notes += ("The selection was made afresh with added noise, so it may differ from the fit's.",)
    linear = InfluenceEstimate(
        selection.estimate,
        root,
        np.full(count, noise.df),
        np.zeros(count, int),
        selection.notes + notes,
    )
    return linear.bounds(request, selection.terms)
