"""The normal-map intervals as published: Lu et al. (2017) and Yu et al. (2019).

The papers minimize RSS / n + P, so their gradient is twice our score. Their normal map takes a
step of fixed length, which makes the intervals depend on the units of X and lets them fall
short for small coefficients. They are here to reproduce published work.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from penci._errors import Doubt
from penci._types import Array
from penci.fitting.model import Model
from penci.inference.core.bounds import Bounds
from penci.inference.core.method import Fits, Method
from penci.inference.core.request import Request
from penci.inference.core.units import user_contrasts, user_unit
from penci.inference.penalized.kinks import NormalMap


def _spread(request: Request) -> float:
    """The papers' windows are for responses of spread about 1, so they are scaled by it."""
    design = request.design
    if not design.family.has_row_formulas:
        return 1.0
    return float(np.sqrt(design.weights @ (design.y - design.weights @ design.y) ** 2))


def lu_window(request: Request) -> float:
    """1 / g(N) of Yin (2015, equation 2.78)."""
    return min(2 * request.fit.lam, 1e-4 * _spread(request)) / request.design.n ** (1 / 3)


def yu_window(request: Request) -> float:
    """1 / g(N) of Yu et al. (2019, section 4)."""
    return 1e-3 * _spread(request) / request.design.n ** (1 / 3)


def region_radius(request: Request) -> float:
    """The chi-squared radius of the region for all the coefficients at once."""
    problem = request.model.problem
    rank = min(problem.usable.size + problem.intercept, problem.n - 1)
    return float(np.sqrt(special.chdtri(rank, 1 - request.level)))


def _normal_map_bounds(request: Request, is_lu: bool) -> Bounds:
    """Lu's is an interval for b + 2g, soft-thresholded at 2 lam (Yin 2015, section 2.3). Yu's
    maps intervals for V+ and V-, each at level (1 + level) / 2, through Γ, with m = 1/2."""
    problem, terms = request.model.problem, request.terms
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
    gap = step * problem.penalty.slope(equations.curvature_scale * coef, equations.lams)
    center_moves = coef_moves + score_moves.scaled(step)
    gap_moves = coef_moves.scaled(step * equations.second_derivative * equations.sign)
    tail = (1 - request.level) / (1 if is_lu else 2)
    low, high, p_value = np.zeros(terms.size), np.zeros(terms.size), np.ones(terms.size)
    for sign, part in ((1.0, np.maximum), (-1.0, np.minimum)):
        pivot, errors = center - sign * gap, center_moves + gap_moves.scaled(-sign)
        if request.simultaneous:
            below, above = normal_map.extremes(errors, region_radius(request))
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
        terms,
        coef * unit * inside,
        center_moves.std_error * blank,
        low * blank,
        high * blank,
        np.where(inside, p_value, np.nan),
        notes + _left_out_note(inside),
    )


def _left_out_note(inside: Array) -> tuple[str, ...]:
    return () if inside.all() else ("Constant and excluded columns have no interval.",)


def _is_published(model: Model) -> bool:
    return model.problem.groups is None and model.options.keep_coef is None


def _is_published_lasso(model: Model) -> bool:
    return _is_published(model) and model.problem.penalty.is_lasso


YU_2019 = Method(
    target="penalized",
    name="yu2019",
    title="the published normal map",
    description="the normal map of Yu et al. (2019)",
    special=partial(_normal_map_bounds, is_lu=False),
    fits=Fits("any penalty but the group lasso, without keep_coef", _is_published),
    covariances=("robust",),
    clusters=False,
    known_sigma=False,
)

LU_2017 = replace(
    YU_2019,
    name="lu2017",
    description="the normal map of Lu et al. (2017)",
    special=partial(_normal_map_bounds, is_lu=True),
    fits=Fits("the lasso, without keep_coef", _is_published_lasso),
)
