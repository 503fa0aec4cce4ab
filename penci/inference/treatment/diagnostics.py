"""Balance, the effective number of rows, and sensitivity to a confounder that was not measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from penci._types import Array
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.treatment import comparisons
from penci.inference.treatment.analysis import Part, Question
from penci.inference.treatment.reading import word


def _stacked(tables: list[pd.DataFrame], question: Question) -> pd.DataFrame:
    if question.by is None:
        return tables[0]
    return pd.concat(tables, keys=question.groups, names=[question.by])


def _contrasts(part: Part) -> Array:
    """Each comparison's loadings on the rows, at the first time."""
    loadings = part.adjusted[0].loadings
    return np.asarray(comparisons.against_reference(len(loadings)) @ loadings)


def arm_sizes(parts: list[Part], question: Question) -> pd.DataFrame:
    def of(part: Part) -> pd.DataFrame:
        members = part.sample.members
        effective = 1 / np.maximum(_contrasts(part) ** 2 @ members.T, 1e-300)
        columns = {
            "rows": members.sum(axis=1),
            "effective_rows": np.append(effective[:, 0].min(), effective[:, 1:].diagonal()),
        }
        return pd.DataFrame(columns, pd.Index(map(word, question.arms), name=question.treatment))

    return _stacked(list(map(of, parts)), question)


def balance(parts: list[Part], question: Question) -> pd.DataFrame:
    def of(part: Part) -> pd.DataFrame:
        sample, against = part.sample, comparisons.against_reference(len(question.arms))
        plain, weighted = (
            each / each.sum(axis=1, keepdims=True)
            for each in (sample.members * sample.mass, sample.members * part.weights)
        )
        variance = np.maximum(plain @ sample.X**2 - (plain @ sample.X) ** 2, 1e-12)
        spread = np.sqrt(np.abs(against) @ variance / 2)
        stages = {
            "before": against @ plain,
            "weighted": against @ weighted,
            "after": _contrasts(part),
        }
        columns = {name: (own @ sample.X / spread).ravel() for name, own in stages.items()}
        index = pd.MultiIndex.from_product(
            [question.comparisons, sample.names], names=[question.treatment, "covariate"]
        )
        return pd.DataFrame(columns, index if len(against) > 1 else index.droplevel(0))

    return _stacked(list(map(of, parts)), question)


def bias_scales(parts: list[Part]) -> Array:
    """For each comparison, the root of the residual variance times Σ loadings² / weight."""
    scales = []
    for time, part in product(range(len(parts[0].adjusted)), parts):
        means, mass = part.adjusted[time], part.sample.mass
        contrasts = comparisons.against_reference(len(means.loadings)) @ means.loadings
        scales.append(np.sqrt(mass @ means.noise**2 * (contrasts**2 @ (1 / mass))))
    return np.concatenate(scales)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A confounder that explains the share r of what is left of the response's variance, and of the
    weights', moves a difference by at most `scale` r / √(1 - r) (Chernozhukov et al. 2022).

    Attributes:
        differences: The comparisons as differences, whatever the scale that was asked for.
    """

    differences: InfluenceEstimate
    scale: Array

    def margin(self, question: Question) -> Array:
        critical = self.differences.critical(question.level, question.simultaneous, question.seed)
        return np.asarray(critical * self.differences.std_error)

    def table(self, question: Question, found: pd.DataFrame) -> pd.DataFrame:
        """`found` has the comparisons."""
        size = np.abs(self.differences.estimate)
        gaps = np.maximum([size, size - self.margin(question)], 0)
        with np.errstate(all="ignore"):
            values = 2 / (1 + np.sqrt(1 + (2 * self.scale / gaps) ** 2))
        columns = {"robustness": values[0], "robustness_of_interval": values[1]}
        if question.scale == "ratio" and question.measure != "mean":
            low, high, ratio = (found[name] for name in ("conf_low", "conf_high", "estimate"))
            for name, own in (("e_value", ratio), ("e_value_of_interval", np.clip(1.0, low, high))):
                own = np.maximum(own, 1 / own)
                columns[name] = own + np.sqrt(own * (own - 1))
        return pd.DataFrame(columns, found.index)
