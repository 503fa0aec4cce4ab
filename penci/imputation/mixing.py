"""Run the chains until they have forgotten where they started."""

from dataclasses import dataclass

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.imputation.chains import Chains, traced
from penci.imputation.steps import Plan

FEWEST_SWEEPS, MOST_SWEEPS = 10, 200
#: The chains are mixed once the autocorrelation, to the power of the sweeps, is below this.
FORGOTTEN = 0.02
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
    """From one sweep to the next, in the later half, about the mean of all the chains.

    So chains that still drift, or that stay apart, count as correlated too. Noise can hide a slow
    movement at the first lag, and so the rate that each of the next two implies counts as well.
    """
    late = trace[max(len(trace) // 2 - 2, 0) :]
    late, rates = late - late.mean(axis=(0, 1)), []
    for lag in (1, 2, 3):
        squares = np.sum(late[lag:] ** 2 + late[:-lag] ** 2, axis=(0, 1)) / 2
        squares = np.where(squares > 1e-18 * len(late), squares, np.inf)
        rates.append(
            np.clip(np.sum(late[lag:] * late[:-lag], axis=(0, 1)) / squares, 0, 1) ** (1 / lag)
        )
    return np.max(rates, axis=0)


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
        slowest = float(autocorrelation(trace).max(initial=0.0))
        if slowest**sweeps < FORGOTTEN or sweeps == MOST_SWEEPS:
            break
        needed = np.log(FORGOTTEN) / np.log(min(slowest, 0.999))
        sweeps, jobs = int(min(needed + 2, 2 * sweeps, MOST_SWEEPS)), list(batches)
    values = [{j: each[k] for j, each in b.values.items()} for b in batches for k in range(b.count)]
    return Run(values, trace, traced(plan))
