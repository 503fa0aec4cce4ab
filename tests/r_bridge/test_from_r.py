"""Models fitted in R at its default thresholds, against R's own fits at tight ones."""

import numpy as np
import pytest

import penci
import r_bridge
from r_bridge.session import run
from tests.responses import response

# glmnet 5 announces changes of its own.
pytestmark = pytest.mark.filterwarnings("ignore:.*(is deprecated|in glmnet 5.1):r_bridge.RWarning")

FAMILIES = pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
WEIGHTS, OFFSET = 1 + np.arange(120) % 3 / 2, np.sin(np.arange(120)) / 3
FACTOR = [1, 2, 0, np.inf, 0.5, 1]


def in_r(code, X, y, family="gaussian", raw=True):
    """The value of a test's own R code, which may use x, y, family, w, o, f and fold."""
    source = f"function(x, y, family, w, o, f, fold) {{ x <- as.matrix(x); {code} }}"
    return run(source, X, y, family, WEIGHTS, OFFSET, FACTOR, np.arange(len(y)) % 3 + 1, raw=raw)


@FAMILIES
@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("", {}),
        ("alpha = 0.3, standardize = F, intercept = FALSE,", {}),
        ("exclude = 2,", {"penalty_factor": {"v1": np.inf}}),
        (
            "alpha = w[1] / 2, weights = w, offset = o, penalty.factor = f,",
            {"penalty": "enet", "weights": WEIGHTS, "offset": OFFSET, "penalty_factor": FACTOR},
        ),
    ],
)
def test_glmnet_between_its_lambdas(needs, simulate, family, arguments, options):
    needs("glmnet")
    X, y = simulate(family)
    call = f"glmnet::glmnet(x, y, {arguments} family = family"
    fit = r_bridge.from_r(in_r(f"{call})", X, y, family), X, y, lam=0.0621, **options)
    exact = in_r(f"as.numeric(coef({call}, lambda = 0.0621, thresh = 1e-22)))", X, y, family, False)
    np.testing.assert_allclose([fit.intercept, *fit.coef], exact, atol=1e-6)
    assert fit.kkt_residual < 1e-7


def test_glmnet_with_a_family_object_does_not_scale_y(needs, simulate):
    needs("glmnet")
    X, y = simulate()
    fitted = in_r("glmnet::glmnet(x, y, gaussian(), alpha = .5, lambda = .3, thresh = 1e-20)", X, y)
    exact = run("function(fit) as.numeric(fit$beta)", fitted)
    np.testing.assert_allclose(r_bridge.from_r(fitted, X, y).coef, exact, atol=1e-6)


def test_cv_glmnet_by_name_with_r_data_gets_pencis_intervals(needs, simulate):
    needs("glmnet")
    X, y = simulate()
    cv = in_r("assign('cv_fit', glmnet::cv.glmnet(x, y, foldid = fold), globalenv())", X, y)
    best, sparser = run("function(cv) c(cv$lambda.min, cv$lambda.1se)", cv)
    assert r_bridge.from_r("cv_fit", X, y).lam == pytest.approx(sparser)
    fit = r_bridge.from_r(cv, in_r("x", X, y), in_r("y", X, y), lam="lambda.min")
    assert fit.tuning["criterion"].idxmin() == pytest.approx(best)
    found, expected = (
        penci.confint(f, target="penalized").tidy() for f in (fit, penci.fit(X, y, lam=best))
    )
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found["conf_low"], expected["conf_low"], atol=1e-6)


@FAMILIES
def test_cv_ncvreg(needs, simulate, family):
    needs("ncvreg")
    X, y = simulate(family)
    call = "ncvreg::cv.ncvreg(x, y, family = family, gamma = 5, penalty.factor = pmin(f, 3), "
    fit = r_bridge.from_r(in_r(f"{call} fold = fold)", X, y, family), X, y)
    exact = in_r(f"coef({call} fold = fold, eps = 1e-11, max.iter = 1e6))", X, y, family, False)
    np.testing.assert_allclose([fit.intercept, *fit.coef], exact, atol=1e-6)
    assert fit.penalty == penci.MCP(5)


def test_a_nonconvex_fit_stays_in_rs_basin(needs, simulate):
    needs("ncvreg")
    X, y = simulate(n=40, p=100)
    fitted = in_r("ncvreg::ncvreg(x, y, nlambda = 15, eps = 1e-6, max.iter = 1e5)", X, y)
    lams, coef = run("function(fit) list(fit$lambda, t(fit$beta[-1, ]))", fitted)
    own = np.array([penci.fit(X, y, penalty="mcp", lam=lam).coef for lam in lams[-5:]])
    assert np.abs(own - coef[-5:]).max() > 0.1, "the data must have several basins"
    for lam, expected in zip(lams[-5:], coef[-5:], strict=True):
        fit = r_bridge.from_r(fitted, X, y, lam=lam)
        np.testing.assert_allclose(fit.coef, expected, atol=1e-3)  # R's eps, ill conditioned
        assert fit.kkt_residual < 1e-7


@pytest.mark.parametrize("package", ["glmnet", "ncvreg"])
def test_other_data_are_refused(needs, simulate, package):
    needs(package)
    X, y = simulate()
    fitted, edited = in_r(f"{package}::{package}(x, y)", X, y), X.copy()
    edited.iloc[0, 0] += 0.1
    for data, message in (
        ((X[1:], y[1:]), "120 rows and 6 columns"),
        ((X.iloc[:, ::-1], y), "another order"),
        ((X.to_numpy()[:, ::-1], y), "not the data"),
        ((edited, y), "not the data"),
        ((X, y[::-1]), "not the data"),
        ((X, y + 1), "not the data"),
    ):
        with pytest.raises(penci.InputError, match=message):
            r_bridge.from_r(fitted, *data, lam=0.2)
    with pytest.raises(penci.InputError, match="weights"):
        r_bridge.from_r(fitted, X, y, lam=0.2, weights=WEIGHTS)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("glmnet::glmnet(x, y)", {"lam": None}, "no cross-validation"),
        ("glmnet::glmnet(x, y)", {"lam": 1e3}, "outside R's path"),
        ("glmnet::glmnet(x, y)", {"penalty": "enet"}, "leave penalty out"),
        ("glmnet::glmnet(x, y)", {"keep": "v0"}, "do not solve"),
        ("glmnet::glmnet(x, y, weights = w)", {}, "same weights"),
        ("glmnet::glmnet(x, y, offset = o)", {}, "same offset"),
        ("glmnet::glmnet(x, y, alpha = w[1] / 2)", {}, r"ElasticNet\(alpha\)"),
        ("glmnet::glmnet(x, y, alpha = w[1] * 0.9)", {"penalty": "lasso"}, "do not solve"),
        ("glmnet::glmnet(x, y, lower.limits = -w[1])", {}, "same limits"),
        ("glmnet::glmnet(x, y > 5, binomial('probit'), lambda = 0.1)", {}, "probit"),
        ("lm(y ~ x)", {}, "class lm"),
    ],
)
def test_other_models_are_refused(needs, simulate, code, options, message):
    needs("glmnet")
    X, y = simulate()
    with pytest.raises(penci.InputError, match=message):
        r_bridge.from_r(in_r(code, X, y), X, y, **{"lam": 0.2} | options)


def test_a_python_object_is_refused_without_r(simulate):
    with pytest.raises(penci.InputError, match="pass its name"):
        r_bridge.from_r({"beta": []}, *simulate())


_SURV = "y <- survival::Surv(y[, 1], y[, 2]);"
_GROUPS = [0, 0, 1, 1, 1, 2]


@pytest.mark.parametrize(
    ("package", "family", "code", "options"),
    [
        ("glmnet", "cox", _SURV + "glmnet::glmnet(x, y, 'cox')", {}),
        ("glmnet", "multinomial", "glmnet::glmnet(x, y, 'multinomial')", {}),
        (
            "glmnet",
            "multinomial",
            "glmnet::glmnet(x, y, 'multinomial', type.multinomial = 'grouped')",
            {"penalty": penci.GroupLasso(range(6))},
        ),
        ("glmnet", "gaussian", "glmnet::glmnet(x, y, lower.limits = 0)", {"lower": 0}),
        (
            "ncvreg",
            "cox",
            _SURV + "do.call(ncvreg::ncvsurv, list(x, y, gamma = 8))",
            {"penalty": penci.MCP(8)},
        ),
        (
            "grpreg",
            "binomial",
            "grpreg::grpreg(x, y, c(1, 1, 2, 2, 2, 3), 'grMCP', 'binomial', gamma = 9)",
            {"penalty": penci.GroupMCP(_GROUPS, gamma=9)},
        ),
    ],
)
def test_other_models_become_pencis_own_fit(needs, simulate, rng, package, family, code, options):
    needs(package)
    X = simulate()[0]
    y = response(family, X["v0"].to_numpy() - 0.3 * X["v1"].to_numpy(), rng)
    sent = np.column_stack([y.time, y.event]) if family == "cox" else y
    given = options if package == "grpreg" else {}
    fit = r_bridge.from_r(in_r(code, X, sent), X, y, lam=0.04, **given)
    expected = penci.fit(X, y, family=family, lam=0.04, **options)
    np.testing.assert_allclose(fit.coef, expected.coef, atol=1e-6)
