"""Parse a formula into a tree, with R's precedence and Python's spellings beside R's."""

import ast
import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from penci._errors import InputError

#: How deeply brackets, calls and signs may be nested.
MAX_DEPTH = 60


@dataclass(frozen=True)
class Node:
    """A part of a formula. Two that differ only in their spacing are equal."""

    text: str = field(compare=False)

    @property
    def parts(self) -> tuple["Node", ...]:
        return ()

    def walk(self) -> Iterator["Node"]:
        """It and everything inside it, from left to right."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(reversed(node.parts))


@dataclass(frozen=True)
class Constant(Node):
    value: int | float | str


@dataclass(frozen=True)
class Name(Node):
    """A column, a constant such as `pi`, or a function. Dots are part of a name."""

    name: str


@dataclass(frozen=True)
class Code(Node):
    """An argument that only Python can read, such as a dict or a lambda."""

    source: str


@dataclass(frozen=True)
class _Holder(Node):
    inner: Node

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class Group(_Holder):
    """Brackets. Braces shield arithmetic, as `I()` does."""

    shields: bool


@dataclass(frozen=True)
class Unary(_Holder):
    operator: str


@dataclass(frozen=True)
class Attribute(_Holder):
    path: str


@dataclass(frozen=True)
class Index(_Holder):
    index: Node

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.inner, self.index)


@dataclass(frozen=True)
class Sequence(Node):
    """A Python list or tuple."""

    items: tuple[Node, ...]

    @property
    def parts(self) -> tuple[Node, ...]:
        return self.items


@dataclass(frozen=True)
class Chain(Sequence):
    """Items joined by operators of one precedence. A long sum is flat, and so needs no depth."""

    operators: tuple[str, ...]


@dataclass(frozen=True)
class Call(Node):
    """`keywords` holds each argument's name, or None."""

    function: Node
    arguments: tuple[Node, ...]
    keywords: tuple[str | None, ...]

    @property
    def name(self) -> str:
        return self.function.name if isinstance(self.function, Name) else ""

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.function, *self.arguments)


_LETTER = r"[\w.]|[^\x00-\x7f\s]"
TOKEN = re.compile(
    rf"""(?P<skipped>\s+|[A-Za-z][\w.]*:::?)
    |(?P<quoted>`[^`]*`)
    |(?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?!{_LETTER}))
    |(?P<name>(?:{_LETTER})+)
    |(?P<symbol>%in%|%/%|%%|&&|\|\||\*\*|//|[<>=!]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|.)", re.DOTALL)
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"'}
_SYNONYMS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!"}
_R_ONLY = ("^", "%%", "%/%", "%in%", "&", "&&", "|", "||", "!")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOT, _SIGN = 4, 10
_BINDING = {"|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6}
_BINDING |= {"*": 7, "/": 7, "%": 7, "//": 7, "%%": 8, "%/%": 8, "%in%": 8, ":": 9, "^": 11}
# In format 1 of saved fits, the inside of a call has Python's precedence.
_FORMAT_1_BINDING = _BINDING | {"%%": 7, "%/%": 7, "%in%": 7}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def _unescaped(found: re.Match[str]) -> str:
    code = found[1]
    return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, found[0])


def _number(text: str) -> int | float:
    digits = text.rstrip("L").replace("_", "")
    return int(digits) if digits.isdigit() and len(digits) < 20 else float(digits)


def as_python(source: str) -> tuple[str, dict[str, str]]:
    """Code with a plain word in place of each awkward name, and the names behind those words."""
    names: dict[str, str] = {}

    def plain(found: re.Match[str]) -> str:
        if found.lastgroup == "quoted" or (found.lastgroup == "name" and not found[0].isascii()):
            names[word := f"_column_{len(names)}_"] = found[0]
            return word
        return found[0]

    return TOKEN.sub(plain, source).strip(), names


def python_tree(source: str) -> ast.Expression | None:
    """The tree of this code, if it is a Python expression."""
    try:
        return ast.parse(f"({source})".replace("\\", "\\\\"), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


class _TooDeepError(InputError):
    pass


class _Parser:
    """Precedence climbing (Pratt 1973)."""

    def __init__(self, source: str, format_1: bool) -> None:
        self.source, self.place, self.depth, self.calls = source, 0, 0, 0
        self.inner_binding = _FORMAT_1_BINDING if format_1 else _BINDING
        self.tokens, start = list[_Token](), None
        for found in TOKEN.finditer(source):
            kind, text = str(found.lastgroup), found[0]
            if kind == "skipped":  # a package's name stays in the text of its function
                start = found.start() if text.endswith(":") else start
                continue
            if text in _SYNONYMS:
                kind, text = "symbol", _SYNONYMS[text]
            self.tokens.append(
                _Token(kind, text, found.start() if start is None else start, found.end())
            )
            start = None
        self.tokens.append(_Token("end", "", len(source), len(source)))

    @property
    def token(self) -> _Token:
        return self.tokens[self.place]

    def _take(self, *symbols: str) -> bool:
        found = self.token.kind == "symbol" and self.token.text in symbols
        self.place += found
        return found

    def _since(self, place: int) -> str:
        return self.source[self.tokens[place].start : self.tokens[self.place - 1].end]

    def refuse(self) -> NoReturn:
        token = self.token
        if token.kind == "end":
            raise InputError("it ends too soon")
        if token.text in ("`", "'", '"'):
            raise InputError(f"it has a quotation mark {token.text} that is not closed")
        if token.text == "$":
            raise InputError("it has a $; name the column alone")
        before = self.source[max(token.start - 30, 0) : token.start].strip()
        found = self.source[token.start : token.end]
        raise InputError(f"it has an unexpected {found!r}" + f" after {before!r}" * bool(before))

    def _close(self, bracket: str) -> None:
        if self.token.kind == "end":
            raise InputError("it has a bracket that is not closed")
        if not self._take(_CLOSERS[bracket]):
            self.refuse()

    def _deeper(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _TooDeepError(f"it is nested more than {MAX_DEPTH} deep")

    def _binding(self) -> int:
        table = self.inner_binding if self.calls else _BINDING
        return table.get(self.token.text, 0) if self.token.kind == "symbol" else 0

    def expression(self, above: int = 0) -> Node:
        """The longest one whose operators all bind more tightly than `above`."""
        start, depth = self.place, self.depth
        self._deeper()
        node = self._signed()
        while (binding := self._binding()) > above:
            items, operators = [node], []
            while self._binding() == binding:
                operators.append(self.token.text)
                self.place += 1
                # A power groups from the right, and its exponent may have a sign.
                items.append(self.expression(_SIGN if operators[-1] == "^" else binding))
            node = Chain(self._since(start), tuple(items), tuple(operators))
        self.depth = depth
        return node

    def _signed(self) -> Node:
        start, operator = self.place, self.token.text
        typed = self.source[self.token.start : self.token.end]
        if typed in ("and", "or") or (typed == "not" and not self.calls):  # a column of that name
            self.tokens[start] = self.token._replace(kind="name", text=typed)
        if self._take("!", "-", "+") or (self.calls and self._take("~")):
            inner = self.expression(_NOT if operator == "!" else _SIGN)
            return Unary(self._since(start), inner, operator.replace("~", "!"))
        node = self._atom()
        while not isinstance(node, Constant) or self.token.text.startswith("."):
            token = self.token
            if token.kind == "name" and re.fullmatch(r"(\.[^\W\d]\w*)+", token.text):
                self.place += 1
                node = Attribute(self._since(start), node, token.text[1:])
            elif isinstance(node, Name | Attribute) and self._take("("):
                arguments, keywords = self._arguments("(")
                node = Call(self._since(start), node, arguments, keywords)
            elif self._take("["):
                index = self._index()
                node = Index(self._since(start), node, index)
            else:
                break
            self._deeper()
        return node

    def _index(self) -> Node:
        start = self.place
        self._skip_to("]")
        end, self.place = self.place, start
        if any(token.text in (":", ",") for token in self.tokens[start:end]):  # a slice
            self.place = end
            index: Node = Code(self._since(start), f"np.s_[{self._since(start)}]")
        else:
            self.calls += 1
            index = self._argument("]")
            self.calls -= 1
        self._close("[")
        return index

    def _atom(self) -> Node:
        start, (kind, text, *_) = self.place, self.token
        if kind in ("name", "quoted", "number", "string"):
            self.place += 1
            if kind == "number":
                return Constant(text, _number(text))
            if kind == "string":
                return Constant(text, _ESCAPE.sub(_unescaped, text[1:-1]))
            return Name(self._since(start), text[1:-1] if kind == "quoted" else text)
        if not self.calls and self._take("(", "{"):
            self.calls += text == "{"
            inner = self._argument("}") if text == "{" else self.expression()
            self.calls -= text == "{"
            self._close(text)
            return Group(self._since(start), inner, text == "{")
        if not self.calls and self._take("["):
            inner = self.expression()
            self._close(text)
            return Group(self._since(start), inner, False)
        if not self._take("(", "["):
            self.refuse()
        items, keywords = self._arguments(text)
        if any(keywords):
            raise InputError(f"in {self._since(start)}, write == to compare")
        if text == "(" and len(items) == 1 and self.tokens[self.place - 2].text != ",":
            return Group(self._since(start), items[0], False)
        return Sequence(self._since(start), items)

    def _arguments(self, bracket: str) -> tuple[tuple[Node, ...], tuple[str | None, ...]]:
        arguments, keywords, closer = [], [], _CLOSERS[bracket]
        self.calls += 1
        while self.token.kind != "end" and self.token.text != closer:
            is_named = self.token.kind == "name" and self.tokens[self.place + 1].text == "="
            keywords.append(self.token.text if is_named else None)
            self.place += 2 * is_named
            arguments.append(self._argument(closer))
            if not self._take(","):
                break
        self.calls -= 1
        self._close(bracket)
        return tuple(arguments), tuple(keywords)

    def _skip_to(self, *ends: str) -> None:
        depth = 0
        while self.token.kind != "end" and (depth or self.token.text not in ends):
            depth += (self.token.text in _CLOSERS) - (self.token.text in _CLOSERS.values())
            self.place += 1

    def _argument(self, closer: str) -> Node:
        """An expression; or failing that, whatever Python reads as one."""
        start, depth, calls = self.place, self.depth, self.calls
        try:
            node = self.expression()
            if self.token.kind != "end" and self.token.text not in (",", closer):
                self.refuse()
        except _TooDeepError:
            raise
        except InputError:
            self.place, self.depth, self.calls = start, depth, calls
            self._skip_to(",", closer)
            source = self._since(start)
            if self.place == start or python_tree(as_python(source)[0]) is None:
                raise
            return Code(source, source)
        return node

    def whole(self) -> Node:
        node = self.expression()
        if self.token.kind != "end":
            self.refuse()
        return node


def parse_expression(source: str) -> Node:
    """An expression, as it would stand inside `I()`."""
    parser = _Parser(source, format_1=False)
    parser.calls = 1
    return parser.whole()


def parse_formula(source: str, format_1: bool = False) -> tuple[Node, Node]:
    """The two sides of a formula."""
    parser = _Parser(source, format_1)
    if parser.token.text != "~" and any(token.text == "~" for token in parser.tokens):
        left = parser.expression()
        if parser.token.text != "~":
            parser.refuse()
        parser.place += 1
        return left, parser.whole()
    raise InputError('it must have the form "response ~ terms"')


def unbracketed(node: Node) -> Node:
    while isinstance(node, Group) and not node.shields:
        node = node.inner
    return node


def display(node: Node) -> str:
    """A variable's name in results: as Python prints it if it is Python, and otherwise as typed."""
    if isinstance(node, Name):
        return node.name
    typed = node.text
    source, names = as_python(typed[1:-1] if isinstance(node, Group) else typed)
    is_r = any(
        token[0] in _R_ONLY or (token[0][0] == "`" and keyword.iskeyword(token[0][1:-1]))
        for token in TOKEN.finditer(typed)
    )
    if is_r or "\\" in typed or (tree := python_tree(source)) is None:
        return typed
    try:
        return re.sub(r"_column_\d+_", lambda w: names.get(w[0], w[0]), ast.unparse(tree))
    except RecursionError:  # a sum of hundreds of columns
        return typed
