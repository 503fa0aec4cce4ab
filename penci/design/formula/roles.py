"""The values of a formula's response, event, strata and clusters."""

from dataclasses import dataclass, field
from functools import reduce

import pandas as pd

from penci._errors import InputError
from penci.design.encoding import select_columns
from penci.design.formula.columns import Columns
from penci.design.formula.evaluation import Evaluator, Memory
from penci.design.formula.names import as_column, columns_read
from penci.design.formula.syntax import Call, Node, display, unbracketed
from penci.design.formula.values import series

_AS_LABELS = ("factor", "as.factor", "as_factor", "C")


def plain_column(node: Node) -> str | None:
    """The column that it is, or that it only marks as a category."""
    node = unbracketed(node)
    is_marked = isinstance(node, Call) and node.name in _AS_LABELS and len(node.arguments) == 1
    return as_column(node.parts[1] if is_marked else node)


@dataclass(eq=False)
class Role:
    """One expression, or the joint label of several."""

    nodes: list[Node]
    columns: list[str]
    is_response: bool = False
    memory: Memory = field(default_factory=Memory)
    runs_python: bool = True
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def on(
        cls,
        role: str,
        nodes: list[Node],
        frame: pd.DataFrame,
        memory: Memory | None = None,
        runs_python: bool = True,
    ) -> "Role":
        columns = columns_read(nodes, frame.columns)
        return cls(nodes, columns, role == "y", memory or Memory(), runs_python)

    def _part(self, node: Node, frame: pd.DataFrame, evaluator: Evaluator) -> pd.Series:
        if (name := plain_column(node)) in self.columns:
            return frame[name].rename(display(node)) if self.is_response else frame[name]
        if (found := evaluator.variable(node)).labels:
            raise InputError(f"{node.text} must be one column")
        values = pd.Series(found.data) if found.kind == "logical" else series(found)
        return values.set_axis(frame.index).rename(display(node))

    def values(self, frame: pd.DataFrame, learning: bool = False) -> pd.Series:
        frame = select_columns(frame, self.columns)
        evaluator = Evaluator(
            Columns(frame), len(frame), self.memory, learning, runs_python=self.runs_python
        )
        parts = [self._part(node, frame, evaluator) for node in self.nodes]
        self.doubts += evaluator.doubts * learning
        if len(parts) == 1:
            return parts[0]
        # Whole numbers are spelled alike, whether or not a gap has made their column one of floats.
        words = [part.astype(object).map(_spelled, na_action="ignore") for part in parts]
        joint = reduce(lambda left, right: left + ", " + right, (w.astype(object) for w in words))
        return joint.rename(", ".join(str(part.name) for part in parts))


def _spelled(label: object) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
