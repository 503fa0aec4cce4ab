"""The Wald statistic, and its distribution with few degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from penci._types import Array


@dataclass(frozen=True, eq=False)
class Wald:
    """The squared length of errors in units of their covariance, and its distribution.

    With an estimated robust covariance that is Hotelling's T², at the degrees of freedom of the
    single estimates (after Pustejovsky and Tipton 2018). With classical errors it is an exact F.

    Attributes:
        whitening: Maps an error to independent unit errors.
        null: Directions with no variance, in which an error must be zero.
    """

    whitening: Array
    null: Array
    df: float
    scale: float

    @classmethod
    def of(cls, root: Array, df: Array, robust: bool) -> "Wald":
        spread = np.linalg.norm(root, axis=1)
        spread = np.where(spread > 0, spread, spread.max(initial=0.0) or 1.0)
        values, vectors = np.linalg.eigh((root / spread[:, None]) @ (root / spread[:, None]).T)
        seen, vectors = values > 1e-10, vectors.T / spread
        rank, spare = int(seen.sum()), min(float(np.mean(df)), 1e9)
        denominator = spare - rank + 1 if robust else spare
        whitening = vectors[seen] / np.sqrt(values[seen, None])
        return cls(whitening, vectors[~seen], denominator, denominator / spare / max(rank, 1))

    @property
    def rank(self) -> int:
        return len(self.whitening)

    def p_value(self, statistic: float) -> float:
        return float(special.fdtrc(self.rank, self.df, statistic * self.scale))

    def critical(self, level: float) -> float:
        return float(special.fdtri(self.rank, self.df, level) / self.scale)
