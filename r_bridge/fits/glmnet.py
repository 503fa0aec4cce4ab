"""Read a fit of glmnet or cv.glmnet."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from penci import ElasticNet, InputError, Lasso, Ridge
from penci._interface import Array
from r_bridge.fits import calls
from r_bridge.fits.saved import TIES, Saved, Tuning
from r_bridge.packages.common import as_layers

if TYPE_CHECKING:
    from penci._interface import RValue

_CLASSES = {"elnet": "gaussian", "lognet": "binomial", "fishnet": "poisson"}
_CLASSES |= {"coxnet": "cox", "multnet": "multinomial", "mrelnet": "gaussian"}
#: For each of R's family objects, penci's family and its link.
_FAMILIES = {
    "gaussian": ("gaussian", "identity"),
    "binomial": ("binomial", "logit"),
    "quasibinomial": ("binomial", "logit"),
    "poisson": ("poisson", "log"),
    "quasipoisson": ("poisson", "log"),
    "Gamma": ("gamma", "log"),
    "Negative Binomial": ("negbin", "log"),
}
_ARGUMENTS = (
    *("alpha", "standardize", "standardize.response", "intercept", "lower.limits", "upper.limits"),
    *("weights", "offset", "penalty.factor", "exclude", "cox.ties"),
)
_ALPHA = 'penalty=penci.ElasticNet(alpha), or "ridge" if alpha was 0'


def elastic_net(alpha: float) -> Any:
    return Ridge() if alpha <= 0 else Lasso() if alpha >= 1 else ElasticNet(alpha)


def _family(fit: "RValue") -> dict[str, Any]:
    family = fit["family"]
    if not family["link"]:
        return {"family": next(name for kind, name in _CLASSES.items() if kind in fit.classes)}
    title, (link,) = family["family"].texts[0].partition("(")[0], family["link"].texts
    if title not in _FAMILIES:
        raise InputError(
            f'penci has no {title} family; fit again in R with family = Gamma(link = "log") for a '
            "positive response, or another that penci has"
        )
    name, own_link = _FAMILIES[title]
    if link != own_link:
        raise InputError(
            f"penci has no {title} family with the {link} link; fit again in R with "
            f'link = "{own_link}"'
        )
    if name != "negbin":
        return {"family": name}
    return {
        "family": name,
        "dispersion": 1 / family["variance"].environment[".Theta"].values.item(),
    }


def _limits(limits: Array) -> Any:
    return None if np.isinf(limits).all() else limits.item() if limits.size == 1 else limits


def _with_call(saved: Saved, call: dict[str, Any]) -> Saved:
    """The fit with the options that its call spells out, and the ways to supply the rest."""
    settled, presumed, unknown = dict(saved.options), dict[str, Any](), dict[str, str]()
    # Only a single value is settled; the user's own form of a vector is as good as R's.
    for argument, option, default, translate, how in (
        ("alpha", "penalty", 1, lambda alpha: elastic_net(alpha.item()), _ALPHA),
        ("standardize", "standardize", 1, bool, "standardize=True or False"),
        ("intercept", "intercept", 1, bool, "intercept=True or False"),
        ("lower.limits", "lower", -np.inf, _limits, "the same limits as lower="),
        ("upper.limits", "upper", np.inf, _limits, "the same limits as upper="),
        ("weights", "weights", None, np.array, "the same weights="),
        ("offset", "offset", None, np.array, "the same offset="),
        ("penalty.factor", "penalty_factor", None, np.array, "penalty_factor= as it was in R"),
    ):
        given = call.get(argument, np.array([] if default is None else [default]))
        if not isinstance(given, np.ndarray):
            unknown[option] = how
        elif given.size:
            is_single = given.size == 1 and option not in ("lower", "upper")
            (settled if is_single else presumed)[option] = translate(given)
    if saved.options["family"] == "cox":
        settled.pop("intercept", None)
        unknown.pop("intercept", None)
    excluded = call.get("exclude", saved.excluded)
    if not isinstance(excluded, np.ndarray):
        presumed.pop("penalty_factor", None)
        unknown["penalty_factor"] = "penalty_factor= with inf for the excluded columns"
        excluded = saved.excluded
    return replace(
        saved,
        options=settled,
        presumed=presumed,
        unknown=unknown,
        excluded=excluded.astype(int) - 1,
        ties=next((rule for rule in TIES if call.get("cox.ties") == [rule]), None),
    )


def _check_layers(saved: Saved) -> None:
    """Refuse what penci has for one response only."""
    for option, argument in (
        ("offset", "offset = NULL"),
        ("lower", "lower.limits = -Inf"),
        ("upper", "upper.limits = Inf"),
    ):
        if option in saved.unknown or saved.presumed.get(option) is not None:
            raise InputError(
                "penci has no offset or limits for several classes or responses; fit again in R "
                f"with {argument}"
            )


def read_path(fit: "RValue") -> Saved:
    """A fit of class glmnet."""
    call, lambdas = calls.arguments(fit["call"], _ARGUMENTS), fit["lambda"].values
    if "mrelnet" in fit.classes and np.any(call.get("standardize.response", 0) != np.zeros(1)):
        raise InputError(
            "penci does not standardize responses; scale them, and fit again in R with "
            "standardize.response = FALSE"
        )
    if not fit["offset"].values.item():
        call.pop("offset", None)
    elif "offset" not in call:
        call["offset"] = None
    layers = [layer for _, layer in fit["beta"].members] or [fit["beta"]]
    a0 = np.atleast_2d(fit["a0"].values if fit["a0"] else 0 * lambdas).T
    intercept, coef = as_layers(a0, [layer.values.T.toarray() for layer in layers])
    null = fit["nulldev"].values
    saved = Saved(
        package="glmnet",
        lambdas=lambdas,
        intercept=intercept,
        coef=coef,
        names=layers[0].row_names,
        n=int(fit["nobs"].values.item()),
        options=_family(fit),
        evidence={"deviance": (1 - fit["dev.ratio"].values) * null, "null deviance": null},
        classes=fit["classnames"].texts,
        scales_y="elnet" in fit.classes,
        successes_first=bool(fit["family"]["link"]),
        groups_classes="multnet" in fit.classes and bool(fit["grouped"].values.item()),
    )
    saved = _with_call(saved, call)
    if len(layers) > 1:
        _check_layers(saved)
    if "relaxed" in fit.classes:
        return replace(saved, unknown=saved.unknown | {"relax": "relax= as R's gamma"})
    return saved


def read_cv(cv: "RValue") -> Saved:
    """A fit of class cv.glmnet."""
    saved, best = read_path(cv["glmnet.fit"]), cv["relaxed"] or cv
    rules = {"lambda.1se": "gamma.1se", "lambda.min": "gamma.min"}
    is_deviance = cv["name"].attribute("names").texts[0] in ("mse", "deviance") and best is cv
    tuning = Tuning(
        by="cv.glmnet",
        choices={rule: best[rule].values.item() for rule in rules},
        shares={rule: best[share].values.item() for rule, share in rules.items() if best[share]},
        curve=(cv["lambda"].values, cv["cvm"].values, cv["cvsd"].values) if is_deviance else None,
    )
    unknown = {option: how for option, how in saved.unknown.items() if option != "relax"}
    return replace(saved, tuning=tuning, unknown=unknown)
