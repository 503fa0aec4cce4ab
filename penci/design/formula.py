"""Model formulas, through formulaic."""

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
                values = (v for v in factor.required_variables if "value" in map(_role, v.roles))
                found |= dict.fromkeys(
                    name for name in map(str, values)
                    if name in frame.columns or name.split(".")[0] not in TRANSFORMS
                )  # fmt: skip
    for name in found:
        if name not in frame.columns:
            hint = suggestion(name, list(frame.columns))
            raise InputError(f"the formula names {name!r}, which is not a column; {hint}")
    return list(found)


def _role(role: Any) -> str:
    return str(role.value)


class FormulaEncoder(Encoder):
    """A parsed formula. `learn` fixes its levels and transformations on the training rows."""

    def __init__(self, formula: str, frame: pd.DataFrame, reserved: set[str], intercept: bool):
        self.formula = formula
        available = [name for name in frame.columns if name not in reserved]
        context = {"__formulaic_variables_available__": available}
        with _explained(formula):
            parsed: Any = Formula(formula + ("" if intercept else " - 1"), _context=context)
            # A term that is subtracted leaves no trace, so its spelling is checked apart.
            mentioned: Any = Formula(_without_minus(formula), _context=context)
        if not hasattr(parsed, "lhs") or len(parsed.lhs) != 1 or isinstance(parsed.rhs, tuple):
            raise InputError(f'the formula {formula!r} must have the form "response ~ terms"')
        _variables(mentioned.rhs, frame)
        self._left, self._right = parsed.lhs, parsed.rhs
        self.response_name = str(parsed.lhs[0]).strip("`")
        self.response_columns = _variables(parsed.lhs, frame)
        self.columns = _variables(parsed.rhs, frame)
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
        self.names = Names(len(names), names, terms)
        return np.asarray(matrix, dtype=float)[:, first:]

    def transform(self, data: Data) -> Array:
        frame = as_frame(data)
        if frame is None:
            raise InputError("a fit made with a formula needs new data as a data frame")
        frame = select_columns(frame, self.columns)
        for name, levels in self._levels.items():
            check_levels(name, frame[name], levels)
        with _explained(self.formula):
            matrix = np.array(self._spec.get_model_matrix(self._typed(frame), context={}), float)
        matrix[frame.isna().any(axis=1).to_numpy()] = np.nan
        return matrix[:, int(self.intercept) :]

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
