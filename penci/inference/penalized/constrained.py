"""The normal map under linear constraints, the case that Yin (2015, section 4.2) leaves open.

Near the fit the loss is a quadratic, and an error in the score moves the fit to the minimum of that
quadratic under the penalty and the constraints. A coefficient's interval is its range while that
error stays in a ball. So nothing is assumed about which inequalities bind in the population: one
that nearly binds is met within the ball, as the kink of a coefficient near zero is.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from penci._errors import InputError, listing
from penci._memory import require_memory
from penci._parallel import check_cancelled
from penci._types import Array
from penci.inference.core.units import user_contrasts
from penci.inference.penalized import constants
from penci.inference.penalized.edges import Edges
from penci.inference.penalized.local import Equations, LocalModel, compact
from penci.inference.penalized.pivots import Profile, make_profile
from penci.inference.penalized.reach import LocalProblem, extreme, forced_move
from penci.solver.constrained import quadratic
from penci.solver.quadratic.descent import PenaltyTerms

# A p-value is sought between two of these radii. Beyond the last it is taken as zero.
_RADII = (1e-9, 1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 30.0)


@dataclass(frozen=True, eq=False)
class Reach:
    """One term's place in a local problem.

    Attributes:
        step: A move that is small for it; zero if equalities fix it.
        starts: For its lower end and its upper, more directions from which to search.
    """

    problem: LocalProblem
    own: int
    step: float = 0.0
    starts: tuple[Array, ...] = ()

    @property
    def value(self) -> float:
        return float(self.problem.values[self.own])

    def _end(self, sign: float, radius: float) -> float:
        check_cancelled()
        if self.step == 0:
            return self.value
        return extreme(self.problem, self.own, sign * self.step, radius, self.starts[sign > 0])

    def ends(self, radius: float) -> tuple[float, float]:
        return self._end(-1.0, radius), self._end(1.0, radius)

    def radius_to_zero(self) -> float:
        """The least radius at which the range reaches zero."""
        sign = math.copysign(1.0, self.value)

        def is_clear(radius: float) -> bool:
            return sign * self._end(-sign, radius) > 0

        if self.value == 0 or not is_clear(_RADII[0]):
            return 0.0
        for inner, outer in pairwise(_RADII):
            if not is_clear(outer):
                while outer - inner > 1e-4 * max(outer, 1.0):
                    middle = (inner + outer) / 2
                    inner, outer = (middle, outer) if is_clear(middle) else (inner, middle)
                return (inner + outer) / 2
        return np.inf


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

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The constraints that involve any of `terms`, and their weights on those."""
        assert self.local.problem.constraints is not None
        weights = np.where(
            self.terms < 0, 0.0, self.local.problem.constraints.weights[:, self.terms]
        )
        return (rows := np.flatnonzero(weights.any(axis=1))), weights[rows]

    def _for_forcing(self, problem: LocalProblem, place: int) -> LocalProblem:
        """With stiffer springs, if this coefficient weighs so much in a constraint that the usual
        ones would not drag its partners along."""
        gram, weights = self._gram, self._weights[1]
        if np.all(
            quadratic.leverages(gram, weights) <= 3 * quadratic.leverages(gram, weights, place)
        ):
            return problem
        return problem._replace(holding=quadratic.make_springs(gram, weights, place))

    def _forced_moves(self, problem: LocalProblem, own: int, place: int) -> tuple[float, Array]:
        """A step that is small for a value, and what `forced_move` gives downwards and upwards."""
        alone, size = max(self._gram[place, place], 1e-300), self.terms.size
        noise = constants.STEP * np.linalg.norm(problem.root[place]) / math.sqrt(alone) + 1e-100
        still, curvature = np.zeros(problem.root.shape[1]), alone
        for _ in range(2):  # the first step shows how many others it drags along
            step = float(noise / math.sqrt(curvature))
            moves = np.array(
                [
                    forced_move(problem, still, problem.values, problem.score, own, way)
                    for way in (-step, step)
                ]
            )
            costs = np.einsum("sj,sj->s", moves[:, 0, :size] @ self._gram, moves[:, 0, :size])
            curvature = max(costs.max() / step**2, alone)
        return step, moves

    def _problem(self, watched: Array) -> LocalProblem:
        """With the constraints' values, and last those of the `watched` combinations."""
        local, equations, terms = self.local, self._equations, self.terms
        constraints, penalty = local.problem.constraints, local.problem.penalty
        assert constraints is not None
        rows, weights = self._weights
        weights, anywhere = np.vstack([weights, watched]), np.full(len(watched), np.inf)
        limits = [
            np.append(constraints.low[rows], -anywhere),
            np.append(constraints.high[rows], anywhere),
        ]
        box, extra = np.hstack([local.box(terms), limits]), np.zeros(len(weights))
        values = np.clip(np.append(equations.coef, weights @ equations.coef), *box)
        root, stage = self._roots
        spread = np.sqrt(np.maximum(self._gram.diagonal(), 1e-300))
        problem = LocalProblem(
            springs := quadratic.make_springs(self._gram, weights),
            springs,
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
        quadratic.sweep_dust(problem.springs, problem.values, 10 * problem.tol)
        return problem

    @cached_property
    def _shared(self) -> Edges:
        return Edges.of(self._problem(np.empty((0, self.terms.size))))

    def reach(self, term: int) -> tuple[Reach, Profile]:
        """For one of `terms`. Its pivot is that of a move on the side where moving is easier."""
        equations, place = self._equations, int(np.searchsorted(self.terms, term))
        edges, own = self._shared, place
        if term < 0:
            watched = user_contrasts(self.local.problem, self.terms[1:], self.terms[:1])
            edges = Edges.of(self._problem(watched))
            own = edges.problem.values.size - 1
        problem, profile = edges.problem, Profile.blank(1, self.local.problem.n)
        profile.center[0] = problem.values[own]
        if term in self._settled:
            return Reach(problem, own), profile
        problem = problem if term < 0 else self._for_forcing(problem, place)
        step, forced = self._forced_moves(problem, own, place)
        starts = tuple(edges.starts(own, *each) for each in forced)
        moves = forced[:, 0, : self.terms.size] / [[-step], [step]]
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
        return Reach(problem, own, step, starts), profile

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
