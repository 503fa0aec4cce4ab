"""A column's distribution given the others, and draws from it that the response has a say in.

Each gap of each chain is a cell, and cells are numbered chain by chain. A `Cost` is minus the log
likelihood of the response if these cells had these values; it is infinite where they cannot.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from penci._types import Array
from penci.imputation.classes import Classes
from penci.imputation.groups import Groups
from penci.imputation.regressions import Draw, Linear
from penci.imputation.scales import Scale, quantile_knots

Cost = Callable[[Array, Array], Array]

# A cell that has found no value in so many tries keeps the one that it has.
_MOST_TRIES = 30
_TINY = 1e-16
# How often the points behind coarse values are drawn before the first use of their model.
_WARM_UP = 8
# A response borrows its residual from the nearest tenth of the rows, and from no fewer than this.
_FEWEST_NEIGHBOURS = 20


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
    values: Array,
    places: Array,
    quantile: Callable[[Array, Array], Array],
    cost: Cost,
    rng: np.random.Generator,
) -> None:
    """Move the cells' values, with their `places` on the scale of their distribution functions.

    It is Neal's (2003) slice sampler on that scale. The first try is a fresh draw, and each failure
    narrows the search towards the present place, so a sharp likelihood takes only a few tries more.
    """
    cells: Array = np.arange(values.size)
    most = cost(cells, values) + rng.exponential(size=values.size)
    low, high = np.zeros(values.size), np.ones(values.size)
    for _ in range(_MOST_TRIES):
        share = low[cells] + (high[cells] - low[cells]) * rng.random(cells.size)
        tried = quantile(cells, share)
        is_good = cost(cells, tried) < most[cells]
        values[cells[is_good]], places[cells[is_good]] = tried[is_good], share[is_good]
        if is_good.all():
            break
        cells, share = cells[~is_good], share[~is_good]
        is_possible = np.isfinite(most[cells])  # else there is nothing to narrow it towards
        is_below = share < places[cells]
        low[cells] = np.where(is_possible & is_below, share, low[cells])
        high[cells] = np.where(is_possible & ~is_below, share, high[cells])


@dataclass(frozen=True, eq=False)
class _Bend:
    """Each chain's map between a scale's points and standard normal errors.

    Attributes:
        anchors: A point in each piece, at which the bent line has these `levels`.
        of_errors: Whether the prediction is taken off before the bending, or after it.
    """

    anchors: Array
    levels: Array
    slopes: Array
    of_errors: bool

    @classmethod
    def of(cls, scale: Scale, origin: float, slopes: Array, level: Array | float) -> "_Bend":
        anchors = np.append(scale.knots[:1] if scale.knots.size else origin, scale.knots)
        return cls(
            anchors, slopes @ scale.pieces(anchors, origin) - level, slopes, scale.bends_errors
        )

    def _straight(self, chains: Array, beyond: Iterable[Array]) -> tuple[Array, Array]:
        """The intercept and slope of each value's piece, given which knots it is `beyond`."""
        places = sum(beyond, chains * self.anchors.size)
        return (self.levels - self.slopes * self.anchors).take(places), self.slopes.take(places)

    def errors(self, chains: Array, points: Array, predicted: Array) -> Array:
        points = points - predicted if self.of_errors else points
        level, slope = self._straight(chains, (points > knot for knot in self.anchors[1:]))
        return level + slope * points - (0.0 if self.of_errors else predicted)

    def points(self, chains: Array, errors: Array, predicted: Array) -> Array:
        bent = errors if self.of_errors else errors + predicted
        level, slope = self._straight(chains, (bent > each[chains] for each in self.levels.T[1:]))
        return (bent - level) / slope + (predicted if self.of_errors else 0.0)


@dataclass(eq=False)
class Amounts:
    """A linear regression with normal errors, on the column's `Scale`."""

    scale: Scale
    weights: Array
    regression: Linear
    last: tuple[_Bend, Draw] | None = None

    def _fit(self, points: Array, X: Array, rng: np.random.Generator) -> tuple[_Bend, Draw]:
        scale, weights, regression = self.scale, self.weights, self.regression
        if scale.bends_errors:
            straight = regression.plain(points, X, weights, weights.sum(), rng)[1]
            points, X, regression = points - straight.eta, X[:, :1], Linear(None)
            scale = replace(scale, knots=quantile_knots(points[0, weights > 0]))
        origin = float(points[0] @ weights / weights.sum())
        pieces, counts = scale.pieces(points, origin), np.maximum(scale.counts(points, weights), 1)
        slopes, draw = regression.draw(pieces, counts, X, weights, rng)
        if scale.bends_errors:
            return _Bend.of(scale, origin, slopes, draw.coef), straight
        return _Bend.of(scale, origin, slopes, 0.0), draw

    def _errors(
        self, bend: _Bend, values: Array, predicted: Array, rng: np.random.Generator
    ) -> Array:
        """Those that give these values. Where a whole stretch of them does, one at random."""
        chains = np.arange(len(values))[:, None]
        if not self.scale.step and self.scale.low < values.min() and values.max() < self.scale.high:
            return bend.errors(chains, self.scale.point(values), predicted)
        low, high = (bend.errors(chains, end, predicted) for end in self.scale.stretch(values))
        return _normal_between(low, high, rng)

    def _refitted(self, values: Array, X: Array, rng: np.random.Generator) -> tuple[_Bend, Draw]:
        """The points behind rounded values and ties at a limit are drawn along with the model."""
        if not self.scale.is_coarse:
            return self._fit(self.scale.point(values), X, rng)
        jitter = self.scale.step * (rng.random(values.shape) - 0.5)
        bend, draw = self.last or self._fit(self.scale.point(values + jitter), X, rng)
        for _ in range(1 if self.last else _WARM_UP):
            predicted = draw.at(X, self.regression.groups)
            errors = self._errors(bend, values, predicted, rng)
            bend, draw = self._fit(
                bend.points(np.arange(len(X))[:, None], errors, predicted), X, rng
            )
        self.last = bend, draw
        return self.last

    def redraw(
        self, values: Array, X: Array, gaps: Array, cost: Cost, rng: np.random.Generator
    ) -> Array:
        bend, draw = self._refitted(values, X, rng)
        now, predicted = values[:, gaps], draw.eta[:, gaps]
        places, predicted = ndtr(self._errors(bend, now, predicted, rng)).ravel(), predicted.ravel()

        def quantile(cells: Array, shares: Array) -> Array:
            errors = ndtri(np.clip(shares, _TINY, 1 - _TINY))
            return self.scale.value(bend.points(cells // gaps.size, errors, predicted[cells]))

        # One move about halves the way to a value far out in a long tail.
        drawn, has_long_tail = now.ravel(), self.scale.shift is not None or self.scale.bends_errors
        for _ in range(1 + has_long_tail):
            slice_update(drawn, places, quantile, cost, rng)
        return drawn


@dataclass(eq=False)
class Residuals:
    """For a linear model's response: the model's mean, and the residual of a row with a like mean.

    The residuals are centred among their neighbours. So the mean stays exactly linear, while the
    errors' shape and spread may change along it.

    Attributes:
        weights: Zero in the gaps.
    """

    scale: Scale
    weights: Array
    precisions: Array
    regression: Linear

    def redraw(
        self, values: Array, X: Array, gaps: Array, cost: Cost, rng: np.random.Generator
    ) -> Array:
        points, known, roots = (
            self.scale.point(values),
            np.flatnonzero(self.weights),
            np.sqrt(self.precisions),
        )
        eta = self.regression.plain(
            points, X, self.weights * self.precisions, self.weights.sum(), rng
        )[1].eta
        width, drawn = min(max(known.size // 10, _FEWEST_NEIGHBOURS), known.size), eta[:, gaps]
        for own, mean, residuals in zip(drawn, eta, (points - eta) * roots, strict=True):
            order = known[np.argsort(mean[known])]
            starts = np.clip(np.searchsorted(mean[order], own) - width // 2, 0, known.size - width)
            sums = np.append(0.0, np.cumsum(residuals[order]))
            lent = residuals[order[starts + rng.integers(width, size=gaps.size)]]
            own += (lent - (sums[starts + width] - sums[starts]) / width) / roots[gaps]
        return self.scale.value(drawn).ravel()


Conditional = Amounts | Categories | Residuals
