"""The solver against R's recorded paths, and against optimality conditions written out here."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special
from sklearn.linear_model import enet_path

import penci
from penci.solver.path import routes
from penci.solver.path.solver import PathSolver
from validation.designs import AR, Equicorrelated, Scenario, spaced

MEANS = {"gaussian": lambda eta: eta, "binomial": special.expit, "poisson": np.exp}


def scores(X, y, intercept, coef, family="gaussian", weights=None):
    """The standardized coefficients and their scores."""
    w = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    centred = X - w @ X
    scale = np.sqrt(w @ centred**2)
    residual = w * (y - MEANS[family](intercept + X @ coef))
    assert abs(residual.sum()) < 1e-7
    return coef * scale, residual @ centred / scale


def violation(b, score, slope):
    return np.where(b != 0, np.abs(score - slope * np.sign(b)), np.abs(score) - slope).max()


@pytest.mark.parametrize("number", range(18))
def test_paths_match_r(r_outputs, number):
    fits = r_outputs["fits"]
    recorded = fits["paths"][number]
    options = {name: recorded[name] for name in ("family", "penalty", "penalty_factor", "lams")}
    path = penci.path(fits["X"], fits["y"][recorded["family"]], **options)
    found = np.column_stack([path.intercept, path.coef.to_numpy()])
    assert np.abs(found - recorded["coef"])[: recorded["n_locally_convex"]].max() < 1e-6


def test_elastic_net_matches_scikit_learn(rng):
    X, y = Scenario(40, 90, AR(0.6), {0: 2, 5: -1}).draw(rng)
    lams, coef, _ = enet_path(X, y, l1_ratio=0.4, alphas=[1, 0.3, 0.05], tol=1e-13, max_iter=10**6)
    path = penci.path(
        X, y, penalty=penci.ElasticNet(0.4), lams=lams, standardize=False, intercept=False
    )
    assert path.coef.to_numpy() == pytest.approx(coef.T, abs=1e-7)


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(60, 5), (40, 120), (25, 25)]),
    rho=st.sampled_from([0, 0.7, 0.99]),
    family=st.sampled_from(list(MEANS)),
    penalty=st.sampled_from(["lasso", "enet", "mcp", "scad", "log", "tl1"]),
)
def test_every_converged_solution_is_stationary(seed, shape, rho, family, penalty):
    rng = np.random.default_rng(seed)
    X, y = Scenario(*shape, AR(rho), {0: 0.8, 3: -0.6}, family=family).draw(rng)
    weights, factor = rng.uniform(0.5, 2, shape[0]), rng.uniform(0.5, 2, shape[1])
    options = {"family": family, "penalty": penalty, "weights": weights, "penalty_factor": factor}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)  # plain MCP can separate
        path = penci.path(X, y, n_lams=8, lam_min_ratio=0.1, rescale=False, **options)
    assert path.converged.all()
    for lam, intercept, coef in zip(path.lams, path.intercept, path.coef.to_numpy(), strict=True):
        b, score = scores(X, y, intercept, coef, family, weights)
        assert violation(b, score, path._model.problem.penalty.slope(b, lam * factor)) < 1e-6


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("rows", [AR(0.9), Equicorrelated(0.6)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_batched_checks_miss_no_column(rng, family, rows, order):
    X, y = Scenario(150, 2500, rows, spaced([1, -1] * 6, 2), family=family).draw(rng)
    path = penci.path(np.asarray(X, order=order), y, family=family, n_lams=40, lam_min_ratio=0.03)
    for lam, intercept, coef in zip(
        path.lams, path.intercept, path.sparse_coef.toarray(), strict=True
    ):
        assert violation(*scores(X, y, intercept, coef, family), lam) < 1e-7


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_tall_likelihood_too_large_to_copy(rng, family, order):
    X, y = Scenario(30_001, 80, AR(0.5), {0: 0.5, 7: -0.4}, family=family).draw(rng)
    X, weights = np.asarray(3 * X + 10, order=order), rng.random(len(y))
    one, two = (
        penci.fit(X, y, family=family, lam=1e-4, weights=weights, n_jobs=jobs) for jobs in (1, 2)
    )
    assert len(one.selected) > 70
    b, score = scores(X, y, one.intercept, one.coef.to_numpy(), family, weights)
    assert violation(b, score, 1e-4) < 1e-7
    assert one.coef.equals(two.coef)


@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_a_fit_that_separates_is_not_called_converged_unless_it_is():
    """The Hessian vanishes there, so that by its measure even a leap to zero is a small step."""
    for seed in range(40):
        X, y = Scenario(20, 20, AR(0.5), {0: 2, 3: -2}, family="binomial").draw(
            np.random.default_rng(seed)
        )
        path = penci.path(X, y, family="binomial", penalty="mcp", intercept=False, n_lams=30)
        pull = np.abs((y - 0.5) @ X / X.std(axis=0)).max() / 20
        empty = ~path.coef.to_numpy().any(axis=1)
        assert not (empty & path.converged & (path.lams < 0.999 * pull)).any()


def test_lasso_stays_exact_as_it_interpolates(rng):
    X, y = Scenario(30, 80, AR(0.5), {0: 1}).draw(rng)
    with pytest.warns(penci.PenciWarning, match="degrees of freedom"):
        fit = penci.fit(X, y, lam=1e-5)
    assert len(fit.selected) == 29
    assert violation(*scores(X, y, fit.intercept, fit.coef.to_numpy()), 1e-5) < 1e-8


def test_orthogonal_fit_jumps_to_the_global_minimum(rng):
    X = np.linalg.qr(rng.standard_normal((50, 20)))[0] * np.sqrt(50)
    center, penalty = np.linspace(0.1, 3, 20), penci.Log(30)
    fit = penci.fit(X, X @ center, penalty=penalty, lam=0.8, standardize=False, intercept=False)
    assert fit.coef.to_numpy() == pytest.approx(penalty.threshold(center, 0.8), abs=1e-7)


@pytest.mark.parametrize("family", list(MEANS))
@pytest.mark.parametrize("n", [200, 29])
@pytest.mark.filterwarnings("ignore:The fit uses")
def test_group_lasso_meets_its_conditions(rng, family, n):
    X, y = Scenario(n, 30, AR(0.7), {0: 0.7, 1: -0.5, 9: 0.5}, family=family).draw(rng)
    labels = rng.permutation(np.repeat(np.arange(8), [1, 2, 3, 3, 4, 5, 6, 6]))
    fit = penci.fit(X, y, family=family, penalty=penci.GroupLasso(labels), lam=0.06)
    b, score = scores(X, y, fit.intercept, fit.coef.to_numpy(), family)
    assert 0 < len(fit.selected) < 30
    for group in (labels == label for label in range(8)):
        level = 0.06 * np.sqrt(group.sum())
        if b[group].any():
            assert score[group] == pytest.approx(
                level * b[group] / np.linalg.norm(b[group]), abs=1e-6
            )
        else:
            assert np.linalg.norm(score[group]) <= level + 1e-6


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_working_sets_too_large_for_a_gram_matrix(rng, family):
    X = sparse.random_array((3000, 6000), density=0.003, random_state=rng, format="csc")
    y = X @ rng.standard_normal(6000) + rng.standard_normal(3000)
    y = (y > np.median(y)).astype(float) if family == "binomial" else y
    fit = penci.fit(X, y, family=family, penalty=penci.ElasticNet(0.1), lam=0.05)
    assert len(fit.selected) > 2000
    b, score = scores(X.toarray(), y, fit.intercept, fit.coef.to_numpy(), family)
    assert violation(b, score, 0.05 * (0.1 + 0.9 * np.abs(b))) < 1e-6


def test_a_memory_map_gives_what_its_array_does(rng, tmp_path):
    X, y = Scenario(300, 2000, AR(0.5), {0: 2, 7: -1}).draw(rng)
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    found, expected = (
        penci.confint(penci.fit(data, y), terms=[0, 1]).tidy().to_numpy()
        for data in (mapped, np.array(mapped, dtype=float))
    )
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "log"])
def test_bounded_checks_hold_with_weights_factors_and_mixed_units(rng, penalty):
    X, y = Scenario(150, 2500, AR(0.7), spaced([1, -1] * 6, 2)).draw(rng)
    X *= np.exp(rng.standard_normal(2500))
    weights, factor = rng.exponential(size=150) * (rng.random(150) < 0.9), rng.uniform(0.5, 2, 2500)
    options = {"weights": weights, "penalty_factor": factor, "standardize": False}
    path = penci.path(X, y, penalty=penalty, lam_min_ratio=0.1, **options)
    shape = path._model.problem.penalty
    for lam, intercept, coef in zip(
        path.lams, path.intercept, path.sparse_coef.toarray(), strict=True
    ):
        score = weights * (y - intercept - X @ coef) @ X / weights.sum()
        assert violation(coef, score, shape.slope(coef, lam * factor)) < 1e-6


@pytest.mark.parametrize("without", [None, "shortlist or sketch"])
def test_a_path_that_jumps_among_near_copies_keeps_advancing(monkeypatch, without):
    """With no room for a sketch, whole batches fail their check, several times running."""
    monkeypatch.setattr(routes, "ROUTES", [r for r in routes.ROUTES if r.name != without])
    scenario = Scenario(1000, 10_000, AR(0.95), spaced([1, -1] * 10, 9), sigma=2)
    X, y = scenario.draw(np.random.default_rng(3))
    verify, tries = PathSolver._verify, itertools.count()

    def limited(solver, *batch):
        assert next(tries) < 500
        return verify(solver, *batch)

    monkeypatch.setattr(PathSolver, "_verify", limited)
    path = penci.path(X, y, penalty="mcp", lam_min_ratio=0.05)
    b, score = scores(X, y, path.intercept[-1], path.sparse_coef.toarray()[-1])
    assert violation(b, score, np.maximum(path.lams[-1] - np.abs(b) / 3, 0)) < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_a_group_that_its_near_copy_displaces_reaches_zero(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, 12))
    X[:, 6:] = X[:, :6] + 1e-4 * X[:, 6:]
    y = (X[:, :3] + rng.gumbel(size=(40, 3))).argmax(axis=1)
    fit = penci.fit(X, y, family="multinomial", penalty="group", lam=0.01, max_iter=60)
    assert fit.converged
    assert fit.kkt_residual < 1e-8
