"""Minimize a quadratic with a group-lasso penalty, given its Gram matrix.

Group g holds the positions `starts[g]:starts[g + 1]`. It costs its lam times the norm of `coef`.
"""

import math

import numpy as np
from scipy import linalg

from penci._jit import allocating_kernel
from penci._types import Array
from penci.solver.matrix import loops


@allocating_kernel
def _sweeps(gram: Array, coef: Array, score: Array, lams: Array, starts: Array, tol: float) -> bool:
    """Proximal gradient steps, group by group. Say whether a sweep moved nothing by `tol`."""
    target = np.empty(coef.size)
    for _ in range(20):
        largest = 0.0
        for g in range(starts.size - 1):
            low, high = starts[g], starts[g + 1]
            bound = 1e-300  # Gershgorin's, on the group's largest eigenvalue
            for j in range(low, high):
                bound = max(bound, np.abs(gram[j, low:high]).sum())
            for j in range(low, high):
                target[j] = bound * coef[j] + score[j]
            length = math.sqrt(loops.inner(target[low:high], target[low:high]))
            kept = 1.0 - lams[low] / length if length > lams[low] * (1.0 + 1e-12) else 0.0
            for j in range(low, high):
                new = kept * target[j] / bound
                if new != coef[j]:
                    loops.subtract_multiple(score, new - coef[j], gram[j])
                    largest = max(largest, abs(new - coef[j]) * math.sqrt(bound))
                    coef[j] = new
        if largest <= tol:
            return True
    return False


def _newton(gram: Array, coef: Array, score: Array, lams: Array, starts: Array) -> None:
    """One Newton step on the nonzero groups, halved until it lowers the objective."""
    labels = np.repeat(np.arange(starts.size - 1), np.diff(starts))

    def norms(values: Array) -> Array:
        return np.sqrt(np.add.reduceat(values**2, starts[:-1]))

    lengths = norms(coef)[labels]
    active = np.flatnonzero(lengths > 0)
    unit, second_derivative = coef[active] / lengths[active], lams[active] / lengths[active]
    inner = gram[np.ix_(active, active)]
    same_group = labels[active, None] == labels[active]
    hessian = (
        inner
        + np.diag(second_derivative + 1e-12 * inner.diagonal())
        - same_group * np.outer(second_derivative * unit, unit)
    )
    try:
        step = linalg.cho_solve(linalg.cho_factor(hessian), score[active] - lams[active] * unit)
    except linalg.LinAlgError:
        return
    for _ in range(12):
        trial = coef.copy()
        trial[active] += step
        growth = lams[starts[:-1]] @ (norms(trial) - norms(coef))
        if 0.5 * step @ inner @ step - score[active] @ step + growth <= 0:
            coef[:] = trial
            score -= step @ gram[active, : coef.size]
            return
        step /= 2


def minimize_groups(
    gram: Array, coef: Array, score: Array, lams: Array, starts: Array, tol: float
) -> bool:
    """One round of improvement to `coef` and its `score`. Say whether it has converged."""
    settled = _sweeps(gram, coef, score, lams, starts, tol)
    if coef.any():
        _newton(gram, coef, score, lams, starts)
    return settled
