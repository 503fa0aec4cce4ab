"""The error rate at each lam that makes a band hold at every lam at once.

A band misses its coefficient where the pivot is too many standard errors from its true value. Along
the path those errors are a Gaussian process, and each row's share of them is known at every lam. So
the same random multipliers on the rows, at all lams, give the distribution of the largest
(Chernozhukov, Chetverikov and Kato 2013).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from penci._parallel import check_cancelled
from penci._types import Array
from penci.inference.core.influence import InfluenceEstimate

_DRAWS = 5000
#: More rows than this are added up in so many random groups, each row with a random sign. That
#: leaves the errors' correlations as they are, to about 1 / sqrt of this number.
MOST_PARTS = 1000


class PathErrors(NamedTuple):
    """How far each term's pivot strays, at the worst lam.

    Attributes:
        largest: Draws of that, in standard errors, with a row for each term.
        lams: Those that the draws are over.
    """

    largest: Array
    lams: Array

    def rates(self, level: float, simultaneous: bool) -> Array:
        """The error rates at one lam that give this level to each path, or to all together."""
        critical = np.quantile(
            self.largest.max(axis=0) if simultaneous else self.largest, level, -1
        )
        return np.minimum(2 * special.ndtr(-critical.astype(float)), 1 - level)

    def p_values(self, at_one_lam: Array) -> Array:
        """Each term's chance of so small a p-value at any lam."""
        beyond = np.sum(self.largest >= -special.ndtri(at_one_lam[:, None] / 2), axis=1)
        bonferroni = np.minimum(at_one_lam * self.lams.size, 1.0)
        return np.clip((1 + beyond) / (1 + _DRAWS), at_one_lam, bonferroni)


def unit_errors(pivots: InfluenceEstimate, seed: int) -> Array:
    """Independent parts of each pivot's error, which have length one, or zero if it has none."""
    root, count = pivots.root * pivots.varying[:, None], pivots.root.shape[1]
    if count > MOST_PARTS:
        rng = np.random.default_rng([seed, 1])
        places = rng.permutation(count) % MOST_PARTS, np.arange(count)
        root = (sparse.csr_array((rng.choice([-1.0, 1.0], count), places)) @ root.T).T
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    return (root / np.where(lengths > 0, lengths, 1.0)).astype(np.float32)


def path_errors(errors: Sequence[Array], lams: Array, seed: int) -> PathErrors:
    """From the `unit_errors` at each lam."""
    terms, parts = errors[0].shape
    multipliers = np.random.default_rng(seed).standard_normal((parts, _DRAWS), dtype=np.float32)
    largest = np.empty((terms, _DRAWS), dtype=np.float32)
    for term, row in enumerate(largest):
        check_cancelled()
        row[:] = np.abs(np.array([at_lam[term] for at_lam in errors]) @ multipliers).max(axis=0)
    return PathErrors(largest, lams)
