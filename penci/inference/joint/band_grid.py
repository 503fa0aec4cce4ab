"""The lams at which bands are evaluated.

The Gaussian lasso's path is piecewise linear, and its bands are smooth between the knots and
jump at them (Yin 2015, section 2.4). As far as there is room, they are evaluated at each knot, at
both edges of the window around it in which a coefficient counts as being at its kink, and at points
between. With too many knots, and for other penalties and families, the grid is geometric.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from penci._types import Array
from penci.fitting.model import Model
from penci.fitting.tuning.rules import default_path
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem, Solution
from penci.solver.solvers import make_solver
from penci.solver.unpenalized import regressors

_MOST_EXACT_ENTRIES = 2**24
# The knots and their edges may take this share of the lams.
_EDGES_SHARE = 0.8
# The size of a grid that shows where the path ends.
_FINE = 50


def _most_columns(problem: Problem) -> int:
    """The path ends before the fit uses half of the rows."""
    return max(min(problem.n // 2, problem.n - 4), problem.unpenalized.size)


def _lasso_knots(problem: Problem, most: int) -> Array:
    """The lams at which the lasso's active set changes, up to `most` active columns."""
    from sklearn.linear_model import lars_path

    penalized, root = problem.usable[problem.factor[problem.usable] > 0], np.sqrt(problem.weights)
    rows = np.vstack([problem.y - problem.offset, problem.matrix.block(penalized)]) * root
    free = regressors(problem, problem.unpenalized) * root
    rows -= np.linalg.lstsq(free.T, rows.T, rcond=None)[0].T @ free
    target, columns = rows[0], rows[1:] / problem.factor[penalized, None]
    # scikit-learn's tolerances are absolute, so give it a problem of a large, fixed scale.
    y_scale, x_scale = 1e4 / np.linalg.norm(target), 1 / np.linalg.norm(columns, axis=1).max()
    lams, _, coef = lars_path(
        x_scale * columns.T, y_scale * target, method="lasso", max_iter=4 * most + 8
    )
    ends = np.flatnonzero(np.count_nonzero(coef, axis=0) > most)
    lams = lams[: ends[0] if ends.size else None] * target.size / (y_scale * x_scale)
    return np.unique(np.where(lams > 1e-9 * lams[0], lams, 0.0))[::-1]


def _window_edges(problem: Problem, upper: Solution, lower: Solution, window: float) -> list[float]:
    """The lams in a segment just past which no coordinate is near its kink (Yin's Algorithm 2)."""
    columns = problem.usable[problem.factor[problem.usable] > 0]
    margins = []
    for solution in (upper, lower):
        pivot = solution.dense(problem.matrix.p) + 2 * problem.score(problem.predictor(solution))
        margins.append(np.abs(pivot[columns]) - 2 * problem.lams(solution.lam, columns))
    shares = [1e-5, 1 - 1e-5]
    for end, (here, there) in enumerate((margins, margins[::-1])):
        leaving = (np.abs(here) <= window) & (np.abs(there) > 2 * window)
        share = float(np.max(1.1 * window / np.abs(there - here)[leaving], initial=1e-5))
        shares[end] = 1 - min(share, 0.4) if end else min(share, 0.4)
    return [upper.lam + share * (lower.lam - upper.lam) for share in shares]


def _is_piecewise_linear(model: Model) -> bool:
    problem = model.problem
    lasso = problem.family.is_quadratic and problem.penalty.is_lasso and problem.groups is None
    penalized = problem.usable.size - problem.unpenalized.size
    is_plain = lasso and not model.options.is_restricted
    return is_plain and 0 < penalized * problem.n <= _MOST_EXACT_ENTRIES


def _filled_in(lams: Array, count: int) -> Array:
    """Decreasing `lams`, with the widest gaps divided until there are `count`.

    Width is in the square root of lam, which is the plot's axis.
    """
    roots = np.sqrt(lams)
    gaps, parts = -np.diff(roots), np.ones(lams.size - 1, dtype=int)
    for _ in range(count - lams.size):
        parts[np.argmax(gaps / parts)] += 1
    between = [
        np.linspace(roots[k], roots[k + 1], parts[k] + 1)[1:-1] ** 2 for k in range(parts.size)
    ]
    return np.unique(np.concatenate([lams, *between]))[::-1]


def geometric_grid(model: Model, count: int) -> Sequence[Solution]:
    """So many solutions, from the lam at which the first column enters to the end of the path."""
    most = _most_columns(model.problem)
    # A coarse grid could step far past the end.
    for size in (count, max(count, _FINE)):
        found = default_path(model, size, most=most)
        usable = [solution for solution in found if solution.columns.size <= most] or [found[0]]
        if len(usable) == count == size:
            return usable
    lams = np.geomspace(usable[0].lam, usable[-1].lam, count) if len(usable) > 1 else None
    return usable if lams is None else make_solver(model.problem).follow(lams)


def default_grid(model: Model, count: int, window: float) -> tuple[Array, Sequence[Solution]]:
    """The knots of an exact path, and `count` solutions."""
    problem, knots = model.problem, np.empty(0)
    if _is_piecewise_linear(model) and (solver := PathSolver(problem)).lam_max > 0:
        knots = _lasso_knots(problem, max(_most_columns(problem) - problem.unpenalized.size, 1))
    if not 0 < knots.size < count:
        return knots, geometric_grid(model, count)
    lams = [1.05 * knots[0], *knots]
    if 3 * knots.size <= _EDGES_SHARE * count:
        pairs = itertools.pairwise(solver.follow(knots))
        lams += [lam for pair in pairs for lam in _window_edges(problem, *pair, window)]
    return knots, PathSolver(problem).follow(_filled_in(np.unique(lams)[::-1], count))
