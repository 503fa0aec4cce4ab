"""Draws from the posterior of a regression, in several chains at once.

Every array has the chains on its first axis, and the rows on its last. The first regressor is the
intercept, if there is one, and the rest are standardized. Clusters get normal random intercepts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from penci._types import Array
from penci.imputation.groups import Groups

# The prior's standard deviation for the linear predictor of any one row (after Gelman et al. 2008).
_PRIOR_SPREAD = 2.5
# Ridges that keep a redundant column from making a matrix singular, and change nothing else.
_RIDGE, _LINEAR_RIDGE = 1e-4, 1e-10
# Newton's method moves no row's linear predictor further than this in one step.
_LONGEST_STEP, _MOST_STEPS = 2.0, 50

#: From the linear predictor and the regressors to each row's weighted residual and curvature, the
#: information, and if the rows are in groups, the regressors times the Hessian.
Derivatives = Callable[[Array, Array], tuple[Array, Array, Array, Array]]


def by_rows(residual: Array, curvature: Array, X: Array) -> tuple[Array, Array, Array, Array]:
    """The `Derivatives` of a loss that is a sum over rows."""
    weighted = X * curvature[:, None]
    return residual, curvature, _cross(weighted, X), weighted


def least_squares(X: Array, targets: Array) -> Array:
    """For a single data set: the coefficients of each target on the rows of X."""
    return np.linalg.solve(X @ X.T + 1e-9 * X.shape[1] * np.eye(len(X)), X @ targets.T)


def least_squares_rest(X: Array, targets: Array) -> Array:
    return targets - least_squares(X, targets).T @ X


def combine(coef: Array, X: Array) -> Array:
    return (coef[:, None] @ X)[:, 0]


def _cross(left: Array, right: Array) -> Array:
    return left @ right.swapaxes(1, 2)


def _solve(matrix: Array, vector: Array) -> Array:
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


def _noise(precision: Array, rng: np.random.Generator) -> Array:
    """Normal, with the inverse of `precision` as its covariance."""
    root = np.linalg.cholesky(precision).swapaxes(1, 2)
    return _solve(root, rng.standard_normal(precision.shape[:2]))


def _between_variance(totals: Array, information: Array, variance: Array) -> Array:
    """The variance of the random intercepts, by Fisher's scoring from its last value.

    Each cluster's `totals / information` measures its intercept, with the variance 1 / information.
    """
    for _ in range(3):
        damping = (1 + variance * information) ** -2.0
        excess = np.sum(damping * (totals**2 - information), axis=1, keepdims=True)
        weight = np.sum(damping * information**2, axis=1, keepdims=True)
        variance = np.clip(excess / np.maximum(weight, 1e-300), 1e-12, 1e6)
    return variance


@dataclass(frozen=True, eq=False)
class Draw:
    """One draw for each chain.

    Attributes:
        eta: The linear predictor, with any offset and random intercepts.
        intercepts: The clusters', and `variance` that of the distribution that they come from.
        information: The mean curvature of the loss in a row.
    """

    coef: Array
    eta: Array
    intercepts: Array | None
    variance: Array
    information: Array

    def over(self, slope: Array) -> "Draw":
        """A linear model's draw, from units of its sigma to those of its response."""
        intercepts = None if self.intercepts is None else self.intercepts / slope
        spreads = self.variance / slope**2, self.information * slope**2
        return Draw(self.coef / slope, self.eta / slope, intercepts, *spreads)

    def at(self, X: Array, groups: Groups | None) -> Array:
        """The linear predictor without any offset, once the regressors have changed."""
        if groups is None or self.intercepts is None:
            return combine(self.coef, X)
        return combine(self.coef, X) + self.intercepts[:, groups.codes]


@dataclass(eq=False)
class Generalized:
    """Any convex loss, by the normal approximation at the posterior's mode.

    Each search starts from the last mode, so that one or two steps are usually enough. Random
    intercepts are by penalized quasi-likelihood (Breslow and Clayton 1993).

    Attributes:
        intercept: Where the search for it starts; None if the model has none.
        coef: At the last mode, where the linear predictor is `eta` and the fit has used up
            `freedom` degrees of freedom.
    """

    groups: Groups | None
    intercept: float | None = 0.0
    coef: Array | None = None

    def _start(self, X: Array) -> Array:
        """The prior's precision is the regressors' own, with each row weighted by its leverage. So
        it is the same however a term is coded, and it holds a rare level as firmly as a common one.
        """
        chains, count, _ = X.shape
        block, first = X[0].copy(), int(self.intercept is not None)
        block[:first] = 0.0
        leverage = np.sum(block * np.linalg.solve(block @ block.T + np.eye(count), block), axis=0)
        self.prior = (block * leverage) @ block.T / _PRIOR_SPREAD**2 + _RIDGE * np.eye(count)
        self.variance = np.zeros((chains, 1))
        self.modes = np.zeros((chains, self.groups.sizes.size if self.groups else 0))
        coef = np.zeros((chains, count))
        coef[:, :first] = self.intercept or 0.0
        return coef

    def draw(
        self, derivatives: Derivatives, X: Array, offset: Array | float, rng: np.random.Generator
    ) -> Draw:
        coef, groups = self._start(X) if self.coef is None else self.coef, self.groups
        eta = offset + combine(coef, X) + (self.modes[:, groups.codes] if groups else 0.0)
        for _ in range(_MOST_STEPS):
            residual, curvature, precision, weighted = derivatives(eta, X)
            precision += self.prior
            score = (X @ residual[..., None])[..., 0] - coef @ self.prior
            if groups:  # the intercepts are eliminated from Newton's equations
                information, sums = groups.sums(curvature), groups.sums(weighted)
                totals = groups.sums(residual) + information * self.modes
                self.variance = _between_variance(totals, information, self.variance)
                spread = self.variance / (1 + self.variance * information)
                own = spread * totals - self.modes
                precision -= _cross(sums * spread[:, None], sums)
                score -= (sums @ own[..., None])[..., 0]
            step = _solve(precision, score)
            moved = own - spread * combine(step, sums) if groups else self.modes
            change = combine(step, X) + (moved[:, groups.codes] if groups else 0.0)
            longest = np.max(np.abs(change), axis=1, keepdims=True, where=curvature > 0, initial=0)
            size = _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
            coef, eta, self.modes = (
                coef + size * step,
                eta + size * change,
                self.modes + size * moved,
            )
            # After a step no longer than a draw, the mode is far nearer than that.
            if (size == 1).all() and np.mean(np.sum(step * score, axis=1)) <= 2 * X.shape[1]:
                break
        self.coef, self.eta, noise, intercepts = coef, eta, _noise(precision, rng), None
        self.freedom = X.shape[1] + (np.sum(spread * information) / len(X) if groups else 0.0)
        eta = eta + combine(noise, X)
        if groups:
            moved = np.sqrt(spread) * rng.standard_normal(spread.shape)
            moved -= spread * combine(noise, sums)
            intercepts, eta = self.modes + moved, eta + moved[:, groups.codes]
        typical = curvature.mean(axis=1, keepdims=True)
        return Draw(coef + noise, eta, intercepts, self.variance, typical)


def likeliest_slopes(squares: Array, counts: Array) -> tuple[Array, Array]:
    """The positive a that maximizes `counts @ log(a) - a @ squares @ a / 2`, and the precision of
    its logarithm."""
    slopes = np.sqrt(counts.sum(axis=1) / squares.sum(axis=(1, 2)))[:, None] * np.ones_like(counts)
    for _ in range(_MOST_STEPS):
        scaled = squares * slopes[:, None] * slopes[..., None]
        score = counts - scaled.sum(axis=2)
        precision = scaled + counts[..., None] * np.eye(counts.shape[1])
        step = _solve(precision, score)
        slopes = slopes * (1 + step / np.maximum(-2 * step.min(axis=1, keepdims=True), 1))
        if np.abs(step).max() < 1e-3:
            break
    return slopes, precision


@dataclass(eq=False)
class Linear:
    """`slopes @ pieces = coef @ X + intercept of the cluster + a standard normal error`.

    The pieces add up to the response. With one, this is the linear model under its usual flat
    prior, and the slope is 1 / sigma. With more, the slopes bend the response's scale.
    """

    groups: Groups | None
    variance: Array | None = None

    def plain(
        self, y: Array, X: Array, weights: Array, rows: float, rng: np.random.Generator
    ) -> tuple[Array, Draw]:
        """Each chain's sigma, and the rest in the units of y. `rows` is their effective number."""
        center = np.mean(y @ weights) / weights.sum()
        slope, found = self.draw((y - center)[:, None], np.full((len(X), 1), rows), X, weights, rng)
        found = found.over(slope)
        found.coef[:, 0] += center
        return 1 / slope, replace(found, eta=found.eta + center)

    def draw(
        self, pieces: Array, counts: Array, X: Array, weights: Array, rng: np.random.Generator
    ) -> tuple[Array, Draw]:
        """The slopes, and the rest. `counts` says how many rows end in each piece."""
        if self.variance is None:
            self.variance = np.zeros((len(X), 1))
            for _ in range(3 if self.groups else 0):
                self.draw(pieces, counts, X, weights, rng)
        count, groups = X.shape[1], self.groups
        weighted, beside = (X, pieces) if (weights == 1).all() else (X * weights, pieces * weights)
        gram, mixed, squares = _cross(weighted, X), _cross(weighted, pieces), _cross(beside, pieces)
        gram += _LINEAR_RIDGE * weights.sum() * np.eye(count)
        squares += (
            _LINEAR_RIDGE * squares.trace(axis1=1, axis2=2)[:, None, None] * np.eye(pieces.shape[1])
        )
        if groups:
            information, sums, totals = (groups.sums(each) for each in (weights, weighted, beside))
            spread = (self.variance / (1 + self.variance * information))[:, None]
            gram -= _cross(sums * spread, sums)
            mixed -= _cross(sums * spread, totals)
            squares -= _cross(totals * spread, totals)
        fitted, total = np.linalg.solve(gram, mixed), counts.sum(axis=1, keepdims=True)
        spare = np.maximum(total - count, 1) / total
        slopes, precision = likeliest_slopes(
            squares - mixed.swapaxes(1, 2) @ fitted, counts * spare
        )
        slopes *= np.exp(_noise(precision, rng))
        coef = (fitted @ slopes[..., None])[..., 0] + _noise(gram, rng)
        eta, intercepts = combine(coef, X), None
        if groups:
            totals = combine(slopes, totals) - combine(coef, sums)
            self.variance = _between_variance(totals, information, self.variance)
            spread = self.variance / (1 + self.variance * information)
            intercepts = spread * totals + np.sqrt(spread) * rng.standard_normal(spread.shape)
            eta += intercepts[:, groups.codes]
        return slopes, Draw(
            coef, eta, intercepts, self.variance, np.full((len(X), 1), weights.mean())
        )
