"""A formula's response, offset and columns, on training data and on new data."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import DataMismatchWarning, FormulaicError

from penci._errors import InputError, rows_message
from penci._types import Array, Data
from penci.design.encoding import Encoder, as_frame, check_levels, select_columns
from penci.design.formula.dialect import ALIASES, Translation
from penci.design.formula.functions import CONTEXT, PREFIX
from penci.design.names import Names, check_unique
from penci.design.vectors import as_numbers, sorted_levels

# The rows on which a formula is tried again, to see that each row's values are its own.
_CHECKED_ROWS = 7


def _in_doubles(frame: pd.DataFrame) -> pd.DataFrame:
    """Arithmetic on small integers would wrap round, and on truth values would not add."""
    numbers = [
        name for name, kind in frame.dtypes.items() if kind.kind in "biuf" and kind != np.float64
    ]
    frame = frame.reset_index(drop=True)
    for name in numbers:
        frame[name] = frame[name].to_numpy(dtype=float, na_value=np.nan)
    return frame.rename(columns=ALIASES)


class FormulaEncoder(Encoder):
    """A parsed formula. `learn` fixes its levels and transformations on the training rows.

    Attributes:
        columns: Those of the data that its right side reads, and `training` their training rows.
        levels: Of the columns that are categorical.
        specs: What formulaic has learned of the "columns", and of any "offset".
        sides: The terms of each.
    """

    training: pd.DataFrame

    def __init__(self, formula: str, frame: pd.DataFrame, reserved: set[str], intercept: bool):
        self.formula, self.reserved, self.wants_intercept = formula, reserved, intercept
        kinds = {name: dtype.kind for name, dtype in frame.dtypes.items()}
        self.translation = Translation(kinds, intercept)
        with self._explained():
            self._parse(reserved, intercept)
            if intercept and not self.intercept:  # a spline's basis depends on that
                self.translation = Translation(kinds, False)
                self._parse(reserved, intercept)
        self.response_name = self.translation.display(str(self._left[0])).strip("`")
        self.specs: dict[str, Any] = {}

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn formulaic's complaints into ours. Values that a term spoils are reported later."""
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                yield
        except InputError:
            raise
        except (FormulaicError, DataMismatchWarning, SyntaxError, ValueError, TypeError) as error:
            reason = self.translation.display(str(error).splitlines()[0]).replace(PREFIX, "")
            raise InputError(f"the formula {self.formula!r} cannot be applied: {reason}") from None

    def _variables(self, terms: Any) -> list[str]:
        """The columns that these terms read."""
        found: dict[str, None] = {}
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                found[self.translation.column(factor.expr)] = None
            elif factor.eval_method.value == "python":
                found |= dict.fromkeys(self.translation.reads[factor.expr])
        return list(found)

    def _parse(self, reserved: set[str], intercept: bool) -> None:
        text, translation = self.translation.formula(self.formula), self.translation

        def parsed(text: str, hidden: set[str]) -> Any:
            dot = [ALIASES.get(name, name) for name in translation.kinds if name not in hidden]
            return Formula(text, _context={"__formulaic_variables_available__": dot})

        # A term that is subtracted leaves no trace, so its spelling is checked apart.
        mentioned = parsed(_without_minus(text), set(translation.kinds))
        if (
            not hasattr(mentioned, "lhs")
            or len(mentioned.lhs) != 1
            or isinstance(mentioned.rhs, tuple)
        ):
            raise InputError(f'the formula {self.formula!r} must have the form "response ~ terms"')
        self._variables(mentioned.rhs)
        self._left, response = mentioned.lhs, self._variables(mentioned.lhs)
        self.response_columns = response
        right = parsed(text + " - 1" * (not intercept), reserved | set(self.response_columns)).rhs
        offsets = [term for term in right if f"{PREFIX}offset(" in str(term)]
        if any(term.degree > 1 for term in offsets):
            raise InputError(
                f"in {self.formula!r}, an offset is part of an interaction; add it alone"
            )
        self._right = Formula([term for term in right if term not in offsets], _ordering="none")
        self._offsets = Formula(offsets) if offsets else None
        self.sides = {"columns": self._right, "offset": self._offsets}
        self.columns = self._variables(right)
        self.intercept = any(str(term) == "1" for term in right)
        if response and set(response) <= set(self._variables(self._right)):
            raise InputError(
                f"the formula {self.formula!r} has {response[0]!r} on both sides; take it off the "
                "right one"
            )

    def _evaluate(self, side: Any, frame: pd.DataFrame) -> Any:
        with self._explained():
            return side.get_model_matrix(_in_doubles(frame), na_action="ignore", context=CONTEXT)

    def response(self, frame: pd.DataFrame) -> pd.Series:
        if self.response_name in frame.columns:
            return frame[self.response_name]
        as_labels = re.fullmatch(r"(?:factor|as\.factor|C)\([\w.`]+\)", self.response_name)
        if as_labels:
            return frame[self.response_columns[0]]
        values = self._evaluate(self._left, frame[self.response_columns].infer_objects())
        if values.shape[1] != 1:
            raise InputError(f"the response {self.response_name!r} must be one column")
        return pd.Series(values.iloc[:, 0].to_numpy(), frame.index)

    def _matrix(self, part: str, side: Any, frame: pd.DataFrame) -> Array:
        """A part's columns. The first rows that it meets fix its levels and transformations."""
        if not self.specs:
            categories = frame.select_dtypes("category")
            self.levels = {name: sorted_levels(frame[name]) for name in categories}
        with self._explained():
            typed = _in_doubles(frame)
            for name, levels in self.levels.items():
                name = ALIASES.get(name, name)
                typed[name] = pd.Categorical(typed[name].astype(object), categories=levels)
            if part in self.specs:
                return np.asarray(self.specs[part].get_model_matrix(typed, context=CONTEXT), float)
            matrix = side.get_model_matrix(
                typed, na_action="ignore", context=CONTEXT, output="numpy"
            )
        self.specs[part] = matrix.model_spec
        return np.asarray(matrix, dtype=float)

    def learn(self, frame: pd.DataFrame) -> Array:
        """The training matrix."""
        matrix, first = self._matrix("columns", self._right, frame), int(self.intercept)
        spec, display = self.specs["columns"], self.translation.display
        names = check_unique(map(display, spec.column_names[first:]))
        places = {
            display(str(term)): at for term, at in spec.term_indices.items() if str(term) != "1"
        }
        self.empty_terms = [term for term, at in places.items() if not at]
        terms = {term: [j - first for j in at] for term, at in places.items() if at}
        self.names = Names(len(names), names, terms)
        self.unrepeatable = (
            self._first_unrepeatable(frame, matrix) if self.translation.reads else None
        )
        self.training = frame.copy()
        return matrix[:, first:]

    @property
    def references(self) -> dict[str, Any]:
        found = {}
        for factor, (_, state) in self.specs["columns"].encoder_state.items():
            term = self.translation.display(factor)
            shown = self.names.of(self.names.terms.get(term, []))
            absent = [k for k in state.get("categories", ()) if f"{term}[T.{k}]" not in shown]
            if shown and len(absent) == 1:
                found[term] = absent[0]
        return found

    def _first_unrepeatable(self, frame: pd.DataFrame, matrix: Array) -> str | None:
        """A column whose value in one row depends on the others, as a rank's does."""
        rows = np.unique(np.linspace(len(frame) - 1, 1, _CHECKED_ROWS).astype(int))
        try:
            again = self._matrix("columns", self._right, frame.iloc[rows])
        except InputError:
            return self.formula
        differs = ~np.isclose(again, matrix[rows], 1e-6, 1e-9, equal_nan=True).all(axis=0)
        return (
            self.names.of([int(np.argmax(differs)) - self.intercept])[0] if differs.any() else None
        )

    def learn_offset(self, frame: pd.DataFrame) -> Array | None:
        """The sum of the formula's offsets on the training rows, if it has any."""
        if self._offsets is None:
            return None
        return self._matrix("offset", self._offsets, frame).sum(axis=1)

    def _new_rows(self, data: Data) -> pd.DataFrame:
        """The columns that the formula reads, with the types that they had in training."""
        if (frame := as_frame(data)) is None:
            raise InputError("a fit made with a formula needs new data as a data frame")
        frame = select_columns(frame, self.columns).copy()
        for name in self.columns:
            if (gaps := frame[name].isna().to_numpy()).any():
                raise InputError(
                    rows_message(f"column {name!r}", "missing or infinite", gaps, frame.index)
                )
            if name in self.levels:
                check_levels(name, frame[name], self.levels[name])
            else:
                frame[name] = as_numbers(f"column {name!r}", frame[name])
        return frame

    def transform(self, data: Data) -> Array:
        if self.unrepeatable is not None:
            raise InputError(
                f"{self.unrepeatable} depends on the other rows, so it has no value for new "
                "ones; compute it as a column of the data"
            )
        if (frame := self._new_rows(data)).shape[0] == 0:
            return np.empty((0, self.names.p))
        return self._matrix("columns", self._right, frame)[:, int(self.intercept) :]

    def offset(self, data: Data) -> Array | float:
        if self._offsets is None or (frame := self._new_rows(data)).shape[0] == 0:
            return 0.0
        return self._matrix("offset", self._offsets, frame).sum(axis=1)


def _without_minus(formula: str) -> str:
    """The formula with each subtracted term added instead."""
    from formulaic.parser.algos import tokenize

    text = list(formula)
    for token in tokenize(formula):
        if token.kind is token.Kind.OPERATOR:
            span = slice(token.source_start, (token.source_end or 0) + 1)
            text[span] = [c.replace("-", "+") for c in text[span]]
    return "".join(text)
