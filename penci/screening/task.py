"""What every screener is given, and what it gives back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from penci._types import Array
from penci.solver.matrix.moments import as_matrix
from penci.solver.problem import Problem
from penci.solver.unpenalized import fit_unpenalized


@dataclass(frozen=True, eq=False)
class Baseline:
    """The unpenalized fit that a new column has to improve on.

    Attributes:
        working: The working weights.
        basis: Its regressors, times the roots of those weights, made orthonormal; one per row.
    """

    regressors: Array
    coef: Array
    eta: Array
    working: Array
    residual: Array
    basis: Array

    @classmethod
    def of(cls, problem: Problem, columns: Array) -> "Baseline":
        fitted = fit_unpenalized(problem, columns)
        working = np.maximum(problem.working_weights(fitted.eta), 1e-10 * problem.weights)
        scaled = np.vstack([fitted.regressors, problem.loss.free_shifts()]) * np.sqrt(working)
        basis = linalg.orth(scaled.T).T if len(scaled) else scaled
        residual = problem.loss.residual(fitted.eta)
        return cls(fitted.regressors, fitted.coef, fitted.eta, working, residual, basis)

    def partial_out(self, block: Array) -> Array:
        """Weighted columns, with the baseline's regressors projected out."""
        block = block * np.sqrt(self.working)
        block -= (block @ self.basis.T) @ self.basis
        return block


@dataclass(frozen=True, eq=False)
class Task:
    """A screening problem on standardized columns, in which the kept ones are unpenalized.

    Attributes:
        groups: Codes for the rows that every split keeps together, if there are any.
    """

    problem: Problem
    size: int
    rng: np.random.Generator
    n_jobs: int | None
    groups: Array | None = None

    @property
    def kept(self) -> Array:
        return self.problem.unpenalized

    @cached_property
    def candidates(self) -> Array:
        return np.setdiff1d(self.problem.usable, self.kept)

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline.of(self.problem, self.kept)

    def block(self, columns: Array) -> Array:
        """These columns, one per row. With strata, they are standardized within those.

        Differences between strata tell nothing, and would make a column's effect look larger than
        it is to a penalty or a prior.
        """
        problem, block = self.problem, self.problem.matrix.block(columns)
        if not problem.loss.has_strata:
            return block
        block = problem.loss.within_strata(block)
        spread = np.sqrt(block**2 @ problem.weights)
        return np.ascontiguousarray(block / np.where(spread > 1e-8, spread, np.inf)[:, None])

    def restricted(self, columns: Array, factor: Array | float = 1.0) -> Problem:
        """The problem on a copy of the kept columns followed by `columns`."""
        block = self.block(np.concatenate([self.kept, columns]))
        factors = np.append(np.zeros(self.kept.size), np.broadcast_to(factor, columns.size))
        return replace(self.problem, matrix=as_matrix(block.T), factor=factors)


@dataclass(frozen=True, eq=False)
class Ranked:
    """Candidates from best to worst; a score for every column; and the method's own model.

    Attributes:
        score_name: What the score is, if not what the method's usually is.
    """

    order: Array
    scores: Array | None = None
    model: Array | None = None
    notes: tuple[str, ...] = ()
    score_name: str | None = None


def by_score(columns: Array, scores: Array) -> Array:
    """`columns` from the highest of `scores` (which has one for every column) to the lowest."""
    return columns[np.argsort(-scores[columns], kind="stable")]


def ahead_of(first: Array, rest: Array) -> Array:
    """`first`, and then the others of `rest` in their order."""
    return np.concatenate([first, rest[~np.isin(rest, first)]])


def usual_size(n: int) -> int:
    """n / log n (Fan and Lv 2008)."""
    return max(int(n / math.log(n)), 1)
