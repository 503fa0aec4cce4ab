"""Many solutions of one problem, side by side in a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from penci._types import Array
from penci.solver.problem import Solution


@dataclass(frozen=True, eq=False)
class Solutions(Sequence[Solution]):
    """Each array but `columns` has one entry or row for each solution.

    Attributes:
        columns: Those that any solution uses, in increasing order. `values` holds theirs.
    """

    lams: Array
    intercepts: Array
    columns: Array
    values: Array
    losses: Array
    converged: Array

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> "Solutions":
        if isinstance(solutions, Solutions):
            return solutions
        used = [solution.columns for solution in solutions]
        columns = np.unique(entries := np.concatenate(used))
        rows = np.repeat(np.arange(len(used)), list(map(len, used)))
        values = np.zeros((len(used), columns.size))
        values[rows, columns.searchsorted(entries)] = np.concatenate([s.values for s in solutions])
        lams, intercepts, losses, converged = (
            np.array([getattr(solution, name) for solution in solutions])
            for name in ("lam", "intercept", "loss", "converged")
        )
        return cls(lams, intercepts, columns, values, losses, converged)

    def __len__(self) -> int:
        return self.lams.size

    def __getitem__(self, at: Any) -> Any:
        """One solution, or for a slice a table of them."""
        lam, intercept, values = self.lams[at], self.intercepts[at], self.values[at]
        loss, converged = self.losses[at], self.converged[at]
        if isinstance(at, slice):
            return Solutions(lam, intercept, self.columns, values, loss, converged)
        used = values.nonzero()[0]
        return Solution(
            float(lam),
            float(intercept),
            self.columns[used],
            values[used],
            float(loss),
            bool(converged),
        )
