"""The normal map under linear constraints, the case that Yin (2015, section 4.2) leaves open.

Near the fit the loss is a quadratic, and an error in the score moves the fit to the minimum of that
quadratic under the penalty and the constraints. A coefficient's interval is its range while that
error stays in a ball. So nothing is assumed about which inequalities bind in the population: one
that nearly binds is met within the ball, as the kink of a coefficient near zero is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # its slow subpackages load on first use

from penci._errors import InputError, listing
from penci._memory import require_memory
from penci._parallel import check_cancelled
from penci._types import Array
from penci.inference.core.units import user_contrasts
from penci.inference.penalized import constants
from penci.inference.penalized.local import Equations, LocalModel, compact
from penci.inference.penalized.pivots import Profile, make_profile
from penci.inference.penalized.reach import LocalProblem, extreme, forced_move
from penci.solver.constrained import quadratic
from penci.solver.quadratic.descent import PenaltyTerms

# No p-value is resolved beyond this many standard errors.
_FARTHEST = 30.0


@dataclass(frozen=True, eq=False)
class Reach:
    """One term's place in a local problem.

    Attributes:
        step: A move that is small for it; zero if equalities fix it.
    """

    problem: LocalProblem
    own: int
    step: float

    @property
    def value(self) -> float:
        return float(self.problem.values[self.own])

    def ends(self, radius: float) -> tuple[float, float]:
        check_cancelled()
        if self.step == 0:
            return self.value, self.value
        low, high = (extreme(self.problem, self.own, sign * self.step, radius) for sign in (-1, 1))
        return low, high

    def radius_to_zero(self) -> float:
        """The least radius at which the range reaches zero."""
        sign = float(np.sign(self.value))

        def is_clear(radius: float) -> float:
            end = extreme(self.problem, self.own, -sign * self.step, radius)
            return 1.0 if sign * end > 0 else -1.0

        if sign == 0 or is_clear(1e-9) < 0:
            return 0.0
        if is_clear(_FARTHEST) > 0:
            return np.inf
        return float(scipy.optimize.bisect(is_clear, 1e-9, _FARTHEST, xtol=1e-4))


@dataclass(frozen=True, eq=False)
class ConstrainedMap:
    """The intercept, and the columns that are active, constrained or likely to enter."""

    local: LocalModel

    @cached_property
    def terms(self) -> Array:
        local, problem = self.local, self.local.problem
        assert problem.constraints is not None
        inside = np.intersect1d(problem.constraints.columns, problem.usable)
        inside = np.union1d(inside, np.union1d(np.flatnonzero(local.coef), problem.unpenalized))
        outside = np.setdiff1d(problem.usable, inside)
        likely = outside[np.argsort(-problem.entry_lam(local.score)[outside])[: constants.ENTRANTS]]
        size = inside.size + likely.size + len(problem.constraints)
        work = f"The normal map of {inside.size:,} constrained columns"
        require_memory(8.0 * size**2 + 5.0 * size * problem.n, work, 'use target="model"')
        return np.append(np.full(local.first, -1), np.union1d(inside, likely))

    @cached_property
    def _equations(self) -> Equations:
        local, model = self.local, self.local.request.model
        equations = local.equations(self.terms)
        stage = (
            local.stage_errors(model.fixed) if isinstance(model.options.keep_coef, str) else None
        )
        if stage is None or not local.first:
            return equations
        # The offset holds the fixed columns uncentred, so their errors move the intercept too.
        shift = user_contrasts(local.problem, model.fixed, self.terms[:1])[0, 1:] @ stage
        return replace(
            equations, errors=equations.errors + np.outer(equations.slopes.sum(axis=1), shift)
        )

    @cached_property
    def _gram(self) -> Array:
        gram = self._equations.slopes @ self._equations.block.T
        return (gram + gram.T) / 2

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """By row: the scores' at fixed weights, and the relative ones of the weights' estimates."""
        local, equations, model = self.local, self._equations, self.local.request.model
        stage = local.stage_errors(self.terms)
        if stage is None or model.stage is None or not model.estimates_weights:
            return equations.errors, equations.errors[:0]
        pull = np.sign(equations.coef) * equations.lams
        initial = np.where(equations.lams > 0, model.stage.coef[self.terms], np.inf)
        return equations.errors + local.weight_errors(self.terms, pull), stage / initial[:, None]

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        root = compact(self.local.root(np.vstack(self._errors)))
        return root[: self.terms.size].copy(), root[self.terms.size :].copy()

    def _problem(self, watched: Array) -> LocalProblem:
        """With the constraints' values, and last those of the `watched` combinations."""
        local, equations, terms = self.local, self._equations, self.terms
        constraints, penalty = local.problem.constraints, local.problem.penalty
        assert constraints is not None
        weights = np.where(terms < 0, 0.0, constraints.weights[:, terms])
        rows = weights.any(axis=1)
        weights, anywhere = np.vstack([weights[rows], watched]), np.full(len(watched), np.inf)
        limits = [
            np.append(constraints.low[rows], -anywhere),
            np.append(constraints.high[rows], anywhere),
        ]
        box, extra = np.hstack([local.box(terms), limits]), np.zeros(len(weights))
        values = np.clip(np.append(equations.coef, weights @ equations.coef), *box)
        root, stage = self._roots
        spread = np.sqrt(np.maximum(self._gram.diagonal(), 1e-300))
        problem = LocalProblem(
            quadratic.make_springs(self._gram, weights),
            values,
            np.append(equations.score, extra),
            root,
            PenaltyTerms(penalty.kind, penalty.parameter, np.append(equations.lams, extra), box),
            stage,
            float(local.request.model.options.penalty._weight_power),
            1e-8 * float(np.median(np.linalg.norm(root, axis=1) / spread)) + 1e-100,
        )
        # This loads the springs with the multipliers, and leaves the fit where it is.
        quadratic.minimize(
            problem.springs, problem.values, problem.score, problem.terms, problem.tol
        )
        quadratic.sweep_dust(problem.springs, problem.values, problem.tol)
        return problem

    @cached_property
    def _shared(self) -> LocalProblem:
        return self._problem(np.empty((0, self.terms.size)))

    def reach(self, term: int) -> tuple[Reach, Profile]:
        """For one of `terms`. Its pivot is that of a move on the side where moving is easier."""
        equations, place = self._equations, int(np.searchsorted(self.terms, term))
        problem, own = self._shared, place
        if term < 0:
            problem = self._problem(
                user_contrasts(self.local.problem, self.terms[1:], self.terms[:1])
            )
            own = problem.values.size - 1
        profile = Profile.blank(1, self.local.problem.n)
        profile.center[0] = problem.values[own]
        if term in self._settled:
            return Reach(problem, own, 0.0), profile
        alone = np.linalg.norm(problem.root[place]) / max(self._gram[place, place], 1e-300)
        step, still = constants.STEP * float(alone) + 1e-100, np.zeros(problem.root.shape[1])
        moves = np.array(
            [
                forced_move(problem, still, problem.values, problem.score, own, size) / size
                for size in (-step, step)
            ]
        )[:, : self.terms.size]
        others = np.where(self.terms == term, 0.0, equations.second_derivative)
        curvatures = np.einsum("sj,sj->s", moves @ self._gram + moves * others, moves)
        move, curvature = moves[curvatures.argmin()], curvatures.min()
        profile.curvature[0] = curvature * (
            curvature > constants.FLAT * move**2 @ self._gram.diagonal()
        )
        # Its own adaptive weight moves its threshold, and not its pivot.
        own_weight = move[place] * (self._errors[0][place] - equations.errors[place])
        profile.errors[0] = (move @ equations.errors + own_weight) / (
            profile.curvature[0] or np.inf
        )
        profile.slopes[0] = move @ equations.slopes
        return Reach(problem, own, step), profile

    @cached_property
    def _settled(self) -> Array:
        """The columns whose coefficients the equalities leave no freedom."""
        problem = self.local.problem
        return (
            self.terms[:0]
            if problem.equalities is None
            else problem.equalities.settled(problem.usable)
        )


def _is_out_of_reach(local: LocalModel) -> bool:
    """Whether no constraint binds, and none could if each coefficient moved by many errors."""
    problem, solution = local.problem, local.request.solution
    assert problem.constraints is not None
    if np.any(problem.constraints.sides(solution.columns, solution.values)):
        return False
    columns = np.intersect1d(problem.constraints.columns, problem.usable)
    profile, weights = make_profile(local, columns), problem.constraints.weights[:, columns]
    moves = constants.REACH * np.linalg.norm(local.root(profile.errors), axis=1)
    sums, most = weights @ local.coef[columns], np.abs(weights) @ moves
    is_inside = (problem.constraints.low < sums - most) & (sums + most < problem.constraints.high)
    return bool(is_inside.all() and (profile.curvature > 0).all())


def constrained_profile(local: LocalModel) -> tuple[Profile, dict[int, Reach] | None]:
    """The pivots of the terms requested; and if constraints matter, the reach of each that they
    can affect, by its position among the terms."""
    model, terms = local.request.model, local.request.terms
    if model.options.constraints is not None and isinstance(model.options.keep_coef, str):
        tied = np.intersect1d(model.fixed, model.options.constraints.columns)
        if tied.size:
            raise InputError(
                f"a constraint involves {listing(model.design.names.of(tied))}, which keep_coef="
                '"initial" fixes at an estimate, and the intervals cannot allow for that; leave '
                'out keep_coef, or use target="model"'
            )
    if local.problem.constraints is None or _is_out_of_reach(local):
        return make_profile(local, terms), None
    local.request.require_room()
    whole, profile = ConstrainedMap(local), Profile.blank(terms.size, local.problem.n)
    is_inside, reaches = np.isin(terms, whole.terms), {}
    profile.fill(np.flatnonzero(~is_inside), make_profile(local, terms[~is_inside]))
    for k in np.flatnonzero(is_inside).tolist():
        reaches[k], part = whole.reach(terms[k])
        profile.fill(np.array([k]), part)
    return profile, reaches
