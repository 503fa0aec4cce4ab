"""A refit on some rows is the fit that the user would get by passing those rows."""

import inspect
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import penci
from penci.fitting.refit import Refitter
from tests.properties.problems import SETTINGS, draw

pytestmark = pytest.mark.filterwarnings("ignore::penci.PenciWarning")

#: Each is a function of the problem, since some have a value for each row.
OPTIONS = {
    "automatic": lambda p: {},
    "random folds": lambda p: {"lam": penci.CV(3), "seed": 4, "relax": 0.5, "tol": 1e-6},
    "given folds": lambda p: {"lam": penci.CV(p.column("fold"), one_se=True), "tol": 1e-6},
    "first stage": lambda p: {"penalty": "adaptive", "keep": "age", "keep_coef": "initial"},
    "bounded": lambda p: {"lower": -0.2, "upper": {"dose": 0.3}, "lam": "bic"},
    "constrained": lambda p: {"constraints": "age + dose = 0.2; gene0 <= gene1"},
    "concave": lambda p: {"penalty": "mcp", "rescale": False, "lam": 0.1, "max_iter": 500},
    "factors": lambda p: {"penalty_factor": {"dose": 3, "gene0": np.inf}, "intercept": False},
    "dispersion": lambda p: {"dispersion": 0.7},
}


def refit(fit, rows):
    """On these positions among the user's rows."""
    return Refitter.of(fit)(1.0 * np.isin(fit._model.design.base.rows, rows))[0]


def assert_same(found, expected):
    # The solver stops at 1e-8, and rounding error can decide after which sweep.
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-9, atol=1e-8)
    assert (found.lam, found.relax) == pytest.approx((expected.lam, expected.relax), rel=1e-9)
    assert found.dispersion == pytest.approx(expected.dispersion)


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_in_every_setting(name, rng):
    compared = 0
    for setting in SETTINGS:
        problem = draw(setting, 0)
        rows = np.sort(rng.permutation(len(problem.frame))[:-20])
        part = replace(problem, frame=problem.frame.iloc[rows])
        try:
            fit, fresh = (p.fitted(**OPTIONS[name](p)) for p in (problem, part))
        except penci.InputError:
            continue
        assert_same(refit(fit, rows), fresh)
        compared += 1
    assert compared >= (1 if name == "dispersion" else 13)


def test_no_option_of_the_fit_is_left_untried():
    problems = [draw(setting, 0) for setting in SETTINGS]
    tried = {name for p in problems for name in p.options}
    tried |= {name for make in OPTIONS.values() for name in make(problems[0])}
    assert set(inspect.signature(penci.fit).parameters) == tried | {"X", "y"}


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(rng.normal(size=(80, 3)), columns=["a", "b", "w"])
    frame["g"] = ["rare", *rng.choice(["u", "v"], 79)]
    return frame.assign(y=np.sin(frame["a"]) + rng.normal(size=80), w=np.exp(frame["w"]))


@pytest.mark.parametrize(
    "terms",
    ["ns(a, 3) + scale(b)", "poly(a, 2):g + I(b > median(b)) + offset(b - mean(b))", "cut(a, 3)"],
)
def test_knots_and_means_are_learned_afresh(frame, terms):
    formula, rows = f"y ~ {terms} + g", np.arange(60)
    frame.loc[60:, "a"] /= 9  # cut has no value beyond the range that it saw
    again, every = Refitter.of(penci.fit(formula, frame, weights="w", lam=0.01))(
        1.0 * (frame.index < 60)
    )
    fresh = penci.fit(formula, frame.iloc[rows], weights="w", lam=0.01)
    np.testing.assert_allclose(again._link_at(every), fresh.predict(frame), atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.ndarray.tolist, "polars"])
def test_each_form_of_data_with_rows_that_are_left_out(form, frame, rng):
    form = pytest.importorskip("polars").DataFrame if form == "polars" else form
    X, y, weights = (frame[name].to_numpy(copy=True) for name in (["a", "b"], "y", "w"))
    X[3, 0], y[5], weights[7] = np.nan, np.nan, 0.0
    rows = np.union1d(rng.integers(80, size=60), [3, 5, 7])
    fit = penci.fit(form(X), list(y), weights=weights, missing="drop")
    fresh = penci.fit(form(X[rows]), y[rows], weights=weights[rows], missing="drop")
    assert_same(refit(fit, rows), fresh)


def test_a_choice_on_a_path_and_an_unpenalized_refit(frame):
    def analysis(data):
        return penci.path("y ~ a + b + w", data, n_lams=4, lam_min_ratio=0.3).select("aic")

    fit, fresh, rows = analysis(frame), analysis(frame[30:]), np.arange(30, 80)
    assert_same(refit(fit, rows), fresh)
    assert_same(refit(fit.refit(), rows), fresh.refit())


def test_later_edits_of_the_inputs_do_not_reach_it(frame):
    X, y, keep = frame[["a", "b"]].to_numpy(copy=True), frame["y"].to_numpy(copy=True), [0]
    fit = penci.fit(X, y, keep=keep)
    X[:], y[:], keep[0] = 1.0, 0.0, 1
    assert_same(refit(fit, np.arange(80)), fit)


def test_no_other_code_builds_a_model():
    root = Path(penci.__file__).parents[1]
    sources = [*root.glob("penci/**/*.py"), *root.glob("r_bridge/**/*.py")]
    builders = [p for p in sources if re.search(r"\b(build_model|Model)\(", p.read_text("utf-8"))]
    assert {path.name for path in builders} == {"api.py", "model.py"}
    assert {path.parent.name for path in builders} == {"fitting"}
