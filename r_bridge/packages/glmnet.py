"""glmnet (Friedman, Hastie and Tibshirani 2010) in penci's conventions.

With penalty factors f, glmnet's penalty on a standardized coefficient is

    lambda * f_j * (p / sum f) * (alpha |b| + (1 - alpha) b² / (2 s))

where s is the spread of a Gaussian response, and 1 in the other families.
"""

from typing import Any

import numpy as np
from scipy import sparse

from penci import ElasticNet, Lasso
from penci._interface import Array, Model, label_of
from r_bridge import session
from r_bridge.packages import common

#: Those that glmnet fits by itself.
PENALTIES = (Lasso, ElasticNet)

# From version 5, glmnet takes its thresholds in a list.
_FIT = """function(arguments) {
  if ("control" %in% names(formals(glmnet::glmnet))) {
    limits <- c("thresh", "maxit")
    arguments <- c(arguments[setdiff(names(arguments), limits)], list(control = arguments[limits]))
  }
  fit <- do.call(glmnet::glmnet, arguments)
  list(reached = sum(is.finite(fit$lambda)), intercept = fit$a0, coef = t(as.matrix(fit$beta)))
}"""


def check(model: Model) -> None:
    """Refuse what glmnet cannot fit."""
    penalty, constant = model.options.penalty, model.design.moments.deviation == 0
    known = model.problem.penalty.convex and model.problem.groups is None
    common.refuse(
        "glmnet",
        {label_of(penalty): not known},
        "r_bridge.ncvreg has MCP and SCAD, and penci.path has every penalty",
    )
    common.refuse(
        "glmnet",
        {"way to fit a constant column": constant[model.problem.usable].any()},
        "drop the column and pass intercept=True",
    )


def factor_scale(factor: Array) -> float:
    """What glmnet multiplies penalty factors by. An excluded column counts as 1."""
    return factor.size / float(np.where(np.isinf(factor), 1.0, factor).sum())


def arguments(model: Model, lams: Array, spread: float | None = None) -> dict[str, Any]:
    """The arguments with which glmnet solves `model` at decreasing `lams`; `spread` is s."""
    problem, X = model.problem, common.usable_columns(model)
    factor = problem.factor[problem.usable]
    if factor.size == 1 or not factor.any():
        # glmnet needs two columns and one positive factor. A column of zeros never enters.
        stack = sparse.hstack if sparse.issparse(X) else np.hstack
        X, factor = stack([X, 0 * X[:, [0]]]), np.append(factor, 1.0)
    l1_ratio = problem.penalty.parameter
    strength = l1_ratio + (1 - l1_ratio) * (spread or common.response_spread(model))
    return {
        "x": X,
        "y": problem.y,
        "family": problem.family.name,
        "weights": problem.weights * problem.n,
        "offset": problem.offset if problem.offset.any() else None,
        "alpha": l1_ratio / strength,
        "lambda": lams * strength / factor_scale(factor),
        "penalty.factor": factor,
        "standardize": model.options.standardize,
        "intercept": problem.intercept,
        "thresh": (common.STEP_PER_TOL * problem.tol) ** 2,  # of a squared step
        "maxit": common.most_passes(model, lams),
    }


def solve(model: Model, lams: Array) -> common.Answer:
    """glmnet's path at decreasing `lams`. It ends before a lam that does not converge."""
    fit = session.run(_FIT, arguments(model, lams), needs="glmnet")
    coef = common.all_columns(model, fit["coef"][: fit["reached"].item()])
    return common.Answer.exact(lams, fit["intercept"], coef)
