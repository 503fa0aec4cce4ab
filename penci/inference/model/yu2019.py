"""Model coefficients by the bias-corrected estimator of Yu et al. (2019), as published."""

from dataclasses import replace

import numpy as np

from penci._types import Array
from penci.fitting.pilot import model_problem
from penci.inference.core.influence import InfluenceEstimate, flag_aliased, flag_left_out
from penci.inference.core.request import Bounds, Request
from penci.inference.core.units import user_contrasts
from penci.inference.model.projection import Directions, inverse_directions, lasso_directions
from penci.inference.penalized.kinks import Moves, NormalMap
from penci.inference.penalized.published import YU_2019, region_radius, yu_window


def _directions(request: Request, eta: Array) -> Directions:
    """The rows of Θ Z'/n: Θ is the inverse Hessian where there is one, and else nodewise."""
    problem = request.model.full
    if problem.n > problem.usable.size + problem.intercept:
        return inverse_directions(request, problem, eta)
    return lasso_directions(request, model_problem(request.model), eta, level=0.5, most_close=0)


def yu2019_model_bounds(request: Request) -> Bounds:
    """b + Θ g with variance Θ C Θ', from the user's own fit (Yu et al. 2019, equation 60)."""
    problem, terms, fit = request.model.problem, request.terms, request.fit
    normal_map = NormalMap(request, yu_window(request))
    local, found = normal_map.local, _directions(request, normal_map.local.eta)
    start = fit._estimates(terms)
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
    margin = region_radius(request) * linear.std_error if request.simultaneous else None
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


METHOD = replace(
    YU_2019,
    target="model",
    title="the published bias correction",
    description="the bias-corrected estimator of Yu et al. (2019)",
    special=yu2019_model_bounds,
)
