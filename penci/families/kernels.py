"""The loss and weighted residuals of the commonest GLMs, in one compiled loop over the rows."""

import math

from penci._jit import kernel, subroutine
from penci._types import Array

BINOMIAL, POISSON, GAUSSIAN, MULTINOMIAL, COX = range(5)

#: exp overflows a little above 709, and sums of exponentials need headroom.
MAX_LOG_MEAN = 300.0


@subroutine
def _binomial(y: float, eta: float) -> tuple[float, float]:
    """The mean and the loss of one row."""
    odds = math.exp(-abs(eta))
    # log1p, or a branch on the sign of eta, would cost more than all the rest.
    softplus = math.log(1.0 + odds) if odds > 1e-8 else odds
    above = 0.5 + math.copysign(0.5, eta)
    return (above + (1.0 - above) * odds) / (1.0 + odds), softplus + (above - y) * eta


@subroutine
def _poisson(y: float, eta: float) -> tuple[float, float]:
    """The mean and the loss of one row."""
    eta = MAX_LOG_MEAN if eta > MAX_LOG_MEAN else eta
    mean = math.exp(eta)
    return mean, mean - y + (y * (math.log(y) - eta) if y > 0.0 else 0.0)


@kernel
def assess(kind: int, y: Array, weights: Array, eta: Array, residual: Array) -> float:
    """Write the weighted residuals, and give the weighted loss."""
    total = 0.0
    for i in range(y.size):
        if kind == GAUSSIAN:
            mean, loss = eta[i], 0.5 * (y[i] - eta[i]) ** 2
        else:
            mean, loss = _binomial(y[i], eta[i]) if kind == BINOMIAL else _poisson(y[i], eta[i])
        residual[i] = weights[i] * (y[i] - mean)
        total += weights[i] * loss
    return total
