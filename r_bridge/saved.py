"""Read what a glmnet, ncvreg or grpreg object says about itself."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from penci import MCP, SCAD, ElasticNet, GroupLasso, InputError, Lasso, Ridge
from penci._interface import Array, listing
from r_bridge import session
from r_bridge.data import is_r_object
from r_bridge.packages.common import as_layers
from r_bridge.packages.grpreg import PENALTIES as GROUPED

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
    if (inherits(object, "cv.relaxed")) {
      cv$choices <- object$relaxed[c("lambda.1se", "lambda.min")]
      cv$shares <- setNames(object$relaxed[c("gamma.1se", "gamma.min")], names(cv$choices))
      cv$deviance <- FALSE
    }
  } else if (inherits(object, c("cv.ncvreg", "cv.ncvsurv", "cv.grpreg"))) {
    fit <- object$fit
    cv <- list(lambda = object$lambda, mean = object$cve, std_error = object$cvse,
               deviance = TRUE, choices = object["lambda.min"])
  }
  constant <- function(given) {
    if (identical(given, quote(T))) TRUE
    else if (identical(given, quote(F))) FALSE
    else if (is.numeric(given) || is.logical(given)) given
    else if (is.character(given)) given
    else if (is.call(given) && length(given) == 2 && identical(given[[1]], quote(`-`)) &&
             is.numeric(given[[2]])) -given[[2]]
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
    layers <- if (is.list(fit$beta)) unname(fit$beta) else list(fit$beta)
    c(found, list(
      lambda = fit$lambda, intercept = t(rbind(if (is.null(fit$a0)) 0 * fit$lambda else fit$a0)),
      coef = layers, names = rownames(layers[[1]]), grouped = isTRUE(fit$grouped),
      theta = if (is.list(fit$family)) get0(".Theta", environment(fit$family$variance)),
      n = fit$nobs, deviance = (1 - fit$dev.ratio) * fit$nulldev, offset = fit$offset,
      family = c(fit$family$family, fit$family$link), call = lapply(call, constant)
    ))
  } else if (inherits(fit, c("ncvreg", "grpreg"))) {
    fit <- unclass(fit)
    if (any(c("ncvsurv", "grpsurv") %in% found$class)) {
      fit[c("family", "beta")] <- list("cox", rbind(0, fit$beta))
      fit[c("linear.predictors", "y")] <- list(NULL)
    }
    if (!is.null(fit$group)) fit$group <- as.character(fit$group)
    c(found, list(names = rownames(fit$beta)[-1], eta = fit$linear.predictors), fit[
      intersect(names(fit), c("beta", "lambda", "n", "y", "family", "penalty", "gamma", "alpha",
                              "penalty.factor", "group"))
    ])
  } else found
}"""

_KINDS = "a fit of glmnet, ncvreg or grpreg, or of their cross-validation"
_GLMNET_CLASSES = {"elnet": "gaussian", "lognet": "binomial", "fishnet": "poisson"}
_GLMNET_CLASSES |= {"coxnet": "cox", "multnet": "multinomial", "mrelnet": "gaussian"}
_LINKED = {
    ("gaussian", "identity"): "gaussian",
    ("binomial", "logit"): "binomial",
    ("poisson", "log"): "poisson",
    ("Gamma", "log"): "gamma",
    ("Negative Binomial", "log"): "negbin",
}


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
    if "lambda" not in found:
        raise InputError(f"from_r needs {_KINDS}; this one has class {listing(classes)}")
    return _from_glmnet(found) if "glmnet" in classes else _from_ncvreg(found)


def _glmnet_family(found: dict[str, Any]) -> dict[str, Any]:
    if found["family"] is None:
        name = next(family for kind, family in _GLMNET_CLASSES.items() if kind in found["class"])
        return {"family": name}
    family, link = found["family"]
    if (name := _LINKED.get((family.partition("(")[0], link), "")) == "":
        raise InputError(
            f"penci has no {family} family with the {link} link; it has the default links, and "
            "for the gamma family the log"
        )
    return {
        "family": name,
        "dispersion": None if found["theta"] is None else 1 / found["theta"].item(),
    }


def _from_glmnet(found: dict[str, Any]) -> Saved:
    call, unknown = found["call"] or {}, {}
    options = _glmnet_family(found)
    if call.get("standardize.response", np.array(False)) != np.array(False):
        raise InputError("penci does not standardize responses; scale them, and fit again")
    if "coxnet" in found["class"] and call.get("cox.ties") != ["unknown"]:
        options["ties"] = call.get("cox.ties", ["breslow"])[0]
    for argument, option, default, translate, how in (
        ("alpha", "penalty", 1.0, _elastic_net, "penalty=penci.ElasticNet(alpha)"),
        ("standardize", "standardize", True, bool, "standardize=True or False"),
        ("intercept", "intercept", True, bool, "intercept=True or False"),
        ("lower.limits", "lower", -np.inf, _bound, "the same limits as lower="),
        ("upper.limits", "upper", np.inf, _bound, "the same limits as upper="),
    ):
        given = call.get(argument, np.array(default))
        if isinstance(given, np.ndarray):
            options[option] = translate(given.item())
        else:
            unknown[option] = how
    if found["grouped"].item() and "multnet" in found["class"]:
        if options.get("penalty", Lasso()) != Lasso():
            raise InputError("penci has no grouped elastic net for classes; fit with alpha = 1")
        options["penalty"] = GroupLasso(np.arange(len(found["names"])))
    intercept, coef = as_layers(found["intercept"], [layer.T.toarray() for layer in found["coef"]])
    for used, option, how in (
        ("relaxed" in found["class"] and found["cv"] is None, "relax", "relax= as R's gamma"),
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
        intercept=intercept,
        coef=coef,
        names=found["names"],
        n=found["n"].item(),
        options=options,
        cv=found["cv"],
        evidence={"deviance": found["deviance"]},
        unknown=unknown,
        scales_y="elnet" in found["class"],
    )


def _bound(limit: float) -> float | None:
    return None if np.isinf(limit) else float(limit)


def _elastic_net(alpha: float) -> Any:
    return Ridge() if alpha <= 0 else Lasso() if alpha >= 1 else ElasticNet(alpha)


def _grouped_penalty(found: dict[str, Any]) -> tuple[Any, Array]:
    """grpreg's penalty, and factors that leave its group 0 unpenalized."""
    (name,), groups = found["penalty"], np.array(found["group"])
    kinds = {theirs: ours for ours, theirs in GROUPED.items()}
    if name not in kinds:
        raise InputError(f"penci has no twin of grpreg's {name}; it has {listing(kinds)}")
    return kinds[name](groups, orthonormal=True), 1.0 * (groups != "0")


def _from_ncvreg(found: dict[str, Any]) -> Saved:
    (family,), (name,), alpha = found["family"], found["penalty"], found["alpha"].item()
    if alpha < 1 and (name, family) != ("lasso", "gaussian"):
        raise InputError(
            f"penci has no twin of ncvreg's ridge term for {name} in the {family} family; "
            "fit with alpha = 1"
        )
    if "group" in found:
        penalty, factor = _grouped_penalty(found)
    else:
        concave, factor = {"MCP": MCP, "SCAD": SCAD}.get(name), found["penalty.factor"]
        penalty = concave(found["gamma"].item()) if concave else _elastic_net(alpha)
    options = {
        "family": family,
        "penalty": penalty,
        "standardize": True,
        "intercept": True,
        "rescale": True,
    }
    if name in ("grMCP", "grSCAD"):  # grpreg does not keep gamma, and its defaults are these
        options["penalty"] = replace(penalty, gamma=3.0 if name == "grMCP" else 4.0)
    return Saved(
        package="grpreg" if "group" in found else "ncvreg",
        lambdas=found["lambda"],
        intercept=found["beta"][0],
        coef=found["beta"][1:].T,
        names=found["names"],
        n=found["n"].item(),
        options=options | {"penalty_factor": factor},
        cv=found["cv"],
        evidence={"eta": found["eta"], "y": found.get("y")} if "group" not in found else {},
    )
