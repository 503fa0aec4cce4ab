"""`r_bridge.from_r`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penci import CV, ElasticNet, Fit, InputError
from penci._interface import (
    Choice,
    Data,
    Model,
    PathSolver,
    Solution,
    as_penalty,
    check_choice,
    check_number,
    label_of,
    listing,
    make_fit,
    prepare,
)
from r_bridge.data import native, native_options
from r_bridge.packages.common import refuse, response_spread, score_unit
from r_bridge.packages.glmnet import PENALTIES, factor_scale
from r_bridge.paths import PACKAGES
from r_bridge.saved import Saved, read

#: R's default thresholds leave KKT residuals of a few times 1e-4 of a score's natural size.
_LOOSEST_KKT = 2e-3
#: R computes what it keeps of the data from its final coefficients, so only round-off differs.
_SAME_DATA = 1e-6
#: R prints lambda to four digits, and users copy it.
_PRINTED = 1e-3


def from_r(
    r_object: Any, X: Data, y: Data = None, *, lam: float | str | None = None, **options: Any
) -> Fit:
    """The `Fit` for a model that was fitted in R, ready for `penci.confint`.

    R stops short of the optimum and interpolates between lambdas, but intervals rest on the
    optimality conditions. So R's solution is taken as a start and finished by penci, which
    keeps a nonconvex fit in R's basin. The fit's notes say how far it moved.

    Args:
        r_object: A fit of glmnet, ncvreg, ncvsurv or grpreg, or of their cross-validation; or its
            name in R's workspace.
        X: The data that R was given, in any form that `penci.fit` takes or as an R object.
        y: Likewise.
        lam: A lambda on R's scale, "lambda.min" or "lambda.1se". The default is the one that
            R's `coef` uses for a cross-validated object. `Fit.lam` is on penci's scale.
        **options: `penci.fit`'s options, for what the object does not keep. Give `weights`,
            `offset`, `strata`, `penalty_factor`, `lower`, `upper`, `ElasticNet(alpha)` and
            `GroupMCP(groups, gamma=...)` just as R had them.

    Raises:
        InputError: If the data or the options are not the ones behind the object.

    Examples:
        >>> import r_bridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> data = r_bridge.to_r(X.assign(y=y))
        >>> from rpy2 import robjects
        >>> in_r = robjects.r("function(d) glmnet::glmnet(as.matrix(d[1:10]), d$y)")(data)
        >>> r_bridge.from_r(in_r, X, y, lam=20).selected
        ['bmi', 'bp', 's5']
    """
    saved = read(r_object)
    options = native_options(options)
    wanted, label = _wanted_lambda(saved, lam)
    model = _model(saved, native(X), native(y), options)
    model, scale = _on_penci_scale(saved, model)
    path = [
        model.from_user_units(float(scale * value), intercept, coef)
        for value, intercept, coef in zip(saved.lambdas, saved.intercept, saved.coef, strict=True)
    ]
    _check_data(saved, model, path)
    # An ncvreg object with its data's traces has settled everything, even where it is unconverged.
    if saved.evidence.get("eta") is None:
        _check_optimality(saved, model, path)

    # The path's own warm start: the nearest solution above.
    row = max(int(np.sum(saved.lambdas >= wanted * (1 - 1e-9))) - 1, 0)
    solution = PathSolver(model.problem).polish(replace(path[row], lam=scale * wanted))
    notes = _notes(saved, model, row, wanted, solution)
    shares = (saved.cv or {}).get("shares") or {}
    relax = (
        shares[label].item() if label in shares and "relax" not in options else model.options.relax
    )
    if isinstance(relax, str):
        raise InputError("pass relax= as a number, or fit with cv.glmnet(relax = TRUE)")
    if saved.cv is None or label is None:
        return make_fit(model, Choice(solution, solution.lam, notes=notes, relax=relax))
    columns = {"criterion": saved.cv["mean"], "std_error": saved.cv["std_error"]}
    curve = pd.DataFrame(columns, pd.Index(scale * saved.cv["lambda"], name="lam"))
    rule, how = CV(one_se=label == "lambda.1se"), f"by cv.{saved.package} ({label})"
    deviance = saved.cv["deviance"].all()
    return make_fit(
        model, Choice(solution, rule, how, curve if deviance else None, notes, relax=relax)
    )


def _wanted_lambda(saved: Saved, lam: Any) -> tuple[float, str | None]:
    """The lambda on R's scale, and its name if cross-validation chose it."""
    if np.size(lam := native(lam)) == 1:  # a number from R is a vector of one
        lam = np.asarray(lam).item()
    low, high = saved.lambdas.min(), saved.lambdas.max()
    if saved.cv is not None and (lam is None or isinstance(lam, str)):
        choices = saved.cv["choices"]
        label = check_choice("lam", next(iter(choices)) if lam is None else lam, choices)
        return choices[label].item(), label
    if lam is None and low == high:
        return float(low), None
    if lam is None or isinstance(lam, str):
        raise InputError(
            f"this object is a path with no cross-validation; pass lam= between {low:.4g} and "
            f"{high:.4g}, or fit with cv.{saved.package}"
        )
    wanted = check_number("lam", lam, at_least=0)
    if not low * (1 - _PRINTED) <= wanted <= high * (1 + _PRINTED):
        raise InputError(
            f"lam={wanted:g} is outside R's path, {low:.4g} to {high:.4g}; fit it there in R"
        )
    choices = saved.cv["choices"] if saved.cv else {}
    return wanted, next((label for label, value in choices.items() if value == wanted), None)


def _model(saved: Saved, X: Data, y: Data, given: dict[str, Any]) -> Model:
    """The model with R's options, before any change of scale."""
    given = {name: value for name, value in given.items() if value is not None}
    refuse(saved.package, {"keep_coef": "keep_coef" in given}, "pass R's offset instead")
    if "penalty" in given:
        given["penalty"] = as_penalty(given["penalty"])
        is_known = type(given["penalty"]) in PENALTIES
        lacks = {label_of(given["penalty"]): saved.package == "glmnet" and not is_known}
        refuse(saved.package, lacks, "pass the lasso or the elastic net, with penalty_factor=")
    supplied = given.keys() | ({"penalty_factor"} if "keep" in given else set())
    if absent := [how for name, how in saved.unknown.items() if name not in supplied]:
        raise InputError(
            f"{saved.package} does not keep all of its options; pass {listing(absent)}"
        )
    settled = {name: value for name, value in saved.options.items() if value is not None}
    if saved.package == "grpreg" and type(given.get("penalty")) is type(settled["penalty"]):
        del settled["penalty"]  # the user knows its gamma
    factor = settled.pop("penalty_factor", None)
    for name in settled.keys() & given.keys():
        if given[name] != settled[name]:
            raise InputError(
                f"{name}={given[name]!r}, but R's fit has {settled[name]!r}; leave {name} out"
            )
    model = prepare(X, y, **(given | settled))
    _check_layout(saved, model)
    if saved.package == "glmnet":
        return model
    PACKAGES[saved.package].check(model)
    if "penalty_factor" in supplied and not np.allclose(model.options.factor, factor):
        raise InputError("keep or penalty_factor differs from R's fit, which has its own; omit it")
    return _revised(model, {"penalty_factor": factor}, factor=factor.astype(float))


def _revised(model: Model, as_typed: dict[str, Any], **checked: Any) -> Model:
    """The model with other options, which its recipe has too, as a user would type them."""
    assert model.recipe is not None
    recipe = replace(model.recipe, options=model.recipe.options | as_typed)
    return replace(model.rebuilt(**checked), recipe=recipe)


def _check_layout(saved: Saved, model: Model) -> None:
    design, names = model.design.base, list(model.design.base.names.index)
    # R counts the rows of zero weight, and never saw those with missing values.
    if not design.n <= saved.n <= len(design.index) or design.p != len(saved.names):
        raise InputError(
            f"R's fit has {saved.n:,} rows and {len(saved.names):,} columns, but X has "
            f"{design.n:,} and {design.p:,}; pass the matrix that R was given"
        )
    if names != saved.names and set(names) == set(saved.names):
        raise InputError(f"X's columns are in another order; R's is {listing(saved.names)}")


def _on_penci_scale(saved: Saved, model: Model) -> tuple[Model, float]:
    """The model whose objective is R's, and penci's lam for a lambda of 1."""
    if saved.package != "glmnet":
        return model, 1.0
    if not model.options.factor.any():
        raise InputError("glmnet cannot have left every column unpenalized; pass R's own factors")
    alpha = model.problem.penalty.parameter
    strength = alpha + (1 - alpha) / (response_spread(model) if saved.scales_y else 1.0)
    if 0 < alpha < 1:
        penalty = ElasticNet(alpha / strength)
        model = _revised(model, {"penalty": penalty}, penalty=penalty)
    return model, strength * factor_scale(model.options.factor[: model.design.base.p])


def _check_data(saved: Saved, model: Model, path: list[Solution]) -> None:
    """Refuse data on which R's coefficients do not give what R recorded."""
    design = model.design
    recomputed = {
        "deviance": lambda: 2 * design.weighting.total * np.array([s.loss for s in path]),
        "eta": lambda: np.column_stack([model.problem.predictor(s) for s in path]),
        "y": lambda: design.y,
    }
    for name, kept in saved.evidence.items():
        if kept is None:
            continue
        found = recomputed[name]()
        if name == "y" and abs(kept.mean()) <= _SAME_DATA * kept.std():
            found = found - found.mean()  # ncvreg's manual allows it to keep a centred response
        if (
            found.shape != kept.shape
            or np.abs(found - kept).max() > _SAME_DATA * np.abs(kept).max()
        ):
            what = {"eta": "linear predictor", "y": "response"}.get(name, name)
            raise InputError(
                f"these are not the data of R's fit: its {what} is not reproduced. Pass the same "
                "X, y, weights and offset, with the same columns in order and the same event"
            )


def _check_optimality(saved: Saved, model: Model, path: list[Solution]) -> None:
    """Refuse options under which R's solutions are far from stationary.

    The top of the path is tested: the penalty matters most there, and R converges best.
    """
    top = [solution for solution in path if solution.lam >= 0.2 * path[0].lam]
    residual = max(model.problem.kkt_residual(solution) for solution in top)
    if residual > _LOOSEST_KKT * score_unit(model):
        raise InputError(
            f"R's coefficients do not solve this problem (KKT residual {residual:.2g}); pass the "
            f"penalty, penalty_factor, standardize and intercept that {saved.package} had, or "
            "fit again in R with a tighter threshold"
        )


def _notes(
    saved: Saved, model: Model, row: int, wanted: float, solution: Solution
) -> tuple[str, ...]:
    _, columns, values = model.in_user_units(solution)
    coef = np.zeros(model.design.p)
    coef[columns] = values
    notes = [
        f"From {saved.package} at lambda = {wanted:.4g} on R's scale. Solving exactly from R's fit "
        f"at {saved.lambdas[row]:.4g} moved no coefficient by more than "
        f"{np.abs(coef - saved.coef[row]).max():.1e}."
    ]
    if (changed := np.flatnonzero((coef != 0) != (saved.coef[row] != 0))).size:
        notes.append(f"That changed the selection of {listing(model.design.names.of(changed))}.")
    return tuple(notes)
