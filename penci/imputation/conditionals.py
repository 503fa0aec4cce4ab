"""A column's distribution given the others, and draws from it that the response has a say in.

Each gap of each chain is a cell, and cells are numbered chain by chain. A `Cost` is minus the log
likelihood of the response if these cells had these values; it is infinite where they cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from penci._types import Array
from penci.imputation.classes import Classes
from penci.imputation.groups import Groups
from penci.imputation.regressions import Draw, Linear, combine
from penci.imputation.scales import Scale

Cost = Callable[[Array, Array], Array]

# A cell that has found no value in so many tries keeps the one that it has.
_MOST_TRIES = 30
_TINY = 1e-16


@dataclass(eq=False)
class Categories:
    """A logistic regression for which of a few values a column has."""

    choices: Array
    weights: Array
    classes: Classes

    @classmethod
    def of(cls, values: Array, weights: Array, groups: Groups | None) -> "Categories":
        choices, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        return cls(choices, weights, Classes(counts / counts.sum(), groups))

    def redraw(
        self, values: Array, X: Array, gaps: Array, cost: Cost, rng: np.random.Generator
    ) -> Array:
        """Each value is tried in every cell, so the draw is exact."""
        now = values[:, gaps].ravel()
        if self.choices.size == 1:
            return now
        self.classes.draw(np.searchsorted(self.choices, values), X, self.weights, rng)
        odds, cells = (
            self.classes.eta[..., gaps].reshape(self.choices.size, -1),
            np.arange(now.size),
        )
        odds -= [cost(cells, np.full(now.size, choice)) for choice in self.choices]
        drawn = self.choices[np.argmax(odds + rng.gumbel(size=odds.shape), axis=0)]
        return np.where(np.isfinite(odds).any(axis=0), drawn, now)


def _normal_between(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """Standard normals within these limits, by way of the lower tail, where no digits are lost."""
    sign = np.where(low > 0, -1.0, 1.0)
    first, second = ndtr(sign * low), ndtr(sign * high)
    share = first + (second - first) * rng.random(low.shape)
    return np.clip(sign * ndtri(np.clip(share, 1e-300, 1 - _TINY)), low, high)


def slice_update(
    now: Array,
    places: Array,
    quantile: Callable[[Array, Array], Array],
    cost: Cost,
    rng: np.random.Generator,
) -> Array:
    """Neal's (2003) slice sampler, on the scale of the cells' own distribution functions.

    The first try is a fresh draw, and each failure narrows the search towards the present value,
    which has its `place` on that scale. So a sharp likelihood takes only a few tries more.
    """
    cells, found = np.arange(now.size), now.copy()
    most = cost(cells, now) + rng.exponential(size=now.size)
    low, high = np.zeros(now.size), np.ones(now.size)
    for _ in range(_MOST_TRIES):
        share = low + (high - low) * rng.random(cells.size)
        tried = quantile(cells, share)
        is_good = cost(cells, tried) < most
        found[cells[is_good]] = tried[is_good]
        if is_good.all():
            break
        cells, share, places, most, low, high = (
            each[~is_good] for each in (cells, share, places, most, low, high)
        )
        is_possible = np.isfinite(most)  # else there is nothing to narrow it towards
        low = np.where(is_possible & (share < places), share, low)
        high = np.where(is_possible & (share >= places), share, high)
    return found


@dataclass(frozen=True, eq=False)
class _Line:
    """A scale's line, bent by each chain's slopes so that the errors are standard normal."""

    knots: Array
    slopes: Array
    levels: Array

    @classmethod
    def of(cls, scale: Scale, origin: float, slopes: Array) -> "_Line":
        anchors = np.append(scale.knots[:1] if scale.knots.size else origin, scale.knots)
        return cls(anchors, slopes, slopes @ scale.pieces(anchors, origin))

    def bent(self, chains: Array, points: Array) -> Array:
        piece = np.searchsorted(self.knots[1:], points)
        return self.levels[chains, piece] + self.slopes[chains, piece] * (
            points - self.knots[piece]
        )

    def straightened(self, chains: Array, bent: Array) -> Array:
        piece = np.sum(bent[..., None] > self.levels[chains, 1:], axis=-1)
        return self.knots[piece] + (bent - self.levels[chains, piece]) / self.slopes[chains, piece]


@dataclass(eq=False)
class Amounts:
    """A linear regression with normal errors, on the column's `Scale`."""

    scale: Scale
    weights: Array
    origin: float
    regression: Linear
    last: tuple[_Line, Draw] | None = field(default=None)

    @classmethod
    def of(cls, values: Array, weights: Array, groups: Groups | None, scale: Scale) -> "Amounts":
        return cls(scale, weights, float(scale.point(np.nanmedian(values))), Linear(groups))

    def _fit(self, points: Array, X: Array, rng: np.random.Generator) -> tuple[_Line, Draw]:
        pieces, counts = (
            self.scale.pieces(points, self.origin),
            self.scale.counts(points, self.weights),
        )
        slopes, draw = self.regression.draw(pieces, np.maximum(counts, 1), X, self.weights, rng)
        return _Line.of(self.scale, self.origin, slopes), draw

    def _errors(self, line: _Line, values: Array, mean: Array, rng: np.random.Generator) -> Array:
        """Those that give these values. Where a whole stretch of them does, one at random."""
        chains = np.arange(len(values))[:, None]
        low, high = (line.bent(chains, end) - mean for end in self.scale.stretch(values))
        return _normal_between(low, high, rng)

    def _refitted(self, values: Array, X: Array, rng: np.random.Generator) -> tuple[_Line, Draw]:
        """The points behind rounded values and ties at a limit are drawn along with the model."""
        if not self.scale.is_coarse:
            return self._fit(self.scale.point(values), X, rng)
        jitter = self.scale.step * (rng.random(values.shape) - 0.5)
        line, draw = self.last or self._fit(self.scale.point(values + jitter), X, rng)
        for _ in range(1 if self.last else 8):
            mean, groups = combine(draw.coef, X), self.regression.groups
            if groups and draw.intercepts is not None:
                mean += draw.intercepts[:, groups.codes]
            bent = mean + self._errors(line, values, mean, rng)
            line, draw = self._fit(line.straightened(np.arange(len(X))[:, None], bent), X, rng)
        self.last = line, draw
        return self.last

    def redraw(
        self, values: Array, X: Array, gaps: Array, cost: Cost, rng: np.random.Generator
    ) -> Array:
        line, draw = self._refitted(values, X, rng)
        now, mean = values[:, gaps], draw.eta[:, gaps]
        places, mean = ndtr(self._errors(line, now, mean, rng)).ravel(), mean.ravel()

        def quantile(cells: Array, shares: Array) -> Array:
            bent = mean[cells] + ndtri(np.clip(shares, _TINY, 1 - _TINY))
            return self.scale.value(line.straightened(cells // gaps.size, bent))

        return slice_update(now.ravel(), places, quantile, cost, rng)
