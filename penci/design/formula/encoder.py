"""A formula's columns and offset at any rows, as the training rows fixed them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, rows_message
from penci._memory import require_memory
from penci._types import Array, Data
from penci.design.encoding import MAX_LEVELS, Encoder, as_frame, select_columns
from penci.design.formula.coding import Column, Variable, build, lay_out
from penci.design.formula.columns import ColumnType
from penci.design.formula.evaluation import Evaluator, Memory
from penci.design.formula.formula import Formula
from penci.design.formula.names import columns_read
from penci.design.formula.syntax import Constant, Node
from penci.design.formula.terms import variables_of
from penci.design.formula.values import Vector
from penci.design.names import Names, check_unique
from penci.design.r_missing import check_columns


def total_offset(nodes: list[Node], values: list[Vector]) -> Array:
    for node, value in zip(nodes, values, strict=True):
        if value.labels or value.kind not in ("number", "logical"):
            raise InputError(f"{node.text} must hold numbers, in one column")
    with np.errstate(all="ignore"):
        return np.asarray(np.sum([value.data for value in values], axis=0))


def scale_of(term: Sequence[Node]) -> float:
    return prod(float(node.value) for node in term if isinstance(node, Constant))


@dataclass(eq=False)
class FormulaEncoder(Encoder):
    """A formula with all that it has learned.

    Attributes:
        types: Those of the columns that its terms and offsets read, and `training` their rows.
        empty_terms: The terms that give no column, as a category of one level does.
        unrepeatable: A column whose value in one row depends on the others, as a rank's does.
    """

    formula: Formula
    types: dict[str, ColumnType]
    memory: Memory
    runs_python: bool = True
    evaluator: type[Evaluator] = Evaluator
    variables: list[Variable] = field(default_factory=list)
    layout: list[Column] = field(default_factory=list)
    empty_terms: list[str] = field(default_factory=list)
    unrepeatable: str | None = None
    training: pd.DataFrame = field(default_factory=pd.DataFrame)

    def lay_out(self, variables: list[Variable], most: int) -> None:
        """Fix the columns, of which there may be no more than `most`, and their names."""
        formula, self.variables = self.formula, variables
        places = {node: place for place, node in enumerate(formula.variables)}
        terms = [tuple(places[node] for node in variables_of(term)) for term in formula.right.terms]
        read = [columns_read([node], self.types) for node in formula.variables]
        by_term, by_column = dict[str, list[int]](), dict[str, list[int]]()
        strata = formula.right.alone.get("strata", [])
        blocks = lay_out(terms, variables, formula.intercept, most + MAX_LEVELS * len(strata))
        for typed, term, block in zip(formula.right.terms, terms, blocks, strict=True):
            name = ":".join(variables[j].name for j in term)
            if len(term) == 1 and formula.variables[term[0]] in strata:  # each has its own baseline
                continue
            if not block:
                self.empty_terms.append(name)
                continue
            by_term[name] = list(range(len(self.layout), len(self.layout) + len(block)))
            self.layout += [Column(pieces, scale_of(typed)) for pieces in block]
            for column in dict.fromkeys(column for j in term for column in read[j]):
                by_column.setdefault(column, []).extend(by_term[name])
        names = check_unique(column.name for column in self.layout)
        self.names = Names(len(names), names, by_term, by_column)

    @property
    def columns(self) -> list[str]:
        return columns_read([*self.formula.variables, *self.formula.offsets], self.types)

    @property
    def levels(self) -> dict[str, list[Any]]:
        return {name: list(known.levels) for name, known in self.types.items() if known.levels}

    @property
    def references(self) -> dict[str, Any]:
        found = {}
        for variable in self.variables:
            shown = set(self.names.of(self.names.terms.get(term := variable.name, [])))
            absent = [k for k in variable.form.levels if f"{term}[T.{k}]" not in shown]
            if shown and len(absent) == 1:
                found[term] = absent[0]
        return found

    def forms(self) -> list[Vector]:
        """The variables on no rows, which shows that they and the offsets can be computed."""
        nodes = [*self.formula.variables, *self.formula.offsets]
        columns = {name: self.types[name].empty() for name in self.columns}
        return self.evaluated(nodes, columns, 0)[: len(self.formula.variables)]

    def evaluated(self, nodes: list[Node], columns: dict[str, Vector], n: int) -> list[Vector]:
        known = (self.memory, False, self.formula.intercept, self.runs_python)
        evaluator = self.evaluator(columns, n, *known)
        return [evaluator.variable(node) for node in nodes]

    def _values(self, nodes: list[Node], data: Data) -> tuple[list[Vector], int]:
        if (frame := as_frame(data)) is None:
            raise InputError("a fit made with a formula needs new data as a data frame")
        frame = select_columns(frame, columns_read(nodes, self.types))
        check_columns(frame)
        columns = {name: self.types[name].read(name, column) for name, column in frame.items()}
        values = self.evaluated(nodes, columns, len(frame))
        for node, value in zip(nodes, values, strict=True):
            for name in columns_read([node], columns) if value.missing.any() else ():
                if (gaps := value.missing & columns[name].missing).any():
                    what = "missing or infinite"
                    found = rows_message(f"column {name!r}", what, gaps, frame.index)
                    raise InputError(f"{found}; fill those in, or leave their rows out")
        return values, len(frame)

    def matrix(self, values: list[Vector], n: int) -> Array:
        require_memory(n * len(self.layout), "The formula's columns", "pass a sparse matrix")
        return build(self.layout, self.variables, values, n)

    def require_repeatable(self) -> None:
        if self.unrepeatable is not None:
            raise InputError(
                f"{self.unrepeatable} depends on the other rows, so it has no value for new "
                "ones; compute it as a column of the data"
            )

    def transform(self, data: Data) -> Array:
        self.require_repeatable()
        return self.matrix(*self._values(self.formula.variables, data))

    def offset(self, data: Data) -> Array | float:
        nodes = self.formula.offsets
        return total_offset(nodes, self._values(nodes, data)[0]) if nodes else 0.0
