"""The directions of the classical debiased lasso (van de Geer et al. 2014).

The bootstrap and the method of Yu et al. (2019) are defined in terms of these.
"""

from dataclasses import dataclass

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.inference.core.request import Request
from penci.inference.model.columns.lasso import Nodewise, Rule
from penci.inference.model.columns.weighted import unit_columns
from penci.solver.inverse import invert_columns
from penci.solver.matrix.moments import as_matrix
from penci.solver.matrix.view import slices
from penci.solver.problem import Problem
from penci.solver.scaled import universal_lam
from penci.solver.unpenalized import regressors

# lam as a multiple of sqrt(2 log p / n); and which columns count as close neighbours.
_MULTIPLE, _CLOSE, _MOST_CLOSE = 0.35, 0.6, 3
_COPY = 1 - 1e-10

# The intercept's biases from all columns tend to share a sign, so its regression is held less.
_INTERCEPT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Directions:
    """For each term, the weights on the rows whose sum against the residuals corrects it."""

    loadings: Array
    aliased: Array


def _regress_batch(nodewise: Nodewise, own: Array) -> tuple[Array, Array]:
    targets = nodewise.block(nodewise.usable[own])
    residuals = nodewise.residuals(targets, own)
    return residuals, np.einsum("ij,ij->i", residuals, targets)


def lasso_directions(
    request: Request,
    problem: Problem,
    eta: Array,
    multiple: float = _MULTIPLE,
    most_close: int = _MOST_CLOSE,
    lam: float | None = None,
) -> Directions:
    """Nodewise regressions for the requested terms only, under the working weights at `eta`.

    They are scaled lassos at this `multiple` of the universal lam, or plain ones at a given `lam`.
    A plain one leaves only a copy of its column unpenalized, which shows it to be aliased.
    """
    terms, raw, n, usable = request.terms, problem.matrix.raw, problem.n, problem.usable
    request.require_room()
    working = np.maximum(problem.working_weights(eta), 1e-12 * problem.weights)
    weights = working / working.sum()
    matrix = unit_columns(problem.matrix, weights, problem.intercept)
    if lam is None:
        rule = Rule(multiple * universal_lam(n, usable.size), _CLOSE, most_close)
    else:
        rule = Rule(lam, _COPY, 1, is_fixed=True)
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
            Rule(_INTERCEPT_SHARE * rule.multiple, _CLOSE, 0),
        )
        loadings[0] = uncentred.residuals(np.sqrt(weights)[None], terms[:1])[0]
        overlap[0] = loadings[0] @ np.sqrt(weights)
    aliased = overlap < 1e-9
    aliased[0] &= terms[0] >= 0 or overlap[0] <= 0
    loadings *= problem.weights / np.sqrt(weights) / working.sum()
    loadings /= np.where(aliased, np.inf, overlap)[:, None]
    return Directions(loadings, aliased)


def inverse_directions(request: Request, problem: Problem, eta: Array) -> Directions:
    """The rows of the inverse information at `eta`, for data with more rows than columns."""
    block, contrasts = (
        regressors(problem, problem.usable),
        request.contrasts(problem, problem.usable),
    )
    inverse = invert_columns(block, problem.loss.expected_hessian(eta))
    loadings = inverse.solve(contrasts.T).T @ block * problem.weights
    return Directions(loadings, ~inverse.identifies(contrasts))
