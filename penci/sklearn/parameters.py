"""How scikit-learn's tools see a penalty or a rule for lam, which are frozen dataclasses."""

from collections.abc import Mapping
from copy import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any

from penci._errors import check_choice
from penci.penalties.table import as_penalty


def inner_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Such as `penalty__gamma` and `lam__folds`."""
    return {
        f"{name}__{field}": inner
        for name, value in parameters.items()
        if is_dataclass(value)
        for field, inner in _fields_of(value).items()
    }


def with_inner(parameters: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """The parameter that `key` is inside, with that field changed. A penalty may be a name."""
    name, _, field = key.partition("__")
    if name == "penalty":
        parameters = {name: as_penalty(parameters[name])}
    check_choice("parameter", key, [*parameters, *inner_parameters(parameters)])
    return {name: replace(parameters[name], **{field: value})}


def also_l1(penalty: Any) -> Any:
    """A copy of a penalty, or of its name, that is equal to "l1" as well.

    `SelectFromModel` keeps the nonzero coefficients of an estimator whose `penalty == "l1"`, and
    of any other only those above the mean. It has no other way to be told.
    """
    kind = type(penalty)
    members = {
        "__eq__": lambda _, other: other == "l1" or penalty == other,
        "__ne__": lambda _, other: other != "l1" and penalty != other,
        "__hash__": lambda _: hash(penalty),
        "__reduce_ex__": lambda *_: (copy, (penalty,)),
    }
    twin = type(kind.__name__, (kind,), members)
    return twin(penalty) if isinstance(penalty, str) else twin(**_fields_of(penalty))


def _fields_of(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}
