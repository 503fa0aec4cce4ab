"""Constrained fits, beside a general convex solver and beside fits that need no constraint."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint
from sklearn.isotonic import isotonic_regression

import penci
from tests.constraints import convex
from tests.responses import response

pytestmark = pytest.mark.filterwarnings("ignore:The fit uses")


@pytest.mark.parametrize("seed", range(72))
def test_the_fit_is_that_of_a_convex_solver(seed):
    case = convex.draw(seed)
    fit, (expected, spread) = case.fit(), convex.solve(case)
    coef = fit.coef.to_numpy()
    assert coef * spread == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(coef == 0, np.abs(expected) < 1e-7)
    assert np.all((case.low - 1e-10 <= case.A @ coef) & (case.A @ coef <= case.high + 1e-10))
    assert fit.converged
    assert fit.kkt_residual < 1e-7


@pytest.mark.parametrize("seed", range(100, 124))
def test_a_path_starts_where_the_fit_first_moves(seed):
    case = convex.draw(seed)
    options = {k: v for k, v in case.options.items() if k != "lam"} | {"penalty": "lasso"}
    path = penci.path(case.X, case.y, n_lams=3, constraints=case.constraints, **options)
    above, below = (case.fit(penalty="lasso", lam=gain * path.lams[0]).coef for gain in (50, 0.99))
    spread, coef = case.X.std(axis=0), path.sparse_coef.toarray()
    assert coef[0] * spread == pytest.approx(above * spread, abs=1e-7)
    assert np.abs((below - above) * spread).max() > 1e-5
    last = case.fit(penalty="lasso", lam=path.lams[-1]).coef
    assert coef[-1] * spread == pytest.approx(last * spread, abs=1e-5)


def test_the_residual_of_the_conditions_notices_a_wrong_fit():
    fit = convex.draw(0).fit(lam=0.05)
    other = convex.draw(0).fit(lam=0.07)._choice.solution
    wrong = type(other)(0.05, other.intercept, other.columns, other.values, 0.0, True)
    assert fit._model.problem.kkt_residual(wrong) > 1e-3


def test_a_long_rising_chain_is_isotonic_regression(rng):
    dose = np.repeat(np.arange(120), 3)
    y = dose / 60 + rng.normal(size=dose.size)
    chain = " <= ".join(f"x{j}" for j in range(120))
    fit = penci.fit(np.eye(120)[dose], y, lam=0, intercept=False, constraints=chain)
    expected = isotonic_regression(y.reshape(120, 3).mean(axis=1))
    assert fit.coef.to_numpy() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox", "gamma", "negbin"])
@pytest.mark.parametrize("lam", ["auto", "bic", penci.CV(4), 0.03])
def test_a_constraint_that_never_binds_changes_nothing(rng, family, lam):
    X = rng.normal(size=(120, 6))
    y, options = response(family, X[:, 0] - X[:, 1] / 2, rng), {"family": family, "lam": lam}
    free, held = (penci.fit(X, y, constraints=c, **options) for c in (None, "x0 + x2 <= 50"))
    assert held.lam == pytest.approx(free.lam, rel=1e-5)
    assert held.tidy().to_numpy() == pytest.approx(free.tidy().to_numpy(), abs=1e-5)


@pytest.mark.parametrize("penalty", ["lasso", "enet", "adaptive"])
@pytest.mark.parametrize("lam", ["aic", penci.CV(4)])
@pytest.mark.parametrize("relax", [None, 0.5])
def test_two_equal_coefficients_are_one_on_the_summed_column(rng, penalty, lam, relax):
    X = rng.normal(size=(80, 5))
    y = X @ [0.6, 0.8, 0.3, 0, 0] + rng.normal(size=80)
    # Two equal coefficients bear the penalty twice, at the same adaptive weight.
    options = {"penalty": penalty, "standardize": False, "relax": relax}
    tied = penci.path(X, y, n_lams=12, constraints="x0 = x1", **options)
    summed = np.column_stack([X[:, 0] + X[:, 1], X[:, 2:]])
    one = penci.path(summed, y, lams=tied.lams, penalty_factor=[2, 1, 1, 1], **options).select(lam)
    found = tied.select(lam)
    assert found.coef.to_numpy() == pytest.approx(one.coef.to_numpy()[[0, 0, 1, 2, 3]], abs=1e-7)
    assert found.tuning.to_numpy() == pytest.approx(one.tuning.to_numpy(), rel=1e-6)
    assert found.refit().predict(X) == pytest.approx(one.refit().predict(summed))


def test_fixed_coefficients_count_towards_a_constraint(rng):
    X = rng.normal(3, 2, size=(60, 4))
    y, options = X[:, 1] + rng.normal(size=60), {"lam": 0.1}
    fit = penci.fit(X, y, keep=[0], keep_coef=[0.7], constraints="x0 + x1 + x2 = 1", **options)
    rest = penci.fit(X[:, 1:], y - 0.7 * X[:, 0], constraints="x0 + x1 = 0.3", **options)
    assert fit.coef.tolist() == pytest.approx([0.7, *rest.coef])
    assert fit.intercept == pytest.approx(rest.intercept)


@pytest.mark.parametrize("units", [1e-6, 1e6])
def test_the_fit_follows_the_units_of_the_response_and_of_a_column(rng, units):
    X = rng.normal(size=(70, 5))
    y, rows = X[:, 0] - X[:, 1] + rng.normal(size=70), np.array([[1, 1, 1, 1, 1], [1, 0, 0, -1, 0]])
    usual = penci.fit(X, y, constraints=LinearConstraint(rows, [0.3, -np.inf], [0.3, 0.5])).coef
    limits = LinearConstraint(rows, [0.3 * units, -np.inf], [0.3 * units, 0.5 * units])
    assert penci.fit(X, y * units, constraints=limits).coef.tolist() == pytest.approx(usual * units)
    scale = np.array([units, 1, 1, 1, 1])
    limits = LinearConstraint(rows * scale, [0.3, -np.inf], [0.3, 0.5])
    assert (penci.fit(X * scale, y, constraints=limits).coef * scale).tolist() == pytest.approx(
        usual
    )


def test_a_wide_sparse_table_sums_to_zero_as_its_dense_form_does(rng):
    X = sparse.random_array((80, 600), density=0.2, random_state=rng).tocsc()
    y = 3 * (X[:, [0]] - X[:, [7]]).toarray()[:, 0] + 0.3 * rng.normal(size=80)
    total = LinearConstraint(sparse.csr_array(np.ones((1, 600))), 0, 0)
    fit, dense = (penci.fit(form, y, constraints=total) for form in (X, X.toarray()))
    assert fit.coef.to_numpy() == pytest.approx(dense.coef.to_numpy(), abs=1e-8)
    assert fit.kkt_residual < 1e-8
    assert abs(fit.coef.sum()) < 1e-10
    assert {"x0", "x7"} <= set(fit.selected)


def test_a_saved_fit_and_an_estimator_keep_the_constraint(rng, tmp_path):
    X = pd.DataFrame(rng.normal(size=(60, 3)), columns=list("abc"))
    y = X["a"] + rng.normal(size=60)
    fit = penci.fit(X, y, constraints="a + b + c = 0")
    fit.save(tmp_path / "fit.json")
    assert "Constraints: a + b + c = 0." in penci.load(tmp_path / "fit.json").summary()
    estimator = penci.sklearn.PenalizedRegressor(constraints="a + b + c = 0").fit(X, y)
    assert estimator.coef_ == pytest.approx(fit.coef.to_numpy())
    assert abs(estimator.coef_.sum()) < 1e-12 < estimator.coef_[0]
