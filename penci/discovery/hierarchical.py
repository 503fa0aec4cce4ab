"""Hierarchical testing of clusters, with family-wise control (Mandozzi and Bühlmann 2016).

In each of many splits, the lasso screens on one half of the rows. On the other, a cluster's
screened variables are tested together, and the p-value is multiplied by the number screened over
the number of them in the cluster. A cluster is rejected if its parent is, and half of the splits
reject it at half the rate (Meinshausen, Meier and Bühlmann 2009). The smallest are reported.

The lasso often takes a near copy in place of a variable that matters, and the copy would then be
rejected. So each variable that it takes brings its closest neighbours with it.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from penci._errors import InputError
from penci._parallel import parallel_map, random_streams
from penci._types import Array
from penci.discovery.entrants import first_entrants
from penci.discovery.task import Findings, Task
from penci.discovery.tree import Node
from penci.fitting.resampling import deal_rows, require_clusters
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.request import FEWEST_CLUSTERS, model_request
from penci.inference.core.wald import Wald
from penci.inference.model.exact import unpenalized_estimates
from penci.inference.split import half_size

# A screened variable brings this many neighbours, of those that have this correlation with it.
_NEIGHBOURS, _CLOSE = 2, 0.6


@dataclass(frozen=True, eq=False)
class _Split:
    """The variables that one half screened, and the other half's estimates for their columns."""

    entrants: Array
    signs: Array
    screened: Array
    owners: Array
    influence: InfluenceEstimate | None
    has_clusters: bool = False
    _tested: dict[bytes, float] = field(default_factory=dict)

    def p_value(self, is_member: Array) -> float:
        """For the cluster with these members, adjusted for the screened variables outside it."""
        tested = is_member[self.owners]
        if self.influence is None or not tested.any():
            return 1.0
        if (key := tested.tobytes()) not in self._tested:
            p_value = self._joint(self.influence, np.flatnonzero(tested))
            self._tested[key] = p_value * self.screened.size / is_member[self.screened].sum()
        return min(self._tested[key], 1.0)

    def _joint(self, influence: InfluenceEstimate, rows: Array) -> float:
        # Hotelling's form needs more degrees of freedom than restrictions.
        least = 2 * rows.size
        if self.has_clusters and influence.df[rows].mean() < least:
            return float(rows.size * influence.p_value[rows].min())
        wald = Wald.of(influence.root[rows], np.maximum(influence.df[rows], least), True)
        return wald.p_value(float(np.sum((wald.whitening @ influence.estimate[rows]) ** 2)))


def _with_neighbours(task: Task, entrants: Array, most: int) -> Array:
    """The first entrants, each with its neighbours, until there are `most` variables."""
    problem, found = task.problem, dict[int, None]()
    block = problem.matrix.block(task.columns[task.edges[entrants]])
    closeness = (
        np.abs(problem.matrix.correlate(block * problem.weights, task.columns))
        if entrants.size
        else ()
    )
    for variable, row in zip(entrants.tolist(), closeness, strict=True):
        if len(found) >= most:
            break
        closest = np.argsort(-row)[: _NEIGHBOURS + 1]
        found |= dict.fromkeys(
            [variable, *task.owner[task.columns[closest[row[closest] >= _CLOSE]]].tolist()]
        )
    return np.array(list(found), dtype=np.intp)


def _one_split(task: Task, rng: np.random.Generator) -> _Split:
    labels = deal_rows(task.model.design, 2, rng)
    model = task.model.on_rows(labels == 1)
    second = model.design
    entrants, signs = first_entrants(task, labels == 0, half_size(second))
    screened = _with_neighbours(task, entrants, 2 * half_size(second))
    terms = np.intersect1d(task.columns_of(screened), model.full.usable)
    columns = np.union1d(terms, np.intersect1d(model.options.kept, model.full.usable))
    if terms.size == 0 or columns.size + 3 > second.n:
        return _Split(entrants, signs, screened, screened, None)
    influence = unpenalized_estimates(
        replace(model_request(model), terms=terms), model.full, columns
    )
    usable = influence.varying
    owners, influence = task.owner[terms[usable]], influence.take(usable)
    return _Split(entrants, signs, screened, owners, influence, second.has_clusters)


def _aggregated(splits: list[_Split], is_member: Array) -> float:
    ordered = np.sort([split.p_value(is_member) for split in splits])
    return min(2 * float(ordered[math.ceil(ordered.size / 2) - 1]), 1.0)


def _smallest_rejected(task: Task, splits: list[_Split], rate: float) -> list[tuple[Array, float]]:
    def rejected(nodes: list[Node], above: float) -> list[tuple[Node, float]]:
        masks = (np.bincount(node.variables, minlength=task.count) > 0 for node in nodes)
        p_values = [max(_aggregated(splits, mask), above) for mask in masks]
        return [pair for pair in zip(nodes, p_values, strict=True) if pair[1] <= rate]

    found, waiting = [], rejected([Node(task, np.arange(task.count))], 0.0)
    while waiting:
        node, p_value = waiting.pop()
        waiting += (below := rejected(node.children(), p_value))
        if not below:
            found.append((node.variables, p_value))
    return sorted(found, key=lambda pair: (pair[0].size, pair[1]))


def by_hierarchy(task: Task, *, fdr: float, n_splits: int = 50) -> Findings:
    design, options = task.model.design, task.model.options
    if design.n // 2 < options.kept.size + 5:
        raise InputError(f'{design.n} rows are too few to split; use method="posterior"')
    require_clusters(design, 2 * FEWEST_CLUSTERS, 'method="hierarchical"')
    streams = random_streams(options.seed, n_splits)
    splits = parallel_map(_one_split, task, streams, n_jobs=options.n_jobs, label="splits")
    screened = np.concatenate([split.entrants for split in splits])
    shares = np.bincount(screened, minlength=task.count) / n_splits
    signs = np.bincount(screened, np.concatenate([split.signs for split in splits]), task.count)
    found = _smallest_rejected(task, splits, fdr)
    return Findings(
        groups=[group[np.argsort(-shares[group], kind="stable")] for group, _ in found],
        evidence=np.array([p_value for _, p_value in found]),
        scores=shares,
        signs=np.sign(signs),
        claim="Each group is claimed to hold at least one variable that matters, given all the "
        f"others. The chance that any claim is wrong is at most {100 * fdr:g}%.",
        how="Groups of correlated variables were tested from the top of their tree down, over "
        f"{n_splits} random splits of the {'clusters' if design.has_clusters else 'rows'} "
        "(Mandozzi and Bühlmann 2016).",
        notes=(
            "The guarantee assumes that the lasso on half of the rows keeps what matters, or a "
            "close neighbour of it.",
        ),
        facts={"Splits": n_splits},
    )
