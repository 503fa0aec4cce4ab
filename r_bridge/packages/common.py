"""What the solvers in R have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penci import InputError
from penci._interface import EVENT, START, STOP, STRATUM, Array, Model, Solution, require_memory

#: R's solvers stop on the size of a step, which can be far below the distance left to go.
STEP_PER_TOL = 1e-3

_PLAIN_FAMILIES = ("gaussian", "binomial", "poisson", "cox")
_SMALLEST_VARIANCE = 1e-4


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


def usable(model: Model) -> Array:
    """The columns of X that may enter. Sending only these spares R's own rules for the others."""
    columns = np.setdiff1d(
        model.full.usable if model.rotation else model.problem.usable, model.design.names.intercepts
    )
    if columns.size == 0:
        raise InputError("every column is constant, excluded or fixed, so R has nothing to fit")
    return columns[columns < model.design.base.p]


def usable_columns(model: Model) -> Any:
    return model.design.base.X[:, usable(model)].astype(float)


def all_columns(model: Model, coef: Array) -> Array:
    """Rows of coefficients for the usable columns, spread over the whole of X."""
    columns, spread = usable(model), np.zeros((len(coef), model.design.base.p))
    spread[:, columns] = coef[:, : columns.size]
    spread[:, model.fixed] = model.fixed_values * model.full.matrix.unit[model.fixed]
    return spread


def as_layers(intercept: Array, coef: list[Array]) -> tuple[Array, Array]:
    """Intercepts and coefficients as penci's paths hold them, given those of each layer."""
    if len(coef) == 1:
        return intercept.ravel(), coef[0]
    return np.zeros(len(coef[0])), np.column_stack([*coef, intercept])


#: R's `Surv`, from the list that `response` gives for a Cox model.
AS_SURV = """function(y) {
    times <- if (is.null(y$start)) survival::Surv(y$stop, y$event)
             else survival::Surv(y$start, y$stop, y$event)
    if (is.null(y$strata)) times else glmnet::stratifySurv(times, y$strata)
  }"""


def response(model: Model) -> Any:
    y = model.design.base.y
    if not model.design.family.takes_times:
        return y
    start = y[:, START] if np.isfinite(y[:, START]).all() else None
    strata = y[:, STRATUM] + 1 if y[:, STRATUM].any() else None
    return {"start": start, "stop": y[:, STOP], "event": y[:, EVENT], "strata": strata}


def has_tied_events(model: Model) -> bool:
    y = model.design.y
    events = y[y[:, EVENT] > 0][:, [STOP, STRATUM]]
    return len(np.unique(events, axis=0)) < len(events)


def lacks_of_plain_data(model: Model) -> dict[str, Any]:
    """What neither ncvreg nor grpreg has."""
    design, options = model.design, model.options
    lacks = {
        f"{design.family.title} regression": design.family.name not in _PLAIN_FAMILIES,
        "model for several responses": design.layers > 1,
        "weights": np.ptp(design.weights) > 0,
        "offset": design.offset.any(),
        "keep_coef": options.keep_coef is not None,
        "bounds": options.box is not None,
        "relaxed fit": options.relax != 1,
        "standardize=False": not options.standardize,
        "intercept=False": design.family.has_intercept and not design.intercept,
    }
    if design.family.takes_times:
        y = response(model)
        lacks["strata"], lacks["start-stop rows"] = y["strata"] is not None, y["start"] is not None
        lacks["rule for tied times but the order of the rows"] = (
            np.unique(y["stop"]).size < design.n
        )
    return lacks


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
    layered, share = target.reshape(model.design.layers, -1), model.design.base.weights
    centred = (layered - model.design.base.intercept * (layered @ share)[:, None]).ravel()
    return float(np.sqrt(problem.weights @ centred**2)) or 1.0


def score_unit(model: Model) -> float:
    """The natural size of a score, against which a KKT residual is judged."""
    problem = model.problem
    curvature = problem.curvature[problem.usable].max(initial=1.0)
    noise = max(problem.loss.null_variance, 1.0)
    return response_spread(model) * float(np.sqrt(curvature * noise))


def is_clipped(model: Model, intercept: Array, coef: Array) -> Array:
    """For each fit, whether a binomial row is so extreme that ncvreg and grpreg cut it off.

    Their solutions are then not stationary for the true likelihood, however small their `eps`.
    """
    variance = model.problem.loss.variance((model.design.X @ coef.T + intercept).T)
    return np.logical_and(model.design.family.takes_labels, variance.min(1) < _SMALLEST_VARIANCE)
