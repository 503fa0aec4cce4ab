"""Model coefficients with about as many columns as rows, or more: a debiased sparse fit.

    estimate_j = b_j + k z_j'r / z_j'x_j,    k = (n - 1) / (n - 1 - df)

b and r are a pilot fit and its residuals, and z_j is the residual of column j on the others by
the scaled lasso (Zhang and Zhang 2014; van de Geer et al. 2014). k undoes the pilot's pull on
its own residuals (Bellec and Zhang 2022). It assumes that few coefficients are large.

A sparse pilot can credit one column with the effect of a close neighbour. So z_j is made
exactly orthogonal to its few closest neighbours, and such mistakes do not reach the estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from penci._errors import Doubt
from penci._memory import require_memory
from penci._parallel import parallel_map
from penci._types import Array
from penci.fitting.pilot import model_problem, pilot_fit, require_spare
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
from penci.solver.inverse import invert_columns
from penci.solver.matrix.moments import as_matrix, column_moments, standardized
from penci.solver.matrix.view import slices
from penci.solver.nodewise import Nodewise, Rule
from penci.solver.problem import Problem
from penci.solver.scaled import ScaledFit, universal_lam
from penci.solver.unpenalized import regressors

# lam as a multiple of sqrt(2 log p / n); and which columns count as close neighbours.
_LEVEL, _CLOSE, _MOST_CLOSE = 0.35, 0.6, 3

# The intercept's biases from all columns tend to share a sign, so its regression is held less.
_INTERCEPT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Directions:
    """For each term, the weights on the rows whose sum against the residuals corrects it."""

    loadings: Array
    aliased: Array


def _require_room(request: Request) -> None:
    count = request.terms.size
    require_memory(
        4 * count * request.design.n,
        f"Giving {count:,} intervals",
        "name the ones you need in terms=",
    )


def _regress_batch(nodewise: Nodewise, own: Array) -> tuple[Array, Array]:
    targets = nodewise.block(nodewise.usable[own])
    residuals = nodewise.residuals(targets, own)
    return residuals, np.einsum("ij,ij->i", residuals, targets)


def directions(
    request: Request,
    problem: Problem,
    eta: Array,
    level: float = _LEVEL,
    most_close: int = _MOST_CLOSE,
) -> Directions:
    """Nodewise regressions for the requested terms only, under the working weights at `eta`."""
    terms, raw, n, usable = request.terms, problem.matrix.raw, problem.n, problem.usable
    _require_room(request)
    working = np.maximum(problem.working_weights(eta), 1e-12 * problem.weights)
    weights = working / working.sum()
    matrix = problem.matrix
    if not problem.family.is_quadratic:
        matrix = standardized(
            raw, column_moments(raw, weights), center=problem.intercept, scale=True
        )
    if not problem.intercept:  # the regressions want columns of unit length
        matrix = replace(
            matrix, unit=matrix.unit / np.sqrt(np.maximum(matrix.squares(weights), 1e-300))
        )
    rule = Rule(level * universal_lam(n, usable.size), _CLOSE, most_close)
    nodewise = Nodewise(matrix, weights, usable, rule)

    rows = np.flatnonzero(np.isin(terms, usable))
    own, loadings = np.searchsorted(usable, terms[rows]), np.zeros((terms.size, n))
    parts = list(slices(own.size, min(64, 2**22 // problem.matrix.p)))
    found = parallel_map(
        _regress_batch,
        nodewise,
        [own[part] for part in parts],
        n_jobs=request.n_jobs,
        label="columns",
    )
    overlap = np.ones(terms.size)
    for part, (residuals, overlaps) in zip(parts, found, strict=True):
        loadings[rows[part]] = residuals * matrix.unit[terms[rows[part]], None]
        overlap[rows[part]] = overlaps
    if terms[0] < 0:
        # The user's intercept is the coefficient of a column of ones among uncentred columns.
        uncentred = Nodewise(
            as_matrix(raw, None, matrix.unit),
            weights,
            usable,
            Rule(_INTERCEPT_SHARE * rule.level, _CLOSE, 0),
        )
        loadings[0] = uncentred.residuals(np.sqrt(weights)[None], terms[:1])[0]
        overlap[0] = loadings[0] @ np.sqrt(weights)
    aliased = overlap < 1e-9
    aliased[0] &= terms[0] >= 0 or overlap[0] <= 0
    loadings *= problem.weights / np.sqrt(weights) / working.sum()
    loadings /= np.where(aliased, np.inf, overlap)[:, None]
    return Directions(loadings, aliased)


def _inflation(problem: Problem, pilot: ScaledFit) -> float:
    """k: the information in all rows, over what the pilot has not used up."""
    rows = problem.n - problem.intercept
    if problem.family.is_quadratic:
        return rows / require_spare(rows - pilot.df)
    working, block = problem.working_weights(pilot.eta), regressors(problem, pilot.solution.columns)
    basis = invert_columns(block, problem.loss.information(pilot.eta)).root.T @ block
    unused = 1 - working**2 @ np.einsum("ij,ij->j", basis, basis) / working.sum()
    return problem.n / require_spare(problem.n * unused)


def debias(
    request: Request, problem: Problem, pilot: ScaledFit, found: Directions
) -> InfluenceEstimate:
    """Correct `pilot` along the given directions."""
    solution, variance = pilot.solution, problem.loss.variance(pilot.eta)
    inflation, spare = _inflation(problem, pilot), problem.n - problem.intercept - pilot.df
    residual = inflation * problem.loss.residual(pilot.eta)
    coef = np.append(solution.intercept, solution.values)[int(not problem.intercept) :]
    start = user_contrasts(problem, solution.columns, request.terms) @ coef
    sd = model_sd(request, variance, pilot.sigma) * np.sqrt(inflation)
    estimate = start + found.loadings @ residual
    if request.clusters is not None:
        count = request.clusters.max() + 1
        residual = residual * np.sqrt(count / (count - 1))
    linear = linear_from_loadings(request, estimate, found.loadings, residual, sd, spare)
    if not problem.family.has_dispersion:
        floor = np.sqrt(found.loadings**2 @ (inflation * variance))
        linear = _widened(linear, floor if request.robust else 0.0, problem, residual)
    return flag_aliased(request, flag_left_out(request, linear, problem), found.aliased)


def _widened(
    linear: InfluenceEstimate, floor: Array | float, problem: Problem, residual: Array
) -> InfluenceEstimate:
    """Allow for two ways in which a sparse GLM pilot misleads.

    It fits the informative rows too well, so robust errors are raised to `floor`, the model's.
    And the common scale of logistic coefficients is known only as well as the residual variance.
    """
    root = linear.root * np.maximum(floor / np.maximum(linear.std_error, 1e-300), 1.0)[:, None]
    if not problem.family.is_collapsible:
        squares = residual**2 / (problem.weights @ residual**2)
        root = np.column_stack(
            [root, linear.estimate * np.linalg.norm(problem.weights * (squares - 1))]
        )
    return replace(linear, root=root)


def nodewise_linear(request: Request) -> InfluenceEstimate:
    _require_room(request)
    problem = model_problem(request.model)
    pilot = pilot_fit(problem)
    linear = debias(request, problem, pilot, directions(request, problem, pilot.eta))
    return replace(linear, notes=(*linear.notes, *_doubts(problem, pilot)))


def _doubts(problem: Problem, pilot: ScaledFit) -> list[str]:
    notes = list[str]()
    if pilot.df > 0.6 * problem.n:
        notes.append(
            Doubt(
                f"The pilot fit uses {pilot.df:.0f} of {problem.n:,} degrees of freedom, so the "
                "model does not look sparse, and the intervals may cover less than they state."
            )
        )
    variance = problem.loss.variance(pilot.eta)
    if not pilot.solution.converged or (problem.unpenalized.size and variance.min() < 1e-12):
        notes.append(
            Doubt(
                "The pilot fit did not settle, as under separation by a kept column; do not rely "
                "on these intervals."
            )
        )
    return notes


METHOD = Method(
    target="model",
    name="nodewise",
    title="a debiased sparse fit",
    description="a sparse pilot fit, debiased by nodewise regressions (Zhang and Zhang 2014; van "
    "de Geer et al. 2014) with a degrees-of-freedom adjustment (Bellec and Zhang 2022)",
    linear=nodewise_linear,
    uses_fit=False,
)
