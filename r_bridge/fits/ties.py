"""Tied times as R's packages take them.

ncvsurv and grpsurv take tied rows to fail one after another. glmnet 4 keeps a censored row at risk
at its own time by adding a trifle to it, which rounding takes away again if times are large.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from penci._interface import EVENT, START, STOP, STRATUM, Array, Doubt, Model
from r_bridge.fits.models import revised
from r_bridge.fits.saved import Saved

#: A shift of this many standard errors costs a 95% interval less than a point of coverage.
_HARMLESS = 0.25
_TRIFLE = 100 * np.finfo(float).eps

SMALLER_TIMES = "fit again in R with the times divided by their maximum"


def in_order(model: Model, order: Array | None) -> Model:
    """The model with tied times moved apart in their last bits, so that they are in this order."""
    if order is None:
        return model
    y = model.design.y.copy()
    times = y[order, STOP]
    later = pd.Series(times).groupby(times).cumcount(ascending=False).to_numpy()
    if not later.any():
        return model
    y[order, STOP] = times - later * np.spacing(times.max())
    setup = *model.design.setup, "Tied times are taken in the order of the rows."
    return revised(model, {}, replace(model.design, y=y, setup=setup))


def note(saved: Saved, tied: Model, ordered: Model, row: int) -> str:
    """What that order does to the scores, in standard errors. Sorted rows can bias the fit."""
    plain, problem = tied.full, ordered.full
    solution = ordered.from_user_units(0.0, 0.0, saved.coef[row])
    eta, columns = ordered.problem.predictor(solution), problem.usable
    gap = np.abs(problem.score(eta) - plain.score(eta))[columns]
    block = problem.matrix.block(columns)
    information = np.einsum("ij,ij->i", problem.loss.hessian(eta).times(block), block)
    shift = float(np.max(gap * np.sqrt(problem.n / np.maximum(information, 1e-300)), initial=0.0))
    said = (
        f"As in {saved.package}, rows with tied times are taken to fail in the order of the rows. "
        f"That moves a column's score by up to {shift:.2f} standard errors from Efron's rule, "
        'which from_r uses if you pass ties="efron".'
    )
    return (
        Doubt(f"{said} Do so: this order can bias every interval.") if shift > _HARMLESS else said
    )


def at_stake(model: Model) -> Array:
    """The censored rows that glmnet 4 may leave out of the risk set of an event at their time."""
    if not model.design.family.takes_times:
        return np.empty(0, dtype=np.intp)
    y = model.design.y
    keys, is_event = pd.MultiIndex.from_arrays(y.T[[STOP, STRATUM]]), y[:, EVENT] > 0
    is_lost = y[:, STOP] + _TRIFLE == y[:, STOP]
    return np.flatnonzero(is_lost & ~is_event & keys.isin(keys[is_event]))


def deviance_at_stake(model: Model, etas: Array) -> Array:
    """The most by which leaving those rows out could change each predictor's gain in deviance."""
    design, rows, most = model.design, at_stake(model), np.zeros(len(etas))
    y, weights = design.y, design.weights * design.weighting.total
    etas = np.vstack([design.offset, etas])
    hazards = weights * np.exp(etas - etas.max(axis=1, keepdims=True))
    for time, stratum in np.unique(y[rows][:, [STOP, STRATUM]], axis=0):
        at_risk = (y[:, STRATUM] == stratum) & (y[:, START] < time) & (y[:, STOP] >= time)
        is_tied = at_risk & (y[:, STOP] == time)
        shares = hazards[:, is_tied & (y[:, EVENT] == 0)] / (hazards @ at_risk)[:, None]
        left = 1 - np.maximum(shares[1:].sum(axis=1), shares[0].sum())
        deaths = weights @ (is_tied * y[:, EVENT])
        most += 2 * deaths * np.abs(shares[1:] - shares[0]).sum(axis=1) / left
    return most
