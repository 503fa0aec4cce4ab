"""Read a fit of ncvreg or grpreg, of their Cox models, or of their cross-validation."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from penci import MCP, SCAD, InputError
from penci._interface import listing
from r_bridge.fits.glmnet import elastic_net
from r_bridge.fits.saved import Saved, Tuning
from r_bridge.packages.grpreg import PENALTIES

if TYPE_CHECKING:
    from penci._interface import RValue

_GROUPED = {theirs: ours for ours, theirs in PENALTIES.items()}
_USUAL_GAMMA = {"grMCP": 3.0, "grSCAD": 4.0}


def _with_penalty(saved: Saved, fit: "RValue") -> Saved:
    (name,) = fit["penalty"].texts
    concave = {"MCP": MCP, "SCAD": SCAD}.get(name)
    parameter = fit["gamma" if concave else "alpha"].values.item()
    return replace(
        saved,
        options=saved.options | {"penalty": (concave or elastic_net)(parameter)},
        own_factors=fit["penalty.factor"].values.ravel().astype(float),
    )


def _with_groups(saved: Saved, fit: "RValue") -> Saved:
    """Its group 0 is not penalized, and only its Cox fits keep gamma."""
    name = (fit["penalty"].texts or ["group bridge"])[0]
    if name not in _GROUPED:
        raise InputError(
            f"penci has no twin of grpreg's {name}, only of {listing(_GROUPED)}; fit again in R "
            'with penalty = "grLasso"'
        )
    if name != "grLasso" and saved.options["family"] == "poisson":
        raise InputError(
            f"penci has no twin of grpreg's {name} for counts; fit again in R with "
            'penalty = "grLasso"'
        )
    groups = fit["group"].values
    shape = {"gamma": _USUAL_GAMMA[name]} if name in _USUAL_GAMMA else {}
    if shape and fit["gamma"]:
        shape["gamma"] = fit["gamma"].values.item()
    penalty = _GROUPED[name](groups, orthonormal=True, **shape)
    return replace(
        saved,
        package="grpreg",
        presumed={"penalty": penalty, "penalty_factor": 1.0 * (groups.astype(str) != "0")},
        own_factors=fit["group.multiplier"].values.astype(float),
    )


def read_path(fit: "RValue") -> Saved:
    """A fit of class ncvreg or grpreg."""
    is_cox = bool(fit["fail"])
    family, beta = "cox" if is_cox else fit["family"].texts[0], fit["beta"].values
    is_twin = (fit["penalty"].texts, family) == (["lasso"], "gaussian")
    if fit["alpha"].values.item() < 1 and not is_twin:
        raise InputError(
            "penci has a twin of this package's ridge term only for the Gaussian lasso; fit again "
            "in R with alpha = 1"
        )
    if beta.ndim > 2:
        raise InputError("penci has no twin of grpreg for several responses; fit one at a time")
    options: dict[str, Any] = {"standardize": True, "intercept": True, "rescale": True}
    evidence = {"eta": fit["linear.predictors"], "y": fit["y"]}
    if is_cox:
        evidence = {"eta": evidence["eta"], "time": fit["time"], "event": fit["fail"]}
    saved = Saved(
        package="ncvreg",
        lambdas=fit["lambda"].values,
        intercept=0 * beta[0] if is_cox else beta[0],
        coef=beta[1 - is_cox :].T,
        names=fit["beta"].row_names[1 - is_cox :],
        n=int(fit["n"].values.item()),
        options=options | {"family": family},
        evidence={name: 1.0 * kept.values for name, kept in evidence.items() if kept},
        tie_order=fit["order"].values.astype(np.intp) - 1 if is_cox else None,
    )
    return _with_groups(saved, fit) if fit["group"] else _with_penalty(saved, fit)


def read_cv(cv: "RValue") -> Saved:
    """A fit of class cv.ncvreg or cv.grpreg."""
    saved = read_path(cv["fit"])
    curve = (cv["lambda"].values, cv["cve"].values, cv["cvse"].values) if cv["cvse"] else None
    choices = {"lambda.min": cv["lambda.min"].values.item()}
    return replace(saved, tuning=Tuning(f"cv.{saved.package}", choices, curve=curve))
