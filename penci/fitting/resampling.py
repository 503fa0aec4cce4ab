"""Every random fold, half and third of the rows.

Clusters and subjects stay whole, events and rare classes are spread evenly, and a row that stands
for several observations is dealt as that many.
"""

import numbers
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.subjects import require_whole

# More observations than this are dealt as counts, and not one by one.
_MOST_DEALT = 2**24


@dataclass(frozen=True, eq=False)
class Folds:
    """Parts of rows, each in one fold. A row of several observations can be in several."""

    rows: Array
    shares: Array
    labels: Array

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def stacked(self, layers: int, n: int) -> "Folds":
        """The same folds for that many layers of the n rows."""
        rows = np.add.outer(n * np.arange(layers), self.rows).ravel()
        return Folds(rows, np.tile(self.shares, layers), np.tile(self.labels, layers))

    def held(self, fold: int) -> Array:
        """The share of each row that is in this fold."""
        held = np.bincount(self.rows, self.shares * (self.labels == fold))
        return np.where(held > 1 - 1e-12, 1.0, held)


def deal_rows(design: Design, parts: int, rng: np.random.Generator) -> Array:
    """A random part for each observation, with events and non-events each spread evenly.

    The rows of one cluster or subject stay together.
    """
    strata, counts = design.family.fold_strata(design.y), design.weighting.counts
    if design.dealing_order is not None:
        labels = _deal_groups(design, design.dealing_order, parts, rng)
        return labels if counts is None else np.repeat(labels, counts.astype(np.intp))
    if strata is not None and counts is not None:
        strata = np.repeat(strata, counts.astype(np.intp))
    return _deal(design.observations, strata, parts, rng)


def random_half(size: int, rng: np.random.Generator, groups: Array | None = None) -> Array:
    """Whether each of `size` rows is in it, whatever the response. `groups` stay whole."""
    if groups is None:
        return rng.permutation(size) % 2 == 0
    return random_half(groups.max() + 1, rng)[groups]


def even_half(size: int, strata: Array | None, rng: np.random.Generator) -> Array:
    """The same for independent rows, with each of `strata` shared out evenly."""
    return _deal(size, strata, 2, rng) == 0


def _deal_groups(design: Design, groups: Array, parts: int, rng: np.random.Generator) -> Array:
    """A part for each row. The groups that hold events, or the rarest class, are spread evenly."""
    strata, has_rare = design.family.fold_strata(design.y), None
    if strata is not None:
        kinds, sizes = np.unique(strata, return_counts=True)
        rare = True if design.family.takes_times else kinds[np.argmin(sizes)]
        has_rare = np.bincount(groups, strata == rare) > 0
    return _deal(groups.max() + 1, has_rare, parts, rng)[groups]


def _deal(size: int, strata: Array | None, parts: int, rng: np.random.Generator) -> Array:
    order, labels = rng.permutation(size), np.empty(size, dtype=np.intp)
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    labels[order] = np.arange(size) % parts
    return labels


def _random_folds(design: Design, count: int, rng: np.random.Generator) -> Folds:
    rows, counts = np.arange(design.n), design.weighting.counts
    if count > design.observations:
        raise InputError(
            f"{count} folds need as many rows, but there are {design.observations}; use CV(folds)"
        )
    if (groups := design.dealing_order) is not None:
        if groups.max() == 0:
            raise InputError("every row is in one cluster, so none can be held out")
        return Folds(rows, np.ones(design.n), _deal_groups(design, groups, count, rng))
    if counts is None:
        return Folds(rows, np.ones(design.n), deal_rows(design, count, rng))
    if design.observations <= _MOST_DEALT:
        rows = np.repeat(rows, counts.astype(np.intp))
        return Folds(rows, 1 / counts[rows], deal_rows(design, count, rng))
    shares = rng.multinomial(counts.astype(np.int64), np.full(count, 1 / count)) / counts[:, None]
    return Folds(np.repeat(rows, count), shares.ravel(), np.tile(np.arange(count), design.n))


def merged_folds(design: Design, count: int, rng: np.random.Generator) -> Folds:
    """Random folds, in which the observations of a row that share a fold make one part."""
    folds = _random_folds(design, count, rng)
    parts, places = np.unique(folds.rows * count + folds.labels, return_inverse=True)
    shares = np.bincount(places, folds.shares)
    return Folds(parts[shares > 0] // count, shares[shares > 0], parts[shares > 0] % count)


def round_robin(count: int) -> Array:
    """Each fold's partner in each of `count - 1` rounds, so that every two folds meet once."""
    rounds, last = np.arange(count - 1), count - 1
    partners = np.column_stack([(2 * rounds[:, None] - rounds) % last, rounds])
    partners[rounds, rounds] = last
    return partners


def require_clusters(design: Design, least: int, call: str) -> None:
    """Refuse clusters that are too few to be parted as `call` needs."""
    if (count := design.cluster_count or least) < least:
        raise InputError(f"{call} splits the clusters, so it needs at least {least}, not {count}")


def _require_events(design: Design, folds: Folds) -> None:
    """Refuse folds outside which a class, or every event, is missing."""
    kinds = design.family.bind(design.y, design.weights).informative_rows()
    if all(np.ptp(folds.labels[kind[folds.rows] & (folds.shares > 0)]) > 0 for kind in kinds):
        return
    if design.base.y.ndim > 1 or design.has_clusters:
        raise InputError(
            f'all the {design.family.informative_words} are in one fold; use lam="auto" or other '
            "folds"
        )
    counts = pd.Series(design.y).value_counts().head(3) // design.weighting.copies
    named = (lambda v: design.classes[int(v)]) if design.classes else (lambda v: f"{v:g}")
    found = ", ".join(f"{count} of {named(value)!r}" for value, count in counts.items())
    raise InputError(
        f'y is constant outside one fold (it has {found}); use lam="auto" or other folds'
    )


def _folds_of_rows(design: Design, given: Data, seed: int) -> Folds:
    if design.copies:  # dealt once, by their mean, so that a subject's copies stay together
        first, count = design.copies[0].base, len(design.copies)
        X = design.X.reshape(count, first.n, first.p).mean(axis=0)
        typical = replace(first, X=X, moments=design.moments)
        return _folds_of_rows(typical, given, seed).stacked(count, first.n)
    if isinstance(given, numbers.Integral):
        return _random_folds(design, int(given), np.random.default_rng(seed))
    folds = Folds(np.arange(design.n), np.ones(design.n), design.labels("folds", given))
    if folds.count == 1:
        raise InputError("folds has only one label; cross-validation needs at least two")
    if design.clusters is not None:
        require_whole("folds", folds.labels, design.clusters, "cluster", design.index[design.rows])
    return folds


def make_folds(design: Design, given: Data, seed: int) -> Folds:
    """A number of random folds, or those of a label for each row."""
    folds = _folds_of_rows(design.base, given, seed).stacked(design.layers, design.base.n)
    _require_events(design, folds)
    return folds
