"""Which regressors a model gets: all of them if the rows allow, and otherwise a lasso's choice."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.special import expit

from penci._types import Array
from penci.design.build import build_design
from penci.fitting.automatic import noise_unit
from penci.fitting.model import regression_problem
from penci.imputation.regressions import least_squares, least_squares_rest
from penci.solver.scaled import scaled_lasso

#: A model takes every regressor while it has this many informative rows for each.
ROWS_EACH = 5
# Products are tried of so many regressors, those most related to the column, and on so many rows.
_MOST_FACTORS, _MOST_ROWS, _MOST_PRODUCTS = 10, 5000, 5
# A factor of a product is held within this many standard deviations, so that none can run away.
_WIDEST = 4.0
_LOGISTIC_STEPS = 6


def informative(counts: Array) -> float:
    """The rows for each equation of a model for classes of these sizes."""
    return 2 * float(counts.sum() - counts.max()) / max(counts.size - 1, 1)


def independent(X: Array, which: Array) -> Array:
    """Those of the regressors that are no combination of the ones before them."""
    gram = (block := X[which]) @ block.T / X.shape[1]
    ridge = 1e-12 * max(np.trace(gram), 1.0) * np.eye(which.size)
    return which[np.diag(np.linalg.cholesky(gram + ridge)) ** 2 > 1e-7]


def _lasso(X: Array, y: Array, free: int) -> Array:
    """The size of each standardized coefficient. The first `free` regressors have no penalty.

    Its lam is sigma * sqrt(2 log p / n). A lower one lets in noise, which lengthens every interval.
    """
    sizes = np.zeros(len(X))
    if y.size > 2 * free + 3 and np.ptp(y) > 1e-9:
        problem = regression_problem(build_design(X.T, y), 1.0 * (np.arange(len(X)) >= free))
        solution = scaled_lasso(problem, noise_unit(problem)).solution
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


@dataclass(frozen=True, eq=False)
class Products:
    """Further regressors, each the product of those at some places.

    Attributes:
        ranges: Each factor is held within its own, so that no curve is followed beyond the data.
    """

    factors: list[tuple[int, ...]] = field(default_factory=list)
    ranges: dict[int, Array] = field(default_factory=dict)

    def beside(self, X: Array, places: Array) -> Array:
        """X has the regressors at these `places` on its last axis but one; add these there."""
        if not self.factors:
            return X
        used = {k for factors in self.factors for k in factors}
        held = {
            k: X[..., row, :].clip(*self.ranges[k]) for row, k in enumerate(places) if k in used
        }
        added = [np.prod([held[k] for k in factors], axis=0) for factors in self.factors]
        return np.concatenate([X, np.stack(added, axis=-2)], axis=-2)

    def without(self, places: Array) -> "Products":
        return Products(
            [each for each in self.factors if not np.isin(each, places).any()], self.ranges
        )


def _scores(X: Array, y: Array, candidates: Array) -> Array:
    """Each candidate's robust score statistic, in a linear regression; logistic, if y is binary."""
    root = np.ones(y.size)
    if np.isin(y, (y.min(), y.max())).all():
        y, eta = 1.0 * (y > y.min()), np.zeros(y.size)
        for _ in range(_LOGISTIC_STEPS):
            root = np.sqrt(expit(eta) * expit(-eta) + 1e-4)
            eta += least_squares(X * root, (y - expit(eta)) / root) @ X
        y = (y - expit(eta)) / root
    left, new = least_squares_rest(X * root, y), least_squares_rest(X * root, candidates * root)
    new[new.std(axis=1) < 1e-4] = 0.0
    return (new @ left) ** 2 / (new**2 @ left**2 + 1e-12)


def choose_products(X: Array, targets: Array, places: Array, rows: float) -> Products:
    """The squares, cubes and products of two that the regressors at `places` clearly lack.

    They enter one by one, while a robust score statistic is above 2 + 2 log(candidates).
    """
    every = 1 + X.shape[1] // _MOST_ROWS
    block, targets = X[places, ::every], targets[:, ::every]
    closeness = np.abs(block[1:] @ (targets - targets.mean(axis=1, keepdims=True)).T).max(axis=1)
    nearest = places[1:][np.argsort(-closeness, kind="stable")[:_MOST_FACTORS]].tolist()
    tried = [(k,) * power for k in places[1:].tolist() for power in (2, 3)]
    tried, found = [*tried, *combinations(nearest, 2)], list[tuple[int, ...]]()
    room = min(int(rows / ROWS_EACH) - places.size, _MOST_PRODUCTS) if tried else 0
    ends = np.column_stack([block.min(axis=1), block.max(axis=1)]).clip(-_WIDEST, _WIDEST)
    ranges = dict(zip(places.tolist(), ends, strict=True))
    candidates = Products(tried * (room > 0), ranges).beside(block, places)[places.size :]
    for _ in range(room):
        scores = np.max([_scores(block, y, candidates) for y in targets], axis=0)
        if scores[best := int(np.argmax(scores))] < 2 + 2 * np.log(len(tried)):
            break
        block, found = np.vstack([block, candidates[best]]), [*found, tried[best]]
    return Products(found, ranges)
