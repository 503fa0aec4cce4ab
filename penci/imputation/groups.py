"""Rows that belong together: a cluster's, or one subject's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._types import Array

# A column is taken to stay the same within groups if chance would make it so less often than this.
_BY_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Groups:
    """`codes` numbers each row's group from zero, with none left out."""

    codes: Array
    noun: str = "cluster"

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def first(self) -> Array:
        """The first row of each."""
        return np.unique(self.codes, return_index=True)[1]

    @cached_property
    def _members(self) -> Any:
        n = self.codes.size
        return sparse.csr_array((np.ones(n), (self.codes, np.arange(n))))

    def sums(self, values: Array) -> Array:
        """Along the last axis, which runs over the rows."""
        flat = values.reshape(-1, self.codes.size)
        return np.asarray(self._members @ flat.T).T.reshape(*values.shape[:-1], self.sizes.size)

    def means(self, values: Array) -> Array:
        return self.sums(values) / self.sizes

    def shared(self, values: Array) -> Array | None:
        """Each group's one value, if the observed ones show that it has only one.

        It is NaN for a group in which none was observed.
        """
        seen = pd.Series(values).groupby(self.codes).agg(["min", "max", "count"]).to_numpy()
        if (seen[:, 0] < seen[:, 1]).any():
            return None
        shares = pd.Series(seen[:, 0]).value_counts(normalize=True).to_numpy()
        counts, times = np.unique(seen[seen[:, 2] > 0, 2], return_counts=True)
        log_chance = times @ np.logaddexp.reduce(np.outer(counts, np.log(shares)), axis=1)
        return seen[:, 0] if log_chance < np.log(_BY_CHANCE) or (self.sizes == 1).all() else None
