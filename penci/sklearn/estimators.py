"""The estimators. scikit-learn validates the data; `penci.fit` and `penci.screen` do the work."""

from typing import Any, Literal, Self

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets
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
from penci.sklearn.parameters import also_l1, inner_parameters, with_inner


def _named_columns(
    estimator: BaseEstimator, X: Data, checked: Data, keep_index: bool = False
) -> Data:
    """A frame stays one, so that columns can be named in the options."""
    frame = as_frame(X) if hasattr(estimator, "feature_names_in_") else None
    if frame is None:
        return checked
    return (frame if keep_index else frame.reset_index(drop=True)).astype(float)


def training_data(
    estimator: BaseEstimator, X: Data, y: Data, several: bool = False
) -> tuple[Data, Any]:
    if as_surv(y) is not None:
        checked = validate_data(estimator, X, accept_sparse="csc", ensure_min_samples=3)
        return _named_columns(estimator, X, checked, keep_index=True), y
    checked, y = validate_data(
        estimator,
        X,
        y,
        accept_sparse="csc",
        dtype=[np.float64, np.float32],
        ensure_min_samples=3,
        multi_output=several,
    )
    return _named_columns(estimator, X, checked), y


class Penalized(BaseEstimator):
    """What the estimators of a penalized fit share."""

    @property
    def penalty(self) -> Any:
        """The penalty, as it was given."""
        given = vars(self)["penalty"]
        selects = hasattr(self, "fit_") and self.fit_.penalty.threshold(1e-9, lam=1.0) == 0
        return also_l1(given) if selects and isinstance(given, str | Penalty) else given

    @penalty.setter
    def penalty(self, value: Any) -> None:
        self.__dict__["penalty"] = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; with `deep`, also such as `penalty__gamma` and `lam__folds`."""
        own = super().get_params(deep=False) | {"penalty": vars(self)["penalty"]}
        return own | inner_parameters(own) if deep else own

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and then any that are inside them."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for key in filter(lambda key: "__" in key, params):
            super().set_params(**with_inner(self.get_params(deep=False), key, params[key]))
        return self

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
        return np.asarray(X @ self.fit_.coef.to_numpy() + np.asarray(self.fit_.intercept))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class PenalizedRegressor(RegressorMixin, Penalized):
    """Penalized regression of amounts or counts. The parameters are those of `penci.fit`.

    Attributes:
        coef_: The coefficients; for several responses, a row for each.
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
        dispersion: float | None = None,
        penalty: PenaltyName | Penalty = "lasso",
        lam: Rule = "auto",
        keep: Columns = (),
        keep_coef: Data = None,
        penalty_factor: Data = None,
        lower: Data = None,
        upper: Data = None,
        constraints: Data = None,
        relax: float | Literal["cv"] | None = None,
        standardize: bool = True,
        intercept: bool = True,
        rescale: bool = True,
        weight_type: WeightType | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.family, self.dispersion, self.penalty, self.lam = family, dispersion, penalty, lam
        self.keep, self.keep_coef, self.penalty_factor = keep, keep_coef, penalty_factor
        self.lower, self.upper, self.constraints, self.relax = lower, upper, constraints, relax
        self.standardize, self.intercept, self.rescale = standardize, intercept, rescale
        self.weight_type, self.seed, self.n_jobs = weight_type, seed, n_jobs

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model."""
        if as_family(self.family).takes_labels:
            raise InputError(f'for family="{self.family}", use PenalizedClassifier')
        if as_family(self.family).takes_times:
            raise InputError('for family="cox", use PenalizedCox')
        X, y = training_data(self, X, y, several=as_family(self.family).is_quadratic)
        self._fit(X, y, sample_weight)
        self.coef_, intercept = self.fit_.coef.to_numpy(copy=True).T, self.fit_.intercept
        self.intercept_ = intercept if self.coef_.ndim == 1 else intercept.to_numpy(copy=True)
        return self

    def predict(self, X: Data) -> Array:
        """The mean response."""
        eta = self._link(X)
        return as_family(self.fit_.family).mean(eta)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_known = self.family in FAMILY_NAMES  # tags are read before `fit` checks the name
        tags.target_tags.multi_output = is_known and as_family(self.family).is_quadratic
        tags.target_tags.positive_only = is_known and as_family(self.family).is_nonnegative
        return tags


class PenalizedClassifier(ClassifierMixin, Penalized):
    """Penalized logistic or multinomial regression. The parameters are those of `penci.fit`.

    Attributes:
        classes_: The labels. Of two, the second is the event.
        coef_: The coefficients, with one row for two classes, and otherwise a row for each.
        intercept_: One for each row of `coef_`.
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
        lower: Data = None,
        upper: Data = None,
        constraints: Data = None,
        relax: float | Literal["cv"] | None = None,
        standardize: bool = True,
        intercept: bool = True,
        rescale: bool = True,
        weight_type: WeightType | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.lam = penalty, lam
        self.keep, self.keep_coef, self.penalty_factor = keep, keep_coef, penalty_factor
        self.lower, self.upper, self.constraints, self.relax = lower, upper, constraints, relax
        self.standardize, self.intercept, self.rescale = standardize, intercept, rescale
        self.weight_type, self.seed, self.n_jobs = weight_type, seed, n_jobs

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model."""
        X, y = training_data(self, X, y)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        self._fit(
            X, y, sample_weight, family="multinomial" if self.classes_.size > 2 else "binomial"
        )
        self.classes_ = self.classes_[np.isin(self.classes_, np.array(self.fit_.classes, y.dtype))]
        self.coef_ = np.atleast_2d(self.fit_.coef.to_numpy(copy=True).T)
        self.intercept_ = np.array(self.fit_.intercept, ndmin=1)
        return self

    def decision_function(self, X: Data) -> Array:
        """The log odds of the second class; or with more than two, each one's linear predictor."""
        return self._link(X)

    def predict_proba(self, X: Data) -> Array:
        """The probability of each class."""
        eta = self._link(X)
        return softmax(eta, axis=1) if eta.ndim > 1 else np.column_stack([expit(-eta), expit(eta)])

    def predict(self, X: Data) -> Array:
        """The most probable class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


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
