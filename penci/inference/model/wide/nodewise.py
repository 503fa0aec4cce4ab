"""Model coefficients when rows are too few for an unpenalized fit: a debiased lasso.

Each coefficient of a lasso pilot is corrected along the part of its column that the others do
not explain (Zhang and Zhang 2014; van de Geer et al. 2014). The bias that remains is the product
of the pilot's mistakes and of what that direction still shares with the other columns.

With rows to spare it shares nothing. Otherwise the estimate assumes that few coefficients are
large, and `fragility` checks that for each term. A kept or evidently fragile term gets the
safest direction there is.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, listing
from penci._memory import fits_in_memory
from penci._parallel import parallel_map
from penci._types import Array
from penci.families.loss import Hessian
from penci.fitting.enough import is_tall
from penci.fitting.pilot import model_problem
from penci.inference.core.flags import flag_aliased, flag_infinite, flag_left_out
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.method import Method
from penci.inference.core.request import Request, find_terms
from penci.inference.core.units import user_contrasts
from penci.inference.model.projection import inverse_directions
from penci.inference.model.wide.directions import Geometry
from penci.inference.model.wide.fragility import FragilityCheck
from penci.inference.model.wide.pilot import Pilot, fit_pilot, unshrunk
from penci.solver.inverse import invert_columns
from penci.solver.matrix.moments import column_moments
from penci.solver.matrix.view import slices
from penci.solver.problem import Problem
from penci.solver.separation import Separation, find_separation
from penci.solver.unpenalized import fit_unpenalized

# A coefficient whose t statistic is above this multiple of sqrt(2 log p) is certainly there.
_CERTAIN = 1.2
# Each such test reads X several times. Beyond this many entries in all, none is made for a
# coefficient that is below this multiple of lam, and so hardly ever certain.
_MOST_TESTING, _FAINT = 2**30, 0.5

# A term whose fragility statistic is above this gets the safest direction, as a kept one does.
_EVIDENT = 2.5

# Columns look centred if the mean square of their means' t statistics is below the first, and
# none is more than the second above sqrt(2 log p).
_CENTRED_SQUARE, _CENTRED_MARGIN = 2.5, 1.5

# In a combination of up to this many terms, each is checked, and none can leak into it.
_FEW_TERMS = 25
_NO_INTERCEPT = (
    "The intercept has no interval: it adds up the small errors of all the coefficients, which "
    "wide data cannot bound"
)


def _few(problem: Problem) -> int:
    return min(_FEW_TERMS, problem.n // 4)


@dataclass(frozen=True, eq=False)
class Debiaser:
    """A pilot fit, with the directions that correct it and the check of each estimate."""

    pilot: Pilot
    geometry: Geometry
    check: FragilityCheck
    kept: Array

    def safest_direction(self, position: int, neighbours: Array) -> Array:
        widest = self.geometry.widest_neighbours(position, neighbours)
        direction, aliased = self.geometry.directions(
            self.geometry.strongest, np.array([position]), widest
        )
        if aliased[0]:  # so many neighbours have used up the rows
            direction = self.geometry.directions(
                self.geometry.strongest, np.array([position]), neighbours[None]
            )[0]
        return direction[0]

    def estimates(self, terms: Array) -> tuple[Array, Array, Array, Array]:
        """These usable columns' estimates, loadings and fragility, and whether each is aliased."""
        geometry, own = self.geometry, np.searchsorted(self.pilot.problem.usable, terms)
        neighbours = geometry.neighbours(own)
        directions, aliased = geometry.directions(geometry.usual, own, neighbours)
        fragility = self.check.statistics(own, neighbours)
        is_kept = np.isin(terms, self.kept)
        for k in np.flatnonzero((is_kept | (fragility > _EVIDENT)) & ~aliased):
            directions[k] = self.safest_direction(own[k], neighbours[k])
        fragility[is_kept] = 0.0
        return *self.pilot.corrected(terms, directions), fragility, aliased

    def whole_direction(self, combination: Array) -> tuple[Array, Array, bool, float]:
        """`Geometry.balancing` for weights on the scaled columns and, last, on the intercept;
        and the fragility of its terms, if they are few."""
        geometry, problem, weights = self.geometry, self.pilot.problem, combination[:-1]
        own = np.flatnonzero(weights[problem.usable])
        exact = np.flatnonzero(np.isin(problem.usable, problem.matrix.intercepts))
        own, whitened, fragility = np.setdiff1d(own, exact), geometry.light, 0.0
        if 0 < own.size <= _few(problem):
            neighbours, is_kept = geometry.neighbours(own), np.isin(problem.usable[own], self.kept)
            each = self.check.statistics(own, neighbours) * ~is_kept
            shares = np.abs(weights[problem.usable[own]])
            fragility = float(np.max(shares * each) / np.linalg.norm(shares))
            exact, whitened = np.append(exact, own), geometry.usual
            if (risky := np.flatnonzero(is_kept | (each > _EVIDENT))).size:
                most, whitened = problem.n // (2 * risky.size), geometry.strongest
                widest = [
                    geometry.widest_neighbours(own[k], neighbours[k])[0, :most] for k in risky
                ]
                exact = pd.unique(np.concatenate([exact, *widest]))
        return *geometry.balancing(whitened, weights, combination[-1], exact), fragility


def _batch(problem: Problem) -> int:
    """The number of terms that are estimated together."""
    return min(128, 2**22 // max(problem.matrix.p, 30 * problem.n))


def _worth_testing(pilot: Pilot, kept: Array) -> Array:
    """The penalized columns that the pilot selected, without the faint ones if X is large."""
    problem, solution = pilot.problem, pilot.fit.solution
    is_wanted = ~np.isin(solution.columns, kept)
    if is_wanted.sum() * problem.matrix.n * problem.matrix.p > _MOST_TESTING:
        information = problem.working_weights(pilot.fit.eta).sum()
        is_wanted &= np.abs(solution.values) * information > _FAINT * solution.lam
    return solution.columns[is_wanted]


def make_debiaser(request: Request, problem: Problem) -> Debiaser:
    """Fit the pilot; then fit it again without shrinking the effects that are certain.

    That shortens every interval. In a logistic model it would overstate those effects.
    """
    pilot = fit_pilot(problem)
    geometry = Geometry(pilot.problem, pilot.fit.eta)
    first = Debiaser(pilot, geometry, FragilityCheck(pilot, geometry), problem.unpenalized)
    selected = _worth_testing(pilot, problem.unpenalized)
    if not problem.family.is_collapsible or selected.size == 0:
        return first
    found = [first.estimates(selected[part]) for part in slices(selected.size, _batch(problem))]
    estimate, loadings, _, aliased = map(np.concatenate, zip(*found, strict=True))
    statistic = pilot.with_errors(request, estimate, loadings).statistic
    certain = (statistic > _CERTAIN * np.sqrt(2 * np.log(problem.usable.size + 1))) & ~aliased
    if not certain.any():
        return first
    pilot = unshrunk(pilot, selected[certain])
    if not problem.family.is_quadratic:
        geometry = Geometry(pilot.problem, pilot.fit.eta)
    return replace(first, pilot=pilot, geometry=geometry)


def _intercept_objection(request: Request, problem: Problem) -> str | None:
    if not problem.family.is_quadratic:
        return f"{_NO_INTERCEPT}."
    means = (problem.matrix.center * problem.matrix.unit)[problem.usable]
    squares, largest = problem.effective_n * means**2, np.sqrt(2 * np.log(means.size + 1))
    if squares.mean() <= _CENTRED_SQUARE and np.sqrt(squares.max()) <= largest + _CENTRED_MARGIN:
        return None
    return f"{_NO_INTERCEPT} unless the columns are centred."


def _wide_estimates(request: Request, problem: Problem) -> tuple[InfluenceEstimate, Pilot]:
    debiaser, terms = make_debiaser(request, problem), request.terms
    is_intercept = (terms < 0) | np.isin(terms, problem.matrix.intercepts)
    pilot, rows = debiaser.pilot, np.flatnonzero(np.isin(terms, problem.usable) & ~is_intercept)
    parts = [rows[part] for part in slices(rows.size, _batch(problem))]
    batches = [terms[part] for part in parts]
    found = parallel_map(
        Debiaser.estimates, debiaser, batches, n_jobs=request.n_jobs, label="columns"
    )
    estimate, fragility, aliased = (
        np.zeros(terms.size),
        np.zeros(terms.size),
        np.zeros(terms.size, bool),
    )
    loadings = np.zeros((terms.size, problem.matrix.n))
    for part in reversed(parts):
        estimate[part], loadings[part], fragility[part], aliased[part] = found.pop()
    objection = None
    if is_intercept.any():
        contrast = user_contrasts(problem, pilot.columns, terms[is_intercept])
        estimate[is_intercept], loadings[is_intercept] = (
            pilot.start(contrast),
            pilot.own_loadings(contrast),
        )
        objection = _intercept_objection(request, problem)

    influence = pilot.with_errors(request, estimate, loadings)
    influence = flag_left_out(request, replace(influence, fragility=fragility), problem)
    if objection is not None:
        influence = influence.flag(is_intercept, InfluenceEstimate.ABSENT, [objection])
    return flag_aliased(request, influence, aliased), pilot


def _wide_combinations(request: Request, problem: Problem) -> tuple[InfluenceEstimate, Pilot]:
    """Each combination is corrected at once, along a direction of its own."""
    debiaser, given = (
        make_debiaser(request, problem),
        np.zeros((len(request.labels()), problem.matrix.p + 1)),
    )
    given[:, request.terms] = request.combinations
    given[:, :-1] = problem.matrix.scaled_weights(given[:, :-1], given[:, -1])
    found = parallel_map(
        Debiaser.whole_direction, debiaser, list(given), n_jobs=request.n_jobs, label="combinations"
    )
    directions, changes, aliased, fragility = map(np.array, zip(*found, strict=True))
    pilot = debiaser.pilot
    contrasts = given[:, np.append(-1, pilot.columns)[int(not problem.intercept) :]]
    is_exact = np.count_nonzero(given, axis=1) <= _few(problem)
    is_exact &= ~given[:, np.append(problem.matrix.intercepts, -1)].any(axis=1)
    influence = pilot.with_errors(
        request, *pilot.corrected_whole(contrasts, directions, changes, is_exact)
    )
    influence = flag_left_out(request, replace(influence, fragility=fragility), problem)
    return flag_aliased(request, influence, aliased), pilot


def _without_copies(request: Request, problem: Problem) -> tuple[Request, Problem, Array]:
    """Leave out columns that the others in the contrasts repeat, so that a sum over copies can
    be estimated. Say which contrasts are not identified."""
    assert request.combinations is not None
    columns = np.intersect1d(request.terms, problem.usable)
    if not 1 < columns.size <= _few(problem):
        return request, problem, np.zeros(len(request.combinations), dtype=bool)
    inverse = invert_columns(problem.matrix.block(columns), Hessian(problem.weights))
    identified = inverse.identifies(
        request.contrasts(problem, columns)[:, int(problem.intercept) :]
    )
    copies, factor = columns[~inverse.root.any(axis=1)], problem.factor.copy()
    factor[copies], left = np.inf, ~np.isin(request.terms, copies)
    request = replace(
        request, terms=request.terms[left], combinations=request.combinations.loc[:, left]
    )
    return request, replace(problem, factor=factor), ~identified


def _tall_estimates(request: Request, problem: Problem) -> tuple[InfluenceEstimate, Pilot]:
    """One Newton step from the pilot, with the whole information matrix (Xia, Nan and Li 2023)."""
    pilot = fit_pilot(problem)
    found = inverse_directions(request, pilot.problem, pilot.fit.eta)
    start = pilot.start(request.contrasts(problem, pilot.columns))
    influence = pilot.with_errors(request, start + found.loadings @ pilot.residual, found.loadings)
    return flag_aliased(request, flag_left_out(request, influence, problem), found.aliased), pilot


def _problem_within_strata(request: Request) -> Problem:
    """The model, on columns that are centred in each stratum if there are strata.

    Differences between strata carry no information, and would mislead the pilot and the directions.
    """
    design, problem = request.design, model_problem(request.model)
    if not (problem.loss.has_strata and fits_in_memory(3.0 * design.n * design.p)):
        return problem
    columns = design.standardized(scale=False).block(np.arange(design.p))
    centred = problem.loss.within_strata(columns)
    centred[np.abs(centred).max(axis=1) <= 1e-10 * np.abs(columns).max(axis=1)] = 0.0
    moments = column_moments(centred.T, design.weights)
    return model_problem(request.model, replace(design, X=centred.T, moments=moments))


def _estimates(request: Request, problem: Problem) -> tuple[InfluenceEstimate, Pilot]:
    if is_tall(problem) or problem.usable.size == 0:
        return _tall_estimates(request, problem)
    if request.combinations is None:
        return _wide_estimates(request, problem)
    request, problem, unidentified = _without_copies(request, problem)
    influence, pilot = _wide_combinations(request, problem)
    return flag_aliased(request, influence, unidentified), pilot


def _in_the_limit(
    request: Request, problem: Problem, separation: Separation
) -> tuple[InfluenceEstimate, Pilot]:
    """Kept columns that separate the outcomes are unbounded, and the other terms are sound."""
    contrasts = request.contrasts(problem, separation.free)
    drift = contrasts[:, int(problem.intercept) :] @ separation.drift
    if request.combinations is not None:
        is_free = ~np.isin(request.terms, separation.free[separation.held])
        request = replace(request, combinations=request.combinations * is_free)
    influence, pilot = _estimates(request, separation.holding(problem))
    influence = replace(influence, estimate=influence.estimate + drift)
    return flag_infinite(request, influence, separation.is_infinite(contrasts)), pilot


def nodewise_estimates(request: Request) -> InfluenceEstimate:
    request.require_room()
    problem = _problem_within_strata(request)
    constant = np.setdiff1d(
        np.intersect1d(request.terms, request.model.full.usable), problem.usable
    )
    if separation := find_separation(problem):
        influence, pilot = _in_the_limit(request, problem, separation)
        problem = separation.holding(problem)
    else:
        influence, pilot = _estimates(request, problem)
    notes = [*influence.notes, *_doubts(problem, pilot)]
    if lost := request.names(constant):
        notes.append(Doubt(f"Constant in each stratum, and so with no interval: {listing(lost)}."))
    return replace(influence, notes=tuple(notes))


def sensitivity(request: Request, names: list[str]) -> pd.DataFrame:
    """These terms' intervals as each column is adjusted more and more fully for the others."""
    request.design.check_unchanged()
    problem, terms = _problem_within_strata(request), find_terms(request.design, names)
    if not np.isin(terms, problem.usable).all():
        raise InputError("only columns that have an interval can be drawn; leave out the others")
    debiaser, own = make_debiaser(request, problem), np.searchsorted(problem.usable, terms)
    geometry, neighbours = debiaser.geometry, debiaser.geometry.neighbours(own)
    ridges = {
        "for its closest neighbours": geometry.whitened(0.0),
        "lightly for all columns": geometry.whitened(1.0),
        "as by default": geometry.usual,
        "heavily for all columns": geometry.strongest,
    }
    stages = {
        name: geometry.directions(ridge, own, neighbours)[0] for name, ridge in ridges.items()
    }
    stages["as if it were kept"] = np.array(list(map(debiaser.safest_direction, own, neighbours)))
    tables = {}
    for name, directions in stages.items():
        influence = debiaser.pilot.with_errors(
            request, *debiaser.pilot.corrected(terms, directions)
        )
        tables[name] = influence.bounds(terms, level=request.level).table(request.names(terms))
    return pd.concat(tables, names=["adjusted"]).swaplevel()


def _doubts(problem: Problem, pilot: Pilot) -> list[str]:
    notes = list[str]()
    if pilot.problem.family is not problem.family:
        notes.append(
            "The counts vary more than Poisson ones, so rows are weighted as in a "
            f"{pilot.problem.family.title} model, which has the same coefficients."
        )
    is_extreme = problem.unpenalized.size and problem.loss.looks_separated(pilot.fit.eta)
    if not pilot.fit.solution.converged or (
        is_extreme and fit_unpenalized(problem, problem.unpenalized).separated
    ):
        note = (
            "The pilot fit did not settle, as under separation by a kept column; do not rely on "
            "these intervals."
        )
        notes.append(Doubt(note))
    return notes


METHOD = Method(
    target="model",
    name="nodewise",
    title="a debiased lasso",
    description="a lasso, debiased by regressing each column on the others (Zhang and Zhang 2014; "
    "van de Geer et al. 2014) with a degrees-of-freedom adjustment (Bellec and Zhang 2022)",
    influence=nodewise_estimates,
    sensitivity=sensitivity,
    uses_fit=False,
    layers=True,
)
