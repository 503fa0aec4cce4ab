"""The relaxed fit: a blend of a penalized fit and the unpenalized one on its columns."""

from dataclasses import dataclass, field, replace

import numpy as np

from penci._types import Array
from penci.penalties.kernel import PenaltyKernel
from penci.solver.problem import Problem, Solution
from penci.solver.solvers import make_solver
from penci.solver.unpenalized import fit_unpenalized

#: The shares that cross-validation tries, as in glmnet.
SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)

_FEWEST_SPARE_ROWS = 3


@dataclass(eq=False)
class Relaxer:
    """Relaxes the solutions of one problem. Neighbours on a path often share their columns."""

    problem: Problem
    _refits: dict[bytes, Array | None] = field(default_factory=dict)

    def refit(self, columns: Array) -> Array | None:
        """The intercept and coefficients on `columns`; None if they are infinite or too many."""
        if (key := columns.tobytes()) not in self._refits:
            self._refits[key] = self._solve(columns)
        return self._refits[key]

    def _solve(self, columns: Array) -> Array | None:
        problem = self.problem
        if columns.size > problem.dimension - _FEWEST_SPARE_ROWS:
            return None
        if problem.box is not None or problem.constraints is not None:
            factor = np.full(problem.matrix.p, np.inf)
            factor[columns] = 0.0
            found = make_solver(replace(problem, factor=factor, penalty=PenaltyKernel())).null
            return np.append(found.intercept, found.dense(factor.size)[columns])
        fitted = fit_unpenalized(problem, columns)
        return None if fitted.separated else np.append(np.zeros(1 - problem.intercept), fitted.coef)

    def __call__(self, solution: Solution, share: float) -> Solution:
        """`share` of the solution, and the rest of its refit if there is one."""
        if share == 1 or (refit := self.refit(solution.columns)) is None:
            return solution
        blend = share * np.append(solution.intercept, solution.values) + (1 - share) * refit
        solution = replace(solution, intercept=float(blend[0]), values=blend[1:])
        return replace(
            solution, loss=float(self.problem.loss.value(self.problem.predictor(solution)))
        )
