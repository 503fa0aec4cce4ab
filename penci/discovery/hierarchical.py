"""Hierarchical testing of clusters, with family-wise control (Mandozzi and Bühlmann 2016).

In each of many splits, the lasso screens on one half of the rows. On the other, a cluster's
screened variables are tested together, and the p-value is multiplied by the number screened over
the number of them in the cluster. A cluster is rejected if its parent is, and enough splits agree
(Meinshausen, Meier and Bühlmann 2009). The smallest rejected clusters are reported.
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
from penci.fitting.model import build_model
from penci.fitting.tuning.folds import deal_rows
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.derived.joint import Wald
from penci.inference.derived.split import half_size, unfitted_request
from penci.inference.model.exact import unpenalized_linear

# Of the quantiles of the splits' p-values, the best above this one is taken, and paid for.
_LEAST_QUANTILE = 0.05


@dataclass(frozen=True, eq=False)
class _Split:
    """The variables that one half screened, and the other half's estimates for their columns."""

    screened: Array
    signs: Array
    owners: Array
    linear: InfluenceEstimate | None
    _tested: dict[bytes, float] = field(default_factory=dict)

    def p_value(self, is_member: Array) -> float:
        """For the cluster with these members, adjusted for the screened variables outside it."""
        tested = is_member[self.owners]
        if self.linear is None or not tested.any():
            return 1.0
        if (key := tested.tobytes()) not in self._tested:
            linear, rows = self.linear, np.flatnonzero(tested)
            # Hotelling's form needs more degrees of freedom than restrictions.
            wald = Wald.of(linear.root[rows], np.maximum(linear.df[rows], 2 * rows.size), True)
            p_value = wald.p_value(float(np.sum((wald.whitening @ linear.estimate[rows]) ** 2)))
            self._tested[key] = p_value * self.screened.size / is_member[self.screened].sum()
        return min(self._tested[key], 1.0)


def _one_split(task: Task, rng: np.random.Generator) -> _Split:
    labels = deal_rows(task.model.design, 2, rng)
    second = task.model.design.take(np.flatnonzero(labels == 1))
    screened, signs = first_entrants(task, np.flatnonzero(labels == 0), half_size(second))
    model = build_model(second, task.model.options)
    terms = np.intersect1d(task.columns_of(screened), model.full.usable)
    columns = np.union1d(terms, np.intersect1d(model.options.kept, model.full.usable))
    if terms.size == 0 or columns.size + 3 > second.n:
        return _Split(screened, signs, screened, None)
    linear = unpenalized_linear(replace(unfitted_request(model), terms=terms), model.full, columns)
    usable = linear.varying
    parts = (getattr(linear, name)[usable] for name in ("estimate", "root", "df", "state"))
    return _Split(screened, signs, task.owner[terms[usable]], InfluenceEstimate(*parts))


def _aggregated(splits: list[_Split], is_member: Array) -> float:
    ordered = np.sort([split.p_value(is_member) for split in splits])
    quantiles = np.arange(1, ordered.size + 1) / ordered.size
    best = np.min((ordered / quantiles)[quantiles >= _LEAST_QUANTILE])
    return min(float(best) * (1 - math.log(_LEAST_QUANTILE)), 1.0)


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
    streams = random_streams(options.seed, n_splits)
    splits = parallel_map(_one_split, task, streams, n_jobs=options.n_jobs, label="splits")
    screened = np.concatenate([split.screened for split in splits])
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
        how="Clusters of correlated variables were tested from the top of their tree down, over "
        f"{n_splits} random splits of the rows (Mandozzi and Bühlmann 2016).",
        notes=("The guarantee assumes that the lasso on half of the rows keeps what matters.",),
        facts={"Splits": n_splits},
    )
