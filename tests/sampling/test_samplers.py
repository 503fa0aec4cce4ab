"""Samplers, densities and tail probabilities, against the closed forms of orthogonal designs."""

import numpy as np
import pytest
from scipy import signal, stats

import penci
from penci.sampling.mixing import mixing
from penci.sampling.pushes import Tilt
from validation import orthogonal
from validation.designs import AR, Scenario

COEF, LAM = np.array([0.4, 0.15, 0.0, -0.1]), 0.12


@pytest.fixture
def fit(rng):
    X = orthogonal.orthogonal_design(rng, 100, 4)
    return penci.fit(X, X @ COEF + rng.standard_normal(100), lam=LAM)


@pytest.mark.parametrize("method", ["direct", "mh", "gibbs"])
def test_samplers_match_soft_thresholding(fit, method):
    draws = penci.sample(
        fit, 20_000 if method != "mh" else 100_000, method=method, coef=COEF, sigma=1.0
    )
    # At least 10,000 effective draws leave an error of at most 0.005.
    assert draws.selection_probability.to_numpy() == pytest.approx(
        orthogonal.selection_probability(COEF, LAM, 0.1), abs=0.02
    )
    for value in (COEF - 0.2, COEF - 0.06, COEF + 0.04):
        assert (draws.coef <= value).mean().to_numpy() == pytest.approx(
            orthogonal.lasso_cdf(value, COEF, LAM, 0.1), abs=0.02
        )
    assert draws.r_hat.max() < 1.01


@pytest.mark.parametrize("method", ["mh", "gibbs"])
@pytest.mark.parametrize("given_selected", [False, True])
def test_chains_match_direct_draws_with_correlated_columns(rng, method, given_selected):
    fit = penci.fit(*Scenario(60, 4, AR(0.7), {0: 0.6, 2: 0.25}).draw(rng), lam=0.15, keep=[0])
    direct = penci.sample(fit, 6000, given_selected=given_selected)
    chains = penci.sample(fit, 100_000, method=method, given_selected=given_selected)
    assert chains.coef.mean().to_numpy() == pytest.approx(direct.coef.mean(), abs=0.008)
    assert chains.subgradient.mean().to_numpy() == pytest.approx(
        direct.subgradient.mean(), abs=0.025
    )


def test_the_density_is_a_product_for_orthogonal_columns(fit):
    estimate, subgradient = np.array([0.3, 0, 0, -0.05]), np.array([1, 0.5, -0.2, -1])
    expected = stats.norm.logpdf(estimate + LAM * subgradient, COEF, 0.1).sum() + 2 * np.log(LAM)
    assert penci.augmented_log_density(
        fit, estimate, subgradient, coef=COEF, sigma=1.0
    ) == pytest.approx(expected)
    assert penci.augmented_log_density(fit, estimate, -subgradient, coef=COEF, sigma=1.0) == -np.inf


@pytest.mark.filterwarnings("ignore:The fit uses")
def test_the_wide_density_is_the_noises_over_a_numerical_jacobian(rng):
    X, y = rng.standard_normal((4, 7)), rng.standard_normal(4)
    options = {"lam": 0.3, "intercept": False, "standardize": False, "tol": 1e-13}

    def augmented(response):
        coef = penci.fit(X, response, **options).coef.to_numpy()
        return np.append(coef, X.T @ (response - X @ coef) / 4 / 0.3)

    point = augmented(y)
    jacobian = np.array([(augmented(y + 1e-6 * step) - point) / 1e-6 for step in np.eye(4)])
    expected = stats.norm.logpdf(y).sum() - np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2
    found = penci.augmented_log_density(
        penci.fit(X, y, **options), point[:7], point[7:], coef=0, sigma=1.0
    )
    assert point[:7].any()
    assert found == pytest.approx(expected, abs=1e-4)


def test_sign_recovery(fit):
    right = stats.norm.sf(LAM, np.abs(COEF), 0.1)
    right[2] = 1 - 2 * right[2]
    found = penci.sign_recovery(fit, coef=COEF, sigma=1.0)
    assert found.estimate == pytest.approx(right.prod(), abs=4 * found.std_error)


@pytest.mark.parametrize(
    ("statistic", "threshold", "closed", "p"),
    [
        ("x1", 0.8, orthogonal.max_tail, 1),
        ("max", 0.82, orthogonal.max_tail, 4),
        ("l1", 1.4, orthogonal.l1_tail, 4),
        (lambda coef: abs(coef[2]), 0.5, orthogonal.max_tail, 1),
    ],
)
def test_tail_probabilities(fit, statistic, threshold, closed, p):
    found = penci.tail_probability(fit, statistic, sigma=1.0, threshold=threshold)
    assert abs(found.estimate - closed(threshold, p, LAM, 0.1)) <= 3 * found.std_error
    assert 0 < found.std_error < 0.2 * found.estimate < 1e-9


def test_many_responses_share_one_sample(rng):
    X = orthogonal.orthogonal_design(rng, 100, 4)
    fits = [
        penci.fit(X, size * X[:, 0] + rng.standard_normal(100), lam=lam)
        for size, lam in ((0.4, 0.1), (0.8, 0.25))
    ]
    for fit, found in zip(fits, penci.tail_probability(fits, "max", sigma=1.0), strict=True):
        assert (
            abs(found.estimate - orthogonal.max_tail(fit.coef.abs().max(), 4, fit.lam, 0.1))
            <= 3 * found.std_error
        )


def test_collapsed_weights_are_warned_of(fit):
    with pytest.warns(penci.PenciWarning, match="collapsed"):
        penci.tail_probability(fit, "max", sigma=1.0, threshold=1.5, trial="zhou2014")


def test_the_group_subgradient_is_the_unit_direction(rng):
    X, y = Scenario(80, 6, AR(0.3), {0: 1, 1: 1}).draw(rng)
    draws = penci.sample(
        penci.fit(X, y, penalty=penci.GroupLasso([0, 0, 1, 1, 2, 2]), lam=0.15, standardize=False),
        30,
    )
    first = draws.coef.to_numpy()[:, :2]
    assert draws.subgradient.to_numpy()[:, :2] == pytest.approx(
        first / np.linalg.norm(first, axis=1)[:, None], abs=1e-6
    )
    assert np.linalg.norm(draws.subgradient.to_numpy()[:, 4:], axis=1).max() <= 1 + 1e-6


def test_the_unpenalized_poisson_posterior_is_a_gamma(rng):
    y = rng.poisson(1.0, 12)
    fit = penci.fit(np.ones((12, 1)), y, family="poisson", lam=0, intercept=False)
    rates = np.exp(penci.sample(fit, 400, posterior=True).coef["x0"])
    assert stats.kstest(rates, stats.gamma(y.sum(), scale=1 / 12).cdf).pvalue > 0.001


def test_effective_size_and_r_hat(rng):
    chains = signal.lfilter([1], [1, -0.8], rng.standard_normal((4, 20_000, 2)), axis=1)
    chains[0, :, 1] += 5
    r_hat, size = mixing(chains)
    assert size[0] == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    assert r_hat[0] < 1.01 < 1.3 < r_hat[1]


def test_a_tilt_weighs_back_to_standard_noise(rng):
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    entries, sizes = np.array([0.5, 1.0, 2.0]), np.array([2.0, 3.0, 2.5])
    tilt = Tilt.reaching(axes, entries, sizes)
    noise = tilt.apply(rng.standard_normal((400_000, 3)), rng)
    weights = np.exp(-tilt.log_ratio(noise))
    # Each tolerance is about five Monte Carlo errors.
    assert (noise.T * weights) @ noise / len(noise) == pytest.approx(np.eye(3), abs=0.015)
    excess = np.maximum(np.abs(noise @ axes.T) - entries, 0)
    assert np.mean(excess @ (1 / sizes)) == pytest.approx(1, abs=0.005)
