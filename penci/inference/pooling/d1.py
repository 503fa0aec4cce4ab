"""The pooled Wald test D1 of Li, Raghunathan and Rubin (1991).

For k restrictions, with the mean estimate q, the mean covariance U within the m data sets and the
covariance B between them,

    r = (1 + 1/m) trace(B U⁻¹) / k,      D1 = q' U⁻¹ q / (k (1 + r)),

which is referred to an F distribution with k and `denominator_df` degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penci._types import Array
from penci.inference.pooling.rubin import between_root, joined_df, observed_df

#: Reiter's formula needs k (m - 1) to be at least this. There it gives this many, whatever r is.
FEWEST_CONTRASTS = 4
# An increase in variance that is below this is rounding error.
_NO_INCREASE = 1e-14


@dataclass(frozen=True)
class D1:
    """`increase` is r, the relative increase in variance that the missing values cause."""

    statistic: float
    rank: int
    count: int
    increase: float

    @classmethod
    def of(cls, estimates: Sequence[Array], whitening: Array) -> "D1":
        """`whitening` maps an error of covariance U to independent unit errors."""
        rank = max(len(whitening), 1)
        increase = float(np.sum((whitening @ between_root(estimates)) ** 2)) / rank
        squared = float(np.sum((whitening @ np.mean(estimates, axis=0)) ** 2))
        return cls(squared / rank / (1 + increase), rank, len(estimates), increase)

    @property
    def share(self) -> float:
        """That of the variance which is due to the missing values, on average."""
        return self.increase / (1 + self.increase)

    def has_expansion(self, complete: float) -> bool:
        """Whether the data sets and the `complete` degrees of freedom are enough for Reiter's."""
        t = self.rank * (self.count - 1)
        return t >= FEWEST_CONTRASTS and bool(
            observed_df(complete) > 4 * (1 + self.increase * t / (t - 2))
        )

    def denominator_df(self, complete: float) -> float:
        """Reiter's (2007), for a test that has `complete` on complete data.

        Where his expansion does not exist, those of Li, Raghunathan and Rubin are joined to the
        observed data's as Barnard and Rubin (1999) join Rubin's.
        """
        t, r, observed = self.rank * (self.count - 1), self.increase, float(observed_df(complete))
        if r < _NO_INCREASE:
            return observed
        if self.has_expansion(complete):
            return _reiter(t, r, observed)
        if t > FEWEST_CONTRASTS:
            large = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        else:
            large = t * (1 + 1 / self.rank) * (1 + 1 / r) ** 2 / 2
        return float(joined_df(1 / large, complete, self.share))


def _reiter(t: int, r: float, observed: float) -> float:
    a = r * t / (t - 2)
    less_2, less_4 = observed - 2 * (1 + a), observed - 4 * (1 + a)
    from_copies = (a**2 / less_4) * (
        less_2 / (1 + a) ** 2
        + (8 * less_2 / less_4 + 4) / (1 + a)
        + 4 / less_2
        + 16 * less_2 / less_4**2
        + 8 / less_4
    )
    return 4 + (t - 4) / ((t - 4) / less_4 + from_copies)
