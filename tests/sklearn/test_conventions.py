"""What scikit-learn's own tools expect of an estimator, beyond `check_estimator`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import penci
from penci.sklearn import PenalizedClassifier, PenalizedCox, PenalizedRegressor, Screener


@pytest.fixture
def data(rng):
    X = pd.DataFrame(rng.normal(size=(200, 6)), rng.permutation(200)).add_prefix("x")
    eta = X @ [4, 0.8, 0.8, 0, 0, 0]
    time, event = rng.exponential(np.exp(-eta)), rng.random(200) < 0.7
    return X, eta + rng.normal(size=200), pd.Series(time, X.index), pd.Series(event, X.index)


def harrell(risk, time, event, weights):
    risk, time, event, weights = map(np.asarray, (risk, time, event, weights))
    pairs = np.outer(weights * event, weights) * (time[:, None] < time)
    return np.sum(pairs * (1 + np.sign(risk[:, None] - risk)) / 2) / pairs.sum()


@pytest.mark.parametrize("penalty", ["lasso", "enet", penci.MCP(gamma=8)], ids=str)
@pytest.mark.parametrize("kind", [PenalizedRegressor, PenalizedClassifier, PenalizedCox])
def test_select_from_model_keeps_the_nonzero_coefficients(data, kind, penalty):
    X, y, time, event = data
    y = {PenalizedClassifier: y > 0, PenalizedCox: penci.Surv(time, event)}.get(kind, y)
    selector = SelectFromModel(kind(penalty=penalty, lam=0.03)).fit(X, y)
    fitted = selector.estimator_
    assert list(selector.get_feature_names_out()) == fitted.fit_.selected
    assert len(fitted.fit_.selected) > np.sum(np.abs(fitted.coef_) > np.abs(fitted.coef_).mean())
    for same in (fitted, clone(fitted), pickle.loads(pickle.dumps(fitted))):
        assert same.penalty == pickle.loads(pickle.dumps(same.penalty)) == penalty
        assert (repr(same.penalty), type(same.get_params()["penalty"])) == (
            repr(penalty),
            type(penalty),
        )
    again = penci.fit(X, y, family=fitted.fit_.family, penalty=fitted.penalty, lam=0.03)
    pd.testing.assert_series_equal(again.coef, fitted.fit_.coef)


def test_of_a_ridge_it_keeps_those_above_the_mean(data):
    selector = SelectFromModel(PenalizedRegressor(penalty="ridge", lam=0.1)).fit(*data[:2])
    assert list(selector.get_feature_names_out()) == ["x0"]


@pytest.mark.parametrize("penalty", ["mcp", penci.MCP()], ids=str)
def test_a_search_reaches_inside_a_penalty(data, penalty):
    def scores(grid):
        steps = make_pipeline(PenalizedRegressor(penalty=penalty, lam=0.5))
        grid = {f"penalizedregressor__{key}": values for key, values in grid.items()}
        return GridSearchCV(steps, grid, cv=2).fit(*data[:2]).cv_results_["mean_test_score"]

    whole = scores({"penalty": [penci.MCP(1.5), penci.MCP(9)]})
    np.testing.assert_array_equal(scores({"penalty__gamma": [1.5, 9]}), whole)
    assert whole[0] != whole[1]


def test_inner_parameters_are_listed_set_and_checked():
    model = PenalizedCox().set_params(lam__folds=3, lam=penci.CV(one_se=True))
    assert (model.get_params()["lam__folds"], model.lam.one_se) == (3, True)
    with pytest.raises(penci.InputError, match="did you mean 'penalty__gamma'"):
        model.set_params(penalty="mcp", penalty__gama=4)


def test_folds_take_the_rows_of_a_surv(data):
    X, _, time, event = data
    expected = []
    for train, test in KFold(3).split(X):
        y = penci.Surv(time.iloc[train], event.iloc[train])
        risk = penci.fit(X.iloc[train], y, family="cox", lam=0.05).predict(X.iloc[test])
        expected.append(harrell(risk, time.iloc[test], event.iloc[test], np.ones(test.size)))
    for y in (penci.Surv(time, event), penci.Surv(list(time), event.to_numpy())):
        np.testing.assert_allclose(cross_val_score(PenalizedCox(lam=0.05), X, y, cv=3), expected)
    X_train, _, y_train, _ = train_test_split(X, penci.Surv(time, event), random_state=0)
    assert y_train.time.index.equals(X_train.index)


def test_weights_are_routed_to_a_cox_fit_and_its_score(data, rng):
    (X, _, time, event), weights = data, rng.integers(0, 4, 200) / 2
    y = penci.Surv(time, event)
    with sklearn.config_context(enable_metadata_routing=True):
        cox = PenalizedCox(lam=0.05).set_fit_request(sample_weight=True)
        steps = make_pipeline(
            Screener(family="cox", size=6),
            StandardScaler().set_fit_request(sample_weight=False),
            cox.set_score_request(sample_weight=True),
        ).fit(X, y, sample_weight=weights)
        found = steps.score(X, y), steps.score(X, y, sample_weight=weights)
    risk = penci.fit(X, y, family="cox", lam=0.05, weights=weights).predict(X)
    np.testing.assert_allclose(
        found, [harrell(risk, time, event, w) for w in (np.ones(200), weights)]
    )
