"""Judge two solvers' answers to one problem. Nothing here needs R."""

from dataclasses import replace

import numpy as np
import pandas as pd

from penci import Path
from penci._interface import Array, Model, Problem, Solution, model_of
from r_bridge.packages.common import Answer, response_spread, score_unit

AGREE = "agree"
TIED = "same minimum"
LOCAL = "another local minimum"
CLIPPED = "R is approximate"
UNFINISHED = "not converged"
UNREACHED = "not reached by R"
PENCI_WRONG = "penci is wrong"
R_WRONG = "R is wrong"
BOTH_WRONG = "both are wrong"

MEANINGS = {
    AGREE: "the coefficients are equal to within the tolerance",
    TIED: "both sides minimize a convex objective, but the data do not pin down the coefficients",
    LOCAL: "both sides are stable stationary points of a nonconvex problem, so neither is in error",
    CLIPPED: "penci is stationary, and R cut off probabilities near 0 or 1",
    UNFINISHED: "a side is not stationary, and reported that it had not converged",
    UNREACHED: "R's path ended at a larger lam",
    PENCI_WRONG: "penci reported convergence at a point that is not even a local minimum",
    R_WRONG: "R reported convergence at a point that is not even a local minimum",
    BOTH_WRONG: "both reported convergence, and neither is at a local minimum",
}
WRONG = (PENCI_WRONG, R_WRONG, BOTH_WRONG)

#: Objectives closer than this, in squared units of the response, are equal.
_SAME_OBJECTIVE = 1e-10
#: An eigenvalue this far below the largest is zero.
_FLAT = 1e-8


def _is_saddle(problem: Problem, solution: Solution) -> bool:
    """Whether descent leads away from a stationary point, by the Jacobian of its equations.

    That is the Hessian of the objective, unless the penalty is rescaled and so moves with the fit.
    """
    columns, coef = solution.columns, solution.values
    if problem.penalty.convex or columns.size == 0 or problem.groups is not None:
        return False
    eta, first = problem.predictor(solution), int(problem.intercept)
    rows = np.vstack([np.ones((first, eta.size)), problem.matrix.block(columns)])
    curvature_scale = problem.curvature_scale(eta, columns)
    # The derivative of curvature_scale * coef.
    rescaled = np.eye(len(rows))[first:] * curvature_scale[:, None]
    if problem.rescale:
        rescaled += coef[:, None] * problem.loss.curvature_slopes(rows[first:] ** 2, eta) @ rows.T
    jacobian = problem.loss.hessian(eta).gram(rows)
    second_derivative = problem.penalty.second_derivative(
        curvature_scale * coef, problem.lams(solution.lam, columns)
    )
    jacobian[first:] += second_derivative[:, None] * rescaled
    rates = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)).real
    return bool(rates.min() < -_FLAT * np.abs(rates).max())


def _measures(model: Model, answer: Answer, side: str) -> pd.DataFrame:
    """One side's standing, recomputed from the coefficients that it reports."""
    solutions = [answer.solution(model, row) for row in range(answer.lams.size)]
    measures = {
        "objective": [model.problem.objective(solution) for solution in solutions],
        "kkt": [model.problem.kkt_residual(solution) for solution in solutions],
        "saddle": [_is_saddle(model.problem, solution) for solution in solutions],
        "selected": np.count_nonzero(answer.coef, axis=1),
        "converged": answer.converged,
    }
    return pd.DataFrame(measures, answer.lams).add_suffix(f"_{side}")


def _gaps(model: Model, ours: Answer, theirs: Answer, tolerance: float) -> pd.DataFrame:
    design, spread = model.design, response_spread(model)
    change, shift = ours.coef - theirs.coef, ours.intercept - theirs.intercept
    layers, moments = design.layers, design.moments
    slopes = change[:, : layers * design.base.p].reshape(len(change), layers, -1)
    levels = shift[:, None] if layers == 1 else change[:, -layers:]
    if design.family.has_classes_as_layers:  # only differences between classes mean anything
        slopes, levels = (part - part.mean(axis=1, keepdims=True) for part in (slopes, levels))
    size = np.where(moments.deviation > 0, moments.deviation, moments.mean)
    effect = np.abs(slopes * size).reshape(len(change), -1) / spread
    level = (
        np.abs(levels + slopes @ moments.mean * design.family.has_intercept).max(axis=1) / spread
    )

    def only(zero: Array) -> list[str]:
        # A column at its point of entry is zero or not by round-off.
        alone = zero[:, : effect.shape[1]] & (effect > tolerance)
        return [", ".join(design.names.of(np.flatnonzero(row))) for row in alone]

    gaps = {
        "coef_gap": np.maximum(np.abs(slopes).max(axis=(1, 2)), np.abs(levels).max(axis=1)),
        "scaled_gap": np.maximum(effect.max(axis=1), level),
        "only_penci": only(theirs.coef == 0),
        "only_r": only(ours.coef == 0),
        "convex": theirs.convex,
        "clipped": theirs.clipped,
    }
    return pd.DataFrame(gaps, theirs.lams)


def _verdict(row: pd.Series, convex: bool, tolerance: float, largest_kkt: float) -> str:
    if np.isnan(row["objective_r"]):
        return UNREACHED
    if row["scaled_gap"] <= tolerance:
        return AGREE
    faulty = [s for s in ("penci", "r") if row[f"saddle_{s}"] or not row[f"kkt_{s}"] <= largest_kkt]
    if row["clipped"] and "penci" not in faulty:
        return CLIPPED
    if not faulty and convex and row["lower"] != "tie":
        faulty = ["r" if row["lower"] == "penci" else "penci"]
    if not faulty:
        return TIED if convex else LOCAL
    wrong = tuple(side for side in faulty if row[f"converged_{side}"])
    return {(): UNFINISHED, ("penci",): PENCI_WRONG, ("r",): R_WRONG}.get(wrong, BOTH_WRONG)


def tabulate(path: Path, theirs: Answer, tolerance: float) -> pd.DataFrame:
    """The table of `Comparison.tidy`, for a path whose lams are distinct."""
    model, coef = model_of(path), path.sparse_coef.toarray()
    intercept = path.intercept if model.design.layers == 1 else 0 * path.lams
    ours = replace(Answer.exact(path.lams, intercept, coef), converged=path.converged)
    table = _measures(model, ours, "penci").join(_measures(model, theirs, "r"))
    table = table.join(_gaps(model, ours.at(theirs.lams), theirs, tolerance))
    lead = (table["objective_r"] - table["objective_penci"]) / response_spread(model) ** 2
    table["lower"] = np.select(
        [lead.isna(), lead > _SAME_OBJECTIVE, lead < -_SAME_OBJECTIVE], ["", "penci", "R"], "tie"
    )
    if model.options.relax != 1:  # a blend is stationary for no objective
        table[["kkt_penci", "kkt_r"]] = np.nan
    limits = model.problem.penalty.convex, tolerance, tolerance * score_unit(model)
    table["verdict"] = [_verdict(row, *limits) for _, row in table.iterrows()]
    columns = (
        "verdict coef_gap scaled_gap objective_penci objective_r lower kkt_penci kkt_r "
        "selected_penci selected_r only_penci only_r convex"
    )
    kinds = {"selected_r": "Int64", "convex": "boolean"}
    return table[columns.split()].astype(kinds).rename_axis("lam")
