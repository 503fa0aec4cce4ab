"""`r_bridge.from_r`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penci import CV, AdaptiveLasso, Fit, InputError
from penci._interface import (
    Choice,
    Data,
    Model,
    PathSolver,
    Solution,
    check_choice,
    check_flag,
    check_number,
    listing,
    make_fit,
)
from r_bridge.data import native, native_call
from r_bridge.fits import adaptive, arguments, evidence, models, optimality, ties
from r_bridge.fits.reading import read
from r_bridge.fits.saved import Saved
from r_bridge.paths import PACKAGES

#: R prints lambda to four digits, and users copy it.
_PRINTED = 1e-3


def from_r(
    r_object: Any,
    X: Data,
    y: Data = None,
    *,
    lam: float | str | None = None,
    fixed_factors: bool = False,
    **options: Any,
) -> Fit:
    """The `Fit` for a model that was fitted in R, ready for `penci.confint`.

    R stops short of the optimum and interpolates between lambdas, but intervals rest on the
    optimality conditions. So R's solution is taken as a start and finished by penci, which
    keeps a nonconvex fit in R's basin. The fit's notes say how far it moved.

    Penalty factors that are a power of the least-squares or maximum-likelihood coefficients
    make the fit a `penci.AdaptiveLasso`, whose intervals count the error of that first stage.
    Other factors that look estimated get a warning, which every later summary repeats.

    Args:
        r_object: A fit of glmnet, ncvreg, ncvsurv, grpreg or grpsurv, of their cross-validation,
            or of caret's `train` with glmnet; or its name in R's workspace; or the path of the
            rds file that `saveRDS` wrote it to. A file needs neither R nor rpy2.
        X: The data that R was given: in any form that `penci.fit` takes, as an R object, or as
            the `pathlib.Path` of an rds file.
        y: Likewise. Two columns of counts are read as R read them.
        lam: A lambda on R's scale, "lambda.min" or "lambda.1se". The default is the one that
            R predicts with, for an object that was tuned. `Fit.lam` is on penci's scale.
        fixed_factors: Whether the penalty factors are known not to come from this y.
        **options: `penci.fit`'s options, for what the object does not keep. Give `weights`,
            `offset`, `strata`, `penalty_factor`, `lower`, `upper`, `ElasticNet(alpha)` and
            `GroupMCP(gamma=...)` just as R had them. `penalty="adaptive"` says that the factors
            came from a first stage; if that was `lm`, `glm` or `coxph`, they need not be given.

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
    X, y, options = native_call(X, y, options)
    wanted, label = _wanted_lambda(saved, lam)
    # The path's own warm start: the nearest solution above.
    row = max(int(np.sum(saved.lambdas >= wanted * (1 - 1e-9))) - 1, 0)
    options, declared = arguments.split_adaptive(options)
    if check_flag("fixed_factors", fixed_factors) and declared is not None:
        raise InputError("adaptive factors are not fixed; leave out penalty or fixed_factors")
    model = _model(saved, X, y, options, declared)
    saved, model = evidence.recognized(saved, model, options.get("ties"))
    if declared and "penalty_factor" in saved.unknown and options.get("penalty_factor") is None:
        model, scale = _with_usual_factors(saved, model, declared.power, row)
    else:
        model, scale = _closest(saved, [model], row)
    ordered = ties.in_order(model, saved.tie_order)
    doubts = optimality.check(saved, ordered, scale, row)
    if ordered is not model and options.get("ties") is None:
        model = models.noted(ordered, ties.note(saved, model, ordered, row))
    if not fixed_factors:
        model, multiple = adaptive.adapted(model, declared, saved.excluded)
        scale *= multiple

    start = model.from_user_units(scale * wanted, saved.intercept[row], saved.coef[row])
    solution = PathSolver(model.problem).polish(start)
    notes = (*doubts, *_notes(saved, model, row, wanted, solution))
    relax = _share(saved, model, label, options.get("relax"))
    choice = Choice(solution, solution.lam, notes=notes, relax=relax)
    return make_fit(model, choice if label is None else _as_tuned(saved, choice, label, scale))


def _wanted_lambda(saved: Saved, lam: Any) -> tuple[float, str | None]:
    """The lambda on R's scale, and its name if R's tuning chose it."""
    if np.size(lam := native(lam)) == 1:  # a number from R is a vector of one
        lam = np.asarray(lam).item()
    low, high = saved.lambdas.min(), saved.lambdas.max()
    choices = saved.tuning.choices if saved.tuning else {}
    if choices and (lam is None or isinstance(lam, str)):
        label = check_choice("lam", next(iter(choices)) if lam is None else lam, choices)
        return choices[label], label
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
    return wanted, next((label for label, value in choices.items() if value == wanted), None)


def _model(
    saved: Saved, X: Data, y: Data, given: dict[str, Any], declared: AdaptiveLasso | None
) -> Model:
    """The model with R's options, before any change of scale."""
    options = arguments.merged(saved, given, finds_factors=declared is not None)
    if not isinstance(X, str):
        y, options = arguments.with_response(saved, y, options)
    model = models.prepared(saved, X, y, options)
    if saved.package == "glmnet":
        return model
    PACKAGES[saved.package].check(ties.in_order(model, saved.tie_order))
    return models.with_own_factors(saved, model)


def _closest(saved: Saved, candidates: list[Model], row: int) -> tuple[Model, float]:
    """The one whose objective R's path solves best, and penci's lam for a lambda of 1."""
    restated = [models.on_penci_scale(saved, model) for model in candidates]
    pairs = [(model, scale) for model, scales in restated for scale in scales]
    if len(pairs) == 1:
        return pairs[0]
    return min(pairs, key=lambda pair: optimality.misfit(saved, pair[0], pair[1], row))


def _with_usual_factors(saved: Saved, model: Model, power: float, row: int) -> tuple[Model, float]:
    """As `_closest`, of the adaptive factors that R's users most often make."""
    tried = [models.with_factors(model, factor) for factor in adaptive.usual_factors(model, power)]
    if tried:
        model, scale = _closest(saved, tried, row)
        if optimality.misfit(saved, model, scale, row) <= 1:
            return model, scale
    raise InputError(
        f"R's factors are not 1 / |b|^{power:g} for the unpenalized coefficients b, and glmnet "
        "does not keep them; pass penalty_factor= as it was in R"
    )


def _share(saved: Saved, model: Model, label: str | None, given: Any) -> float:
    """The share of the shrinkage that is kept, which R calls gamma."""
    shares = saved.tuning.shares if saved.tuning and given is None else {}
    if isinstance(share := shares.get(label or "", model.options.relax), str):
        raise InputError("pass relax= as a number, or fit with cv.glmnet(relax = TRUE)")
    return share


def _as_tuned(saved: Saved, choice: Choice, label: str, scale: float) -> Choice:
    assert saved.tuning is not None
    curve = None
    if saved.tuning.curve is not None:
        lambdas, mean, std_error = saved.tuning.curve
        index = pd.Index(scale * lambdas, name="lam")
        curve = pd.DataFrame({"criterion": mean, "std_error": std_error}, index)
    rule, how = CV(one_se=label == "lambda.1se"), f"by {saved.tuning.by} ({label})"
    return replace(choice, rule=rule, how=how, curve=curve)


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
    if model.estimates_weights:
        notes.append(
            "R's penalty factors are a power of the unpenalized coefficients, so this is taken as "
            "an adaptive lasso, and intervals count the error of its first stage."
        )
    return (*notes, *saved.notes)
