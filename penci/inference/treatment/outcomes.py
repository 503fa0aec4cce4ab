"""What is averaged: a number for each row, and its expectation under a working model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.families.times import EVENT, STOP
from penci.inference.treatment import constants
from penci.inference.treatment.models import ResponseLasso, is_tall, within_each_arm
from penci.inference.treatment.sample import Sample


@dataclass(frozen=True, eq=False)
class Amount:
    """A number, an event or a rate."""

    sample: Sample

    @property
    def values(self) -> Array:
        return np.asarray(self.sample.y / self.sample.exposure)

    @property
    def plain(self) -> Array:
        """`values`, with no help from any covariate."""
        return self.values

    def expected(self, links: Array) -> Array:
        """Curved predictions stay within the range of the data, beyond which they can explode."""
        family = self.sample.family
        if family.is_quadratic:
            return links
        return np.clip(family.mean(links), self.values.min(), self.values.max())


def _log_chances(times: Array, grid: Array, failed: Array, weights: Array, risk: Array) -> Array:
    """At each time of the grid, the log chance of getting past it, for each unit of `risk`.

    With equal risks these are the steps of the Kaplan-Meier curve. Rows whose `times` are between
    two of the grid's were at risk at the earlier only.
    """
    last = np.searchsorted(grid, times, "right")

    def at_risk(values: Array) -> Array:
        return np.maximum(np.cumsum(np.bincount(last, values, grid.size + 1)[:0:-1])[::-1], 1e-300)

    hazard = np.bincount(last, weights * failed, grid.size + 1)[1:] / at_risk(weights)
    return np.log1p(-np.minimum(hazard, 1 - 1e-15)) * at_risk(weights) / at_risk(weights * risk)


def _relative_risks(links: Array) -> Array:
    return np.exp(np.clip(links - np.median(links), -15, 15))


def _cox_links(sample: Sample) -> Array:
    """Of a Cox model in each arm, on all of the covariates or else on the evident ones."""
    if not (is_tall(sample, constants.TALL_STUDY) or sample.informative.sum() == 0):
        sample = sample.with_covariates(ResponseLasso.of(sample, with_products=False).evident)
    return within_each_arm(sample)


@dataclass(frozen=True, eq=False)
class Censored:
    """The event by a time, or the time without it up to then, completed for the censored rows.

    Each row gets its expected value under a Cox model, plus its martingale residuals weighted by
    the inverse chance of being uncensored, under another. The mean is right if either model is
    (Rubin and van der Laan 2007). With no covariates, it is that of the Kaplan-Meier curve.
    """

    sample: Sample
    horizon: float
    is_risk: bool

    @cached_property
    def _times(self) -> Array:
        """Very many distinct ones are rounded up to their quantiles."""
        times = self.sample.y[:, STOP]
        grid = np.unique(times[times <= self.horizon])
        if grid.size <= constants.MOST_TIMES:
            return times
        grid = grid[np.linspace(0, grid.size - 1, constants.MOST_TIMES).round().astype(int)]
        rounded = grid[np.minimum(np.searchsorted(grid, times), grid.size - 1)]
        return np.where(times <= self.horizon, rounded, times)

    @cached_property
    def _failed(self) -> Array:
        return np.asarray((self.sample.y[:, EVENT] > 0) & (self._times <= self.horizon))

    @cached_property
    def _lost(self) -> Array:
        return np.asarray((self.sample.y[:, EVENT] == 0) & (self._times < self.horizon))

    def _followed(self, own: Array, links: Array, at: Array) -> tuple[Array, Array, Array]:
        """An arm's risks of censoring; and just before these times, the log chance of being
        uncensored for a unit of that risk, and for the arm as a whole."""
        # At a tie, events come first.
        times = np.where(self._failed, np.nextafter(self._times, -np.inf), self._times)[own]
        lost, weights = self._lost[own], self.sample.weights[own]
        grid, risk = np.unique(times[lost]), _relative_risks(links[own])
        steps = (_log_chances(times, grid, lost, weights, r) for r in (risk, np.ones(risk.size)))
        each, whole = (np.append(0.0, step.cumsum())[np.searchsorted(grid, at)] for step in steps)
        return risk, each, whole

    def _in_arm(self, own: Array, links: Array, censoring: Array | None = None) -> Array:
        """Every row's expected value in this arm. Given the links of `censoring`, the arm's own
        rows are completed."""
        times, failed, risk = self._times[own], self._failed[own], _relative_risks(links)
        grid = np.unique(times[failed])
        steps = _log_chances(times, grid, failed, self.sample.weights[own], risk[own])
        if censoring is not None:
            risk, (lost_risk, each, whole) = risk[own], self._followed(own, censoring, grid)
        value, residual = np.full(risk.size, 0.0 if self.is_risk else self.horizon), 0.0
        for k in reversed(range(grid.size)):
            hazard, jump = -np.expm1(risk * steps[k]), (1.0 if self.is_risk else grid[k]) - value
            if censoring is not None:
                chance = np.exp(
                    np.maximum(lost_risk * each[k], whole[k] + np.log(constants.SCARCE))
                )
                surprise = (failed & (times == grid[k])) - hazard * (times >= grid[k])
                residual = residual + surprise * jump / chance
            value += hazard * jump
        return np.asarray(value + residual)

    def _completed(self, links: Array, censoring: Array) -> Array:
        values = np.empty(self.sample.n)
        for own, *models in zip(self.sample.members, links, censoring, strict=True):
            values[own] = self._in_arm(own, *models)
        return values

    @cached_property
    def values(self) -> Array:
        if not self._lost.any():
            return self.plain
        y = self.sample.y.copy()
        y[:, EVENT] = self._lost
        return self._completed(_cox_links(self.sample), _cox_links(replace(self.sample, y=y)))

    @cached_property
    def plain(self) -> Array:
        return self._completed(*np.zeros((2, *self.sample.members.shape)))

    def expected(self, links: Array) -> Array:
        return np.array(list(map(self._in_arm, self.sample.members, links)))


Outcome = Amount | Censored
