"""glmnet (Friedman, Hastie and Tibshirani 2010) in penci's conventions.

With penalty factors f, glmnet's penalty on a standardized coefficient is

    lambda * f_j * (p / sum f) * (alpha |b| + (1 - alpha) b² / (2 s))

where s is the spread of a Gaussian response, and 1 in the other families.
"""

from typing import Any

import numpy as np
from scipy import sparse

from penci import ElasticNet, GroupLasso, Lasso, Ridge
from penci._interface import Array, Model, label_of
from r_bridge import session
from r_bridge.packages import common

#: Those that glmnet fits by itself.
PENALTIES = (Lasso, ElasticNet, Ridge, GroupLasso)

#: Turns `arguments` into glmnet's own. From version 5, it takes its thresholds in a list.
PREPARE = f"""
  formal <- names(formals(glmnet::glmnet))
  if (identical(arguments$family, "cox")) arguments$y <- ({common.AS_SURV})(arguments$y)
  arguments$family <- switch(arguments$family, gamma = Gamma("log"),
                             negbin = MASS::negative.binomial(arguments$theta), arguments$family)
  if (!"cox.ties" %in% formal) arguments$cox.ties <- NULL
  arguments$theta <- NULL
  arguments <- Filter(Negate(is.null), arguments)
  if ("control" %in% formal) {{
    limits <- c("thresh", "maxit")
    arguments <- c(arguments[setdiff(names(arguments), limits)], list(control = arguments[limits]))
  }}
"""

# For the families that it fits by Newton's method in R, glmnet has thresholds that are global.
_FIT = f"""function(arguments, relax) {{
  before <- glmnet::glmnet.control()
  on.exit(glmnet::glmnet.control(epsnr = before$epsnr, mxitnr = before$mxitnr))
  glmnet::glmnet.control(epsnr = 1e-16, mxitnr = 200)
  {PREPARE}
  fit <- do.call(glmnet::glmnet, c(arguments, if (relax < 1) list(relax = TRUE)))
  parts <- function(fit) {{
    layers <- if (is.list(fit$beta)) unname(fit$beta) else list(fit$beta)
    a0 <- if (is.null(fit$a0)) 0 * fit$lambda else fit$a0
    list(intercept = t(rbind(a0)), coef = lapply(layers, function(beta) t(as.matrix(beta))))
  }}
  list(reached = sum(is.finite(fit$lambda)), fit = parts(fit),
       refit = if (relax < 1) parts(fit$relaxed))
}}"""

_HAS_TIES = """function() "cox.ties" %in% names(formals(glmnet::glmnet))"""
_DEFAULT_TIES = """function() {
  if (requireNamespace("glmnet", quietly = TRUE)) eval(formals(glmnet::glmnet)$cox.ties, baseenv())
}"""


def default_ties() -> str:
    """The installed glmnet's rule for tied times. Before version 5 it had only Breslow's."""
    return str((session.run(_DEFAULT_TIES) or ["breslow"])[0])


def check(model: Model) -> None:
    """Refuse what glmnet cannot fit."""
    design, options, problem = model.design, model.options, model.problem
    # Its only groups are those of one column across the classes or responses.
    has_groups = options.groups is not None and np.unique(options.groups).size < design.base.p
    known = problem.penalty.convex and not has_groups and model.rotation is None
    common.refuse(
        "glmnet",
        {
            label_of(options.penalty): not known
            or (options.groups is not None and design.layers == 1)
        },
        "r_bridge.ncvreg has MCP and SCAD, r_bridge.grpreg groups, and penci.path every penalty",
    )
    constant = design.moments.deviation[common.usable(model)] == 0
    common.refuse(
        "glmnet",
        {"way to fit a constant column": constant.any()},
        "drop it and pass intercept=True",
    )
    common.refuse("glmnet", {'path for relax="cv"': options.relax == "cv"}, "pass a share")
    if getattr(design.family, "ties", None) == "efron" and common.has_tied_events(model):
        lacks = {
            "Efron's rule for ties before version 5": not session.run(
                _HAS_TIES, needs="glmnet"
            ).item()
        }
        common.refuse("glmnet", lacks, 'pass ties="breslow"')


def ridge_spread(model: Model) -> float:
    """The s above. Several responses are not scaled."""
    return common.response_spread(model) if model.design.layers == 1 else 1.0


def factor_scale(factor: Array) -> float:
    """What glmnet multiplies penalty factors by. An excluded column counts as 1."""
    return factor.size / float(np.where(np.isinf(factor), 1.0, factor).sum())


def _family(model: Model) -> dict[str, Any]:
    family, is_stacked = model.design.family, model.design.layers > 1
    grouping = "ungrouped" if model.options.groups is None else "grouped"
    return {
        "family": "mgaussian" if is_stacked and family.is_quadratic else family.name,
        "type.multinomial": grouping if family.has_classes_as_layers else None,
        "theta": getattr(family, "size", None),
        "cox.ties": getattr(family, "ties", None),
        "intercept": model.design.base.intercept if family.has_intercept else None,
    }


def arguments(model: Model, lams: Array, spread: float | None = None) -> dict[str, Any]:
    """The arguments with which glmnet solves `model` at decreasing `lams`; `spread` is s."""
    problem, design, columns = model.problem, model.design.base, common.usable(model)
    X, factor, box = common.usable_columns(model), problem.factor[columns], model.options.box
    box = None if box is None else box[:, columns]
    if factor.size == 1 or not factor.any():
        # glmnet needs two columns and one positive factor. A column of zeros never enters.
        stack = sparse.hstack if sparse.issparse(X) else np.hstack
        X, factor = stack([X, 0 * X[:, [0]]]), np.append(factor, 1.0)
        box = None if box is None else np.column_stack([box, [-np.inf, np.inf]])
    l1_ratio = problem.penalty.parameter
    strength = l1_ratio + (1 - l1_ratio) * (spread or ridge_spread(model))
    return _family(model) | {
        "x": common.dense(X, "glmnet") if design.family.takes_times else X,
        "y": common.response(model),
        "weights": design.weights * design.observations,
        "offset": problem.offset if problem.offset.any() else None,
        "alpha": l1_ratio / strength,
        "lambda": lams * strength / factor_scale(factor),
        "penalty.factor": factor,
        "lower.limits": None if box is None else box[0],
        "upper.limits": None if box is None else box[1],
        "standardize": model.options.standardize,
        "thresh": (common.STEP_PER_TOL * problem.tol) ** 2,  # of a squared step
        "maxit": common.most_passes(model, lams),
    }


def solve(model: Model, lams: Array) -> common.Answer:
    """glmnet's path at decreasing `lams`. It ends before a lam that does not converge."""
    share = float(model.options.relax)
    found = session.run(_FIT, arguments(model, lams), share, needs="glmnet")
    parts = [(share, found["fit"]), (1 - share, found["refit"])][: 1 + (share < 1)]
    reached = min(found["reached"].item(), *(len(fit["intercept"]) for _, fit in parts))
    intercept, coef = 0.0 * lams[:reached], np.zeros((reached, model.design.p))
    for weight, fit in parts:
        layers = [common.all_columns(model, layer[:reached]) for layer in fit["coef"]]
        own_intercept, own = common.as_layers(fit["intercept"][:reached], layers)
        intercept, coef = intercept + weight * own_intercept, coef + weight * own
    return common.Answer.exact(lams, intercept, coef)
