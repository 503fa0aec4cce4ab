"""A formula taken apart: its terms, its offsets, and the parts that say what each row is."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from penci._errors import InputError, shortened
from penci.design.formula.names import columns_read
from penci.design.formula.syntax import Call, Chain, Constant, Name, Node, parse_formula
from penci.design.formula.terms import RightSide, expand_terms, variables_of

_ALONE = ("offset", "strata", "cluster")
_SURV_NAMES = {"time": "time", "time2": "time2", "stop": "time2", "start": "start", "id": "id"}
_SURV_NAMES |= {"event": "event", "status": "event"}

#: Expressions by their role: "y", "y 1" and so on, "event", "start", "id", "strata", "cluster".
Roles = dict[str, list[Node]]


@contextmanager
def _explained(text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"the formula {shortened(text)!r} cannot be applied: {error}") from None


def _surv_roles(call: Call) -> Roles:
    """By R's rule: of three unnamed arguments the first is the start, and one alone is a time."""
    parts, unnamed = {}, []
    for name, argument in zip(call.keywords, call.arguments, strict=True):
        if name is None:
            unnamed.append(argument)
        elif name in _SURV_NAMES:
            parts[_SURV_NAMES[name]] = argument
        elif name != "type" or getattr(argument, "value", None) not in ("right", "counting"):
            raise InputError(
                f"Surv takes a time, an event and a start, but no {name}={argument.text}"
            )
    free = [name for name in ("time", "time2", "event") if name not in parts]
    if len(unnamed) < len(free) and "time2" in free:
        free.remove("time2")
    if len(unnamed) == len(free) - 1 and "event" in free:
        unnamed.append(parts.pop("time2", Constant("1", 1)))
    if len(unnamed) != len(free):
        raise InputError("write Surv(time, event), or Surv(start, stop, event)")
    parts |= dict(zip(free, unnamed, strict=True))
    if "time2" in parts:
        parts["start"], parts["time"] = parts["time"], parts.pop("time2")
    return {"y": [parts.pop("time")]} | {role: [node] for role, node in parts.items()}


def _response_roles(left: Node) -> Roles:
    if isinstance(left, Call) and left.name == "Surv":
        return _surv_roles(left)
    if isinstance(left, Call) and left.name == "cbind" and left.arguments:
        first, *others = left.arguments
        if not isinstance(first, Name):
            first = Call(f"I({first.text})", Name("I", "I"), (first,), (None,))
        return {f"y {k}" if k else "y": [node] for k, node in enumerate([first, *others])}
    if (
        isinstance(left, Chain)
        and set(left.operators) == {"+"}
        and not any(isinstance(item, Constant) for item in left.items)
    ):
        raise InputError(
            f'it must have the form "response ~ terms"; write I({left.text}) for a sum, or cbind() '
            "for several responses"
        )
    return {"y": [left]}


def _row_roles(right: RightSide) -> Roles:
    roles: Roles = {}
    for role in ("strata", "cluster"):
        calls = right.alone.get(role, [])
        if role == "cluster" and len(calls) > 1:
            raise InputError("a formula takes one cluster(); of nested ones, give the largest")
        for call in calls:
            options = {"na.group", "sep", "shortlabel"} & set(call.keywords)
            if options or not call.arguments:
                raise InputError(f"{role}() takes one column or more, and no options")
            roles.setdefault(role, []).extend(call.arguments)
    return roles


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula that has been parsed, but not yet met any values.

    Attributes:
        dot: The columns that `.` stands for, if the formula has it.
        wants_intercept: Whether the call asked for one. The formula can still take it away.
    """

    text: str
    roles: Roles
    right: RightSide
    dot: list[str]
    wants_intercept: bool

    @classmethod
    def read(cls, text: str, dot: list[str], intercept: bool, format_1: bool = False) -> "Formula":
        with _explained(text):
            left, right = parse_formula(text, format_1)
            side = expand_terms(right, dot, _ALONE)
            roles = _response_roles(left) | _row_roles(side)
        side.intercept |= "event" in roles  # as in R: a baseline hazard cannot be taken away
        return cls(text, roles, side, dot, intercept)

    @classmethod
    def on(
        cls, text: str, columns: Collection[str], reserved: Collection[str], intercept: bool
    ) -> "Formula":
        """The formula for data with these columns. `.` leaves out those that have a role."""
        found = cls.read(text, [], intercept)
        taken = columns_read([node for nodes in found.roles.values() for node in nodes], columns)
        if found.right.has_dot:
            dot = [name for name in columns if name not in taken and name not in reserved]
            found = cls.read(text, dot, intercept)
        columns_read([*found.right.mentioned, *found.offsets], columns)
        response = columns_read(found.roles["y"], columns)
        if not response:
            raise InputError(f"the response of {shortened(text)!r} names no column")
        if set(response) <= set(columns_read(found.variables, columns)):
            raise InputError(
                f"the formula {shortened(text)!r} has {response[0]!r} on both sides; take it off "
                "the right one"
            )
        return found

    @property
    def intercept(self) -> bool:
        return self.wants_intercept and self.right.intercept

    @property
    def offsets(self) -> list[Node]:
        return list(self.right.alone.get("offset", []))

    @cached_property
    def variables(self) -> list[Node]:
        """Those that its terms have, in the order of their first mention."""
        used = {node for term in self.right.terms for node in variables_of(term)}
        return [node for node in self.right.mentioned if node in used]
