"""Read the user's constraints: text such as "a + b = 0", or scipy's `LinearConstraint`."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from penci._errors import InputError, listing, suggestion
from penci._memory import require_memory
from penci._types import Array
from penci.design.names import INTERCEPT, Names
from penci.solver.constraints import Constraints

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SYMBOL = re.compile(r"<=|>=|==|[-+*/()=<>≤≥−,;\n]|sum(?=\s*\()")
_SPELLINGS = {"==": "=", "≤": "<=", "≥": ">=", "−": "-", ",": ";", "\n": ";"}
_COMPARISONS = ("=", "<=", ">=", "<", ">")
_INSIDE_A_NAME = re.compile(r"[\w.][\w.]|.\[")
_LONGEST_LABEL, _DEEPEST = 70, 50

# A linear expression: a weight for each column's position, and under this key its constant.
_CONSTANT = -1
_Sum = dict[int, float]


class _Token(NamedTuple):
    kind: str  # "name", "number", "end", or the symbol itself
    text: str
    start: int
    stop: int


class _Row(NamedTuple):
    weights: _Sum
    low: float
    high: float
    label: str


def _shortened(text: str) -> str:
    text, half = " ".join(text.split()), _LONGEST_LABEL // 2
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[:half].rsplit(' ', 1)[0]} ... {text[-half:].split(' ', 1)[-1]}"


def _added(left: _Sum, right: _Sum, multiple: float) -> _Sum:
    for key, weight in right.items():
        left[key] = left.get(key, 0.0) + multiple * weight
    return left


class _Reader:
    """Reads one text. A name is whatever the fit calls a column, so few need backticks."""

    def __init__(self, text: str, names: Names) -> None:
        self._text, self._names = text, names
        self._known = dict.fromkeys([*names.index, *names.terms, *names.variables])
        self._lengths = sorted(set(map(len, self._known)), reverse=True)
        self._tokens, self._at = list(self._scan()), 0

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(f"the constraint {_shortened(self._text)!r} {reason}")

    def _name_at(self, start: int) -> str:
        """The longest name that begins here and does not end inside another."""
        for length in self._lengths:
            name = self._text[start : start + length]
            edge = self._text[start + len(name) - 1 : start + len(name) + 1]
            if name in self._known and not _INSIDE_A_NAME.fullmatch(edge):
                return name
        return ""

    def _token_at(self, start: int) -> _Token:
        text = self._text
        if text[start] == "`":
            if (stop := text.find("`", start + 1)) < 0:
                self._refuse("has a backtick that is not closed")
            return _Token("name", text[start + 1 : stop], start, stop + 1)
        name = self._name_at(start)
        for kind, pattern in (("number", _NUMBER), ("", _SYMBOL)):
            if (found := pattern.match(text, start)) and len(found[0]) >= len(name):
                kind = kind or _SPELLINGS.get(found[0], found[0])
                return _Token(kind, found[0], start, found.end())
        if not name:
            unknown = re.compile(r"[\w.]+(\(.*?\))?(\[.*?\])?").match(text, start)
            if unknown is None:
                self._refuse(f"has {text[start]!r}; use +, -, * and /, with =, <= or >=")
            name = unknown[0]
        return _Token("name", name, start, start + len(name))

    def _scan(self) -> Iterator[_Token]:
        start, last = 0, ";"
        while start < len(self._text):
            # As in R, a line goes on if it ends in an operator.
            ends_line = self._text[start] == "\n" and last in ("name", "number", ")")
            if self._text[start].isspace() and not ends_line:
                start += 1
                continue
            yield (token := self._token_at(start))
            start, last = token.stop, token.kind
        yield _Token("end", "", start, start)

    def _next_is(self, *kinds: str) -> _Token | None:
        """The next token, which is passed over, if it is of one of these kinds."""
        if (token := self._tokens[self._at]).kind not in kinds:
            return None
        self._at += 1
        return token

    def _expect(self, wanted: str, *kinds: str) -> _Token:
        if (token := self._next_is(*kinds)) is None:
            found = self._tokens[self._at].text.strip()
            self._refuse(f"needs {wanted} {f'before {found!r}' if found else 'at its end'}")
        return token

    def _columns(self, name: str) -> list[int]:
        if name not in self._known:
            if name.casefold() == INTERCEPT.casefold():
                self._refuse("names the intercept, which cannot be constrained")
            hint, term = suggestion(name, list(self._known)), name.partition("[")[0]
            if term in self._names.terms:
                levels = listing(self._names.of(self._names.terms[term]))
                hint = f"{term} has {levels}. A reference level has no column: write 0 for it"
            self._refuse(f"names {name!r}, which is not a column; {hint}")
        return self._names.find("constraints", name).tolist()

    def _factor(self, depth: int) -> _Sum:
        if depth > _DEEPEST:
            self._refuse("has too many brackets or signs in a row")
        token = self._expect("a name or a number", "name", "number", "+", "-", "(", "sum")
        if token.kind == "number":
            return {_CONSTANT: float(token.text)}
        if token.kind in "+-":
            return _added({}, self._factor(depth + 1), float(f"{token.kind}1"))
        if token.kind == "name":
            if len(columns := self._columns(token.text)) != 1:
                self._refuse(
                    f"names {token.text!r}, which stands for {listing(self._names.of(columns))}; "
                    f"name one of them, or write sum({token.text})"
                )
            return {columns[0]: 1.0}
        if token.kind == "sum":
            self._expect("(", "(")
            found = dict.fromkeys(self._columns(self._expect("a term's name", "name").text), 1.0)
        else:
            found = self._sum(depth + 1)
        self._expect(")", ")")
        return found

    def _product(self, depth: int) -> _Sum:
        left = self._factor(depth)
        while sign := self._next_is("*", "/"):
            right = self._factor(depth)
            if sign.kind == "*" and set(left) == {_CONSTANT}:
                left, right = right, left
            if set(right) != {_CONSTANT}:
                self._refuse("is not linear: a coefficient can only be multiplied by a number")
            if sign.kind == "/" and right[_CONSTANT] == 0:
                self._refuse("divides by zero")
            left = _added({}, left, right[_CONSTANT] ** (1 if sign.kind == "*" else -1))
        return left

    def _sum(self, depth: int = 0) -> _Sum:
        total = self._product(depth)
        while sign := self._next_is("+", "-"):
            _added(total, self._product(depth), float(f"{sign.kind}1"))
        return total

    def _side(self) -> tuple[_Sum, int, int]:
        """An expression, and where its text starts and stops."""
        start = self._tokens[self._at].start
        return self._sum(), start, self._tokens[self._at - 1].stop

    def _chain(self) -> Iterator[_Row]:
        """A row for each comparison of a chain such as a <= b <= c."""
        sides = [self._side()]
        signs = [self._expect("+, -, *, or one of =, <= and >=", *_COMPARISONS).kind]
        sides.append(self._side())
        while sign := self._next_is(*_COMPARISONS):
            signs.append(sign.kind)
            sides.append(self._side())
        for kind, ((left, start, _), (right, _, stop)) in zip(signs, pairwise(sides), strict=True):
            if kind in ("<", ">"):
                self._refuse(f"has {kind}, but an estimate may lie on the edge; write {kind}=")
            weights = _added(dict(left), right, -1.0)
            limit = 0.0 - weights.pop(_CONSTANT, 0.0)
            if not np.isfinite([limit, *weights.values()]).all():
                self._refuse("has a number that is too large")
            if not any(weights.values()):
                self._refuse("involves no coefficient; put a name that is a number in backticks")
            low, high = -np.inf if kind == "<=" else limit, np.inf if kind == ">=" else limit
            yield _Row(weights, low, high, _shortened(self._text[start:stop]))

    def rows(self) -> Iterator[_Row]:
        while not self._next_is("end"):
            if not self._next_is(";"):
                yield from self._chain()
                if self._tokens[self._at].kind != "end":
                    self._expect("+, -, *, or a semicolon", ";")


def _label(names: Names, weights: _Sum, low: float, high: float) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g}*' * (abs(weight) != 1)}{name}"
        for name, weight in zip(names.of(weights), weights.values(), strict=True)
    ]
    text = " ".join(parts).removeprefix("+ ") or "0"
    if low == high or np.isinf(high):
        return _shortened(f"{text} {'=' if low == high else '>='} {low:g}")
    return _shortened(f"{f'{low:g} <= ' * bool(np.isfinite(low))}{text} <= {high:g}")


def _from_scipy(given: Any, names: Names) -> Iterator[_Row]:
    matrix = sparse.csr_array(given.A, dtype=float)
    if matrix.shape[1] != names.p:
        raise InputError(
            f"the LinearConstraint has {matrix.shape[1]:,} columns, but the model has {names.p:,} "
            f"({listing(names.of(range(min(names.p, 7))))}); the intercept takes none"
        )
    low, high = (
        np.broadcast_to(np.asarray(x, float), matrix.shape[0]) for x in (given.lb, given.ub)
    )
    if not np.isfinite(matrix.data).all() or np.isnan([low, high]).any():
        raise InputError("the LinearConstraint has missing or infinite weights, or missing limits")
    if (wrong := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))).size:
        raise InputError(
            f"no coefficients can satisfy row {wrong[0]} of the LinearConstraint, whose lb is "
            f"{low[wrong[0]]:g} and whose ub is {high[wrong[0]]:g}"
        )
    matrix.sum_duplicates()
    for row, (start, stop) in enumerate(pairwise(matrix.indptr)):
        entries = zip(
            matrix.indices[start:stop].tolist(), matrix.data[start:stop].tolist(), strict=True
        )
        weights = {column: weight for column, weight in entries if weight}
        if np.isfinite([low[row], high[row]]).any():
            yield _Row(weights, low[row], high[row], _label(names, weights, low[row], high[row]))


def read_constraints(given: Any, names: Names) -> Constraints | None:
    """One constraint or a list of them, in the user's units. None if they constrain nothing."""
    rows = list[_Row]()
    is_list = np.iterable(given) and not isinstance(given, str | bytes | dict)
    for part in given if is_list else [given]:
        if isinstance(part, str):
            rows += _Reader(part, names).rows()
        elif all(hasattr(part, name) for name in ("A", "lb", "ub")):
            rows += _from_scipy(part, names)
        else:
            raise InputError(
                'constraints must be text such as "a + b = 0", a LinearConstraint of '
                f"scipy.optimize, or a list of those, not {type(part).__name__}"
            )
    if not rows:
        return None
    require_memory(4.0 * len(rows) * names.p, f"Holding {len(rows):,} constraints", "use fewer")
    weights: Array = np.zeros((len(rows), names.p))
    for dense, row in zip(weights, rows, strict=True):
        dense[list(row.weights)] = list(row.weights.values())
    _, low, high, labels = zip(*rows, strict=True)
    return Constraints(weights, np.array(low), np.array(high), np.array(labels, dtype=object))
