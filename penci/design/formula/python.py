"""Python inside a formula: the spellings that a saved fit may use, and a way to run any other."""

import builtins
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci.design.formula import operators
from penci.design.formula.calls import Context, Function
from penci.design.formula.functions import FUNCTIONS as R_FUNCTIONS
from penci.design.formula.functions import ifelse
from penci.design.formula.syntax import TOKEN, as_python
from penci.design.formula.values import Value, Vector, check_lengths, elementwise, of_series, plain

#: Code with one of these words sees to missing values itself.
MINDS_GAPS = re.compile(r"\b(is[._]?na|notna|isnull|notnull|isnan|isfinite|fillna|nan_to_num)\b")
_SEE_GAPS = (np.isnan, np.isfinite, np.fmin, np.fmax)
_SUMMARIES = ("mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile")
_PATSY = {"Sum": "sum", "Helmert": "helmert", "Diff": "diff", "Poly": "poly"}
_CONTRASTS = ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
_SPELLINGS = {"^": "**", "%%": "%", "%/%": "//", "TRUE": "True", "FALSE": "False", "!": " not "}

CONTRASTS = ("Treatment", *_PATSY, *(f"contr.{name}" for name in _CONTRASTS))


def contrast(name: str) -> Any:
    """The class of formulaic's that a name among `CONTRASTS` stands for."""
    from formulaic.transforms import TRANSFORMS

    first, _, member = name.partition(".")
    return getattr(TRANSFORMS[first], member) if member else TRANSFORMS[first]


def _of_ufunc(ufunc: np.ufunc) -> Function:
    def apply(*values: Vector) -> Vector:
        if len(values) != ufunc.nin:
            raise InputError(f"it takes {ufunc.nin} values")
        check_lengths(*values)
        numbers = [value.numbers() for value in values]
        is_bitwise = not any("d" in kinds for kinds in ufunc.types)
        found = ufunc(*((x == 1 for x in numbers) if is_bitwise else numbers))
        gaps = ufunc not in _SEE_GAPS and reduce(np.logical_or, map(np.isnan, numbers))
        data, floating = np.where(gaps, np.nan, found), any(value.floating for value in values)
        return elementwise(
            "logical" if found.dtype == bool else "number", data, *values, floating=floating
        )

    return apply


def _clip(x: Vector, lower: Vector | None = None, upper: Vector | None = None) -> Vector:
    x = x if lower is None else R_FUNCTIONS["pmax"](x, lower)
    return x if upper is None else R_FUNCTIONS["pmin"](x, upper)


def _numpy_clip(a: Vector, a_min: Vector | None = None, a_max: Vector | None = None) -> Vector:
    return _clip(a, a_min, a_max)


def round_as_numpy(x: Vector, decimals: int = 0) -> Vector:
    rounded = np.round(x.numbers(), int(np.clip(decimals, -300, 300)))
    return elementwise("number", rounded, x, floating=x.floating)


def _isin(x: Vector, values: Vector, context: Context) -> Vector:
    return operators.is_in(x, values, context.doubts)


def _between(
    x: Vector, left: Vector, right: Vector, inclusive: str = "both", *, context: Context
) -> Vector:
    if inclusive not in ("both", "left", "right", "neither"):
        raise InputError("inclusive must be 'both', 'left', 'right' or 'neither'")
    above = operators.binary(">" + "=" * (inclusive in ("both", "left")), x, left, context.doubts)
    below = operators.binary("<" + "=" * (inclusive in ("both", "right")), x, right, context.doubts)
    return operators.binary("&", above, below, context.doubts)


FUNCTIONS: dict[str, Function] = {
    f"np.{name}": _of_ufunc(member)
    for name, member in vars(np).items()
    if isinstance(member, np.ufunc) and member.nout == 1 and member.signature is None
}
FUNCTIONS |= {"np.where": ifelse, "np.clip": _numpy_clip, "np.round": round_as_numpy}
#: Those of a pandas series. Each takes the series first.
METHODS: dict[str, Function] = {"abs": R_FUNCTIONS["abs"], "clip": _clip, "isin": _isin}
METHODS |= {"between": _between, "isna": R_FUNCTIONS["is.na"], "round": round_as_numpy}


def _lag(data: pd.Series, offset: int = 1) -> pd.Series:
    return data.shift(offset)


#: What a name that is neither a column nor in the dialect may stand for.
GLOBALS: dict[str, Any] = {**vars(builtins), "np": np, "lag": _lag}


def global_named(name: str) -> Any:
    """numpy's summaries pass over missing values here, as the dialect's do."""
    first, _, path = name.partition(".")
    path = f"nan{path}" if first == "np" and path in _SUMMARIES else path
    return attrgetter(path)(GLOBALS[first]) if path else GLOBALS[first]


def run(source: str, columns: Mapping[str, Vector]) -> Any:
    """The value of Python code, in which each of these columns is a pandas series."""
    code, names = as_python(TOKEN.sub(lambda token: _SPELLINGS.get(token[0], token[0]), source))
    scope = {name: getattr(np, name) for name in R_FUNCTIONS if hasattr(np, name)} | GLOBALS
    scope |= {name: plain(column) for name, column in columns.items()}
    scope |= {word: plain(columns[name.strip("`")]) for word, name in names.items()}
    return eval(f"({code})", scope)


def as_value(found: Any, n: int) -> Value:
    """What Python made of the columns: a vector if it has their n rows, and otherwise as it is."""
    if isinstance(found, dict) and found and all(np.shape(v) == (n,) for v in found.values()):
        found = pd.DataFrame(found)
    is_table = isinstance(found, list | np.ndarray | pd.Series | pd.DataFrame | pd.Categorical)
    if not is_table or np.ndim(found) not in (1, 2) or len(found) != n:
        return found
    if np.ndim(found) == 1:
        return replace(of_series("", pd.Series(found).sort_index()), floating=True)
    table = pd.DataFrame(found)
    return Vector("number", table.to_numpy(dtype=float).T, True, labels=tuple(map(str, table)))
