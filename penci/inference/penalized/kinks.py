"""The normal map's limit as published, with coordinates at a kink (Lu et al. 2017, Case II).

A coordinate at a kink may move off zero in one direction only, so the limit is piecewise
linear: the moves t of those coordinates solve min t'S t / 2 - ζ't over t >= 0, where ζ is normal.
With no coordinate at a kink this is Case I, and everything here is plain normal theory.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy  # its slow subpackages load on first use
from scipy import linalg, special

from penci._errors import Doubt
from penci._types import Array
from penci.inference.core.request import Request
from penci.inference.penalized.local import Equations, LocalModel

# Each kink doubles the number of pieces.
_MOST_KINKS = 6
_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class Moves:
    """Errors of the form `root @ N + through @ t`, for standard normal N."""

    root: Array
    through: Array

    def __add__(self, other: "Moves") -> "Moves":
        return Moves(self.root + other.root, self.through + other.through)

    def scaled(self, factor: Array | float) -> "Moves":
        factor = np.reshape(factor, (-1, 1))
        return Moves(factor * self.root, factor * self.through)

    def combined(self, weights: Array) -> "Moves":
        return Moves(weights @ self.root, weights @ self.through)

    @property
    def std_error(self) -> Array:
        return np.linalg.norm(self.root, axis=1)


def at_kinks(request: Request, window: float) -> Array:
    """The columns within `window` of a kink, on the papers' scale (Yin 2015, Table 2.4)."""
    problem, solution = request.model.problem, request.solution
    columns = problem.usable[problem.lams(solution.lam, problem.usable) > 0]
    score = problem.score(problem.predictor(solution))[columns]
    coef = solution.dense(problem.matrix.p)[columns]
    slack = problem.penalty.slope_at_zero * problem.lams(solution.lam, columns) - np.abs(score)
    return columns[np.where(coef != 0, 2 * np.abs(coef), 2 * slack) <= window]


class NormalMap:
    """The joint limit of the coefficients and the scores."""

    def __init__(self, request: Request, window: float) -> None:
        self.notes: tuple[str, ...] = ()
        kinks = at_kinks(request, window)
        if kinks.size > _MOST_KINKS or not self._hold(request, kinks):
            self.notes = (
                Doubt(
                    f"{kinks.size:,} coefficients are at a kink, too many or too collinear for the "
                    'published Case II, so they are treated as Case I; method="profile" is safer.'
                ),
            )
            self._hold(request, kinks[:0])
        elif kinks.size:
            self.notes = ("A coefficient is at a kink, so the piecewise limit (Case II) is used.",)

    def _hold(self, request: Request, kinks: Array) -> bool:
        self.kinks, self.local = kinks, LocalModel(request, kinks, as_published=True)
        equations = self.local.equations(kinks)
        slopes, errors = self.local.partial(equations)
        self._signed = equations.sign[:, None] * equations.block
        self._signs, self._push = equations.sign, equations.sign[:, None] * self._root(errors)
        self._stiffness = (equations.sign[:, None] * slopes) @ self._signed.T + np.diag(
            equations.second_derivative
        )
        return bool(np.all(np.linalg.eigvalsh(self._stiffness) > 1e-10))

    def _root(self, errors: Array) -> Array:
        return errors * np.sqrt(errors.shape[1] / (errors.shape[1] - 1))

    def coefficients(self) -> tuple[Array, Moves]:
        """The columns that can move, and the errors of the intercept and their coefficients."""
        local, count = self.local, self.kinks.size
        through = -local.inverse @ (local.base.slopes @ self._signed.T)
        root = np.vstack([self._root(local.influence), np.zeros((count, local.problem.n))])
        moves = Moves(root, np.vstack([through, np.diag(self._signs)]))
        return np.append(local.active, self.kinks), moves

    def scores(self, equations: Equations) -> Moves:
        slopes, errors = self.local.partial(equations)
        return Moves(self._root(errors), -slopes @ self._signed.T)

    def fitted(self) -> Array:
        """The regressors of `coefficients`, one per row."""
        return np.vstack([self.local.base.block, self._signs[:, None] * self._signed])

    def simulate(self, moves: Moves, seed: int) -> Array:
        """Draws of the errors, one row for each."""
        rng, lower = np.random.default_rng(seed), linalg.cholesky(self._stiffness, lower=True)
        # ζ is drawn first; each error is its regression on ζ plus an independent remainder.
        basis = linalg.orth(self._push.T)
        normal = rng.standard_normal((basis.shape[1], _DRAWS // 2))
        normal, extra = np.hstack([normal, -normal]), rng.standard_normal(_DRAWS)
        targets = linalg.solve_triangular(lower, self._push @ basis @ normal, lower=True)
        if self.kinks.size == 1:
            steps = np.maximum(targets / lower, 0.0)
        else:
            steps = np.array([scipy.optimize.nnls(lower.T, target)[0] for target in targets.T]).T
        shared = moves.root @ basis
        rest = np.sqrt(np.maximum(moves.std_error**2 - np.sum(shared**2, axis=1), 0.0))
        return shared @ normal + np.outer(rest, extra) + moves.through @ steps

    def quantiles(self, moves: Moves, tail: float, seed: int) -> tuple[Array, Array]:
        """Each error's lower and upper quantiles, with `tail` outside them."""
        if self.kinks.size == 0:
            margin = -special.ndtri(tail / 2) * moves.std_error
            return -margin, margin
        low, high = np.quantile(self.simulate(moves, seed), [tail / 2, 1 - tail / 2], axis=1)
        return low, high

    def extremes(self, moves: Moves, radius: float) -> tuple[Array, Array]:
        """Each error's range while |N| <= radius, piece by piece."""
        count = self.kinks.size
        if count == 0:
            return -radius * moves.std_error, radius * moves.std_error
        reach = np.zeros((2, len(moves.root)))
        for pattern in itertools.product([False, True], repeat=count):
            moving = np.array(pattern)
            steps = np.zeros_like(self._push)
            steps[moving] = np.linalg.solve(
                self._stiffness[np.ix_(moving, moving)], self._push[moving]
            )
            walls = np.where(moving[:, None], steps, self._stiffness @ steps - self._push).T
            for k, direction in enumerate(moves.root + moves.through @ steps):
                for side, sign in enumerate((1, -1)):
                    # The length of a direction's projection on the piece's cone.
                    reach[side, k] = max(
                        reach[side, k], scipy.optimize.nnls(walls, sign * direction)[1]
                    )
        return -radius * reach[0], radius * reach[1]
