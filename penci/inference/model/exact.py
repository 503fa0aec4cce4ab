"""Model coefficients when rows are plenty: the penalty's bias is removed entirely.

With the exact inverse Hessian, the correction b + H⁻¹ g of a penalized fit is least squares,
and iterating it in a GLM gives maximum likelihood. The robust errors are HC2, or CR2 for
clusters (Bell and McCaffrey 2002), from the corrected fit's own residuals.
"""

from dataclasses import replace

import numpy as np

from penci._errors import Doubt, InputError, listing
from penci._types import Array
from penci.fitting.pilot import is_tall, model_problem
from penci.inference.core.influence import (
    InfluenceEstimate,
    flag_aliased,
    flag_left_out,
    linear_from_loadings,
    model_sd,
)
from penci.inference.core.leverage import UNBIASED, corrected_residual
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized

_ABSORBED = Doubt(
    "Some columns single out one cluster. Clustered errors are too small for those columns and "
    "for the intercept; the other terms are not affected."
)


def require_rows(problem: Problem, method: str) -> None:
    if problem.n <= (size := problem.usable.size + problem.intercept):
        raise InputError(
            f'method="{method}" needs more rows ({problem.n:,}) than coefficients ({size:,}); '
            'use method="nodewise"'
        )


def exact_linear(request: Request) -> InfluenceEstimate:
    problem = model_problem(request.model)
    require_rows(problem, "exact")
    linear = unpenalized_linear(request, problem, problem.usable)
    if problem.family.can_separate and not is_tall(problem):
        note = Doubt(
            f"With so few events for {problem.usable.size:,} columns, maximum likelihood "
            'overstates effects; method="auto" is safer.'
        )
        linear = replace(linear, notes=(*linear.notes, note))
    return linear


def sandwich(
    request: Request, problem: Problem, fitted: Unpenalized, contrasts: Array, power: float
) -> tuple[InfluenceEstimate, Array]:
    """Contrasts of a fit's coefficients with their errors, and their loadings on the rows."""
    loss, spare = problem.loss, problem.n - fitted.aliased.rank
    dispersion = loss.pearson(fitted.eta) if problem.family.has_dispersion else 1.0
    sigma = np.sqrt(dispersion * problem.n / max(spare, 1))
    residual = sd = model_sd(request, loss.variance(fitted.eta), sigma)
    absorbed = False
    if request.robust:
        basis = fitted.inverse.root.T @ fitted.regressors
        residual, absorbed = corrected_residual(request, problem, fitted.eta, basis, sd, power)
    loadings = fitted.inverse.solve(contrasts.T).T @ fitted.regressors
    loadings *= problem.weights
    linear = linear_from_loadings(request, contrasts @ fitted.coef, loadings, residual, sd, spare)
    linear = flag_left_out(request, replace(linear, notes=(_ABSORBED,) * absorbed), problem)
    return flag_aliased(request, linear, ~fitted.aliased.identifies(contrasts)), loadings


def unpenalized_linear(request: Request, problem: Problem, columns: Array) -> InfluenceEstimate:
    """The unpenalized fit on `columns`, for the terms requested."""
    fitted, contrasts = fit_unpenalized(problem, columns), request.contrasts(problem, columns)
    linear = sandwich(request, problem, fitted, contrasts, UNBIASED)[0]
    infinite = ~fitted.inverse.identifies(contrasts) & (linear.state == InfluenceEstimate.MEASURED)
    note = Doubt(
        "Separation: some outcomes can be predicted without error, so the likelihood has no "
        f"maximum in {listing(request.labels(infinite))}. Their intervals are unbounded."
    )
    linear = linear.flag(infinite, InfluenceEstimate.UNBOUNDED, [note])
    return replace(linear, estimate=np.where(infinite, np.nan, linear.estimate))


METHOD = Method(
    target="model",
    name="exact",
    title="maximum likelihood",
    quadratic_title="least squares",
    description="the unpenalized fit",
    linear=exact_linear,
    uses_fit=False,
    from_counts=True,
)
