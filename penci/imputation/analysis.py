"""The model that the imputations must agree with: its roles, its terms and its response."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from penci._errors import InputError, rows_message
from penci._types import Array, Data, WeightType
from penci.design.build import build_design
from penci.design.design import Design
from penci.design.formula.columns import Columns
from penci.design.formula.encoder import FormulaEncoder, total_offset
from penci.design.formula.evaluation import Evaluator
from penci.design.formula.formula import Formula
from penci.design.formula.names import columns_read
from penci.design.formula.roles import Role
from penci.design.formula.values import Vector, positions
from penci.families.family import Family
from penci.families.table import as_family
from penci.families.times import START, STRATUM
from penci.imputation.columns import Column
from penci.imputation.groups import Groups

_RESPONSE = ("y", "y 1", "event", "start")


def quoted(name: str) -> str:
    """A column's name, as a formula must have it."""
    return f"Q({json.dumps(name, ensure_ascii=False)})" if set(name) & set("`\\\n") else f"`{name}`"


@dataclass(frozen=True, eq=False)
class Specification:
    """The model as the user stated it.

    Attributes:
        options: Those of `build_design`.
        stand_ins: Columns that the model reads in place of the frame's own.
    """

    formula: Formula
    options: dict[str, Any]
    names: list[str]
    stand_ins: dict[str, pd.Series]

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        text: str,
        family: str | None,
        row_options: dict[str, Data],
        weight_type: WeightType | None,
    ) -> "Specification":
        if not isinstance(text, str):
            raise InputError(
                f'formula must be text, such as "y ~ x + z", not {type(text).__name__}'
            )
        reserved = [name for name in row_options.values() if isinstance(name, str)]
        formula = Formula.on(text, frame.columns, reserved, True)
        options = row_options | {"family": family, "weight_type": weight_type}
        return cls(formula, options, list(frame.columns), {})

    def columns(self, *roles: str) -> list[str]:
        nodes = [node for role in roles for node in self.formula.roles.get(role, [])]
        named = [name for role in roles if isinstance(name := self.options.get(role), str)]
        return [*columns_read(nodes, self.names), *named]

    @cached_property
    def response(self) -> list[str]:
        return self.columns(*_RESPONSE)

    @cached_property
    def variables(self) -> list[str]:
        return columns_read([*self.formula.variables, *self.formula.offsets], set(self.names))

    @cached_property
    def labels(self) -> list[str]:
        """The columns that say what a row is, and so predict nothing."""
        return [
            name for name in self.columns("id", "cluster", "weights") if name not in self.variables
        ]

    @property
    def family(self) -> Family:
        return as_family(self.options["family"])

    def response_values(self, frame: pd.DataFrame) -> pd.Series:
        return Role.on("y", self.formula.roles["y"], frame).values(frame, learning=True)

    def is_undefined(self, frame: pd.DataFrame) -> Array:
        """The rows in which a function of the columns has no finite value."""
        evaluator, found = Evaluator(Columns(frame), len(frame)), np.zeros(len(frame), dtype=bool)
        waiting = [*self.formula.variables, *self.formula.offsets, *self.formula.roles["y"]]
        while waiting:
            if (node := waiting.pop()).parts:
                try:
                    found |= ~np.isfinite(np.atleast_2d(evaluator.variable(node).data)).all(axis=0)
                except InputError:  # a spline refuses infinite values
                    waiting += getattr(node, "arguments", ())
        return found

    def require_complete(self, frame: pd.DataFrame) -> None:
        """Refuse gaps that no model here can fill."""
        is_whole = self.family.takes_times or "y 1" in self.formula.roles
        response = "times and events" if self.family.takes_times else "successes and failures"
        kinds = {"strata": ["strata"], "clusters": ["cluster", "id"], "weights": ["weights"]}
        for what, roles in (kinds | {response: list(_RESPONSE) * is_whole}).items():
            for name in self.columns(*roles):
                if name in frame and (gaps := frame[name].isna().to_numpy()).any():
                    found = rows_message(f"column {name!r}", "missing", gaps, frame.index)
                    raise InputError(f"{found}, but {what} cannot be imputed; drop those rows")


@dataclass(frozen=True, eq=False)
class Analysis:
    """The model, on a frame whose gaps hold provisional values.

    Its arrays have an entry for every row of the frame, even one that the design leaves out.
    """

    specification: Specification
    design: Design

    @classmethod
    def on(cls, specification: Specification, frame: pd.DataFrame) -> "Analysis":
        frame = frame.assign(**{}) if specification.stand_ins else frame
        for name, values in specification.stand_ins.items():
            frame[name] = values
        options: dict[str, Any] = specification.options | {"missing": "drop"}
        is_counted = options["weight_type"] == "frequency"  # a Cox design would repeat its rows
        options["weight_type"] = None if is_counted else options["weight_type"]
        design = build_design(specification.formula.text, frame, **options).base
        if design.y.ndim > 1 and not (design.classes or design.family.takes_times):
            raise InputError(
                "impute takes one response; put one in the formula, and the others in the frame"
            )
        return cls(specification, design)

    @property
    def encoder(self) -> FormulaEncoder:
        return cast(FormulaEncoder, self.design.encoder)

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def n(self) -> int:
        return len(self.design.index)

    def _by_row(self, values: Array) -> Array:
        return np.bincount(self.design.rows, values, self.n)

    @cached_property
    def _trials(self) -> Array:
        counts = self.design.weighting.counts
        return np.ones(self.design.n) if counts is None else counts

    @cached_property
    def y(self) -> Array:
        """Of trials, the share of successes. Of several classes, a code."""
        y = self.design.y
        if self.family.takes_times:
            whole = np.zeros((self.n, y.shape[1]))
            whole[:, START], whole[self.design.rows] = -np.inf, y
            whole[:, STRATUM] = pd.factorize(whole[:, STRATUM])[0]  # so that no draw heeds a label
            return whole
        y = y.argmax(axis=1) if y.ndim > 1 else y
        return self._by_row(self._trials * y) / np.maximum(self._by_row(self._trials), 1)

    @cached_property
    def sizes(self) -> Array:
        """What each row's log likelihood is multiplied by: its trials, or its precision."""
        if self.design.weighting.kind == "precision":
            return self._by_row(self.design.weights) * self.design.n
        return self._by_row(self._trials)

    @cached_property
    def weights(self) -> Array:
        """How much each row counts in every fit. They add up to the rows' effective number."""
        weights = self._by_row(self.design.weights) / np.maximum(self.sizes, 1e-300)
        if self.specification.options["weight_type"] == "frequency":
            return weights * self.design.weighting.total
        return weights * weights.sum() / (weights @ weights)

    def _groups(self, codes: Array, noun: str) -> Groups:
        whole = codes.max() + 1 + np.arange(self.n)
        whole[self.design.rows] = codes
        return Groups(pd.factorize(whole)[0], noun)

    @cached_property
    def levels(self) -> list[Groups]:
        """The ways in which rows belong together, the widest first."""
        design, subjects = self.design, self.family.subjects(self.design.y)
        found = [] if subjects is None else [self._groups(subjects, "subject")]
        if design.clusters is not None and design.has_clusters and design.cluster_count != self.n:
            found.insert(0, self._groups(design.clusters, "cluster"))
        if not found and design.weighting.counts is not None:  # a row is a cluster of trials
            found.append(Groups(np.arange(self.n), "row"))
        return found

    @property
    def correlated(self) -> Groups | None:
        """The groups whose responses may be correlated."""
        is_history = self.family.takes_times and self.design.correlated is None
        return None if is_history or not self.levels else self.levels[0]

    def factors(self, columns: Iterable[Column]) -> set[str]:
        """The numbers that the formula takes as categories, value by value."""
        sizes = {column.name: column.distinct.size for column in columns}
        pairs = zip(self.encoder.formula.variables, self.encoder.variables, strict=True)
        read = ((columns_read([n], sizes), v.form.levels) for n, v in pairs if v.form.has_levels)
        return {
            names[0] for names, levels in read if len(names) == 1 and len(levels) == sizes[names[0]]
        }

    @cached_property
    def reads(self) -> list[set[str]]:
        """The columns behind each of the design's, and then behind its offset if it has one."""
        formula, known = self.encoder.formula, self.encoder.types
        behind = [set(columns_read([node], known)) for node in formula.variables]
        found = [set().union(*(behind[p.variable] for p in c.pieces)) for c in self.encoder.layout]
        return found + [set(columns_read(formula.offsets, known))] * bool(formula.offsets)

    def reader(self, column: Column) -> Callable[[Array], Vector]:
        """From a column's values to what the formula takes."""
        kind = self.encoder.types[column.name]
        if kind.levels is None and kind.kind != "text":
            empty = kind.empty()
            return lambda values: replace(empty, data=values)
        distinct, rows = column.examples
        each = kind.read(column.name, column.given.iloc[rows])
        return lambda values: each.take(np.searchsorted(distinct[:-1], values))

    def terms(self, which: Array, columns: dict[str, Vector], n: int) -> Array:
        """Some of the design's columns and offset, by their places in `reads`, at n other rows.

        They are NaN where the formula has no value.
        """
        encoder, found, made = self.encoder, np.ones((which.size, n)), dict[int, Array]()
        formula = encoder.formula
        evaluator = encoder.evaluator(columns, n, encoder.memory, False, formula.intercept)
        for row, k in zip(found, which, strict=True):
            if k == len(encoder.layout):
                row[:] = total_offset(
                    formula.offsets, list(map(evaluator.variable, formula.offsets))
                )
                continue
            for place, _, pick in encoder.layout[k].pieces:
                variable = encoder.variables[place]
                if place not in made:
                    x, levels = evaluator.variable(formula.variables[place]), variable.form.levels
                    made[place] = (
                        x.by_level(positions(x.levels, levels)) if levels else variable.aligned(x)
                    )
                row *= variable.column(made[place], pick)
            row *= encoder.layout[k].scale
        return found
