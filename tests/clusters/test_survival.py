"""Cox models where clusters, weights or few events would mislead."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import penci
from validation.coverage import clusters
from validation.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::penci.PenciWarning")


def test_copies_of_each_row_in_a_cluster_add_nothing_to_a_curve(sites):
    def errors(frame, **options):
        fit = penci.fit("Surv(time, died) ~ x1", frame, family="cox", ties="breslow", **options)
        return penci.survival(fit, sites.head(2), [0.3, 1]).tidy()["std_error"]

    copied = sites.loc[sites.index.repeat(4)]
    np.testing.assert_allclose(errors(copied, cluster="site"), errors(sites, cluster="site"), 1e-6)
    np.testing.assert_allclose(errors(copied), errors(sites) / 2, 1e-6)


def test_a_stratum_that_is_one_cluster_has_no_band(sites):
    fit = penci.fit("Surv(time, died) ~ x1 + strata(site) + cluster(site)", sites, family="cox")
    with pytest.warns(penci.PenciWarning, match="fewer than 3 clusters"):
        assert penci.survival(fit, sites.head(1), [1]).tidy()["conf_low"].isna().all()


def test_a_band_is_drawn_about_its_own_estimate(sites):
    shrunk, plain = (
        penci.survival(
            penci.fit("Surv(time, died) ~ x0 + x1", sites, family="cox", lam=lam),
            sites.nlargest(2, "x1"),
            [0.1],
        )
        for lam in (0.2, 0)
    )
    pd.testing.assert_frame_equal(shrunk.tidy(), plain.tidy())
    scaled = np.log(-np.log(shrunk.tidy().drop(columns="std_error")))
    np.testing.assert_allclose(scaled["estimate"], (scaled["conf_low"] + scaled["conf_high"]) / 2)
    assert not np.allclose(shrunk.curves, plain.curves, atol=0.01)


def test_the_method_called_firth_maximizes_firths_likelihood(sites):
    frame = sites.head(40)
    X, time = frame[["x1", "x2"]].to_numpy(), frame["time"].to_numpy()

    def penalized(coef):
        total, information = 0.0, np.zeros((2, 2))
        for i in np.flatnonzero(frame["died"]):
            risk = np.exp(X @ coef) * (time >= time[i])
            total += np.log(risk[i] / risk.sum())
            information += np.cov(X.T, aweights=risk, bias=True)
        return -total - np.linalg.slogdet(information)[1] / 2

    fit = penci.fit("Surv(time, died) ~ x1 + x2", frame, family="cox")
    found = penci.confint(fit, method="firth").tidy()["estimate"]
    np.testing.assert_allclose(found, optimize.minimize(penalized, [0, 0]).x, atol=1e-4)
    assert penci.confint(fit).method == "bias-reduced"
    assert "penci's own bias-reduced fit" in penci.confint(fit).summary()


def test_the_default_is_less_biased_than_maximum_likelihood_when_covariates_change():
    plain, _, default = Study(jobs=1).repeat(clusters.bias_trial, 150, 100, 0.008, True).T
    # The two share most of their noise, and the study puts the first's bias at about 0.05.
    assert 0.01 < np.mean(plain - default) < 0.07


@pytest.mark.parametrize("family", ["cox", "multinomial"])
def test_twelve_clusters_cover(family):
    sites = clusters.Sites(12, (5, 100), 0.2)
    covered = Study(jobs=1).repeat(clusters.term_trial, 200, sites, family)[:, 0]
    assert covered.mean() > 0.93  # the error of this mean is under 0.01


def test_sampling_weights_leave_wide_intervals_as_long_as_the_spread_needs():
    survey = clusters.Survey(n=120, p=150, spread=1.0)
    _, length, error = np.moveaxis(Study(jobs=1).repeat(clusters.survey_trial, 30, survey), 1, 0)
    assert 0.9 < length.mean() / (3.92 * np.sqrt(np.mean(error**2))) < 1.4
