"""`penci validate`: from its flags to the arguments of the function."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from penci._errors import InputError
from penci.cli.flags import DataFlags, FitFlags
from penci.cli.inputs import Inputs, match_column
from penci.cli.predicting import new_rows
from penci.design.survival import Surv
from penci.fitting.predictor import Predictor
from penci.fitting.saved import SavedFit, load
from penci.performance.api import validate
from penci.performance.results import Validation

_BY_ROW = ("weights", "cluster", "strata", "trials", "offset", "exposure")
_OF_THE_FIT = ("formula", "keep", "drop", "family", "ties", "dispersion", "intercept")


def _saved(against: list[str] | None) -> SavedFit | None:
    is_file = against is not None and len(against) == 1 and against[0].lower().endswith(".json")
    return load(against[0]) if against and is_file else None


def _new(predictor: Predictor, data: DataFlags, quiet: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The file's rows, and the options that say what its columns are."""
    frame = new_rows(predictor, data, quiet)
    given = {role: name for role in _BY_ROW if (name := getattr(data, role)) is not None}
    options = {role: match_column(name, frame, f"--{role}") for role, name in given.items()}
    if data.missing == "impute" and frame.filter(
        getattr(predictor.encoder, "columns", ())
    ).isna().any(axis=None):
        raise InputError(
            "the new data have gaps, which this command cannot impute; leave out those rows"
        )
    missing = "drop" if data.missing == "drop" else None
    return frame, options | {"weight_type": data.weight_type, "missing": missing}


def of_file(
    inputs: Inputs,
    data: DataFlags,
    flags: FitFlags,
    new: Path | None,
    against: list[str] | None,
    quiet: bool,
    options: dict[str, Any],
) -> Validation:
    other: Any = _saved(against)
    if against == ["kept"] and "kept" not in inputs.frame:
        other = "kept"
    fit, other = inputs.fit(flags), other or inputs.terms(against, "--against")
    if new is None:
        return validate(fit, against=other, seed=data.seed, **options)
    frame, described = _new(fit._predictor, replace(data, file=new), quiet)
    return validate(fit, frame, against=other, **described, **options)


def of_saved(
    fit: SavedFit, data: DataFlags, against: list[str] | None, quiet: bool, options: dict[str, Any]
) -> Validation:
    """--response and its kin say where the response is, if it is not where the fit had it."""
    for name in _OF_THE_FIT:
        if getattr(data, name) != getattr(DataFlags, name) and (name, data.family) != (
            "family",
            fit.family,
        ):
            raise InputError(f"--model is a finished fit, so it takes no --{name}")
    frame, described = _new(fit._predictor, data, quiet)
    names = {role: getattr(data, role) for role in ("response", "event", "start", "id")}
    parts = {
        role: frame[match_column(name, frame, f"--{role}")] for role, name in names.items() if name
    }
    if parts and ("response" not in parts or ("event" in parts) != (fit.family == "cox")):
        raise InputError("give --response, and for a Cox model --event too; or else none of them")
    y = parts.pop("response", None)
    new = frame if y is None else (frame, Surv(y, **parts) if "event" in parts else y)
    return validate(fit, new, against=_saved(against) or against, **described, **options)
