"""Estimates whose errors are sums over rows, and the standard errors and quantiles for them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from penci._errors import Doubt, listing
from penci._types import Array
from penci.inference.core.request import Bounds, Request
from penci.solver.matrix.view import slices
from penci.solver.problem import Problem

_MULTIPLIER_DRAWS = 10_000


def t_quantile(tail: Array | float, df: Array | float) -> Array:
    """The value that Student's t exceeds in absolute size with probability `tail`."""
    return -special.stdtrit(np.minimum(df, 1e10), np.asarray(tail) / 2)


def t_tail(statistic: Array, df: Array | float) -> Array:
    return 2 * special.stdtr(np.minimum(df, 1e10), -np.abs(statistic))


def by_cluster(rows: Array, clusters: Array | None) -> Array:
    """Sum the columns of `rows` within each cluster."""
    if clusters is None:
        return rows
    members = sparse.csr_array((np.ones(clusters.size), (clusters, np.arange(clusters.size))))
    return (members @ rows.T).T


def effective_df(spreads: Array, request: Request, most: float) -> Array:
    """Satterthwaite's degrees of freedom for the variance of `spreads @ unit errors`.

    A robust variance that rests on a few rows or clusters is itself noisy. This is the leading
    term of the correction of Bell and McCaffrey (2002). As in Imbens and Kolesár (2016), the
    errors of a cluster are taken to be correlated, here by one half.
    """
    clusters, per_observation = request.clusters, request.design.weighting.per_observation
    spreads = spreads / np.maximum(np.abs(spreads).max(axis=1, keepdims=True), 1e-300)
    shares = per_observation(spreads**2)
    if clusters is not None:
        shares = by_cluster(shares, clusters) + by_cluster(spreads, clusters) ** 2
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    most = most if clusters is None else min(most, shares.shape[1] - 1)
    unevenness = np.einsum(
        "ij,ij->i", shares, per_observation(shares) if clusters is None else shares
    )
    return np.clip(1 / np.maximum(unevenness, 1e-300), 1, max(most, 1))


@dataclass(frozen=True, eq=False)
class InfluenceEstimate:
    """Nearly normal estimates with covariance `root @ root.T`.

    Attributes:
        root: One column for each row or cluster of the data.
        df: Degrees of freedom of each estimate's variance.
        state: `MEASURED`; `ABSENT` if there is nothing to say; or `UNBOUNDED` if the data
            allow any value.
        dead_zone: How far from zero an estimate may lie and still mean a zero coefficient.
        fragility: If the estimates assume a sparse model, a z statistic for each one's reliance on
            it.
    """

    estimate: Array
    root: Array
    df: Array
    state: Array
    notes: tuple[str, ...] = ()
    dead_zone: Array | float = 0.0
    fragility: Array | None = None

    MEASURED, ABSENT, UNBOUNDED = range(3)

    @cached_property
    def std_error(self) -> Array:
        measured = np.sqrt(np.einsum("ij,ij->i", self.root, self.root))
        return np.choose(self.state, [measured, np.nan, np.inf])

    @cached_property
    def statistic(self) -> Array:
        """Standard errors by which each estimate is beyond its dead zone."""
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.maximum(np.abs(self.estimate) - self.dead_zone, 0.0) / self.std_error
        return np.choose(self.state, [np.nan_to_num(statistic, posinf=np.inf), np.nan, 0.0])

    @property
    def p_value(self) -> Array:
        return t_tail(self.statistic, self.df)

    @property
    def varying(self) -> Array:
        return (self.state == self.MEASURED) & (self.std_error > 0)

    def smallest_p_values(self, seed: int) -> Array:
        """The null distribution of the smallest p-value, sorted, by a multiplier bootstrap.

        Each draw multiplies the rows' contributions by independent normals (Chernozhukov,
        Chetverikov and Kato 2013), which needs no p × p matrix and holds for p above n.
        """
        root = self.root[self.varying] / self.std_error[self.varying, None]
        if 0 < len(root) < root.shape[1]:  # a smaller root gives the same distribution
            values, vectors = np.linalg.eigh(root @ root.T)
            root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
        rng, largest = np.random.default_rng(seed), np.zeros(_MULTIPLIER_DRAWS)
        for part in slices(largest.size, 2**22 // max(root.shape)):
            multipliers = rng.standard_normal((part.stop - part.start, root.shape[1]))
            largest[part] = np.abs(multipliers @ root.T).max(axis=1, initial=0.0)
        return np.sort(2 * special.ndtr(-largest))

    def max_t(self, seed: int) -> Array:
        """P-values that hold the family-wise error."""
        null, p_value = self.smallest_p_values(seed), self.p_value
        share = (1 + np.searchsorted(null, p_value, side="right")) / (1 + null.size)
        bonferroni = np.minimum(p_value * max(np.count_nonzero(self.varying), 1), 1.0)
        return np.clip(share, p_value, bonferroni)

    def critical(self, request: Request) -> Array:
        """Each interval's half-width in standard errors."""
        tail = 1 - request.level
        if request.simultaneous:
            joint = np.quantile(self.smallest_p_values(request.seed), tail)
            tail = np.clip(joint, tail / max(int(self.varying.sum()), 1), tail)
        return t_quantile(tail, self.df)

    def bounds(self, request: Request, terms: Array) -> Bounds:
        """Estimate ± critical value × standard error."""
        margin = self.critical(request) * self.std_error
        centre = np.where(self.state == self.UNBOUNDED, 0.0, self.estimate)
        return Bounds(
            terms,
            self.estimate,
            self.std_error,
            centre - margin,
            centre + margin,
            self.p_value,
            self.notes,
            self.max_t,
            details={} if self.fragility is None else {"fragility": self.fragility * self.varying},
            df=self.df,
        )

    def flag(self, which: Array, state: int, notes: Iterable[str] = ()) -> "InfluenceEstimate":
        """Mark estimates as absent or unbounded. `notes` say why, if any are marked."""
        which = which & (self.state == self.MEASURED)
        if not which.any():
            return self
        self.root[which] = 0.0
        state_now = np.where(which, state, self.state)
        return replace(self, state=state_now, notes=(*self.notes, *notes))


def linear_from_loadings(
    request: Request, estimate: Array, loadings: Array, residual: Array, sd: Array, spare: float
) -> InfluenceEstimate:
    """The estimates whose errors are `loadings @ residuals`, at the true coefficients.

    Args:
        residual: Stands for each row's error in the robust variance; corrected for the fit.
        sd: Each row's standard deviation under the model, for the classical variance.
        spare: The residual degrees of freedom.
    """
    family, weighting = request.design.family, request.design.weighting
    if request.robust:
        # The degrees of freedom take the errors' variances to be as the model says.
        spread = np.ones(sd.size) if family.is_quadratic else sd
        if weighting.kind == "precision":
            spread = sd
        elif not family.is_quadratic and (weighting.kind or weighting.counts is not None):
            spread = sd * np.sqrt(request.design.weights)
        df = effective_df(loadings * spread, request, spare)
        if request.clusters is None:
            residual = residual * np.sqrt(weighting.per_observation(np.ones(sd.size)))
        root = by_cluster(loadings * residual, request.clusters)
    else:
        estimated = family.has_dispersion and request.sigma is None
        df, root = np.full(len(loadings), spare if estimated else np.inf), loadings * sd
    return InfluenceEstimate(estimate, root, df, np.zeros(len(loadings), dtype=int))


def raised_to_model(
    request: Request, linear: InfluenceEstimate, loadings: Array, variance: Array
) -> InfluenceEstimate:
    """Raise robust errors to the model's, for classes and counts.

    A flexible fit predicts the few informative rows too well, so their residuals understate
    the noise.
    """
    design = request.design
    if not (request.robust and design.family.has_known_variance(design.y)):
        return linear
    floor = np.linalg.norm(loadings * np.sqrt(design.weighting.per_observation(variance)), axis=1)
    gain = np.maximum(floor / np.maximum(linear.std_error, 1e-300), 1.0)
    return replace(linear, root=linear.root * gain[:, None])


def model_sd(request: Request, variance: Array, sigma: float) -> Array:
    """Each residual's standard deviation if the model is right, and weights are precisions.

    `variance` is that of the loss, and `sigma` the root of the dispersion, if there is one.
    """
    design = request.design
    if design.family.has_dispersion:
        return (request.sigma or sigma) * np.sqrt(variance / (design.observations * design.weights))
    return np.sqrt(variance / (design.weighting.total * design.weights))


def flag_left_out(
    request: Request, linear: InfluenceEstimate, problem: Problem
) -> InfluenceEstimate:
    """Mark the terms that are not in the model: constant or excluded columns."""
    terms = request.terms
    out = np.isin(terms, np.flatnonzero(np.isinf(problem.factor)))
    excluded = terms[out][problem.matrix.unit[terms[out]] > 0]
    excluded = excluded[request.model.options.factor[excluded] > 0]
    note = f"Excluded from the model, so without an interval: {listing(request.names(excluded))}."
    linear = linear.flag(
        request.involves(out), InfluenceEstimate.ABSENT, [note] * bool(excluded.size)
    )
    if request.combinations is not None:
        return linear
    return replace(linear, estimate=np.where(out, 0.0, linear.estimate))


def flag_aliased(request: Request, linear: InfluenceEstimate, which: Array) -> InfluenceEstimate:
    """Mark the terms whose coefficients the data cannot tell apart from others'."""
    which = which & (linear.state == InfluenceEstimate.MEASURED)
    note = Doubt(
        f"Not identified, because each is a combination of other columns: "
        f"{listing(request.labels(which))}. Drop the redundant ones."
    )
    linear = linear.flag(which, InfluenceEstimate.ABSENT, [note])
    return replace(linear, estimate=np.where(which, np.nan, linear.estimate))


def flag_infinite(request: Request, linear: InfluenceEstimate, which: Array) -> InfluenceEstimate:
    """Mark the terms in which the likelihood has no maximum."""
    if not which.any():
        return linear
    note = Doubt(
        f"{request.design.family.separation}: some outcomes can be predicted without error, so the "
        f"likelihood has no maximum in {listing(request.labels(which))}. Their intervals are "
        "unbounded."
    )
    linear = replace(linear, state=np.where(which, InfluenceEstimate.MEASURED, linear.state))
    linear = linear.flag(which, InfluenceEstimate.UNBOUNDED, [note])
    return replace(linear, estimate=np.where(which, np.nan, linear.estimate))
