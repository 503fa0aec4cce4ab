"""Arms' means in an observational study, if the covariates hold every confounder.

A model predicts the response in each arm. Its residuals are regressed on the covariates within the
arms, with inverse-probability weights, so the result holds if either model does (Robins, Rotnitzky
and Zhao 1994). With too many covariates the regression is on the evident ones. The others are
balanced approximately (Athey, Imbens and Wager 2018), unless the user assumes that they are idle.
"""

from dataclasses import dataclass

import numpy as np

from penci._types import Array
from penci.inference.core.leverage import LEAVE_OUT
from penci.inference.treatment import constants, overlap
from penci.inference.treatment.models import (
    ResponseLasso,
    is_prespecified,
    is_tall,
    telling_arms_apart,
    within_each_arm,
)
from penci.inference.treatment.outcomes import Outcome
from penci.inference.treatment.regression import Means, Regression
from penci.inference.treatment.sample import Sample


@dataclass(frozen=True, eq=False)
class Adjustment:
    """All that does not depend on which outcome of the response is averaged.

    Attributes:
        links: For each arm, every row's linear predictor; or None if the regression needs no help.
        evident: Whether each covariate was picked as one that matters.
        inflation: By how much the fit of `links` has shrunk the residuals.
    """

    chances: Array
    regression: Regression
    loadings: Array
    links: Array | None
    evident: Array
    inflation: float = 1.0

    def means(self, outcome: Outcome) -> Means:
        predicted = 0.0 if self.links is None else outcome.expected(self.links)
        return self.regression.means(
            outcome.values, LEAVE_OUT, predicted, self.loadings, self.inflation
        )


def needs_selection(sample: Sample) -> bool:
    return not (is_tall(sample, constants.TALL_STUDY) or is_prespecified(sample))


def in_full(sample: Sample, among: int | None) -> Adjustment:
    """For few covariates: maximum likelihood for both models, on all of them."""
    chances = overlap.arm_chances(sample)
    weights = overlap.inverse_weights(sample, chances, among)
    regression = Regression.of(sample, among, weights, [sample.X] * len(sample.arms))
    links = None if sample.family.is_quadratic else within_each_arm(sample)
    return Adjustment(chances, regression, regression.loadings, links, np.ones(sample.p, bool))


def by_selection(sample: Sample, among: int | None, is_sparse: bool) -> Adjustment:
    """For many: double selection, and then unless it `is_sparse` the balancing of all the rest."""
    lasso, on_arm = ResponseLasso.of(sample, True), telling_arms_apart(sample, constants.EVIDENT)
    evident, smallest = lasso.evident | (on_arm > 0), sample.members.sum(axis=1).min()
    has_room = constants.ROWS_PER_OWN * evident.sum() <= smallest
    modelled = evident if has_room else on_arm > 0
    chances = overlap.arm_chances(sample.with_covariates(modelled))
    own = evident & has_room
    sizes = (
        np.zeros(sample.p) if is_sparse else telling_arms_apart(sample, constants.LIGHT, "gaussian")
    )
    sizes = np.where(evident, np.inf, sizes)
    sizes[own] = 0.0
    room = sample.n // constants.ROWS_PER_SHARED - len(sample.arms) * (own.sum() + 1)
    shared = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), max(room, 0))]
    regression = Regression.of(
        sample,
        among,
        overlap.inverse_weights(sample, chances, among),
        [sample.X[:, own]] * len(sample.arms),
        [sample.X[:, shared]] * len(sample.arms),
    )
    loadings, unit = regression.loadings, sample.n / sample.p
    if not is_sparse:
        strengths = constants.SHARED_RIDGE * unit, constants.OWN_RIDGE * unit
        loadings = regression.balancing(sample.X, *strengths)
    beyond = max(lasso.predicting.df - evident.sum() - len(sample.arms) + 1, 0)
    inflation = np.sqrt(sample.n / max(sample.n - beyond, 1))
    return Adjustment(chances, regression, loadings, lasso.links, evident, inflation)
