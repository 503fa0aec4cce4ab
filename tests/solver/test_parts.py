"""The solver's compiled parts and shortcuts, each against the plain formula."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import penci
from penci.families import kernels as losses
from penci.families.table import as_family
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.solver.matrix import loops, products
from penci.solver.matrix.moments import as_matrix
from penci.solver.newton.proximal import ProximalNewton
from penci.solver.path.kkt import KKTCheck
from penci.solver.path.score_bounds import bounded_scores
from penci.solver.path.sketch import Sketch
from penci.solver.problem import Problem, Solution
from penci.solver.quadratic import descent
from penci.solver.solutions import Solutions
from validation.designs import AR, Scenario

seeds = st.integers(0, 10**6)


@numba.njit
def _row_products(block, starts, vector, found):
    loops.row_products(block, starts, vector, found)


def least_squares(X, weights=None):
    n, p = X.shape
    weights = np.full(n, 1 / n) if weights is None else weights
    return Problem(as_matrix(X), X[:, 0], weights, np.zeros(n), as_family("gaussian"), np.ones(p))


@given(seed=seeds, allowed=st.floats(0.01, 1))
def test_bounded_scores_are_within_their_bounds(seed, allowed):
    rng = np.random.default_rng(seed)
    X, weights = rng.standard_normal((30, 50)), rng.dirichlet(np.ones(30))
    residuals = rng.standard_normal((12, 3)) @ X.T[:3] + 0.2 * allowed * X.T[3:15]
    problem = least_squares(X, weights)
    found, errors = bounded_scores(problem, weights * residuals, np.full(12, allowed))
    assert 0 < errors.max() <= allowed * (1 + 1e-6)
    gaps = np.abs(found - weights * residuals @ X)
    assert np.all(gaps <= np.outer(errors, np.sqrt(weights @ X**2)) + 1e-12)


@given(seed=seeds, count=st.integers(0, 14), layers=st.integers(1, 3))
def test_products_with_rows_that_start_in_different_layers(seed, count, layers):
    rng = np.random.default_rng(seed)
    block, starts = rng.standard_normal((count, 7)), 7 * np.sort(rng.integers(layers, size=count))
    whole = np.zeros((count, 7 * layers))
    whole[np.arange(count)[:, None], starts[:, None] + np.arange(7)] = block
    coef = rng.standard_normal(count) * (rng.random(count) < 0.7)
    assert products.combination(block, starts, coef, 7 * layers) == pytest.approx(coef @ whole)
    vector, found = rng.standard_normal(7 * layers), np.empty(count)
    _row_products(block, starts, vector, found)
    assert found == pytest.approx(whole @ vector)


@pytest.mark.parametrize("shape", [(203, 1501), (9001, 33)])
@pytest.mark.parametrize("count", [1, 2, 7, 8])
def test_a_large_matrix_times_a_few_vectors(rng, shape, count):
    X, vectors = rng.standard_normal(shape), rng.standard_normal((count, shape[0]))
    assert np.allclose(as_matrix(X).correlate(vectors), vectors @ X, rtol=0, atol=1e-10)


@given(seed=seeds, kind=st.sampled_from([(kernels.L1, 1.0), (kernels.MCP, 3.0)]))
def test_an_audit_finds_the_first_lam_with_a_violator(seed, kind):
    rng = np.random.default_rng(seed)
    X, factor = rng.standard_normal((40, 60)), rng.uniform(0.5, 2, 60)
    problem = replace(least_squares(X), factor=factor, penalty=PenaltyKernel(*kind))
    residuals = (X[:, 0] + 0.05 * rng.standard_normal((9, 40)).cumsum(axis=0)) / 40
    entry_lam = np.abs(residuals @ X)[:, 1:] / factor[1:]
    lams = entry_lam.max() * np.geomspace(1.5, 0.6, 9)
    first = int(np.argmax(entry_lam.max(axis=1) > lams))
    audit = KKTCheck(problem).audit(list(lams), residuals, [np.array([0])] * 9)
    assert audit.valid == first
    assert list(audit.missed) == list(1 + np.flatnonzero(entry_lam[first] > lams[first]))


def test_a_table_gives_back_its_solutions():
    given = [
        Solution(2.0, 0.5, np.empty(0, int), np.empty(0), 3.0, True),
        Solution(1.0, 0.25, np.array([2, 7]), np.array([1.0, -2.0]), 2.0, True),
        Solution(0.5, 0.0, np.array([0, 7]), np.array([4.0, -3.0]), 1.0, False),
    ]
    table = Solutions.of(given)
    assert list(map(repr, table)) == list(map(repr, given))
    assert list(map(repr, table[1:])) == list(map(repr, given[1:]))


def test_a_column_admitted_later_cannot_hide_an_earlier_violation():
    entry, residuals = KKTCheck(least_squares(np.eye(3))), np.array([[0, 2.0, 0], [0, 2.0, 0]])
    early, late = np.array([0]), np.array([0, 1])
    audit = entry.audit([1.5, 1.0], residuals, [early, late])
    assert (audit.valid, audit.missed.tolist()) == (0, [1])
    assert entry.audit([1.5, 1.0], residuals, [late, late]).valid == 2


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_a_sketch_overstates_scores_a_little(rng, size):
    X = rng.standard_t(3, (301, 400)) * np.exp(5 * rng.standard_normal(400))
    X[:, 7] = 0.0
    residual = rng.standard_normal(301)
    found = Sketch(least_squares(X)).scores(size * residual) / size
    # Rounding to 255 levels errs by step / sqrt(12) an entry; the sketch adds five such spreads.
    spread = np.abs(X).max(axis=0) / 127 / np.sqrt(12) * np.linalg.norm(residual)
    excess = np.abs(found) - np.abs(residual @ X)
    assert np.all((excess >= 0) & (excess <= 10 * spread + 1e-290))


@given(seed=seeds, size=st.integers(1, 40), new=st.integers(1, 40), n=st.integers(1, 20))
def test_gram_rows_of_any_shape(seed, size, new, n):
    rng, start = np.random.default_rng(seed), max(size - new, 0)
    block, weights, gram = rng.standard_normal((size, n)), rng.random(n), np.zeros((45, 45))
    products.fill_lower_gram(gram, block, start, weights)
    expected = np.tril(block * weights @ block.T)[start:]
    assert np.tril(gram)[start:size, :size] == pytest.approx(expected)
    assert not gram[:start].any()
    assert not gram[size:].any()


@given(seed=seeds, spread=st.sampled_from([0.1, 3, 30]))
def test_compiled_losses_are_half_deviances(seed, spread):
    rng = np.random.default_rng(seed)
    eta, weights = spread * rng.standard_normal(20), rng.random(20)
    events, counts = 1.0 * rng.integers(2, size=20), 1.0 * rng.poisson(1, 20)
    perfect = stats.poisson.logpmf(counts, counts)
    for kind, y, mean, loss in (
        (losses.BINOMIAL, events, special.expit(eta), -special.log_expit((2 * events - 1) * eta)),
        (losses.POISSON, counts, np.exp(eta), perfect - stats.poisson.logpmf(counts, np.exp(eta))),
    ):
        residual, log_y = np.empty(20), np.log(np.maximum(y, 1))
        assert losses.assess(kind, y, log_y, weights, eta, residual) == pytest.approx(
            weights @ loss
        )
        assert residual == pytest.approx(weights * (y - mean))


@given(seed=seeds, kind=st.sampled_from(range(5)), rows=st.sampled_from([8, 60]))
def test_descent_keeps_scores_in_step_along_a_path(seed, kind, rows):
    """Most scores are inferred from the Newton equations, and never recomputed."""
    X, y = Scenario(rows, 20, AR(0.95), {0: 2, 3: -1}).draw(np.random.default_rng(seed))
    gram, start = X.T @ X / rows, X.T @ y / rows
    coef, score, factor = np.zeros(20), start.copy(), descent.empty_cholesky(20)
    for lam in np.geomspace(1, 1e-3, 30):
        terms = descent.PenaltyTerms(kind, 0.7 if kind == kernels.L1 else 3.0, np.full(20, lam))
        descent.minimize(gram, coef, score, terms, factor, 1e-9, 100)
    assert score == pytest.approx(start - gram @ coef, abs=1e-10)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("intercept", [True, False])
def test_compiled_steps_end_where_the_general_ones_do(rng, monkeypatch, family, intercept):
    X, y = Scenario(120, 60, AR(0.8), {0: 0.8, 5: -0.6}, family=family).draw(rng)
    options = {"family": family, "intercept": intercept, "penalty": "enet", "lam_min_ratio": 0.02}
    options |= {"weights": rng.random(120), "offset": rng.normal(0, 0.3, 120), "keep": [9]}
    compiled = penci.path(X, y, **options).coef.to_numpy()
    monkeypatch.setattr(ProximalNewton, "_COMPILED_ENTRIES", 0)
    assert compiled == pytest.approx(penci.path(X, y, **options).coef.to_numpy(), abs=1e-6)
