"""Errors that may have heavy tails, as normal ones with a precision for each row.

Real columns have outliers. Under normal errors, one wild response makes a discovery of any column
that is extreme in that row.
"""

import numpy as np
from scipy import special

from penci._types import Array
from penci.discovery.evidence import Data, State

# The errors are normal, or Student's t with so many degrees of freedom. Heavier tails would
# let a large set fit most rows exactly and disown the rest.
_TAILS = np.array([[3.0]])
# The log of each kind's prior probability, with the normal last.
_PRIOR = np.log([0.1, 0.9])
_CONSTANTS = (
    special.gammaln((_TAILS + 1) / 2) - special.gammaln(_TAILS / 2) - np.log(_TAILS / 2) / 2
)
# A fit's spread suits its own kind of error, so the kinds are compared at equal spread: this many
# units hold four fifths of each. The normal comes last.
_SPREADS = np.append(special.stdtrit(_TAILS, 0.9), special.ndtri(0.9))
NORMAL = len(_TAILS)


def redraw(
    data: Data, state: State, slab: float, tails: int, rng: np.random.Generator
) -> tuple[int, Array]:
    """The kind of error and the rows' precisions, given a draw of the fit. Normal errors have no
    precisions. `tails` is the kind that the fit was made under."""
    used, n = state.used[0], data.y.size
    variance = max(state.totals[1], 1e-12) / rng.chisquare(data.size)
    root = np.linalg.cholesky(state.inverse[:used, :used] + 1e-9 * np.eye(used))
    coef = state.coef[:used] + np.sqrt(variance) * root @ rng.standard_normal(used)
    residual = data.y - coef @ data.block[state.columns[:used]]
    gains = (_SPREADS / _SPREADS[tails]) ** 2
    squares = np.outer(gains, residual**2 / variance * (n - data.always) / data.size)
    heavy = _CONSTANTS - (_TAILS + 1) / 2 * np.log1p(squares[:NORMAL] / _TAILS)
    # The coefficients' prior is in units of the noise too.
    signals = coef[data.always :]
    heights = np.append(heavy.sum(axis=1), -squares[NORMAL].sum() / 2)
    heights += (n + signals.size) * np.log(gains) / 2
    heights -= gains * (signals @ signals) / (2 * variance * data.size * slab)
    tails = int(np.argmax(heights + _PRIOR + rng.gumbel(size=heights.size)))
    if tails == NORMAL:
        return tails, np.empty(0)
    return tails, rng.chisquare(_TAILS[tails] + 1, n) / (_TAILS[tails] + squares[tails])
