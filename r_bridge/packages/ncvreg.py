"""ncvreg (Breheny and Huang 2011) in penci's conventions. Its scale of lam is already penci's."""

from typing import Any

import numpy as np

from penci import MCP, SCAD, AdaptiveLasso, ElasticNet, Lasso
from penci._interface import Array, Model, kernel_of, label_of
from r_bridge import session
from r_bridge.packages import common

_PENALTIES = {Lasso: "lasso", ElasticNet: "lasso", AdaptiveLasso: "lasso", MCP: "MCP", SCAD: "SCAD"}

_FIT = f"""function(arguments) {{
  is_cox <- arguments$family == "cox"
  if (is_cox) arguments$y <- ({common.AS_SURV})(arguments$y)
  fit <- if (is_cox) do.call(ncvreg::ncvsurv, arguments[names(arguments) != "family"])
         else do.call(ncvreg::ncvreg, arguments)
  list(coef = t(rbind(if (is_cox) 0, fit$beta)), passes = fit$iter,
       n_convex = min(fit$convex.min, Inf))
}}"""


def check(model: Model) -> None:
    """Refuse what ncvreg cannot fit."""
    penalty, glm = model.options.penalty, not model.design.family.is_quadratic
    kernel = kernel_of(penalty)
    lacks = {
        label_of(penalty): type(penalty) not in _PENALTIES,
        **common.lacks_of_plain_data(model),
        "rescale=False": glm and kernel.flattens and not model.options.rescale,
        # Its ridge term in a GLM is multiplied by each coordinate's curvature.
        "plain elastic net in a GLM": glm and kernel.convex and not kernel.is_lasso,
    }
    common.refuse("ncvreg", lacks, "use penci.path, or r_bridge.glmnet for a convex penalty")


def _units(model: Model) -> Array:
    """Multipliers that keep ncvreg from taking a column of small numbers for a constant."""
    return model.problem.matrix.unit[model.problem.usable]


def arguments(model: Model, lams: Array) -> dict[str, Any]:
    """The arguments with which ncvreg solves `model` at decreasing `lams`."""
    problem = model.problem
    return {
        "X": common.dense(common.usable_columns(model), "ncvreg") * _units(model),
        "y": common.response(model),
        "family": problem.family.name,
        "penalty": _PENALTIES[type(model.options.penalty)],
        "alpha" if problem.penalty.convex else "gamma": problem.penalty.parameter,
        "lambda": lams,
        "penalty.factor": problem.factor[problem.usable],
        "eps": common.STEP_PER_TOL * problem.tol,
        "max.iter": common.most_passes(model, lams),
        "convex": not problem.penalty.convex,
        "returnX": False,
    }


def solve(model: Model, lams: Array) -> common.Answer:
    """ncvreg's path at decreasing `lams`. It ends where the fit saturates or passes run out."""
    fit = session.run(_FIT, arguments(model, lams), needs="ncvreg")
    reached = len(fit["coef"])
    intercept, coef = (
        fit["coef"][:, 0],
        common.all_columns(model, fit["coef"][:, 1:] * _units(model)),
    )
    return common.Answer(
        lams=lams[:reached],
        intercept=intercept,
        coef=coef,
        converged=np.cumsum(fit["passes"]) < common.most_passes(model, lams),
        convex=np.arange(reached) < fit["n_convex"],
        clipped=common.is_clipped(model, intercept, coef),
    )
