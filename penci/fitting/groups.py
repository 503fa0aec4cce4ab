"""The groups of a grouped penalty, from the ways that users give them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import InputError, listing
from penci._memory import require_memory
from penci._types import Array, Data
from penci.design.names import Names
from penci.solver.matrix.moments import as_matrix
from penci.solver.matrix.view import Matrix
from penci.solver.problem import Problem


def group_labels(names: Names, groups: Data) -> Array:
    """A label for each column. Those that `groups` leaves out stay with their term."""
    labels = np.arange(names.p)
    for term in names.terms.values():
        labels[term] = term[0]
    if groups is None:
        return labels
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise InputError("GroupLasso's groups must be one label per column, or lists of columns")
    if isinstance(groups, pd.Series) and not isinstance(groups.index, pd.RangeIndex):
        groups = groups.groupby(groups).groups
    members = list(groups.values() if isinstance(groups, Mapping) else groups)
    if not isinstance(groups, Mapping) and all(np.ndim(label) == 0 for label in members):
        if len(members) != names.p or pd.isna(members).any():
            raise InputError(f"GroupLasso's groups needs a label for each of {names.p} columns")
        return pd.factorize(pd.Series(members))[0]
    for label, columns in enumerate(members, start=names.p):
        positions = names.find("GroupLasso's groups", columns)
        if (twice := positions[labels[positions] >= names.p]).size:
            raise InputError(f"{listing(names.of(twice))} is in more than one group")
        labels[positions] = label
    return labels


def weigh_groups(labels: Array, factor: Array, names: Names) -> tuple[Array, Array]:
    """Final labels, with kept and excluded columns on their own, and each group's multiplier."""
    apart = (factor == 0) | np.isinf(factor)
    labels = np.where(apart, -1 - np.arange(labels.size), labels)
    _, first, labels, sizes = np.unique(labels, True, True, True)
    if (uneven := np.flatnonzero(factor != factor[first][labels])).size:
        raise InputError(f"penalty_factor differs within the group of {listing(names.of(uneven))}")
    return labels, factor * np.sqrt(sizes[labels])


@dataclass(frozen=True, eq=False)
class Rotation:
    """Sparse matrices from coefficients on orthonormal groups to those on the columns, and back."""

    to_columns: Any
    from_columns: Any


def orthonormal_groups(
    full: Problem, labels: Array, factor: Array
) -> tuple[Matrix, Rotation, Array]:
    """A copy of the columns with each group orthonormal, and factors that exclude any beyond the
    group's rank (Breheny and Huang 2015)."""
    matrix, factor = full.matrix, factor.copy()
    require_memory(
        2 * matrix.n * matrix.p, "Making the groups orthonormal", "pass orthonormal=False"
    )
    block, penalized = (
        matrix.block(np.arange(matrix.p)),
        np.flatnonzero((factor > 0) & (factor < np.inf)),
    )
    forward, back = (sparse.eye_array(matrix.p, format="lil") for _ in range(2))
    for places in pd.Series(penalized).groupby(labels[penalized]).indices.values():
        columns = penalized[places]
        _, lengths, turn = np.linalg.svd(block[columns].T * np.sqrt(full.weights)[:, None], False)
        rank, size = int(np.count_nonzero(lengths > 1e-7 * lengths[0])), columns.size
        there, home = np.zeros((size, size)), np.zeros((size, size))
        there[:, :rank], home[:rank] = (
            turn[:rank].T / lengths[:rank],
            lengths[:rank, None] * turn[:rank],
        )
        forward[np.ix_(columns, columns)], back[np.ix_(columns, columns)] = there, home
        block[columns], factor[columns[rank:]] = there.T @ block[columns], np.inf
    return as_matrix(block.T), Rotation(forward.tocsr(), back.tocsr()), factor
