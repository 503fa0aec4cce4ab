"""The model whose objective is that of an R fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci import ElasticNet, InputError
from penci._interface import (
    Array,
    Data,
    Design,
    FrameEncoder,
    Model,
    Names,
    Solution,
    StackedDesign,
    listing,
    prepare,
    stack,
    warn,
)
from r_bridge.fits.saved import Saved
from r_bridge.packages.common import response_spread
from r_bridge.packages.glmnet import factor_scale

#: The standard deviation below which ncvreg leaves a column out.
_NCVREG_CONSTANT = 1e-6


def revised(
    model: Model, as_typed: dict[str, Any], design: Design | None = None, **checked: Any
) -> Model:
    """The model with other options, which its recipe has too, as a user would type them."""
    assert model.recipe is not None
    recipe = replace(model.recipe, options=model.recipe.options | as_typed)
    return replace(model.rebuilt(design, **checked), recipe=recipe)


def noted(model: Model, note: str) -> Model:
    """The model with one more note on its data, which every later result repeats."""
    warn([note])
    design = replace(model.design, notes=(*model.design.notes, note))
    if isinstance(design, StackedDesign):
        design = replace(design, short=replace(design.short, notes=design.notes))
    return replace(model, design=design)


def factors(model: Model) -> Array:
    """The penalty factor of each column of X."""
    return model.options.factor[: model.design.base.p]


def with_factors(model: Model, factor: Array) -> Model:
    if np.array_equal(factor, factors(model)):
        return model
    checked = model.design.names.values("penalty_factor", factor, default=1.0)
    return revised(model, {"penalty_factor": factor}, factor=checked)


def _by_position(names: Names, options: dict[str, Any]) -> dict[str, Any]:
    found = {"keep": names.find("keep", options.get("keep")).tolist()}
    for name, default in (("penalty_factor", 1.0), ("lower", -np.inf), ("upper", np.inf)):
        if isinstance(options.get(name), dict | pd.Series):
            found[name] = names.values(name, options[name], default)
    return options | found


def prepared(saved: Saved, X: Data, y: Data, options: dict[str, Any]) -> Model:
    """The model with R's options as they were typed. A sparse X takes its names from the fit."""
    p = len(saved.names)
    if sparse.issparse(X) and X.shape[-1] != p:
        _check_size(saved, X.shape[0], X.shape[0], X.shape[-1])
    has_names = saved.names != [f"V{j + 1}" for j in range(p)] and len(set(saved.names)) == p
    if not (sparse.issparse(X) and has_names):
        return _checked(saved, prepare(X, y, **options))
    encoder = FrameEncoder(saved.names, {}, intercept=True)
    model = prepare(X, y, **_by_position(encoder.names, options))
    design = replace(model.design.base, encoder=encoder)
    if isinstance(model.design, StackedDesign):
        design = stack(design, model.design.layer_names)
    return _checked(saved, revised(model, {}, design))


def _check_size(saved: Saved, used: int, rows: int, columns: int) -> None:
    # glmnet counts the rows of zero weight, and R never saw those with missing values.
    most = rows if saved.package == "glmnet" else used
    if not used <= saved.n <= most or columns != len(saved.names):
        raise InputError(
            f"R's fit has {saved.n:,} rows and {len(saved.names):,} columns, but X has "
            f"{used:,} and {columns:,}; {saved.hint or 'pass the matrix that R was given'}"
        )


def _checked(saved: Saved, model: Model) -> Model:
    design, names = model.design.base, list(model.design.base.names.index)
    _check_size(saved, np.unique(design.rows).size, len(design.index), design.p)
    if names != saved.names and set(names) == set(saved.names):
        raise InputError(f"X's columns are in another order; R's is {listing(saved.names)}")
    return model


def _group_factors(saved: Saved, model: Model, own: Array) -> Array | None:
    """grpreg's multipliers, over the square root of each group's rank, which is penci's own."""
    groups, is_penalized = saved.presumed["penalty"].groups, saved.presumed["penalty_factor"]
    plain = with_factors(model, is_penalized).problem.factor
    roots = pd.Series(np.where(np.isfinite(plain), plain, 0.0)).groupby(groups, observed=True).max()
    for listed in (roots[roots > 0], roots[roots.index.astype(str) != "0"]):
        if listed.size == own.size:
            ratios = (own / listed.where(listed > 0)).round(12).reindex(groups).to_numpy()
            return np.where(np.isnan(ratios), is_penalized, ratios)
    return None


def _column_factors(model: Model, own: Array) -> Array | None:
    """ncvreg's factors. It drops the columns that it takes for constants."""
    deviation = model.design.moments.deviation
    varies = deviation > _NCVREG_CONSTANT
    if own.size not in (varies.size, varies.sum()):
        return None
    factor = np.where(deviation > 0, np.inf, 1.0)
    factor[varies] = own[varies] if own.size == varies.size else own
    return factor


def with_own_factors(saved: Saved, model: Model) -> Model:
    """The model with the penalty factors that ncvreg or grpreg kept."""
    assert saved.own_factors is not None
    if saved.package == "grpreg":
        own = _group_factors(saved, model, saved.own_factors)
    else:
        own = _column_factors(model, saved.own_factors)
    if own is None:
        raise InputError("these are not the data of R's fit, in which other columns were constant")
    is_given = np.any(factors(model) != saved.presumed.get("penalty_factor", 1.0))
    if is_given and not np.allclose(factors(model)[model.full.usable], own[model.full.usable]):
        raise InputError("keep or penalty_factor differs from R's fit, which has its own; omit it")
    return with_factors(model, own)


def on_penci_scale(saved: Saved, model: Model) -> tuple[Model, list[float]]:
    """The model whose objective is R's, and what penci's lam may be for a lambda of 1.

    Some of glmnet's solvers count a constant column's factor as that of an excluded column.
    """
    if saved.package != "glmnet":
        return model, [1.0]
    factor = factors(model).copy()
    factor[saved.excluded] = np.inf
    if not factor.any():
        raise InputError("glmnet cannot have left every column unpenalized; pass R's own factors")
    design = model.design.base
    but_constants = np.where(design.moments.deviation == 0, np.inf, factor)
    rescalings = dict.fromkeys(map(factor_scale, (factor, but_constants)))
    if not design.intercept:  # glmnet leaves out a constant column even then
        factor = but_constants
    model, alpha = with_factors(model, factor), model.problem.penalty.parameter
    strength = alpha + (1 - alpha) / (response_spread(model) if saved.scales_y else 1.0)
    if 0 < alpha < 1:
        penalty = ElasticNet(alpha / strength)
        model = revised(model, {"penalty": penalty}, penalty=penalty)
    return model, [strength * rescaling for rescaling in rescalings]


def solutions(saved: Saved, model: Model, scale: float = 1.0) -> list[Solution]:
    """R's path, as solutions of the model."""
    rows = zip(scale * saved.lambdas, saved.intercept, saved.coef, strict=True)
    return [model.from_user_units(float(lam), intercept, coef) for lam, intercept, coef in rows]
