"""Each penalized coefficient as the threshold of a nearly normal pivot.

Let h_j be the curvature of the objective in b_j while the other active coefficients adjust,
without j's own penalty. Then u_j = b_j + g_j / h_j is asymptotically normal whether or not b_j
is zero, and b_j is the threshold of u_j under the penalty P / h_j. The interval is the image of
u_j ± t·se under that threshold, or the hull of its branches where it jumps. This is the normal
map of Lu et al. (2017) with step 1 / h_j, which makes it independent of the units of X.
"""

from dataclasses import dataclass, fields

import numpy as np

from penci._errors import Doubt, listing
from penci._memory import require_memory
from penci._types import Array
from penci.inference.core.flags import flag_left_out
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.units import user_contrasts
from penci.inference.penalized.local import LocalModel
from penci.solver.matrix.view import slices

# A p-value is zero long before this many standard errors, and is found to 1e-5 of one.
_FARTHEST, _HALVINGS = 100.0, 24


@dataclass(frozen=True, eq=False)
class Profile:
    """For each term, on the solver's scale: u, its errors by row, and the threshold's inputs.

    Attributes:
        slopes: How u loads on the rows, up to a factor.
    """

    center: Array
    errors: Array
    slopes: Array
    curvature: Array
    lams: Array
    curvature_scale: Array

    @classmethod
    def blank(cls, count: int, n: int) -> "Profile":
        """Terms that are unpenalized and known to be zero."""
        rows = np.zeros((count, n)), np.ones((count, n))
        return cls(np.zeros(count), *rows, np.ones(count), np.zeros(count), np.ones(count))

    def fill(self, rows: Array, part: "Profile") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)


def _active_profile(local: LocalModel, columns: Array) -> Profile:
    base, at = local.base, local.first + np.searchsorted(local.active, columns)
    diagonal = np.where(local.is_determined[at], local.inverse.diagonal()[at], np.inf)
    curvature = np.where(local.is_determined[at], 1 / diagonal - base.second_derivative[at], 0.0)
    step = 1 / np.where(curvature > 0, curvature, np.inf)
    # A column's own adaptive weight moves its threshold, which `thresholds` follows exactly.
    own_weight = local.weight_errors(columns, base.sign[at] * base.lams[at])
    errors = (local.influence[at] / diagonal[:, None] + own_weight) * step[:, None]
    slopes, center = local.inverse[at] @ base.slopes, base.coef[at] + base.score[at] * step
    return Profile(center, errors, slopes, curvature, base.lams[at], base.curvature_scale[at])


def _inactive_profile(local: LocalModel, columns: Array) -> Profile:
    equations = local.equations(columns)
    slopes, errors = local.partial(equations)
    curvature = np.einsum("ij,ij->i", slopes, equations.block)
    whole = equations.block**2 @ local.working
    if not local.problem.penalty.convex:
        # Negative curvature means that entering would be a jump, not that j is redundant.
        curvature = np.where(curvature < -1e-10 * whole, 1e-3 * whole, curvature)
    curvature[curvature < 1e-10 * whole] = 0.0
    step = 1 / np.where(curvature > 0, curvature, np.inf)
    center, errors = equations.coef + equations.score * step, errors * step[:, None]
    return Profile(center, errors, slopes, curvature, equations.lams, equations.curvature_scale)


def make_profile(local: LocalModel, terms: Array) -> Profile:
    model, problem = local.request.model, local.problem
    require_memory(
        4 * terms.size * problem.n, f"Giving {terms.size:,} intervals", "name some in terms="
    )
    profile = Profile.blank(terms.size, problem.n)
    is_active = np.isin(terms, local.active)
    profile.fill(np.flatnonzero(is_active), _active_profile(local, terms[is_active]))
    inactive = np.flatnonzero(np.isin(terms, problem.usable) & ~is_active)
    for part in slices(inactive.size, 2**20 // problem.n):
        profile.fill(inactive[part], _inactive_profile(local, terms[inactive[part]]))

    fixed_errors = None
    if isinstance(model.options.keep_coef, str):
        fixed_errors = local.stage_errors(model.fixed)
    for k, column in enumerate(model.fixed):
        profile.center[terms == column] = model.fixed_values[k]
        profile.errors[terms == column] = 0.0 if fixed_errors is None else fixed_errors[k]
    if terms.size and terms[0] < 0:
        contrast = user_contrasts(problem, local.active, terms[:1])[0]
        profile.center[0] = local.request.fit.intercept
        profile.errors[0] = contrast @ local.influence
        profile.slopes[0] = contrast @ local.inverse @ local.base.slopes
        if fixed_errors is not None:
            profile.errors[0] += (
                user_contrasts(problem, model.fixed, terms[:1])[0, 1:] @ fixed_errors
            )
    return profile


def pivot_estimates(local: LocalModel, profile: Profile) -> InfluenceEstimate:
    """The pivots u, on the solver's scale. A coefficient is zero while u is in its dead zone."""
    request, terms = local.request, local.request.terms
    flat = profile.curvature <= 0
    entry = (
        local.problem.penalty.slope_at_zero * profile.lams / np.where(flat, 1.0, profile.curvature)
    )
    least, most = local.box(terms)  # a bound of zero makes all of one side a dead zone
    entry = np.where(np.where(profile.center > 0, most, least) == 0, np.inf, entry)
    root, df = local.root(profile.errors), local.df(profile.slopes)
    influence = InfluenceEstimate(
        profile.center, root, df, np.zeros(terms.size, dtype=int), dead_zone=entry
    )
    # A column in the span of the active ones leaves those that it leans on undetermined too.
    is_twin = (profile.curvature == 0) & ~np.isin(terms, local.active)
    if local.problem.family.has_classes_as_layers and is_twin.any():
        # A variable's last class is in the span of its others, but the penalty holds it at zero.
        entry_lam = local.problem.entry_lam(local.problem.score(local.eta))[terms]
        is_held = is_twin & (entry_lam < (1 - 1e-4) * request.solution.lam)
        flat, is_twin = flat & ~is_held, is_twin & ~is_held
    twins = terms[is_twin][:100]
    leaning = local.inverse @ local.base.slopes @ local.problem.matrix.block(twins).T
    flat |= np.isin(terms, local.active[(np.abs(leaning[local.first :]) > 1e-6).any(axis=1)])
    note = Doubt(
        "The objective is flat in these coefficients, as it is for redundant columns, "
        f"so they are not identified: {listing(request.names(terms[flat]))}."
    )
    influence = flag_left_out(request, influence, request.model.full)
    if request.fit.separated:
        note = Doubt("Separation leaves the fit without a finite minimum, so no term is bounded.")
        flat[:] = True
    return influence.flag(flat, InfluenceEstimate.UNBOUNDED, [note])


def _highest(local: LocalModel, profile: Profile, center: Array, lams: Array) -> Array:
    curvature_scale, curvature = profile.curvature_scale, np.maximum(profile.curvature, 1e-300)
    return (
        local.problem.penalty.highest_solution(
            curvature_scale * center, lams, curvature / curvature_scale
        )
        / curvature_scale
    )


def thresholds(
    local: LocalModel, profile: Profile, influence: InfluenceEstimate, critical: Array
) -> tuple[Array, Array]:
    """The lowest and highest thresholds of u over its interval."""
    model, terms = local.request.model, local.request.terms
    std_error = np.where(influence.varying, influence.std_error, 0.0)
    shift, lams = (critical * std_error)[None], profile.lams[None]
    stage_errors, penalty = local.stage_errors(terms), model.options.penalty
    if stage_errors is not None and model.stage and model.estimates_weights:
        # u and the first-stage estimate move together, so go round their joint ellipse.
        other, angle = (
            local.root(stage_errors),
            np.linspace(0, 2 * np.pi, 180, endpoint=False)[:, None],
        )
        along = np.einsum("ij,ij->i", other, influence.root) / np.maximum(std_error, 1e-300)
        across = np.sqrt(np.maximum(np.einsum("ij,ij->i", other, other) - along**2, 0.0))
        initial = np.where(profile.lams > 0, model.stage.coef[terms], 1.0)
        moved = initial + critical * (along * np.cos(angle) + across * np.sin(angle))
        lams = (
            profile.lams
            * np.abs(initial / np.where(moved == 0, 1e-100, moved)) ** penalty._weight_power
        )
        shift = shift * np.cos(angle)
    else:
        shift = np.concatenate([shift, -shift])
    center = profile.center + shift
    high = _highest(local, profile, center, lams).max(axis=0)
    low, box = -_highest(local, profile, -center, lams).max(axis=0), local.box(terms)
    return np.clip(low, *box), np.clip(high, *box)


def errors_from_zero(local: LocalModel, profile: Profile, influence: InfluenceEstimate) -> Array:
    """The critical value at which the `thresholds` of each penalized term first hold zero."""
    inner, outer = np.zeros(profile.lams.size), np.full(profile.lams.size, _FARTHEST)
    for _ in range(_HALVINGS):
        low, high = thresholds(local, profile, influence, middle := (inner + outer) / 2)
        is_clear = (low > 0) | (high < 0)
        inner, outer = np.where(is_clear, middle, inner), np.where(is_clear, outer, middle)
    return np.where(profile.lams > 0, inner, np.nan)
