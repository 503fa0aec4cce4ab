"""An encoder and an outline as plain data, and back.

A record that breaks its schema raises a ValueError.
"""

import sys
from contextlib import suppress
from typing import Annotated, Any

import msgspec
import numpy as np
import pandas as pd

from penci._errors import InputError, shortened
from penci._types import Missing, WeightType
from penci.design.encoding import MAX_LEVELS, Encoder, FrameEncoder, PositionEncoder
from penci.design.formula import format_1
from penci.design.formula.calls import State
from penci.design.formula.coding import Variable
from penci.design.formula.columns import ColumnType
from penci.design.formula.encoder import FormulaEncoder
from penci.design.formula.evaluation import Memory
from penci.design.formula.formula import Formula
from penci.design.formula.syntax import display
from penci.design.formula.values import Kind, Vector, vector
from penci.design.names import Names
from penci.design.outline import Outline

#: The most characters in a saved formula.
MAX_FORMULA = 500_000

Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
_Levels = Annotated[list[Any], msgspec.Meta(min_length=1, max_length=MAX_LEVELS)]
_Text = Annotated[str, msgspec.Meta(max_length=MAX_FORMULA)]
#: A made-up row, and its columns followed by its offset. Loading must give them again.
_Probe = tuple[dict[str, Any], list[float]]


class Record(msgspec.Struct, forbid_unknown_fields=True, tag_field=None):
    """A part of a saved fit."""


class _Array(Record, tag="array", tag_field="kind"):
    columns: int


class _Frame(Record, tag="frame", tag_field="kind"):
    columns: list[str]
    levels: dict[str, _Levels]
    intercept: bool


class _Column(Record):
    kind: Kind
    levels: list[Any] | None
    ordered: bool
    codes: list[Finite] | None
    floating: bool


class _Summary(Record):
    kind: Kind
    data: list[float]
    levels: list[Any]
    floating: bool


class _Terms(Record, tag="terms", tag_field="kind"):
    """A formula in format 2. `levels` has those of each variable that is a category."""

    formula: _Text
    dot: list[str]
    intercept: bool
    columns: dict[str, _Column]
    states: dict[str, State]
    summaries: dict[str, _Summary]
    levels: list[_Levels | None]
    names: list[str]
    probe: _Probe | None


class _Learned(Record):
    transforms: dict[str, dict[str, Any]]
    categories: dict[str, _Levels]


class _Formula(Record, tag="formula", tag_field="kind"):
    """A formula in format 1."""

    formula: _Text
    types: dict[str, str]
    reserved: list[str]
    intercept: bool
    levels: dict[str, _Levels]
    names: list[str]
    learned: dict[str, _Learned]
    probe: _Probe


StoredEncoder = _Array | _Frame | _Terms | _Formula


class StoredOutline(Record):
    columns: dict[str, str | None]
    weight_type: WeightType | None
    missing: Missing
    states: dict[str, State]
    summaries: dict[str, _Summary]


def require_plain_levels(levels: list[Any]) -> None:
    if not all(isinstance(level, str | int | float | pd.Interval) for level in levels):
        raise ValueError("a level is neither text nor a number")
    if len(set(levels)) < len(levels):
        raise ValueError("a level occurs twice")


def _at(encoder: FormulaEncoder, row: dict[str, Any]) -> Any:
    frame = pd.DataFrame({name: [value] for name, value in row.items()}, index=[0])
    return np.append(encoder.transform(frame), encoder.offset(frame))


def _probe(encoder: FormulaEncoder) -> _Probe | None:
    """Each column's median, unless the formula has no value there."""
    rows = encoder.training
    with suppress(InputError, IndexError):
        known = {name: rows[name].dropna().sort_values() for name in rows}
        row = {name: column.iloc[len(column) // 2] for name, column in known.items()}
        if all(encoder.types[name].kind != "date" and rows[name].dtype.kind != "m" for name in row):
            return row, _at(encoder, row).tolist()
    return None


def _summary(text: str, value: Any) -> dict[str, Any]:
    if isinstance(value, dict | pd.Series):
        raise InputError(
            f"a saved formula may use only known transforms, which {shortened(text)} is not; "
            "compute it as a column of the data"
        )
    x = vector(value)
    return {"kind": x.kind, "data": x.data.tolist(), "levels": x.levels, "floating": x.floating}


def _describe_formula(encoder: FormulaEncoder) -> dict[str, Any]:
    formula, memory = encoder.formula, encoder.memory
    if len(formula.text) > MAX_FORMULA:
        raise InputError(f'a saved formula may have {MAX_FORMULA:,} characters; use "." in it')
    return {
        "kind": "terms",
        "formula": formula.text,
        "dot": formula.dot,
        "intercept": formula.wants_intercept,
        "columns": {name: vars(column) for name, column in encoder.types.items()},
        "states": memory.states,
        "summaries": {text: _summary(text, value) for text, value in memory.summaries.items()},
        "levels": [variable.form.levels or None for variable in encoder.variables],
        "names": encoder.names.given,
        "probe": _probe(encoder),
    }


def describe_encoder(encoder: Encoder) -> dict[str, Any]:
    if isinstance(encoder, FrameEncoder):
        known = {"columns": encoder.columns, "levels": encoder.levels}
        return {"kind": "frame", **known, "intercept": encoder.intercept}
    if isinstance(encoder, FormulaEncoder):
        return _describe_formula(encoder)
    return {"kind": "array", "columns": encoder.names.p}


def _column_type(stored: _Column) -> ColumnType:
    require_plain_levels(stored.levels or [])
    levels, codes = (
        None if part is None else tuple(part) for part in (stored.levels, stored.codes)
    )
    has_levels = stored.kind == "category" or (stored.kind == "text" and levels is not None)
    if has_levels != bool(levels) or len(codes or levels or ()) != len(levels or ()):
        raise ValueError("a column's levels do not match its kind")
    return ColumnType(stored.kind, levels, stored.ordered, codes, stored.floating)


def _memory(states: dict[str, State], summaries: dict[str, _Summary]) -> Memory:
    values = {
        text: Vector(
            kept.kind, np.array(kept.data), levels=tuple(kept.levels), floating=kept.floating
        )
        for text, kept in summaries.items()
    }
    return Memory(states, dict(values))


def describe_outline(outline: Outline) -> dict[str, Any]:
    """What cannot be stored is left out, so a role that needs it cannot be read from new rows."""
    memory, summaries = outline.memory or Memory(), {}
    for text, value in memory.summaries.items():
        with suppress(InputError):
            summaries[text] = _summary(text, value)
    states = {
        text: state
        for text, state in memory.states.items()
        if all(isinstance(item, str | int | float) for items in state.values() for item in items)
    }
    options = {"weight_type": outline.weight_type, "missing": outline.missing}
    return {"columns": dict(outline.columns), **options, "states": states, "summaries": summaries}


def rebuild_outline(stored: StoredOutline) -> Outline:
    memory = _memory(stored.states, stored.summaries)
    return Outline(stored.columns, stored.weight_type, stored.missing, memory)


def _rebuild_terms(stored: _Terms) -> FormulaEncoder:
    formula = Formula.read(stored.formula, stored.dot, stored.intercept)
    types = {name: _column_type(column) for name, column in stored.columns.items()}
    memory = _memory(stored.states, stored.summaries)
    encoder = FormulaEncoder(formula, types, memory, runs_python=False)
    forms, variables = encoder.forms(), list[Variable]()
    for node, form, levels in zip(formula.variables, forms, stored.levels, strict=True):
        require_plain_levels(levels or [])
        if form.has_levels != bool(levels):
            raise ValueError(f"the levels of {node.text} do not match its kind")
        variables.append(Variable.of(len(variables), display(node), form, levels))
    encoder.lay_out(variables, most=len(stored.names))
    return encoder


def _rebuild_formula(stored: _Terms | _Formula) -> Encoder:
    if isinstance(stored, _Terms):
        encoder, is_comparable = _rebuild_terms(stored), True
    else:
        for levels in stored.levels.values():
            require_plain_levels(levels)
        encoder, is_comparable = format_1.rebuild(msgspec.structs.asdict(stored))
    is_same = list(encoder.names.index) == stored.names
    if is_same and stored.probe is not None:
        found, expected = _at(encoder, stored.probe[0]), np.array(stored.probe[1])
        is_same = found.shape == expected.shape
        is_same = is_same and (np.allclose(found, expected, 1e-9, 1e-12, True) or not is_comparable)
    if not is_same:
        raise InputError(
            f"the formula {shortened(stored.formula)!r} no longer gives the columns that it gave"
        )
    return encoder


def _rebuild_frame(stored: _Frame, p: int) -> Encoder:
    for levels in stored.levels.values():
        require_plain_levels(levels)
    if not stored.levels.keys() <= set(stored.columns):
        raise ValueError("it has levels for a column that it lacks")
    if sum(len(stored.levels.get(name, ())) - 1 for name in stored.columns) > p:
        raise ValueError("it has more levels than coefficients")
    return FrameEncoder(stored.columns, stored.levels, stored.intercept)


def rebuild_encoder(stored: StoredEncoder, p: int) -> Encoder:
    """The encoder for a fit with p coefficients."""
    if isinstance(stored, _Array):
        encoder: Encoder = PositionEncoder(Names(stored.columns))
    else:
        encoder = (
            _rebuild_frame(stored, p) if isinstance(stored, _Frame) else _rebuild_formula(stored)
        )
    if encoder.names.p != p:
        raise ValueError(f"it has {p:,} coefficients for {encoder.names.p:,} columns")
    return encoder
