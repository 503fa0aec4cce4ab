"""The direct sampler: draw a response, and solve for it (Zhou 2014, Routine 1)."""

from dataclasses import dataclass, replace

import numpy as np

from penci._errors import InputError
from penci._memory import require_memory
from penci._parallel import check_cancelled, parallel_map
from penci._types import Array
from penci.families.glm import as_glm
from penci.solver.matrix.view import slices
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem
from penci.solver.quadratic import descent
from penci.solver.quadratic.descent import PenaltyTerms

# Up to this many columns, one Gram matrix serves every draw.
_SHARED_GRAM = 1500


def draw_errors(
    kind: str, residual: Array, precisions: Array, sigma: float, size: int, rng: np.random.Generator
) -> Array:
    """Errors for `size` responses: normal ones, or `residual` resampled or with random signs."""
    shape, spread = (size, residual.size), 1 / np.sqrt(precisions)
    if kind == "normal":
        return sigma * spread * rng.standard_normal(shape)
    if kind == "wild":
        return residual * rng.choice([-1.0, 1.0], shape)
    pool = residual / spread
    return spread * rng.choice(pool - pool.mean(), shape)


@dataclass(frozen=True, eq=False)
class Refits:
    """Solutions for many responses, on the solver's scale, one per row."""

    intercept: Array
    coef: Array
    residuals: Array
    converged: Array


def _has_no_events(problem: Problem, responses: Array) -> bool:
    """Whether the mean of some response is one that no intercept reaches, as when all are zero.

    A response may hold probabilities or other means, so its events cannot be counted.
    """
    used = responses[:, problem.weights > 0]
    constants = used[np.ptp(used, axis=1) == 0, 0]
    with np.errstate(divide="ignore"):
        return any(np.isinf(as_glm(problem.family).link(value)) for value in constants)


def _solve_each(shared: tuple[Problem, float], responses: Array) -> tuple[Array, Array, Array]:
    problem, lam = shared
    if _has_no_events(problem, responses):
        raise InputError("a simulated response was constant; there are too few events to sample")
    solutions = [PathSolver(replace(problem, y=y)).solve(lam) for y in responses]
    coef = np.array([solution.dense(problem.matrix.p) for solution in solutions])
    return (
        np.array([s.intercept for s in solutions]),
        coef,
        np.array([s.converged for s in solutions]),
    )


def _solve_shared(
    shared: tuple[Problem, float, Array], responses: Array
) -> tuple[Array, Array, Array]:
    problem, lam, gram = shared
    usable, targets = problem.usable, responses - problem.offset
    intercept = problem.intercept * (targets @ problem.weights)
    targets = targets - intercept[:, None]
    scores = np.ascontiguousarray(problem.matrix.correlate(targets * problem.weights, usable))
    tols = problem.tol * np.sqrt(targets**2 @ problem.weights)
    terms = PenaltyTerms(problem.penalty.kind, problem.penalty.parameter, problem.lams(lam, usable))
    found, factor, converged = np.zeros(scores.shape), descent.empty_cholesky(usable.size), []
    for coef, score, tol in zip(found, scores, tols, strict=True):
        check_cancelled()
        factor.size[0] = 0
        converged.append(descent.minimize(gram, coef, score, terms, factor, tol, problem.max_iter))
    spread = np.zeros((len(responses), problem.matrix.p))
    spread[:, usable] = found
    return intercept, spread, np.array(converged)


def solve_responses(problem: Problem, lam: float, responses: Array, n_jobs: int | None) -> Refits:
    """Solve `problem` at `lam` for each row of `responses`."""
    size, usable = len(responses), problem.usable
    require_memory(3 * size * problem.matrix.p, f"{size:,} draws", "ask for fewer")
    if (
        problem.family.is_quadratic
        and problem.penalty.convex
        and problem.groups is None
        and usable.size <= _SHARED_GRAM
    ):
        gram = problem.matrix.gram(usable, usable, problem.weights)
        batches = [
            responses[part] for part in slices(size, max(50, 2**19 // max(usable.size, 1) ** 2))
        ]
        found = parallel_map(
            _solve_shared, (problem, lam, gram), batches, n_jobs=n_jobs, label="draws"
        )
    else:
        batches = [responses[part] for part in slices(size, 25)]
        found = parallel_map(_solve_each, (problem, lam), batches, n_jobs=n_jobs, label="draws")
    intercept, coef, converged = map(np.concatenate, zip(*found, strict=True))
    used = np.flatnonzero(coef.any(axis=0))
    eta = problem.offset + intercept[:, None] + problem.matrix.combine(used, coef[:, used])
    return Refits(intercept, coef, as_glm(problem.family).residual(responses, eta), converged)
