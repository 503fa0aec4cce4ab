"""Model formulas, through formulaic."""

import ast
import builtins
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS

from penci._errors import InputError, suggestion
from penci._types import Array, Data
from penci.design.encoding import Encoder, as_frame, check_levels, select_columns
from penci.design.names import Names, check_unique
from penci.design.vectors import sorted_levels

_QUOTED = r"`([^`]*)`"


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    """Turn formulaic's complaints into ours. Values that a term spoils are reported later."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except InputError:
        raise
    except (FormulaicError, DataMismatchWarning, SyntaxError, ValueError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"the formula {formula!r} cannot be applied: {reason}") from None


def _variables(side: Any, frame: pd.DataFrame) -> list[str]:
    """The columns that one side of a formula reads."""
    found: dict[str, None] = {}
    for term in side:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                found[factor.expr] = None
            elif factor.eval_method.value == "python":
                found |= dict.fromkeys(_names_in_code(factor.expr, frame))
    for name in found:
        if name not in frame.columns:
            hint = suggestion(name, list(frame.columns))
            raise InputError(f"the formula names {name!r}, which is not a column; {hint}")
    return list(found)


def _names_in_code(code: str, frame: pd.DataFrame) -> list[str]:
    """The columns that a term such as `bs(age, df=4)` reads.

    formulaic's own list misses the arguments of stateful transforms, and names with dots.
    """
    names = re.findall(_QUOTED, code)
    nodes = list(ast.walk(ast.parse(re.sub(_QUOTED, " (0) ", code).strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = {call.func for call in calls}
    for call in calls:
        if isinstance(call.func, ast.Name) and call.func.id == "Q":
            names += [str(arg.value) for arg in call.args if isinstance(arg, ast.Constant)]
    values = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
    known = TRANSFORMS.keys() | vars(builtins).keys()
    return names + [name for name in values if name in frame.columns or name not in known]


class FormulaEncoder(Encoder):
    """A parsed formula. `learn` fixes its levels and transformations on the training rows."""

    def __init__(self, formula: str, frame: pd.DataFrame, reserved: set[str], intercept: bool):
        self.formula = formula
        available = [name for name in frame.columns if name not in reserved]
        context = {"__formulaic_variables_available__": available}
        whole = formula + ("" if intercept else " - 1")
        with _explained(formula):
            parsed: Any = Formula(whole, _context=context)
            # A term that is subtracted leaves no trace, so its spelling is checked apart.
            mentioned: Any = Formula(_without_minus(formula), _context=context)
        if not hasattr(parsed, "lhs") or len(parsed.lhs) != 1 or isinstance(parsed.rhs, tuple):
            raise InputError(f'the formula {formula!r} must have the form "response ~ terms"')
        with _explained(formula):
            _variables(mentioned.rhs, frame)
            self.response_columns = _variables(parsed.lhs, frame)
            self.columns = _variables(parsed.rhs, frame)
            if set(self.response_columns) & set(self.columns):
                # formulaic leaves y among the columns of the dot in "center(y) ~ .".
                available[:] = [name for name in available if name not in self.response_columns]
                parsed = Formula(whole, _context=context)
                self.columns = _variables(parsed.rhs, frame)
        if self.response_columns and set(self.response_columns) <= set(self.columns):
            name = self.response_columns[0]
            raise InputError(
                f"the formula {formula!r} has {name!r} on both sides; take it off the right one"
            )
        self._left, self._right = parsed.lhs, parsed.rhs
        self.response_name = str(parsed.lhs[0]).strip("`")
        self.intercept = any(str(term) == "1" for term in parsed.rhs)

    def response(self, frame: pd.DataFrame) -> pd.Series:
        if self.response_name in frame.columns:
            return frame[self.response_name]
        with _explained(self.formula):
            values = self._left.get_model_matrix(frame, na_action="ignore", context={})
        if values.shape[1] != 1:
            raise InputError(f"the response {self.response_name!r} must be one column")
        return values.iloc[:, 0]

    def learn(self, frame: pd.DataFrame) -> Array:
        """The training matrix."""
        categories = frame.select_dtypes("category")
        self._levels = {name: sorted_levels(frame[name]) for name in categories}
        with _explained(self.formula):
            matrix = self._right.get_model_matrix(
                self._typed(frame), na_action="ignore", context={}, output="numpy"
            )
        self._spec = matrix.model_spec
        first = int(self.intercept)
        names = check_unique(self._spec.column_names[first:])
        terms = {
            str(term): [j - first for j in places]
            for term, places in self._spec.term_indices.items()
            if str(term) != "1" and places
        }
        self.empty_terms = [
            str(term) for term, places in self._spec.term_indices.items() if not places
        ]
        self.names = Names(len(names), names, terms)
        return np.asarray(matrix, dtype=float)[:, first:]

    def transform(self, data: Data) -> Array:
        frame = as_frame(data)
        if frame is None:
            raise InputError("a fit made with a formula needs new data as a data frame")
        frame = select_columns(frame, self.columns)
        for name, levels in self._levels.items():
            check_levels(name, frame[name], levels)
        complete = frame.notna().all(axis=1).to_numpy()
        matrix = np.full((len(frame), self.names.p), np.nan)
        if complete.any():
            with _explained(self.formula):
                found = self._spec.get_model_matrix(self._typed(frame[complete]), context={})
                matrix[complete] = np.asarray(found, dtype=float)[:, int(self.intercept) :]
        return matrix

    def _typed(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.reset_index(drop=True)
        for name, levels in self._levels.items():
            frame[name] = pd.Categorical(frame[name].astype(object), categories=levels)
        return frame


def _without_minus(formula: str) -> str:
    """The formula with each subtracted term added instead."""
    from formulaic.parser.algos import tokenize

    text = list(formula)
    for token in tokenize(formula):
        if token.kind is token.Kind.OPERATOR:
            span = slice(token.source_start, (token.source_end or 0) + 1)
            text[span] = [c.replace("-", "+") for c in text[span]]
    return "".join(text)
