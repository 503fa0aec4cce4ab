"""Markov chains on the lasso estimate and its subgradient (Zhou 2014, Routines 2 and 3).

Everything is in units of sigma / sqrt(n). With t = lam W s, the score's noise is
u = C (b - β) + t, and the density depends on the state through Q = u' C⁻¹ u and det C_AA.
Keeping u and v = C⁻¹ u makes a proposal cost O(1), and an accepted move O(p). Keeping C swept
on the active set makes each determinant ratio one of its diagonal entries.
"""

import math
from typing import NamedTuple

import numpy as np

from penci._jit import allocating_kernel, subroutine
from penci._types import Array
from penci.solver.matrix.loops import subtract_multiple


class Target(NamedTuple):
    """The noise's log density is `power * log(shift + Q) - rate * Q`."""

    gram: Array
    inverse: Array
    lams: Array
    shift: float
    power: float
    rate: float


class State(NamedTuple):
    coef: Array
    pull: Array
    noise: Array
    solved: Array
    swept: Array


def make_state(target: Target, truth: Array, coef: Array, pull: Array) -> State:
    """The state at (b, t), with everything derived from them computed afresh."""
    noise, swept = target.gram @ (coef - truth) + pull, target.gram.copy()
    active = coef != 0
    inner = np.linalg.inv(target.gram[np.ix_(active, active)])
    slopes = inner @ target.gram[active]
    swept -= target.gram[:, active] @ slopes
    swept[active], swept[:, active] = slopes, slopes.T
    swept[np.ix_(active, active)] = -inner
    return State(coef.copy(), pull.copy(), noise, target.inverse @ noise, swept)


@subroutine
def _growth(target: Target, state: State, j: int, coef: float, pull: float) -> float:
    """The change in Q if coordinate j took these values."""
    db, dt = coef - state.coef[j], pull - state.pull[j]
    first = 2.0 * (db * state.noise[j] + dt * state.solved[j] + db * dt)
    return first + db * db * target.gram[j, j] + dt * dt * target.inverse[j, j]


@subroutine
def _sweep_matrix(swept: Array, j: int) -> None:
    """Move j into the swept set, or out of it."""
    pivot, row = swept[j, j], swept[j]
    for i in range(row.size):
        if i != j:
            subtract_multiple(swept[i], row[i] / pivot, row)
    for i in range(row.size):
        swept[i, j] = row[i] = row[i] / abs(pivot)
    swept[j, j] = -1.0 / pivot


@subroutine
def _move(target: Target, state: State, j: int, coef: float, pull: float) -> None:
    db, dt = coef - state.coef[j], pull - state.pull[j]
    if (coef == 0.0) != (state.coef[j] == 0.0):
        _sweep_matrix(state.swept, j)
    if db != 0.0:
        subtract_multiple(state.noise, -db, target.gram[j])
        state.solved[j] += db
    if dt != 0.0:
        subtract_multiple(state.solved, -dt, target.inverse[j])
        state.noise[j] += dt
    state.coef[j], state.pull[j] = coef, pull


@subroutine
def _determinant_gain(state: State, j: int) -> float:
    """det C_AA with j over det C_AA without it."""
    pivot = state.swept[j, j]
    return pivot if pivot > 0.0 else -1.0 / pivot


@allocating_kernel
def metropolis(
    target: Target,
    state: State,
    scales: Array,
    switching: Array,
    rng: np.random.Generator,
    coefs: Array,
    pulls: Array,
    tally: Array,
) -> None:
    """One sweep for each row of `coefs` and `pulls`.

    Coordinate j is offered a change of model with probability `switching[j]`. `tally` counts
    the proposals and acceptances of coefficient, subgradient and model moves.
    """
    squared = 0.0
    for j in range(scales.size):
        squared += state.noise[j] * state.solved[j]
    for draw in range(coefs.shape[0]):
        for j in range(scales.size):
            old, level, switch = state.coef[j], target.lams[j], rng.random() < switching[j]
            if (old != 0.0) != switch:
                coef = old + scales[j] * rng.standard_normal()
                pull = math.copysign(level, coef)
            else:
                coef, pull = 0.0, level * (2.0 * rng.random() - 1.0)
            growth = _growth(target, state, j, coef, pull)
            log_ratio = -target.rate * growth
            if target.power != 0.0:
                log_ratio += target.power * math.log1p(growth / (target.shift + squared))
            if switch:
                standard = (old + coef) / scales[j]
                volume = _determinant_gain(state, j) * scales[j] * math.sqrt(math.pi / 2.0) / level
                entering = math.log(volume) + 0.5 * standard * standard
                log_ratio += entering if old == 0.0 else -entering
            kind = 2 if switch else int(old == 0.0)
            tally[kind, 0] += 1
            if log_ratio >= 0.0 or rng.standard_exponential() > -log_ratio:
                _move(target, state, j, coef, pull)
                squared += growth
                tally[kind, 1] += 1
        for j in range(scales.size):
            coefs[draw, j], pulls[draw, j] = state.coef[j], state.pull[j]


@subroutine
def _log_upper_tail(z: float) -> float:
    if z < 30.0:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    return -0.5 * z * z - math.log(z * math.sqrt(2.0 * math.pi)) - 1.0 / (z * z)


@subroutine
def _log_between(low: float, high: float) -> float:
    """log P(low < Z < high)."""
    if low + high < 0.0:
        low, high = -high, -low
    whole = _log_upper_tail(low)
    return whole + math.log1p(-math.exp(_log_upper_tail(high) - whole))


@allocating_kernel
def _truncated_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """A standard normal between the limits, by rejection (Robert 1995)."""
    sign = 1.0
    if low + high < 0.0:
        low, high, sign = -high, -low, -1.0
    nearest, rate = max(low, 0.0), 0.5 * (low + math.sqrt(low * low + 4.0))
    while True:
        if (high - low) * max(nearest, 1.0) < 2.0:
            z = low + (high - low) * rng.random()
            cost = 0.5 * (z * z - nearest * nearest)
        elif low < 0.0:
            z, cost = rng.standard_normal(), 0.0
        else:
            z = low + rng.standard_exponential() / rate
            cost = 0.5 * (z - rate) * (z - rate)
        if low < z < high and rng.standard_exponential() >= cost:
            return sign * z


@allocating_kernel
def gibbs(
    target: Target,
    state: State,
    scales: Array,
    switching: Array,
    rng: np.random.Generator,
    coefs: Array,
    pulls: Array,
    tally: Array,
) -> None:
    """As `metropolis`, for normal errors. Each coordinate's conditional distribution has three
    truncated normal pieces: a negative coefficient, a zero one, and a positive one."""
    masses, centres = np.empty(3), np.empty(3)
    for draw in range(coefs.shape[0]):
        for j in range(scales.size):
            old, level = state.coef[j], target.lams[j]
            steep, flat = math.sqrt(target.gram[j, j]), math.sqrt(target.inverse[j, j])
            for piece in range(3):
                if piece == 1:
                    centre = state.pull[j] - (state.solved[j] - old) / (flat * flat)
                    mass = _log_between(
                        (-level - centre) * flat, (level - centre) * flat
                    ) - math.log(flat)
                    mass -= 0.5 * _growth(target, state, j, 0.0, centre)
                else:
                    pull = (piece - 1) * level
                    centre = old - (state.noise[j] + pull - state.pull[j]) / (steep * steep)
                    mass = _log_upper_tail((1 - piece) * centre * steep)
                    mass += math.log(_determinant_gain(state, j) / steep)
                    mass -= 0.5 * _growth(target, state, j, centre, pull)
                allowed = switching[j] > 0.0 or (piece == 1) == (old == 0.0)
                # The largest log mass plus Gumbel noise is a draw in proportion to the masses.
                masses[piece] = mass - math.log(rng.standard_exponential()) if allowed else -np.inf
                centres[piece] = centre
            piece = 0 if masses[0] > max(masses[1], masses[2]) else 1 + (masses[2] > masses[1])
            centre, sign = centres[piece], piece - 1.0
            if piece == 1:
                z = _truncated_normal((-level - centre) * flat, (level - centre) * flat, rng)
                coef, pull = 0.0, centre + z / flat
            else:
                z = _truncated_normal(-sign * centre * steep, np.inf, rng)
                coef, pull = centre + sign * z / steep, sign * level
            _move(target, state, j, coef, pull)
        for j in range(scales.size):
            coefs[draw, j], pulls[draw, j] = state.coef[j], state.pull[j]
