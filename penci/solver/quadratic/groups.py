"""Minimize a quadratic with a grouped penalty, given its Gram matrix.

Group g holds the positions `starts[g]:starts[g + 1]`. It costs the penalty of its norm.
"""

import math

import numpy as np
from scipy import linalg

from penci._jit import allocating_kernel
from penci._types import Array
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.matrix import loops
from penci.solver.quadratic.descent import PenaltyTerms

# A Newton step costs about as much as the first number of sweeps, or one for each few columns.
_FEWEST_SWEEPS, _COLUMNS_PER_SWEEP = 40, 4
# Up to this size, a Newton step is cheap enough to follow even sweeps that have converged.
_POLISHED = 150
_MOST_HALVINGS = 12


@allocating_kernel
def _sweeps(
    gram: Array, coef: Array, score: Array, terms: PenaltyTerms, starts: Array, tol: float
) -> bool:
    """Proximal gradient steps, group by group. Say if all those to come would move under `tol`."""
    (kind, parameter, lams, _), last = terms, 0.0
    target, bounds = np.empty(coef.size), np.full(starts.size, 1e-300)
    for g in range(starts.size - 1):  # Gershgorin's bound on the group's largest eigenvalue
        for j in range(starts[g], starts[g + 1]):
            bounds[g] = max(bounds[g], np.abs(gram[j, starts[g] : starts[g + 1]]).sum())
    for _ in range(max(_FEWEST_SWEEPS, coef.size // _COLUMNS_PER_SWEEP)):
        largest = 0.0
        for g in range(starts.size - 1):
            low, high, bound = starts[g], starts[g + 1], bounds[g]
            for j in range(low, high):
                target[j] = bound * coef[j] + score[j]
            length = math.sqrt(loops.inner(target[low:high], target[low:high])) + 1e-300
            size = kernels.threshold(kind, parameter, lams[low] * (1.0 + 1e-12), length, bound)
            for j in range(low, high):
                new = size * target[j] / length
                if new != coef[j]:
                    loops.subtract_multiple(score, new - coef[j], gram[j])
                    largest = max(largest, abs(new - coef[j]) * math.sqrt(bound))
                    coef[j] = new
        if largest <= tol * max(1.0 - largest / max(last, 1e-300), 1e-3):
            return True
        last = largest
    return False


def _newton(gram: Array, coef: Array, score: Array, terms: PenaltyTerms, starts: Array) -> bool:
    """One Newton step on the nonzero groups, shortened until it lowers the objective.

    If it would turn a group round, it first tries ending where that group is zero. Say if it did.
    """
    labels, lams = np.repeat(np.arange(starts.size - 1), np.diff(starts)), terms.lams[starts[:-1]]
    penalty = PenaltyKernel(terms.kind, terms.parameter)

    def norms(values: Array) -> Array:
        return np.sqrt(np.add.reduceat(values**2, starts[:-1]))

    lengths = norms(coef)
    active = np.flatnonzero(lengths[labels] > 0)
    if active.size == 0:  # the coefficients are so small that their squares vanish
        return False
    group, inner = labels[active], gram[np.ix_(active, active)]
    unit, slope = coef[active] / lengths[group], penalty.slope(lengths, lams)[group]
    # The penalty's curvature across each group's direction, and along it.
    across, along = slope / lengths[group], penalty.second_derivative(lengths, lams)[group]
    radial = (group[:, None] == group) * np.outer(unit, unit)
    # Where the penalty is flat, nothing holds a shift that all classes share, and a step along it
    # would be rounding error over this ridge.
    ridge = np.where((slope == 0) & (np.diff(starts)[group] > 1), 1e-6, 1e-12)
    for bend in (along, np.maximum(along, 0.0)):
        hessian = inner + np.diag(across + ridge * inner.diagonal()) + (bend - across) * radial
        factor, failed = linalg.lapack.dpotrf(hessian)
        if not failed:
            break
    else:
        return False
    step = linalg.lapack.dpotrs(factor, score[active] - slope * unit)[0]
    before = penalty.value(lengths, lams)

    def move_if_lower(step: Array) -> bool:
        trial = coef.copy()
        trial[active] += step
        growth = np.sum(penalty.value(norms(trial), lams) - before)
        if lower := bool(0.5 * step @ inner @ step - score[active] @ step + growth <= 0):
            coef[:] = trial
            score[:] -= step @ gram[active, : coef.size]
        return lower

    # How far the step takes each group towards zero, as a share of the way.
    inward = -np.bincount(group, unit * step / lengths[group], lams.size) * (lams > 0)
    if inward[first := inward.argmax()] > 1 and move_if_lower(
        np.where(group == first, -coef[active], step / inward[first])
    ):
        return True
    for halvings in range(_MOST_HALVINGS):
        if move_if_lower(step / 2**halvings):
            break
    return False


def minimize_groups(
    gram: Array, coef: Array, score: Array, terms: PenaltyTerms, starts: Array, tol: float
) -> bool:
    """One round of improvement to `coef` and its `score`. Say whether it has converged."""
    settled = _sweeps(gram, coef, score, terms, starts, tol)
    if coef.any() and (not settled or coef.size <= _POLISHED):
        while _newton(gram, coef, score, terms, starts):  # each turn leaves one group fewer
            settled = False
    return settled
