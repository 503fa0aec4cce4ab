"""Unpenalized columns whose coefficients the likelihood sends to infinity.

A level with no events is the usual case. In the limit its rows drop out, and the other
coefficients settle. A solver that chased the limit would lose their digits, so one column of each
such direction is held where those rows are as good as certain.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from penci._types import Array
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized, has_room


@dataclass(frozen=True, eq=False)
class Separation:
    """The directions in which the unpenalized columns have no maximum.

    Attributes:
        free: Those columns, and `fitted` their fit.
        drift: The part of its coefficients that runs off to infinity.
        held: The places in `free` of the columns to hold at their drift, so that the rest settle.
    """

    free: Array
    fitted: Unpenalized
    drift: Array
    held: Array

    def is_infinite(self, contrasts: Array) -> Array:
        """For each of these contrasts of the intercept and `free`."""
        return ~self.fitted.inverse.identifies(contrasts) & self.fitted.aliased.identifies(
            contrasts
        )

    @property
    def columns(self) -> Array:
        return self.free[self.is_infinite(np.eye(self.fitted.coef.size))[-self.free.size :]]

    def holding(self, problem: Problem) -> Problem:
        """The problem for the coefficients less their drift."""
        factor = problem.factor.copy()
        factor[self.free[self.held]] = np.inf
        offset = problem.offset + problem.matrix.combine(self.free, self.drift)
        return replace(problem, factor=factor, offset=offset)


def find_separation(problem: Problem) -> Separation | None:
    """That among the unpenalized columns, if it leaves most of the rows in doubt."""
    free = problem.unpenalized
    is_mixed = (
        np.setdiff1d(free, problem.matrix.intercepts).size and free.size < problem.usable.size
    )
    if not (is_mixed and problem.family.can_separate and has_room(problem, free)):
        return None
    fitted = fit_unpenalized(problem, free)
    if not fitted.separated or np.median(problem.loss.variance(fitted.eta)) < 1e-6:
        return None
    null, coef = fitted.inverse.null[-free.size :], fitted.coef[-free.size :]
    null = null / np.maximum(np.abs(null).max(axis=0), 1e-300)
    pivots = linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    found = Separation(
        free, fitted, null @ np.linalg.lstsq(null[pivots], coef[pivots], rcond=None)[0], pivots
    )
    # Columns that merely repeat each other are no matter of separation.
    is_infinite = np.isin(free, found.columns)
    return replace(found, drift=found.drift * is_infinite, held=pivots[is_infinite[pivots]])
