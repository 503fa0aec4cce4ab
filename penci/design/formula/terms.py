"""Expand a formula's right side into terms, by the rules of Wilkinson and Rogers (1973) as in R."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from penci._errors import InputError
from penci.design.formula.syntax import (
    COMPARISONS,
    Call,
    Chain,
    Constant,
    Group,
    Name,
    Node,
    Unary,
    unbracketed,
)

#: The most products of terms that the expansion of one formula may form.
MAX_PRODUCTS = 200_000

#: The variables that a term multiplies. A number among them scales it.
Term = tuple[Node, ...]
#: Terms in order, each under its set of variables.
_Terms = dict[frozenset[Node], Term]


@dataclass
class RightSide:
    """A formula's terms, those of fewest variables first.

    Attributes:
        alone: The calls that give no column, such as `offset(x)`, by the function's name.
        mentioned: Every variable that it names, those that it subtracts included.
    """

    terms: list[Term] = field(default_factory=list)
    intercept: bool = True
    has_dot: bool = False
    alone: dict[str, list[Call]] = field(default_factory=dict)
    mentioned: dict[Node, None] = field(default_factory=dict)


def variables_of(term: Term) -> Term:
    return tuple(node for node in term if not isinstance(node, Constant))


def _collected(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return found


def _is_condition(node: Node) -> bool:
    """Whether its operator has no meaning among terms, so that it is computed."""
    if isinstance(node, Unary):
        return node.operator == "!"
    computed = (*COMPARISONS, "&", "|", "%%", "%/%", "%", "//")
    return isinstance(node, Chain) and any(sign in computed for sign in node.operators)


class _Expansion:
    def __init__(self, dot: list[str], specials: tuple[str, ...]) -> None:
        self.dot, self.specials, self.side, self.products = dot, specials, RightSide(), 0

    def _spend(self, products: int) -> None:
        self.products += products
        if self.products > MAX_PRODUCTS:
            raise InputError(f"it expands to more than {MAX_PRODUCTS:,} terms")

    def _product(self, left: _Terms, right: _Terms) -> _Terms:
        self._spend(len(left) * sum(map(len, right.values())) + sum(map(len, left.values())))
        return _collected(a + b for a in left.values() for b in right.values())

    def _joined(self, terms: _Terms) -> _Terms:
        """The one term that has all of their variables."""
        return _collected([tuple(node for term in terms.values() for node in term)])

    def _power(self, base: _Terms, chain: Chain) -> _Terms:
        exponent = unbracketed(chain.items[1])
        value = exponent.value if isinstance(exponent, Constant) else None
        if not isinstance(value, int | float) or not value >= 1 or value % 1:
            raise InputError(
                f"in {chain.text}, ^ crosses terms, and so needs a whole number; for a power, "
                f"write I({chain.text})"
            )
        found = base
        for _ in range(int(min(value, len(base))) - 1):
            found = self._product(base, found)
        return found

    def _variable(self, node: Node) -> _Terms:
        self.side.mentioned[node] = None
        return _collected([(node,)])

    def _condition(self, node: Node, bracketed: bool) -> _Terms:
        if "|" in getattr(node, "operators", ()) and not any(map(_is_condition, node.parts)):
            raise InputError(
                f'it must have the form "response ~ terms", with no |. For correlated rows, '
                f'add cluster(); for "or", write I({node.text})'
            )
        if not bracketed and any(isinstance(part, Chain) for part in node.parts):
            raise InputError(
                f"all of {node.text} would be one condition; put the condition inside I()"
            )
        return self._variable(node)

    def expand(self, node: Node, sign: int, is_alone: bool) -> _Terms:
        """`sign` is -1 where terms are taken away, and `is_alone` outside any interaction."""
        if isinstance(node, Group) and not node.shields:
            if _is_condition(inner := unbracketed(node)):
                return self._condition(inner, bracketed=True)
            return self.expand(inner, sign, is_alone)
        if _is_condition(node):
            return self._condition(node, bracketed=False)
        if isinstance(node, Chain):
            return self._chain(node, sign, is_alone)
        if isinstance(node, Unary):
            found = self.expand(node.inner, -sign if node.operator == "-" else sign, is_alone)
            return {} if node.operator == "-" else found
        if isinstance(node, Constant):
            return self._constant(node, sign, is_alone)
        if isinstance(node, Name) and node.text == ".":
            self._spend(len(self.dot) * self.side.has_dot)
            self.side.has_dot = True
            self.side.mentioned |= dict.fromkeys(names := [Name(name, name) for name in self.dot])
            return _collected((name,) for name in names)
        if isinstance(node, Call) and node.name in self.specials:
            if sign < 0 or not (is_alone or node.name == "strata"):
                raise InputError(
                    f"{node.text} is part of an interaction, or is subtracted; add it alone"
                )
            if node not in self.side.alone.setdefault(node.name, []):
                self.side.alone[node.name].append(node)
            return {} if is_alone else self._variable(node)
        return self._variable(node)

    def _constant(self, node: Constant, sign: int, is_alone: bool) -> _Terms:
        if node.value in (0, 1):
            self.side.intercept = (node.value == 1) == (sign > 0)
            return {}
        if is_alone or isinstance(node.value, str):
            raise InputError(
                f"{node.text} is no term; put arithmetic inside I(), and a column's name between "
                "backticks"
            )
        return _collected([(node,)])

    def _chain(self, chain: Chain, sign: int, is_alone: bool) -> _Terms:
        is_sum = chain.operators[0] in "+-"
        crossed = chain.items[:1] if chain.operators == ("^",) else chain.items
        if not is_sum and any(getattr(unbracketed(n), "value", None) in (0, 1) for n in crossed):
            raise InputError(f"in {chain.text}, a number is no term; write I({chain.text})")
        found = self.expand(chain.items[0], sign, is_alone and is_sum)
        if chain.operators == ("^",):
            return self._power(found, chain)
        for operator, item in zip(chain.operators, chain.items[1:], strict=True):
            if operator == "-" and isinstance(item, Unary) and item.operator == "-":
                operator, item = "+", item.inner
            other = self.expand(item, -sign if operator == "-" else sign, is_alone and is_sum)
            found = self._combined(operator, found, other)
        return found

    def _combined(self, operator: str, left: _Terms, right: _Terms) -> _Terms:
        if operator == ":":
            return self._product(left, right)
        if operator == "%in%":
            return self._product(left, self._joined(right))
        if operator == "-":
            for key in right:
                left.pop(key, None)
            return left
        if operator == "*":
            added = [*right.items(), *self._product(left, right).items()]
        elif operator == "/":
            added = list(self._product(self._joined(left), right).items())
        else:
            added = list(right.items())
        for key, term in added:
            left.setdefault(key, term)
        return left


def expand_terms(right: Node, dot: list[str], specials: tuple[str, ...]) -> RightSide:
    """The terms of a right side, in which `.` stands for the columns `dot`."""
    expansion = _Expansion(dot, specials)
    found, side = expansion.expand(right, 1, True), expansion.side
    # Strata that are part of an interaction count as a term, so that the others get contrasts.
    crossed = _collected((call,) for call in side.alone.get("strata", []) if call in side.mentioned)
    terms = list((crossed | found).values())
    for term in terms:
        if not variables_of(term):
            raise InputError(f"{term[0].text} is no term; put arithmetic inside I()")
    side.terms = sorted(terms, key=lambda term: len(variables_of(term)))
    return side
