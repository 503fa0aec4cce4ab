"""Confidence sets for the mean of a normal vector, in units where the noise is 1 (Zhou 2020).

The two-step Stein set projects y on a few candidate columns, shrinks the rest of y towards
zero, and takes its radius there from Stein's unbiased estimate of the loss.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, special

from penci._types import Array

# E of equation 2.30: the most that either radius may be stretched to shrink the volume.
_MOST_STRETCH = 10.0


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """`|P d|² / strong² + |d - P d|² / weak² <= n` for `d = mu - center`.

    Attributes:
        basis: Orthonormal columns for the projection P.
    """

    center: Array
    basis: Array
    strong: float
    weak: float

    @property
    def mean_radius(self) -> float:
        share = self.basis.shape[1] / self.center.size
        return float(self.strong**share * self.weak ** (1 - share))

    @property
    def largest_radius(self) -> float:
        return max(self.strong, self.weak)

    def contains(self, mean: Array) -> bool:
        gap = mean - self.center
        inside = self.basis.T @ gap
        strong = inside @ inside / self.strong**2 if inside.size else 0.0
        return bool(strong + (gap @ gap - inside @ inside) / self.weak**2 <= gap.size)


def ball(center: Array, squared_radius: float) -> Ellipsoid:
    return Ellipsoid(
        center, np.empty((center.size, 0)), 0.0, math.sqrt(max(squared_radius, 1e-300))
    )


def chi_squared_ball(y: Array, tail: float, noise_df: float) -> Ellipsoid:
    """The classical set: a ball around y."""
    return ball(y, special.fdtri(y.size, min(noise_df, 1e9), 1 - tail))


def adaptive_ball(y: Array, center: Array, tail: float, noise_df: float = math.inf) -> Ellipsoid:
    """A ball around an independent estimate (Robins and van der Vaart 2006; equation 3.5)."""
    n, z = y.size, -special.ndtri(tail)
    loss = float(np.mean((y - center) ** 2)) - 1
    # The larger root d of (d - loss)² = z² ((2 + 4 d) / n + 2 / df); the last term is sigma's.
    half = 2 * z**2 / n
    spread = half**2 + half * (2 * loss + 1 + n / noise_df)
    return ball(center, loss + half + math.sqrt(max(spread, 0.0)))


@cache
def stein_constant(n: int, tail: float) -> float:
    """c_s of equation 2.35: a quantile of the gap between the estimated loss and the loss.

    At mu = 0 and with the truncation of Remark 5, it is a function of one chi-squared variable.
    """
    q = special.chdtri(n, (np.arange(4000) + 0.5) / 4000) / n
    estimated, loss = np.maximum(1 - 1 / q, 0.0), np.maximum(1 - 1 / q, 0.0) ** 2 * q
    return math.sqrt(n) * float(np.quantile(np.abs(estimated - loss), 1 - tail))


def stretches(criterion: str, n: int, k: int, strong: float, weak: float) -> tuple[float, float]:
    """The squared radii times c1 and c2, with 1/c1 + 1/c2 = 1 (equations 2.31 and 2.33)."""
    if criterion == "diameter":
        return strong + weak, strong + weak
    first = min(max(n / k, _MOST_STRETCH / (_MOST_STRETCH - 1)), _MOST_STRETCH)
    return first * strong, first / (first - 1) * weak


def _shrinkage(q: float, m: int, n: int, tail: float) -> tuple[float, float]:
    """For m dimensions of mean square q and known noise: the share kept, and a bound on the loss.

    c_s is calibrated at mu = 0, and is too small once a real share of y is kept. So the margin
    rises from it to the chi-squared ball's, which is exact when all of y is kept.
    """
    kept, at_zero = max(1 - 1 / q, 0.0), stein_constant(n, tail) / math.sqrt(m)
    far_away = special.chdtri(m, tail) / m - 1
    return kept, kept + at_zero + min(3 * kept, 1.0) * max(far_away - at_zero, 0.0)


def _cautious_shrinkage(q: float, m: int, noise_df: float, tail: float) -> tuple[float, float]:
    """The same for estimated noise, which signal that the model misses can only inflate.

    Keeping a share k loses (2k - 1) |ε|² + (1 - k)² |y|² - 2 (1 - k) ε'mu. Below one half, an
    inflated estimate would understate that, so at least half is kept.
    """
    kept = max(1 - 1 / q, 0.5)
    noise = (2 * kept - 1) * (special.fdtri(m, noise_df, 1 - tail) - 1)
    cross = -special.ndtri(tail) * (1 - kept) * q / math.sqrt(m)
    return kept, 2 * kept - 1 + (1 - kept) ** 2 * q + math.hypot(noise, cross)


def stein_set(
    y: Array, columns: Array, tail: float, criterion: str, noise_df: float = math.inf
) -> Ellipsoid:
    """The set for one candidate, whose columns are the rows of `columns` (equation 2.5)."""
    n, basis = y.size, linalg.orth(columns.T) if len(columns) else np.empty((y.size, 0))
    k, projected = basis.shape[1], basis @ (basis.T @ y)
    rest, share = y - projected, tail / 2 if k else tail
    q = max(float(rest @ rest) / (n - k), 1e-300)
    if math.isinf(noise_df):
        kept, loss = _shrinkage(q, n - k, n, share)
    else:
        kept, loss = _cautious_shrinkage(q, n - k, noise_df, share)
    if k == 0:
        return ball(kept * y, loss)
    strong = k / n * special.fdtri(k, min(noise_df, 1e9), 1 - share)
    strong, weak = stretches(criterion, n, k, strong, (n - k) / n * loss)
    return Ellipsoid(projected + kept * rest, basis, math.sqrt(strong), math.sqrt(weak))
