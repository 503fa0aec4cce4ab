"""Run the references. Each output is plain data, so that it can be recorded as it is."""

import importlib.metadata
from dataclasses import replace
from typing import Any

import numpy as np

import r_bridge
from penci._interface import Array
from r_bridge import paths, session
from r_bridge.packages import common, glmnet
from validation.r.grid import Case

Output = dict[str, Any]

PYTHON_GLMNET = "python-glmnet"
SCREEN_SIZE = 12

_CROSS_VALIDATE = {
    "glmnet": "function(arguments, folds) {"
    + glmnet.PREPARE
    + """
      cv <- do.call(glmnet::cv.glmnet, c(arguments, list(foldid = folds)))
      list(mean = cv$cvm, std_error = cv$cvsd,
           chosen = match(c(cv$lambda.min, cv$lambda.1se), cv$lambda) - 1L)
    }""",
    # Its standard error is across rows and not folds, so it is not penci's.
    "ncvreg": """function(arguments, folds) {
      cv <- do.call(ncvreg::cv.ncvreg, c(arguments, list(fold = folds)))
      list(mean = cv$cve, chosen = cv$min - 1L)
    }""",
}


def from_r(case: Case) -> Output:
    """What the case's own R package gives."""
    if case.task == "screen":
        X, y, _ = case.inputs
        return {"selected": r_bridge.sis(X, y, family=case.family, size=SCREEN_SIZE).selected}
    if case.task == "path":
        return _as_output(paths.solve(case.package, case.model, case.lams))
    arguments = paths.PACKAGES[case.package].arguments(case.model, case.lams)
    curve = session.run(_CROSS_VALIDATE[case.package], arguments, case.folds, needs=case.package)
    return {name: values.tolist() for name, values in curve.items()}


def python_glmnet_version() -> str | None:
    try:
        return importlib.metadata.version(PYTHON_GLMNET)
    except importlib.metadata.PackageNotFoundError:
        return None


def suits_python_glmnet(case: Case) -> bool:
    """It is run on plain linear and logistic models only."""
    twists = {"offset", "several", "positive", "box", "relaxed"} & set(case.twists.split("+"))
    lacking = case.family not in ("gaussian", "binomial") or twists or case.penalty == "ridge"
    return (case.package, case.task) == ("glmnet", "path") and not lacking


def from_python_glmnet(case: Case) -> Output:
    """What glmnet's Fortran code gives, through python-glmnet."""
    from glmnet import ElasticNet, LogitNet

    # Unlike glmnet 4, it centres y to find its spread even when there is no intercept.
    centred = replace(case.model, design=replace(case.model.design, intercept=True))
    given = glmnet.arguments(case.model, case.lams, common.response_spread(centred))
    estimator = (ElasticNet if case.family == "gaussian" else LogitNet)(
        alpha=given["alpha"],
        lambda_path=given["lambda"],
        standardize=given["standardize"],
        fit_intercept=given["intercept"],
        tol=given["thresh"],
        max_iter=given["maxit"],
        n_splits=0,
    )
    estimator.fit(given["x"], given["y"], given["weights"], given["penalty.factor"])
    intercept = np.ravel(estimator.intercept_path_)
    coef = common.all_columns(case.model, estimator.coef_path_.reshape(-1, intercept.size).T)
    return _as_output(common.Answer.exact(case.lams, intercept, coef))


def _as_output(answer: common.Answer) -> Output:
    """The path as far as the reference solved the stated problem."""
    solved = np.logical_and.accumulate(answer.converged & ~answer.clipped)

    def nonzero(coef: Array) -> dict[str, list[Any]]:
        return {"columns": np.flatnonzero(coef).tolist(), "values": coef[coef != 0].tolist()}

    return {
        "n_reached": int(solved.sum()),
        "n_convex": int(answer.convex.sum()),
        "rows": [
            {"at": k, "intercept": float(answer.intercept[k]), **nonzero(answer.coef[k])}
            for k in np.flatnonzero(solved).tolist()
        ],
    }


def as_answer(case: Case, output: Output) -> common.Answer:
    """The path in an output, at the lams that it holds."""
    rows = output["rows"]
    at = np.array([row["at"] for row in rows], dtype=np.intp)
    coef = np.zeros((at.size, case.model.design.p))
    for full, row in zip(coef, rows, strict=True):
        full[row["columns"]] = row["values"]
    intercept = np.array([row["intercept"] for row in rows])
    answer = common.Answer.exact(case.lams[at], intercept, coef)
    return replace(answer, convex=at < output["n_convex"])
