"""Every route is taken by some problem, and ends where the most general one does."""

import numpy as np
import pytest

import penci
from penci.solver.path import routes
from tests.responses import response
from validation.designs import AR

#: For each route that has another to fall back on: rows, columns and options that lead to it.
TAKEN = {
    "compiled": (100, 40, {"family": "binomial"}),
    "all at once": (400, 20, {"penalty": "mcp"}),
    "shortlist": (300, 1200, {"penalty": "mcp"}),
    "strides": (5000, 500, {"family": "poisson"}),
    "rotated": (40, 90, {"penalty": "ridge"}),
    "least squares": (60, 30, {"penalty": "group"}),
    "batch Newton": (5000, 500, {"family": "poisson"}),
}


def test_each_stage_ends_with_a_route_for_every_problem():
    last = {route.stage: route.name for route in routes.ROUTES}
    assert {route.name for route in routes.ROUTES} == {*TAKEN, *last.values()}


@pytest.mark.parametrize("name", TAKEN)
def test_a_path_is_the_same_without_the_route(name, rng, monkeypatch):
    n, p, options = TAKEN[name]
    X = AR(0.3)(rng, n, p)
    y = response(options.get("family", "gaussian"), X[:, :4] @ [0.8, -0.6, 0.4, 0.3], rng)
    options = options | {"n_lams": 12, "lam_min_ratio": 0.2, "tol": 1e-10}
    path = penci.path(X, y, **options)
    stage = next(route.stage for route in routes.ROUTES if route.name == name)
    assert routes.route(path._model.problem, stage) == name

    monkeypatch.setattr(routes, "ROUTES", [r for r in routes.ROUTES if r.name != name])
    np.testing.assert_allclose(penci.path(X, y, **options).coef, path.coef, atol=1e-7)
