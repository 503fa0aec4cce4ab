"""The model that responses are drawn from, and the lasso's view of it."""

from dataclasses import dataclass

import numpy as np

from penci._errors import InputError, check_number
from penci._memory import require_memory
from penci._types import Array, Data
from penci.families.glm import as_glm
from penci.fitting.model import Model
from penci.fitting.pilot import Noise, estimate_noise, model_problem
from penci.fitting.results import Fit, check_fit
from penci.solver.problem import Problem


@dataclass(frozen=True, eq=False)
class Setting:
    """A fit's penalty and lam, with assumed true coefficients (on the solver's scale) and noise."""

    fit: Fit
    coef: Array
    noise: Noise

    @property
    def model(self) -> Model:
        return self.fit._model.expanded

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def eta(self) -> Array:
        used = np.flatnonzero(self.coef)
        fitted = self.problem.matrix.combine(used, self.coef[used])
        return self.problem.offset + self.fit._choice.solution.intercept + fitted

    @property
    def lams(self) -> Array:
        """Each usable column's own lam."""
        return self.problem.lams(self.fit.lam, self.problem.usable)

    @property
    def score_noise(self) -> float:
        """sigma / sqrt(n): the standard deviation of a standardized column's score."""
        return self.noise.sigma / np.sqrt(self.problem.n)

    @property
    def precisions(self) -> Array:
        """The inverse of each row's variance, relative to that of the model.

        Weights of no stated type are precisions for a Gaussian response only.
        """
        problem, kind = self.problem, self.problem.weighting.kind
        if kind == "precision" or (kind is None and problem.family.is_quadratic):
            return problem.weights * problem.likelihood_scale
        return np.ones(problem.weights.size)

    def whitened(self) -> Array:
        """The usable columns times the roots of the weights, one per row: C is its Gram matrix."""
        problem = self.problem
        require_memory(
            3 * problem.usable.size * problem.n, "A dense copy of X", "screen the columns first"
        )
        return problem.matrix.block(problem.usable) * np.sqrt(problem.weights)


def make_setting(fit: Fit, coef: Data, sigma: float | None) -> Setting:
    """By default the truth is the fit itself, with sigma estimated from the full model."""
    model = check_fit(fit)._model.expanded
    model.design.require_single("sampling")
    model.design.require_columns("sampling")
    model.design.require_independent("sampling", "use confint or joint_test")
    as_glm(model.design.family)
    if fit.relax < 1 or model.options.is_restricted or model.rotation is not None:
        raise InputError("sampling takes no bounds, constraints, relaxed fit or orthonormal groups")
    problem, assumed = model.problem, fit._choice.solution.dense(model.design.p)
    if coef is not None:
        given = np.full(model.design.p, coef) if np.isscalar(coef) and coef == 0 else coef
        values, unit = model.design.names.values("coef", given, default=0.0), problem.matrix.unit
        if np.isinf(values).any():
            raise InputError("coef has infinite values")
        assumed = np.divide(values, unit, out=np.zeros(unit.size), where=unit > 0)
        assumed[model.fixed] -= model.fixed_values  # the offset holds that much already
    if sigma is not None and not problem.family.is_quadratic:
        raise InputError(f"sigma is for Gaussian responses; a {fit.family} one has none")
    if not problem.family.has_dispersion:
        return Setting(fit, assumed, Noise(1.0))
    known = None if sigma is None else check_number("sigma", sigma, above=0)
    return Setting(fit, assumed, estimate_noise(model_problem(model), known))


def require_lasso(setting: Setting, what: str) -> None:
    """The closed-form density is the Gaussian lasso's, with its weights taken as fixed."""
    problem = setting.problem
    if not (problem.family.is_quadratic and problem.penalty.is_lasso and problem.groups is None):
        raise InputError(f'{what} is for the Gaussian lasso; use penci.sample(method="direct")')
    require_fixed_lams(setting, what)


def require_fixed_lams(setting: Setting, what: str) -> None:
    """Refuse what leaves no plain map from the noise to the estimate."""
    problem = setting.problem
    if problem.weighting.kind == "sampling":
        raise InputError(f'{what} takes no sampling weights; use penci.sample(method="direct")')
    if setting.coef[np.isinf(problem.factor)].any():
        raise InputError(
            f"{what} needs coef to be zero for excluded columns, and as fixed for fixed ones"
        )
    if not setting.lams.any():
        raise InputError(f"{what} needs a positive lam and a penalized column")
