"""Allow for other columns that sampling error could move in or out of the model.

A coefficient's own profile takes the other columns' active set as known. If a close neighbour is
near its kink, that set is in doubt, and the coefficient can move much further. So the interval
is widened to the coefficient's whole range while the error in the score stays in a ball, whose
radius is the critical value. With no kink in reach, that range is the profile interval itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its slow subpackages load on first use

from penci._types import Array
from penci.inference.core.units import user_contrasts
from penci.inference.penalized import constants
from penci.inference.penalized.extremes import SmallProblem, extreme
from penci.inference.penalized.local import LocalModel, compact
from penci.solver.matrix.view import slices
from penci.solver.quadratic.descent import PenaltyTerms, empty_cholesky


@dataclass(frozen=True, eq=False)
class Tableau:
    """The intercept, the active columns and then the likeliest entrants, in exchange form.

    Attributes:
        exchange: Among the active, the inverse Jacobian. Among the others, their Jacobian while
            the active adjust. Between the two, how far an entrant displaces an active column.
        root: Of the errors in the active coefficients, and in the others' scores.
        distance: To each one's nearest kink, in standard errors.
    """

    local: LocalModel
    terms: Array
    is_active: Array
    exchange: Array
    root: Array
    leverage_gain: Array
    coef: Array
    score: Array
    lams: Array
    curvature_scale: Array
    second_derivative: Array
    distance: Array

    def neighbours(self, own: Array) -> Array:
        """For each of `own`, those whose kinks are most likely to matter to it, in order. A row is
        padded with the number of terms."""
        near = np.flatnonzero(self.distance < constants.REACH)
        weight = np.exp(-(self.distance[near] ** 2) / 4) / np.sqrt(self.exchange[near, near])
        relevance = np.abs(self.exchange[np.ix_(own, near)]) * weight
        relevance[own[:, None] == near] = -1.0
        chosen = near[np.argsort(-relevance, axis=1)[:, : constants.NEIGHBOURS]]
        return np.sort(np.where(chosen == own[:, None], self.terms.size, chosen), axis=1)

    def radius_gain(self, members: Array) -> Array:
        """The allowance for leverage, and more if a correlated neighbour is near its kink.

        Each row of `members` holds a term and then its neighbours.
        """
        own, others = members[:, :1], members[:, 1:]
        coupling = self.exchange[own, others] ** 2 / self.exchange[others, others]
        share = coupling / (
            self.exchange[own, own] + coupling * (self.is_active[others] != self.is_active[own])
        )
        doubt = np.sum(share * np.exp(-(self.distance[others] ** 2) / 8), axis=1)
        gain = 1 + constants.MOST_GAIN * np.minimum(constants.GAIN_RATE * doubt, 1.0)
        return self.leverage_gain[members[:, 0]] * gain

    def small_problems(self, members: Array) -> Iterator[SmallProblem | None]:
        """The problem in each row of `members`, while every other column keeps its place."""
        active, size = self.is_active[members], members.shape[1]
        table, identity = self.exchange[members[:, :, None], members[:, None]], np.eye(size)
        rows, columns = active[:, :, None], active[:, None]
        displaced = np.where(columns, identity, table) * rows
        pulls = displaced.swapaxes(1, 2) @ np.linalg.pinv(table * (rows & columns), 1e-13)
        gram = pulls @ displaced + table * (~rows & ~columns)
        gram -= identity * (self.second_derivative[members] * active)[:, None]
        root = (pulls * columns + identity * ~rows) @ self.root[members]
        # Dividing by the root of its curvature scale turns a rescaled penalty into a plain one.
        unit, penalty = 1 / np.sqrt(self.curvature_scale[members]), self.local.problem.penalty
        gram = (gram + gram.swapaxes(1, 2)) / 2 * unit[:, :, None] * unit[:, None]
        turned = np.array(np.linalg.qr((root * unit[:, :, None]).swapaxes(1, 2), mode="r"))
        root = turned.swapaxes(1, 2).copy()
        diagonal = np.einsum("kjj->kj", gram)
        spread = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        tol = 1e-9 * np.min(np.linalg.norm(root, axis=2) / spread, axis=1)
        box = self.local.box(self.terms)[:, members] / unit
        coef, score = self.coef[members] / unit, self.score[members] * unit
        lams, box, factor = (
            self.lams[members] * unit,
            box.swapaxes(0, 1).copy(),
            empty_cholesky(size),
        )
        for k, has_minimum in enumerate((diagonal > 0).all(axis=1)):
            terms = PenaltyTerms(penalty.kind, penalty.parameter, lams[k], box[k])
            problem = SmallProblem(gram[k], coef[k], score[k], root[k], terms, factor, tol[k])
            yield problem if has_minimum else None


def _gaps(local: LocalModel, terms: Array, is_active: Array, both: dict[str, Array]) -> Array:
    """How far each active coefficient is from a kink or a bound, and each other's score from the
    value that would free it."""
    penalty, box = local.problem.penalty, local.box(terms)
    coef, score, lams, scale = (both[name] for name in ("coef", "score", "lams", "curvature_scale"))
    has_kinks = (lams > 0) & penalty.selects
    to_kink = np.where(has_kinks, penalty.to_kink(scale * coef, lams) / scale, np.inf)
    slope = penalty.slope(scale * coef, lams)
    rising = np.where(coef < box[1], np.where(coef < 0, -slope, slope) - score, np.inf)
    falling = np.where(coef > box[0], np.where(coef > 0, -slope, slope) + score, np.inf)
    free = np.minimum(to_kink, np.abs(coef - box).min(axis=0))
    return np.where(is_active, free, np.minimum(rising, falling))


def make_tableau(local: LocalModel) -> Tableau:
    problem, base = local.problem, local.base
    outsiders = np.setdiff1d(problem.usable, local.active)
    entry_lam = problem.entry_lam(problem.score(local.eta))[outsiders]
    entry_lam[problem.factor[outsiders] == 0] = np.inf
    outsiders = np.sort(outsiders[np.argsort(-entry_lam)[: constants.ENTRANTS]])
    outside, change = local.equations(outsiders), np.eye(len(base.block))
    slopes, errors = local.partial(outside)
    displaced = local.inverse @ (base.slopes @ outside.block.T)
    if problem.intercept:  # in the user's units, it moves with every uncentred column
        change[0] = user_contrasts(problem, local.active, np.array([-1]))[0]
        displaced[0] = (
            change[0] @ displaced + (problem.matrix.center * problem.matrix.unit)[outsiders]
        )
    exchange = np.block(
        [[change @ local.inverse @ change.T, displaced], [displaced.T, slopes @ outside.block.T]]
    )
    errors = np.vstack([change @ local.influence, errors])
    root = compact(local.root(errors))
    names = "coef", "score", "lams", "curvature_scale", "second_derivative"
    both = {name: np.append(getattr(base, name), getattr(outside, name)) for name in names}
    is_active = np.arange(len(root)) < len(change)
    terms = np.concatenate([np.full(local.first, -1), local.active, outsiders])
    both["coef"][: local.first] = local.request.fit._estimates(terms[: local.first])

    gap = _gaps(local, terms, is_active, both)
    distance = gap / np.maximum(np.linalg.norm(root, axis=1), 1e-150)
    whole = np.append(np.zeros(len(change)), outside.block**2 @ local.working)
    distance[exchange.diagonal() <= 1e-10 * whole] = np.inf
    return Tableau(
        local,
        terms,
        is_active,
        exchange,
        root,
        local.leverage_gain(errors),
        distance=distance,
        **both,
    )


class Neighbourhood(NamedTuple):
    """A term's small problem, the `unit` of its coefficient there, and the `gain` on its radius."""

    problem: SmallProblem
    unit: float
    gain: float

    def ends(self, critical: float) -> tuple[float, float]:
        """The term's lowest and highest value, on the solver's scale."""
        radius = self.gain * critical
        return self.unit * extreme(self.problem, -radius), self.unit * extreme(self.problem, radius)

    def statistic(self, usual: float) -> float:
        """The least critical value at which its range reaches zero. Out of reach, the `usual`."""
        problem, sign = self.problem, np.sign(self.problem.coef[0])

        def is_clear(radius: float) -> float:
            return 1.0 if sign * extreme(problem, -sign * radius) > 0 else -1.0

        if usual <= 0 or sign == 0:
            return usual
        if is_clear(constants.REACH) > 0:
            return max(usual, constants.REACH) / self.gain
        if is_clear(1e-9) < 0:
            return 0.0
        return float(scipy.optimize.bisect(is_clear, 1e-9, constants.REACH, xtol=1e-4)) / self.gain


def neighbourhoods(local: LocalModel, terms: Array) -> dict[int, Neighbourhood]:
    """By term, for those of `terms` that have a neighbour near its kink."""
    tableau, found = make_tableau(local), {}
    wanted = np.flatnonzero(np.isin(tableau.terms, terms))
    for part in slices(wanted.size, 2**18 // max(tableau.root.shape)):
        others = tableau.neighbours(wanted[part])
        counts = np.count_nonzero(others < tableau.terms.size, axis=1)
        for count in np.unique(counts[counts > 0]):
            members = np.column_stack([wanted[part], others[:, :count]])[counts == count]
            own, gains = members[:, 0], tableau.radius_gain(members).tolist()
            units = (1 / np.sqrt(tableau.curvature_scale[own])).tolist()
            for k, problem in enumerate(tableau.small_problems(members)):
                if problem is not None:
                    found[int(tableau.terms[own[k]])] = Neighbourhood(problem, units[k], gains[k])
    return found
