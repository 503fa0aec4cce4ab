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
    # R counts the rows of zero weight, and never saw those with missing values.
    if not used <= saved.n <= rows or columns != len(saved.names):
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


def _group_factors(saved: Saved, model: Model) -> Array:
    """grpreg's multipliers, over the square root of each group's rank, which is penci's own."""
    groups = saved.presumed["penalty"].groups
    plain = with_factors(model, saved.presumed["penalty_factor"]).problem.factor
    roots = pd.Series(np.where(np.isfinite(plain), plain, 0.0)).groupby(groups, observed=True).max()
    assert saved.multipliers is not None
    # It keeps none for its group 0, and may keep none for a group of constants.
    for own in (roots[roots > 0], roots[roots.index.astype(str) != "0"]):
        if own.size == saved.multipliers.size:
            ratios = (saved.multipliers / own.where(own > 0, saved.multipliers)).round(12)
            return ratios.reindex(groups).to_numpy()
    raise InputError("these are not the data of R's fit: other groups are constant; pass R's X")


def with_own_factors(saved: Saved, model: Model) -> Model:
    """The model with the penalty factors that ncvreg or grpreg kept."""
    typed = saved.presumed["penalty_factor"]
    own = typed if saved.multipliers is None else _group_factors(saved, model)
    own = np.where(np.isnan(own), typed, own)
    is_given = not np.array_equal(factors(model), typed)
    if is_given and not np.allclose(factors(model), own):
        raise InputError("keep or penalty_factor differs from R's fit, which has its own; omit it")
    return with_factors(model, own)


def on_penci_scale(saved: Saved, model: Model) -> tuple[Model, float]:
    """The model whose objective is R's, and penci's lam for a lambda of 1."""
    if saved.package != "glmnet":
        return model, 1.0
    factor = factors(model).copy()
    factor[saved.excluded] = np.inf
    if not factor.any():
        raise InputError("glmnet cannot have left every column unpenalized; pass R's own factors")
    rescaling, design = factor_scale(factor), model.design.base
    if not design.intercept:  # glmnet leaves out a constant column even then
        factor[(design.moments.deviation == 0) & (model.full.factor[: design.p] < np.inf)] = np.inf
    model, alpha = with_factors(model, factor), model.problem.penalty.parameter
    strength = alpha + (1 - alpha) / (response_spread(model) if saved.scales_y else 1.0)
    if 0 < alpha < 1:
        penalty = ElasticNet(alpha / strength)
        model = revised(model, {"penalty": penalty}, penalty=penalty)
    return model, strength * rescaling


def solutions(saved: Saved, model: Model, scale: float = 1.0) -> list[Solution]:
    """R's path, as solutions of the model."""
    rows = zip(scale * saved.lambdas, saved.intercept, saved.coef, strict=True)
    return [model.from_user_units(float(lam), intercept, coef) for lam, intercept, coef in rows]
