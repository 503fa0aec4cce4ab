"""`glmnet`, `ncvreg` and `compare`, at the edges that the validation grid leaves out."""

import matplotlib.figure
import numpy as np
import pytest
from scipy import sparse

import penci
import r_bridge

BOTH = pytest.mark.parametrize(("package", "penalty"), [("glmnet", "enet"), ("ncvreg", "mcp")])


@pytest.mark.parametrize(
    ("package", "options", "named"),
    [
        ("glmnet", {"penalty": "mcp"}, "MCP"),
        ("glmnet", {"penalty": "group"}, "group lasso"),
        ("glmnet", {"alpha": 0.5}, "not an option"),
        ("glmnet", {"constraints": "v0 = v1"}, "constraints"),
        ("ncvreg", {"penalty": "log"}, "log penalty"),
        ("ncvreg", {"weights": np.linspace(1, 2, 120)}, "weights"),
        ("ncvreg", {"offset": np.ones(120)}, "offset"),
        ("ncvreg", {"standardize": False}, "standardize"),
        ("ncvreg", {"intercept": False}, "intercept"),
        ("ncvreg", {"keep": "v0", "keep_coef": [1]}, "keep_coef"),
        ("ncvreg", {"penalty": "mcp", "rescale": False}, "rescale"),
        ("ncvreg", {"penalty": "enet"}, "elastic net"),
    ],
)
def test_what_the_package_lacks_is_refused_without_r(simulate, package, options, named):
    with pytest.raises(penci.InputError, match=named):
        getattr(r_bridge, package)(*simulate("binomial"), family="binomial", **options)


@BOTH
@pytest.mark.parametrize(
    "options",
    [
        {"lams": [0.1, 50, 0.5, 0.1, 0]},
        {"lams": [0.3]},
        {"lams": [1, 0.5], "penalty_factor": np.zeros(6)},
        {"n_lams": 5, "penalty_factor": [1, *[np.inf] * 5]},
        {"n_lams": 5, "penalty": "adaptive", "keep": "v4"},
    ],
)
def test_the_path_is_pencis(needs, simulate, package, penalty, options):
    needs(package)
    options = {"penalty": penalty} | options
    ours, theirs = (f(*simulate(), **options) for f in (penci.path, getattr(r_bridge, package)))
    np.testing.assert_array_equal(theirs.lams, ours.lams)
    np.testing.assert_allclose(theirs.sparse_coef.toarray(), ours.sparse_coef.toarray(), atol=1e-6)
    np.testing.assert_allclose(theirs.intercept, ours.intercept, atol=1e-6)
    assert f"Solved by {package}" in theirs.summary()


@BOTH
def test_tiny_columns_and_sparse_storage(needs, simulate, package, penalty):
    needs(package)
    X, y = simulate()
    for data in (X * 1e-8, sparse.csr_array(X.where(X > 1, 0.0).to_numpy())):
        assert r_bridge.compare(data, y, penalty=penalty, n_lams=5).verdict == "agree"


def test_fixed_coefficients_and_formulas(needs, simulate):
    needs("glmnet")
    X, y = simulate()
    options = {"keep": "v0", "keep_coef": [2.0], "penalty": "enet", "n_lams": 5}
    comparison = r_bridge.compare("y ~ v0 + v1 * v2", X.assign(y=y), **options)
    assert comparison.verdict == "agree"
    np.testing.assert_allclose(comparison.r.coef["v0"], 2.0)


@pytest.mark.filterwarnings("ignore::r_bridge.RWarning", "ignore:The solver did not converge")
@BOTH
def test_a_path_that_stops_early_says_so(needs, simulate, package, penalty):
    needs(package)
    X, y = simulate(n=30, p=60)
    lams = np.geomspace(2, 1e-3, 30)
    with pytest.warns(penci.PenciWarning, match=r"reached \d+ of 30"):
        path = getattr(r_bridge, package)(X, y, penalty=penalty, lams=lams, max_iter=2)
    assert 0 < path.lams.size < 30
    assert path.kkt_residual[path.converged].max() < 1e-6


def test_identical_columns_reach_the_same_minimum(needs, simulate):
    needs("glmnet")
    X, y = simulate()
    table = r_bridge.compare(X.assign(twin=X["v0"]), y, n_lams=10).tidy()
    assert set(table["verdict"]) <= {"agree", "same minimum"}


def test_ncvregs_clipped_probabilities_are_named(needs, simulate):
    needs("ncvreg")
    X, y = simulate("binomial", n=50, p=80)
    found = r_bridge.compare(X, y, family="binomial", package="ncvreg", lams=[0.1, 0.004])
    assert found.tidy()["verdict"].tolist() == ["agree", "R is approximate"]


def test_a_comparison_shows_itself(needs, simulate):
    needs("glmnet")
    comparison = r_bridge.compare(*simulate(), lams=[0.1, 1.0])
    assert comparison.tidy().index.tolist() == [1.0, 0.1]
    assert "At 2 of 2, agree" in comparison.summary()
    assert "<table" in comparison._repr_html_()
    for kind, label in (("coef", "R"), ("gap", "tolerance")):
        ax = comparison.plot(kind, ax=matplotlib.figure.Figure().subplots())
        assert label in ax.get_legend_handles_labels()[1]
