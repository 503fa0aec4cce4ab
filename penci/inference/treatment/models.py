"""The working models: lassos and unpenalized fits of the response, or of the arm."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from penci._types import Array
from penci.families.family import Family
from penci.families.table import as_family
from penci.inference.core.influence import by_cluster
from penci.inference.treatment import constants
from penci.inference.treatment.sample import Sample
from penci.solver.matrix.moments import column_moments, standardized
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem, Solution
from penci.solver.scaled import ScaledFit, scaled_lasso, universal_lam
from penci.solver.unpenalized import fit_unpenalized


def make_problem(
    X: Array,
    y: Array,
    family: Family,
    weights: Array,
    offset: Array | float = 0.0,
    factor: Array | float = 1.0,
) -> Problem:
    """The lasso of y on X, standardized afresh. Rows with no weight are predicted but not used."""
    weights = weights / weights.sum()
    matrix = standardized(X, column_moments(X, weights), center=True, scale=True)
    factor, offset = np.where(matrix.unit > 0, factor, np.inf), np.zeros(len(X)) + offset
    return Problem(matrix, y, weights, offset, family, factor, intercept=family.has_intercept)


def for_clusters(problem: Problem, clusters: Array | None) -> Problem:
    """With each penalty raised by as much as the clusters raise the noise in its column's score
    (Belloni et al. 2016)."""
    if clusters is None:
        return problem
    residual = problem.loss.residual(fit_unpenalized(problem, problem.unpenalized).eta)
    scores = problem.matrix.block(np.arange(problem.matrix.p)) * (problem.weights * residual)
    together, apart = (np.sum(part**2, axis=1) for part in (by_cluster(scores, clusters), scores))
    gain = np.sqrt(np.maximum(together / np.maximum(apart, 1e-300), 1.0))
    return replace(problem, factor=problem.factor * gain)


def lasso(problem: Problem, multiple: float) -> ScaledFit:
    """At this multiple of the largest score that noise alone would give."""
    penalized = problem.usable.size - problem.unpenalized.size
    return scaled_lasso(problem, multiple * universal_lam(problem.effective_n, penalized))


def likeliest(problem: Problem) -> Array:
    """The linear predictor of the unpenalized fit, without the offset, at every row."""
    if problem.usable.size == 0 and not problem.intercept:
        return np.zeros(problem.matrix.n)
    return np.asarray(fit_unpenalized(problem, problem.usable).eta - problem.offset)


def is_tall(sample: Sample, rows_each: int) -> bool:
    """Whether every arm has so many informative rows for each covariate."""
    return bool(sample.informative.min() >= rows_each * sample.p)


def is_prespecified(sample: Sample) -> bool:
    """Whether the user kept every covariate, and each arm can have its own slopes on them."""
    fewest = min(sample.informative.min(), sample.units.min())
    return bool(sample.kept.all() and fewest >= constants.ROWS_PER_OWN * sample.p)


def telling_arms_apart(sample: Sample, multiple: float, family: str = "binomial") -> Array:
    """For each covariate, its largest coefficient in size, in a lasso for any two of the arms."""
    sizes = np.zeros(sample.p)
    for first, second in combinations(sample.members, 2):
        weights = sample.mass * (first | second)
        problem = make_problem(sample.X, 1.0 * second, as_family(family), weights)
        solution = lasso(for_clusters(problem, sample.clusters), multiple).solution
        sizes = np.maximum(sizes, np.abs(solution.dense(sample.p)))
    return sizes


def within_each_arm(sample: Sample) -> Array:
    """For each arm, every row's linear predictor in that arm's own unpenalized fit; or zeros, if
    the arm has too few informative rows for it."""
    links, offset = np.zeros(sample.members.shape), np.log(sample.exposure)
    for arm in np.flatnonzero(sample.informative >= constants.ROWS_PER_OWN * sample.p):
        if sample.p:
            weights = sample.weights * sample.members[arm]
            links[arm] = likeliest(make_problem(sample.X, sample.y, sample.family, weights, offset))
    return links


@dataclass(frozen=True, eq=False)
class ResponseLasso:
    """A lasso of the response on the covariates, with a free level for each arm.

    Attributes:
        coding: For each arm, the values of the columns that tell the arms apart. They have mean 0.
    """

    sample: Sample
    coding: Array
    problem: Problem

    @classmethod
    def of(cls, sample: Sample, with_products: bool) -> "ResponseLasso":
        """The products of the arms and the covariates let the slopes differ between the arms."""
        count, X = len(sample.arms), sample.X
        coding = (np.eye(count) - sample.allocation)[:, int(count == 2) :]
        own = coding[sample.arm]
        products = [X * column[:, None] for column in own.T if with_products]
        columns = np.asfortranarray(np.hstack([own[:, 1 - count :], X, *products]))
        has_room = constants.ROWS_PER_OWN * sample.kept.sum() <= sample.informative.sum()
        factor = np.ones(columns.shape[1])
        factor[: count - 1 + sample.p] = np.append(np.zeros(count - 1), ~(sample.kept & has_room))
        offset = np.log(sample.exposure)
        problem = make_problem(columns, sample.y, sample.family, sample.weights, offset, factor)
        return cls(sample, coding, for_clusters(problem, sample.clusters))

    @cached_property
    def predicting(self) -> ScaledFit:
        return lasso(self.problem, constants.PREDICTING)

    @property
    def evident(self) -> Array:
        """Whether each covariate was kept, or plainly matters in some arm."""
        columns = lasso(self.problem, constants.EVIDENT).solution.columns + 1 - len(self.coding)
        selected = np.isin(np.arange(self.sample.p), columns[columns >= 0] % self.sample.p)
        return np.asarray(selected | self.sample.kept)

    def _parts(self, problem: Problem, solution: Solution) -> tuple[Array, Array]:
        """Each arm's level, and its slopes on the covariates."""
        count = len(self.coding)
        level, columns, values = problem.matrix.to_raw(
            solution.intercept, solution.columns, solution.values
        )
        coef = np.bincount(columns, values, problem.matrix.p)
        shared, *own = coef[count - 1 :].reshape(-1, self.sample.p)
        slopes = shared + (self.coding @ np.array(own) if own else np.zeros((count, 1)))
        return level + self.coding[:, 1 - count :] @ coef[: count - 1], slopes

    @cached_property
    def levels(self) -> Array:
        return self._parts(self.problem, self.predicting.solution)[0][:, None]

    @property
    def links(self) -> Array:
        """For each arm, every row's linear predictor if it were in that arm."""
        slopes = self._parts(self.problem, self.predicting.solution)[1]
        return np.asarray(self.levels + slopes @ self.sample.X.T)

    def held_out(self, held: Array) -> Array:
        """`links` at the rows under a mask, with slopes from the others, at the same lam.

        The levels stay. Refitted, they would fall as a held row's response rose, and give it away.
        """
        whole, start = self.problem, self.predicting.solution
        if not all(kind[~held].any() for kind in whole.loss.informative_rows()):
            return np.repeat(self.levels, held.sum(), axis=1)
        known = whole.y, whole.family, whole.weights * ~held, whole.offset, whole.factor
        problem = make_problem(whole.matrix.raw, *known)
        is_usable = np.isfinite(problem.factor[start.columns])
        start = replace(start, columns=start.columns[is_usable], values=start.values[is_usable])
        slopes = self._parts(problem, PathSolver(problem).polish(start))[1]
        return np.asarray(self.levels + slopes @ self.sample.X[held].T)
