"""A plain second version of what R has no function for, from the manual's formulas.

That is the errors with clusters, the degrees of freedom, and the errors of a survival curve with
clusters or weights. Every matrix is written out in full.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from penci._interface import Array


def summed(labels: pd.Series, values: Array) -> Array:
    return np.asarray(pd.DataFrame(values).groupby(labels.to_numpy()).sum())


@dataclass(frozen=True, eq=False)
class Scores:
    """A fit's estimating equations.

    Attributes:
        rows: For each line of `scores` and `roots`: its subject, cluster and weight.
        roots: Their cross product is each line's share of the information.
        shifts: Scores and roots for intercepts that the coefficients do not include.
    """

    rows: pd.DataFrame
    information: Array
    scores: Array
    roots: Array
    power: float
    shifts: tuple[Array, Array] | None = None

    def pulls(self, clusters: pd.Series | None) -> Array:
        """Each subject's on the coefficients; or each cluster's, times (I - leverage)^-power."""
        inverse = np.linalg.inv(self.information)
        if clusters is None:
            return summed(self.rows["subject"], self.scores) @ inverse
        whiten = np.linalg.cholesky(inverse)
        scores, roots = self.scores @ whiten, self.roots @ whiten
        if self.shifts is not None:
            scores, roots = np.hstack([scores, self.shifts[0]]), np.hstack([roots, self.shifts[1]])
        found = []
        for label in np.unique(clusters):
            own = (clusters == label).to_numpy()
            leverage, axes = np.linalg.eigh(roots[own].T @ roots[own])
            found.append(axes / (1 - leverage) ** self.power @ axes.T @ scores[own].sum(axis=0))
        return np.array(found)[:, : len(whiten)] @ whiten.T


def degrees_of_freedom(spreads: Array, clusters: Array | None, most: float) -> Array:
    """Satterthwaite's, for each column of the spreads of independent parts."""
    shares = spreads**2 + 1e-100  # a Cox model predicts a row of zeros without error
    if clusters is not None:
        shares = summed(pd.Series(clusters), shares) + summed(pd.Series(clusters), spreads) ** 2
        most = min(most, len(shares) - 1)
    return np.clip(shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0), 1, most)


def mean_of(family: str, eta: Array) -> Array:
    return (
        eta if family == "gaussian" else special.expit(eta) if family == "binomial" else np.exp(eta)
    )


def glm_scores(family: str, rows: pd.DataFrame, X: Array, coef: Array, dispersion: float) -> Scores:
    y = 1.0 * (rows["y"] == "yes") if family == "binomial" else rows["y"]
    mean, weight = mean_of(family, X @ coef + rows["shift"].to_numpy()), rows["weight"].to_numpy()
    slope = {"gaussian": 1.0, "binomial": mean * (1 - mean)}.get(family, mean)
    variance = {"negbin": mean + dispersion * mean**2, "gamma": mean**2}.get(family, slope)
    roots = X * np.sqrt(weight * slope**2 / variance)[:, None]
    scores = X * (weight * (y.to_numpy() - mean) * slope / variance)[:, None]
    return Scores(rows, roots.T @ roots, scores, roots, power=0.5)


def class_chances(X: Array, coef: Array) -> Array:
    return special.softmax(np.column_stack([np.zeros(len(X)), X @ coef.reshape(2, -1).T]), axis=1)


def class_scores(rows: pd.DataFrame, X: Array, coef: Array) -> Scores:
    """With a line for each row and class."""
    chances, weight, scores, roots = class_chances(X, coef), rows["weight"].to_numpy(), [], []
    for k, label in enumerate("ABC"):
        distance = np.hstack([X * ((k == j) - chances[:, [j]]) for j in (1, 2)])
        scores.append(distance * (weight * (rows["y"] == label).to_numpy())[:, None])
        roots.append(distance * np.sqrt(weight * chances[:, k])[:, None])
    root = np.vstack(roots)
    return Scores(pd.concat([rows] * 3), root.T @ root, np.vstack(scores), root, power=0.75)


class Cox:
    """The partial likelihood as draws, each of which picks one row from those at risk.

    Attributes:
        expected: The weighted events that each draw expects of each row; `observed` those it has.
    """

    def __init__(self, rows: pd.DataFrame, X: Array, coef: Array, efron: bool) -> None:
        start, stop = (rows[name].to_numpy().round(9) for name in ("start", "stop"))
        weight, ward = rows["weight"].to_numpy(), rows["ward"].to_numpy()
        risk, is_event = weight * np.exp(X @ coef + rows["shift"].to_numpy()), rows["status"] == 2
        draws = []
        for where, when in sorted(set(zip(ward[is_event], stop[is_event], strict=True))):
            at_risk = (ward == where) & (start < when) & (when <= stop)
            tied = at_risk & (stop == when) & is_event.to_numpy()
            for k in range(count := int(tied.sum())):
                present = risk * (at_risk - tied * efron * k / count)
                draws.append((where, when, present, weight * tied / count))
        self.where, self.when, present, self.observed = map(np.array, zip(*draws, strict=True))
        self.totals, self.mass = present.sum(axis=1), self.observed.sum(axis=1)
        self.expected = present * (self.mass / self.totals)[:, None]
        self.means, self.rows, self.X, self.coef = present @ X / self.totals[:, None], rows, X, coef

    def _along(self, amounts: Array) -> Array:
        """Each row's sum of amounts times its distance from the mean of those at risk."""
        return self.X * amounts.sum(axis=0)[:, None] - amounts.T @ self.means

    def scores(self) -> Scores:
        events, martingale = self.expected.sum(axis=0), self.observed - self.expected
        information = (self.X.T * events) @ self.X - (self.means.T * self.mass) @ self.means
        roots = self._along(self.expected) / np.sqrt(np.maximum(events, 1e-300))[:, None]
        wards = pd.get_dummies(self.rows["ward"]).to_numpy(float)
        wards = wards / np.sqrt(events @ wards)
        shifts = wards * martingale.sum(axis=0)[:, None], wards * np.sqrt(events)[:, None]
        return Scores(self.rows, information, self._along(martingale), roots, 0.75, shifts)

    def curve(
        self, x: Array, ward: str, time: float, clusters: pd.Series | None
    ) -> tuple[float, float, Array]:
        """The baseline hazard; the robust error of a log hazard; and each row's share of that."""
        scores, is_own = self.scores(), self.where == ward
        steps = self.mass / self.totals * is_own * (self.when <= time + 1e-9)
        hazard, events = (
            steps.sum(),
            self.expected.sum(axis=0) * (self.rows["ward"] == ward).to_numpy(),
        )
        direct = (steps > 0) / self.totals / hazard @ (self.observed - self.expected)
        direct = summed(self.rows["subject"] if clusters is None else clusters, direct)[:, 0]
        if clusters is not None:
            direct = direct / np.sqrt(1 - summed(clusters, events)[:, 0] / events.sum())
        influence = direct + scores.pulls(clusters) @ (x - steps @ self.means / hazard)
        distance = x - np.average(self.means, axis=0, weights=self.mass / self.totals * is_own)
        roots = np.sqrt(events) / events.sum() + scores.roots @ np.linalg.solve(
            scores.information, distance
        )
        return float(hazard), float(np.linalg.norm(influence)), roots
