"""Screening by distance correlation (Székely, Rizzo and Bakirov 2007; Li, Zhong and Zhu 2012).

For two scalars it takes O(n log n) time and O(n) memory (Huo and Székely 2016): with the rows
in order of x, the sum of |x_i - x_j| |y_i - y_j| needs only running sums over the earlier rows
that have a smaller y, which a Fenwick tree on the ranks of y provides.
"""

from dataclasses import replace

import numpy as np

from penci._jit import kernel
from penci._parallel import parallel_map
from penci._types import Array
from penci.screening.task import Ranked, Task, by_score
from penci.solver.matrix.view import slices

_FOR_TIMES = (
    "For censored times this is penci's own extension: a distance covariance of each column with "
    "the martingale residuals."
)


@kernel
def _distance_sums(
    block: Array,
    orders: Array,
    y: Array,
    ranks: Array,
    weights: Array,
    y_means: Array,
    tree: Array,
    out: Array,
) -> None:
    """For each centred row x of `block`, with a_i the mean distance from x_i, write the means of
    |x_i - x_j| |y_i - y_j|, of a_i, of a_i², and of a_i times y's own `y_means`."""
    n = y.size
    for k in range(block.shape[0]):
        for node in range(n + 1):
            tree[node, 0] = tree[node, 1] = tree[node, 2] = tree[node, 3] = 0.0
        mass = x_sum = y_sum = xy_sum = cross = mean = square = product = 0.0
        for i in orders[k]:
            x, w = block[k, i], weights[i]
            low_mass = low_x = low_y = low_xy = 0.0
            node = ranks[i]
            while node > 0:
                low_mass, low_x = low_mass + tree[node, 0], low_x + tree[node, 1]
                low_y, low_xy = low_y + tree[node, 2], low_xy + tree[node, 3]
                node &= node - 1
            lower = x * y[i] * low_mass - y[i] * low_x - x * low_y + low_xy
            cross += w * (2.0 * lower - (x * y[i] * mass - y[i] * x_sum - x * y_sum + xy_sum))
            distance = x * (2.0 * mass - 1.0) - 2.0 * x_sum
            mean, square = mean + w * distance, square + w * distance * distance
            product += w * distance * y_means[i]
            mass, x_sum, y_sum, xy_sum = (
                mass + w,
                x_sum + w * x,
                y_sum + w * y[i],
                xy_sum + w * x * y[i],
            )
            node = ranks[i] + 1
            while node <= n:
                tree[node, 0] += w
                tree[node, 1] += w * x
                tree[node, 2] += w * y[i]
                tree[node, 3] += w * x * y[i]
                node += node & -node
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = 2.0 * cross, mean, square, product


def distance_correlations(block: Array, y: Array, weights: Array) -> Array:
    """Between each row of `block` and y, under weights that sum to one."""
    block, y = np.ascontiguousarray(block - (block @ weights)[:, None]), y - weights @ y
    order = np.argsort(y)
    ranks, y_means = np.argsort(order), np.empty(y.size)
    y_means[order] = y[order] * (2 * np.cumsum(weights[order]) - 1) - 2 * np.cumsum(
        (weights * y)[order]
    )
    sums, tree = np.empty((len(block), 4)), np.empty((y.size + 1, 4))
    _distance_sums(block, np.argsort(block, axis=1), y, ranks, weights, y_means, tree, sums)
    cross, mean, square, product = sums.T
    covariance = cross + mean * (weights @ y_means) - 2 * product
    x_variance = 2 * np.einsum("kn,kn,n->k", block, block, weights) + mean**2 - 2 * square
    y_variance = 2 * weights @ y**2 + (weights @ y_means) ** 2 - 2 * weights @ y_means**2
    scale = np.sqrt(np.where(x_variance > 1e-20, x_variance, np.inf) * max(y_variance, 1e-300))
    return np.sqrt(np.maximum(covariance / scale, 0.0))


def martingale_distances(block: Array, residual: Array, expected: Array) -> Array:
    """The distance covariance of each row of `block` with a hazard, relative to its noise.

    `residual` holds the weighted martingale residuals, and `expected` the weighted cumulative
    hazards. The covariance is -Σ r_i r_j |x_i - x_j| / 2, or the integral over c of the squared
    score of the partial likelihood for the step 1{x ≤ c}. Unlike a distance between residuals,
    whose spread follows the censoring, each such score has mean zero unless x moves the hazard.
    """
    order, total = np.argsort(block, axis=1), expected.sum()
    gaps = np.diff(np.take_along_axis(block, order, axis=1), axis=1)
    scores, below = (np.cumsum(v[order], axis=1)[:, :-1] / total for v in (residual, expected))
    covariance, spread = (np.sum(gaps * v, axis=1) for v in (scores**2, below * (1 - below)))
    # The columns are standardized, so a smaller spread is rounding error in a redundant one.
    return np.sqrt(covariance / np.where(spread > 1e-8, spread, np.inf))


def _score_batch(task: Task, columns: Array) -> Array:
    problem, baseline = task.problem, task.baseline
    block = task.block(columns)
    if task.kept.size:
        block = baseline.partial_out(block) / np.sqrt(baseline.working)
    if problem.family.has_risk_sets:
        return martingale_distances(block, problem.weights * baseline.residual, baseline.working)
    return distance_correlations(block, baseline.residual, problem.weights)


def dcsis(task: Task) -> Ranked:
    """With kept columns, both y and each column are first replaced by their residuals on them."""
    scores, columns = np.zeros(task.problem.matrix.p), task.candidates
    batches = [columns[part] for part in slices(columns.size, 2**18 // task.baseline.eta.size)]
    scores[columns] = np.concatenate(
        parallel_map(_score_batch, task, batches, n_jobs=task.n_jobs, label="columns")
    )
    ranked = Ranked(by_score(columns, scores), scores)
    if task.problem.family.has_risk_sets:
        return replace(ranked, notes=(_FOR_TIMES,), score_name="scaled distance covariance")
    return ranked
