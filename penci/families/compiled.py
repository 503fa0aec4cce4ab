"""Whole losses as kernels, for the solver's compiled loops: values, residuals and Hessians."""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import allocating_subroutine, subroutine
from penci._types import Array
from penci.families import kernels, risk_sets
from penci.families.kernels import BINOMIAL, COX, GAUSSIAN, MAX_LOG_MEAN, MULTINOMIAL
from penci.families.risk_sets import NO_SETS, RiskSets


class Response(NamedTuple):
    """A `Loss`, with its family's `kernel` code as `kind`.

    Attributes:
        least: What is taken off a Cox model's loss, so that a perfect fit has none.
    """

    kind: int
    y: Array
    weights: Array
    layers: int = 1
    sets: RiskSets = NO_SETS
    least: float = 0.0


class Curvature(NamedTuple):
    """A Hessian in eta: its diagonal part, and in a Cox model the rest of a `RiskHessian`."""

    weights: Array
    risk: Array
    totals: Array


@subroutine
def _multinomial(response: Response, eta: Array, residual: Array) -> float:
    n, gain, total = eta.size // response.layers, math.sqrt(response.layers), 0.0
    for i in range(n):
        top, odds, own = -np.inf, 0.0, 0.0
        for k in range(i, eta.size, n):
            top, own = max(top, eta[k]), own + response.y[k] * eta[k]
        for k in range(i, eta.size, n):
            residual[k] = 1.0 if eta[k] == top else math.exp((eta[k] - top) / gain)
            odds += residual[k]
        for k in range(i, eta.size, n):
            residual[k] = gain * response.weights[i] * (response.y[k] - residual[k] / odds)
        total += response.weights[i] * (math.log(odds) + (top - own) / gain)
    return response.layers * total


@allocating_subroutine
def _risks(response: Response, eta: Array) -> tuple[Array, Array, float]:
    """The weighted relative hazards, their total for each draw, and the events' total eta."""
    sets, top, gained = response.sets, -np.inf, 0.0
    risk, totals = np.empty(eta.size), np.empty(sets.slot.size)
    for i in range(eta.size):
        top = max(top, eta[i])
    for i in range(eta.size):
        shifted = max(eta[i] - top, -2.0 * MAX_LOG_MEAN)
        risk[i] = math.exp(shifted)
        gained += response.weights[i] * response.y[i] * shifted
    risk_sets.gather(sets, risk, response.weights, np.empty((2, sets.opens.size)), totals)
    for i in range(eta.size):
        risk[i] *= response.weights[i]
    for k in range(totals.size):
        totals[k] = max(totals[k], 1e-290)
    return risk, totals, gained


@allocating_subroutine
def _cox(response: Response, eta: Array, residual: Array) -> float:
    sets, (risk, steps, gained) = response.sets, _risks(response, eta)
    total = -gained - response.least
    for k in range(steps.size):
        total += sets.mass[k] * math.log(steps[k])
        steps[k] = sets.mass[k] / steps[k]
    risk_sets.scatter(sets, steps, np.empty((2, sets.opens.size)), residual)
    for i in range(eta.size):
        residual[i] = response.weights[i] * response.y[i] - risk[i] * max(residual[i], 0.0)
    return total


@allocating_subroutine
def assess(response: Response, eta: Array, residual: Array) -> float:
    """Write the weighted residuals, and give the loss."""
    if response.kind == COX:
        return _cox(response, eta, residual)
    if response.kind == MULTINOMIAL:
        return _multinomial(response, eta, residual)
    return kernels.assess(response.kind, response.y, response.weights, eta, residual)


@allocating_subroutine
def curvature(response: Response, eta: Array, residual: Array) -> Curvature:
    """The Hessian at `eta`, whose weighted residuals are `residual`."""
    kind, weights, gain = response.kind, np.empty(eta.size), math.sqrt(response.layers)
    for i in range(eta.size):
        whole = response.weights[i]
        weights[i] = whole if kind == GAUSSIAN else whole * response.y[i] - residual[i] / gain
        if kind == BINOMIAL and whole > 0.0:
            weights[i] *= 1.0 - weights[i] / whole
        weights[i] = max(weights[i], 1e-30 * whole)
    if kind != COX:
        return Curvature(weights, weights, weights)
    risk, totals, _ = _risks(response, eta)
    return Curvature(weights, risk, totals)


@allocating_subroutine
def times(response: Response, hessian: Curvature, vector: Array, product: Array) -> None:
    """Write the Hessian times `vector`."""
    weights, sets, n = hessian.weights, response.sets, vector.size // response.layers
    for i in range(vector.size):
        product[i] = weights[i] * vector[i]
    if response.kind == MULTINOMIAL:
        for i in range(n):
            mean = 0.0
            for k in range(i, vector.size, n):
                mean += product[k] / max(response.weights[i], 1e-300)
            for k in range(i, vector.size, n):
                product[k] -= weights[k] * mean
    elif response.kind == COX:
        scratch, means, shared = (
            np.empty((2, sets.opens.size)),
            np.empty(sets.slot.size),
            np.empty(n),
        )
        risk_sets.gather(sets, hessian.risk, vector, scratch, means)
        for k in range(means.size):
            means[k] = means[k] / hessian.totals[k] * sets.mass[k] / hessian.totals[k]
        risk_sets.scatter(sets, means, scratch, shared)
        for i in range(n):
            product[i] -= hessian.risk[i] * shared[i]
