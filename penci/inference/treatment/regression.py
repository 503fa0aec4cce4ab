"""Each arm's mean over a target population, by a weighted regression within the arms.

With target weights t, and a regression that predicts m(x) for an arm, that arm's mean is Σ t m(x).
It is also Σ γ y, for loadings γ that give the arm the target's mean of every regressor. So a row
has two shares in its error: t (m(x) - mean), because the target is a sample, and γ times its
residual.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from penci._memory import require_memory
from penci._types import Array
from penci.inference.core.influence import InfluenceEstimate, by_cluster
from penci.inference.treatment.sample import Sample
from penci.solver.inverse import invert

_FULL_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True, eq=False)
class Means:
    """The arms' means.

    Attributes:
        target_shares: For each arm, each row's share of its error as one of the target.
        residual_shares: Likewise, through the row's residual.
        spurious: The sums of products that errors in the slopes alone would give `target_shares`.
        loadings: For each arm, γ.
        noise: The residual standard deviation of each row's arm.
        leverage: The largest within each row or cluster.
    """

    estimate: Array
    target_shares: Array
    residual_shares: Array
    spurious: Array
    loadings: Array
    noise: Array
    leverage: Array
    clusters: Array | None

    def df(self, weights: Array) -> Array:
        """Satterthwaite's, for each row of weights on the arms. With no covariates, Welch's.

        As in Imbens and Kolesár (2016), a cluster's errors are taken to be correlated, by a half.
        """
        spreads = weights @ self.loadings * self.noise
        spreads /= np.maximum(np.abs(spreads).max(axis=1, keepdims=True), 1e-300)
        parts = by_cluster(spreads**2, self.clusters) + by_cluster(spreads, self.clusters) ** 2
        unevenness = parts**2 @ (1 / (1 - self.leverage))
        return np.maximum(parts.sum(axis=1) ** 2 / np.maximum(unevenness, 1e-300), 1.0)

    def combined(self, estimate: Array, weights: Array) -> InfluenceEstimate:
        """Functions of the means, given their values and their derivatives. The rows' shares are
        not yet added up within clusters.

        Errors in the slopes make an effect seem to vary over the target more than it does. The
        residuals' shares have counted them already, so that part is taken off.
        """
        target = weights @ self.target_shares
        seen = np.sum(by_cluster(target, self.clusters) ** 2, axis=1)
        real = np.maximum(seen - np.sum(weights @ self.spurious * weights, axis=1), 0.0)
        target *= np.sqrt(real / np.maximum(seen, 1e-300))[:, None]
        shares = target + weights @ self.residual_shares
        return InfluenceEstimate.of(estimate, shares, self.df(weights))


@dataclass(frozen=True, eq=False)
class Regression:
    """Each arm has an intercept, and slopes of its own on some regressors.

    Attributes:
        members: For each arm, whether each row is in it.
        weights: Those of the least squares.
        own: For each arm, its regressors at every row.
        shared: Likewise, those with one slope for all of the arms.
    """

    members: Array
    weights: Array
    target: Array
    clusters: Array | None
    own: list[Array]
    shared: list[Array]

    @classmethod
    def of(
        cls,
        sample: Sample,
        among: int | None,
        weights: Array,
        own: list[Array] | None = None,
        shared: list[Array] | None = None,
    ) -> "Regression":
        """The target is one arm, or all of the rows."""
        none = [np.zeros((sample.n, 0))] * len(sample.arms)
        regressors = own or none, shared or none
        return cls(sample.members, weights, sample.target(among), sample.clusters, *regressors)

    @cached_property
    def _centred(self) -> list[Array]:
        """Each arm's regressors about its own means, so that its loadings sum to one even if a
        regressor is constant there."""
        blocks = []
        for own, shared, rows in zip(self.own, self.shared, self.members, strict=True):
            block, weights = np.hstack([own, shared]), self.weights * rows
            block -= block[np.argmax(rows)].copy()
            blocks.append(block - weights @ block / weights.sum())
        return blocks

    def _regressors(self, is_in: Array) -> Array:
        """If the rows were in these arms."""
        blocks, shared = [], np.zeros(self.shared[0].shape)
        for centred, own, rows in zip(self._centred, self.own, is_in[..., None], strict=True):
            blocks += [np.ones((len(own), 1)) * rows, centred[:, : own.shape[1]] * rows]
            shared += centred[:, own.shape[1] :] * rows
        return np.hstack([*blocks, shared])

    def _in_arm(self, arm: int) -> Array:
        return self._regressors(np.eye(len(self.own))[:, [arm]])

    @cached_property
    def _scale(self) -> Array:
        return np.sqrt(self.weights)

    @cached_property
    def _span(self) -> tuple[Array, Array]:
        """An orthonormal basis of the weighted regressors, and the map from them to it."""
        weighted = self._regressors(self.members) * self._scale[:, None]
        to_basis = invert(weighted.T @ weighted).root
        basis = weighted @ to_basis
        again = np.linalg.inv(np.linalg.cholesky(basis.T @ basis)).T  # restores the lost digits
        return basis @ again, to_basis @ again

    @cached_property
    def loadings(self) -> Array:
        """The smallest, in the sum of γ² / weight, that balance the regressors."""
        basis, to_basis = self._span
        wanted = np.array([self.target @ self._in_arm(arm) for arm in range(len(self.own))])
        return np.asarray(wanted @ to_basis @ basis.T * self._scale)

    def balancing(self, X: Array, shared: float, own: float) -> Array:
        """Loadings that also nearly balance X: over all the arms together, and within each.

        They minimize Σ γ² / weight plus the squared imbalances, times those two strengths.
        """
        basis, count = self._span[0], len(self.own)
        require_memory(2 * (count + 1) * X.size, "Balancing the covariates", 'use assume="sparse"')
        blocks = np.vstack([np.ones(len(X)), self.members])
        strengths = np.sqrt([shared, *[own] * count])
        columns = np.hstack([X * part[:, None] for part in blocks * strengths[:, None]])
        wanted = np.kron(
            np.column_stack([np.ones(count), np.eye(count)]) * strengths, self.target @ X
        )
        imbalance = (wanted - self.loadings @ columns).T
        columns *= self._scale[:, None]
        columns -= basis @ (basis.T @ columns)
        if len(columns) < columns.shape[1]:
            step = _ridge_solve(columns @ columns.T, columns @ imbalance)
        else:
            step = columns @ _ridge_solve(columns.T @ columns, imbalance)
        return np.asarray(self.loadings + step.T * self._scale)

    def _corrected(self, residual: Array, power: float) -> tuple[Array, Array]:
        """The residuals times (I - hat)^-power within each row or cluster; and its leverage."""
        basis = self._span[0]
        if self.clusters is None:
            leverage = np.einsum("ij,ij->i", basis, basis)
            leverage[is_exact := leverage >= _FULL_LEVERAGE] = 0.0
            corrected = residual / (1 - leverage) ** power
            if not is_exact.all():  # a row that is fitted exactly is as noisy as the others
                corrected[is_exact] = np.sqrt(np.mean(corrected[~is_exact] ** 2))
            return corrected, leverage
        weighted, leverage = residual * self._scale, []
        order = np.argsort(self.clusters, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.clusters[order])) + 1):
            directions, singular, _ = np.linalg.svd(basis[rows], full_matrices=False)
            free = singular**2 < _FULL_LEVERAGE
            gain = (1 - singular[free] ** 2) ** -power - 1
            weighted[rows] += directions[:, free] @ (gain * (weighted[rows] @ directions[:, free]))
            leverage.append(np.max(singular[free] ** 2, initial=0.0))
        return weighted / self._scale, np.array(leverage)

    def _spurious(self, corrected: Array) -> Array:
        """See `Means`. The slopes' covariance is the sandwich."""
        basis, to_basis = self._span
        root = to_basis @ by_cluster(basis.T * (self._scale * corrected), self.clusters)
        root, moves = linalg.qr(root.T, mode="r")[0][: len(root)], []
        for regressors in map(self._in_arm, range(len(self.own))):
            regressors -= self.target @ regressors
            moves.append((root @ by_cluster(regressors.T * self.target, self.clusters)).ravel())
        return np.asarray(np.inner(moves, moves))

    def means(
        self,
        values: Array,
        power: float,
        predicted: Array | float = 0.0,
        loadings: Array | None = None,
        inflation: float = 1.0,
    ) -> Means:
        """The regression is of what is left of `values` by another model's `predicted` ones.

        Args:
            inflation: By how much that model's fit has shrunk the residuals.
        """
        loadings = self.loadings if loadings is None else loadings
        predicted, (basis, to_basis) = np.zeros(self.members.shape) + predicted, self._span
        left = values - np.sum(predicted * self.members, axis=0)
        estimate = predicted @ self.target + loadings @ left
        coef = to_basis @ (left * self._scale @ basis)
        predicted += [self._in_arm(arm) @ coef for arm in range(len(self.own))]
        residual = inflation * (values - np.sum(predicted * self.members, axis=0))
        corrected, leverage = self._corrected(residual, power)
        target_shares = self.target * (predicted - (predicted @ self.target)[:, None])
        errors = target_shares, loadings * corrected, self._spurious(corrected)
        noise = np.sqrt(self.members @ corrected**2 / self.members.sum(axis=1)) @ self.members
        return Means(estimate, *errors, loadings, noise, leverage, self.clusters)


def _ridge_solve(gram: Array, right: Array) -> Array:
    gram[np.diag_indices_from(gram)] += 1.0
    return np.asarray(linalg.cho_solve(linalg.cho_factor(gram, overwrite_a=True), right))
