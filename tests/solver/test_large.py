"""The shortcuts that only large problems take, each against the plain way."""

import numpy as np
import pytest

import penci
from penci.families import cox
from penci.solver.matrix import working_set
from penci.solver.matrix.curvature import curvature_matrix
from penci.solver.newton.batch import BatchNewton
from penci.solver.path import routes
from penci.solver.quadratic import models
from tests.responses import response
from validation.designs import AR

FAMILIES = ["binomial", "poisson", "cox", "multinomial"]


def data(rng, family, n, p):
    X = AR(0.6)(rng, n, p)
    return 2 * X + 5, response(family, X[:, :12] @ np.resize([0.4, -0.3], 12), rng)


@pytest.mark.parametrize("family", FAMILIES)
def test_lams_solved_together_end_where_they_do_alone(rng, monkeypatch, family):
    X, y = data(rng, family, 5000, 72)
    options = {"family": family, "weights": rng.random(5000), "n_lams": 50}
    options |= {"lower": -0.05} if family == "poisson" else {}
    monkeypatch.setattr(routes, "ROUTES", [r for r in routes.ROUTES if r.name != "compiled"])
    alone = penci.path(X, y, lam_min_ratio=0.01, **options)

    together, solved = BatchNewton._solve_together, []
    monkeypatch.setattr(working_set, "_CACHE_ENTRIES", 0)
    monkeypatch.setattr(
        BatchNewton, "_solve_together", lambda *given: solved.append(together(*given)) or solved[-1]
    )
    path = penci.path(X, y, lam_min_ratio=0.01, **options)
    assert sum(map(len, solved)) >= 10
    assert path.kkt_residual.max() < 1e-7
    assert path.coef.to_numpy() == pytest.approx(alone.coef.to_numpy(), abs=1e-6)
    assert path.deviance_explained == pytest.approx(alone.deviance_explained, abs=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_route_to_a_curvature_matrix(rng, family):
    X, y = data(rng, family, 60, 12)
    problem = penci.path(X, y, family=family, n_lams=2)._model.problem
    matrix, hessian = problem.matrix, problem.loss.hessian(rng.normal(size=problem.matrix.n))
    left, right = rng.permutation(matrix.p)[:9], rng.permutation(matrix.p)
    expected = hessian.times(matrix.block(left)) @ matrix.block(right).T
    assert curvature_matrix(matrix, left, right, hessian) == pytest.approx(expected)


def test_merged_risk_sets_change_a_hessian_little(rng):
    X, y = data(rng, "cox", 3 * cox._MANY_DRAWS, 12)
    problem = penci.path(X, y, family="cox", n_lams=2)._model.problem
    columns, hessian = np.arange(12), problem.loss.hessian((X[:, 0] - X[:, 1]) / 2)
    assert hessian.simplified() is not hessian
    merged = curvature_matrix(problem.matrix, columns, columns, hessian.simplified())
    ratios = np.linalg.eigvals(np.linalg.solve(hessian.gram(problem.matrix.block(columns)), merged))
    assert np.all((ratios.real > 1 - 1e-9) & (ratios.real < 1.05))


@pytest.mark.parametrize("penalty", ["lasso", "enet"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_factor_built_afresh_gives_what_updates_do(rng, monkeypatch, family, penalty):
    X, y = data(rng, family, 400, 150)
    X[:, -1] = X[:, 0]  # the matrix is singular if both enter
    options = {"family": family, "penalty": penalty, "lam": 1e-3}
    afresh = penci.fit(X, y, **options)
    monkeypatch.setattr(models, "_MOST_UPDATES", np.inf)
    assert len(afresh.selected) > 120
    assert afresh.predict(X) == pytest.approx(penci.fit(X, y, **options).predict(X), abs=1e-6)
