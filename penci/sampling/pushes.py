"""Changes to standard normal noise that make a rare event common, with their density ratios."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import expit, log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from penci._types import Array
from penci.solver.matrix.view import slices


@dataclass(frozen=True, eq=False)
class Shifts:
    """The noise's mean is one of the rows of `means`, drawn by `log_shares`."""

    means: Array
    log_shares: Array

    @classmethod
    def around(cls, means: Array) -> "Shifts":
        """Around these means and their mirror images; the nearer ones more often."""
        means = np.vstack([means, -means])
        log_shares = -0.4 * np.sum(means**2, axis=1)
        return cls(means, log_shares - logsumexp(log_shares))

    def apply(self, noise: Array, rng: np.random.Generator) -> Array:
        return noise + rng.choice(self.means, len(noise), p=np.exp(self.log_shares))

    def log_ratio(self, noise: Array) -> Array:
        base = self.log_shares - 0.5 * np.sum(self.means**2, axis=1)
        parts = slices(len(noise), 2**21 // len(base))
        return np.concatenate([logsumexp(noise[k] @ self.means.T + base, axis=1) for k in parts])


@dataclass(frozen=True, eq=False)
class Tilt:
    """The density is multiplied by exp(sum_j rate_j excess_j), and normalized.

    excess_j = max(|t_j| - entry_j, 0), where t_j is the noise along the j-th of the orthonormal
    `axes`. With orthogonal columns it is the size of the lasso's j-th coefficient, so this is the
    exponential tilt for a weighted sum of those. The t_j stay independent.
    """

    axes: Array
    entries: Array
    rates: Array

    @classmethod
    def reaching(cls, axes: Array, entries: Array, sizes: Array) -> "Tilt":
        """The tilt under which the sum of excess_j / size_j averages 1, if it falls short."""
        relative = sizes.min() / sizes

        def shortfall(rate: float) -> float:
            return 1 - float(np.sum(cls(axes, entries, rate * relative)._mean_excess / sizes))

        ample = sizes.min() + 2 * entries.max() + 10
        rate = optimize.brentq(shortfall, 0, ample) if shortfall(0) > 0 else 0.0
        return cls(axes, entries, rate * relative)

    @property
    def _log_masses(self) -> tuple[Array, Array]:
        """Before normalizing, the mass on each axis within its entry point and beyond it."""
        beyond = np.log(2) + self.rates * (self.rates / 2 - self.entries)
        within = np.log(np.maximum(2 * ndtr(self.entries) - 1, 1e-300))
        return within, beyond + log_ndtr(self.rates - self.entries)

    @property
    def _chance_beyond(self) -> Array:
        within, beyond = self._log_masses
        return expit(beyond - within)

    @property
    def _mean_excess(self) -> Array:
        gap = self.rates - self.entries
        hazard = np.exp(-0.5 * gap**2 - log_ndtr(gap)) / np.sqrt(2 * np.pi)
        return self._chance_beyond * (gap + hazard)

    def apply(self, noise: Array, rng: np.random.Generator) -> Array:
        """Keeps the sign along each axis, and draws its size afresh."""
        side, place = rng.random((2, *noise.shape))
        within = ndtri(0.5 + place * (ndtr(self.entries) - 0.5))
        beyond = self.rates - ndtri_exp(np.log1p(-place) + log_ndtr(self.rates - self.entries))
        sizes = np.where(side < self._chance_beyond, beyond, within)
        return np.copysign(sizes, noise @ self.axes.T) @ self.axes

    def log_ratio(self, noise: Array) -> Array:
        excess = np.maximum(np.abs(noise @ self.axes.T) - self.entries, 0.0)
        return excess @ self.rates - np.logaddexp(*self._log_masses).sum()
