"""The method that `"auto"` takes for the model target: the simplest that is valid.

Each hands over to the next where the two agree. Maximum likelihood gives way to Firth's fit
while its bias is still a small part of a standard error, and the nodewise method starts out as
least squares.
"""

import numpy as np

from penci.fitting import enough
from penci.fitting.pilot import model_problem
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.inference.model import exact, firth
from penci.inference.model.wide import nodewise
from penci.solver.firth import score_shift
from penci.solver.problem import Problem
from penci.solver.unpenalized import fit_unpenalized

# A bias of this many standard errors costs the worst term about one point of coverage. More is
# put up with if the user has set every penalty factor to zero, and so asked for this very fit.
_NEGLIGIBLE_BIAS, _TOLERABLE_BIAS = 0.35, 1.0

# A Cox fit's reduced bias is about its first times the coefficients per event. It may be this many
# standard errors.
_REMAINING_BIAS = 0.15


def _largest_bias(problem: Problem) -> float:
    """The leading bias of maximum likelihood, in standard errors, for the worst coefficient."""
    fitted = fit_unpenalized(problem, problem.usable)
    if fitted.separated:
        return np.inf
    root, basis = fitted.inverse.root, fitted.basis
    bias = root @ (basis @ (problem.weights * score_shift(problem, fitted.eta, basis)))
    std_error = np.linalg.norm(root, axis=1) / np.sqrt(problem.effective_subjects)
    return float(np.max(np.abs(bias) / np.maximum(std_error, 1e-300), initial=0.0))


def choose(request: Request) -> tuple[Method, str]:
    """A method, and the reason for it in words."""
    design = request.design.with_rates_as_counts()
    problem, family = model_problem(request.model, design), design.family
    size, count = (
        (problem.freedom + problem.intercept) // problem.equations,
        problem.effective_size,
    )
    reducible = family.has_firth and family.has_known_variance(design.y)
    need = enough.FIRTH if reducible else enough.UNREDUCED_LIKELIHOOD
    need = need if family.has_row_formulas else enough.COUPLED_FIRTH
    need = enough.LEAST_SQUARES if family.is_quadratic else need
    unit = family.informative_words
    effective = "" if count == int(count) else ", by their effective number,"
    data = f"{count:,.0f} {unit}{effective} for {size:,} coefficient{'s' * (size != 1)}"
    data += " in each class" * family.has_classes_as_layers

    nothing_to_select = enough.has_nothing_to_select(problem)
    is_enough = enough.is_tall(problem) and need.is_met(count, size)
    if not (is_enough or (nothing_to_select and problem.dimension > size * problem.equations)):
        return nodewise.METHOD, f"{data} are too few for an unpenalized fit"
    if not reducible:
        return exact.METHOD, f"{data} are enough to need no penalty"
    options, reduced = request.model.options, firth.least_biased(family)
    is_asked_for = options.kept.size == 0 and not options.factor[np.isfinite(options.factor)].any()
    if (bias := _largest_bias(problem)) <= (_TOLERABLE_BIAS if is_asked_for else _NEGLIGIBLE_BIAS):
        is_small = not enough.PLAIN_SANDWICH.is_met(count, size)
        if is_small and not (family.has_row_formulas or is_asked_for):
            return reduced, f"with {data}, the errors of maximum likelihood are too small"
        return exact.METHOD, f"with {data} its bias is small"
    if (
        np.isfinite(bias)
        and bias * size / count > _REMAINING_BIAS
        and family.has_risk_sets
        and not nothing_to_select
    ):
        return nodewise.METHOD, f"with {data}, even a bias-reduced fit overstates effects"
    if np.isinf(bias):
        return reduced, f"maximum likelihood is infinite under {family.separation.lower()}"
    return reduced, (
        f"with {data}, maximum likelihood is biased by up to {bias:.1f} standard errors"
    )
