"""Estimates that are no regression's get intervals, contrasts and clusters from their scores."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from penci.inference.core.influence import InfluenceEstimate


def means(values, clusters=None):
    n, mean = values.shape[1], values.mean(axis=1)
    shares = (values - mean[:, None]) / np.sqrt(n * (n - 1))
    return InfluenceEstimate.of(mean, shares, n - 1, clusters)


def test_a_difference_of_means_is_the_paired_t_test(rng):
    values = rng.normal(size=(3, 25)) + rng.normal(size=25)
    difference = means(values).take([0, 2]).combined(np.array([[1.0, -1.0]]))
    found, theirs = difference.bounds(np.arange(1), level=0.9), stats.ttest_rel(*values[::2])
    assert [*found.low, *found.high] == pytest.approx(theirs.confidence_interval(0.9))
    assert found.p_value == pytest.approx([theirs.pvalue])


def test_a_clustered_mean_is_that_of_statsmodels(rng):
    values, clusters = rng.normal(size=(1, 60)), np.arange(60) % 12
    options = {"groups": clusters, "use_correction": False}
    theirs = sm.OLS(values[0], np.ones(60)).fit(cov_type="cluster", cov_kwds=options)
    assert means(values, clusters).std_error == pytest.approx(theirs.bse * np.sqrt(60 / 59))
