"""Generated formulas beside R's `model.matrix` and `lm`: rows, columns, predictions and saving."""

import tempfile
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import penci
from penci._interface import Array, prepare
from r_bridge import RError, RWarning, session
from validation.generated import grammar
from validation.generated.tables import NEW_ROWS, draw_table
from validation.generated.verdicts import (
    NO_ANSWER,
    DifferenceError,
    Verdict,
    judged,
    report,
    require_close,
)
from validation.study import Study

COUNT, MOST_REFUSED = 2000, 0.03
_ORACLE = Path(__file__).with_suffix(".R").read_text(encoding="utf-8")
_FORMULAS_PER_TABLE = 20
# Least squares has these many digits to spare where the columns' condition number is below it.
_TOLERANCE, _CONDITION = 1e-8, 300


def _in_r(formula: str, csv: str, n: int) -> dict[str, Any] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RWarning)
            return dict(session.run(_ORACLE, formula, csv, n))
    except RError:
        return None


def _scaled(X: Array) -> Array:
    return X / np.maximum(np.linalg.norm(X, axis=0), 1e-6)


def _require_columns(ours: Array, theirs: Array, is_translated: bool) -> None:
    """The same columns, in any order. Where R's are redundant, it is enough to span the same.

    Two spellings of a term can become one for R, which then gives its columns once.
    """
    left = list(theirs.T)
    for column in ours.T:
        gaps = [np.abs(column - other).max() / max(np.abs(other).max(), 1.0) for other in left]
        if min(gaps, default=1.0) > _TOLERANCE:
            break
        left.pop(int(np.argmin(gaps)))
    if not left and ours.shape == theirs.shape:
        return
    is_repeated = is_translated and ours.shape[1] > theirs.shape[1]
    rank = partial(np.linalg.matrix_rank, tol=1e-9)
    ranks = {int(rank(_scaled(X))) for X in (ours, theirs, np.hstack([ours, theirs]))}
    if (ranks == {theirs.shape[1]} and not is_repeated) or len(ranks) > 1:
        raise DifferenceError(f"{ours.shape[1]} columns for R's {theirs.shape[1]}; ranks {ranks}")


def _require_refusal(fit: Any, row: pd.DataFrame) -> None:
    try:
        found = fit.predict(row)
    except penci.InputError:
        return
    raise DifferenceError(f"row {row.index[0]} has no value in R, but is predicted as {found}")


def _check(formula: str, frame: pd.DataFrame, in_r: dict[str, Any] | None) -> str | None:
    train, new = frame.iloc[:-NEW_ROWS], frame.iloc[-NEW_ROWS:]
    if in_r is None:  # then anything will do but a traceback
        with suppress(penci.InputError):
            penci.fit(formula, train, missing="drop", n_jobs=1).predict(new)
        return NO_ANSWER
    design, n = prepare(formula, train, missing="drop", n_jobs=1).design, len(in_r["rows"])
    require_close("the list of rows", design.rows, in_r["rows"], 0)
    require_close("the response", design.y, in_r["y"], _TOLERANCE)
    require_close("the offset", design.offset, in_r["offset"][:n], _TOLERANCE)
    theirs = in_r["X"].reshape(n + NEW_ROWS, -1)
    has_value = np.isfinite(theirs[n:]).all(axis=1) & np.isfinite(in_r["offset"][n:])
    ours = np.vstack([design.X, design.encoder.transform(new[has_value])])
    ours = np.hstack([np.ones((len(ours), int(design.intercept))), ours])
    _require_columns(
        ours, np.vstack([theirs[:n], theirs[n:][has_value]]), formula != in_r["formula"][0]
    )

    is_stable = (
        ours.shape[1] == theirs.shape[1] > 0 and np.linalg.cond(_scaled(theirs[:n])) < _CONDITION
    )
    options: dict[str, Any] = {"lam": 0, "tol": 1e-12} if is_stable else {"lam": 0.05}
    fit = penci.fit(formula, train, missing="drop", n_jobs=1, **options)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        loaded = penci.load(path)
    predicted = fit.predict(new[has_value])
    if is_stable and theirs.shape[1] < n:
        require_close("the prediction", predicted, in_r["predicted"][has_value], 1e-6)
    require_close("the saved fit's prediction", loaded.predict(new[has_value]), predicted, 1e-12)
    for k, place in enumerate(np.flatnonzero(has_value)[:2]):
        require_close("a row alone", loaded.predict(new.iloc[[place]])[0], predicted[k], 1e-9)
    for place in np.flatnonzero(~has_value):
        _require_refusal(loaded, new.iloc[[place]])
    return None


@cache
def _table(seed: int, number: int) -> tuple[pd.DataFrame, str]:
    return draw_table(np.random.default_rng([seed, number, 1]))


def verdict(seed: int, number: int) -> Verdict:
    """That on one formula, which these two numbers give again."""
    frame, csv = _table(seed, number // _FORMULAS_PER_TABLE)
    ours, theirs = grammar.draw(np.random.default_rng([seed, number]))
    in_r = _in_r(theirs, csv, len(frame) - NEW_ROWS)
    return judged(f"({seed}, {number}) {ours}", partial(_check, ours, frame, in_r))


def run(study: Study) -> None:
    if study.section("Generated formulas") and study.has_r("Hmisc"):
        count = 20 if study.quick else study.most_runs or COUNT
        report(study, [verdict(study.seed, number) for number in range(count)], MOST_REFUSED)
