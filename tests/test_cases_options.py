"""Options in their less usual forms: understood, or refused with a remedy."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

import penci
from tests.test_cases_calls import assert_presentable, example

X, y = example()


@pytest.fixture(scope="module")
def fit():
    return penci.fit(X, y)


@pytest.mark.parametrize(
    "contrasts",
    [
        {"b": 1, "a": -1},
        {"b - a": {"b": 1, "a": -1}},
        pd.Series({"b": 1, "a": -1, "c": 0, "d": 0}),
        pd.DataFrame({"b": [1], "a": [-1]}),
        pd.Series([-1, 1, 0, 0]),
        [-1, 1, 0, 0],
        np.array([[-1, 1, 0, 0]]),
    ],
)
def test_contrasts_are_matched_by_name_if_they_have_names(fit, contrasts):
    expected = sm.OLS(y, sm.add_constant(X)).fit().t_test("b - a = 0").conf_int()
    table = penci.confint(fit, contrasts=contrasts, cov="classical").tidy()
    np.testing.assert_allclose(table[["conf_low", "conf_high"]], expected)


def test_a_region_takes_the_coefficients_of_a_larger_table(fit):
    assert penci.region(fit, ["b", "a"]).p_value(penci.confint(fit).tidy()["estimate"]) > 0.999


def test_a_constant_category_in_a_formula_is_named():
    with pytest.warns(penci.PenciWarning, match="Constant.*site"):
        penci.fit("y ~ .", X.assign(y=y, site="north"))


@pytest.mark.parametrize("method", ["stein", "adaptive", "chi2"])
def test_mean_sets_hold_the_true_mean_and_not_a_distant_one(method):
    found, mean = penci.mean_set(X, y, method=method, level=0.999), 1.2 * X["a"] - 0.9 * X["b"]
    for half in (found, found.other_half()):
        assert half.contains(mean)
        assert not half.contains(mean + 5)


def test_one_draw(fit):
    assert_presentable(penci.sample(fit, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: penci.fit(X.assign(y=y), "y"), "y ~ ."),
        (lambda fit: penci.fit(X.to_dict("list"), y), "not dict"),
        (lambda fit: penci.fit(pl.from_pandas(X).lazy(), y), "collect"),
        (lambda fit: penci.fit(X, 1e-200 * y), "rescale"),
        (lambda fit: penci.fit(X, y, weights=0 * y), "60 rows with zero weight"),
        (lambda fit: penci.path(X, y, lam=0.1), "pass lams"),
        (lambda fit: penci.confint(fit, terms=[np.arange(2)]), "names or positions"),
        (lambda fit: penci.confint(fit, contrasts=[[1, 2], [1]]), "contrasts"),
        (lambda fit: penci.confint(fit.refit()), "original fit"),
        (lambda fit: penci.confint(penci.path(X, y)), "path.select"),
        (lambda fit: penci.sample(fit, 9).quantile(50), "between 0 and 1"),
        (lambda fit: penci.sample(fit, 9).plot([]), "names or positions"),
    ],
)
def test_slips_are_refused_with_a_remedy(fit, call, message):
    with pytest.raises(penci.InputError, match=message):
        call(fit)
