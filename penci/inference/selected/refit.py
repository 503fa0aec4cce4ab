"""What the methods share: least squares on the selected columns, with X taken as fixed."""

from dataclasses import dataclass

import numpy as np

from penci._errors import Doubt, InputError, listing
from penci._types import Array
from penci.fitting.model import Model
from penci.fitting.pilot import Noise, estimate_noise, model_problem
from penci.inference.core.influence import user_contrasts
from penci.inference.core.method import Fits
from penci.inference.core.request import Request
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized


@dataclass(frozen=True, eq=False)
class Selection:
    """Least squares on the selected and the unpenalized columns, for the terms among them."""

    columns: Array
    terms: Array
    contrasts: Array
    fitted: Unpenalized
    notes: tuple[str, ...]

    @property
    def estimate(self) -> Array:
        return self.contrasts @ self.fitted.coef

    @property
    def root(self) -> Array:
        """Of the covariance, per unit of sigma."""
        return self.contrasts @ self.fitted.inverse.root / np.sqrt(self.fitted.eta.size)


def refit_selected(request: Request, problem: Problem, selected: Array) -> Selection:
    columns = np.union1d(selected, problem.unpenalized)
    fitted = fit_unpenalized(problem, columns)
    if fitted.inverse.rank < fitted.coef.size:
        redundant = ~fitted.inverse.identifies(np.eye(fitted.coef.size))[int(problem.intercept) :]
        raise InputError(
            f"the selected columns {listing(request.names(columns[redundant]))} "
            "are not identified, "
            "as each is a combination of others; drop the redundant ones, or raise lam"
        )
    terms = request.terms[(request.terms < 0) | np.isin(request.terms, columns)]
    chosen = listing(request.names(columns), 12) or "none"
    note = f"Only selected terms have a row. Selected: {chosen}."
    return Selection(columns, terms, user_contrasts(problem, columns, terms), fitted, (note,))


def selection_noise(request: Request) -> tuple[Noise, tuple[str, ...]]:
    noise = estimate_noise(model_problem(request.model), request.sigma)
    note = f"Errors are taken as normal with constant sigma = {noise.sigma:.4g}"
    return noise, (note + ("." if request.sigma else ", estimated from the full model."),)


def _is_plain_lasso(model: Model) -> bool:
    problem = model.problem
    return problem.penalty.is_lasso and problem.groups is None and model.stage is None


PLAIN_LASSO = Fits("the lasso with no first stage", _is_plain_lasso)


def tuning_doubts(request: Request) -> tuple[str, ...]:
    if isinstance(request.fit._choice.rule, float):
        return ()
    note = (
        "lam was tuned on y, which these intervals do not allow for. Give lam as a number, or "
        'use method="randomized".'
    )
    return (Doubt(note),)
