"""Any penalty, applied to the norms of groups of coefficients."""

from dataclasses import dataclass, field

import numpy as np

from penci._types import Array
from penci.penalties.kernel import PenaltyKernel


@dataclass(frozen=True, eq=False)
class GroupKernel(PenaltyKernel):
    """The sum over groups of P(norm of the group's coefficients).

    Attributes:
        groups: Each column's group, counted from zero. A group's columns share one lam.
    """

    groups: Array = field(kw_only=True)

    @classmethod
    def wrapping(cls, kernel: PenaltyKernel, groups: Array) -> "GroupKernel":
        return cls(kernel.kind, kernel.parameter, groups=groups)

    def sizes(self, values: Array, columns: Array | slice = slice(None)) -> Array:
        groups = self.groups[columns]
        return np.sqrt(np.bincount(groups, weights=values**2))[groups]

    def total(self, lams: Array, columns: Array, coef: Array, curvature_scale: Array) -> float:
        _, first, labels = np.unique(self.groups[columns], True, True)
        norms = np.sqrt(np.bincount(labels, weights=coef**2))
        return super().total(lams[first], columns[first], norms, curvature_scale[first])

    @property
    def counts_df(self) -> bool:
        """The count of Yuan and Lin (2006), without their allowance for shrinkage in a group."""
        return True
