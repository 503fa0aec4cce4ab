"""A Cox model for scikit-learn's pipelines, with scikit-survival's form of y."""

from typing import Any, Literal, Self

import numpy as np

from penci._types import Array, Columns, Data, PenaltyName, Ties, WeightType
from penci.design.build import build_design
from penci.fitting.tuning.rules import Rule
from penci.penalties.penalty import Penalty
from penci.sklearn.estimators import Penalized, training_data


class PenalizedCox(Penalized):
    """A penalized Cox model. The parameters are those of `penci.fit`.

    y is a structured array of an event flag and a time, as scikit-survival makes, or a
    `penci.Surv`.

    Attributes:
        coef_: The log hazard ratios.
        lam_: The lam that was used.
        fit_: The `penci.Fit`, for `penci.confint` and `penci.survival`.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> X, y = frame[["treated", "age"]], penci.Surv(frame["months"], frame["died"])
        >>> round(penci.sklearn.PenalizedCox().fit(X, y).score(X, y), 1)
        0.6
    """

    def __init__(
        self,
        *,
        penalty: PenaltyName | Penalty = "lasso",
        lam: Rule = "auto",
        keep: Columns = (),
        keep_coef: Data = None,
        penalty_factor: Data = None,
        lower: Data = None,
        upper: Data = None,
        constraints: Data = None,
        relax: float | Literal["cv"] | None = None,
        ties: Ties = "efron",
        standardize: bool = True,
        rescale: bool = True,
        weight_type: WeightType | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.lam, self.ties = penalty, lam, ties
        self.keep, self.keep_coef, self.penalty_factor = keep, keep_coef, penalty_factor
        self.lower, self.upper, self.constraints, self.relax = lower, upper, constraints, relax
        self.standardize, self.rescale = standardize, rescale
        self.weight_type, self.seed, self.n_jobs = weight_type, seed, n_jobs

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model."""
        self._fit(*training_data(self, X, y), sample_weight, family="cox")
        self.coef_ = self.fit_.coef.to_numpy(copy=True)
        return self

    def predict(self, X: Data) -> Array:
        """The linear predictor, which is higher for rows at more risk."""
        return self._link(X)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Harrell's concordance. A pair of rows counts by the product of their weights."""
        eta = self._link(X)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        new = build_design(np.arange(eta.size)[:, None], y, family="cox", weights=weights)
        return new.family.bind(new.y, new.weights).concordance(eta[new.rows])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
