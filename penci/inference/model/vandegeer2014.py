"""Model coefficients by the desparsified lasso of van de Geer et al. (2014), as published.

With b the user's lasso, r its residuals, and z the residual of a lasso of column j on the others,

    estimate = b + z'r / z'x

In a GLM the columns carry the working weights. The quantiles are normal, and nothing allows for the
fit's pull on its own residuals.
"""

from dataclasses import replace

import numpy as np

from penci._errors import check_number
from penci._parallel import parallel_map
from penci._types import Array
from penci.families.table import as_family
from penci.fitting.enough import is_tall
from penci.fitting.model import Model
from penci.fitting.pilot import model_problem, require_spare
from penci.fitting.resampling import deal_rows
from penci.inference.core.errors import few_parts_doubt, model_sd
from penci.inference.core.flags import flag_aliased, flag_intercept, flag_left_out
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.method import SEPARATE_ROWS, Fits, Method
from penci.inference.core.request import Request
from penci.inference.model.columns.weighted import unit_columns
from penci.inference.model.projection import inverse_directions, lasso_directions
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem

_FOLDS, _LAMS = 10, np.geomspace(1, 0.02, 25)
# Cross-validating every column would take minutes, and one lam serves them all.
_MOST_TUNED = 30


def _held_out_errors(shared: tuple[Problem, Array], fold: int) -> Array:
    """At each lam, summed over the regressions of some evenly spaced columns on the others."""
    whole, labels = shared
    weights = whole.weights * (labels != fold)
    weights /= weights.sum()
    matrix, held = unit_columns(whole.matrix, weights, whole.intercept), labels == fold
    factor = np.where(matrix.unit > 0, whole.factor, np.inf)
    usable, errors = np.flatnonzero(np.isfinite(factor)), np.zeros(_LAMS.size)
    for column in usable[:: max(-(-usable.size // _MOST_TUNED), 1)]:
        y, others = matrix.block(np.array([column]))[0], factor.copy()
        others[column] = np.inf
        problem = replace(whole, matrix=matrix, y=y, weights=weights, factor=others)
        fits = PathSolver(problem).run(_LAMS, stop_early=True)
        found = [whole.weights[held] @ (y - problem.predictor(fit))[held] ** 2 for fit in fits]
        errors += np.pad(found, (0, _LAMS.size - len(found)), mode="edge")
    return errors


def _cross_validated_lam(request: Request, problem: Problem, eta: Array) -> float:
    working = np.maximum(problem.working_weights(eta), 1e-12 * problem.weights)
    columns = Problem(
        problem.matrix,
        y=eta,
        weights=working / working.sum(),
        offset=np.zeros(eta.size),
        family=as_family("gaussian"),
        factor=np.where(np.isfinite(problem.factor), 1.0, np.inf),
        intercept=problem.intercept,
        tol=1e-6,
    )
    labels = deal_rows(request.design, _FOLDS, np.random.default_rng(request.seed))
    folds, jobs = range(labels.max() + 1), request.n_jobs
    errors = parallel_map(_held_out_errors, (columns, labels), folds, n_jobs=jobs, label="folds")
    return float(f"{_LAMS[np.argmin(np.sum(errors, axis=0))]:.3g}")


def _estimates(request: Request) -> InfluenceEstimate:
    problem, fitted = model_problem(request.model), request.model.problem
    eta, how = fitted.predictor(request.solution), ""
    if request.theta is None:
        lam, how = _cross_validated_lam(request, problem, eta), ", by cross-validation"
    else:
        lam = check_number("theta", request.theta, above=0)
    found = lasso_directions(request, problem, eta, lam=lam)
    noise = residual = fitted.loss.residual(eta)
    if not request.robust:
        spare = require_spare(fitted.n - fitted.intercept - request.solution.columns.size)
        sigma = np.sqrt(fitted.loss.pearson(eta) * fitted.n / spare)
        noise = model_sd(request, fitted.loss.variance(eta), sigma)
    estimate = request.fit._estimates(request.terms) + found.loadings @ residual
    influence = InfluenceEstimate.of(estimate, found.loadings * noise, np.inf, request.clusters)
    notes = (
        f"The nodewise lassos have lam = {lam:g}{how}; theta= sets it.",
        "As published, these intervals rest on large samples, and can cover nonzero coefficients "
        'far less often than they state. method="auto" allows for that.',
    )
    influence = flag_intercept(request, replace(influence, notes=notes))
    aliased = found.aliased
    if is_tall(problem):
        aliased = aliased | inverse_directions(request, problem, eta).aliased
    influence = flag_aliased(request, flag_left_out(request, influence, problem), aliased)
    return few_parts_doubt(request, influence, found.loadings)


def _is_plain_lasso(model: Model) -> bool:
    is_plain = model.problem.groups is None and model.stage is None and model.fixed.size == 0
    return is_plain and model.problem.penalty.is_lasso and not model.options.penalty._weight_power


METHOD = Method(
    target="model",
    name="vandegeer2014",
    title="the desparsified lasso, as published",
    description="the desparsified lasso of van de Geer et al. (2014)",
    influence=_estimates,
    families=SEPARATE_ROWS,
    fits=Fits("the lasso, with no keep_coef", _is_plain_lasso),
    takes_theta=True,
    term_by_term=True,
)
