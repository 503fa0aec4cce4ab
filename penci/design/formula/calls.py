"""Match a call's arguments to a function of the dialect, and keep what the call learns."""

import inspect
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args

import numpy as np

from penci._errors import InputError, suggestion
from penci.design.formula.values import Value, Vector, vector

#: What one call has learned from the training rows: lists of numbers or of levels, by name.
State = dict[str, list[Any]]
Function = Callable[..., Value]


@dataclass(frozen=True)
class Context:
    """What a function gets if it has a parameter named `context`.

    Attributes:
        learning: Whether these are the training rows.
        doubts: Where it may put a note or a warning.
        has_intercept: Whether the model has one.
        copies: How many imputed copies of the data the training rows are.
    """

    state: State
    learning: bool
    doubts: list[str]
    has_intercept: bool
    copies: int = 1

    def learned(self, name: str, learn: Callable[[], Any]) -> list[Any]:
        """A list that the training rows decide, and that then holds for all rows."""
        if self.learning:
            found = learn()
            self.state[name] = found if isinstance(found, list) else np.ravel(found).tolist()
        elif name not in self.state:
            raise InputError(f"what it learned ({name}) was not kept")
        return self.state[name]

    def numbers(self, name: str, learn: Callable[[], Any]) -> Any:
        return np.array(self.learned(name, learn), dtype=float)


@cache
def _parameters(function: Function) -> dict[str, inspect.Parameter]:
    """By the names that users type. One that is a word of Python's ends in an underscore here."""
    return {p.name.rstrip("_"): p for p in inspect.signature(function).parameters.values()}


def _single(name: str, wanted: type, value: Vector) -> Any:
    if value.size == 1 and not (value.by_row or value.labels or value.missing[0]):
        item = value.levels[int(value.data[0])] if value.has_levels else float(value.data[0])
        if isinstance(item, str) == (wanted is str) and (wanted is not int or item % 1 == 0):
            return wanted(item)
    words = {str: "word", bool: "TRUE or FALSE", int: "whole number", float: "number"}
    raise InputError(f"{name} must be one {words[wanted]}")


def _converted(name: str, annotation: Any, value: Value) -> Any:
    """A value in the type that its parameter declares."""
    options = get_args(annotation) if isinstance(annotation, types.UnionType) else (annotation,)
    if options[0] is Value or (value is None and type(None) in options):
        return value
    found = vector(value)
    return found if options[0] is Vector else _single(name.replace("_", "."), options[0], found)


def _matched(typed: str, names: list[str]) -> str:
    """R's rule: the name itself, or the only one that starts so."""
    name = typed.replace(".", "_")
    found = [name] if name in names else [known for known in names if known.startswith(name)]
    if len(found) != 1:
        hint = suggestion(typed, [known.replace("_", ".") for known in names])
        raise InputError(f"it has no argument named {typed}" + f"; {hint}" * bool(names))
    return found[0]


def call(function: Function, given: list[tuple[str | None, Value]], context: Context) -> Value:
    """Named arguments are matched first, and the others fill the places that are left."""
    parameters = dict(_parameters(function))
    found = {"context": context} if parameters.pop("context", None) else {}
    rest = next((name for name, p in parameters.items() if p.kind is p.VAR_POSITIONAL), None)
    names = [name for name in parameters if name != rest]
    for typed, value in given:
        if typed is not None:
            if (name := _matched(typed, names)) in found:
                raise InputError(f"it gives {typed} twice")
            found[name] = _converted(name, parameters[name].annotation, value)
    unnamed = [value for typed, value in given if typed is None]
    if rest is not None:
        unnamed = [_converted(rest, parameters[rest].annotation, value) for value in unnamed]
    else:
        free = [
            name
            for name, p in parameters.items()
            if name not in found and p.kind is p.POSITIONAL_OR_KEYWORD
        ]
        if len(unnamed) > len(free):
            raise InputError("it has too many arguments")
        for name, value in zip(free, unnamed, strict=False):
            found[name] = _converted(name, parameters[name].annotation, value)
        unnamed = []
    for name, parameter in parameters.items():
        if name not in found and parameter.default is parameter.empty and not unnamed:
            raise InputError(f"it needs the argument {name}")
    by_name = {parameters[k].name if k in parameters else k: v for k, v in found.items()}
    return function(*unnamed, **by_name)
