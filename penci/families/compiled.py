"""Whole losses as kernels, for the solver's compiled loops: values, residuals and Hessians."""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import allocating_subroutine, kernel, subroutine
from penci._types import Array
from penci.families import kernels, risk_sets
from penci.families.elementary import exp, log
from penci.families.kernels import BINOMIAL, COX, GAUSSIAN, MAX_LOG_MEAN, MULTINOMIAL
from penci.families.risk_sets import NO_SETS, RiskSets


class Response(NamedTuple):
    """A `Loss`, with its family's `kernel` code as `kind`.

    Attributes:
        least: What is taken off a Cox model's loss, so that a perfect fit has none.
        log_y: The logarithm of each count, with zero for a zero.
    """

    kind: int
    y: Array
    weights: Array
    layers: int = 1
    sets: RiskSets = NO_SETS
    least: float = 0.0
    log_y: Array = np.empty(0)


class Curvature(NamedTuple):
    """A Hessian in eta: its diagonal part, and in a Cox model the rest of a `RiskHessian`.

    Attributes:
        by_row: Room for `times` to work in, as are `by_draw` and `by_slot`.
    """

    weights: Array
    risk: Array
    totals: Array
    by_row: Array
    by_draw: Array
    by_slot: Array


@subroutine
def _multinomial(response: Response, eta: Array, residual: Array, top: Array, odds: Array) -> float:
    n, gain, total = top.size, math.sqrt(response.layers), 0.0
    weights = response.weights
    for i in range(n):
        top[i], odds[i] = eta[i], 0.0
    for start in range(n, eta.size, n):
        own = eta[start:]
        for i in range(n):
            top[i] = own[i] if own[i] > top[i] else top[i]
    for start in range(0, eta.size, n):
        own, y, out = eta[start:], response.y[start:], residual[start:]
        for i in range(n):
            shifted = (own[i] - top[i]) * (1 / gain)
            out[i] = exp(shifted)
            odds[i] += out[i]
            total -= weights[i] * y[i] * shifted
    for i in range(n):
        total += weights[i] * log(odds[i])
    for start in range(0, eta.size, n):
        y, out = response.y[start:], residual[start:]
        for i in range(n):
            out[i] = gain * weights[i] * (y[i] - out[i] / odds[i])
    return response.layers * total


@subroutine
def _risks(response: Response, eta: Array, risk: Array, totals: Array, by_slot: Array) -> float:
    """Write the weighted relative hazards and each draw's total. Give the events' total eta."""
    y, weights, top, gained = response.y, response.weights, -np.inf, 0.0
    for i in range(eta.size):
        top = max(top, eta[i])
    for i in range(eta.size):
        shifted = -2.0 * MAX_LOG_MEAN if eta[i] - top < -2.0 * MAX_LOG_MEAN else eta[i] - top
        risk[i] = exp(shifted)
        gained += weights[i] * y[i] * shifted
    risk_sets.gather(response.sets, risk, weights, by_slot, totals)
    for i in range(eta.size):
        risk[i] *= weights[i]
    for k in range(totals.size):
        totals[k] = max(totals[k], 1e-290)
    return gained


@subroutine
def _cox(
    response: Response, eta: Array, residual: Array, risk: Array, steps: Array, by_slot: Array
) -> float:
    y, weights, mass = response.y, response.weights, response.sets.mass
    total = -_risks(response, eta, risk, steps, by_slot) - response.least
    for k in range(steps.size):
        total += mass[k] * log(steps[k])
        steps[k] = mass[k] / steps[k]
    risk_sets.scatter(response.sets, steps, by_slot, residual)
    for i in range(eta.size):
        residual[i] = weights[i] * y[i] - risk[i] * max(residual[i], 0.0)
    return total


@allocating_subroutine
def _assess_coupled(response: Response, eta: Array, residual: Array) -> float:
    n, draws, slots = eta.size // response.layers, response.sets.slot.size, response.sets.opens.size
    if response.kind == COX:
        return _cox(response, eta, residual, np.empty(n), np.empty(draws), np.empty((2, slots)))
    return _multinomial(response, eta, residual, np.empty(n), np.empty(n))


@kernel
def assess(response: Response, eta: Array, residual: Array) -> float:
    """Write the weighted residuals, and give the loss."""
    if response.kind in (COX, MULTINOMIAL):
        return _assess_coupled(response, eta, residual)
    y, log_y, weights = response.y, response.log_y, response.weights
    return kernels.assess(response.kind, y, log_y, weights, eta, residual)


@subroutine
def _fill_curvature(response: Response, eta: Array, residual: Array, hessian: Curvature) -> None:
    kind, weights, gain = response.kind, hessian.weights, math.sqrt(response.layers)
    for i in range(eta.size):
        whole = response.weights[i]
        weight = whole if kind == GAUSSIAN else whole * response.y[i] - residual[i] / gain
        if kind == BINOMIAL and whole > 0.0:
            weight *= 1.0 - weight / whole
        weights[i] = max(weight, 1e-30 * whole)
    if kind == COX:
        _risks(response, eta, hessian.risk, hessian.totals, hessian.by_slot)


@allocating_subroutine
def curvature(response: Response, eta: Array, residual: Array) -> Curvature:
    """The Hessian at `eta`, whose weighted residuals are `residual`."""
    n, draws, slots = eta.size, response.sets.slot.size, response.sets.opens.size
    by_row, by_draw = np.empty((3, n)), np.empty((2, draws))
    hessian = Curvature(
        by_row[0], by_row[1], by_draw[0], by_row[2], by_draw[1], np.empty((2, slots))
    )
    _fill_curvature(response, eta, residual, hessian)
    return hessian


@subroutine
def times(response: Response, hessian: Curvature, vector: Array, product: Array) -> None:
    """Write the Hessian times `vector`."""
    weights, risk, totals, shared, means, by_slot = hessian
    sets, n = response.sets, vector.size // response.layers
    for i in range(vector.size):
        product[i] = weights[i] * vector[i]
    if response.kind == MULTINOMIAL:
        for i in range(n):
            shared[i] = product[i]
        for start in range(n, vector.size, n):
            own = product[start:]
            for i in range(n):
                shared[i] += own[i]
        for i in range(n):
            shared[i] /= max(response.weights[i], 1e-300)
        for start in range(0, vector.size, n):
            own, own_weights = product[start:], weights[start:]
            for i in range(n):
                own[i] -= own_weights[i] * shared[i]
    elif response.kind == COX:
        risk_sets.gather(sets, risk, vector, by_slot, means)
        for k in range(means.size):
            means[k] = means[k] / totals[k] * sets.mass[k] / totals[k]
        risk_sets.scatter(sets, means, by_slot, shared)
        for i in range(n):
            product[i] -= risk[i] * shared[i]
