"""Inference after selection: against selectiveInference, mpmath and seeded coverage."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import penci
from penci.inference.selected import credible, truncated
from validation.designs import AR, Scenario, spaced
from validation.study import score_intervals


def exact_upper_tail(z, below, above):
    with mpmath.workdps(60):
        z = mpmath.mpf(z)
        sign = 1 if z >= 0 else -1
        low, at, high = (mpmath.ncdf(-sign * value) for value in (z - below, z, z + above))
        return float((at - high) / (low - high))


def test_limits_match_selective_inference_and_ends_solve_their_equations(r_outputs):
    fits, recorded = r_outputs["fits"], r_outputs["fits"]["selective"]
    fit = penci.fit(fits["X"], fits["y"]["gaussian"], lam=recorded["lam"], standardize=False)
    intervals = penci.confint(fit, target="selected", sigma=recorded["sigma"])
    table, signs = (
        intervals.tidy().join(intervals.details).iloc[1:],
        np.sign(fit.coef[fit.selected]),
    )
    limits = np.sort(table[["lower_limit", "upper_limit"]].mul(signs, axis=0), axis=1)
    assert list(table.index) == [f"x{j}" for j in recorded["columns"]]
    assert limits == pytest.approx(
        np.column_stack([recorded["lower_limit"], recorded["upper_limit"]]), abs=1e-6
    )
    for row in table.itertuples():
        gaps = (
            np.array([row.estimate - row.lower_limit, row.upper_limit - row.estimate])
            / row.std_error
        )
        tails = [
            exact_upper_tail((row.estimate - end) / row.std_error, *gaps)
            for end in (row.conf_low, row.conf_high)
        ]
        assert tails == pytest.approx([0.025, 0.975], abs=1e-9)


@given(below=st.floats(-6, 1.5), above=st.one_of(st.floats(-6, 1.5), st.just(np.inf)))
def test_ends_are_accurate_far_in_the_tails(below, above):
    below, above = 10**below, 10**above
    under, over = truncated.margins(below, above, 0.05)
    assert exact_upper_tail(under, below, above) == pytest.approx(0.025, rel=1e-6)
    assert exact_upper_tail(-over, below, above) == pytest.approx(0.975, rel=1e-6)


def test_an_estimate_on_its_limit_has_an_infinite_end():
    assert truncated.margins(0.0, 1.0, 0.05)[0] == np.inf


@pytest.mark.parametrize("method", ["polyhedral", "randomized"])
def test_coverage_given_the_selection(rng, method):
    scenario, covered = Scenario(50, 12, AR(0.5), {0: 0.5, 4: 0.2}), []
    for seed in range(250):
        X, y = scenario.draw(rng)
        fit = penci.fit(X, y, lam=0.15, keep=[1])
        intervals = penci.confint(fit, target="selected", method=method, sigma=1.0, seed=seed)
        chosen = X[:, [int(name[1:]) for name in intervals.selected]]
        covered += [
            *score_intervals(
                intervals, np.linalg.pinv(chosen - chosen.mean(axis=0)) @ X @ scenario.coef
            )[0]
        ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)  # about a thousand intervals


def test_a_tuned_lam_is_warned_of(rng):
    fit = penci.fit(*Scenario(50, 5, AR(0), {0: 1}).draw(rng), lam="cv")
    with pytest.warns(penci.PenciWarning, match="tuned on y"):
        penci.confint(fit, target="selected")


@pytest.mark.parametrize("b", [0.1, 1.0, 4.0])
def test_the_conditional_posterior_has_its_quantiles(b):
    def mass(*limits):
        return mpmath.quad(lambda t: mpmath.npdf(t - b) / mpmath.ncdf(t), limits)

    low, high = credible.posterior_ends(b, 0.1)
    parts = np.array([mass(-600, -60 + low, low), mass(low, 0, high), mass(high, 20)], dtype=float)
    assert parts / parts.sum() == pytest.approx([0.05, 0.9, 0.05], abs=1e-3)


def test_splitting_finds_the_signals_and_nothing_else(rng):
    scenario = Scenario(120, 200, AR(0.5), spaced([1.5, -1.5, 1], 9))
    intervals = penci.split_confint(*scenario.draw(rng), n_splits=7)
    assert list(intervals.tidy().query("p_value < 0.05").index) == ["x0", "x9", "x18"]
    assert score_intervals(intervals, scenario.coef)[0].all()


def test_splitting_holds_the_error_under_the_null(rng):
    draws = (Scenario(60, 200, AR(0.5)).draw(rng) for _ in range(40))
    rejected = [
        penci.split_confint(X, y, screen="sis", n_splits=1).tidy().p_value.min() < 0.05
        for X, y in draws
    ]
    assert sum(rejected) <= 6  # the 99.7% point of a binomial with rate 0.05


@pytest.mark.parametrize("sigma", [1.0, None])
@pytest.mark.parametrize("signals", [3, 80])
def test_the_mean_set_covers_sparse_or_dense_and_beats_the_ball(rng, sigma, signals):
    scenario, found = Scenario(120, 150, AR(0.5), spaced([1.5] * signals, 1)), []
    for _ in range(200):
        X, y = scenario.draw(rng)
        half = penci.mean_set(X, y, sigma=sigma)
        found.append([half.contains((X @ scenario.coef)[half.rows]), half.mean_radius])
    covered, radius = np.mean(found, axis=0)
    assert covered >= 0.905  # three Monte Carlo errors
    assert signals > 3 or radius < 0.8 * penci.mean_set(X, y, sigma=1.0, method="chi2").mean_radius
    assert not half.contains(half.center + 10 * half.mean_radius)
    assert sorted([*half.rows, *half.other_half().rows]) == list(range(120))
