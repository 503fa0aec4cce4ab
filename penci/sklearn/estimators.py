"""The estimators. scikit-learn validates the data; `penci.fit` and `penci.screen` do the work."""

from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from penci._errors import InputError
from penci._types import Array, Columns, Data, PenaltyName, ScreenerName, WeightType
from penci.design.encoding import as_frame
from penci.design.survival import as_surv
from penci.families.table import FAMILY_NAMES, FamilyName, as_family
from penci.fitting.api import fit
from penci.fitting.tuning.rules import Rule
from penci.penalties.penalty import Penalty
from penci.screening.api import screen


def _named_columns(
    estimator: BaseEstimator, X: Data, checked: Data, keep_index: bool = False
) -> Data:
    """A frame stays one, so that columns can be named in the options."""
    frame = as_frame(X) if hasattr(estimator, "feature_names_in_") else None
    if frame is None:
        return checked
    return (frame if keep_index else frame.reset_index(drop=True)).astype(float)


def training_data(estimator: BaseEstimator, X: Data, y: Data) -> tuple[Data, Any]:
    if as_surv(y) is not None:
        checked = validate_data(estimator, X, accept_sparse="csc", ensure_min_samples=3)
        return _named_columns(estimator, X, checked, keep_index=True), y
    checked, y = validate_data(
        estimator, X, y, accept_sparse="csc", dtype=[np.float64, np.float32], ensure_min_samples=3
    )
    return _named_columns(estimator, X, checked), y


class Penalized(BaseEstimator):
    """What the estimators of a penalized fit share."""

    def _fit(self, X: Data, y: Array, sample_weight: Data, **options: Any) -> None:
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if weights is not None and weights.ndim == 0:
            weights = np.full(X.shape[0], weights)
        options |= self.get_params(deep=False)
        if weights is None:
            options["weight_type"] = None
        self.fit_ = fit(X, y, weights=weights, **options)
        self.lam_ = self.fit_.lam

    def _link(self, X: Data) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, accept_sparse=["csr", "csc"])
        return np.asarray(X @ self.fit_.coef.to_numpy() + self.fit_.intercept)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class PenalizedRegressor(RegressorMixin, Penalized):
    """Penalized linear, Poisson or gamma regression. The parameters are those of `penci.fit`.

    Attributes:
        coef_: The coefficients.
        intercept_: The intercept.
        lam_: The lam that was used.
        fit_: The `penci.Fit`, for `penci.confint`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> round(penci.sklearn.PenalizedRegressor(penalty="mcp").fit(X, y).score(X, y), 1)
        0.5
    """

    def __init__(
        self,
        *,
        family: FamilyName = "gaussian",
        penalty: PenaltyName | Penalty = "lasso",
        lam: Rule = "auto",
        keep: Columns = (),
        keep_coef: Data = None,
        penalty_factor: Data = None,
        standardize: bool = True,
        intercept: bool = True,
        rescale: bool = True,
        weight_type: WeightType | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.family, self.penalty, self.lam = family, penalty, lam
        self.keep, self.keep_coef, self.penalty_factor = keep, keep_coef, penalty_factor
        self.standardize, self.intercept, self.rescale = standardize, intercept, rescale
        self.weight_type, self.seed, self.n_jobs = weight_type, seed, n_jobs

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model."""
        if as_family(self.family).takes_labels:
            raise InputError('for family="binomial", use PenalizedClassifier')
        if as_family(self.family).takes_times:
            raise InputError('for family="cox", use PenalizedCox')
        self._fit(*training_data(self, X, y), sample_weight)
        self.coef_, self.intercept_ = self.fit_.coef.to_numpy(copy=True), self.fit_.intercept
        return self

    def predict(self, X: Data) -> Array:
        """The mean response."""
        eta = self._link(X)
        return as_family(self.fit_.family).mean(eta)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_known = self.family in FAMILY_NAMES  # tags are read before `fit` checks the name
        tags.target_tags.positive_only = is_known and as_family(self.family).is_nonnegative
        return tags


class PenalizedClassifier(ClassifierMixin, Penalized):
    """Penalized logistic regression for two classes. The parameters are those of `penci.fit`.

    Attributes:
        classes_: The two labels. The second is the event.
        coef_: The coefficients, with shape (1, columns).
        intercept_: The intercept, with shape (1,).
        lam_: The lam that was used.
        fit_: The `penci.Fit`, for `penci.confint`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> penci.sklearn.PenalizedClassifier().fit(X, y > 140).predict_proba(X).shape
        (442, 2)
    """

    def __init__(
        self,
        *,
        penalty: PenaltyName | Penalty = "lasso",
        lam: Rule = "auto",
        keep: Columns = (),
        keep_coef: Data = None,
        penalty_factor: Data = None,
        standardize: bool = True,
        intercept: bool = True,
        rescale: bool = True,
        weight_type: WeightType | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.lam = penalty, lam
        self.keep, self.keep_coef, self.penalty_factor = keep, keep_coef, penalty_factor
        self.standardize, self.intercept, self.rescale = standardize, intercept, rescale
        self.weight_type, self.seed, self.n_jobs = weight_type, seed, n_jobs

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model."""
        X, y = training_data(self, X, y)
        check_classification_targets(y)
        if (kind := type_of_target(y)) != "binary":
            raise InputError(f"Only binary classification is supported, but y is {kind}")
        self._fit(X, y, sample_weight, family="binomial")
        self.classes_ = np.unique(y)
        self.coef_ = self.fit_.coef.to_numpy(copy=True)[None]
        self.intercept_ = np.array([self.fit_.intercept])
        return self

    def decision_function(self, X: Data) -> Array:
        """The log odds of the second class."""
        return self._link(X)

    def predict_proba(self, X: Data) -> Array:
        """The probability of each class."""
        eta = self._link(X)
        return np.column_stack([expit(-eta), expit(eta)])

    def predict(self, X: Data) -> Array:
        """The more probable class."""
        is_event = self._link(X) > 0
        return self.classes_[is_event.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class Screener(SelectorMixin, BaseEstimator):
    """Keep the columns that `penci.screen` selects. The parameters are its own.

    Attributes:
        ranking_: The `penci.Ranking`.
        support_: Whether each column is selected.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> penci.sklearn.Screener(size=3).fit_transform(X, y).shape
        (442, 3)
    """

    def __init__(
        self,
        *,
        method: ScreenerName = "subset",
        family: FamilyName = "gaussian",
        keep: Columns = (),
        size: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.method, self.family, self.keep, self.size = method, family, keep, size
        self.seed, self.n_jobs = seed, n_jobs

    def fit(self, X: Data, y: Data) -> Self:
        """Rank the columns."""
        self.ranking_ = screen(*training_data(self, X, y), **self.get_params(deep=False))
        self.support_ = np.isin(
            np.arange(self.n_features_in_), self.ranking_._order[: self.ranking_.size]
        )
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags
