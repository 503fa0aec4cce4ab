"""What stratified randomization asks of the weights, the regressors and the errors."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from penci._errors import counted
from penci._types import Array
from penci.inference.treatment.sample import Sample


def _units(sample: Sample, strata: Array) -> Array:
    """The number of rows, or of clusters, in each stratum and arm."""
    units = np.arange(sample.n) if sample.clusters is None else sample.clusters
    cells = np.unique(np.column_stack([strata, sample.arm, units]), axis=0)
    counts = np.zeros((strata.max() + 1, len(sample.arms)))
    np.add.at(counts, (cells[:, 0], cells[:, 1]), 1)
    return counts


def _joined(first: Array, second: Array) -> Array:
    """Codes for the smallest groups of rows that split no group of either coding."""
    second, size = second + first.max() + 1, first.max() + second.max() + 2
    links = sparse.coo_array((np.ones(first.size), (first, second)), (size, size))
    return np.unique(connected_components(links, directed=False)[1][first], return_inverse=True)[1]


def settle_strata(sample: Sample) -> tuple[Sample, list[str]]:
    """With strata that all hold every arm; and a cluster for each that has one unit in an arm."""
    if (strata := sample.strata) is None:
        return sample, []
    counts, notes = _units(sample, strata), []
    if (is_merged := (counts == 0).any(axis=1)).any():
        lacking = int(is_merged.sum())
        if not counts[is_merged].any(axis=0).all():
            is_merged[np.argmin(np.where(is_merged, np.inf, counts.sum(axis=1)))] = True
        strata = np.unique(np.where(is_merged[strata], -1, strata), return_inverse=True)[1]
        counts = _units(sample, strata)
        notes.append(
            f"Of the {is_merged.size:,} strata, {lacking:,} did not hold every arm, so "
            f"{is_merged.sum():,} were merged into one. They are taken to have had one allocation."
        )
    sample, is_small = replace(sample, strata=strata), (counts == 1).any(axis=1)
    if not is_small.any():
        return sample, notes
    rows = np.arange(sample.n)
    clusters = np.where(is_small[strata], strata, len(counts) + rows)
    notes.append(
        "Where an arm has a single member, as in a matched pair, the errors take the stratum as a "
        f"cluster. That is so for {counted(int(is_small.sum()), 'set')} of rows."
    )
    clusters = _joined(clusters, rows if sample.clusters is None else sample.clusters)
    return replace(sample, clusters=clusters), notes


def allocation_weights(sample: Sample, among: int | None) -> Array:
    """Those that give every arm the target's share of each stratum."""
    if (strata := sample.strata) is None:
        return sample.mass
    cells = strata * len(sample.arms) + sample.arm
    share = np.bincount(cells, sample.mass)[cells] / sample.allocation[sample.arm]
    return np.asarray(sample.mass * np.bincount(strata, sample.target(among))[strata] / share)


def indicators(sample: Sample) -> Array:
    """Those of the strata with two units or more in every arm, without the largest."""
    if (strata := sample.strata) is None:
        return np.zeros((sample.n, 0))
    large = np.flatnonzero((_units(sample, strata) > 1).all(axis=1))
    large = large[np.argsort(np.bincount(strata)[large], kind="stable")[:-1]]
    return np.asarray(1.0 * (strata[:, None] == large))
