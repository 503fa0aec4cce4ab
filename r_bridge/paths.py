"""`r_bridge.glmnet`, `r_bridge.ncvreg` and `r_bridge.grpreg`."""

from dataclasses import replace
from typing import Any

import numpy as np

from penci import GroupLasso, Path
from penci._interface import (
    Array,
    Data,
    Doubt,
    Model,
    PathSolver,
    check_lams,
    counted,
    default_path,
    make_path,
    prepare,
)
from r_bridge import session
from r_bridge.data import native, native_call
from r_bridge.errors import RError
from r_bridge.packages import glmnet as glmnet_package
from r_bridge.packages import grpreg as grpreg_package
from r_bridge.packages import ncvreg as ncvreg_package
from r_bridge.packages.common import Answer, refuse

PACKAGES = {"glmnet": glmnet_package, "ncvreg": ncvreg_package, "grpreg": grpreg_package}

_STEP = 0.95


def glmnet(
    X: Data,
    y: Data = None,
    *,
    lams: Data = None,
    n_lams: int = 100,
    lam_min_ratio: float | None = None,
    **options: Any,
) -> Path:
    """`penci.path`, solved by R's glmnet: the lasso, ridge, elastic net and adaptive lasso.

    The arguments and the result are in penci's conventions, and the data may be R objects.
    The default grid, any first stage, and whatever `Path.select` computes are penci's.

    Raises:
        InputError: For an option that glmnet lacks.
        RUnavailableError: If R, rpy2 or glmnet is missing; the message gives the command.

    Examples:
        >>> import r_bridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> r_bridge.glmnet(X, y, lams=[40, 20]).select(20).selected
        ['bmi', 'bp', 's5']
    """
    return _path("glmnet", X, y, lams, n_lams, lam_min_ratio, options)


def ncvreg(
    X: Data,
    y: Data = None,
    *,
    lams: Data = None,
    n_lams: int = 100,
    lam_min_ratio: float | None = None,
    **options: Any,
) -> Path:
    """`penci.path`, solved by R's ncvreg: MCP, SCAD and the lasso. See `glmnet`.

    The default penalty is the lasso, as in `penci.path`. ncvreg has no weights or offset,
    always standardizes and always fits an intercept; asking otherwise raises `InputError`.

    Examples:
        >>> import r_bridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> r_bridge.ncvreg(X, y, penalty="mcp", lams=[40, 20]).select(20).selected
        ['bmi', 's5']
    """
    return _path("ncvreg", X, y, lams, n_lams, lam_min_ratio, options)


def grpreg(
    X: Data,
    y: Data = None,
    *,
    lams: Data = None,
    n_lams: int = 100,
    lam_min_ratio: float | None = None,
    **options: Any,
) -> Path:
    """`penci.path`, solved by R's grpreg: penalties on orthonormal groups. See `ncvreg`.

    The default penalty is `penci.GroupLasso(orthonormal=True)`.

    Examples:
        >>> import penci, r_bridge
        >>> path = r_bridge.grpreg("months ~ stage + sex", penci.datasets.trial(), lams=[2])
        >>> path.select(2).selected
        ['stage[T.II]', 'stage[T.III]']
    """
    options = {"penalty": GroupLasso(orthonormal=True)} | options
    return _path("grpreg", X, y, lams, n_lams, lam_min_ratio, options)


def _path(
    package: str,
    X: Data,
    y: Data,
    lams: Data,
    n_lams: int,
    lam_min_ratio: float | None,
    options: dict[str, Any],
) -> Path:
    X, y, options = native_call(X, y, options)
    model = prepare(X, y, **options)
    check(package, model)
    if lams is None:
        lams = [solution.lam for solution in default_path(model, n_lams, lam_min_ratio)]
    lams = check_lams(native(lams))
    return as_path(package, model, solve(package, model, lams), lams.size)


def check(package: str, model: Model) -> None:
    """Refuse a model that the package cannot fit."""
    refuse(package, {"constraints": model.options.constraints}, "leave them out")
    PACKAGES[package].check(model)


def descent(model: Model, lams: Array) -> Array:
    """`lams` in decreasing order, after small steps down from the null model.

    Both packages rely on warm starts, and a nonconvex solution depends on the way to it.
    """
    top, first = PathSolver(model.problem).lam_max or 1.0, lams.max()
    steps = np.log(max(first / top, 1e-3)) / np.log(_STEP)
    # Starting above the top also gives ncvreg the two values that it asks for.
    approach = np.append(max(top, first) / _STEP, top * _STEP ** np.arange(steps))
    return np.unique(np.concatenate([approach, lams]))[::-1]


def solve(package: str, model: Model, lams: Array) -> Answer:
    """The package's answer at those of `lams` that it reaches, in their order."""
    answer = PACKAGES[package].solve(model, descent(model, lams)).at(lams)
    if answer.lams.size == 0:
        raise RError(
            f"{package} stopped before it reached lam = {lams.max():.4g}; raise lam or max_iter"
        )
    return answer


def as_path(package: str, model: Model, answer: Answer, wanted: int) -> Path:
    """The answer as a `Path` that says where it came from, and whether it is short."""
    notes = [f"Solved by {package} {session.require(package)} in R."]
    if model.stage is not None:
        notes.append("The first stage is penci's.")
    if answer.clipped.any():
        notes.append(
            f"From lam = {answer.lams[answer.clipped].max():.4g}, some probabilities are so near "
            f"0 or 1 that {package} cuts them off, and its coefficients are approximate."
        )
    if answer.lams.size < wanted:
        notes.append(
            Doubt(
                f"{package} reached {answer.lams.size} of {counted(wanted, 'value')} of lam, down "
                f"to {answer.lams.min():.4g}: below it the fit saturated or did not converge."
            )
        )
    solutions = [
        replace(answer.solution(model, row), converged=bool(converged))
        for row, converged in enumerate(answer.converged)
    ]
    # Whatever relaxing there is, R has done.
    return make_path(replace(model, options=replace(model.options, relax=1.0)), solutions, notes)
