"""What the solvers in R have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penci import InputError
from penci._interface import Array, Model, Solution, require_memory

#: R's solvers stop on the size of a step, which can be far below the distance left to go.
STEP_PER_TOL = 1e-3


@dataclass(frozen=True, eq=False)
class Answer:
    """Another solver's path, on penci's scale of lam and in the user's units.

    Attributes:
        lams: The values that it reached.
        coef: One row per lam, and one column for each of the design's.
        convex: Whether the objective has been locally convex all the way down to each lam.
        clipped: Whether it cut off extreme probabilities there, and so solved a nearby problem.
    """

    lams: Array
    intercept: Array
    coef: Array
    converged: Array
    convex: Array
    clipped: Array

    @classmethod
    def exact(cls, lams: Array, intercept: Array, coef: Array) -> "Answer":
        """The first rows of a path, with no reservations."""
        sure = np.ones(len(coef), dtype=bool)
        return cls(lams[: sure.size], intercept[: sure.size], coef, sure, sure, ~sure)

    def at(self, lams: Array) -> "Answer":
        """The rows for those of `lams` that were reached, in that order."""
        position = {lam: k for k, lam in enumerate(self.lams)}
        rows = np.array([position[lam] for lam in lams if lam in position], dtype=np.intp)
        return Answer(**{name: values[rows] for name, values in vars(self).items()})

    def solution(self, model: Model, row: int) -> Solution:
        return model.from_user_units(float(self.lams[row]), self.intercept[row], self.coef[row])


def refuse(package: str, lacks: dict[str, Any], remedy: str) -> None:
    """Raise for the first of the features in `lacks` that was asked for."""
    for feature, asked in lacks.items():
        if asked:
            raise InputError(f"{package} has no {feature}; {remedy}")


def usable_columns(model: Model) -> Any:
    """The columns that may enter. Sending only these spares R's own rules for the others."""
    if model.problem.usable.size == 0:
        raise InputError("every column is constant, excluded or fixed, so R has nothing to fit")
    return model.design.X[:, model.problem.usable].astype(float)


def all_columns(model: Model, coef: Array) -> Array:
    """Rows of coefficients for the usable columns, spread over the whole design."""
    usable, spread = model.problem.usable, np.zeros((len(coef), model.design.p))
    spread[:, usable] = coef[:, : usable.size]
    spread[:, model.fixed] = model.fixed_values * model.problem.matrix.unit[model.fixed]
    return spread


def dense(X: Any, package: str) -> Array:
    """X for a package that takes no sparse matrices."""
    if not sparse.issparse(X):
        return X
    require_memory(X.shape[0] * X.shape[1], f"A dense X for {package}", "use fewer columns")
    return X.toarray()


def most_passes(model: Model, lams: Array) -> int:
    """R's limit is on passes over the whole path, and penci's on Newton-like steps at one lam."""
    return min(20 * model.options.max_iter * lams.size, np.iinfo(np.int32).max)


def response_spread(model: Model) -> float:
    """The unit of the linear predictor: a Gaussian response's root mean square, or else 1.

    It is taken about the offset, and about the mean if there is an intercept.
    """
    problem = model.problem
    if not problem.family.is_quadratic:
        return 1.0
    target = problem.y - problem.offset
    centred = target - problem.intercept * (problem.weights @ target)
    return float(np.sqrt(problem.weights @ centred**2)) or 1.0


def score_unit(model: Model) -> float:
    """The natural size of a score, against which a KKT residual is judged."""
    problem = model.problem
    curvature = problem.curvature[problem.usable].max(initial=1.0)
    noise = max(problem.loss.null_variance, 1.0)
    return response_spread(model) * float(np.sqrt(curvature * noise))
