"""A formula and a data frame as a source of predictors: which rows it can use, and what it learns.

Rows with a missing value are found first. Knots, means and levels then come from the other rows
alone, so that dropping incomplete rows beforehand changes nothing.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, counted, listing, rows_message
from penci._types import Array, Data
from penci.design.encoding import Encoder, as_frame, settle_types, spelling_notes
from penci.design.formula.coding import Variable
from penci.design.formula.columns import Columns, ColumnType, only_converted
from penci.design.formula.encoder import FormulaEncoder, total_offset
from penci.design.formula.evaluation import Evaluator, Memory
from penci.design.formula.formula import Formula
from penci.design.formula.names import columns_read
from penci.design.formula.roles import Role, plain_column
from penci.design.formula.syntax import Name, Node, display
from penci.design.formula.values import Vector, series
from penci.design.r_missing import check_columns
from penci.design.rows import Vectors
from penci.design.sources import Source, look_up
from penci.design.vectors import index_of

#: The most columns that a formula may give.
MAX_COLUMNS = 1_000_000
# The rows on which Python code is tried again, to see that each row's values are its own.
_CHECKED_ROWS = 7


class FormulaSource(Source):
    def __init__(self, text: str, data: Data, extras: dict[str, Data], intercept: bool) -> None:
        if (frame := as_frame(data)) is None:
            raise InputError("a formula must be followed by a pandas or polars data frame")
        extras, named = look_up(extras, frame)
        self.formula = formula = Formula.on(text, frame.columns, set(named.values()), intercept)
        self.role_memory = memory = Memory()
        self.roles = {
            role: Role.on(role, nodes, frame, memory) for role, nodes in formula.roles.items()
        }
        for role in self.roles:
            if extras.get(role) is not None:
                raise InputError(f"the formula gives the {role} already; leave {role} out")
        super().__init__(frame, index_of(data), extras, named, formula.intercept)
        self.frame, self.nodes = frame, [*formula.variables, *formula.offsets]
        self.read = columns_read(self.nodes, frame.columns)
        self.setup.append(f"Formula: `{text}`.")

    def _rows_of(self, rows: Array, columns: list[str]) -> pd.DataFrame:
        frame = self.table[columns]
        return frame.iloc[rows] if rows.size < self.n else frame

    def _check_text(self) -> None:
        """A column that is a term as it stands must be numbers or a category, beyond doubt."""
        types = self.table.dtypes
        direct = [node.name for node in self.formula.variables if isinstance(node, Name)]
        settle_types(self.table[[n for n in direct if n in types and types[n].kind not in "biufm"]])
        self.notes += spelling_notes(self.table[self.read])

    def gaps(self) -> dict[str, Array]:
        """A gap counts where it leaves a variable missing, and so not inside `is.na`."""
        self._check_text()
        nodes = [node for role in self.roles.values() for node in role.nodes] + self.nodes
        read = self.table[columns_read(nodes, self.table.columns)]
        check_columns(read)  # before a term, such as I(k > 2), can hide it
        holes = read.isna()
        holes = {name: holes[name].to_numpy() for name in holes.columns[holes.any()]}
        evaluator = Evaluator(Columns(self.table), self.n, has_intercept=self.intercept)
        found: dict[str, Array] = {}
        for node in nodes if holes else ():
            gappy = [name for name in columns_read([node], evaluator.columns) if name in holes]
            missing = np.ones(self.n, dtype=bool)
            if gappy and plain_column(node) is None:
                with suppress(InputError):  # it may yet work on the complete rows
                    missing = evaluator.variable(node).missing
            for name in gappy:
                where = f"column {name!r}"
                found[where] = found.get(where, False) | (missing & holes[name])
        return found

    def vectors(self, rows: Array) -> Vectors:
        found = {
            name: role.values(self._rows_of(rows, role.columns), learning=True)
            for name, role in self.roles.items()
        }
        self.notes += dict.fromkeys(doubt for role in self.roles.values() for doubt in role.doubts)
        return found

    def _undefined(self, nodes: list[Node], where: Array, rows: Array, labels: pd.Index) -> str:
        first = self.table.iloc[[rows[np.argmax(where)]]]
        causes = (
            f"{name} is {first[name].tolist()[0]!r}" for name in columns_read(nodes, first.columns)
        )
        found = rows_message(listing(map(display, nodes)), "undefined", where, labels)
        return found + f", as where {' and '.join(causes)}".removesuffix(", as where ")

    def learn(self, rows: Array, vectors: Vectors, missing: str) -> Array:
        self._training, labels = self._rows_of(rows, self.read), vectors["y"].index
        self._evaluator = evaluator = Evaluator(
            Columns(self._training), rows.size, has_intercept=self.intercept
        )
        values = [evaluator.variable(node) for node in self.nodes]
        self.notes += dict.fromkeys(evaluator.doubts)
        parts = [(role.nodes, vectors[name].isna().to_numpy()) for name, role in self.roles.items()]
        parts += [([node], value.missing) for node, value in zip(self.nodes, values, strict=True)]
        defined = np.ones(rows.size, dtype=bool)
        for nodes, undefined in parts:
            if (where := undefined & defined).any():
                found = self._undefined(nodes, where, rows, labels)
                if missing == "raise":
                    raise InputError(f'{found}; correct them, or pass missing="drop"')
                self.notes.append(Doubt(f"Left out {counted(int(where.sum()), 'row')}: {found}."))
                defined &= ~where
        if not defined.all():
            self._training, values = self._training[defined], [x.take(defined) for x in values]
        count = len(self.formula.variables)
        self._values, self._offsets = values[:count], values[count:]
        return defined

    def offset(self) -> Array | None:
        return total_offset(self.formula.offsets, self._offsets) if self._offsets else None

    def encode(self, rows: Array) -> tuple[Encoder, Array]:
        columns, converted = self._evaluator.columns, only_converted(self.nodes)
        types = {name: ColumnType.of(columns[name], name in converted) for name in self.read}
        encoder = FormulaEncoder(self.formula, types, self._evaluator.memory)
        pairs = enumerate(zip(self.formula.variables, self._values, strict=True))
        encoder.lay_out(
            [Variable.of(j, display(n), x, shown_levels(x)) for j, (n, x) in pairs], MAX_COLUMNS
        )
        encoder.training, matrix = _settled(self._training), encoder.matrix(self._values, rows.size)
        if self._evaluator.ran_python:
            encoder.unrepeatable = _first_unrepeatable(encoder, matrix, self.offset())
        if empty := listing(encoder.empty_terms):
            self.notes.append(
                Doubt(f"Constant categories give no columns and no interval: {empty}.")
            )
        return encoder, matrix


def shown_levels(x: Vector) -> list[object] | None:
    """Empty levels get no column, as in `lm`, but for those that `C` or `hashed` has set."""
    if not x.has_levels:
        return None
    return x.used_levels() if x.spans_intercept is None else list(x.levels)


def _settled(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy, in which text is a category, and numbers of any type are plain ones."""
    columns, frame = Columns(frame), frame.copy()
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biufmM" and dtype != "category":
            frame[name] = series(columns[name]).set_axis(frame.index)
    return frame


def _first_unrepeatable(encoder: FormulaEncoder, matrix: Array, offset: Array | None) -> str | None:
    rows = np.unique(np.linspace(len(matrix) - 1, 1, _CHECKED_ROWS).astype(int) % len(matrix))
    frame = encoder.training.iloc[rows]
    try:
        again, moved = encoder.transform(frame), encoder.offset(frame)
    except InputError:
        return encoder.formula.text
    differs = ~np.isclose(again, matrix[rows], 1e-6, 1e-9, equal_nan=True).all(axis=0)
    if differs.any():
        return encoder.names.of([int(np.argmax(differs))])[0]
    return None if offset is None or np.allclose(moved, offset[rows], 1e-6, 1e-9) else "the offset"
