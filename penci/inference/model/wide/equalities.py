"""The debiased lasso in a model whose coefficients satisfy linear equalities.

Each equality is solved for one coefficient, its pivot, and that is substituted into the model. What
is left is a model with free coefficients, as sparse as before, and each pivot is a combination of
them. All of these are corrected along directions of their own, so the estimates miss the equalities
by a little. The nearest estimates that satisfy them are reported.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from penci._memory import require_memory
from penci._types import Array
from penci.design.design import Design
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.request import Request
from penci.penalties.lasso import Lasso
from penci.solver.constraints import ROUNDING, eliminate, product
from penci.solver.matrix.moments import column_moments

Estimator = Callable[[Request], InfluenceEstimate]

# A kept column is a pivot only if no other will do, since a pivot gets no safest direction.
_RELUCTANCE = 1e3


def _spread_within(design: Design, columns: Array, weights: Array) -> Array:
    """Each column's spread, less the part that no coefficients with `weights @ b = 0` can see."""
    block = design.standardized(scale=False).block(columns)
    block -= np.linalg.pinv(weights) @ (weights @ block)
    return np.sqrt(block**2 @ design.weights) + 1e-3 * design.moments.deviation[columns] * (
        np.abs(block).max(axis=1) <= ROUNDING * design.moments.deviation[columns]
    )


@dataclass(frozen=True, eq=False)
class Substitution:
    """The coefficients of `pivots` equal `origin + slopes @ b`, for those b of the tied `columns`.

    Attributes:
        free: The request, for the model with the pivots substituted.
    """

    request: Request
    free: Request
    columns: Array
    pivots: Array
    origin: Array
    slopes: Array

    @classmethod
    def of(cls, request: Request) -> "Substitution":
        """The pivots are the columns that vary least, as these add least to the others."""
        model, design, equalities = request.model, request.design, request.model.options.equalities
        assert equalities is not None
        columns = np.intersect1d(equalities.columns, model.full.usable)
        stored = design.X.nnz if sparse.issparse(design.X) else design.X.size
        require_memory(stored + 4.0 * columns.size * design.n, "These intervals", "screen X first")
        weights, is_kept = equalities.weights[:, columns], model.options.factor[columns] == 0
        spread = _spread_within(design, columns, weights) * np.where(is_kept, _RELUCTANCE, 1.0)
        places, origin, slopes = eliminate(weights, equalities.low, spread)
        pivots, block = columns[places], design.unscaled().block(columns)
        mixed = block + slopes.T @ block[places]
        sizes = np.abs(block).max(axis=1) + np.abs(slopes.T) @ np.abs(block[places]).max(axis=1)
        mixed[np.ptp(mixed, axis=1) <= ROUNDING * sizes] = mixed[places] = 0.0
        if sparse.issparse(design.X):
            rest = np.setdiff1d(np.arange(design.p), columns)
            X = sparse.hstack([design.X[:, rest], sparse.csc_array(mixed.T)], format="csc")
            X = X[:, np.argsort(np.append(rest, columns))]
        else:
            X = design.X.astype(float)
            X[:, columns] = mixed.T
        design = replace(
            design,
            X=X,
            offset=design.offset + origin @ block[places],
            moments=column_moments(X, design.weights),
            fingerprint=None,
        )
        free = model.rebuilt(design, constraints=None, penalty=Lasso(), keep_coef=None)
        return cls(request, replace(request, model=free), columns, pivots, origin, slopes)

    def _combinations(
        self, estimator: Estimator, weights: Array, labels: list[str]
    ) -> InfluenceEstimate:
        """For rows of weights on every column and, last, on the intercept."""
        weights, on_pivots = weights.copy(), weights[:, self.pivots]
        count = len(weights)
        weights[:, self.columns] = product(
            np.hstack([np.eye(count), on_pivots]),
            np.vstack([weights[:, self.columns], self.slopes]),
        )
        weights[:, self.pivots] = 0.0
        known, is_open = on_pivots @ self.origin, np.count_nonzero(weights, axis=1) > 0
        found = InfluenceEstimate.of(known, np.zeros((count, 1)), np.inf)
        if not is_open.any():
            return found
        terms = np.arange(-1, self.request.design.p)
        terms = terms[weights[:, terms].any(axis=0)]
        table = pd.DataFrame(weights[:, terms], labels)[is_open]
        part = estimator(replace(self.free, terms=terms, combinations=table))
        return _filled(found, is_open, replace(part, estimate=part.estimate + known[is_open]))

    def _consistent(self, found: InfluenceEstimate, terms: Array) -> InfluenceEstimate:
        """The nearest estimates that satisfy the equalities, in units of their standard errors."""
        tied, count = np.searchsorted(terms, self.columns), self.pivots.size
        rows = np.equal.outer(self.pivots, self.columns) - self.slopes
        is_whole = ~rows[:, found.state[tied] != InfluenceEstimate.MEASURED].any(axis=1)
        rows, error = rows[is_whole], np.nan_to_num(found.std_error[tied], posinf=0.0)
        if not (count and is_whole.any()):
            return found
        gains = error[:, None] * np.linalg.pinv(rows * error)
        estimate, root = found.estimate.copy(), found.root.copy()
        estimate[tied] -= gains @ (rows @ np.nan_to_num(estimate[tied]) - self.origin[is_whole])
        root[tied] -= gains @ (rows @ root[tied])
        return replace(found, estimate=estimate, root=root)

    def estimates(self, estimator: Estimator) -> InfluenceEstimate:
        """Those that were requested, by an `estimator` that knows nothing of equalities."""
        request, size = self.request, self.request.design.p + 1
        if request.combinations is not None:
            weights = np.zeros((len(request.combinations), size))
            weights[:, request.terms] = request.combinations
            return self._combinations(estimator, weights, request.labels())
        if not np.isin(request.terms, self.columns).any():
            return estimator(self.free)
        terms = np.union1d(request.terms, self.columns)
        found = estimator(replace(self.free, terms=terms))
        pivots = np.sort(self.pivots)
        weights = 1.0 * np.equal.outer(pivots, np.arange(size))
        part = self._combinations(estimator, weights, request.names(pivots))
        found = self._consistent(_filled(found, np.isin(terms, pivots), part), terms)
        return found.take(np.searchsorted(terms, request.terms))


def _filled(whole: InfluenceEstimate, which: Array, part: InfluenceEstimate) -> InfluenceEstimate:
    """`whole`, with the estimates under a mask replaced."""
    width = max(whole.root.shape[1], part.root.shape[1])

    def merged(into: Array, values: Array) -> Array:
        into = into.copy()
        into[which] = values
        return into

    roots = (np.pad(each.root, ((0, 0), (0, width - each.root.shape[1]))) for each in (whole, part))
    fragility = None
    if whole.fragility is not None or part.fragility is not None:
        fragility = merged(
            *(np.zeros(e.df.size) if e.fragility is None else e.fragility for e in (whole, part))
        )
    return InfluenceEstimate(
        merged(whole.estimate, part.estimate),
        merged(*roots),
        merged(whole.df, part.df),
        merged(whole.state, part.state),
        tuple(dict.fromkeys(whole.notes + part.notes)),
        fragility=fragility,
    )
