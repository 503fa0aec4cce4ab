"""Read the glmnet fit that caret's `train` ended with."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from penci import InputError
from penci._interface import Array
from r_bridge.fits import glmnet
from r_bridge.fits.saved import Saved, Tuning

if TYPE_CHECKING:
    from penci._interface import RValue


def _by_column(statistic: "RValue", names: list[str], default: float) -> Array:
    own = statistic.attribute("names").texts
    found = dict(zip(own, statistic.values, strict=True)) if own else {}
    return np.array([found.get(name, default) for name in names])


def _with_preparation(saved: Saved, steps: "RValue") -> Saved:
    """A fit that standardizes its columns is the same if they were centred and scaled first."""
    saved = replace(saved, hint="caret changed the columns: pass predict(fit$preProcess, x) as X")
    methods = {name for name, columns in steps["method"].members if columns.texts}
    is_bounded = any(saved.presumed.get(side) is not None for side in ("lower", "upper"))
    is_free = saved.options["standardize"] and saved.options["intercept"] and not is_bounded
    if not (is_free and methods <= {"center", "scale", "ignore"}):
        return saved
    center, scale = steps["mean"], steps["std"]
    preparation = _by_column(center, saved.names, 0.0), _by_column(scale, saved.names, 1.0)
    return replace(saved, preparation=preparation)


def read(train: "RValue") -> Saved:
    """A fit of class train."""
    if "glmnet" not in train["finalModel"].classes:
        raise InputError(
            f"caret fitted the method {train['method'].texts[0]!r}; fit again in R with "
            'method = "glmnet"'
        )
    if train["control"]["sampling"]:
        raise InputError(
            "caret fitted a random resample of the rows, which it did not keep; fit again in R "
            "with sampling = NULL"
        )
    saved = glmnet.read_path(train["finalModel"])
    best = train["bestTune"]["lambda"].values.item()
    notes: tuple[str, ...] = ()
    # Beyond its path, glmnet predicts from the nearer end, so that is what caret judged.
    if (used := float(np.clip(best, saved.lambdas.min(), saved.lambdas.max()))) != best:
        notes = (f"caret's lambda, {best:.4g}, is off glmnet's path; as in R, its end is used.",)
    saved = replace(saved, tuning=Tuning("caret's train", {"bestTune": used}), notes=notes)
    return _with_preparation(saved, train["preProcess"]) if train["preProcess"] else saved
