"""Information criteria: a measure of misfit plus a price for each degree of freedom."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from penci._types import Array
from penci.fitting.enough import can_interpolate
from penci.solver.problem import Problem, Solution
from penci.solver.scaled import degrees_of_freedom

CRITERIA = {
    "aic": "AIC (Akaike 1974)",
    "bic": "BIC (Schwarz 1978)",
    "ebic": "the extended BIC (Chen and Chen 2008)",
    "gic": "GIC (Fan and Tang 2013)",
    "ric": "the residual information criterion (Shi and Tsai 2002)",
}


def most_selected(problem: Problem) -> float:
    """The largest model that a criterion may choose.

    Where a fit can interpolate the data, its misfit falls without bound and every criterion
    prefers it, so the search stops at half the rows.
    """
    return (
        max(problem.dimension / 2, problem.unpenalized.size) if can_interpolate(problem) else np.inf
    )


def log_choose(p: float, k: Array | float) -> Array:
    return gammaln(p + 1) - gammaln(k + 1) - gammaln(p - k + 1)


def misfit(problem: Problem, loss: Array, least_noise: float = 0.0) -> Array:
    """-2 log-likelihood, up to a constant, at the best dispersion of at least `least_noise`²."""
    if not problem.family.has_dispersion:
        return 2 * problem.likelihood_scale * loss
    deviance = np.maximum(2 * loss, 1e-300)
    dispersion = np.maximum(deviance, least_noise**2)
    return problem.sample_size * (np.log(dispersion) + (deviance / dispersion - 1))


def criterion(
    name: str,
    problem: Problem,
    solutions: Sequence[Solution],
    most: float | None = None,
    least_noise: float = 0.0,
) -> Array:
    """The criterion at each solution; infinite where the model is too large to judge."""
    n, free = max(problem.sample_size, 3), problem.unpenalized.size
    p = max(problem.usable.size - free, 1)
    loss = np.array([solution.loss for solution in solutions])
    size = np.array([solution.columns.size for solution in solutions])
    df = size.astype(float)
    # The trace is erratic where a nonconvex penalty bends, so there the count stands in for it.
    if problem.penalty.convex:
        df = np.array([degrees_of_freedom(problem, solution) for solution in solutions])
    values = misfit(problem, loss, least_noise)
    if name == "aic":
        values += 2 * df
    elif name == "gic":
        values += math.log(math.log(n)) * math.log(max(p, 2)) * df
    elif name == "ric":
        spare = np.maximum(n - df, 2.001)
        if problem.family.has_dispersion:  # relative to the null model, or y's units would matter
            null_loss = problem.loss.value(
                problem.offset + problem.loss.null_intercept(problem.offset)
            )
            values = spare * np.log(
                np.maximum(np.maximum(loss, least_noise**2 / 2) / null_loss, 1e-300) * n / spare
            )
        values += (math.log(n) - 1) * df + 4 / (spare - 2)
    else:
        values += math.log(n) * df
        if name == "ebic":
            # The count of models stops growing at half the columns; the price must not fall.
            values += 2 * log_choose(p, np.clip(size - free, 0, p / 2))
    return np.where(size <= max(most or most_selected(problem), size.min()), values, np.inf)
