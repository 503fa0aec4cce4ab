"""The normal-map intervals as published: Lu et al. (2017) and Yu et al. (2019).

The papers minimize RSS / n + P, so their gradient is twice our score. Their normal map takes a
step of fixed length, which makes the intervals depend on the units of X and lets them fall
short for small coefficients. They are here to reproduce published work.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from penci._errors import Doubt, InputError
from penci._types import Array
from penci.fitting.pilot import model_problem
from penci.inference.core.influence import (
    InfluenceEstimate,
    flag_aliased,
    flag_left_out,
    user_contrasts,
    user_unit,
)
from penci.inference.core.request import Bounds, Request
from penci.inference.model.nodewise import Directions, directions
from penci.inference.penalized.kinks import Moves, NormalMap
from penci.solver.unpenalized import invert, regressors, weighted_gram


def _spread(request: Request) -> float:
    """The papers' windows are for responses of spread about 1, so they are scaled by it."""
    design = request.design
    return float(np.sqrt(design.weights @ (design.y - design.weights @ design.y) ** 2))


def lu_window(request: Request) -> float:
    """1 / g(N) of Yin (2015, equation 2.78)."""
    return min(2 * request.fit.lam, 1e-4 * _spread(request)) / request.design.n ** (1 / 3)


def yu_window(request: Request) -> float:
    """1 / g(N) of Yu et al. (2019, section 4)."""
    return 1e-3 * _spread(request) / request.design.n ** (1 / 3)


def _check(request: Request, method: str, nearest: str) -> None:
    if not request.robust or request.clusters is not None:
        raise InputError(
            f'method="{method}" has robust, unclustered errors only; use method="{nearest}"'
        )
    if request.model.problem.groups is not None or request.model.fixed.size:
        raise InputError(
            f'method="{method}" does not cover the group lasso or keep_coef; use method="auto"'
        )


def _radius(request: Request) -> float:
    """The chi-squared radius of the region for all the coefficients at once."""
    problem = request.model.problem
    rank = min(problem.usable.size + problem.intercept, problem.n - 1)
    return float(np.sqrt(special.chdtri(rank, 1 - request.level)))


def _normal_map_bounds(request: Request, method: str) -> Bounds:
    _check(request, method, "profile")
    problem, terms, is_lu = request.model.problem, request.terms, method == "lu2017"
    normal_map = NormalMap(request, lu_window(request) if is_lu else yu_window(request))
    unit, inside = (
        user_unit(problem.matrix, terms),
        (terms < 0) | np.isfinite(problem.factor[terms]),
    )
    equations = normal_map.local.equations(np.where(inside, terms, -1))
    columns, moves = normal_map.coefficients()
    contrasts = user_contrasts(problem, columns, terms) / np.where(inside, unit, 1.0)[:, None]
    coef_moves, score_moves = moves.combined(contrasts), normal_map.scores(equations)
    coef = np.where(terms < 0, request.fit.intercept, equations.coef)

    # Both papers send a lower and an upper pivot through b = max(lower, 0) + min(upper, 0).
    step = 2.0 if is_lu else 1.0
    center = coef + step * equations.score
    gap = step * problem.penalty.slope(equations.curvature_scale * coef, equations.level)
    center_moves = coef_moves + score_moves.scaled(step)
    gap_moves = coef_moves.scaled(step * equations.second_derivative * equations.sign)
    tail = (1 - request.level) / (1 if is_lu else 2)
    low, high, p_value = np.zeros(terms.size), np.zeros(terms.size), np.ones(terms.size)
    for sign, part in ((1.0, np.maximum), (-1.0, np.minimum)):
        pivot, errors = center - sign * gap, center_moves + gap_moves.scaled(-sign)
        if request.simultaneous:
            below, above = normal_map.extremes(errors, _radius(request))
        else:
            below, above = normal_map.quantiles(errors, tail, request.seed)
        low, high = low + part(pivot - above, 0.0), high + part(pivot - below, 0.0)
        beyond = special.ndtr(-sign * pivot / np.maximum(errors.std_error, 1e-300))
        p_value = np.minimum(p_value, (2 if is_lu else 4) * beyond)

    notes = normal_map.notes
    if request.model.stage is not None:
        notes += (
            Doubt('The adaptive weights are treated as known; method="profile" does better.'),
        )
    blank = np.where(inside, unit, np.nan)
    return Bounds(
        terms, coef * unit * inside, center_moves.std_error * blank, low * blank, high * blank,
        np.where(inside, p_value, np.nan), notes + _left_out_note(inside),
    )  # fmt: skip


def _left_out_note(inside: Array) -> tuple[str, ...]:
    return () if inside.all() else ("Constant and excluded columns have no interval.",)


def lu2017_bounds(request: Request) -> Bounds:
    """An interval for b + 2g, soft-thresholded at 2 lam (Yin 2015, section 2.3)."""
    if not request.model.problem.penalty.is_lasso:
        raise InputError('method="lu2017" is for the lasso; use method="profile" or "yu2019"')
    return _normal_map_bounds(request, "lu2017")


def yu2019_bounds(request: Request) -> Bounds:
    """Intervals for V+ and V-, each at level (1 + level) / 2, mapped through Γ, with m = 1/2."""
    return _normal_map_bounds(request, "yu2019")


def inverse_directions(request: Request, eta: Array) -> Directions:
    """The rows of Θ Z'/n: Θ is the inverse Hessian where there is one, and else nodewise."""
    problem = request.model.full
    if problem.n <= problem.usable.size + problem.intercept:
        return directions(request, model_problem(request.model), eta, level=0.5, most_close=0)
    block, contrasts = (
        regressors(problem, problem.usable),
        user_contrasts(problem, problem.usable, request.terms),
    )
    inverse = invert(weighted_gram(block, problem.working_weights(eta)))
    return Directions(
        inverse.solve(contrasts.T).T @ block * problem.weights, ~inverse.identifies(contrasts)
    )


def yu2019_model_bounds(request: Request) -> Bounds:
    """b + Θ g with variance Θ C Θ', from the user's own fit (Yu et al. 2019, equation 60)."""
    _check(request, "yu2019", "auto")
    problem, terms, fit = request.model.problem, request.terms, request.fit
    normal_map = NormalMap(request, yu_window(request))
    local, found = normal_map.local, inverse_directions(request, normal_map.local.eta)
    start = np.where(terms < 0, fit.intercept, fit.coef.to_numpy()[terms])
    correction = found.loadings @ local.residual
    root = found.loadings * local.residual - np.outer(correction, problem.weights)
    root *= np.sqrt(problem.n / (problem.n - 1))
    linear = InfluenceEstimate(
        start + correction, root, np.full(terms.size, np.inf), np.zeros(terms.size, int)
    )
    linear = flag_aliased(
        request, flag_left_out(request, linear, request.model.full), found.aliased
    )
    bounds = replace(linear, notes=linear.notes + normal_map.notes).bounds(
        replace(request, simultaneous=False), terms
    )
    margin = _radius(request) * linear.std_error if request.simultaneous else None
    if margin is None and normal_map.kinks.size:
        # Theorem 6: the quantile of Θ ξ + (I - Θ H) δb, where δb is piecewise linear in ξ.
        columns, moves = normal_map.coefficients()
        missed = user_contrasts(problem, columns, terms)
        missed -= (found.loadings * local.working / problem.weights) @ normal_map.fitted().T
        errors = moves.combined(missed) + Moves(linear.root, np.zeros((terms.size, 1)))
        margin = np.quantile(
            np.abs(normal_map.simulate(errors, request.seed)), request.level, axis=1
        )
        margin[~linear.varying] = np.nan
    if margin is not None:
        bounds = replace(bounds, low=linear.estimate - margin, high=linear.estimate + margin)
    return bounds
