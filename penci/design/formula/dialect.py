"""Translate a formula from R's dialect to formulaic's, in which the inside of a call is Python."""

import ast
import builtins
import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from formulaic import Formula
from formulaic.transforms import TRANSFORMS

from penci._errors import InputError, suggestion
from penci.design.formula.functions import FUNCTIONS, PREFIX

_TOKEN = re.compile(
    r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\w+::|%in%|%/%|%%|&&|\|\||!=|[\w.]+|\s+|.""",
    re.DOTALL,
)
_OPERATORS = {
    "^": "**",
    "%%": "%",
    "%/%": "//",
    "%in%": "@",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "!": " not ",
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "T": "True", "F": "False", "Inf": "1e999"}
_CONSTANTS |= {"pi": repr(np.pi), "NULL": "None"}
_DOTTED = ("as.factor", "as.numeric", "is.na", "Boundary.knots", "include.lowest")
_SYNTAX = ("and", "or", "not", "if", "else", "in", "is", "for")
_QUOTED = "_quoted_{}_"

#: formulaic would take columns of these names for the intercept or its absence.
ALIASES = {"0": "_column_named_0", "1": "_column_named_1"}


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(PREFIX + name, ast.Load()), list(arguments), [])


def _is_logical(node: ast.expr) -> bool:
    is_not = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)
    return is_not or isinstance(node, ast.Compare | ast.BoolOp | ast.Call)


@dataclass
class _Rewriter(ast.NodeTransformer):
    """Give a term's code R's meaning.

    Attributes:
        kinds: numpy's letter for the type that each column came with, by its name in the code.
    """

    kinds: Mapping[str, str]
    has_intercept: bool
    term: ast.expr

    def _columns(self, node: ast.AST) -> list[str]:
        called = {call.func for call in ast.walk(node) if isinstance(call, ast.Call)}
        names = (
            name for name in ast.walk(node) if isinstance(name, ast.Name) and name not in called
        )
        return [name.id for name in names if name.id in self.kinds]

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return _call(
            "all_of" if isinstance(node.op, ast.And) else "any_of", *map(self.visit, node.values)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("is_not", self.visit(node.operand))
        return ast.UnaryOp(node.op, self._number(node.operand))

    def _number(self, node: ast.expr) -> ast.expr:
        """numpy would add two truth values as an "or"."""
        is_truth = _is_logical(node) and self._columns(node)
        return _call("as_numeric", self.visit(node)) if is_truth else self.visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.MatMult):
            return _call("is_in", self.visit(node.left), self.visit(node.right))
        return ast.BinOp(self._number(node.left), node.op, self._number(node.right))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, columns = getattr(node.func, "id", None), self._columns(node)
        kinds = (
            {self.kinds[column] for column in self._columns(node.args[0])} if node.args else {""}
        )
        self.generic_visit(node)
        given = {argument.arg for argument in node.keywords}
        if name in FUNCTIONS:
            node.func = ast.Name(PREFIX + name, ast.Load())
        elif name == "C" and kinds == {"b"} and isinstance(node.args[0], ast.Name):
            node.args[0] = _call("truth", node.args[0])
        elif name == "C" and kinds and kinds <= {"i", "u"}:
            node.args[0] = _call("whole", node.args[0])
        elif name == "bs" and "extrapolation" not in given:
            node.keywords.append(ast.keyword("extrapolation", ast.Constant("extend")))
        elif name in ("cr", "cs", "cc") and "constraints" not in given and self.has_intercept:
            node.keywords.append(ast.keyword("constraints", ast.Constant("center")))
        if node is self.term or not columns or name in TRANSFORMS:
            return node
        return _call("as_trained", node, ast.Name(columns[0], ast.Load()))


@dataclass
class Translation:
    """A formula in formulaic's dialect.

    Attributes:
        kinds: numpy's letter for each column's type.
        reads: The columns that each translated call reads.
        shown: What each translated call is named in results.
    """

    kinds: Mapping[str, str]
    has_intercept: bool
    reads: dict[str, list[str]] = field(default_factory=dict)
    shown: dict[str, str] = field(default_factory=dict)

    def formula(self, formula: str) -> str:
        parts = []
        for tokens in pieces(formula):
            name = tokens[0].strip("`") if tokens[0].startswith("`") else None
            parts.append(
                self._call(tokens) if len(tokens) > 1 else ALIASES.get(name or "", tokens[0])
            )
        return "".join(parts)

    def display(self, name: str) -> str:
        """The name of a term or a column, as the user would write it."""
        shown = self.shown | {alias: column for column, alias in ALIASES.items()}
        if not any(text in name for text in shown):
            return name
        pattern = "|".join(map(re.escape, sorted(shown, key=len, reverse=True)))
        return re.sub(pattern, lambda found: shown[found[0]], name)

    def _python(self, tokens: list[str], quoted: dict[str, str]) -> Iterator[str]:
        for place, token in enumerate(tokens):
            bare = token.strip("`") if token.startswith("`") else token
            is_keyword = keyword.iskeyword(token) and token not in _SYNTAX
            is_awkward = "." in token or is_keyword or token.startswith("`")
            following = "".join(tokens[place + 1 : place + 4]).lstrip()
            is_value = not re.match(r"\(|=[^=]", following) and not token[0].isdigit()
            if token.startswith("`") or (is_awkward and is_value and token in self.kinds):
                quoted[name := _QUOTED.format(len(quoted))] = bare
                yield name
            elif token in _DOTTED:
                yield token.replace(".", "_")
            elif token not in self.kinds or not is_value:
                yield _OPERATORS.get(token, _CONSTANTS.get(token, token)) * (
                    not token.endswith("::")
                )
            else:
                yield token

    def _call(self, tokens: list[str]) -> str:
        typed, quoted = "".join(tokens), dict[str, str]()
        if tokens[0] == "{":
            tokens = ["I", "(", *tokens[1:-1], ")"]
        code = "".join(self._python(tokens, quoted))
        term = ast.parse(code, mode="eval").body
        columns = list(dict.fromkeys(self._reads(term, quoted)))
        kinds = {**self.kinds, **{name: self.kinds[column] for name, column in quoted.items()}}
        translated = ast.unparse(_Rewriter(kinds, self.has_intercept, term).visit(term))
        for name, column in quoted.items():
            reference = f"Q({column!r})" if keyword.iskeyword(column) else f"`{column}`"
            translated = translated.replace(name, ALIASES.get(column, reference))
        is_python = all(token not in _OPERATORS and not token.endswith("::") for token in tokens)
        key = _as_parsed(translated)
        self.reads[key] = columns
        try:
            self.shown[key] = _as_parsed(typed) if is_python else typed
        except SyntaxError:
            self.shown[key] = typed
        return translated

    def _reads(self, term: ast.expr, quoted: dict[str, str]) -> Iterator[str]:
        calls = [node for node in ast.walk(term) if isinstance(node, ast.Call)]
        functions, known = {call.func for call in calls}, [*FUNCTIONS, *TRANSFORMS]
        for node in ast.walk(term):
            if not isinstance(node, ast.Name):
                continue
            is_known = node.id in TRANSFORMS or hasattr(builtins, node.id)
            if node in functions and not (is_known or node.id in FUNCTIONS):
                hint = suggestion(node.id, known)
                raise InputError(f"the formula calls {node.id}, which is not known; {hint}")
            if node not in functions and (node.id in self.kinds or not is_known):
                yield self.column(quoted.get(node.id, node.id))
        for call in calls:
            if getattr(call.func, "id", None) == "Q":
                yield self.column(str(ast.literal_eval(call.args[0])))

    def column(self, name: str) -> str:
        """`name`, if it is that of a column."""
        name = self.display(name) if name in ALIASES.values() else name
        if name not in self.kinds:
            hint = suggestion(name, list(self.kinds))
            raise InputError(f"the formula names {name!r}, which is not a column; {hint}")
        return name


def _as_parsed(call: str) -> str:
    """A call's text once formulaic has tidied it, which is its name there."""
    return str(next(iter(Formula(f"{call} - 1"))).factors[0].expr)  # type: ignore[call-overload]


def pieces(formula: str) -> Iterator[list[str]]:
    """The tokens of a formula, with those of each call together."""
    tokens, start = _TOKEN.findall(formula), 0
    while start < len(tokens):
        opening = start + tokens[start].endswith("::") + (tokens[start] != "{")
        is_name = re.fullmatch(r"[^\W\d][\w.]*(::)?", tokens[start])
        end = start + 1
        if tokens[start] == "{" or (is_name and tokens[opening : opening + 1] == ["("]):
            depths = np.cumsum(
                [(t in ("(", "{", "[")) - (t in (")", "}", "]")) for t in tokens[opening:]]
            )
            if depths.min() > 0:
                raise InputError(f"the formula {formula!r} has a bracket that is not closed")
            end = opening + int(np.argmax(depths == 0)) + 1
        yield tokens[start:end]
        start = end
