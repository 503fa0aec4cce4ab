"""Trial distributions for importance sampling of the lasso (Zhou 2014, section 5).

The noise ε has unit variance and lives in the d dimensions that the columns span. A draw is
kept as its fit f = X b and its residual over lam, e, so that ε = f + lam e. Under noise
N(mean, 1) and any lam, the same (b, s) has density

    N(f + lam e; mean, 1) lam^(d - |A|)

up to a factor that all such distributions share. So one sample can be weighed for any of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from penci._types import Array
from penci.families.gaussian import Gaussian
from penci.sampling.direct import solve_responses
from penci.sampling.pushes import Shifts, Tilt
from penci.solver.matrix.moments import as_matrix
from penci.solver.problem import Problem


@dataclass(frozen=True, eq=False)
class Sample:
    """Lasso solutions on `columns`, one per row. `centre` is the true mean of the response."""

    columns: Array
    coef: Array
    residual: Array
    centre: Array | float = 0.0

    def take(self, draws: Array) -> "Sample":
        return Sample(self.columns, self.coef[draws], self.residual[draws], self.centre)

    @cached_property
    def fitted(self) -> Array:
        return self.coef @ self.columns


@dataclass(frozen=True, eq=False)
class Component:
    """The lasso at `lam` for unit noise, with each estimate's size then mapped to scale·size^power.

    With power 1 this is Zhou's trial: noise `scale` times as large, at `scale` times that lam.
    A lower power gathers the sizes around a typical one, as a large sum of them does.

    Attributes:
        push: If given, moves the noise towards an event.
    """

    lam: float
    scale: float = 1.0
    power: float = 1.0
    push: Shifts | Tilt | None = None

    def fitted_to(self, sample: Sample, weights: Array) -> "Component":
        """The centred component under which the weighted sample is most likely."""

        def misfit(logs: Array) -> float:
            return -float(weights @ Component(*np.exp(logs)).log_density(sample))

        start = np.log([self.lam, self.scale, self.power])
        bounds = [(start[0] - 3, start[0] + 1), (-1, 4), (np.log(0.3), 0)]
        return Component(*np.exp(optimize.minimize(misfit, start, bounds=bounds, tol=1e-4).x))

    def log_density(self, sample: Sample) -> Array:
        active, sizes = sample.coef != 0, np.abs(sample.coef) / self.scale
        count = np.count_nonzero(active, axis=1)
        volume = (sample.residual.shape[1] - count) * np.log(self.lam)
        volume -= count * np.log(self.scale * self.power)
        if self.power == 1:
            fitted = sample.fitted / self.scale
        else:
            fitted = (np.sign(sample.coef) * sizes ** (1 / self.power)) @ sample.columns
            volume += (1 / self.power - 1) * np.log(np.where(active, sizes, 1.0)).sum(axis=1)
        noise = fitted + self.lam * sample.residual - sample.centre / self.scale
        log_density = volume - 0.5 * np.sum(noise**2, axis=1)
        return log_density if self.push is None else log_density + self.push.log_ratio(noise)


@dataclass(frozen=True, eq=False)
class Lasso:
    """The lasso on the rows of `columns`, with loss |X truth + ε - X b|² / 2."""

    columns: Array
    factor: Array
    n_jobs: int | None
    truth: Array

    @property
    def centre(self) -> Array:
        return self.truth @ self.columns

    @property
    def dimension(self) -> int:
        return int(self.columns.shape[1])

    def entry_lams(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of the lam at which unit noise first selects a column."""
        noise = rng.standard_normal((size, self.dimension))
        return np.max(np.abs(noise @ self.columns.T) / self.factor, axis=1)

    def draw(self, components: list[Component], counts: Array, rng: np.random.Generator) -> Sample:
        """`counts[k]` draws from component k, in random order."""
        d, source = self.dimension, rng.permutation(np.repeat(np.arange(counts.size), counts))
        noise = rng.standard_normal((source.size, d))
        for k, component in enumerate(components):
            if component.push is not None:
                noise[source == k] = component.push.apply(noise[source == k], rng)
        lam, scale, power = np.array([(c.lam, c.scale, c.power) for c in components])[source].T[
            ..., None
        ]
        # The lasso is homogeneous, so every draw can be solved at one lam.
        problem = Problem(
            as_matrix(self.columns.T),
            np.zeros(d),
            np.full(d, 1 / d),
            np.zeros(d),
            Gaussian(),
            self.factor,
            intercept=False,
            tol=1e-10,
        )
        refits = solve_responses(problem, 1 / d, (noise + self.centre / scale) / lam, self.n_jobs)
        coef = np.sign(refits.coef) * scale * np.abs(lam * refits.coef) ** power
        return Sample(self.columns, coef, refits.residuals, self.centre)
