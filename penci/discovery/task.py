"""What every method of discovery is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.fitting.model import Model
from penci.fitting.pilot import model_problem
from penci.solver.problem import Problem


@dataclass(frozen=True, eq=False)
class Task:
    """A model whose variables are to be judged. Kept and constant columns are not among them.

    A variable is a column, or all the columns of a categorical or formula term.
    """

    model: Model

    @cached_property
    def problem(self) -> Problem:
        return model_problem(self.model)

    @cached_property
    def owner(self) -> Array:
        """Each column's variable, or -1."""
        first = np.arange(self.model.design.p)
        for columns in self.model.design.names.terms.values():
            first[columns] = columns[0]
        owner, is_judged = np.full(first.size, -1), self.problem.factor == 1
        owner[is_judged] = np.unique(first[is_judged], return_inverse=True)[1]
        return owner

    @cached_property
    def columns(self) -> Array:
        """Those of variable v are `columns[edges[v] : edges[v + 1]]`."""
        judged = np.flatnonzero(self.owner >= 0)
        return judged[np.argsort(self.owner[judged], kind="stable")]

    @cached_property
    def edges(self) -> Array:
        return np.append(0, np.cumsum(np.bincount(self.owner[self.columns])))

    @property
    def count(self) -> int:
        return self.edges.size - 1

    @cached_property
    def names(self) -> pd.Index:
        names = self.model.design.names
        term_of = {column: term for term, columns in names.terms.items() for column in columns}
        first = self.columns[self.edges[:-1]].tolist()
        return pd.Index(list(map(term_of.get, first, names.of(first))), name="variable")

    def columns_of(self, variables: Array) -> Array:
        return self.columns[np.isin(self.owner[self.columns], variables)]

    def correlation(self, variables: Array) -> Array:
        """Absolute correlations. Of two terms, the largest between their columns."""
        columns = self.columns_of(variables)
        block = self.problem.matrix.block(columns) * np.sqrt(self.problem.weights)
        block /= np.linalg.norm(block, axis=1, keepdims=True)
        sizes = np.minimum(np.abs(block @ block.T), 1.0)
        if columns.size > variables.size:
            starts = np.flatnonzero(np.diff(self.owner[columns], prepend=-1))
            sizes = np.maximum.reduceat(np.maximum.reduceat(sizes, starts), starts, axis=1)
        places = np.argsort(np.argsort(variables))
        return sizes[np.ix_(places, places)]


@dataclass(frozen=True, eq=False)
class Findings:
    """A method's answer.

    Attributes:
        groups: The variables of each, with its lead variable first.
        evidence: Each group's probability, p-value or the like.
        scores: One for each variable. Higher is more likely to matter.
        signs: Of each variable's effect, as far as the method has seen it.
        claim: What is claimed of the groups, with its error rate.
        how: The method, for a paper.
    """

    groups: list[Array]
    evidence: Array
    scores: Array
    signs: Array
    claim: str
    how: str
    notes: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
