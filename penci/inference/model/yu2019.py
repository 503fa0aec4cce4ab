"""Model coefficients by the two estimators of Yu et al. (2019), as published.

With g the score at the user's own fit b, they are Ĝ = b + Θ g (their equation 60), where Θ
estimates the inverse Hessian, and G* = b + g (their section 3.4). If ξ is the score's noise and δb
the fit's error, Ĝ has the error Θ ξ + (I - Θ H) δb, and G* the same with I for Θ.
"""

import numbers
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from penci._errors import InputError, check_number
from penci._types import Array
from penci.fitting.pilot import model_problem
from penci.inference.core.bounds import Bounds
from penci.inference.core.flags import flag_aliased, flag_left_out
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.inference.core.units import user_contrasts
from penci.inference.model.projection import Directions, inverse_directions, lasso_directions
from penci.inference.penalized.kinks import Moves, NormalMap
from penci.inference.penalized.published import YU_2019, region_radius, yu_window


def _given_directions(request: Request, eta: Array, theta: Array | None) -> Directions:
    """For a Θ in the user's units; None is the identity."""
    problem, terms = request.model.full, request.terms
    working, p = problem.working_weights(eta), request.design.p
    means = request.design.unscaled().correlate(working / working.sum()) * problem.intercept
    rows = np.where(terms[:, None] < 0, -means, terms[:, None] == np.arange(p))
    rows = rows if theta is None else rows @ theta
    loadings = request.design.unscaled().combine(np.arange(p), rows) - (rows @ means)[:, None]
    loadings[terms < 0] += 1 / working.sum()
    return Directions(loadings * problem.weights, np.zeros(terms.size, dtype=bool))


def _directions(request: Request, eta: Array) -> Directions:
    """The rows of Θ Z'/n. By default Θ is the inverse Hessian, or on wide data nodewise."""
    problem, theta, p = request.model.full, request.theta, request.design.p
    is_invertible = problem.n > problem.usable.size + problem.intercept
    nodewise = partial(lasso_directions, request, model_problem(request.model), eta, 0.5, 0)
    if isinstance(theta, str) and (theta != "inverse" or not is_invertible):
        raise InputError(
            "theta must be a lam for nodewise regressions, a matrix, or with more rows than "
            f'columns "inverse"; not {theta!r}'
        )
    if theta is None or isinstance(theta, str):
        return inverse_directions(request, problem, eta) if is_invertible else nodewise()
    if isinstance(theta, numbers.Number):
        return nodewise(check_number("theta", theta, above=0))
    matrix = np.asarray(theta)
    if matrix.shape != (p, p) or matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise InputError(f"theta must be a {p} × {p} matrix of finite numbers, in X's column order")
    return _given_directions(request, eta, matrix)


def _folded_quantile(shift: Array, level: float) -> Array:
    """The `level` quantile of |shift + N(0, 1)|."""
    return np.sqrt(special.chndtrix(level, 1, np.minimum(shift**2, 1e4))) + np.maximum(
        np.abs(shift) - 100, 0
    )


def _bounds(request: Request, is_star: bool) -> Bounds:
    problem, terms = request.model.problem, request.terms
    request.require_room()
    normal_map = NormalMap(request, yu_window(request))
    local = normal_map.local
    found = (
        _given_directions(request, local.eta, None) if is_star else _directions(request, local.eta)
    )
    correction = found.loadings @ local.residual
    root = problem.loss.row_scores(found.loadings, local.eta)
    root -= np.outer(correction, problem.loss.by_subject(problem.weights))
    root *= np.sqrt(problem.n / (problem.n - 1))
    columns, moves = normal_map.coefficients()
    missed = user_contrasts(problem, columns, terms)
    missed -= local.hessian.times(found.loadings / problem.weights) @ normal_map.fitted().T
    errors = moves.combined(missed) + Moves(root, np.zeros((terms.size, 1)))
    estimate, count = request.fit._estimates(terms) + correction, terms.size
    influence = InfluenceEstimate.of(estimate, errors.root.copy(), np.inf)
    influence = flag_aliased(
        request, flag_left_out(request, influence, request.model.full), found.aliased
    )
    influence = replace(influence, notes=influence.notes + normal_map.notes)
    bounds, bias = influence.bounds(terms, level=request.level), np.zeros(count)
    if is_star:  # it keeps part of the penalty's pull, which Theorem 6 counts as error
        pull = local.inverse @ local.base.score
        bias = -missed[:, : pull.size] @ pull
        spread = np.maximum(influence.std_error, 1e-300)
        tails = (special.ndtr((side * bias - np.abs(estimate)) / spread) for side in (1, -1))
        bounds = replace(bounds, p_value=np.add(*tails), max_t=None)
    if request.simultaneous:
        margin = np.abs(bias) + region_radius(request) * influence.std_error
    elif normal_map.kinks.size:  # δb is then piecewise linear in ξ
        draws = normal_map.simulate(errors, request.seed) + bias[:, None]
        margin = np.where(
            influence.varying, np.quantile(np.abs(draws), request.level, axis=1), np.nan
        )
    elif is_star:
        margin = influence.std_error * _folded_quantile(bias / spread, request.level)
    else:
        return bounds
    normal = None if is_star or normal_map.kinks.size else bounds.root
    low, high = influence.estimate - margin, influence.estimate + margin
    return replace(bounds, low=low, high=high, root=normal)


METHOD: Method = replace(
    YU_2019,
    target="model",
    title="the bias correction of Yu et al. (2019)",
    description="the bias-corrected estimator of Yu et al. (2019)",
    special=partial(_bounds, is_star=False),
    takes_theta=True,
)
STAR = replace(
    METHOD,
    name="yu2019-star",
    title="the estimator of Yu et al. (2019) for a small lam",
    description="the estimator G* of Yu et al. (2019)",
    special=partial(_bounds, is_star=True),
    takes_theta=False,
)
