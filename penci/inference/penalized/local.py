"""A penalized fit's optimality conditions, linearized: the normal map near the solution.

With Z = [1, X], the conditions on the intercept and the active columns A read
Z_A' residual / n = P'(|b_A|) sign(b_A). Their Jacobian is J = H_AA + diag P'', so an error ξ in
the score moves the fit by J⁻¹ ξ_A (Lu et al. 2017; Yu et al. 2019). Each row's share of ξ is
carried along, so that no p × p matrix is formed. Under constraints, J⁻¹ is the inverse within the
face on which the fit lies.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from penci._memory import require_memory
from penci._types import Array
from penci.fitting.pilot import estimate_noise, model_problem, require_spare
from penci.inference.core.errors import effective_df, model_sd
from penci.inference.core.influence import by_cluster
from penci.inference.core.leverage import MOST_LEVERAGE
from penci.inference.core.request import Request
from penci.solver.problem import Problem
from penci.solver.unpenalized import fit_unpenalized, regressors


@dataclass(frozen=True, eq=False)
class Equations:
    """The optimality conditions of some columns, on the solver's scale.

    Attributes:
        sign: Of the coefficient, or at zero of the score.
        lams: Each column's own lam.
        curvature_scale: The factor on the coefficient inside the penalty.
        second_derivative: The penalty's second derivative in the coefficient.
        slopes: The derivative of the condition in each row's linear predictor, negated.
        errors: Each row's contribution to the error in the condition.
    """

    block: Array
    coef: Array
    score: Array
    sign: Array
    lams: Array
    curvature_scale: Array
    second_derivative: Array
    slopes: Array
    errors: Array


def compact(root: Array) -> Array:
    """A root of the same covariance, with no more columns than rows."""
    return np.array(np.linalg.qr(root.T, mode="r")).T if len(root) < root.shape[1] else root


def _inverted(jacobian: Array, scale: Array) -> tuple[Array, Array]:
    """A generalized inverse, and whether it determines each coordinate."""
    scales = np.outer(scale, scale)
    inverse = np.linalg.pinv(jacobian / scales, 1e-12) / scales
    return inverse, np.abs((inverse @ jacobian).diagonal() - 1) < 1e-5


class LocalModel:
    """The linearization at a fit.

    Args:
        held: Columns to treat as inactive, whatever their coefficients.
        as_published: Count only the score's error. Otherwise everything else that the penalty
            takes from the data counts too: column scales, curvatures and a first stage.
    """

    def __init__(self, request: Request, held: Array | None = None, as_published: bool = False):
        self.request, self.problem, self._complete = (
            request,
            request.model.problem,
            not as_published,
        )
        problem, solution = self.problem, request.solution
        self.eta = problem.predictor(solution)
        self.residual, self.hessian = (
            problem.loss.residual(self.eta),
            problem.loss.hessian(self.eta),
        )
        self.working = problem.working_weights(self.eta)
        self.coef = solution.dense(problem.matrix.p)
        # A coefficient at the solver's tolerance is on a knot of the path, and counts as zero.
        effect = np.abs(self.coef) * np.sqrt(problem.curvature)
        self.coef[effect < 1e-7 * np.sqrt(problem.weights @ self.residual**2)] = 0.0
        active = np.union1d(np.flatnonzero(self.coef), problem.unpenalized)
        if problem.box is not None:  # a coefficient on a bound is held there, as a zero is
            self.coef = np.clip(self.coef, *problem.box)
            active = active[(self.coef[active] != problem.box[:, active]).all(axis=0)]
        face = None if problem.constraints is None else problem.face(solution, active)
        free = active.size if face is None else face.shape[1]
        self.spare: float = problem.n - problem.intercept - free
        self.active = active if held is None else np.setdiff1d(active, held)
        self.first = int(problem.intercept)

        self.base = self.equations(np.append(np.full(self.first, -1), self.active))
        if not problem.penalty.is_lasso and problem.penalty.convex:
            self.spare = max(self.spare, problem.n / 2)  # a ridge term leaves rows to spare
        require_spare(self.spare - 1)
        require_memory(
            6 * active.size**2, f"The normal map of {active.size:,} columns", 'use target="model"'
        )
        jacobian = self.base.slopes @ self.base.block.T + np.diag(self.base.second_derivative)
        scale = np.sqrt(np.maximum(self.base.block**2 @ self.working, 1e-300))
        if face is None:
            self.inverse, self.is_determined = _inverted(jacobian, scale)
        else:
            face = linalg.block_diag(np.eye(self.first), face)
            inverse, is_seen = _inverted(face.T @ jacobian @ face, np.sqrt(scale**2 @ face**2))
            self.inverse, self.is_determined = (
                face @ inverse @ face.T,
                ~face[:, ~is_seen].any(axis=1),
            )
        #: Each row's contribution to the error in the intercept and the active coefficients.
        self.influence = self.inverse @ self.base.errors

    @cached_property
    def score(self) -> Array:
        """Every column's, less the pull of any constraints."""
        return self.problem.net_score(self.request.solution)

    def box(self, terms: Array) -> Array:
        """The terms' lower and upper bounds, which may be infinite."""
        unbounded, box = np.array([[-np.inf], [np.inf]]), self.problem.box
        return np.where(terms < 0, unbounded, unbounded if box is None else box[:, terms])

    def equations(self, columns: Array) -> Equations:
        """The conditions of these columns; position -1 is the intercept."""
        problem, penalty, is_column = self.problem, self.problem.penalty, columns >= 0
        block = np.ones((columns.size, problem.matrix.n))
        block[is_column] = problem.matrix.block(columns[is_column])
        coef = np.where(is_column, self.coef[columns], self.request.solution.intercept)
        score = block @ (problem.weights * self.residual)
        push = score if problem.constraints is None else self.score[columns]
        sign = np.sign(np.where(coef != 0, coef, push))
        lams = np.where(is_column, problem.lams(self.request.solution.lam, columns), 0.0)
        curvature_scale = block**2 @ self.working if problem.rescale else np.ones(columns.size)
        slope, second_derivative = (
            penalty.slope(curvature_scale * coef, lams),
            penalty.second_derivative(curvature_scale * coef, lams) * (lams > 0),
        )

        slopes = self.hessian.times(block)
        errors = self._errors(block * problem.weights, problem, self.eta)
        if self._complete and problem.rescale:
            moved = problem.loss.curvature_slopes(block**2, self.eta)
            slopes = slopes + (second_derivative * coef)[:, None] * moved
        if self._complete and self.request.robust:
            errors -= self._penalty_errors(
                columns, block, sign * slope, second_derivative * coef, curvature_scale
            )
        if self._complete and (stage := self._stage) is not None:
            errors -= self._stage_errors(columns, slopes, sign * slope * (coef != 0), stage)
        if self.request.robust:
            errors = problem.loss.by_subject(errors - np.outer(errors.sum(axis=1), problem.weights))
        return Equations(
            block,
            coef,
            score,
            sign,
            lams,
            curvature_scale,
            curvature_scale * second_derivative,
            slopes,
            errors,
        )

    def _errors(self, loadings: Array, problem: Problem, eta: Array) -> Array:
        """Each row's contribution to the error in `loadings @ residual`."""
        if self.request.robust:
            return problem.loss.row_scores(loadings, eta)
        return loadings * self._sd

    @cached_property
    def _sd(self) -> Array:
        sigma = 1.0
        if self.problem.family.has_dispersion:
            sigma = estimate_noise(model_problem(self.request.model), self.request.sigma).sigma
        return model_sd(self.request, self.problem.loss.variance(self.eta), sigma)

    def _penalty_errors(
        self, columns: Array, block: Array, pull: Array, pull_slope: Array, curvature_scale: Array
    ) -> Array:
        """Each row's effect on the penalty's pull, through the column's scale and curvature."""
        problem, options = self.problem, self.request.model.options
        errors = np.zeros_like(block)
        if options.standardize:
            gain = pull + (-curvature_scale if problem.rescale else 1.0) * pull_slope
            gain = gain * (1 - options.penalty._weight_power)
            centred = block - (block @ problem.weights)[:, None]
            errors += 0.5 * gain[:, None] * centred**2 * problem.weights
        if problem.rescale:
            recentring = 2 * problem.intercept * (block @ self.working)[:, None] * problem.weights
            errors += pull_slope[:, None] * block * (block * self.working - recentring)
        return errors

    @cached_property
    def _stage(self) -> Array | None:
        """Each row's contribution to the error of a maximum-likelihood first stage, by column."""
        model = self.request.model
        if model.stage is None or not model.stage.is_mle:
            return None
        full = model.full
        fitted = fit_unpenalized(full, full.usable)
        loadings = fitted.inverse.solve(fitted.regressors)[int(full.intercept) :] * full.weights
        if self.request.robust:  # `root` will correct for this fit's degrees of freedom only
            loadings *= np.sqrt(self.spare / (full.n - fitted.inverse.rank))
        errors = np.zeros((full.matrix.p + 1, full.matrix.n))  # the last row is the intercept's
        errors[full.usable] = self._errors(loadings, full, fitted.eta)
        return errors

    def stage_errors(self, columns: Array) -> Array | None:
        return None if self._stage is None else self._stage[columns]

    def _stage_errors(self, columns: Array, slopes: Array, pull: Array, stage: Array) -> Array:
        """Each row's effect on the conditions, through fixed coefficients and adaptive weights."""
        model = self.request.model
        errors = self.weight_errors(columns, pull)
        if isinstance(model.options.keep_coef, str):
            fixed = regressors(self.problem, model.fixed)[self.first :]
            errors += (slopes @ fixed.T) @ stage[model.fixed]
        return errors

    def weight_errors(self, columns: Array, pull: Array) -> Array:
        """Each row's effect on `pull` through the columns' own adaptive weights."""
        model, penalty = self.request.model, self.request.model.options.penalty
        if self._stage is None or model.stage is None or not model.estimates_weights:
            return np.zeros((columns.size, self.problem.matrix.n))
        initial = np.where(pull != 0, model.stage.coef[columns], 1.0)
        return (-penalty._weight_power * pull / initial)[:, None] * self._stage[columns]

    def partial(self, equations: Equations) -> tuple[Array, Array]:
        """For inactive columns, with the active coefficients free to adjust: the derivative of
        each condition in each row's predictor, and each row's contribution to its error."""
        reach = equations.slopes @ self.base.block.T
        slopes = equations.slopes - (reach @ self.inverse) @ self.base.slopes
        return slopes, equations.errors - reach @ self.influence

    def root(self, errors: Array) -> Array:
        """Errors by row, as a covariance root with small-sample corrections."""
        clusters = self.request.clusters
        if not self.request.robust:
            return errors
        inflation = self.problem.n / self.spare
        if clusters is not None:
            inflation *= (clusters.max() + 1) / clusters.max()
        return by_cluster(errors, clusters) * np.sqrt(inflation)

    def leverage_gain(self, errors: Array) -> Array:
        """How much larger each error would be with every row's residual as if it were left out."""
        if not self.request.robust or self.request.clusters is not None:
            return np.ones(len(errors))
        leverage = np.einsum("kn,kn->n", self.inverse @ self.base.slopes, self.base.block)
        leverage = self.problem.loss.by_subject(leverage)
        left_out = np.linalg.norm(errors / (1 - np.clip(leverage, 0.0, MOST_LEVERAGE)), axis=1)
        return np.maximum(
            left_out / np.maximum(np.linalg.norm(self.root(errors), axis=1), 1e-300), 1.0
        )

    def df(self, slopes: Array) -> Array:
        """Degrees of freedom for estimates that load on the rows in proportion to `slopes`."""
        if not self.request.robust:
            known = self.request.sigma is not None or not self.problem.family.has_dispersion
            return np.full(len(slopes), np.inf if known else self.spare)
        spreads = slopes * np.sqrt(self.problem.weights / np.maximum(self.working, 1e-300))
        return effective_df(spreads, self.request, self.spare)
