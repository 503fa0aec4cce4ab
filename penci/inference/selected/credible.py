"""Credible intervals given that the lasso selected a column (Zhou 2020, section 4.2).

They are defined for orthogonal columns and a flat prior only, and are not confidence intervals.
In units of the standard error, with b > 0 the lasso estimate, the posterior of the coefficient's
distance t beyond lam is proportional to φ(t - b) / Φ(t).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy  # its slow subpackages load on first use
from scipy import special

from penci._errors import Doubt
from penci.fitting.model import Model
from penci.inference.core.bounds import Bounds
from penci.inference.core.method import NORMAL_ERRORS, Fits, Method
from penci.inference.core.request import Request
from penci.inference.selected.refit import (
    PLAIN_LASSO,
    refit_selected,
    row_noise,
    tuning_doubts,
)


def posterior_ends(b: float, tail: float) -> tuple[float, float]:
    """The posterior's equal-tailed quantiles of t."""
    # The left tail is a gamma density of rate b, so the grid stretches as b nears zero.
    t = np.concatenate([-np.geomspace(12 + 40 / b, 8, 2000)[:-1], np.linspace(-8, b + 9, 4000)])
    if b > 20:
        t = np.linspace(b - 9, b + 9, 4000)
    negative = np.minimum(t, 0.0)
    log_density = np.where(
        t < 0,
        b * t - b * b / 2 - np.log(special.erfcx(-negative / np.sqrt(2)) / 2),
        -((t - b) ** 2) / 2 - special.log_ndtr(t),
    )
    mass = scipy.integrate.cumulative_trapezoid(
        np.exp(log_density - log_density.max()), t, initial=0
    )
    low, high = np.interp([tail / 2, 1 - tail / 2], mass / mass[-1], t)
    return float(low), float(high)


def normal_ends(b: float, tail: float) -> tuple[float, float]:
    """I1, equation 4.22: the interval that ignores selection."""
    return b + special.ndtri(tail / 2), b - special.ndtri(tail / 2)


def gamma_ends(b: float, tail: float) -> tuple[float, float]:
    """I2, equation 4.23: a gamma quantile on the side of zero."""
    return -special.gammainccinv(2, tail / 2) / b, b - special.ndtri(tail / 2)


def _is_orthogonal_lasso(model: Model) -> bool:
    problem, usable = model.problem, model.problem.usable
    if usable.size >= problem.n or not PLAIN_LASSO.include(model):
        return False
    gram = problem.matrix.gram(usable, usable, problem.weights)
    correlation = gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    return bool(np.abs(correlation - np.eye(usable.size)).max(initial=0) <= 1e-6)


def credible_bounds(
    ends: Callable[[float, float], tuple[float, float]], request: Request
) -> Bounds:
    doubts, problem = tuning_doubts(request), request.model.problem
    selection = refit_selected(request, problem, request.solution.columns)
    noise = row_noise(request)
    terms, estimate = selection.terms, selection.estimate
    std_error = np.sqrt(selection.loadings(problem.weights) ** 2 @ noise.variances)
    coef, tail = request.fit.coef.to_numpy()[terms], 1 - request.level
    margins = np.tile(np.array(normal_ends(0.0, tail)), (terms.size, 1))
    for k in np.flatnonzero((terms >= 0) & (problem.lams(request.fit.lam, terms) > 0)):
        b = abs(coef[k]) / std_error[k]
        margins[k] = np.sort(np.sign(coef[k]) * (np.array(ends(b, tail)) - b))
    doubts += (
        Doubt(
            "These are credible intervals, without p-values. For small coefficients they can cover "
            'far less than they state; method="polyhedral" does not.'
        ),
    )
    low, high = estimate + margins.T * std_error
    return Bounds(
        terms,
        estimate,
        std_error,
        low,
        high,
        np.full(terms.size, np.nan),
        (*selection.notes, noise.note, *doubts),
    )


METHODS = tuple(
    Method(
        target="selected",
        name=name,
        title="a credible interval",
        description=f"{description} of Zhou (2020)",
        special=partial(credible_bounds, ends),
        families=NORMAL_ERRORS,
        fits=Fits("the plain lasso on orthogonal columns", _is_orthogonal_lasso),
        covariances=("classical",),
        clusters=False,
        simultaneous=False,
        instead='method="polyhedral"',
    )
    for name, description, ends in (
        ("zhou2020", "the conditional posterior", posterior_ends),
        ("zhou2020-i1", "interval I1", normal_ends),
        ("zhou2020-i2", "interval I2", gamma_ends),
    )
)
