"""Independent draws: what the direct sampler solves for, and how it conditions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penci._errors import InputError
from penci._parallel import check_cancelled, parallel_map
from penci._types import Array
from penci.families.glm import as_glm
from penci.sampling.direct import draw_errors, solve_responses
from penci.sampling.mcmc import scaled_residuals
from penci.sampling.posterior import Posterior
from penci.sampling.setting import Setting
from penci.solver.matrix.moments import as_matrix
from penci.solver.matrix.view import slices
from penci.solver.path.solver import PathSolver

# Conditioning by rejection gives up if it would need more fits than this.
_MOST_REJECTED = 2_000_000


@dataclass(frozen=True, eq=False)
class Source:
    """Where responses come from."""

    setting: Setting
    errors: str
    posterior: bool
    n_jobs: int | None

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior.of(self.setting)

    def responses(self, size: int, rng: np.random.Generator) -> Array:
        setting, problem = self.setting, self.setting.problem
        if not problem.family.is_quadratic:
            if self.posterior:  # the loss is linear in y, so its expectation is that of the means
                return problem.family.mean(self._posterior.predictors(size, rng))
            means = np.tile(problem.family.mean(setting.eta), (size, 1))
            return as_glm(problem.family).draw(
                means, rng, setting.noise.sigma**2 / setting.precisions
            )
        kind = "normal" if self.errors == "t" else self.errors
        errors = draw_errors(
            kind, scaled_residuals(setting), setting.precisions, setting.noise.sigma, size, rng
        )
        if self.errors == "t" and np.isfinite(df := setting.noise.df):
            errors *= np.sqrt(df / rng.chisquare(df, (size, 1)))
        # Only X'y matters, so the posterior's centre can be y itself, also for p above n.
        return (problem.y if self.posterior else setting.eta) + errors

    def fixed_design(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Coefficients, scores and convergence flags, one row per draw."""
        problem, found = self.setting.problem, []
        for part in slices(size, max(2**22 // problem.n, 100)):
            responses = self.responses(part.stop - part.start, rng)
            refits = solve_responses(problem, self.setting.fit.lam, responses, self.n_jobs)
            found.append(
                (
                    refits.coef,
                    problem.matrix.correlate(refits.residuals * problem.weights),
                    refits.converged,
                )
            )
        coef, scores, converged = map(np.concatenate, zip(*found, strict=True))
        return coef, scores, converged

    def given_selected(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The same, keeping only the draws that select what the fit did."""
        problem = self.setting.problem
        wanted = self.setting.fit._choice.solution.dense(problem.matrix.p) != 0
        found, tried, kept = [], 0, 0
        while kept < size:
            if tried * size > _MOST_REJECTED * (kept + 1):
                raise InputError(
                    f"only {kept} of {tried:,} direct draws selected the fit's columns; "
                    'use method="mh" or "gibbs" with given_selected'
                )
            batch = self.fixed_design(2000, rng)
            matches = np.all((batch[0] != 0) == wanted, axis=1)
            found.append([values[matches] for values in batch])
            tried, kept = tried + matches.size, kept + int(matches.sum())
        coef, scores, converged = (
            np.concatenate(values)[:size] for values in zip(*found, strict=True)
        )
        return coef, scores, converged

    def random_design(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The same, with the rows of X resampled for each draw."""
        parts = list(slices(size, 50))
        jobs = [
            (part.stop - part.start, stream)
            for part, stream in zip(parts, rng.spawn(len(parts)), strict=True)
        ]
        found = parallel_map(_resampled_fits, self, jobs, n_jobs=self.n_jobs, label="draws")
        coef, scores, converged = map(np.concatenate, zip(*found, strict=True))
        return coef, scores, converged


def _resampled_fits(
    source: Source, job: tuple[int, np.random.Generator]
) -> tuple[Array, Array, Array]:
    (size, rng), problem, found = job, source.setting.problem, []
    for _ in range(size):
        check_cancelled()
        # A row that is drawn twice gets two independent responses.
        rows = rng.integers(problem.n, size=problem.n)
        order = np.argsort(rows, kind="stable")
        repeat = np.empty_like(rows)
        repeat[order] = np.arange(rows.size) - np.searchsorted(rows[order], rows[order])
        y = source.responses(int(repeat.max()) + 1, rng)[repeat, rows]
        weights, raw = problem.weights[rows] / problem.weights[rows].sum(), problem.matrix.raw[rows]
        matrix = as_matrix(raw, problem.intercept * (weights @ raw), problem.matrix.unit)
        drawn = replace(problem, matrix=matrix, y=y, weights=weights, offset=problem.offset[rows])
        solution = PathSolver(drawn).solve(source.setting.fit.lam)
        found.append(
            (solution.dense(matrix.p), drawn.score(drawn.predictor(solution)), solution.converged)
        )
    coef, scores, converged = map(np.array, zip(*found, strict=True))
    return coef, scores, converged
