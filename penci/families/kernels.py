"""The loss and weighted residuals of the commonest GLMs, in one compiled loop over the rows."""

import math

from penci._jit import kernel, subroutine
from penci._types import Array
from penci.families.elementary import exp, log

BINOMIAL, POISSON, GAUSSIAN, MULTINOMIAL, COX = range(5)

#: exp overflows a little above 709, and sums of exponentials need headroom.
MAX_LOG_MEAN = 300.0


@subroutine
def _binomial(y: Array, weights: Array, eta: Array, residual: Array) -> float:
    total = 0.0
    for i in range(y.size):
        odds, above = exp(-abs(eta[i])), 0.5 + math.copysign(0.5, eta[i])
        softplus = log(1.0 + odds) if odds > 1e-8 else odds
        residual[i] = weights[i] * (y[i] - (above + (1.0 - above) * odds) / (1.0 + odds))
        total += weights[i] * (softplus + (above - y[i]) * eta[i])
    return total


@subroutine
def _poisson(y: Array, log_y: Array, weights: Array, eta: Array, residual: Array) -> float:
    total = 0.0
    for i in range(y.size):
        capped = MAX_LOG_MEAN if eta[i] > MAX_LOG_MEAN else eta[i]
        excess = y[i] - exp(capped)
        residual[i] = weights[i] * excess
        total += weights[i] * (y[i] * (log_y[i] - capped) - excess)
    return total


@kernel
def assess(kind: int, y: Array, log_y: Array, weights: Array, eta: Array, residual: Array) -> float:
    """Write the weighted residuals, and give the weighted loss. Only counts need `log_y`."""
    if kind == BINOMIAL:
        return _binomial(y, weights, eta, residual)
    if kind == POISSON:
        return _poisson(y, log_y, weights, eta, residual)
    total = 0.0
    for i in range(y.size):
        residual[i] = weights[i] * (y[i] - eta[i])
        total += residual[i] * (y[i] - eta[i])
    return total / 2
