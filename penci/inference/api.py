"""`penci.confint`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from penci._errors import InputError, check_choice, check_flag, warn
from penci._parallel import blas_threads
from penci._types import Adjustment, Array, Columns, Covariance, Data, MethodName, TargetName
from penci.design.vectors import as_numbers
from penci.fitting import describe
from penci.fitting.results import Fit
from penci.inference.core.adjust import ADJUSTMENTS, adjust_p_values
from penci.inference.core.intervals import Account, Intervals
from penci.inference.core.method import Method
from penci.inference.core.request import Bounds, Request, find_terms, make_request
from penci.inference.methods import COVERS, resolve_method


def confint(
    fit: Fit,
    *,
    target: TargetName = "model",
    method: MethodName = "auto",
    level: float = 0.95,
    terms: Columns | None = None,
    contrasts: Data = None,
    simultaneous: bool = False,
    cov: Covariance = "robust",
    cluster: Data = None,
    adjust: Adjustment | None = None,
    sigma: float | None = None,
    exponentiate: bool = False,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Intervals:
    """Confidence intervals and two-sided p-values after a penalized fit.

    Args:
        fit: The result of `penci.fit`.
        target: What the intervals cover. "model": the coefficient in the full regression
            model. "penalized": the coefficient that this penalty and lam would give with
            unlimited data. "selected": the coefficient in the selected model, given that it
            was selected.
        method: For "model": "exact" (the default if rows are plenty), "nodewise" (otherwise),
            "yu2019" or "bootstrap". For "penalized": "profile", "lu2017" or "yu2019". For
            "selected": "polyhedral", "randomized", or the credible intervals "zhou2020",
            "zhou2020-i1" and "zhou2020-i2".
        level: The confidence level, between 0 and 1.
        terms: The terms wanted; by default all. On wide data only these are computed.
        contrasts: In place of `terms`, linear combinations of model coefficients:
            `{"a - b": {"a": 1, "b": -1}}`, or a frame or array with one row for each.
        simultaneous: Make the level hold for all the intervals at once.
        cov: "robust" allows any pattern of error variances; "classical" trusts the model's.
        cluster: A label for each row. Rows with one label may be correlated.
        adjust: "holm", "bh", "by" or "max-t" adds the column `p_adjusted`. Every row of the
            table that has a p-value counts as a test.
        sigma: The errors' standard deviation, if it is known. Implies classical errors.
        exponentiate: Report odds ratios or rate ratios.
        seed: Seeds every simulation.
        n_jobs: Workers to use; by default, as many as the fit had.

    Raises:
        InputError: For a combination that has no valid answer, naming the nearest that has.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> table = penci.confint(penci.fit(X, y)).tidy()
        >>> table.loc["bmi", ["estimate", "conf_low", "conf_high"]].round(1).tolist()
        [5.6, 4.2, 7.0]
    """
    request = make_request(
        fit,
        terms=terms,
        level=level,
        simultaneous=simultaneous,
        cov=cov,
        cluster=cluster,
        sigma=sigma,
        seed=seed,
        n_jobs=n_jobs,
    )
    chosen, request = resolve_method(request, target, method)
    if adjust is not None:
        check_choice("adjust", adjust, ADJUSTMENTS)
    if check_flag("exponentiate", exponentiate) and request.design.family.ratio is None:
        raise InputError("exponentiate gives odds or rate ratios; a Gaussian model has neither")
    with blas_threads(request.n_jobs):
        if contrasts is None:
            bounds = chosen.bounds(request)
            names = request.names(bounds.terms)
        else:
            if terms is not None or target != "model":
                raise InputError('contrasts need target="model", and take the place of terms')
            names, positions, weights = _read_contrasts(request, contrasts)
            request = replace(request, terms=positions)
            linear = chosen.estimates(request, "contrasts")
            bounds = linear.combine(weights).bounds(request, np.arange(len(names)))
        intervals = make_intervals(request, chosen, bounds, names, adjust, exponentiate)
    warn(bounds.notes)
    return intervals


def _read_contrasts(request: Request, contrasts: Data) -> tuple[list[str], Array, Array]:
    """Their names, the terms that they involve, and their weights on those terms."""
    design = request.design
    if isinstance(contrasts, pd.DataFrame):
        contrasts = dict(contrasts.iterrows())
    elif isinstance(contrasts, pd.Series):
        contrasts = {"contrast": contrasts}
    elif not isinstance(contrasts, Mapping):
        rows = np.atleast_2d(np.asarray(contrasts, dtype=object))
        contrasts = {f"contrast {k + 1}": row for k, row in enumerate(rows)}
    elif all(np.isscalar(weight) for weight in contrasts.values()):
        contrasts = {"contrast": contrasts}
    weights = np.zeros((len(contrasts), design.p + 1))  # the intercept's are last
    for row, given in zip(weights, contrasts.values(), strict=True):
        if not isinstance(given, Mapping | pd.Series):
            row[:-1] = design.names.values("contrasts", given, default=0.0)
            continue
        for term, weight in given.items():
            row[find_terms(design, [term], "contrasts")] += as_numbers("contrasts", [weight])[0]
    if weights.size == 0 or not np.isfinite(weights).all() or not weights.any(axis=1).all():
        raise InputError("each contrast needs finite weights, not all of them zero")
    terms = np.arange(-1, design.p)
    terms = terms[weights[:, terms].any(axis=0)]
    return list(map(str, contrasts)), terms, weights[:, terms]


def make_intervals(
    request: Request,
    method: Method,
    bounds: Bounds,
    names: list[str],
    adjust: str | None = None,
    exponentiate: bool = False,
) -> Intervals:
    """Put a method's bounds into words and a table."""
    fit, model, table, notes = request.fit, request.model, bounds.table(names), list(bounds.notes)
    if adjust == "max-t":
        if bounds.max_t is None:
            raise InputError(f'method="{method.name}" has no adjust="max-t"; use adjust="holm"')
        table["p_adjusted"] = bounds.max_t(request.seed)
    elif adjust is not None:
        table["p_adjusted"] = adjust_p_values(bounds.p_value, adjust)
    if adjust is not None:
        notes.append(f"p_adjusted is by {ADJUSTMENTS[adjust]}.")
    ratio = model.design.family.ratio if exponentiate else None
    if ratio:
        with np.errstate(over="ignore"):
            scaled = ["estimate", "conf_low", "conf_high"]
            table[scaled] = np.exp(table[scaled])
        notes.append(f"Estimates and intervals are {ratio}s; std_error is that of the logarithm.")

    target, own_fit = method.target, not method.uses_fit
    if own_fit:
        notes.append("These intervals are the same for any penalty and lam.")
    elif target == "penalized" and not request.robust:
        notes.append("With classical errors, X is fixed: unlimited data repeat these very rows.")
    if not own_fit:
        notes += describe.conditioning_sentences(model)
    subject = "Together, the intervals cover" if request.simultaneous else "Each interval covers"
    errors, why = request.errors, f", because {request.reason}" if request.reason else ""
    how = f'Method: {method.title} ("{method.name}"){why}. Standard errors: {errors}.'
    selected = fit.selected if bounds.selected is None else request.names(bounds.selected)
    kind = "simultaneous intervals" if request.simultaneous else "intervals"
    account = Account(
        response=model.design.response,
        lead=(
            f"{subject} {COVERS[target]}.",
            describe.data_sentence(model.design),
            *([] if own_fit else [fit._sentence]),
            how,
        ),
        methods=(
            *([describe.data_sentence(model.design)] if own_fit else fit._methods),
            f"The {100 * request.level:g}% {kind} are for "
            f"{COVERS[target]}. They are based on {method.description}, with "
            f"standard errors that are {errors}.",
        ),
        facts=fit._facts | {"Target": target, "Method": method.name, "Seed": request.seed},
        ratio=ratio,
    )
    inherited = method.inherited_notes(request)
    return Intervals(
        target,
        method.name,
        request.level,
        request.simultaneous,
        selected,
        (*notes, *inherited),
        table,
        bounds.details,
        account,
    )
