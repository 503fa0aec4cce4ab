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
    user_contrasts,
)
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized

_FULL_LEVERAGE = 1 - 1e-8


def exact_linear(request: Request) -> InfluenceEstimate:
    problem = model_problem(request.model)
    size = problem.usable.size + problem.intercept
    if problem.n <= size:
        raise InputError(
            f'method="exact" needs more rows ({problem.n:,}) than coefficients ({size:,}); '
            'use method="nodewise"'
        )
    linear = unpenalized_linear(request, problem, problem.usable)
    if not problem.family.is_quadratic and not is_tall(problem):
        note = Doubt(
            f"With so few events for {size:,} coefficients, maximum likelihood overstates "
            'effects; method="nodewise" is safer.'
        )
        linear = replace(linear, notes=(*linear.notes, note))
    return linear


def unpenalized_linear(request: Request, problem: Problem, columns: Array) -> InfluenceEstimate:
    """The unpenalized fit on `columns`, for the terms requested."""
    fitted, terms = fit_unpenalized(problem, columns), request.terms
    contrasts = user_contrasts(problem, columns, terms)
    loss, spare, notes = problem.loss, problem.n - fitted.aliased.rank, list[str]()
    dispersion = loss.pearson(fitted.eta) if problem.family.has_dispersion else 1.0
    sd = model_sd(
        request, loss.variance(fitted.eta), np.sqrt(dispersion * problem.n / max(spare, 1))
    )
    residual = _corrected_residual(request, problem, fitted, sd, notes) if request.robust else sd
    loadings = fitted.inverse.solve(contrasts.T).T @ fitted.regressors
    loadings *= problem.weights
    linear = linear_from_loadings(request, contrasts @ fitted.coef, loadings, residual, sd, spare)
    linear = flag_left_out(request, replace(linear, notes=tuple(notes)), problem)
    linear = flag_aliased(request, linear, ~fitted.aliased.identifies(contrasts))
    infinite = ~fitted.inverse.identifies(contrasts) & (linear.state == InfluenceEstimate.MEASURED)
    note = Doubt(
        "Separation: some outcomes can be predicted without error, so the likelihood has no "
        f"maximum in {listing(request.names(terms[infinite]))}. Their intervals are unbounded."
    )
    linear = linear.flag(infinite, InfluenceEstimate.UNBOUNDED, [note])
    return replace(linear, estimate=np.where(infinite, np.nan, linear.estimate))


def _corrected_residual(
    request: Request, problem: Problem, fitted: Unpenalized, sd: Array, notes: list[str]
) -> Array:
    """Residuals times (I - hat)^(-1/2) within each row or cluster, which undoes the fit's pull."""
    scale = np.sqrt(np.maximum(problem.working_weights(fitted.eta), 1e-300))
    basis = fitted.inverse.root.T @ fitted.regressors
    basis *= scale
    residual = problem.loss.residual(fitted.eta)
    if request.clusters is None:
        leverage = problem.weighting.per_observation(np.einsum("ij,ij->j", basis, basis))
        corrected = residual / np.sqrt(1 - np.minimum(leverage, _FULL_LEVERAGE))
        # A row that is fitted exactly says nothing of its own noise; the model must.
        return np.where(leverage < _FULL_LEVERAGE, corrected, sd)

    pearson, absorbed = problem.weights * residual / scale, False
    order = np.argsort(request.clusters, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(request.clusters[order])) + 1):
        _, singular, directions = np.linalg.svd(basis[:, rows], full_matrices=False)
        free = singular**2 < _FULL_LEVERAGE
        gain = 1 / np.sqrt(1 - singular[free] ** 2) - 1
        pearson[rows] += (gain * (directions[free] @ pearson[rows])) @ directions[free]
        absorbed |= not free.all()
    if absorbed:
        notes.append(
            Doubt(
                "Some columns single out one cluster. Clustered errors are too small for those "
                "columns and for the intercept; the other terms are not affected."
            )
        )
    return pearson * scale / problem.weights


METHOD = Method(
    target="model",
    name="exact",
    title="the unpenalized fit",
    description="the fully bias-corrected, that is unpenalized, fit",
    linear=exact_linear,
    uses_fit=False,
    from_counts=True,
)
