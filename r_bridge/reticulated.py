"""What the R package in `r-package` calls through reticulate.

A request holds only text, scalars and bytes, as `R/encode.R` writes them. The reply holds only
text and numbers, so that no conversion is left to reticulate, and no traceback reaches R.
"""

import inspect
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import penci
from penci import Fit, InputError, Intervals
from penci._interface import Array, Data, build_design, suggestion
from r_bridge.adoption import from_r

Encoded = dict[str, Any]

#: Python's words in penci's messages, and R's.
_IN_R = {
    '.astype("category") or --categorical': "factor()",
    "True or False": "TRUE or FALSE",
    'penci.confint(fit, target="model")': 'target = "model"',
    "penci.confint(penci.fit(X, y, ...))": "penci(x, y, ...)",
    "fixed_factors=True to from_r": "fixed_factors = TRUE",
    "from_r uses": "penci uses",
}


def _numbers(raw: bytes) -> Array:
    """R's NA is a signalling NaN, of which NumPy would warn."""
    values = np.frombuffer(raw, "<f8")
    return np.where(np.isnan(values), np.nan, values)


def _vector(value: Encoded) -> Data:
    kind, numbers = value["kind"], _numbers(value["values"])
    gaps = np.isnan(numbers)
    if kind == "double":
        return numbers
    present = np.where(gaps, 0, numbers)
    if kind == "integer":
        return numbers if gaps.any() else present.astype(int)
    if kind == "logical":
        return pd.arrays.BooleanArray(present != 0, gaps) if gaps.any() else present != 0
    if kind == "time":
        moments = np.rint(1e6 * present).astype(np.int64).astype("datetime64[us]")
        return np.where(gaps, np.datetime64("NaT"), moments)
    codes = present.astype(int)  # from 1, with 0 for NA
    if kind == "factor":
        return pd.Categorical.from_codes(codes - 1, value["levels"], value["ordered"])
    return np.array([None, *value["levels"]], dtype=object)[codes].tolist()


def _labelled(frame: pd.DataFrame, value: Encoded) -> pd.DataFrame:
    """Rows without names are numbered from 1, so that errors name them as R does."""
    frame.index = value["rows"] or pd.RangeIndex(1, len(frame) + 1)
    frame.columns = value["names"] or frame.columns
    return frame


def _sparse_frame(value: Encoded) -> pd.DataFrame:
    parts = (_numbers(value["values"]), *(_numbers(value[slot]).astype(int) for slot in "ip"))
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.csc_matrix(parts, tuple(value["shape"])))
    if frame.size and frame.dtypes.iloc[0].fill_value != 0:  # some versions of pandas fill with NaN
        stored = (frame[j].array for j in frame)
        columns = (pd.arrays.SparseArray(c.sp_values, c.sp_index, fill_value=0.0) for c in stored)
        return pd.DataFrame(dict(enumerate(columns)))
    return frame


def _instance(value: Encoded) -> Any:
    """A penalty or a `CV`."""
    given = list(zip(value["keys"], map(decode, value["items"]), strict=True))
    make = getattr(penci, value["name"])
    unnamed, named = [item for key, item in given if not key], {k: v for k, v in given if k}
    try:
        inspect.signature(make).bind(*unnamed, **named)
    except TypeError as error:
        takes = ", ".join(_parameters(make))
        raise InputError(f"penci.{value['name']} takes {takes}: {error}") from None
    return make(*unnamed, **named)


def decode(value: Encoded) -> Data:
    """An R value, as penci takes it."""
    match value:
        case {"kind": "scalar", "value": scalar}:
            is_whole = isinstance(scalar, float) and scalar.is_integer() and abs(scalar) < 2**53
            return int(scalar) if is_whole else scalar
        case {"kind": "class"}:
            return _instance(value)
        case {"kind": "list", "keys": keys, "items": items}:
            items = list(map(decode, items))
            return dict(zip(keys, items, strict=True)) if keys else items
        case {"kind": "frame", "items": items}:
            return _labelled(pd.DataFrame(dict(enumerate(map(_vector, items)))), value)
        case {"kind": "sparse"}:
            return _labelled(_sparse_frame(value), value)
        case {"kind": "matrix", "values": values, "shape": shape, "names": names}:
            matrix = _numbers(values).reshape(shape, order="F")
            return _labelled(pd.DataFrame(matrix, copy=False), value) if names else matrix
        case {"kind": "surv", "values": values, "shape": shape}:
            *start, time, event = _numbers(values).reshape(shape, order="F").T
            return penci.Surv(time, event, *start)
    return _vector(value)


def _parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _options_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def _shared_out(options: dict[str, Any], is_fitted: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the fit, and of its intervals. These inherit all of its own but the seed."""
    of_fit = _options_of(penci.fit) + _options_of(from_r) * is_fitted
    of_intervals = [name for name in _options_of(penci.confint) if name not in of_fit]
    for name in options:
        if name not in (known := of_fit + of_intervals):
            raise InputError(f"{name} is not an option; {suggestion(name, known)}")
    return (
        {name: value for name, value in options.items() if name in of_fit},
        {name: value for name, value in options.items() if name in (*of_intervals, "seed")},
    )


def _column_names(request: Encoded, X: Data, y: Data, options: dict[str, Any]) -> list[str]:
    """What positions count: the columns of x, or of a formula's matrix without its intercept."""
    if "columns" in request:
        return list(request["columns"])
    of_data = {name: options[name] for name in _options_of(build_design) if name in options}
    return list(build_design(X, y, **of_data).base.names.index)


def _by_name(argument: str, given: Data, columns: Callable[[], list[str]]) -> list[str]:
    """Names, for names, positions that count from 1, or a flag for each column."""
    items = np.atleast_1d(np.asarray(given, dtype=object)).tolist()
    if all(isinstance(item, str) for item in items):
        return items
    names = columns()
    if len(items) == len(names) and all(isinstance(item, bool) for item in items):
        return [name for name, is_wanted in zip(names, items, strict=True) if is_wanted]
    for item in items:
        if isinstance(item, bool) or pd.isna(item) or item not in range(1, len(names) + 1):
            raise InputError(
                f"{argument} must hold names, positions from 1 to {len(names)}, or TRUE or FALSE "
                f"for each of those columns, but it has {item}"
            )
    return [names[int(item) - 1] for item in items]


def _analyse(request: Encoded) -> tuple[Fit, Intervals, bool]:
    """The fit, its intervals, and whether they are of ratios."""
    X, y = decode(request["X"]), decode(request["y"])
    if isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame):
        y.index = X.index  # R pairs rows by position
    options = {name: decode(value) for name, value in dict(request["options"]).items()}
    parts = dict(request.get("parts") or {})
    for argument in options.keys() & {"keep", "terms"}:
        names = _by_name(argument, options[argument], lambda: _column_names(request, X, y, options))
        options[argument] = [part for name in names for part in parts.get(name, [name])]
    of_fit, of_intervals = _shared_out(options, "fitted" in request)
    if "fitted" in request:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "fit.rds")).write_bytes(request["fitted"])
            fit = from_r(path, X, y, **of_fit)
    else:
        fit = penci.fit(X, y, **of_fit)
    return fit, penci.confint(fit, **of_intervals), bool(options.get("exponentiate"))


def _reply(fit: Fit, intervals: Intervals, is_ratio: bool) -> dict[str, Any]:
    table, summary = intervals.tidy().reset_index(), str(intervals.summary())
    account = {
        "title": summary.partition("\n")[0],
        "summary": summary,
        "fit_summary": str(fit.summary()),
        "lam": float(fit.lam),
        "level": float(intervals.level),
        "exponentiate": is_ratio,
        "target": str(intervals.target),
        "method": str(intervals.method),
        "selected": intervals.selected,
        "fragile": intervals.fragile,
        "notes": list(dict.fromkeys(map(_in_r, (*fit.notes, *intervals.notes)))),
    }
    return {"table": {name: column.tolist() for name, column in table.items()}, "account": account}


def _check_version(version: str) -> None:
    if version != penci.__version__:
        folder = (Path(__file__).parent / "r-package").as_posix()
        raise InputError(
            f"the R package is version {version}, but the Python one is {penci.__version__}; run "
            f'install.packages("{folder}", repos = NULL, type = "source"), and restart R'
        )


def _in_r(message: str) -> str:
    for python, r in _IN_R.items():
        message = message.replace(python, r)
    return message


def answer(request: Encoded, version: str) -> dict[str, Any]:
    """The "table" and its "account", or else an "error"; and in either case the "warnings"."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", penci.PenciWarning)
        try:
            _check_version(version)
            reply = _reply(*_analyse(request))
        except InputError as error:
            reply = {"error": _in_r(str(error))}
        except Exception as error:
            reply = {"error": f"Python raised {type(error).__name__}: {error}"}
    return reply | {"warnings": list(dict.fromkeys(_in_r(str(w.message)) for w in caught))}
