"""Trial distributions for importance sampling of the lasso (Zhou 2014, section 5).

The noise ε has unit variance and lives in the d dimensions that the columns span. A draw is
kept as its fit f = X b and its residual over lam, e, so that ε = f + lam e. Under noise
N(mean, scale²) and any lam, the same (b, s) has density

    N(f + lam e; mean, scale²) lam^(d - |A|)

up to a factor that all such distributions share. So one sample can be weighed for any of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from penci._types import Array
from penci.model.families import Gaussian
from penci.sampling.direct import solve_responses
from penci.solver.matrix import as_matrix, slices
from penci.solver.problem import Problem


@dataclass(frozen=True, eq=False)
class Sample:
    """Lasso solutions, one per row."""

    coef: Array
    fitted: Array
    residual: Array


@dataclass(frozen=True, eq=False)
class Component:
    """Noise of one scale, fitted at one lam, around a mean drawn from `means`."""

    lam: float
    scale: float
    means: Array
    log_shares: Array

    @classmethod
    def centred(cls, lam: float, scale: float, dimension: int) -> "Component":
        return cls(lam, scale, np.zeros((1, dimension)), np.zeros(1))

    @classmethod
    def shifted(cls, lam: float, means: Array) -> "Component":
        """Around these means and their mirror images; the nearer ones more often."""
        means = np.vstack([means, -means])
        log_shares = -0.4 * np.sum(means**2, axis=1)
        return cls(lam, 1.0, means, log_shares - logsumexp(log_shares))

    def log_density(self, sample: Sample) -> Array:
        noise = (sample.fitted + self.lam * sample.residual) / self.scale
        means, dimension = self.means / self.scale, noise.shape[1]
        base = self.log_shares - 0.5 * np.sum(means**2, axis=1)
        parts = slices(len(noise), 2**21 // len(means))
        mixed = np.concatenate([logsumexp(noise[part] @ means.T + base, axis=1) for part in parts])
        inactive = dimension - np.count_nonzero(sample.coef, axis=1)
        return (
            mixed
            - 0.5 * np.sum(noise**2, axis=1)
            + inactive * np.log(self.lam)
            - dimension * np.log(self.scale)
        )


@dataclass(frozen=True, eq=False)
class Lasso:
    """The lasso on the rows of `columns`, with loss |ε - X b|² / 2."""

    columns: Array
    factor: Array
    n_jobs: int | None

    @property
    def dimension(self) -> int:
        return int(self.columns.shape[1])

    def entry_lams(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of the lam at which unit noise first selects a column."""
        noise = rng.standard_normal((size, self.dimension))
        return np.max(np.abs(noise @ self.columns.T) / self.factor, axis=1)

    def draw(self, components: list[Component], counts: Array, rng: np.random.Generator) -> Sample:
        """`counts[k]` draws from component k, in random order."""
        noise, d = [], self.dimension
        for component, count in zip(components, counts, strict=True):
            means = rng.choice(component.means, count, p=np.exp(component.log_shares))
            noise.append(
                (means + component.scale * rng.standard_normal((count, d))) / component.lam
            )
        order = rng.permutation(counts.sum())
        lams = np.repeat([component.lam for component in components], counts)[order, None]
        # The lasso is homogeneous, so every draw can be solved at one lam.
        problem = Problem(
            as_matrix(self.columns.T), np.zeros(d), np.full(d, 1 / d), np.zeros(d), Gaussian(),
            self.factor, intercept=False, tol=1e-10,
        )  # fmt: skip
        refits = solve_responses(problem, 1 / d, np.vstack(noise)[order], self.n_jobs)
        return Sample(lams * refits.coef, lams * refits.coef @ self.columns, refits.residuals)

    def nearest_cause(self, sample: Sample, draw: int, lam: float) -> Array:
        """The part of a draw's noise, at `lam`, that its nonzero coefficients depend on."""
        active = self.columns[sample.coef[draw] != 0]
        return (
            sample.fitted[draw]
            + lam * np.linalg.lstsq(active.T, sample.residual[draw], rcond=None)[0] @ active
        )
