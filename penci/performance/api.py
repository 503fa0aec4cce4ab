"""`penci.validate`."""

from typing import Any

from penci._errors import InputError, check_count, check_level, listing, warn
from penci._parallel import check_jobs
from penci._types import Columns, Data, Missing, WeightType
from penci.design.names import as_list
from penci.fitting.results import Fit
from penci.fitting.saved import SavedFit
from penci.performance.from_function import Function, fitted_by
from penci.performance.judging import AnyFit, on_new, on_own, procedure_for
from penci.performance.reporting import reported
from penci.performance.results import Validation
from penci.report.result import Result


def validate(
    fit: Fit | SavedFit | Function,
    new: Data = None,
    times: Data = None,
    against: Fit | SavedFit | Function | Columns | None = None,
    *,
    data: Data = None,
    level: float = 0.95,
    weights: Data = None,
    weight_type: WeightType | None = None,
    cluster: Data = None,
    strata: Data = None,
    trials: Data = None,
    offset: Data = None,
    exposure: Data = None,
    missing: Missing | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Validation:
    """How well a fitted model predicts new rows: discrimination, calibration and overall error.

    Without `new`, the model is fitted again 120 times, each without an eighth of the rows, and is
    judged on those. Every refit repeats the knots, imputation, first stage, tuning and selection.
    It cannot repeat what was done before `penci.fit`, such as screening: put that in a function.

    Args:
        fit: The result of `penci.fit`, or with `new` that of `penci.load`. Or a function that
            takes some rows of `data` and returns such a fit.
        new: Other data to judge it on: a data frame that holds the response too, a list of
            imputed copies of one, or a pair `(X, y)`.
        times: For a Cox model, when to judge the predicted risks.
        against: Another model to compare it with: "kept", for the kept columns alone; a list of
            columns, likewise fitted without a penalty; or another fit or function.
        data: The data frame that a function takes.
        level: The confidence level.
        weights: Those of `new`, or their column. By default, the column that the fit named. The
            same goes for `weight_type`, `cluster`, `strata`, `trials`, `offset` and `exposure`.
        missing: "drop" leaves out the rows of `new` that have gaps. By default, as in the fit.
        seed: Seeds the folds.
        n_jobs: Workers to use; by default as in the fit. Results do not depend on it.

    Raises:
        InputError: For too few events, a response that `new` lacks, or a time beyond follow-up.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("died ~ treated + age + stage", frame, family="binomial")
        >>> list(penci.validate(fit).tidy().index)
        ['auc', 'brier', 'calibration_slope', 'calibration_intercept']
    """
    level, seed, n_jobs = check_level(level), check_count("seed", seed, 0), check_jobs(n_jobs)
    is_model = isinstance(against, Result) or callable(against)
    models: list[Any] = [fit, against] if is_model else [fit]
    columns: Any = None if is_model else against
    columns = columns if columns is None or isinstance(columns, str) else as_list(columns)
    for model in models:
        _check_model(model, new is not None)
    if data is not None and not any(map(callable, models)):
        raise InputError("data is what a function takes; to judge a fit on other data, pass new=")
    if data is None and isinstance(fit, Fit):
        data = fit._model.design.frame if fit._model.recipe and fit._model.recipe.formula else None
    by_row = {"weights": weights, "cluster": cluster, "strata": strata, "trials": trials}
    by_row |= {"offset": offset, "exposure": exposure}
    if new is not None:
        fits = [fitted_by(each, data) if callable(each) else each for each in models]
        judged = on_new(fits, columns, new, times, by_row, weight_type, missing)
    else:
        options = by_row | {"weight_type": weight_type, "missing": missing}
        if given := [name for name, value in options.items() if value is not None]:
            raise InputError(
                f"{listing(given)} can only describe new; on its own data a fit's options hold, so "
                "pass that to penci.fit"
            )
        made = [procedure_for(model, data, seed) for model in models]
        judged = on_own(made, columns, times, seed, n_jobs)
    result = reported(judged, level)
    warn(note for note in result.notes if note not in judged.said)
    return result


def _check_model(model: Any, has_new: bool) -> None:
    if isinstance(model, SavedFit) and not has_new:
        raise InputError(
            "a loaded fit holds no data to fit again; pass new=, or fit the data again"
        )
    if isinstance(model, Result) and hasattr(model, "select"):
        raise InputError('validate needs one fit, not a path; choose one with path.select("auto")')
    if not (isinstance(model, AnyFit) or callable(model)):
        raise InputError(
            "validate needs the result of penci.fit or penci.load, or a function that returns a "
            f"fit, not {type(model).__name__}"
        )
