"""Every route is taken by some problem, and ends where the most general one does."""

import numpy as np
import pytest

import penci
from penci.solver.newton.tall import TallNewton
from penci.solver.path import routes
from tests.responses import response
from validation.designs import AR

#: For each route that has another to fall back on: rows, columns and options that lead to it.
TAKEN = {
    "compiled": (100, 40, {"family": "binomial"}),
    "all at once": (400, 20, {"penalty": "mcp"}),
    "shortlist or sketch": (300, 1200, {"penalty": "mcp"}),
    "shortlist": (300, 1200, {"penalty": "mcp"}),
    "strides": (5000, 500, {"family": "poisson"}),
    "rotated": (40, 90, {"penalty": "ridge"}),
    "least squares": (60, 30, {"penalty": "group"}),
    "tall Newton": (30_000, 100, {"family": "binomial", "penalty": "mcp"}),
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
    place = [route.name for route in routes.ROUTES].index(name)
    taken, later = routes.ROUTES[place], routes.ROUTES[place + 1 :]
    others = [route for route in routes.ROUTES[:place] if route.stage != taken.stage]
    monkeypatch.setattr(routes, "ROUTES", [*others, taken, *later])
    path = penci.path(X, y, **options)
    assert routes.route(path._model.problem, taken.stage) == name

    monkeypatch.setattr(routes, "ROUTES", [*others, *later])
    np.testing.assert_allclose(penci.path(X, y, **options).coef, path.coef, atol=1e-7)


@pytest.mark.parametrize(
    ("family", "order", "options"),
    [("binomial", "C", {"penalty": "mcp"}), ("poisson", "F", {"lower": -0.002})],
)
def test_one_pass_over_a_tall_x_ends_where_two_do(family, order, options, rng, monkeypatch):
    n = 30_000
    X = np.asarray(AR(0.3)(rng, n, 100) + 1, order=order)
    y = response(family, X[:, :4] @ [0.8, -0.6, 0.4, -0.3], rng)
    options = options | {"family": family, "weights": rng.random(n), "offset": rng.random(n)}
    options |= {"n_lams": 30, "lam_min_ratio": 0.005, "tol": 1e-10}
    one_pass, passes = TallNewton._pass, []
    monkeypatch.setattr(TallNewton, "_pass", lambda *args: passes.append(1) or one_pass(*args))
    path = penci.path(X, y, **options)
    assert passes

    monkeypatch.setattr(routes, "ROUTES", [r for r in routes.ROUTES if r.name != "tall Newton"])
    np.testing.assert_allclose(penci.path(X, y, **options).coef, path.coef, atol=1e-7)
