"""`penci.impute`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, check_count, check_number, rows_message, suggestion, warn
from penci._parallel import blas_threads, check_jobs, random_streams
from penci._types import Data as Given
from penci._types import WeightType
from penci.design.encoding import as_frame
from penci.design.r_missing import check_columns
from penci.design.rows import pair_rows
from penci.design.sources import look_up
from penci.design.vectors import label_codes, sorted_levels
from penci.families.table import FamilyName
from penci.imputation.analysis import Specification, quoted
from penci.imputation.columns import Column, filled_frame
from penci.imputation.data import Bounds, Data
from penci.imputation.describe import describe
from penci.imputation.groups import Groups
from penci.imputation.mixing import run_chains
from penci.imputation.origin import Origin
from penci.imputation.plan import make_plan

_MOST_CLASSES = 20


def _known(argument: str, name: Any, frame: pd.DataFrame) -> str:
    if not isinstance(name, str | int) or str(name) not in frame.columns:
        raise InputError(f"{argument}={name!r} is not a column; {suggestion(name, list(frame))}")
    return str(name)


def _likely_family(model: Specification, frame: pd.DataFrame) -> str:
    roles = model.formula.roles
    if "event" in roles or "y 1" in roles:
        return "cox" if "event" in roles else "binomial"
    y = model.response_values(frame)
    if y.nunique() == 2:
        return "binomial"
    return "multinomial" if Column.read(str(y.name), y).is_label else "gaussian"


def _implied(frame: pd.DataFrame, response: Any, event: Any) -> tuple[str, dict[str, pd.Series]]:
    """The formula that has every other column, and any columns that it reads in another form."""
    if response is None:
        raise InputError("event needs response, the column of times")
    response = _known("response", response, frame)
    if event is None:
        return f"{quoted(response)} ~ .", {}
    event = _known("event", event, frame)
    stand_ins = {
        event: frame[event] == sorted_levels(frame[event])[-1],
        response: frame[response].rank(),
    }
    return f"Surv({quoted(response)}, {quoted(event)}) ~ .", stand_ins


def _specify(
    frame: pd.DataFrame,
    formula: str | None,
    outcome: tuple[Any, Any],
    family: str | None,
    by_row: dict[str, Given],
    weight_type: WeightType | None,
) -> Specification | None:
    is_implied, stand_ins = outcome != (None, None), dict[str, pd.Series]()
    if is_implied and formula is not None:
        raise InputError("the formula names the response already; leave out response and event")
    if is_implied:
        formula, stand_ins = _implied(frame, *outcome)
    if formula is None:
        for name, value in (
            {"family": family, "weights": by_row["weights"], "weight_type": weight_type}
        ).items():
            if value is not None:
                raise InputError(f"{name} is part of a model; give its formula too")
        return None
    model = replace(
        Specification.read(frame, formula, family, by_row, weight_type), stand_ins=stand_ins
    )
    if family is None:
        model.options["family"] = _likely_family(model, frame)
        distinct = frame[model.response[0]].nunique()
        if is_implied and (
            distinct == 1 or (model.family.takes_labels and distinct > _MOST_CLASSES)
        ):
            return None  # no regression describes such a response, but it can predict other columns
    model.require_complete(frame)
    return model


def _clusters(frame: pd.DataFrame, cluster: Given) -> list[Groups]:
    if cluster is None:
        return []
    given = look_up({"cluster": cluster}, frame)[0]
    labels = pair_rows(len(frame), frame.index, given)[0]["cluster"]
    if (gaps := labels.isna().to_numpy()).any():
        found = rows_message("cluster", "missing", gaps, frame.index)
        raise InputError(f"{found}, but clusters cannot be imputed; drop those rows")
    groups = Groups(pd.factorize(label_codes(labels))[0])
    return [groups] * bool(groups.sizes.max() > 1)


def _check_bounds(bounds: Any, frame: pd.DataFrame) -> Bounds:
    form = 'bounds must be a dict such as {"score": (0, 10), "dose": (0, None)}'
    if not isinstance(bounds := {} if bounds is None else bounds, Mapping):
        raise InputError(form)
    found = {}
    for name, pair in bounds.items():
        column = Column.read(name := _known("bounds", name, frame), frame[name])
        if isinstance(pair, str) or np.ndim(pair) != 1 or len(pair) != 2:
            raise InputError(form)
        if column.is_label:
            raise InputError(f"bounds names {name!r}, which holds categories and not numbers")
        low, high = (
            None
            if end is None
            else end
            if end in (-np.inf, np.inf)
            else check_number("a bound", end)
            for end in pair
        )
        beyond = (column.values < (-np.inf if low is None else low)) | (
            column.values > (np.inf if high is None else high)
        )
        if beyond.any():
            where = rows_message(f"column {name!r}", "observed", beyond, frame.index)
            raise InputError(f"{where} outside its bounds; correct them, or mark them as missing")
        found[name] = low, high
    return found


def impute(
    frame: Given,
    *,
    m: int = 20,
    response: str | None = None,
    event: str | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    formula: str | None = None,
    family: FamilyName | None = None,
    cluster: Given = None,
    weights: Given = None,
    weight_type: WeightType | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
) -> list[pd.DataFrame]:
    """Copies of a data frame with its gaps filled at random, in agreement with your model.

    Each gap is drawn from its column's regression on the others, weighted by the model's
    likelihood of that row's response (Bartlett, Seaman, White and Carpenter 2015). So the model's
    splines, interactions, strata and offsets are allowed for. Values must be missing at random,
    given those that were observed.

    Pass the copies to `penci.fit`, or analyse them one by one and `pool` the results.
    `penci.missingness` shows what was imputed, and how.

    Args:
        frame: The model's columns, and any others that help to predict the gaps.
        formula: The largest model that you will fit, as in `penci.fit`. Without it or `response`,
            each column is only predicted from the others.
        family: As in `penci.fit`. By default "cox" for `Surv`, "binomial" for a response with two
            values, "multinomial" for more labels, and otherwise "gaussian".
        cluster: Labels or their column, or `cluster(id)` in the formula. Rows with one label may
            be correlated, and a column that stays the same among them gets one value for all.
        weights: As in `penci.fit`.
        weight_type: As in `penci.fit`.
        bounds: The least and the most that a column's values may be, as in `{"score": (0, 10)}`.
            An end that is None, or left out, is read from the observed values.
        response: A column's name, short for the formula `response ~ .`.
        event: The column of events, whose last level is the event. The formula is then
            `Surv(response, event) ~ .`.
        m: How many copies.
        seed: Seeds the draws.
        n_jobs: Workers to use; by default every core. Results do not depend on it.

    Raises:
        InputError: For a gap in a time, an event, a stratum, a cluster or a weight.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()[["died", "treated", "age", "stage"]]
        >>> frame.loc[::4, "stage"] = None
        >>> copies = penci.impute(frame, formula="died ~ treated * stage + ns(age, 3)", m=2)
        >>> [int(copy.isna().sum().sum()) for copy in copies]
        [0, 0]
    """
    if (named := as_frame(frame)) is None:
        raise InputError("impute needs a pandas or polars data frame")
    if 0 in named.shape:
        raise InputError(f"the frame has no {'columns' if len(named) else 'rows'}")
    m, n_jobs, (planning, drawing) = (
        check_count("m", m, 2),
        check_jobs(n_jobs),
        random_streams(seed, 2),
    )
    check_columns(named)
    levels, limits = _clusters(named, cluster), _check_bounds(bounds, named)
    by_row = {"cluster": cluster, "weights": weights}
    model = _specify(named, formula, (response, event), family, by_row, weight_type)
    labels = model.labels if model else [cluster] * isinstance(cluster, str)
    with blas_threads(1):
        plan = make_plan(Data.prepare(named, model, labels, levels, limits, planning), planning)
        run = run_chains(plan, m, drawing, n_jobs)
    columns, whole = plan.data.columns, frame if isinstance(frame, pd.DataFrame) else named
    settled = {j: column.values for j, column in enumerate(columns) if column.is_absent.any()}
    copies = [filled_frame(whole, columns, settled | values) for values in run.values]
    provenance, account = describe(plan, run, int(seed))
    provenance.mark(copies)
    account.mark(copies)
    stated = {"formula": formula, "family": family, "weight_type": weight_type, "bounds": limits}
    implied = {"response": response, "event": event}
    Origin.at(named, stated | implied, by_row).mark(copies)
    warn(provenance.doubts)
    return copies
