"""`penci.fit` and `penci.path`."""

from copy import copy
from dataclasses import replace
from typing import Any, Literal, Unpack

from penci._errors import Doubt, InputError, suggestion, warn
from penci._options import DataOptions, FitOptions, ModelOptions
from penci._parallel import blas_threads
from penci._types import Columns, Data, Missing, PenaltyName, Ties, WeightType
from penci.design.copies import build_any_design
from penci.families.table import FamilyName
from penci.fitting import describe
from penci.fitting.model import Model, build_model
from penci.fitting.options import check_options
from penci.fitting.paths import Path, make_path
from penci.fitting.recipe import Recipe
from penci.fitting.results import Fit, make_fit
from penci.fitting.tuning.rules import (
    Rule,
    check_rule,
    choose,
    default_path,
    given_path,
)
from penci.penalties.penalty import Penalty
from penci.solver.path.solver import SATURATED

_DATA_OPTIONS = tuple(DataOptions.__annotations__)
_MODEL_OPTIONS = tuple(ModelOptions.__annotations__)


def prepare(X: Data, y: Data, **options: Any) -> Model:
    """The model for data and any of `fit`'s options but `lam`. Warns of doubts about the data."""
    known = (*_DATA_OPTIONS, *_MODEL_OPTIONS)
    if "lam" in options:
        raise InputError("lam is not an option along a path; pass lams, or use penci.fit")
    for name in options.keys() - set(known):
        raise InputError(f"{name} is not an option here; {suggestion(name, known)}")
    design = build_any_design(X, y, **{k: v for k, v in options.items() if k in _DATA_OPTIONS})
    checked = check_options(design, **{k: v for k, v in options.items() if k in _MODEL_OPTIONS})
    warn(design.notes)
    with blas_threads(checked.n_jobs):
        return replace(build_model(design, checked), recipe=Recipe.of(X, options))


def fit(
    X: Data,
    y: Data = None,
    *,
    family: FamilyName = "gaussian",
    penalty: PenaltyName | Penalty = "lasso",
    lam: Rule = "auto",
    keep: Columns = (),
    keep_coef: Literal["initial"] | Data = None,
    penalty_factor: Data = None,
    lower: Data = None,
    upper: Data = None,
    constraints: Data = None,
    relax: float | Literal["cv"] | None = None,
    weights: Data = None,
    weight_type: WeightType | None = None,
    offset: Data = None,
    exposure: Data = None,
    trials: Data = None,
    strata: Data = None,
    cluster: Data = None,
    ties: Ties | None = None,
    dispersion: float | None = None,
    standardize: bool = True,
    intercept: bool = True,
    rescale: bool = True,
    missing: Missing = "raise",
    tol: float = 1e-8,
    max_iter: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Fit:
    """Minimize `mean negative log-likelihood + sum_j P(|b_j|; lam * penalty_factor_j)`.

    For Gaussian data the loss is RSS / (2n), as in glmnet and ncvreg.

    Args:
        X: An array, a pandas or polars frame, or a scipy sparse matrix; or a formula.
        y: The response; or, after a formula, the frame. A list of imputed copies of it gets one
            selection across them all, and the calls that take the fit then pool their results.
        family: "gaussian", "binomial", "poisson", "negbin", "gamma", "multinomial" or "cox". Of
            two labels, the later in sorted or category order is the event. A Cox response is a
            `penci.Surv`. A Gaussian one may have several columns, which share one selection.
        penalty: "lasso", "enet", "ridge", "adaptive", "mcp", "scad", "log", "tl1", "group",
            "group-mcp", "group-scad", or an object such as `penci.MCP(gamma=2)`.
        lam: A number; "auto", which follows the noise level and involves no randomness;
            "cv", "cv1se" or a `penci.CV`; or "aic", "bic", "ebic", "gic" or "ric".
        keep: Columns known to matter, which are never penalized.
        keep_coef: None estimates the kept coefficients with the rest. "initial" fixes them at
            a first-stage estimate. Numbers, in the order of `keep` or by name, fix them there.
        penalty_factor: A multiplier of lam for each column, in order or by name, used as
            typed. 0 leaves a column unpenalized, and `inf` takes it out of the model.
        lower: The least that a coefficient may be, in the user's units: one number, or one for
            each column, in order or by name. It may not be above zero.
        upper: Likewise the most, which may not be below zero.
        constraints: Linear equalities and inequalities on the coefficients, in the user's units:
            text such as "a + b + c = 0" or "0 <= low <= high", scipy's `LinearConstraint` with a
            column for each of `coef`, or a list of those. The penalty must be the lasso, the
            elastic net, the ridge or the adaptive lasso.
        relax: Keep only this share of the shrinkage: 1 is the penalized fit, and 0 the
            unpenalized one on its columns (Meinshausen 2007). "cv" chooses the share.
        weights: Row weights, or the name of a column.
        weight_type: What they mean. "sampling": how many in the population a row stands for.
            "frequency": how many times it was observed. "precision": the inverse of its relative
            variance. Left out, each row is one observation, and the summary says the rest.
        offset: A known part of the linear predictor, or the name of a column.
        exposure: The time or population at risk, or its column. Its logarithm joins the offset.
        trials: For a binomial y that counts successes: out of how many, or its column.
        strata: For a Cox model, labels or their column. Each stratum has its own baseline hazard.
        cluster: Labels or their column, or `cluster(id)` in a formula. Rows with one label may be
            correlated: they stay together in every fold and split, and all errors allow for it.
        ties: For a Cox model: "efron", the default, or "breslow".
        dispersion: For "negbin", the a in variance = mean + a mean², which is 1 / R's theta. By
            default it is estimated once, from the full model.
        standardize: Penalize columns as if they had unit variance. Results are in the user's
            units either way.
        intercept: Include an intercept, which is never penalized.
        rescale: In all but Gaussian models, measure the concavity of MCP and SCAD against
            each coordinate's curvature, as ncvreg does. False gives the plain objective.
        missing: "raise", or "drop" to leave out rows with a missing value in any input.
        tol: The solver's tolerance, relative to the spread of the response.
        max_iter: The most iterations at one lam.
        seed: Seeds the folds of cross-validation.
        n_jobs: Workers to use; by default every core. Results do not depend on it.

    Raises:
        InputError: For input that cannot be used; the message gives the remedy.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> penci.fit(X, y, penalty="mcp", keep="age").selected
        ['age', 'sex', 'bmi', 'bp', 's3', 's5']
    """
    call = describe.call_text(fit, f"{X!r}, data" if isinstance(X, str) else "X, y", locals())
    rule = check_rule(lam)
    model = prepare(
        X,
        y,
        family=family,
        penalty=penalty,
        keep=keep,
        keep_coef=keep_coef,
        penalty_factor=penalty_factor,
        lower=lower,
        upper=upper,
        constraints=constraints,
        relax=relax,
        weights=weights,
        weight_type=weight_type,
        offset=offset,
        exposure=exposure,
        trials=trials,
        strata=strata,
        cluster=cluster,
        ties=ties,
        dispersion=dispersion,
        standardize=standardize,
        intercept=intercept,
        rescale=rescale,
        missing=missing,
        tol=tol,
        max_iter=max_iter,
        seed=seed,
        n_jobs=n_jobs,
    )
    with blas_threads(model.options.n_jobs):
        return replace(make_fit(model, choose(model, rule)), _call=call)


def path(
    X: Data,
    y: Data = None,
    *,
    lams: Data = None,
    n_lams: int = 100,
    lam_min_ratio: float | None = None,
    **options: Unpack[FitOptions],
) -> Path:
    """Solve `penci.fit`'s problem at many values of lam, each started from the one above.

    Args:
        X: As in `penci.fit`.
        y: As in `penci.fit`.
        lams: The values, in any order. By default a geometric grid down from the lam at which
            the first column enters, ending early if the fit saturates.
        n_lams: The length of the default grid.
        lam_min_ratio: Its last lam as a share of its first: by default 0.001, or 0.01 with
            more columns than rows, and further down for the adaptive lasso.
        **options: Any of `penci.fit`'s options but `lam`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> path = penci.path(X, y, lams=[40, 20, 10])
        >>> path.select(20).selected
        ['bmi', 'bp', 's5']
    """
    model = prepare(X, y, **options)
    model.design.require_columns("a path")
    assert model.recipe is not None
    grid = {"lams": copy(lams), "n_lams": n_lams, "lam_min_ratio": lam_min_ratio}
    model = replace(model, recipe=replace(model.recipe, grid=grid))
    with blas_threads(model.options.n_jobs):
        if lams is not None:
            unused = "lams was given, so n_lams and lam_min_ratio were not used."
            notes = [unused] * (n_lams != 100 or lam_min_ratio is not None)
            return make_path(model, given_path(model, lams), notes)
        solutions, notes = default_path(model, n_lams, lam_min_ratio), []
        if len(solutions) < n_lams and solutions[0].lam > 0 and solutions[-1].converged:
            ends = f"The path ends after {len(solutions)} of {n_lams:.0f} values of lam"
            if solutions[-1].loss < SATURATED * solutions[0].loss:
                notes.append(f"{ends}: the fit explains over 99.9% of the deviance.")
            else:
                notes.append(Doubt(f"{ends}: the solver did not converge at the next."))
        return make_path(model, solutions, notes)
