"""Evaluate a formula's expressions, keeping all that they learn from the training rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, shortened
from penci.design.formula import names, operators, python
from penci.design.formula.calls import Context, Function, State, call
from penci.design.formula.syntax import (
    Attribute,
    Call,
    Chain,
    Code,
    Constant,
    Group,
    Index,
    Name,
    Node,
    Sequence,
    Unary,
)
from penci.design.formula.values import Value, Vector, check_lengths, elementwise, plain, vector

#: The most values that a formula's lists and sequences may hold in all.
MAX_LISTED = 2_000_000

_DATA = (Vector, int, float, str, list, tuple, dict, np.generic, np.ndarray, pd.Series)


@dataclass
class Memory:
    """What a formula has learned, under the text of the part that learned it.

    Attributes:
        summaries: The values that came from the data but belong to no one row, such as a mean.
    """

    states: dict[str, State] = field(default_factory=dict)
    summaries: dict[str, Value] = field(default_factory=dict)


def _by_row(value: Value) -> bool:
    return isinstance(value, Vector) and value.by_row


def _is_summary(value: Value) -> bool:
    """Whether a value that came from the data holds data, and yet belongs to no one row."""
    if isinstance(value, list):
        return all(map(_is_summary, value))
    return isinstance(value, _DATA) and not _by_row(value)


@dataclass
class Evaluator:
    """Expressions on n rows. When `learning` it fills its memory, and otherwise it goes by it.

    Attributes:
        runs_python: Whether it may run code beyond the dialect; `ran_python` says that it has.
        copies: How many imputed copies of the data the rows are.
    """

    functions: ClassVar[Mapping[str, Function]] = names.FUNCTIONS

    columns: Mapping[str, Vector]
    n: int
    memory: Memory = field(default_factory=Memory)
    learning: bool = True
    has_intercept: bool = True
    runs_python: bool = True
    ran_python: bool = False
    doubts: list[str] = field(default_factory=list)
    copies: int = 1
    _reads: int = 0
    _listed: int = 0
    _summaries: list[tuple[str, Value]] = field(default_factory=list)

    def key(self, node: Node) -> str:
        return node.text

    def binary(self, operator: str, a: Vector, b: Vector) -> Vector:
        return operators.binary(operator, a, b, self.doubts)

    def variable(self, node: Node) -> Vector:
        """Its value in each row."""
        earlier = len(self.doubts)
        try:
            with np.errstate(all="ignore"):
                found = vector(self._value(node))
        except MemoryError:
            raise
        except Exception as error:  # Python code can raise anything
            reason = str(error).partition("\n")[0] or type(error).__name__
            raise InputError(f"{shortened(node.text)} cannot be applied: {reason}") from None
        self.memory.summaries.update(self._summaries)
        self._summaries.clear()
        self.doubts[earlier:] = [type(d)(f"In {node.text}, {d}.") for d in self.doubts[earlier:]]
        if not found.by_row and found.size != 1:
            raise InputError(
                f"{shortened(node.text)} has {found.size} values, not one for each row"
            )
        return found if found.by_row else replace(found.take([0] * self.n), by_row=True)

    def _value(self, node: Node) -> Value:
        """Only the outermost summary is kept: `mean(x[x > 0])`, and not the x inside it."""
        summaries = self.memory.summaries
        if summaries and not self.learning and self.key(node) in summaries:
            return summaries[self.key(node)]
        reads, inner = self._reads, len(self._summaries)
        found = self._computed(node)
        if isinstance(found, Vector) and not found.by_row:
            self._listed += found.size * (self._reads == reads)
            if self._listed > MAX_LISTED:
                raise InputError(f"the formula lists more than {MAX_LISTED:,} values")
        if self._reads > reads and _is_summary(found):
            if not self.learning:
                raise InputError(f"the value of {node.text} on the training rows was not kept")
            self._summaries[inner:] = [(self.key(node), found)]
        return found

    def _column(self, name: str) -> Vector:
        self._reads += 1
        return self.columns[name]

    def _computed(self, node: Node) -> Value:
        match node:
            case Constant():
                return node.value
            case Name():
                return self._named(node)
            case Group():
                return self._value(node.inner)
            case Unary():
                return operators.unary(node.operator, vector(self._value(node.inner)))
            case Chain():
                return self._chain(node)
            case Sequence():
                return [self._value(item) for item in node.items]
            case Call():
                return self._call(node)
            case Attribute():
                return self._member(node, self._value(node.inner), node.path)
            case Index():
                return self._indexed(node, self._value(node.inner))
        assert isinstance(node, Code)
        self._allow_python(node)
        read = {name: self._column(name) for name in names.columns_read([node], self.columns)}
        return self._from_python(node, python.run(node.source, read))

    def _chain(self, node: Chain) -> Vector:
        if sum(sign in ("<", "<=", ">", ">=") for sign in node.operators) > 1:
            raise InputError("comparisons cannot be chained; write a < x & x < b")
        found = vector(self._value(node.items[0]))
        for operator, item in zip(node.operators, node.items[1:], strict=True):
            found = self.binary(operator, found, vector(self._value(item)))
        return found

    def _named(self, node: Name) -> Value:
        if node.name in self.columns:
            return self._column(node.name)
        if node.name in names.CONSTANTS:
            return names.CONSTANTS[node.name]
        if node.name in python.CONTRASTS:
            return python.contrast(node.name)
        if (column := names.owner(node.name, self.columns)) is not None:
            return self._member(node, self._column(column), node.name[len(column) + 1 :])
        self._allow_python(node)
        return python.global_named(node.name)

    def _member(self, node: Node, value: Value, path: str) -> Value:
        if path == "dt.days" and isinstance(value, Vector):  # a duration is held in days
            return elementwise("number", np.floor(value.numbers()), value)
        self._allow_python(node)
        return self._from_python(node, attrgetter(path)(plain(value)))

    def _receiver(self, function: Node) -> tuple[Node, str]:
        """The `x` and the `clip` of `x.clip`."""
        if isinstance(function, Attribute):
            return function.inner, function.path
        name, _, method = getattr(function, "name", "").rpartition(".")
        return Name(name, name), method if name in self.columns else ""

    def _call(self, node: Call) -> Value:
        if (name := names.as_column(node)) is not None:
            return self._column(name)
        arguments = map(self._value, names.arguments_of(node))
        given = list(zip(node.keywords, arguments, strict=True))
        function, (receiver, method) = self.functions.get(node.name), self._receiver(node.function)
        if function is None and method in python.METHODS:
            function, given = python.METHODS[method], [(None, self._value(receiver)), *given]
        if function is not None:
            state = {} if self.learning else self.memory.states.get(self.key(node), {})
            context = Context(state, self.learning, self.doubts, self.has_intercept, self.copies)
            found = call(function, given, context)
            if state and self.learning:
                self.memory.states[self.key(node)] = state
            return found
        by_place = [plain(value) for name, value in given if name is None]
        by_name = {name: plain(value) for name, value in given if name is not None}
        if node.name in python.CONTRASTS:
            return python.contrast(node.name)(*by_place, **by_name)
        self._allow_python(node)
        is_builtin = node.name in python.GLOBALS
        called = python.GLOBALS[node.name] if is_builtin else self._value(node.function)
        return self._from_python(node, called(*by_place, **by_name))

    def _indexed(self, node: Index, value: Value) -> Value:
        index = self._value(node.index)
        if isinstance(value, Vector) and isinstance(index, int) and not value.labels:
            if value.by_row:
                raise InputError("one row's value would depend on the order of the rows")
            self.doubts.append(Doubt(f"[{index}] counts from 0, as in Python and not as in R"))
            return value.take([index])
        if isinstance(value, Vector) and str(index) in value.labels:
            return Vector("number", value.data[value.labels.index(str(index))], value.by_row)
        if isinstance(value, Vector) and _by_row(index) and index.kind == "logical":
            check_lengths(value, index)
            return replace(value.take(index.data == 1), by_row=False)
        self._allow_python(node)
        return self._from_python(node, plain(value)[plain(index)])

    def _allow_python(self, node: Node) -> None:
        if not self.runs_python:
            raise InputError(
                f"a saved formula may use only known transforms, which {shortened(node.text)} is "
                "not; compute it as a column of the data"
            )
        self.ran_python = True

    def _from_python(self, node: Node, found: Any) -> Value:
        """Python takes a missing value for false, so such rows are marked missing again here."""
        read = (
            names.columns_read([node], self.columns)
            if isinstance(found, (*_DATA, pd.DataFrame, pd.Categorical))
            else []
        )
        found = python.as_value(found, self.n) if read else found
        if not _by_row(found) or python.MINDS_GAPS.search(node.text):
            return found
        gaps = np.any([self.columns[name].missing for name in read], axis=0)
        return replace(found, data=np.where(gaps, np.nan, found.data))
