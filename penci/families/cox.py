"""Cox's (1972) proportional hazards model, by its partial likelihood.

The loss is minus the weighted log partial likelihood over the sum of the weights, as in glmnet.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, get_args

import numpy as np
from scipy import sparse

from penci._arrays import frozen
from penci._errors import check_choice
from penci._types import Array, Ties
from penci.families import risk_sets
from penci.families.compiled import Response
from penci.families.concordance import count_pairs
from penci.families.family import Family
from penci.families.kernels import COX, MAX_LOG_MEAN
from penci.families.loss import ChoiceHessian, Hessian, Loss
from penci.families.risk_sets import RiskSets, over_draws, over_rows
from penci.families.times import EVENT, START, STOP, STRATUM, SUBJECT

# No real hazard ratio is as large as e to this power.
_SUSPICIOUS_SPAN = 10.0
# With more strata than this, screening takes out only their common level.
_MOST_SHIFTS = 50
# From the first number of draws on, the solver's Hessian merges them into about the second.
_MANY_DRAWS, _MERGED_DRAWS = 2000, 16


@dataclass(frozen=True, eq=False)
class RiskHessian(Hessian):
    """The sum over the draws of the covariance matrix of which row is drawn.

    Attributes:
        weights: Each row's expected share of the events.
        risk: Each row's weighted relative hazard, and `totals` their sum for each draw.
    """

    sets: RiskSets
    risk: Array
    totals: Array

    is_diagonal: ClassVar[bool] = False

    @property
    def diagonal(self) -> Array:
        """Exact for Breslow's ties."""
        return self.weights - over_draws(self.sets, self.sets.mass / self.totals**2) * self.risk**2

    def means(self, block: Array) -> Array:
        """The mean of each row of `block` over each draw's risk set."""
        return over_rows(self.sets, block, self.risk) / self.totals

    def spread(self, amounts: Array) -> Array:
        """Share out each draw's mass times its amount, by each row's chance of being drawn."""
        return over_draws(self.sets, amounts * (self.sets.mass / self.totals)) * self.risk

    def times(self, block: Array) -> Array:
        return block * self.weights - self.spread(self.means(block))

    def gram(self, block: Array) -> Array:
        scaled, means = block * np.sqrt(self.weights), self.means(block) * np.sqrt(self.sets.mass)
        return scaled @ scaled.T - means @ means.T

    def simplified(self) -> Hessian:
        """Among many draws, neighbours have nearly the same risk set, and can be merged."""
        sets, draws = self.sets, self.totals.size
        stratum = np.cumsum(sets.opens)[sets.slot] if draws else sets.slot
        if draws < _MANY_DRAWS or stratum[-1] > _MERGED_DRAWS:
            return self
        merged = np.arange(draws) * _MERGED_DRAWS // draws + stratum
        merged = np.unique(merged, return_inverse=True)[1]
        mass = np.bincount(merged, sets.mass)
        chances = np.array([self.spread((merged == k) / mass[k]) for k in range(mass.size)])
        return ChoiceHessian(self.weights, chances, mass)


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Loss):
    efron: bool

    @cached_property
    def sets(self) -> RiskSets:
        start, stop, event, stratum, _ = self.y.T
        return risk_sets.risk_sets(start, stop, event > 0, stratum, self.weights, self.efron)

    @cached_property
    def events(self) -> Array:
        return np.ascontiguousarray(self.y[:, EVENT])

    @cached_property
    def saturated(self) -> float:
        """The loss if each risk set held only the rows that fail there."""
        sets = self.sets
        tied = np.bincount(sets.slot, sets.mass)[sets.slot]
        return float(sets.mass @ np.log(tied * (1 - sets.share)))

    @cached_property
    def compiled(self) -> Response:
        return Response(
            COX, frozen(self.events), frozen(self.weights), 1, self.sets, self.saturated
        )

    def _hazards(self, eta: Array) -> tuple[Array, Array, Array]:
        """eta less its largest value, the relative hazards, and their sum for each draw."""
        eta = np.maximum(eta - eta.max(axis=-1, keepdims=True), -2 * MAX_LOG_MEAN)
        hazard = np.exp(eta)
        return eta, hazard, np.maximum(over_rows(self.sets, hazard * self.weights), 1e-290)

    def _value(self, eta: Array, totals: Array) -> Any:
        fitted = np.log(totals) @ self.sets.mass - eta @ (self.weights * self.events)
        return fitted - self.saturated

    def _expected(self, hazard: Array, totals: Array) -> Array:
        return hazard * np.maximum(over_draws(self.sets, self.sets.mass / totals), 0.0)

    def value(self, eta: Array) -> Any:
        eta, _, totals = self._hazards(eta)
        return self._value(eta, totals)

    def variance(self, eta: Array) -> Array:
        """Each row's cumulative hazard."""
        return self._expected(*self._hazards(eta)[1:])

    def drawn_variance(self, eta: Array, rng: np.random.Generator) -> Array:
        """Each step of the baseline hazard has a gamma posterior (Kalbfleisch 1978)."""
        _, hazard, totals = self._hazards(eta)
        tied = 1 if self.efron else np.bincount(self.sets.own + 1)[1:]
        return self._expected(hazard, totals * tied / rng.gamma(tied, size=totals.size))

    def residual(self, eta: Array) -> Array:
        """The martingale residuals."""
        return self.events - self.variance(eta)

    def hessian(self, eta: Array) -> RiskHessian:
        _, hazard, totals = self._hazards(eta)
        expected = self.weights * self._expected(hazard, totals)
        return RiskHessian(expected, self.sets, self.weights * hazard, totals)

    def _baseline(self, steps: Array) -> tuple[Array, Array]:
        """Sums of the draws' steps in each slot's stratum, to just before it and to halfway."""
        opens, slots = self.sets.opens, self.sets.slot
        by_slot = np.apply_along_axis(lambda row: np.bincount(slots, row, opens.size), -1, steps)
        before = np.cumsum(by_slot, axis=-1) - by_slot
        before -= before[..., np.maximum.accumulate(np.where(opens, np.arange(opens.size), 0))]
        return before, before + by_slot / 2

    def expected_hessian(self, eta: Array) -> Hessian:
        """With each row's chance of still being at risk in place of whether it is."""
        sets, (_, hazard, totals) = self.sets, self._hazards(eta)
        before, halfway = self._baseline(sets.mass / totals)
        order = np.lexsort((self.y[:, START], self.y[:, SUBJECT]))
        # A row that a later one of its subject follows ends when it does, whatever the outcome.
        is_followed = np.append(np.diff(self.y[order, SUBJECT]) == 0, False)[np.argsort(order)]
        rows, periods, middle, mass = risk_sets.possible_risk(sets, is_followed)
        waited = np.maximum(halfway[middle[periods]] - before[sets.first[rows]], 0.0)
        risk = (self.weights * hazard)[rows] * np.exp(-np.minimum(hazard[rows] * waited, 50.0))
        risk /= np.maximum(np.bincount(periods, risk), 1e-300)[periods]
        chances = sparse.csr_array((risk, (periods, rows)), (mass.size, eta.size))
        return ChoiceHessian(mass @ chances, chances, mass)

    @cached_property
    def _first_rows(self) -> Array:
        """For each row, the first row of its subject."""
        _, first, codes = np.unique(self.y[:, SUBJECT], return_index=True, return_inverse=True)
        return first[codes]

    def curvature_slopes(self, squares: Array, eta: Array) -> Array:
        return self.hessian(eta).times(squares)

    def log_det_slope(self, basis: Array, eta: Array) -> Array:
        hessian, lengths = self.hessian(eta), np.einsum("kn,kn->n", basis, basis)
        means = hessian.means(basis)
        slope = lengths * hessian.weights - 2 * np.einsum("kn,kn->n", basis, hessian.spread(means))
        slope += hessian.spread(2 * np.einsum("kd,kd->d", means, means) - hessian.means(lengths))
        return slope / np.maximum(self.weights, 1e-300)

    def _predictor_variance(self, basis: Array) -> Array:
        """That of each row's fitted eta about the mean of its stratum, whose level is free."""
        centred = self.within_strata(basis)
        return np.einsum("kn,kn->n", centred, centred)

    @property
    def has_strata(self) -> bool:
        return bool(np.ptp(self.y[:, STRATUM]))

    def within_strata(self, block: Array) -> Array:
        codes = np.unique(self.y[:, STRATUM], return_inverse=True)[1]
        shares = self.weights / np.maximum(np.bincount(codes, self.weights), 1e-300)[codes]
        means = sparse.csr_array((shares, (codes, np.arange(codes.size)))) @ block.T
        return block - means[codes].T

    def feedback(self, basis: Array, eta: Array) -> Array:
        """A subject who fails early raises their own fitted hazard, and leaves the risk sets
        before that can count against them. To first order this adds to the score

            sum_i integral of z_i(t) z_i(t)' A_i(t) dH_i(t),   A_i(t) = integral to t of z_i dH_i

        where z is the subject's distance from the mean of the risk set, in `basis`, and H their
        cumulative hazard. Each z'A is a sum of products of one number per row and one per draw.
        """
        hessian, (_, hazard, totals) = self.hessian(eta), self._hazards(eta)
        means, sets = hessian.means(basis), self.sets
        with np.errstate(over="ignore", invalid="ignore"):
            before, halfway = self._baseline(
                np.vstack([np.ones(totals.size), means]) * sets.mass / totals
            )
            before, halfway = before[:, sets.first], halfway[:, sets.slot]
            origin = self._earlier(hessian.times(basis) / np.maximum(self.weights, 1e-300))
            origin -= hazard * (basis * before[0] - before[1:])
            products = (
                (np.sum(basis * origin, axis=0)[None], np.ones((1, totals.size))),
                (hazard * np.sum(basis**2, axis=0)[None], halfway[:1]),
                (hazard[None], np.sum(means * halfway[1:], axis=0)[None]),
                (-hazard * basis, halfway[1:] + halfway[0] * means),
                (-origin, means),
            )
            total = np.zeros(eta.size)
            for of_rows, of_draws in products:
                total += np.sum(of_rows * hessian.spread(of_draws), axis=0)
                total -= hessian.spread(np.sum(of_draws * hessian.means(of_rows), axis=0))
            total /= np.maximum(self.weights, 1e-300)
        # Hazards overflow only far out along a monotone likelihood, where no expansion holds.
        return total if np.isfinite(total).all() else np.zeros(eta.size)

    def risk_set_bias(self, basis: Array, eta: Array) -> Array:
        """The bias in the logarithm of each draw's total hazard, for one observation.

        Noise in eta raises it by q / 2, and `feedback` lowers it by q H.
        """
        hessian, variance = self.hessian(eta), self._predictor_variance(basis)
        origin, hazard, baseline = self._history(eta)
        return hessian.means(variance * (0.5 - origin)) - baseline * hessian.means(
            variance * hazard
        )

    def _history(self, eta: Array) -> tuple[Array, Array, Array]:
        """A row's subject has the cumulative hazard `origin + hazard * baseline` at each draw."""
        _, hazard, totals = self._hazards(eta)
        before, halfway = self._baseline(self.sets.mass / totals)
        origin = self._earlier(self.variance(eta)) - hazard * before[self.sets.first]
        return origin, hazard, halfway[self.sets.slot]

    def _earlier(self, values: Array) -> Array:
        """For each row, the sum of `values` over the earlier rows of its subject."""
        order = np.lexsort((self.y[:, START], self.y[:, SUBJECT]))
        subjects, values = self.y[order, SUBJECT], values[..., order]
        sums = np.cumsum(values, axis=-1) - values
        return (sums - sums[..., np.searchsorted(subjects, subjects)])[..., np.argsort(order)]

    def null_intercept(self, offset: Array) -> float:
        return 0.0

    @property
    def null_variance(self) -> float:
        return float(self.weights @ self.events)

    def held_out_deviance(self, predict: Callable[[Array], Array], held: Array) -> Array:
        """That of all the rows less that of the training rows (Verweij and van Houwelingen
        1993), which unlike the held rows' own is defined for a fold of any size."""
        eta = predict(np.arange(held.size))
        training = replace(self, weights=self.weights * (1 - held))
        return 2 * (self.value(eta) - training.value(eta))

    def row_scores(self, loadings: Array, eta: Array) -> Array:
        """The score residuals of Lin and Wei (1989), added up within each subject."""
        hessian, values = self.hessian(eta), loadings / self.weights
        scores = loadings * self.events - values * hessian.weights
        return self.by_subject(scores - self.martingales(hessian, hessian.means(values)))

    def martingales(self, hessian: RiskHessian, by_draw: Array) -> Array:
        """For each row, the weighted integral of `by_draw` against its martingale."""
        sets = self.sets
        starts = np.flatnonzero(np.diff(sets.slot, prepend=-1))
        at_slot = np.add.reduceat(by_draw, starts, axis=-1) / np.bincount(sets.slot)
        return at_slot[..., sets.own] * (self.weights * self.events) - hessian.spread(by_draw)

    def by_subject(self, values: Array) -> Array:
        if np.array_equal(self._first_rows, np.arange(self.weights.size)):
            return values
        totals = np.zeros_like(values)
        np.add.at(totals.T, self._first_rows, values.T)
        return totals

    def looks_separated(self, eta: Array) -> bool:
        return bool(np.ptp(eta) > _SUSPICIOUS_SPAN)

    def free_shifts(self) -> Array:
        strata = np.unique(self.y[:, STRATUM])
        if strata.size > _MOST_SHIFTS:
            return np.ones((1, self.weights.size))
        return 1.0 * (self.y[:, STRATUM] == strata[:, None])

    def informative_rows(self) -> list[Array]:
        return [self.events > 0]

    def concordance(self, eta: Array) -> float:
        agreeing, pairs = count_pairs(self.sets, eta, self.weights, failing=True).sum(axis=1)
        return float(agreeing / pairs) if pairs > 1e-9 * self.weights.max() ** 2 else np.nan

    def pairs_by_row(self, eta: Array) -> Array:
        failing, outliving = (
            count_pairs(self.sets, eta, self.weights, failing=k) for k in (True, False)
        )
        return np.asarray(failing + outliving)

    def baseline_steps(self, eta: Array) -> Array:
        sets, events = self.sets, self.sets.own >= 0
        slots = np.empty((2, sets.opens.size - 1))
        slots[:, sets.own[events]] = self.y[events][:, [STRATUM, STOP]].T
        return np.vstack([slots, np.bincount(sets.slot, sets.mass / self._hazards(eta)[2])])


@dataclass(frozen=True)
class Cox(Family):
    ties: Ties = "efron"

    name, title, ratio = "cox", "Cox", "hazard ratio"
    mean_words = "relative hazard"
    informative_words = "events"
    settings = ("ties",)
    takes_times = has_risk_sets = can_separate = has_firth = True
    has_intercept = is_collapsible = takes_precisions = has_row_formulas = False
    rows_per_column, typical_effect = 2, 1.0
    separation = "Monotone likelihood"

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, get_args(Ties))

    @property
    def setup(self) -> tuple[str, ...]:
        return (f"Tied times are handled by {self.ties.title()}'s method.",)

    def bind(self, y: Array, weights: Array) -> PartialLikelihood:
        return PartialLikelihood(y, weights, self.ties == "efron")

    def mean(self, eta: Array) -> Array:
        """The hazard relative to that of a row of zeros."""
        return np.exp(np.minimum(eta, MAX_LOG_MEAN))

    def fold_strata(self, y: Array) -> Array:
        return y[:, EVENT] > 0

    def subjects(self, y: Array) -> Array | None:
        distinct, codes = np.unique(y[:, SUBJECT], return_inverse=True)
        return codes if distinct.size < codes.size else None

    def has_known_variance(self, y: Array) -> bool:
        return True


FAMILY = Cox()
