"""The parts of an R formula that give no column: `Surv`, `cbind`, `strata` and `cluster`."""

import re
from dataclasses import dataclass

import pandas as pd

from penci._errors import InputError
from penci.design.formula.dialect import pieces
from penci.design.formula.encoder import FormulaEncoder

_SURV_NAMES = {"time": "time", "time2": "time2", "stop": "time2", "start": "start", "id": "id"}
_SURV_NAMES |= {"event": "event", "status": "event"}


def _call(tokens: list[str]) -> tuple[str, list[str]]:
    """The name and the arguments of a call. Anything else has no name."""
    tokens = tokens[tokens[0].endswith("::") :]
    if len(tokens) < 3 or tokens[1] != "(":
        return "", []
    arguments, depth = [""], 0
    for token in tokens[2:-1]:
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            arguments.append("")
        else:
            arguments[-1] += token
    return tokens[0], [argument.strip() for argument in arguments]


def _surv_parts(arguments: list[str]) -> dict[str, str]:
    """By R's rule: of three unnamed arguments the first is the start."""
    parts, unnamed = {}, []
    for argument in arguments:
        if (found := re.fullmatch(r"(\w+)\s*=(?!=)\s*(.+)", argument, re.DOTALL)) is None:
            unnamed.append(argument)
        elif found[1] not in _SURV_NAMES:
            raise InputError(f"Surv takes a time, an event and a start, but no {found[1]}")
        else:
            parts[_SURV_NAMES[found[1]]] = found[2]
    free = [name for name in ("time", "time2", "event") if name not in parts]
    if len(unnamed) < len(free) and "time2" in free:
        free.remove("time2")
    if len(unnamed) != len(free):
        raise InputError("write Surv(time, event), or Surv(start, stop, event)")
    parts |= dict(zip(free, unnamed, strict=True))
    if "time2" in parts:
        parts["start"], parts["time"] = parts["time"], parts.pop("time2")
    return parts


def _as_term(expression: str) -> str:
    return expression if re.fullmatch(r"[\w.]+|`[^`]*`", expression) else f"I({expression})"


@dataclass(frozen=True)
class Specials:
    """A formula taken apart.

    Attributes:
        plain: What is left, with the first of `bound`, or the time, as its response.
        bound: The arguments of `cbind`.
        roles: The expressions for "event", "start", "id", "strata" and "cluster".
    """

    plain: str
    bound: list[str]
    roles: dict[str, list[str]]

    @classmethod
    def of(cls, formula: str) -> "Specials":
        bound, roles, text = list[str](), dict[str, list[str]](), ""
        for tokens in pieces(formula):
            (name, arguments), part = _call(tokens), "".join(tokens)
            if name == "Surv" and not text.strip():
                roles |= {role: [found] for role, found in _surv_parts(arguments).items()}
                part = _as_term(roles.pop("time")[0])
            elif name == "cbind" and not text.strip():
                bound, part = arguments, _as_term(arguments[0])
            elif name == "cluster" and name in roles:
                raise InputError("a formula takes one cluster(); of nested ones, give the largest")
            elif name == "cluster" or (name == "strata" and "event" in roles):
                roles.setdefault(name, []).extend(arguments)
                part = "\0"
            text += part
        if re.search(r"[-:*/^]\s*\0|\0\s*[:*/^]", text):
            raise InputError("strata and cluster must be added to a formula on their own")
        return cls(text.replace("\0", "1"), bound, roles)


def evaluate(expressions: list[str], frame: pd.DataFrame) -> tuple[pd.Series, set[str]]:
    """The value of one expression, or the joint label of several; and the columns they read."""
    parts, read = [], set[str]()
    for expression in expressions:
        expression = re.sub(r"^(?:factor|as\.factor|C)\(([\w.`]+)\)$", r"\1", expression)
        encoder = FormulaEncoder(f"{_as_term(expression)} ~ 1", frame, set(), True)
        parts.append(encoder.response(frame).rename(expression.strip("`")))
        read.update(encoder.response_columns)
    if len(parts) == 1:
        return parts[0], read
    table = pd.concat(parts, axis=1)
    return table.astype(str).agg(", ".join, axis=1).mask(table.isna().any(axis=1)), read
