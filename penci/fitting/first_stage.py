"""The estimate behind adaptive weights and `keep_coef="initial"`."""

from dataclasses import dataclass

import numpy as np

from penci._types import Array
from penci.fitting.automatic import noise_unit
from penci.solver.problem import Problem
from penci.solver.scaled import scaled_lasso
from penci.solver.unpenalized import fit_unpenalized

# Half of lam="auto": a column that the first stage drops cannot come back.
_MULTIPLE = 0.25


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Coefficients on the solver's scale, and whether they are the maximum-likelihood ones."""

    coef: Array
    is_mle: bool

    @property
    def label(self) -> str:
        return "the unpenalized fit" if self.is_mle else "a lightly penalized lasso"


def first_stage(full: Problem) -> FirstStage:
    """Maximum likelihood where it exists and is unique, as in Xie (2018).

    Otherwise (too many columns, aliased columns, or separation) the lasso at half the automatic
    lam, with the kept columns unpenalized. That lasso meets every constraint, since the columns
    that it drops could not help to meet them later. Maximum likelihood meets the equalities.
    """
    usable, coef = full.usable, np.zeros(full.matrix.p)
    if usable.size + full.intercept < full.n:
        fitted = fit_unpenalized(full, usable)
        if fitted.inverse.null.shape[1] == 0:
            coef[usable] = fitted.coef[int(full.intercept) :]
            return FirstStage(coef, is_mle=True)
    return FirstStage(
        scaled_lasso(full, _MULTIPLE * noise_unit(full)).solution.dense(coef.size), is_mle=False
    )
