"""The rows of a study as the methods read them: an arm, a response and covariates for each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from penci._types import Array
from penci.families.family import Family
from penci.solver.matrix.moments import column_moments


def _codes(labels: Array | None) -> Array | None:
    return None if labels is None else np.unique(labels, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Sample:
    """One row for each observation.

    Attributes:
        X: The covariates. Once `standardized`, each has mean 0 and variance 1.
        kept: Whether the user named each as one that matters.
        arm: Each row's position among `arms`, of which the first is the reference.
        exposure: What a count is divided by to give a rate; otherwise ones.
        weights: Sampling weights, or ones.
        strata: Codes for those within which the arms were drawn, if there were any.
        rows: Positions in the whole sample, of which this may be a subgroup.
    """

    X: Array
    names: Array
    kept: Array
    arm: Array
    arms: tuple[Any, ...]
    y: Array
    family: Family
    exposure: Array
    weights: Array
    clusters: Array | None
    strata: Array | None
    rows: Array

    @property
    def n(self) -> int:
        return self.arm.size

    @property
    def p(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def members(self) -> Array:
        """For each arm, whether each row is in it."""
        return np.arange(len(self.arms))[:, None] == self.arm

    @cached_property
    def mass(self) -> Array:
        """How much each row counts in a mean. It sums to one."""
        mass = self.weights * self.exposure
        return np.asarray(mass / mass.sum())

    @cached_property
    def allocation(self) -> Array:
        return np.bincount(self.arm, self.mass, len(self.arms))

    @cached_property
    def units(self) -> Array:
        """The number of rows in each arm, or of clusters if there are any."""
        if self.clusters is None:
            return np.asarray(self.members.sum(axis=1))
        return np.array([np.unique(self.clusters[own]).size for own in self.members])

    @cached_property
    def informative(self) -> Array:
        """For each arm, the rows that limit its model: the events, the rarer class, or all."""
        kinds = self.family.bind(self.y, self.mass).informative_rows()
        return np.min([(self.members & kind).sum(axis=1) for kind in kinds], axis=0)

    def target(self, among: int | None) -> Array:
        """The weights of an average over one arm, or over all the rows."""
        mass = self.mass if among is None else self.mass * self.members[among]
        return np.asarray(mass / mass.sum())

    def with_covariates(self, which: Array) -> "Sample":
        return replace(self, X=self.X[:, which], names=self.names[which], kept=self.kept[which])

    def standardized(self) -> "Sample":
        """Without the covariates that are constant."""
        if self.p == 0:
            return self
        moments = column_moments(self.X, self.mass)
        varies = moments.deviation > 0
        sample = self.with_covariates(varies)
        return replace(sample, X=(sample.X - moments.mean[varies]) / moments.deviation[varies])

    def take(self, rows: Array) -> "Sample":
        """The rows under a mask."""
        by_row = ("X", "arm", "y", "exposure", "weights", "rows")
        clusters, strata = (
            None if codes is None else _codes(codes[rows]) for codes in (self.clusters, self.strata)
        )
        taken = {name: getattr(self, name)[rows] for name in by_row}
        return replace(self, **taken, clusters=clusters, strata=strata).standardized()
