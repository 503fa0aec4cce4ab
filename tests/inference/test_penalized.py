"""Intervals, regions and bands for the population penalized coefficients."""

import numpy as np
import pytest
from scipy import linalg

import penci
from penci.inference.core.request import make_request
from penci.inference.penalized.kinks import NormalMap
from validation.designs import AR, YU_1, Scenario
from validation.papers import prostate
from validation.papers.compare import published_fit
from validation.population import gaussian_population
from validation.study import score_intervals


@pytest.mark.parametrize(("lam", "joint"), prostate.TABLE_2_11)
def test_yin_table_2_11(dataset, lam, joint):
    fit = penci.fit(*prostate.training_data(dataset("prostate.csv")), **published_fit(lam))
    found = penci.confint(fit, target="penalized", method="lu2017", simultaneous=joint)
    assert prostate.ends(found) == pytest.approx(
        prostate.ends(prostate.TABLE_2_11[lam, joint]), abs=0.02
    )


@pytest.mark.parametrize(("lam", "a"), [(lam, a) for lam in (0.14, 0.45, 1.49) for a in (2, 2000)])
def test_yin_table_3_6(dataset, lam, a):
    fit = penci.fit(*prostate.training_data(dataset("prostate.csv")), **published_fit(lam, a))
    found = penci.confint(fit, target="penalized", method="yu2019", level=0.9)
    assert prostate.ends(found) == pytest.approx(
        prostate.ends(prostate.TABLE_3_6[lam, a, "penalized"]), abs=0.02
    )


def test_case_two_has_the_limit_of_yin_example_2_6_1(rng):
    n = 200_000
    X, y = Scenario(n, 2, AR(0.5), {0: 2, 1: 1}, sigma=3).draw(rng)
    normal_map = NormalMap(make_request(penci.fit(X, y, **published_fit(3))), window=0.2)
    draws = np.sqrt(n) * normal_map.simulate(normal_map.coefficients()[1], seed=0)
    s = rng.multivariate_normal(np.zeros(3), [[48, 0, 0], [0, 57, 33], [0, 33, 57]], 200_000).T
    second = np.maximum(0, (2 * s[2] - s[1]) / 3)
    exact, levels = np.array([s[0] / 2, (s[1] - second) / 2, second]), [0.05, 0.3, 0.7, 0.95]
    assert np.mean(draws[2] == 0) == pytest.approx(0.5, abs=0.01)
    assert np.quantile(draws, levels, axis=1) == pytest.approx(
        np.quantile(exact, levels, axis=1), abs=0.2
    )


@pytest.mark.parametrize(
    "options",
    [
        {"lam": 0.1},
        {"lam": 0.1, "penalty": "enet"},
        {"lam": 0.2, "penalty": penci.MCP(6)},
        {"lam": 0.03, "penalty": penci.MCP(8), "family": "binomial"},
        {"lam": 0.1, "penalty": penci.MCP(8), "family": "poisson"},
        {"lam": 0.1, "keep": [1], "keep_coef": "initial"},
        {"lam": 0.02, "penalty": "adaptive"},
    ],
)
def test_the_intercepts_error_is_the_infinitesimal_jackknifes(rng, options):
    """Differentiating the whole fit in each row's weight checks every term of the linearization."""
    n, family = 70, options.get("family", "gaussian")
    X, y = Scenario(n, 3, AR(0.3), {0: 0.9, 1: -0.7}, family=family).draw(rng)
    X, options = X + 2, options | {"tol": 1e-10}
    fit = penci.fit(X, y, **options)
    slopes = [
        (penci.fit(X, y, weights=1 + 1e-3 * row, **options).intercept - fit.intercept) / 1e-3
        for row in np.eye(n)
    ]
    found = penci.confint(fit, target="penalized").tidy()["std_error"]["Intercept"]
    free = len(fit.selected) + 1 - ("keep_coef" in options)
    assert found * np.sqrt(1 - free / n) == pytest.approx(np.linalg.norm(slopes), rel=0.005)


def test_profile_is_a_thresholded_interval_for_orthogonal_columns(rng):
    X = linalg.hadamard(64)[:, 1:5] * 0.1
    y = X @ [8, 2, 0, -3] + rng.standard_normal(64)
    fit, center = penci.fit(X, y, lam=0.2), X.T @ y / 0.64
    ends = center[:, None] + np.array([-1, 1]) * 1.959964 / 0.8
    found = penci.confint(fit, target="penalized", sigma=1.0).tidy().iloc[1:]
    assert found[["conf_low", "conf_high"]].to_numpy() == pytest.approx(
        np.sign(ends) * np.maximum(np.abs(ends) - 2, 0), abs=1e-5
    )
    assert list(found.p_value < 0.05) == list((found.conf_low > 0) | (found.conf_high < 0))


def test_profile_covers_a_small_coefficient_among_correlated_columns(rng):
    scenario = Scenario(300, 8, AR(0.9), {0: 2.93, 1: 1.3, 2: 0.1, 4: 1.95})
    truth = gaussian_population(AR(0.9).covariance(8), scenario.coef, lam=0.25)
    fits = (penci.fit(*scenario.draw(rng), lam=0.25) for _ in range(300))
    covered = np.mean(
        [score_intervals(penci.confint(fit, target="penalized"), truth)[0] for fit in fits], axis=0
    )
    assert 0 < truth[2] < 0.2
    assert covered[2] == pytest.approx(0.95, abs=0.04)  # three Monte Carlo errors


def test_other_minima_widen_the_intervals_with_a_warning(rng):
    fit = penci.fit(
        *Scenario(300, 4, AR(0.95), {0: 0.5, 1: 0.5}).draw(rng), penalty="mcp", lam=0.25
    )
    with pytest.warns(penci.PenciWarning, match="different minimum"):
        table = penci.confint(fit, target="penalized").tidy().loc[["x0", "x1"]]
    # Either twin could have taken the whole effect.
    assert (table.conf_low <= 0).all()
    assert (table.conf_high > 0.9).all()


@pytest.mark.filterwarnings("ignore:.*different minimum")
def test_rounding_error_does_not_move_the_widening_for_other_minima(rng):
    X, y = Scenario(300, 4, AR(0.95), {0: 0.5, 1: 0.5}).draw(rng)
    fit = penci.fit(X, y, penalty="mcp", lam=0.25)
    below, above = (
        penci.confint(fit, target="penalized", level=0.95 + error).tidy()
        for error in (-1e-12, 1e-12)
    )
    np.testing.assert_allclose(below, above, atol=1e-6)


def test_a_region_of_one_term_is_its_interval(rng):
    fit = penci.fit(*YU_1.draw(rng), lam=0.25)
    for target in ("model", "penalized"):
        high = penci.confint(fit, target=target).tidy()["conf_high"]["x1"]
        region = penci.region(fit, ["x1"], target=target)
        assert region.contains([high - 1e-6])
        assert not region.contains([high + 1e-6])


def test_a_singular_region_holds_every_split_between_twins(rng):
    X, y = YU_1.draw(rng)
    fit = penci.fit(np.column_stack([X[:, 0], X]), y, lam=0.25)
    region, total = penci.region(fit, [0, 1], target="penalized"), fit.coef.iloc[:2].sum()
    assert region.df == 1
    assert region.contains([0.3 * total, 0.7 * total])
    assert not region.contains([total + 1, -1])


def test_a_coefficient_that_the_user_fixed_has_no_p_value(rng):
    X = rng.normal(size=(60, 3))
    fit = penci.fit(X, X[:, 0] + rng.normal(size=60), lam=0.1, keep=[1], keep_coef=[0.5])
    table = penci.confint(fit, target="penalized", adjust="holm").tidy()
    assert table["p_adjusted"].isna().tolist() == [False, False, True, False]


def test_the_adaptive_lassos_p_values_agree_with_its_intervals(rng):
    X = rng.normal(size=(200, 4))
    fit = penci.fit(X, X @ [0.2, 0.2, 0.25, 1] + rng.normal(size=200), penalty="adaptive", lam=0.01)
    p_values = penci.confint(fit, target="penalized", terms=range(3)).tidy()["p_value"]
    assert p_values.between(1e-6, 0.5).sum() >= 2
    for name, p_value in p_values[p_values.between(1e-6, 0.5)].items():
        for gain, holds_zero in ((0.98, True), (1.02, False)):
            found = penci.confint(fit, target="penalized", terms=name, level=1 - gain * p_value)
            assert (found.tidy()["conf_low"].item() <= 0) == holds_zero
