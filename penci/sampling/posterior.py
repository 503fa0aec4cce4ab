"""A GLM's posterior under a flat prior, from which Zhou (2020, section 4.3) derives decisions.

The source gives no way to draw from it. Here, draws from a t distribution around the maximum are
resampled by their importance weights. With many columns a few of those take all the weight, so
each draw then makes its own Hamiltonian moves, which leave the posterior as it is.
"""

from dataclasses import dataclass

import numpy as np

from penci._errors import InputError
from penci._parallel import check_cancelled
from penci._types import Array
from penci.families.loss import Loss
from penci.sampling.setting import Setting
from penci.solver.matrix.view import slices
from penci.solver.unpenalized import fit_unpenalized

_PROPOSALS_PER_DRAW, _MOVES = 10, 20


@dataclass(frozen=True, eq=False)
class Posterior:
    """In coordinates where its maximum is at zero, and its normal approximation is standard.

    Attributes:
        scale: The multiple of the loss that is minus the log likelihood.
        center: The predictor at the maximum, and `directions` its change along each coordinate.
    """

    loss: Loss
    scale: float
    center: Array
    directions: Array

    @classmethod
    def of(cls, setting: Setting) -> "Posterior":
        problem = setting.problem
        scale = problem.likelihood_scale / setting.noise.sigma**2
        if problem.weighting.kind is None and not problem.family.has_dispersion:
            scale = problem.weighting.total
        is_tall = problem.usable.size < problem.n
        fitted = fit_unpenalized(problem, problem.usable) if is_tall else None
        if fitted is None or fitted.inverse.rank < fitted.coef.size:
            raise InputError(
                "posterior=True needs a maximum-likelihood fit: more rows than columns, none of "
                "them redundant, and no separation; leave columns out, or use confint"
            )
        return cls(problem.loss, scale, fitted.eta, fitted.basis / np.sqrt(scale))

    def predictors(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of the linear predictor, one per row."""
        points = self._resampled(size, rng)
        for _ in range(_MOVES):
            check_cancelled()
            points = self._moved(points, rng)
        return self._eta(points)

    def _eta(self, points: Array) -> Array:
        return self.center + points @ self.directions

    def _log_density(self, points: Array) -> Array:
        parts = slices(len(points), 2**20 // self.center.size)
        return -self.scale * np.concatenate([self.loss.value(self._eta(points[p])) for p in parts])

    def _gradient(self, points: Array) -> Array:
        residuals = self.loss.residual(self._eta(points)) * self.loss.weights
        return self.scale * residuals @ self.directions.T

    def _resampled(self, size: int, rng: np.random.Generator) -> Array:
        rank, count = len(self.directions), _PROPOSALS_PER_DRAW * size + 200
        df = 20 + 2 * rank
        points = rng.standard_normal((count, rank)) * np.sqrt(df / rng.chisquare(df, (count, 1)))
        log_proposal = -(df + rank) / 2 * np.log1p(np.sum(points**2, axis=1) / df)
        log_weights = self._log_density(points) - log_proposal
        weights = np.exp(log_weights - log_weights.max())
        return points[rng.choice(count, size, p=weights / weights.sum())]

    def _moved(self, points: Array, rng: np.random.Generator) -> Array:
        """One Hamiltonian move of each, for up to about a quarter of the approximation's period.

        Steps shrink as the fourth root of the dimension. Their length is random, so that a point
        where the posterior is much steeper than at its maximum can still leave.
        """
        leaps = int(np.ceil(2 * points.shape[1] ** 0.25))
        step = rng.uniform(0, 2 / leaps, (len(points), 1))
        start = rng.standard_normal(points.shape)
        # A leap up a wall of the likelihood can overflow, and is then refused.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            ends, momentum = points, start
            for _ in range(leaps):
                ends = ends + step / 2 * momentum
                momentum = momentum + step * self._gradient(ends)
                ends = ends + step / 2 * momentum
            gain = self._log_density(ends) - self._log_density(points)
            gain += np.sum(start**2 - momentum**2, axis=1) / 2
        is_taken = np.isfinite(gain) & (gain > -rng.exponential(size=len(points)))
        return np.where(is_taken[:, None], ends, points)
