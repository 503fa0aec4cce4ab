"""Tied times in ncvsurv and grpsurv, which take tied rows to fail one after another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from penci._interface import STOP, Array, Doubt, Model
from r_bridge.fits.models import revised
from r_bridge.fits.saved import Saved

#: A shift of this many standard errors costs a 95% interval less than a point of coverage.
_HARMLESS = 0.25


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
    return revised(model, {}, replace(model.design, y=y))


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
