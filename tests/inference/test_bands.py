"""Bands along the path: their grid, their agreement with `confint`, and their uniform form."""

import numpy as np
import pytest
from scipy import stats

import penci
from tests.responses import response
from validation.designs import AR, Scenario

ENDS = ["conf_low", "conf_high"]


def require_agreement(bands, lam, X, y, method="auto", **options):
    fit = penci.fit(X, y, lam=lam, **options)
    single, joint = (
        penci.confint(fit, target="penalized", method=method, simultaneous=flag).tidy()
        for flag in (False, True)
    )
    assert bands.at(lam).tidy().to_numpy() == pytest.approx(single.to_numpy(), abs=1e-5)
    expected = np.hstack([single[ENDS], joint[ENDS]])
    assert bands.tidy().loc[lam].iloc[:, 1:].to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("method", "count"), [("profile", 9), ("profile", 30), ("lu2017", 30)])
def test_bands_are_confint_at_the_knots(rng, method, count):
    X, y = Scenario(60, 4, AR(0.7), {0: 1, 1: -0.8, 3: 0.4}).draw(rng)
    bands = penci.bands(X, y, method=method, n_lams=count)
    assert bands.lams.size == count
    assert bands.knots.size >= 5
    for lam in bands.knots[bands.knots > 0]:
        above, below = (penci.fit(X, y, lam=lam * step).selected for step in (1 + 1e-5, 1 - 1e-5))
        assert len(set(above) ^ set(below)) == 1
        require_agreement(bands, lam, X, y, method)


@pytest.mark.parametrize(
    ("n", "p", "options"),
    [
        (100, 25, {}),
        (30, 60, {}),
        (40, 60, {"family": "binomial"}),
        (100, 5, {"family": "cox", "penalty": "adaptive"}),
        (100, 5, {"constraints": "x0 + x1 + x2 = 0; x3 >= x4"}),
    ],
)
@pytest.mark.filterwarnings("ignore:At some values")
def test_there_are_as_many_lams_as_were_asked_for(rng, n, p, options):
    X = rng.normal(size=(n, p))
    y = response(options.get("family", "gaussian"), X[:, 0] - X[:, 1], rng)
    for count in (1, 2, 7):
        bands = penci.bands(X, y, n_lams=count, **options)
        assert bands.lams.size == bands.tidy().index.unique("lam").size == count
    require_agreement(bands, bands.lams[3], X, y, **options)


@pytest.mark.parametrize("n", [200, 1500])
def test_a_uniform_band_has_the_quantile_of_the_largest_error_along_the_path(rng, n):
    """A kept column's error is that of least squares on it alone until the other column enters,
    and on both from then on. With known noise, the largest is that of two normal variables."""
    X = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], n)
    y = X @ [1.0, 3.0] + 0.01 * rng.normal(size=n)
    options = {"keep": [0], "terms": [0], "cov": "classical", "lams": [0.05]}
    plain, uniform = (
        np.diff(penci.bands(X, y, uniform=flag, **options).tidy()[ENDS]).item()
        for flag in (False, True)
    )
    critical, rho = (
        stats.norm.isf(0.025) * uniform / plain,
        np.sqrt(1 - np.corrcoef(X.T)[0, 1] ** 2),
    )
    both = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])
    # The multipliers are 5000 draws, which gives the level to about 0.003.
    assert both.cdf([critical] * 2, lower_limit=[-critical] * 2) == pytest.approx(0.95, abs=0.008)


def test_uniform_bands_hold_the_others_and_give_their_intervals_at_any_lam(rng):
    X, y = Scenario(150, 5, AR(0.6), {0: 1, 1: -0.6, 3: 0.4}).draw(rng)
    options = {"lams": [0.3, 0.1, 0.02], "cluster": np.arange(150) // 3}
    plain, uniform = (penci.bands(X, y, uniform=flag, **options) for flag in (False, True))
    a, b = plain.tidy(), uniform.tidy()
    assert (b[["conf_low", "joint_low"]] <= a[["conf_low", "joint_low"]] + 1e-9).all(axis=None)
    assert (b[["conf_high", "joint_high"]] >= a[["conf_high", "joint_high"]] - 1e-9).all(axis=None)
    assert np.diff(b[ENDS]).sum() > 1.03 * np.diff(a[ENDS]).sum()
    assert uniform.at(0.1).tidy()[ENDS].to_numpy() == pytest.approx(b.loc[0.1, ENDS].to_numpy())
    joint = uniform.at(0.1, simultaneous=True).tidy()[ENDS].to_numpy()
    assert joint == pytest.approx(b.loc[0.1, ["joint_low", "joint_high"]].to_numpy())
    alone = penci.bands(X, y, uniform=True, terms=[3], **options).tidy()[ENDS]
    assert alone.to_numpy() == pytest.approx(b.loc[alone.index, ENDS].to_numpy(), abs=1e-6)
    p_value = uniform.at(0.3).tidy().loc["x0", "p_value"]
    assert plain.at(0.3).tidy().loc["x0", "p_value"] < p_value
    for gain, holds_zero in ((0.8, True), (1.25, False)):
        edge = penci.bands(X, y, uniform=True, level=1 - gain * p_value, **options).tidy()
        assert (edge.loc[(0.3, "x0"), "conf_low"] <= 0) == holds_zero
    assert (plain.uniform, uniform.uniform) == (False, True)
    assert "at every lam from" in uniform.summary().replace("\n", " ")
    with pytest.raises(penci.InputError, match="hold down to lam"):
        uniform.at(0)
    with pytest.raises(penci.InputError, match="no uniform bands"):
        penci.bands(X, y, uniform=True, method="lu2017")
