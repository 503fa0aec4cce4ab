"""The values that an amount can take, and the scale on which it is nearly normal."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from penci._errors import Doubt
from penci._types import Array
from penci.imputation.regressions import least_squares, least_squares_rest, likeliest_slopes

# A scale is bent at quantiles. Each tail beyond them has this many values, and this share.
_ROWS_PER_KNOT, _MOST_KNOTS, _ROWS_IN_TAIL, _LEAST_TAIL = 30, 7, 15, 0.025
_SAMPLED = 5000
# So many rows on the highest or lowest value can mark the end of a scale.
_TIED_ROWS = 5
# The outermost 5% of normal values span five times as much as 5% do further in, and those of
# uniform ones as much. Below this ratio, the values end abruptly.
_ABRUPT = 2.0
# Gaps lie beyond the observed values if this share of them, and as many, are predicted to.
_BEYOND = 0.1
# No draw is further from the median than so many times the furthest value that is observed or
# predicted, unless it is within so many standard deviations.
_FURTHEST, _PLAUSIBLE = 1.3, 4.0
# Rounding to this share of a standard deviation adds a third of a percent to the variance.
_FINE = 0.2
#: With more skewness than this, an amount has a long tail.
SKEWED = 0.5


def skewness(values: Array) -> float:
    centred = (values - values.mean()) / values.std()
    return float(np.mean(centred * centred * centred))


@dataclass(frozen=True, eq=False)
class Scale:
    """An amount is a point on a line, perhaps exponentiated, then rounded and held within limits.

    Attributes:
        step: Its values are multiples of this whole number, unless that is zero.
        shift: What is added before taking the logarithm; None if none is taken.
        knots: Where the line may bend.
        bends_errors: Whether it is the regression's errors that are bent, and not the points.
        is_coarse: Whether observed values stand for stretches of the line too long to ignore.
    """

    low: float = -np.inf
    high: float = np.inf
    step: float = 0.0
    shift: float | None = None
    knots: Array = field(default_factory=lambda: np.empty(0))
    bends_errors: bool = False
    is_coarse: bool = False

    def point(self, values: Array) -> Array:
        return values if self.shift is None else np.log(np.maximum(values + self.shift, 1e-300))

    def allowed(self, values: Array) -> Array:
        """The nearest values that the amount can take."""
        rounded = np.rint(values / self.step) * self.step + 0.0 if self.step else values
        return np.clip(rounded, self.low, self.high)

    def value(self, points: Array) -> Array:
        if self.shift is None:
            return self.allowed(points)
        return self.allowed(np.exp(np.clip(points, -600, 600)) - self.shift)

    def stretch(self, values: Array) -> tuple[Array, Array]:
        """The ends of the part of the line that gives each value."""
        below, above = self.point(values - self.step / 2), self.point(values + self.step / 2)
        return np.where(values <= self.low, -np.inf, below), np.where(
            values >= self.high, np.inf, above
        )

    def pieces(self, points: Array, origin: float) -> Array:
        """How far each point has come in each piece, on a new axis before the last."""
        starts, ends = (
            np.append(-np.inf, self.knots)[:, None],
            np.append(self.knots, np.inf)[:, None],
        )
        return np.clip(points[..., None, :], starts, ends) - np.clip(origin, starts, ends)

    def counts(self, points: Array, weights: Array) -> Array:
        """The weight of the points in each piece, for each chain."""
        beyond = (points[:, None] > self.knots[:, None]) @ weights
        return -np.diff(beyond, prepend=weights.sum(), append=0.0, axis=1)

    @property
    def words(self) -> str:
        if self.bends_errors:
            return "linear, with bent errors"
        bent = "a bent " if self.knots.size else "the "
        if self.shift is not None:
            return f"normal on {bent}log scale"
        return "normal on a bent scale" if self.knots.size else "normal"


@dataclass(frozen=True, eq=False)
class _Evidence:
    """A column's observed values; and the regressors there, and at its gaps."""

    values: Array
    X: Array
    at_gaps: Array

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        return np.unique(self.values, return_counts=True)

    @cached_property
    def step(self) -> float:
        distinct = self.distinct[0]
        is_whole = np.abs(distinct).max() < 2**53 and np.array_equal(distinct, np.rint(distinct))
        return float(np.gcd.reduce(distinct.astype(np.int64))) if is_whole else 0.0

    def is_tied(self, end: int) -> bool:
        """Whether the lowest (0) or highest (-1) value is as common as a scale's last point is."""
        counts = self.distinct[1]
        return bool(counts[end] >= max(_TIED_ROWS, counts[-2 if end else 1] / 2))

    def is_abrupt(self, end: int) -> bool:
        last, outer, inner = np.quantile(self.values, [1, 0.95, 0.75] if end else [0, 0.05, 0.25])
        is_enough = self.values.size >= _TIED_ROWS / 0.05
        return bool(is_enough and abs(last - outer) < _ABRUPT * abs(outer - inner) / 4)

    def predicted(self, scale: Scale) -> Array:
        """Points for the gaps."""
        return least_squares(self.X, scale.point(self.values)) @ self.at_gaps


def _criterion(scale: Scale, values: Array, X: Array) -> float:
    """Akaike's, halved, for a regression on that scale."""
    points = scale.point(values)
    stretching = 0.0 if scale.shift is None else points.sum()
    if scale.bends_errors:
        points, X = least_squares_rest(X, points), X[:1]
    pieces = scale.pieces(points, float(np.median(points)))
    counts, rest = scale.counts(points[None], np.ones(points.size)), least_squares_rest(X, pieces)
    squares = rest @ rest.T + 1e-12 * np.sum(pieces**2) * np.eye(len(pieces))
    slopes = likeliest_slopes(squares[None], np.maximum(counts, 1))[0]
    return float(scale.knots.size + stretching - np.sum(counts * np.log(slopes)))


def quantile_knots(values: Array) -> Array:
    """At evenly spaced normal scores, so that the tails get pieces of their own."""
    sample = values[:: 1 + values.size // _SAMPLED]
    outer = max(_ROWS_IN_TAIL / values.size, _LEAST_TAIL)
    count = min(values.size // _ROWS_PER_KNOT, _MOST_KNOTS)
    scores = ndtri(outer) * np.linspace(1, -1, count) if count > 1 else np.empty(0)
    knots = np.unique(np.quantile(sample, ndtr(scores), method="lower"))
    return knots[knots < values.max()]


def _best_scale(evidence: _Evidence, X: Array, rng: np.random.Generator) -> Scale:
    """By the likelihood of the observed values, less any that are tied at an end."""
    (distinct, _), step = evidence.distinct, evidence.step
    ties = [distinct[end] for end in (0, -1) if evidence.is_tied(end)]
    inside = ~np.isin(evidence.values, ties)
    values, X, plain = evidence.values[inside], X[:, inside], Scale(step=step)
    # Beyond its last knot a scale is straight, so a long right tail needs the logarithm.
    is_logged = distinct[0] >= 0 and skewness(evidence.values) > SKEWED
    bent = replace(
        plain, shift=(0.0 if distinct[0] > 0 else step or distinct[1]) if is_logged else None
    )
    best = bent = replace(bent, knots=bent.point(quantile_knots(values) + step / 2))
    if not ties:
        values = values + step * (rng.random(values.size) - 0.5)
        knots = quantile_knots(least_squares_rest(X, values))
        scales = [plain, bent, replace(plain, knots=knots, bends_errors=knots.size > 0)]
        best = min(scales, key=lambda scale: _criterion(scale, values, X))
    return replace(best, is_coarse=bool(ties) or step > _FINE * np.std(evidence.values))


def _limit(evidence: _Evidence, scale: Scale, end: int) -> tuple[float, bool]:
    """The lower (0) or upper (-1) limit, and whether the gaps are predicted to lie beyond it."""
    distinct, sign = evidence.distinct[0], 1 if end else -1
    last, predicted = distinct[end], evidence.predicted(scale)

    def is_passed(limit: float) -> bool:
        beyond = np.sum(sign * (predicted - scale.point(np.array(limit))) > 0)
        return bool(beyond >= max(_BEYOND * predicted.size, _TIED_ROWS))

    if evidence.is_tied(end):
        return last, False
    if evidence.is_abrupt(end) and not is_passed(last):
        return last, False
    if distinct[0] < 0:
        return sign * np.inf, False
    if end:  # a proportion, or a percentage
        whole = 1.0 if last <= 1 else 100.0 if 50 < last <= 100 else np.inf
        return (np.inf if last < whole and is_passed(whole) else whole), False
    least = min(last, scale.step or (last / 2 if scale.shift is None else 0.0))
    return least, last > 0 and scale.shift is None and is_passed(least)


def _furthest(evidence: _Evidence, scale: Scale, end: int) -> float:
    """Exponentiated, the tail of a regression can reach absurd values."""
    points, sign = scale.point(evidence.values), 1 if end else -1
    middle = np.median(points)
    reach = np.max(sign * (np.append(points, evidence.predicted(scale)) - middle))
    reach = max(_FURTHEST * reach, _PLAUSIBLE * points.std())
    return float(replace(scale, step=0.0).value(middle + sign * reach))


def find_scale(
    name: str,
    values: Array,
    own: Array | Scale,
    informed: Array,
    bounds: tuple[float | None, float | None],
    rng: np.random.Generator,
) -> tuple[Scale, list[str]]:
    """A column's scale, and any doubt about it.

    Args:
        name: The column's.
        values: NaN in its gaps.
        own: The regressors of its model; or its scale, if only the limits are to be found.
        informed: Regressors that include the response.
        bounds: The user's. Where there is none, one is read from the values.
        rng: Spreads whole numbers over their stretches.
    """
    known = ~np.isnan(values)
    evidence = _Evidence(values[known], informed[:, known], informed[:, ~known])
    limits, doubts = list[float](), list[str]()
    scale = (
        replace(own, step=evidence.step)
        if isinstance(own, Scale)
        else _best_scale(evidence, own[:, known], rng)
    )
    for end, given in zip((0, -1), bounds, strict=True):
        limit, is_doubted = _limit(evidence, scale, end) if given is None else (given, False)
        if given is None and scale.shift is not None:
            limit = (min if end else max)(limit, _furthest(evidence, scale, end))
        if scale.step and np.isfinite(limit):
            limit = scale.step * (np.floor if end else np.ceil)(limit / scale.step)
        limits.append(float(limit))
        if is_doubted:
            doubts.append(
                Doubt(
                    f"{name} was kept above zero, as all of its observed values are, but the other "
                    "columns predict less for many of its gaps. If it can be negative, say so in "
                    "bounds."
                )
            )
    return replace(scale, low=limits[0], high=limits[1]), doubts
