"""Run the chains until they have forgotten where they started."""

from dataclasses import dataclass

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.imputation.chains import Chains, traced
from penci.imputation.steps import Plan

FEWEST_SWEEPS, MOST_SWEEPS = 10, 200
# Mixed chains keep less than this correlation with their start, and have less than this many
# standard deviations left to drift.
_REMEMBERED, _DRIFT = 0.02, 0.15
# Chains share their steps of Python, in batches whose regressors have about so many entries.
_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class Run:
    """Where the chains ended, and how they got there.

    Attributes:
        values: For each copy, the columns that had gaps.
        trace: By sweep, chain and number; `features` says which regressor each number concerns.
    """

    values: list[dict[int, Array]]
    trace: Array
    features: Array

    @property
    def sweeps(self) -> int:
        return len(self.trace)


def autocorrelation(trace: Array) -> Array:
    """From one sweep to the next, of each chain's distance from the mean of them all.

    Noise can hide a slow movement at the first lag, so the rate that each of the next two implies
    counts as well.
    """
    apart, rates = trace - trace.mean(axis=1, keepdims=True), []
    for lag in (1, 2, 3):
        squares = np.sum(apart[lag:] ** 2 + apart[:-lag] ** 2, axis=(0, 1)) / 2
        squares = np.where(squares > 1e-18 * len(trace), squares, np.inf)
        products = np.sum(apart[lag:] * apart[:-lag], axis=(0, 1))
        rates.append(np.clip(products / squares, 0, 1) ** (1 / lag))
    return np.max(rates, axis=0)


def is_unmixed(trace: Array) -> Array:
    """What is left to drift is judged by how far the chains have come in the later half."""
    late = trace[len(trace) // 2 :]
    kept, spread = (
        autocorrelation(trace) ** len(late),
        np.sqrt(late.var(axis=1, ddof=1).mean(axis=0)),
    )
    drift = np.abs(late[-1].mean(axis=0) - late[0].mean(axis=0))
    return (kept**2 > _REMEMBERED) | (kept * drift > _DRIFT * spread)


def _advance(plan: Plan, job: tuple[Chains | tuple[int, np.random.Generator], int]) -> Chains:
    batch, sweeps = job
    chains = batch if isinstance(batch, Chains) else Chains.start(plan, *batch)
    while len(chains.trace) < sweeps:
        chains.sweep(plan)
    return chains


def run_chains(plan: Plan, m: int, rng: np.random.Generator, n_jobs: int | None) -> Run:
    if not plan.steps:
        return Run([{} for _ in range(m)], np.empty((0, m, 0)), np.empty(0, dtype=np.intp))
    widest = max(plan.regressors.size, *(step.model.regressors.size for step in plan.steps))
    count = min(-(-m * widest * len(plan.data.frame) // _ENTRIES), m)
    sizes = [part.size for part in np.array_split(np.arange(m), count)]
    jobs: list[Chains | tuple[int, np.random.Generator]] = list(
        zip(sizes, rng.spawn(count), strict=True)
    )
    sweeps = FEWEST_SWEEPS
    while True:
        batches = parallel_map(
            _advance, plan, [(job, sweeps) for job in jobs], n_jobs=n_jobs, label="imputations"
        )
        trace = np.concatenate([batch.trace for batch in batches], axis=1)
        if sweeps == MOST_SWEEPS or not is_unmixed(trace).any():
            break
        sweeps, jobs = min(sweeps + sweeps // 4, MOST_SWEEPS), list(batches)
    states = [batch.state for batch in batches]
    values = [{j: each[k] for j, each in s.values.items()} for s in states for k in range(s.count)]
    return Run(values, trace, traced(plan))
