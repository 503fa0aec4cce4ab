"""What the names in a formula stand for: columns, constants or functions."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from penci._errors import InputError, suggestion
from penci.design.formula import categories, functions, python, splines
from penci.design.formula.calls import Function
from penci.design.formula.syntax import TOKEN, Call, Code, Constant, Name, Node
from penci.design.formula.values import Vector

_DIALECT = functions.FUNCTIONS | categories.FUNCTIONS | splines.FUNCTIONS
FUNCTIONS: dict[str, Function] = _DIALECT | python.FUNCTIONS
FUNCTIONS |= {name.replace(".", "_"): function for name, function in _DIALECT.items()}

#: A column of the same name comes first.
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "T", "True"), True),
    **dict.fromkeys(("FALSE", "F", "False"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("Inf", "np.inf"), np.inf),
    **dict.fromkeys(("pi", "np.pi"), np.pi),
    **dict.fromkeys(
        ("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN", "np.nan"),
        Vector("logical", np.array([np.nan])),
    ),
    "np.e": np.e,
}
_INSTEAD = dict.fromkeys(("pspline", "s", "lsp", "fp"), "for a curve, use ns() or rcs()")
_INSTEAD |= {"strat": "write strata()", "frailty": "for correlated rows, add cluster()"}
_INSTEAD |= {"tt": "for an effect that changes, cut the follow-up into start-stop rows"}


def owner(name: str, columns: Collection[str]) -> str | None:
    """The column in a name such as `age.mean`."""
    while "." in name:
        if (name := name.rpartition(".")[0]) in columns:
            return name
    return None


def arguments_of(call: Call) -> tuple[Node, ...]:
    """In R, `C(g, sum)` is short for `C(g, contr.sum)`."""
    found = list(call.arguments)
    if call.name == "C" and len(found) > 1 and f"contr.{found[1].text}" in python.CONTRASTS:
        found[1] = Name(f"contr.{found[1].text}", f"contr.{found[1].text}")
    return tuple(found)


def as_column(node: Node) -> str | None:
    """The name in `age` or in `Q("age")`."""
    if isinstance(node, Call) and node.name == "Q" and len(node.arguments) == 1:
        return str(only.value) if isinstance(only := node.arguments[0], Constant) else None
    return node.name if isinstance(node, Name) else None


def _column(name: str, columns: Collection[str]) -> str:
    if name not in columns:
        hint = suggestion(name, list(columns))
        raise InputError(f"the formula names {name!r}, which is not a column; {hint}")
    return name


def _is_python(name: str) -> bool:
    return name in python.CONTRASTS or name.partition(".")[0] in python.GLOBALS


def _read(node: Node, columns: Collection[str], in_python: bool) -> Iterator[str]:
    if isinstance(node, Name) and node.name not in columns and not node.text.startswith("`"):
        is_foreign = _is_python(node.name) and (in_python or node.name not in python.GLOBALS)
        if node.name not in CONSTANTS and not is_foreign:
            yield owner(node.name, columns) or _column(node.name, columns)
    elif (name := as_column(node)) is not None:
        yield _column(name, columns)
    elif isinstance(node, Code):
        for word in (token[0].strip("`") for token in TOKEN.finditer(node.source)):
            yield from filter(None, [word if word in columns else owner(word, columns)])
    elif isinstance(node, Call):
        if not node.name:
            yield from _read(node.function, columns, True)
        elif node.name not in FUNCTIONS and (column := owner(node.name, columns)):
            yield column
        elif node.name not in FUNCTIONS and not _is_python(node.name):
            hint = _INSTEAD.get(node.name) or suggestion(node.name, list(_DIALECT))
            raise InputError(f"the formula calls {node.name}, which is not known; {hint}")
        for argument in arguments_of(node):
            yield from _read(argument, columns, node.name not in FUNCTIONS)
    else:
        for part in node.parts:
            yield from _read(part, columns, False)


def columns_read(nodes: Collection[Node], columns: Collection[str]) -> list[str]:
    """The columns that these expressions read. A name that stands for nothing is refused."""
    found: dict[str, None] = {}
    for node in nodes:
        is_name = isinstance(node, Name) and owner(node.name, columns) is None
        found |= dict.fromkeys(
            [_column(str(as_column(node)), columns)] if is_name else _read(node, columns, False)
        )
    return list(found)
