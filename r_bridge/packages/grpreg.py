"""grpreg (Breheny and Huang 2015) in penci's conventions. Its scale of lam is already penci's."""

from dataclasses import replace
from typing import Any

import numpy as np

from penci import GroupLasso, GroupMCP, GroupSCAD
from penci._interface import Array, Model, label_of
from r_bridge import session
from r_bridge.packages import common

PENALTIES = {GroupLasso: "grLasso", GroupMCP: "grMCP", GroupSCAD: "grSCAD"}

_FIT = f"""function(arguments) {{
  is_cox <- arguments$family == "cox"
  if (is_cox) arguments$y <- ({common.AS_SURV})(arguments$y)
  fit <- if (is_cox) do.call(grpreg::grpsurv, arguments[names(arguments) != "family"])
         else do.call(grpreg::grpreg, arguments)
  list(coef = t(rbind(if (is_cox) 0, fit$beta)), passes = fit$iter)
}}"""


def check(model: Model) -> None:
    """Refuse what grpreg cannot fit."""
    options, family = model.options, model.design.family
    is_concave = not (model.problem.penalty.convex or family.is_quadratic)
    lacks = {
        label_of(options.penalty): type(options.penalty) not in PENALTIES,
        "groups that are not orthonormal": model.rotation is None,
        **common.lacks_of_plain_data(model),
        "rescale=False": is_concave and not options.rescale,
        # It measures their concavity against the largest fitted mean.
        "twin of penci's group MCP or SCAD for counts": is_concave and family.is_count,
    }
    common.refuse("grpreg", lacks, "use penci.path")


def arguments(model: Model, lams: Array) -> dict[str, Any]:
    """The arguments with which grpreg solves `model` at decreasing `lams`."""
    problem, columns = model.problem, common.usable(model)
    assert model.options.groups is not None
    labels = np.where(model.options.factor[columns] > 0, model.options.groups[columns], -1)
    distinct, first, groups = np.unique(labels, return_index=True, return_inverse=True)
    return {
        "X": common.dense(common.usable_columns(model), "grpreg") * model.full.matrix.unit[columns],
        "y": common.response(model),
        "group": groups + float(distinct[0] >= 0),
        "group.multiplier": problem.factor[columns[first[distinct >= 0]]],
        "family": problem.family.name,
        "penalty": PENALTIES[type(model.options.penalty)],
        "gamma": 4.0 if problem.penalty.convex else problem.penalty.parameter,
        "lambda": lams,
        "eps": common.STEP_PER_TOL * problem.tol,
        "max.iter": common.most_passes(model, lams),
    }


def _is_locally_convex(model: Model, answer: common.Answer, row: int) -> bool:
    """On the groups in the model and those that are next to enter, as ncvreg judges it."""
    problem, here = model.problem, answer.solution(model, row)
    ahead = answer.solution(model, min(row + 1, answer.lams.size - 1))
    if problem.penalty.convex or (columns := np.union1d(here.columns, ahead.columns)).size == 0:
        return True
    eta, first = problem.predictor(here), int(problem.intercept)
    hessian = problem.loss.hessian(eta).gram(
        np.vstack([np.ones((first, eta.size)), problem.matrix.block(columns)])
    )
    bend = problem.penalty.concavity(here.lam) * problem.curvature_scale(eta, columns)
    return bool(np.linalg.eigvalsh(hessian - np.diag(np.append(np.zeros(first), bend)))[0] > 0)


def solve(model: Model, lams: Array) -> common.Answer:
    """grpreg's path at decreasing `lams`. It ends where the fit saturates or passes run out."""
    fit = session.run(_FIT, arguments(model, lams), needs="grpreg")
    units = model.full.matrix.unit[common.usable(model)]
    answer = common.Answer.exact(
        lams, fit["coef"][:, 0], common.all_columns(model, fit["coef"][:, 1:] * units)
    )
    convex = [_is_locally_convex(model, answer, row) for row in range(answer.lams.size)]
    converged = np.cumsum(fit["passes"]) < common.most_passes(model, lams)
    clipped = common.is_clipped(model, answer.intercept, answer.coef)
    return replace(
        answer, clipped=clipped, converged=converged, convex=np.logical_and.accumulate(convex)
    )
