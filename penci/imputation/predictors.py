"""Which regressors a model gets: all of them if the rows allow, and otherwise a lasso's choice."""

import numpy as np

from penci._types import Array
from penci.design.build import build_design
from penci.fitting.automatic import noise_unit
from penci.fitting.model import regression_problem
from penci.solver.scaled import scaled_lasso

#: A model takes every regressor while it has this many informative rows for each.
ROWS_EACH = 5
# The lasso's lam, as a multiple of sigma * sqrt(2 log p / n).
_MULTIPLE = 0.75


def informative(counts: Array) -> float:
    """The rows for each equation of a model for classes of these sizes."""
    return 2 * float(counts.sum() - counts.max()) / max(counts.size - 1, 1)


def independent(X: Array, which: Array) -> Array:
    """Those of the regressors that are no combination of the ones before them."""
    gram = (block := X[which]) @ block.T / X.shape[1]
    ridge = 1e-12 * max(np.trace(gram), 1.0) * np.eye(which.size)
    return which[np.diag(np.linalg.cholesky(gram + ridge)) ** 2 > 1e-7]


def _lasso(X: Array, y: Array, free: int) -> Array:
    """The size of each standardized coefficient. The first `free` regressors have no penalty."""
    sizes = np.zeros(len(X))
    if y.size > 2 * free + 3 and np.ptp(y) > 1e-9:
        problem = regression_problem(build_design(X.T, y), 1.0 * (np.arange(len(X)) >= free))
        solution = scaled_lasso(problem, _MULTIPLE * noise_unit(problem)).solution
        sizes[solution.columns] = np.abs(solution.values) / y.std()
    return sizes[free:]


def choose(
    X: Array, targets: Array, always: Array, others: Array, rows: float
) -> tuple[Array, bool]:
    """`always`, with some or all of the `others`; and whether a lasso had to choose among those.

    Args:
        X: Every regressor, at the rows of the fit.
        targets: What they are to predict, as the rows of an array.
        always: Places in X.
        others: Likewise. Those that are chosen come in the order of their strength.
        rows: How many are informative.
    """
    others = others[~np.isin(others, always)]
    if always.size + others.size <= rows / ROWS_EACH or others.size == 0:
        return np.append(always, others), False
    block, sizes = X[np.append(always, others)], np.zeros(others.size)
    for y in targets:
        sizes = np.maximum(sizes, _lasso(block, y, always.size))
    most = min(np.count_nonzero(sizes), max(int(rows / ROWS_EACH), 1))
    return np.append(always, others[np.argsort(-sizes, kind="stable")[:most]]), True
