"""A lasso pilot fit, and its correction along a direction.

With z a column's direction, r the pilot's residuals, and H the projection on the pilot's other
columns,

    estimate = b + z'r / z'(I - H) x

solves z'r = 0 for that one coefficient while the rest of the pilot adjusts (Bellec and Zhang
2022). Its error is the sum over the rows of (I - H) z times the noise, over the same divisor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penci._types import Array
from penci.fitting.automatic import noise_unit
from penci.fitting.pilot import require_spare
from penci.inference.core.coupled import coupled_estimates
from penci.inference.core.errors import estimates_from_loadings, model_sd, raised_to_model
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.leverage import LEAVE_OUT, corrected_residual
from penci.inference.core.request import Request
from penci.inference.core.units import user_contrasts
from penci.inference.model.wide import constants
from penci.solver.firth import feedback_shift, score_shift
from penci.solver.inverse import Inverse, invert_columns
from penci.solver.problem import Problem
from penci.solver.scaled import ScaledFit, measure_noise, scaled_lasso
from penci.solver.solvers import make_solver
from penci.solver.unpenalized import regressors

# The steps by which lam is raised. A fit that does not converge, as under separation, takes every
# iteration allowed, so few of those are tried.
_RAISE, _UNSETTLED_RAISE = 1.1, 2.0
_DISPERSION_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Pilot:
    """A sparse fit of the model, with what its corrections share."""

    problem: Problem
    fit: ScaledFit

    @property
    def columns(self) -> Array:
        return self.fit.solution.columns

    @property
    def spare(self) -> float:
        return require_spare(self.problem.n - self.problem.intercept - self.fit.df)

    @cached_property
    def residual(self) -> Array:
        return self.problem.loss.residual(self.fit.eta)

    @cached_property
    def _span(self) -> tuple[Inverse, Array]:
        """The inverse information of its regressors, and an orthonormal basis of them."""
        block = regressors(self.problem, self.columns)
        inverse = invert_columns(block, self.problem.loss.information(self.fit.eta))
        return inverse, inverse.root.T @ block

    @property
    def basis(self) -> Array:
        return self._span[1]

    def start(self, contrasts: Array) -> Array:
        """The pilot's own value for contrasts of its regressors."""
        return contrasts @ self.problem.regressor_coef(self.fit.solution)

    def own_loadings(self, contrasts: Array) -> Array:
        """How those values move with the rows' noise."""
        inverse, basis = self._span
        return contrasts @ inverse.root @ basis * self.problem.weights

    def _steps(self, contrasts: Array, directions: Array, changes: Array) -> tuple[Array, Array]:
        """The directions less their part along the pilot's other columns, and the divisors.

        Each row of `changes` is what the linear predictor gains as its contrast rises by one.
        """
        problem, (inverse, basis) = self.problem, self._span
        information = problem.loss.information(self.fit.eta)
        shared, own = information.times(directions) @ basis.T, contrasts @ inverse.root
        own /= np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
        shared -= own * np.einsum("kr,kr->k", own, shared)[:, None]
        adjusted, pulls = directions - shared @ basis, information.times(changes)
        expected = np.einsum("kn,kn->k", directions, pulls) * self.spare / problem.n
        divisor = np.maximum(
            np.einsum("kn,kn->k", adjusted, pulls), constants.LEAST_DIVISOR * expected
        )
        return adjusted, np.where(divisor > 0, divisor, np.inf)

    def corrected(self, terms: Array, directions: Array) -> tuple[Array, Array]:
        """These columns' estimates, in the user's units, and their loadings on the rows."""
        problem, contrasts = self.problem, user_contrasts(self.problem, self.columns, terms)
        changes = problem.matrix.block(terms) / problem.matrix.unit[terms, None]
        adjusted, divisor = self._steps(contrasts, directions, changes)
        step = directions @ (problem.weights * self.residual) / divisor
        return self.start(contrasts) + step, adjusted * problem.weights / divisor[:, None]

    def corrected_whole(
        self, contrasts: Array, directions: Array, changes: Array, is_exact: Array
    ) -> tuple[Array, Array]:
        """The same for combinations, given as `contrasts` of the pilot's regressors.

        Unless a direction `is_exact` for each term, the pilot's own error is added to its error.
        """
        problem, (adjusted, divisor) = self.problem, self._steps(contrasts, directions, changes)
        divisor = divisor[:, None]
        shared = problem.loss.information(self.fit.eta).times(directions) @ self.basis.T
        left = (directions - shared @ self.basis) * problem.weights / divisor
        step = directions / divisor @ (problem.weights * self.residual)
        loadings = np.where(
            is_exact[:, None],
            adjusted * problem.weights / divisor,
            self.own_loadings(contrasts) + left,
        )
        return self.start(contrasts) + step, loadings

    def _row_errors(self, request: Request, estimate: Array, loadings: Array) -> InfluenceEstimate:
        problem, eta = self.problem, self.fit.eta
        variance = problem.loss.variance(eta)
        residual = sd = model_sd(request, variance, self.fit.sigma)
        if request.robust:
            power = constants.POWER if request.clusters is None else LEAVE_OUT
            residual = corrected_residual(request, problem, eta, self.basis, sd, power)[0]
        influence = estimates_from_loadings(request, estimate, loadings, residual, sd, self.spare)
        return raised_to_model(request, influence, loadings, variance)

    @property
    def _scale_error(self) -> float:
        """Where rows interact, effects that the pilot misses shrink all coefficients alike."""
        return float(1 / np.sqrt(2 * self.problem.effective_size))

    def with_errors(self, request: Request, estimate: Array, loadings: Array) -> InfluenceEstimate:
        """The pilot's residuals hold its own mistakes too, so these errors allow for them."""
        problem, eta = self.problem, self.fit.eta
        estimate = estimate + loadings @ feedback_shift(problem, eta, self.basis)
        if problem.family.has_row_formulas:
            influence = self._row_errors(request, estimate, loadings)
        else:
            influence = coupled_estimates(
                request, problem, eta, self.basis, estimate, loadings, constants.POWER
            )
        if problem.family.is_quadratic:
            return influence
        # One step leaves a bias about as large as the leading one of a fit of the pilot's size.
        unknown = [loadings @ score_shift(problem, eta, self.basis)]
        if not problem.family.has_row_formulas:
            unknown.append(estimate * self._scale_error)
        return replace(influence, root=np.column_stack([influence.root, *unknown]))


def _lasso(problem: Problem) -> ScaledFit:
    solver = make_solver(problem)
    multiple = (
        constants.PILOT_LAM if problem.family.is_collapsible else constants.LOGISTIC_PILOT_LAM
    )
    fitted = scaled_lasso(problem, multiple * noise_unit(problem), solver)
    room = constants.PILOT_SIZE * problem.effective_size * problem.equations
    most = problem.unpenalized.size + room
    while fitted.df > most and 0 < fitted.solution.lam < solver.lam_max:
        gain = _RAISE if fitted.solution.converged else _UNSETTLED_RAISE
        fitted = measure_noise(problem, solver.solve(gain * fitted.solution.lam))
    return fitted


def fit_pilot(problem: Problem) -> Pilot:
    """The lasso, in a family whose variance suits the data.

    Overdispersed counts would otherwise be fitted by their few largest rows.
    """
    fitted, family = _lasso(problem), problem.family
    for _ in range(_DISPERSION_ROUNDS):
        spare = max(1 - (fitted.df + problem.intercept) / problem.n, 0.1)
        suited = family.for_dispersion(problem.y, problem.weights, fitted.eta, spare)
        if suited is family:
            break
        problem = replace(problem, family=suited)
        fitted = _lasso(problem)
    return Pilot(problem, fitted)


def unshrunk(pilot: Pilot, columns: Array) -> Pilot:
    """The pilot again, with these columns unpenalized."""
    factor = pilot.problem.factor.copy()
    factor[columns] = 0.0
    problem = replace(pilot.problem, factor=factor)
    return Pilot(problem, _lasso(problem))
