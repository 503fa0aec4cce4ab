"""Read what a glmnet or ncvreg object says about itself."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penci import MCP, SCAD, ElasticNet, InputError, Lasso
from penci._interface import Array, listing
from r_bridge import session
from r_bridge.data import is_r_object

# glmnet keeps its options only in its call. Constants are read from it, and nothing is evaluated:
# a variable may have changed since, and an expression may do anything.
_READ = """function(object, by_name) {
  if (by_name) object <- get0(object, globalenv())
  fit <- object
  cv <- NULL
  if (inherits(object, "cv.glmnet")) {
    fit <- object$glmnet.fit
    cv <- list(lambda = object$lambda, mean = object$cvm, std_error = object$cvsd,
               deviance = names(object$name) %in% c("mse", "deviance"),
               choices = object[c("lambda.1se", "lambda.min")])
  } else if (inherits(object, "cv.ncvreg")) {
    fit <- object$fit
    cv <- list(lambda = object$lambda, mean = object$cve, std_error = object$cvse,
               deviance = TRUE, choices = object["lambda.min"])
  }
  constant <- function(given) {
    if (identical(given, quote(T))) TRUE
    else if (identical(given, quote(F))) FALSE
    else if (is.numeric(given) || is.logical(given)) given
    else "unknown"
  }
  found <- list(class = c(class(object), class(fit)), cv = cv)
  if (inherits(fit, "glmnet")) {
    call <- Filter(Negate(is.null), as.list(fit$call)[-1])
    # The call keeps names as they were typed, and R accepts any unique abbreviation.
    formal <- setdiff(names(formals(glmnet::glmnet)), "...")
    whole <- formal[pmatch(names(call), formal)]
    names(call) <- ifelse(is.na(whole), names(call), whole)
    call <- call[setdiff(names(call), c("x", "y"))]
    c(found, list(
      lambda = fit$lambda, intercept = fit$a0, coef = fit$beta, names = rownames(fit$beta),
      n = fit$nobs, deviance = (1 - fit$dev.ratio) * fit$nulldev, offset = fit$offset,
      family = c(fit$family$family, fit$family$link), call = lapply(call, constant)
    ))
  } else if (inherits(fit, "ncvreg")) {
    c(found, list(names = rownames(fit$beta)[-1], eta = fit$linear.predictors), unclass(fit)[
      intersect(names(fit), c("beta", "lambda", "n", "y", "family", "penalty", "gamma", "alpha",
                              "penalty.factor"))
    ])
  } else found
}"""

_KINDS = "a glmnet, cv.glmnet, ncvreg or cv.ncvreg object"
_UNSUPPORTED = ("relaxed", "cv.relaxed", "coxnet", "multnet", "mrelnet", "ncvsurv")
_GLMNET_CLASSES = {"elnet": "gaussian", "lognet": "binomial", "fishnet": "poisson"}
_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


@dataclass(frozen=True, eq=False)
class Saved:
    """A path that was fitted in R, on R's scale of lambda.

    Attributes:
        options: Those of `penci.fit`'s options that the object settles.
        unknown: The options that it used but did not keep, each with the way to supply it.
        cv: The cross-validation curve and its choices of lambda, the default first.
        scales_y: Whether the ridge term was applied to a standardized response.
        evidence: What it kept of the data: "deviance" and "eta" along the path, and "y".
    """

    package: str
    lambdas: Array
    intercept: Array
    coef: Array
    names: list[str]
    n: int
    options: dict[str, Any]
    cv: dict[str, Any] | None
    evidence: dict[str, Array | None]
    unknown: dict[str, str] = field(default_factory=dict)
    scales_y: bool = False


def read(r_object: Any) -> Saved:
    """The contents of an R object, or of the one with this name in R's workspace."""
    by_name = isinstance(r_object, str) and r_object != ""
    if not (by_name or is_r_object(r_object)):
        raise InputError(
            f"from_r needs {_KINDS}, not a Python {type(r_object).__name__}; converting one loses "
            'its class, so pass its name in R instead, as in from_r("fit", X, y)'
        )
    found = session.run(_READ, r_object, by_name)
    classes = list(dict.fromkeys(found["class"]))
    if by_name and classes == ["NULL"]:
        raise InputError(f"R's workspace has no object named {r_object!r}; fit the model first")
    if "lambda" not in found or set(classes) & set(_UNSUPPORTED):
        raise InputError(
            f"from_r needs {_KINDS} for a Gaussian, binomial or Poisson response, not relaxed; "
            f"this one has class {listing(classes)}"
        )
    return _from_glmnet(found) if "glmnet" in classes else _from_ncvreg(found)


def _glmnet_family(found: dict[str, Any]) -> str:
    if found["family"] is None:
        return next(family for kind, family in _GLMNET_CLASSES.items() if kind in found["class"])
    family, link = found["family"]
    if _LINKS.get(family) != link:
        raise InputError(
            f"penci has no {family} family with the {link} link; fit a Gaussian, binomial or "
            "Poisson model with its default link"
        )
    return family


def _from_glmnet(found: dict[str, Any]) -> Saved:
    call, unknown = found["call"] or {}, {}
    options: dict[str, Any] = {"family": _glmnet_family(found)}
    if {"lower.limits", "upper.limits"} & call.keys():
        raise InputError("penci has no bounds on coefficients; fit without lower and upper limits")
    for argument, option, default, translate, how in (
        ("alpha", "penalty", 1.0, _elastic_net, "penalty=penci.ElasticNet(alpha)"),
        ("standardize", "standardize", True, bool, "standardize=True or False"),
        ("intercept", "intercept", True, bool, "intercept=True or False"),
    ):
        given = call.get(argument, np.array(default))
        if isinstance(given, np.ndarray):
            options[option] = translate(given.item())
        else:
            unknown[option] = how
    for used, option, how in (
        ("weights" in call, "weights", "the same weights="),
        (found["offset"].item(), "offset", "the same offset="),
        ("penalty.factor" in call, "penalty_factor", "penalty_factor= as it was typed in R"),
        ("exclude" in call, "penalty_factor", "penalty_factor= with inf for excluded columns"),
    ):
        if used:
            unknown[option] = how
    return Saved(
        package="glmnet",
        lambdas=found["lambda"],
        intercept=found["intercept"],
        coef=found["coef"].T.toarray(),
        names=found["names"],
        n=found["n"].item(),
        options=options,
        cv=found["cv"],
        evidence={"deviance": found["deviance"]},
        unknown=unknown,
        scales_y="elnet" in found["class"],
    )


def _elastic_net(alpha: float) -> Any:
    if alpha <= 0:
        raise InputError("penci has no ridge penalty (alpha = 0); fit with a small positive alpha")
    return Lasso() if alpha >= 1 else ElasticNet(alpha)


def _from_ncvreg(found: dict[str, Any]) -> Saved:
    (family,), (name,), alpha = found["family"], found["penalty"], found["alpha"].item()
    if alpha < 1 and (name, family) != ("lasso", "gaussian"):
        raise InputError(
            f"penci has no twin of ncvreg's ridge term for {name} in the {family} family; "
            "fit with alpha = 1"
        )
    concave = {"MCP": MCP, "SCAD": SCAD}.get(name)
    options = {
        "family": family,
        "penalty": concave(found["gamma"].item()) if concave else _elastic_net(alpha),
        "standardize": True,
        "intercept": True,
        "rescale": True,
    }
    return Saved(
        package="ncvreg",
        lambdas=found["lambda"],
        intercept=found["beta"][0],
        coef=found["beta"][1:].T,
        names=found["names"],
        n=found["n"].item(),
        options=options | {"penalty_factor": found["penalty.factor"]},
        cv=found["cv"],
        evidence={"eta": found["eta"], "y": found.get("y")},
    )
