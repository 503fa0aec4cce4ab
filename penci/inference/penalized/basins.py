"""Other minima of a nonconvex objective that the same population could have led to.

The normal map describes one minimum. When columns are correlated enough for the penalty's
concavity to outweigh the loss's curvature, sampling error can also move the path into another.
So the score is perturbed by its own error, many times, and the path followed again from the top
on a quadratic model of the loss.
"""

import numpy as np

from penci._jit import kernel
from penci._parallel import check_cancelled
from penci._types import Array
from penci.inference.penalized import constants
from penci.inference.penalized.local import LocalModel
from penci.solver.quadratic import descent
from penci.solver.quadratic.descent import Cholesky, PenaltyTerms

_FARTHEST = 1e30


@kernel
def _follow(
    gram: Array,
    coef: Array,
    score: Array,
    terms: PenaltyTerms,
    factor: Cholesky,
    first: float,
    steps: int,
    tol: float,
) -> None:
    """Solve at `terms`, by way of lams that start `first` times higher."""
    factor.size[0], scale = 0, first
    for _ in range(steps + 1):
        for j in range(coef.size):
            terms.lams[j] *= scale
        descent.minimize(gram, coef, score, terms, factor, tol, 50)
        scale = first ** (-1.0 / steps)


def perturbed_fits(local: LocalModel, seed: int) -> tuple[Array, Array] | None:
    """The columns in play and their coefficients in each draw; None if there is one basin."""
    problem, penalty, lam = local.problem, local.problem.penalty, local.request.solution.lam
    if penalty.convex or lam == 0:
        return None
    outsiders = np.setdiff1d(problem.usable, local.active)
    entry_lam = problem.entry_lam(problem.score(local.eta))[outsiders]
    columns = np.union1d(
        local.active, outsiders[np.argsort(-entry_lam)[: constants.DRAWN_ENTRANTS]]
    )
    equations, unit = local.equations(columns), np.ones(columns.size)
    block, errors = equations.block, equations.errors
    if problem.intercept:
        means = block @ local.working / local.working.sum()
        block, errors = block - means[:, None], errors - np.outer(means, local.base.errors[0])
    # Dividing by the root of its curvature scale turns a rescaled MCP or SCAD into a plain one.
    unit /= np.sqrt(equations.curvature_scale)
    gram = equations.slopes @ block.T * np.outer(unit, unit)
    gram, lams = (gram + gram.T) / 2, equations.lams * unit
    if not lams.any() or np.linalg.eigvalsh(gram)[0] > 2 * penalty.concavity(lams.max()):
        return None

    root = local.root(errors) * unit[:, None]
    values, vectors = np.linalg.eigh(root @ root.T)
    normal = np.random.default_rng(seed).standard_normal((constants.DRAWS // 2, columns.size))
    noise = constants.SPREAD * normal @ (vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)
    scores = equations.score * unit + gram @ (equations.coef / unit) + np.vstack([noise, -noise])
    draws, factor, tol = (
        np.zeros(scores.shape),
        descent.empty_cholesky(columns.size),
        1e-4 * np.abs(noise).mean(),
    )
    box = np.ascontiguousarray(local.box(columns) / unit)
    for coef, score in zip(draws, scores, strict=True):
        check_cancelled()
        first = np.max(np.abs(score[lams > 0]) / (penalty.slope_at_zero * lams[lams > 0]))
        _follow(
            gram,
            coef,
            score,
            PenaltyTerms(penalty.kind, penalty.parameter, lams.copy(), box),
            factor,
            max(first, 1.0),
            constants.STEPS,
            tol,
        )
    # Where the local objective has no minimum, a draw runs off; it is held at a vast distance.
    farthest = _FARTHEST * (np.abs(equations.coef / unit).max() + np.abs(scores).max())
    return columns, np.clip(np.nan_to_num(draws), -farthest, farthest) * unit
