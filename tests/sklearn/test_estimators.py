"""The estimators keep scikit-learn's protocol, and agree with its own where the models do."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoCV, PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import penci
from penci.sklearn import PenalizedClassifier, PenalizedRegressor, Screener
from tests.test_cases_calls import example

#: With a number for lam, these pass too.
AUTOMATIC_LAM = dict.fromkeys(
    [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")],
    'lam="auto" follows the number of rows, which repeating rows changes and weights do not',
)


# The checks' tiny data sets have constant columns and more columns than rows.
@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
@pytest.mark.parametrize(
    ("estimator", "exceptions"),
    [
        (PenalizedRegressor(n_jobs=1), AUTOMATIC_LAM),
        (PenalizedRegressor(lam=0.05, n_jobs=1), {}),
        (PenalizedClassifier(n_jobs=1), AUTOMATIC_LAM),
        (PenalizedClassifier(lam=0.05, n_jobs=1), {}),
        (Screener(n_jobs=1), {}),
    ],
)
def test_check_estimator(estimator, exceptions):
    check_estimator(estimator, expected_failed_checks=exceptions, on_skip=None)


def test_a_grid_search_agrees_with_lasso_cv():
    (X, y), lams, folds = example(), [0.5, 0.05, 0.001], KFold(3)
    model = PenalizedRegressor(standardize=False)
    search = GridSearchCV(model, {"lam": lams}, cv=folds, scoring="neg_mean_squared_error")
    reference = LassoCV(alphas=lams, cv=folds, tol=1e-12).fit(X, y)
    scores = search.fit(X, y).cv_results_["mean_test_score"]
    np.testing.assert_allclose(-scores, reference.mse_path_.mean(axis=1), rtol=1e-6)


def test_standardizing_equals_a_scaler_in_a_pipeline():
    X, y = example()
    reference = make_pipeline(StandardScaler(), Lasso(0.1, tol=1e-12)).fit(X, y)
    found = PenalizedRegressor(lam=0.1).fit(X, y)
    np.testing.assert_allclose(found.predict(X), reference.predict(X), atol=1e-6)


def test_poisson_predictions_are_means():
    X, y = example("poisson")
    reference = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(X, y)
    found = PenalizedRegressor(family="poisson", lam=0).fit(X, y)
    np.testing.assert_allclose(found.predict(X), reference.predict(X), rtol=1e-6)


def test_names_pass_through_a_pipeline_to_the_intervals():
    X, y = example(p=30)
    steps = make_pipeline(Screener(keep="g9", size=3), PenalizedRegressor(keep="g9"))
    steps.set_output(transform="pandas").fit(X, y)
    assert list(penci.confint(steps[-1].fit_).tidy().index) == ["Intercept", "g0", "g1", "g9"]


@pytest.mark.filterwarnings("ignore:The event is .control")
def test_text_labels_and_penalty_objects_in_a_search():
    X, y = example("binomial", n=150)
    labels = y.map({0: "control", 1: "case"})
    steps = make_pipeline(Screener(family="binomial", size=2), PenalizedClassifier())
    grid = {"penalizedclassifier__penalty": ["lasso", penci.MCP(gamma=4)]}
    search = GridSearchCV(steps, grid, cv=2, error_score="raise").fit(X, labels)
    assert list(search.classes_) == ["case", "control"]
    assert search.best_estimator_[-1].coef_[0, 0] < 0
    assert cross_val_score(steps, X, labels, cv=2, scoring="roc_auc").min() > 0.7
