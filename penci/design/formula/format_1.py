"""Formulas saved in format 1, which must predict what they did when they were fitted.

That format holds what each call learned under the text of a translation into Python, and the
names of the columns. Here the texts are matched to the formula's calls, and the names say which
columns to make. A few operators and functions had other meanings, which are kept.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from penci._errors import InputError
from penci.design.formula import categories, functions, names, operators, python
from penci.design.formula.calls import Context, Function, State
from penci.design.formula.coding import Column, Piece, Variable
from penci.design.formula.columns import ColumnType
from penci.design.formula.encoder import FormulaEncoder, scale_of
from penci.design.formula.evaluation import Evaluator, Memory
from penci.design.formula.formula import Formula
from penci.design.formula.syntax import (
    Attribute,
    Call,
    Chain,
    Constant,
    Group,
    Node,
    Unary,
    display,
    parse_expression,
)
from penci.design.formula.terms import variables_of
from penci.design.formula.values import Vector, elementwise, positions, vector
from penci.design.names import Names

_WRAPPERS = ("as_trained", "as_numeric", "whole", "truth", "I", "offset")
_AS_OPERATORS = {
    "all_of": "&",
    "any_of": "|",
    "is_not": "!",
    "is_in": "%in%",
    "%%": "%",
    "%/%": "//",
}
_ADDED = (("extrapolation", "extend"), ("constraints", "center"))
_CHANGED = "~"
# What was put after a name where two would have been spelled alike.
_RANDOM_ENDING = re.compile(r"_[a-z]{10}$")


def _word(name: str) -> str:
    """A name as Python spelled it. One that had to be changed for that is marked."""
    if not isinstance(constant := names.CONSTANTS.get(name, names.CONSTANTS["NA"]), Vector):
        return repr(constant)
    name = name.removeprefix("_column_named_")
    word = unicodedata.normalize("NFKC", re.sub(r"\W", "_", name))
    return "$" + re.sub(r"^_(?=\d)", "", word) + _CHANGED * (not name.isidentifier())


def _words(node: Node) -> Iterator[str]:
    """In postfix order, and without all that the translation changed."""
    if (name := names.as_column(node)) is not None:
        yield _word(name)
    elif isinstance(node, Constant):
        yield repr(node.value)
    elif isinstance(node, Chain):
        yield from _words(node.items[0])
        for operator, item in zip(node.operators, node.items[1:], strict=True):
            yield from (*_words(item), _AS_OPERATORS.get(operator, operator))
    elif isinstance(node, Call):
        yield from _call_words(node)
    else:
        for part in node.parts:
            yield from _words(part)
        if not isinstance(node, Group):
            yield node.operator if isinstance(node, Unary) else getattr(node, "path", "[]")


def _call_words(call: Call) -> Iterator[str]:
    name = call.name.removeprefix("_r_").replace(".", "_")
    if name in _AS_OPERATORS or (name in _WRAPPERS and call.arguments):
        yield from _words(call.arguments[0])
        for argument in call.arguments[1:] * (name in _AS_OPERATORS):
            yield from (*_words(argument), _AS_OPERATORS[name])
        yield from ["!"] * (name == "is_not")
        return
    if isinstance(call.function, Attribute):
        yield from (*_words(call.function.inner), f"{call.function.path}()")
    else:
        owner, _, method = call.name.rpartition(".")
        is_whole = not owner or call.name in names.FUNCTIONS
        yield from (f"{name}()",) if is_whole else (_word(owner), f"{method}()")
    for keyword, argument in zip(call.keywords, call.arguments, strict=True):
        if (keyword, getattr(argument, "value", None)) not in _ADDED:
            yield from (*_words(argument), (keyword or ",").replace(".", "_"))
    yield ")"


def _key(node: Node) -> str:
    return " ".join(_words(node))


def _as_numeric(x: Vector) -> Vector:
    return elementwise(
        "number", x.data + x.has_levels, x, floating=False if x.has_levels else x.floating
    )


def _cut(
    x: Vector,
    breaks: Vector,
    labels: Vector | None = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    context: Context,
) -> Vector:
    if labels is None:
        style = "({:.6g},{:.6g}]" if right else "[{:.6g},{:.6g})"
        labels = vector([style.format(*pair) for pair in pairwise(context.state["breaks"])])
    return categories.cut(x, breaks, labels, include_lowest, right, context=context)


class _Evaluator(Evaluator):
    functions: ClassVar[Mapping[str, Function]] = names.FUNCTIONS | {
        "as.numeric": _as_numeric,
        "as_numeric": _as_numeric,
        "round": python.round_as_numpy,
        "exp10": functions.of_each(lambda x: x**10),
        "cut": _cut,
    }

    def key(self, node: Node) -> str:
        return _key(node) if isinstance(node, Call) else ""

    def binary(self, operator: str, a: Vector, b: Vector) -> Vector:
        """A label equalled nothing but the same object: not its spelling, nor its code."""
        if operator not in ("==", "!=", "%in%") or not (a.has_levels or b.has_levels):
            return super().binary(operator, a, b)
        a, b = categories.with_levels(a), categories.with_levels(b)
        places = b.by_level(np.nan_to_num(positions(b.levels, a.levels), nan=-1))
        a, b = Vector("number", a.data, a.by_row), Vector("number", places, b.by_row)
        return operators.binary(operator, a, b, self.doubts)


def _state(stored: dict[str, Any]) -> State:
    state: State = {}
    for name, value in stored.items():
        value = [value[k] for k in sorted(value)] if isinstance(value, dict) else value
        found: Any = {"center": 0, "scale": 1}.get(name, []) if value is None else value
        state[name] = found if name == "levels" else np.ravel(found).tolist()
    return state


def _memory(stored: dict[str, Any], read: list[str]) -> tuple[Memory, dict[str, list[Any]], bool]:
    """What was learned, each category's levels, and whether all of it was found under its name."""
    memory, levels, is_plain = Memory(), {}, True
    known = set(map(_word, read))

    def restored(word: str) -> str:
        nonlocal is_plain
        for guess in (word, word + _CHANGED):
            if guess in known:
                return guess
        if (guess := _RANDOM_ENDING.sub("", word) + _CHANGED) not in known:
            return word
        is_plain = False
        return guess

    def key(text: str) -> str:
        return " ".join(map(restored, _words(parse_expression(text))))

    for part in stored["learned"].values():
        for text, state in part.transforms.items():
            if state.get("summary") is not None:
                memory.summaries[key(text)] = vector(state["summary"])
            elif state and "summary" not in state:
                memory.states[key(text)] = _state(state)
        for text, found in part.categories.items():
            name = text.removeprefix("_column_named_")
            levels[_word(name) if name in stored["types"] else key(text)] = found
    for text, found in levels.items():
        if text.startswith("C() "):
            memory.states[text] = {"levels": found}
    return memory, levels, is_plain


def _pieces_of(name: str, known: dict[str, Piece]) -> tuple[Piece, ...]:
    """Split a column's name at the colons that stand between variables."""
    parts, found = name.split(":"), {0: tuple[Piece, ...]()}
    if len(parts) > 200:
        raise InputError("a column's name has too many parts")
    for end in range(1, len(parts) + 1):
        for start in list(found):
            if (piece := known.get(":".join(parts[start:end]))) is not None:
                found.setdefault(end, (*found[start], piece))
    if len(parts) not in found:
        raise InputError(f"its formula does not give the column {name!r}")
    return found[len(parts)]


def _repeats_a_lesson(node: Node, memory: Memory) -> bool:
    """Whether a call that learns occurs twice in it. The second used to learn from the new rows."""
    keys = Counter(
        _key(call)
        for call in node.walk()
        if isinstance(call, Call) and call.name not in ("I", "offset", "as.numeric")
    )
    return any(n > 1 and (k in memory.summaries or k in memory.states) for k, n in keys.items())


def rebuild(stored: dict[str, Any]) -> tuple[FormulaEncoder, bool]:
    """The encoder, and whether the stored probe can be trusted to show what it should give."""
    columns, levels = stored["types"], stored["levels"]
    types = {
        name: ColumnType("category", tuple(levels[name]))
        if name in levels
        else ColumnType("logical" if letter == "b" else "number", floating=letter not in "biu")
        for name, letter in columns.items()
    }
    response = Formula.read(stored["formula"], [], True, format_1=True).roles["y"]
    hidden = {*stored["reserved"], *names.columns_read(response, columns)}
    dot = [name for name in columns if name not in hidden]
    formula = Formula.read(stored["formula"], dot, stored["intercept"], format_1=True)
    nodes = [*formula.variables, *formula.offsets]
    memory, categorical, is_plain = _memory(stored, names.columns_read(nodes, columns))
    encoder = FormulaEncoder(formula, types, memory, runs_python=False, evaluator=_Evaluator)
    pieces, in_full = dict[str, Piece](), set[str]()
    for place, (node, form) in enumerate(zip(formula.variables, encoder.forms(), strict=True)):
        own = categorical.get(_key(node), form.levels) if form.has_levels else None
        form = replace(form, kind="number") if form.kind == "logical" else form
        encoder.variables.append(variable := Variable.of(place, display(node), form, own))
        pieces |= {piece.name: piece for piece in (*variable.full, *variable.reduced)}
        in_full |= {piece.name for piece in variable.full} - {p.name for p in variable.reduced}
    places = {node: place for place, node in enumerate(formula.variables)}
    scales = {frozenset(map(places.get, variables_of(t))): scale_of(t) for t in formula.right.terms}
    for name in stored["names"]:
        found = _pieces_of(name, pieces)
        scale = scales.get(frozenset(piece.variable for piece in found), 1.0)
        # A number in a term was squared for each of its categories that was coded in full.
        squarings = sum(piece.name in in_full for piece in found) if scale != 1 else 0
        encoder.layout.append(Column(found, scale ** (2**squarings)))
    encoder.names = Names(len(encoder.layout), tuple(stored["names"]))
    return encoder, is_plain and not any(_repeats_a_lesson(node, memory) for node in nodes)
