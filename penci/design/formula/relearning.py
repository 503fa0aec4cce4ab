"""A formula's columns at all of its rows, with knots, breaks and means from only some of them."""

from dataclasses import dataclass, replace

import numpy as np

from penci._errors import InputError
from penci._types import Array
from penci.design.formula.encoder import FormulaEncoder, total_offset
from penci.design.formula.evaluation import Evaluator, Memory
from penci.design.formula.syntax import Node
from penci.design.formula.values import Vector


@dataclass(frozen=True, eq=False)
class Relearner:
    """Levels stay as they are, so the columns keep their number and their meaning.

    Attributes:
        values: Each variable and offset at the training rows, as the encoder has it.
        learners: Those of them that depend on what was learned.
        levels: What is kept of that.
    """

    encoder: FormulaEncoder
    columns: dict[str, Vector]
    values: dict[Node, Vector]
    learners: list[Node]
    levels: Memory

    @classmethod
    def of(cls, encoder: FormulaEncoder) -> "Relearner | None":
        """None if the formula learns nothing but levels."""
        encoder.require_repeatable()
        memory, frame = encoder.memory, encoder.training
        levels = {
            text: state
            for text, state in memory.states.items()
            if all(name == "levels" or name.isdigit() for name in state)
        }
        learned = [*memory.states.keys() - levels.keys(), *memory.summaries]
        nodes = [*encoder.formula.variables, *encoder.formula.offsets]
        if not (learners := [node for node in nodes if any(text in node.text for text in learned)]):
            return None
        columns = {name: encoder.types[name].read(name, frame[name]) for name in encoder.columns}
        values = dict(zip(nodes, encoder.evaluated(nodes, columns, len(frame)), strict=True))
        return cls(encoder, columns, values, learners, Memory(levels))

    def _value(self, node: Node, some: Evaluator) -> Vector:
        """Where the few rows give no value for all, as `cut` may not, the old one stands."""
        old = self.values[node]
        try:
            some.variable(node)
            memory = Memory(some.memory.states | self.levels.states, some.memory.summaries)
            every = Evaluator(self.columns, old.size, memory, False, some.has_intercept)
            new = every.variable(node)
        except InputError:
            return old
        if new.data.shape != old.data.shape or len(new.levels) != len(old.levels):
            return old
        return replace(old, data=np.where(np.isfinite(new.data), new.data, old.data))

    def on(self, rows: Array) -> tuple[Array, Array]:
        """The matrix, and the change in the offset, from learning on these training rows."""
        formula, n = self.encoder.formula, len(self.encoder.training)
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        some = Evaluator(columns, rows.size, has_intercept=formula.intercept)
        values = self.values | {node: self._value(node, some) for node in self.learners}
        new, old = (
            total_offset(formula.offsets, [each[node] for node in formula.offsets])
            for each in (values, self.values)
        )
        matrix = self.encoder.matrix([values[node] for node in formula.variables], n)
        return matrix, np.zeros(n) + new - old
