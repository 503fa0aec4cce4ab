"""A pilot and its directions together: which direction each term gets, and which pilot."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from penci._types import Array
from penci.inference.core.request import Request
from penci.inference.model.wide import constants
from penci.inference.model.wide.directions import Geometry, few
from penci.inference.model.wide.fragility import FragilityCheck
from penci.inference.model.wide.pilot import Pilot, fit_pilot, unshrunk
from penci.solver.matrix.view import slices
from penci.solver.problem import Problem

# Testing whether an effect is certain reads X several times. Beyond this many entries in all, that
# is not done for a coefficient that is below this multiple of lam, and so hardly ever certain.
_MOST_TESTING, _FAINT = 2**30, 0.5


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
        for k in np.flatnonzero((is_kept | (fragility > constants.EVIDENT)) & ~aliased):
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
        if 0 < own.size <= few(problem):
            neighbours, is_kept = geometry.neighbours(own), np.isin(problem.usable[own], self.kept)
            each = self.check.statistics(own, neighbours) * ~is_kept
            shares = np.abs(weights[problem.usable[own]])
            fragility = float(np.max(shares * each) / np.linalg.norm(shares))
            exact, whitened = np.append(exact, own), geometry.usual
            if (risky := np.flatnonzero(is_kept | (each > constants.EVIDENT))).size:
                most, whitened = problem.n // (2 * risky.size), geometry.strongest
                widest = [
                    geometry.widest_neighbours(own[k], neighbours[k])[0, :most] for k in risky
                ]
                exact = pd.unique(np.concatenate([exact, *widest]))
        return *geometry.balancing(whitened, weights, combination[-1], exact), fragility


def batch_size(problem: Problem) -> int:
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
    found = [first.estimates(selected[part]) for part in slices(selected.size, batch_size(problem))]
    estimate, loadings, _, aliased = map(np.concatenate, zip(*found, strict=True))
    statistic = pilot.with_errors(request, estimate, loadings).statistic
    certain = (
        statistic > constants.CERTAIN * np.sqrt(2 * np.log(problem.usable.size + 1))
    ) & ~aliased
    if not certain.any():
        return first
    pilot = unshrunk(pilot, selected[certain])
    if not problem.family.is_quadratic:
        geometry = Geometry(pilot.problem, pilot.fit.eta)
    return replace(first, pilot=pilot, geometry=geometry)
