"""The ridge on more columns than rows, solved in the n dimensions that the rows span."""

from dataclasses import replace

import numpy as np

from penci._memory import require_memory
from penci._types import Array
from penci.solver.matrix.moments import as_matrix
from penci.solver.newton.proximal import ProximalNewton
from penci.solver.newton.restricted import LeastSquares, Restricted
from penci.solver.problem import Problem, Solution


class Rotated(Restricted):
    """The ridge penalty is the same in any orthogonal basis, so X's principal components can
    stand in for it (Hastie and Tibshirani 2004). Every column is always a member."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        matrix, free = problem.matrix, problem.unpenalized
        require_memory(4 * matrix.n**2, "A ridge fit", "use fewer rows")
        self._penalized = columns = np.setdiff1d(problem.usable, free)
        parts = (
            block.T / problem.factor[columns[at]] @ block for at, block in matrix.blocks(columns)
        )
        values, vectors = np.linalg.eigh(sum(parts))
        seen = values > 1e-13 * values[-1]
        lengths, vectors = np.sqrt(values[seen]), vectors[:, seen]
        self._dual = vectors / lengths
        small = replace(
            problem,
            matrix=as_matrix(np.column_stack([matrix.block(free).T, vectors * lengths])),
            factor=np.append(np.zeros(free.size), np.ones(lengths.size)),
        )
        self._inner = (LeastSquares if problem.family.is_quadratic else ProximalNewton)(small)
        self._inner.admit(small.unpenalized)

    def admit(self, columns: Array, block: Array | None = None) -> None:
        pass

    def restore(self, solution: Solution) -> None:
        pass

    def residual(self) -> Array:
        return self._inner.residual()

    def solve(self, lam: float) -> Solution:
        problem, inner, columns = self.problem, self._inner, self._penalized
        size, free = inner.problem.matrix.p, problem.unpenalized
        if lam < np.inf and len(inner.members) < size:
            inner.admit(np.arange(free.size, size))
        found, coef = inner.solve(lam), np.zeros(problem.matrix.p)
        coef[free], rotated = np.split(found.dense(size), [free.size])
        coef[columns] = (
            problem.matrix.correlate(self._dual @ rotated) / problem.factor.clip(1e-300)
        )[columns]
        return replace(found, columns=np.flatnonzero(coef), values=coef[coef != 0])
