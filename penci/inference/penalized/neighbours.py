"""Allow for other columns that sampling error could move in or out of the model.

A coefficient's own profile takes the other columns' active set as known. If a close neighbour is
near its kink, that set is in doubt, and the coefficient can move much further. So the interval
is widened to the coefficient's whole range while the error in the score stays in a ball, whose
radius is the critical value. With no kink in reach, that range is the profile interval itself.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow subpackages load on first use

from penci._types import Array
from penci.inference.core.units import user_contrasts
from penci.inference.penalized import constants
from penci.inference.penalized.extremes import SmallProblem, extreme
from penci.inference.penalized.local import LocalModel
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

    def _members(self, own: int) -> Array:
        """This term, and the neighbours whose kinks are most likely to matter to it."""
        near = np.flatnonzero(self.distance < constants.REACH)
        near = near[near != own]
        coupling = np.abs(self.exchange[own, near]) / np.sqrt(self.exchange[near, near])
        relevance = coupling * np.exp(-(self.distance[near] ** 2) / 4)
        return np.append(own, np.sort(near[np.argsort(-relevance)[: constants.NEIGHBOURS]]))

    def radius_gain(self, own: int) -> float:
        """The allowance for leverage, and more if a correlated neighbour is near its kink."""
        others = self._members(own)[1:]
        coupling = self.exchange[own, others] ** 2 / self.exchange[others, others]
        share = coupling / (
            self.exchange[own, own] + coupling * (self.is_active[others] != self.is_active[own])
        )
        doubt = np.sum(share * np.exp(-(self.distance[others] ** 2) / 8))
        return float(
            self.leverage_gain[own]
            * (1 + constants.MOST_GAIN * min(constants.GAIN_RATE * doubt, 1.0))
        )

    def small_problem(self, own: int) -> SmallProblem | None:
        """The problem in this term and its neighbours, while every other column keeps its place."""
        members = self._members(own)
        if members.size == 1:
            return None
        active, table = self.is_active[members], self.exchange[np.ix_(members, members)]
        free, displaced = np.linalg.pinv(table[np.ix_(active, active)], 1e-13), table[active].copy()
        displaced[:, active] = np.eye(len(free))
        gram = displaced.T @ free @ displaced + table * np.outer(~active, ~active)
        gram -= np.diag(self.second_derivative[members] * active)
        root = (
            displaced.T @ free @ self.root[members[active]] + self.root[members] * ~active[:, None]
        )
        # Dividing by the root of its curvature scale turns a rescaled penalty into a plain one.
        unit, penalty = 1 / np.sqrt(self.curvature_scale[members]), self.local.problem.penalty
        gram, root = (gram + gram.T) / 2 * np.outer(unit, unit), root * unit[:, None]
        if not np.all(gram.diagonal() > 0):
            return None
        root = np.array(np.linalg.qr(root.T, mode="r")).T.copy()
        tol = 1e-9 * float(np.min(np.linalg.norm(root, axis=1) / np.sqrt(gram.diagonal())))
        box = np.ascontiguousarray(self.local.box(self.terms[members]) / unit)
        terms = PenaltyTerms(penalty.kind, penalty.parameter, self.lams[members] * unit, box)
        coef, score = self.coef[members] / unit, self.score[members] * unit
        return SmallProblem(gram, coef, score, root, terms, empty_cholesky(members.size), tol)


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
    root = local.root(errors)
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


def _radius_to_zero(problem: SmallProblem, statistic: float) -> float:
    """The least radius at which the range reaches zero. Out of reach, `statistic` stands in."""
    sign = np.sign(problem.coef[0])

    def is_clear(radius: float) -> float:
        return 1.0 if sign * extreme(problem, -sign * radius) > 0 else -1.0

    if is_clear(constants.REACH) > 0:
        return max(statistic, constants.REACH)
    return (
        float(scipy.optimize.bisect(is_clear, 1e-9, constants.REACH, xtol=1e-4))
        if is_clear(1e-9) > 0
        else 0.0
    )


def ranges(
    local: LocalModel, rows: Array, critical: Array, statistic: Array
) -> tuple[Array, Array, Array]:
    """Each term's lowest and highest value on the solver's scale, and its revised statistic.

    Only the request's terms at `rows` are looked at. The others get an empty range.
    """
    terms, tableau, statistic = local.request.terms, make_tableau(local), statistic.copy()
    low, high = np.full(terms.size, np.inf), np.full(terms.size, -np.inf)
    places = {term: place for place, term in enumerate(tableau.terms)}
    for k in rows[np.isin(terms[rows], tableau.terms)]:
        own = places[terms[k]]
        if (problem := tableau.small_problem(own)) is None:
            continue
        unit, gain = 1 / np.sqrt(tableau.curvature_scale[own]), tableau.radius_gain(own)
        low[k], high[k] = (
            unit * extreme(problem, sign * gain * critical[k]) for sign in (-1.0, 1.0)
        )
        if statistic[k] > 0 and problem.coef[0] != 0:
            statistic[k] = _radius_to_zero(problem, statistic[k]) / gain
    return low, high, statistic
