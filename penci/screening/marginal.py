"""Sure independence screening (Fan and Lv 2008), and its conditional form (Barut et al. 2016)."""

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.families.loss import Loss
from penci.screening.task import Baseline, Ranked, Task, by_score
from penci.solver.matrix.view import slices
from penci.solver.problem import Problem

# Beyond this many entries of X, only the most promising columns get their own GLM.
_MOST_FITTED_ENTRIES = 2**25


def partial_correlations(
    problem: Problem, baseline: Baseline, residual: Array | None = None
) -> Array:
    """Each column's absolute correlation with the residual, given the baseline.

    In a GLM it is weighted, and its square is proportional to the score test.
    """
    root, matrix = np.sqrt(baseline.working), problem.matrix
    pearson = problem.weights * baseline.residual / root if residual is None else residual
    whole = problem.curvature if problem.family.is_quadratic else matrix.squares(baseline.working)
    spread = whole.copy()
    for part in slices(len(baseline.basis), 2**22 // matrix.p):
        spread -= np.sum(matrix.correlate(baseline.basis[part] * root) ** 2, axis=0)
    if problem.loss.has_strata and len(problem.loss.free_shifts()) == 1:  # too many for the basis
        for part in slices(matrix.p, 2**20 // matrix.n):
            block = problem.loss.within_strata(matrix.block(np.arange(matrix.p)[part]))
            spread[part] = np.sum(baseline.partial_out(block) ** 2, axis=1)
    spread[spread <= 1e-10 * whole] = np.inf
    return np.abs(matrix.correlate(pearson * root)) / np.sqrt(
        spread * max(pearson @ pearson, 1e-300)
    )


def _row_hessians(likelihood: Loss, eta: Array, fixed: Array, x: Array) -> Array:
    """For each row of `eta`, the Hessian in `fixed` and that row of `x`."""
    working, q = likelihood.weights * likelihood.variance(eta), len(fixed)
    pairs = (fixed[:, None] * fixed).reshape(q * q, eta.shape[1]).T
    hessian = np.empty((len(x), q + 1, q + 1))
    hessian[:, :q, :q] = (working @ pairs).reshape(len(x), q, q)
    hessian[:, q, :q] = hessian[:, :q, q] = (working * x) @ fixed.T
    hessian[:, q, q] = np.einsum("kn,kn,kn->k", working, x, x)
    return hessian


def _coupled_hessians(likelihood: Loss, eta: Array, fixed: Array, x: Array) -> Array:
    """The same where rows interact. A diagonal bound would be far too high in small strata."""
    pairs = zip(eta, x, strict=True)
    return np.array([likelihood.hessian(at).gram(np.vstack([fixed, own])) for at, own in pairs])


def _deviance_drops(shared: tuple[Problem, Baseline], columns: Array) -> Array:
    """Add each column to the baseline in turn. Newton's method runs on all of them at once."""
    (problem, baseline), likelihood = shared, shared[0].loss
    if problem.family.has_risk_sets:  # no level needs fitting, however many strata there are
        fixed, hessians = likelihood.within_strata(baseline.regressors), _coupled_hessians
    else:
        fixed, hessians = baseline.basis / np.sqrt(baseline.working), _row_hessians
    block, q = likelihood.within_strata(problem.matrix.block(columns)), len(fixed)
    eta = np.tile(baseline.eta, (columns.size, 1))
    start = float(likelihood.value(baseline.eta))
    loss, open_ = np.full(columns.size, start), np.arange(columns.size)
    for _ in range(100):  # a column with an outlier needs many of the limited steps
        x, at = block[open_], eta[open_]
        hessian = hessians(likelihood, at, fixed, x)
        residual = problem.weights * likelihood.residual(at)
        score = np.column_stack([residual @ fixed.T, np.einsum("kn,kn->k", residual, x)])
        step = np.linalg.solve(hessian + 1e-10 * np.eye(q + 1), score[..., None])[..., 0]
        move = step[:, :q] @ fixed + step[:, q:] * x
        # No predictor moves by more than 3 in one step, which keeps Newton's method safe.
        eta[open_] += move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / 3, 1.0)
        loss[open_] = np.minimum(likelihood.value(eta[open_]), loss[open_])
        open_ = open_[np.einsum("kq,kq->k", score, step) > 1e-7 * start]
        if open_.size == 0:
            break
    return (start - loss) / max(start, 1e-300)


def conditional_scores(
    task: Task, problem: Problem, baseline: Baseline, columns: Array, most: int
) -> Array:
    """The root of the share of the baseline's deviance that each column removes.

    For least squares that is the partial correlation. In a GLM it comes from the column's own
    fit for the `most` promising of `columns`; the rest follow, in the order of their score tests.
    """
    scores = partial_correlations(problem, baseline)
    if not problem.family.is_quadratic and columns.size:
        fitted, rest = np.split(by_score(columns, scores), [most])
        batches = [fitted[part] for part in slices(fitted.size, 2**17 // problem.matrix.n)]
        drops = parallel_map(
            _deviance_drops, (problem, baseline), batches, n_jobs=task.n_jobs, label="columns"
        )
        scores[fitted] = np.sqrt(np.concatenate(drops))
        if rest.size:
            scores[rest] *= min(scores[fitted].min() / max(scores[rest].max(), 1e-300), 1.0)
    return scores


def sis(task: Task) -> Ranked:
    """Without kept columns, rank a GLM's by correlation with y, as R's SIS does."""
    problem = task.problem
    if task.kept.size or not problem.family.has_row_formulas:
        most = max(_MOST_FITTED_ENTRIES // problem.matrix.n, 2 * task.size)
        scores = conditional_scores(task, problem, task.baseline, task.candidates, most)
        name = None if problem.family.is_quadratic else "root of the share of deviance removed"
    else:
        scores, name = partial_correlations(problem, task.baseline), None
    return Ranked(by_score(task.candidates, scores), scores, score_name=name)
