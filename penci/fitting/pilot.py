"""Estimates of the regression model itself, whatever penalty and lam the user chose.

A model coefficient does not depend on those choices, so its interval should not either: a fit
that is good for prediction or for a budget can be a poor start for inference.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from penci._errors import InputError
from penci.design.design import Design
from penci.fitting.automatic import noise_fit, noise_unit
from penci.fitting.enough import has_sound_residuals
from penci.fitting.model import Model, regression_problem
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem
from penci.solver.scaled import ScaledFit, measure_noise, scaled_lasso
from penci.solver.unpenalized import fit_unpenalized

_PILOT_PENALTY = PenaltyKernel(kernels.MCP, 3.0)

# Multiples of sigma * sqrt(2 log p / n). In a logistic model, signal that the pilot leaves out
# shrinks every coefficient, and no linear correction can undo that; so its lasso is lightly held.
_PILOT_MULTIPLE, _GLM_MULTIPLE = 0.6, 0.35


def model_problem(model: Model, design: Design | None = None) -> Problem:
    """The model on standardized columns. Of the penalty factors only 0 and infinity remain."""
    factor = model.options.factor
    factor = np.where(np.isfinite(factor), factor > 0, np.inf)
    return regression_problem(design or model.design, factor, True, model.options.constraints)


def pilot_fit(problem: Problem) -> ScaledFit:
    """A sparse fit of the model, for correcting: MCP for Gaussian data, otherwise the lasso.

    MCP leaves large coefficients unshrunk, so its residuals are smaller than the lasso's and
    so are the intervals. In other families it is too unstable near separation to rely on.
    """
    if not problem.family.is_quadratic:
        return scaled_lasso(problem, _GLM_MULTIPLE * noise_unit(problem))
    lasso = noise_fit(problem)
    if problem.unpenalized.size == problem.usable.size or problem.constraints is not None:
        return lasso
    concave = replace(problem, penalty=_PILOT_PENALTY)
    solver, unit_lam = PathSolver(concave), _PILOT_MULTIPLE * noise_unit(problem)
    fitted = measure_noise(concave, solver.solve(unit_lam * lasso.sigma))
    for _ in range(5):
        if unit_lam * fitted.sigma > 0.97 * fitted.solution.lam:
            break
        fitted = measure_noise(concave, solver.solve(unit_lam * fitted.sigma))
    # The trace grows without bound as MCP nears a jump, where the lasso is the safer start.
    stable = fitted.solution.columns.size - 0.5 <= fitted.df <= max(lasso.df, problem.n / 2)
    return fitted if stable and fitted.solution.converged else lasso


@dataclass(frozen=True)
class Noise:
    """The standard deviation of an error of average weight, and its degrees of freedom."""

    sigma: float
    df: float = math.inf


def estimate_noise(problem: Problem, sigma: float | None = None) -> Noise:
    """`sigma` if it is known; else from least squares if rows are plenty, or from the pilot."""
    if sigma is not None:
        return Noise(sigma)
    if has_sound_residuals(problem):
        fitted = fit_unpenalized(problem, problem.usable)
        spare = problem.n - fitted.inverse.rank
        return Noise(math.sqrt(problem.loss.pearson(fitted.eta) * problem.n / spare), spare)
    pilot = pilot_fit(problem)
    return Noise(pilot.sigma, require_spare(problem.n - problem.intercept - pilot.df))


def require_spare(df: float) -> float:
    """`df`, if that many residual degrees of freedom can measure the noise."""
    if df < 1:
        raise InputError(
            "too few degrees of freedom remain to estimate the noise: the fit has about as many "
            "coefficients as there are rows; raise lam, or keep fewer columns"
        )
    return df
