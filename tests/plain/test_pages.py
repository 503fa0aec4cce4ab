"""penci's own methods agree with plain versions that were written from the manual alone."""

import numpy as np
import pytest
from scipy.special import expit

import penci
from tests.plain import bias_reduced, constrained, normal_map, wide

ENDS = ["std_error", "conf_low", "conf_high"]
WEIGHT_TYPES = {"untyped": None, "sampling": "sampling", "precision": "precision"}


def assert_agree(ours, plain, columns):
    for column in columns:
        np.testing.assert_allclose(ours[column], plain[column], rtol=0, atol=1e-6, err_msg=column)


def columns_and_effects(rng, n, p, correlation):
    """Two correlated pairs, and a column that leans on eight small effects."""
    X = rng.normal(size=(n, p))
    for first, second in [(0, 1), (3, 4)]:
        X[:, second] = correlation * X[:, first] + np.sqrt(1 - correlation**2) * X[:, second]
    X[:, 5] = (1 - correlation**2) * X[:, 5] + correlation * X[:, 6:14].sum(axis=1) / 3
    b = np.zeros(p)
    b[0], b[3], b[6:14] = 1.5, -0.7, 0.25
    return X, b


def row_options(rng, n, features):
    options = {}
    if "offset" in features:
        options["offset"] = 0.3 * rng.normal(size=n)
    if "cluster" in features:
        options["cluster"] = rng.integers(n // 3, size=n)
    for name in WEIGHT_TYPES.keys() & features:
        options |= {"weights": rng.uniform(0.5, 3, n), "weight_type": WEIGHT_TYPES[name]}
    return options


def response(rng, family, signal, offset, features):
    if family == "gaussian":
        return 1 + signal + offset + rng.normal(size=len(signal))
    if family == "binomial":
        return rng.binomial(1, expit(0.8 * signal + offset))
    frailty = rng.gamma(1.5, 1 / 1.5, len(signal)) if "overdispersed" in features else 1
    level = -1.5 if "rare" in features else 0.5
    return rng.poisson(np.exp(level + 0.4 * signal + offset) * frailty)


def problem(seed, n, p, family, features, correlation=0.95):
    rng = np.random.default_rng(seed)
    X, b = columns_and_effects(rng, n, p, correlation)
    if "certain" in features:
        b[20] = 5
    options = row_options(rng, n, features) | {"family": family}
    if "keep" in features:
        options["keep"] = [2, 3]
    y = response(rng, family, X @ b, options.get("offset", 0), features)
    return X * rng.uniform(0.5, 3, p) + ("shifted" in features), y, options


@pytest.mark.parametrize(
    ("family", "n", "p", "features"),
    [
        ("gaussian", 60, 70, "fragile"),
        ("gaussian", 60, 52, "shifted"),
        ("gaussian", 40, 120, "keep certain"),
        ("gaussian", 60, 70, "untyped offset certain fragile"),
        ("gaussian", 60, 70, "sampling cluster"),
        ("gaussian", 60, 70, "precision"),
        ("gaussian", 60, 70, "precision classical"),
        ("binomial", 60, 70, "fragile"),
        ("binomial", 60, 70, "keep untyped offset"),
        ("binomial", 60, 70, "sampling cluster"),
        ("binomial", 60, 70, "untyped classical"),
        ("poisson", 60, 70, "keep offset"),
        ("poisson", 60, 70, "sampling cluster"),
        ("poisson", 60, 70, "precision"),
        ("poisson", 60, 70, "rare untyped"),
        ("poisson", 60, 70, "overdispersed untyped"),
        ("poisson", 80, 90, "overdispersed certain"),
        ("poisson", 60, 70, "overdispersed classical"),
    ],
)
def test_the_wide_default(family, n, p, features):
    features = features.split()
    X, y, options = problem(1, n, p, family, features)
    cov = "classical" if "classical" in features else "robust"
    result = penci.confint(penci.fit(X, y, **options), method="nodewise", cov=cov)
    ours = result.tidy(diagnostics=True)
    plain, pilot = wide.intervals(X, y, cov=cov, **options)

    assert_agree(ours, plain, ["estimate", *ENDS])
    terms = plain.iloc[1:]
    assert_agree(ours.iloc[1:], terms, ["fragility"])
    assert list(ours.fragile.iloc[1:]) == list(terms.fragility > 2)

    assert terms.neighbours.any() or p < n
    assert np.isfinite(plain.std_error[0]) == (family == "gaussian" and "shifted" not in features)
    if "fragile" in features:
        assert (terms.fragility > 2.5).any()
    if "fragile" in features or "keep" in features:
        assert terms.safest.any()
    if "certain" in features:
        assert terms.certain.any()
    if "rare" in features:
        assert np.count_nonzero(y) < n / 2
    if "overdispersed" in features:
        assert np.isfinite(pilot.theta)


PENALTIES = {
    "lasso": (penci.Lasso(), normal_map.lasso),
    "enet": (penci.ElasticNet(0.4), lambda lam: normal_map.elastic_net(lam, 0.4)),
    "mcp": (penci.MCP(gamma=4), lambda lam: normal_map.mcp(lam, 4)),
    "scad": (penci.SCAD(gamma=5), lambda lam: normal_map.scad(lam, 5)),
}


@pytest.mark.parametrize(
    ("family", "penalty", "lam", "n", "p", "features"),
    [
        ("gaussian", "lasso", 0.15, 80, 14, ""),
        ("gaussian", "lasso", 0.15, 80, 14, "keep precision shifted"),
        ("gaussian", "lasso", 0.4, 50, 200, ""),
        ("gaussian", "enet", 0.15, 80, 14, "cluster offset"),
        ("gaussian", "enet", 0.3, 30, 60, ""),
        ("gaussian", "mcp", 0.15, 200, 8, "shifted"),
        ("gaussian", "mcp", 0.15, 200, 8, "keep cluster"),
        ("gaussian", "scad", 0.15, 200, 8, "untyped offset"),
        ("binomial", "lasso", 0.05, 80, 14, "sampling cluster"),
        ("binomial", "enet", 0.05, 80, 14, "keep offset shifted"),
        ("poisson", "lasso", 0.15, 80, 14, "keep offset cluster"),
        ("poisson", "enet", 0.15, 80, 14, "untyped"),
    ],
)
def test_the_normal_map(family, penalty, lam, n, p, features):
    # Strong correlation would give MCP and SCAD other minima, which is step 4.
    correlation = 0.3 if penalty in ("mcp", "scad") else 0.85
    X, y, options = problem(1, n, p, family, features.split(), correlation)
    our_penalty, plain_penalty = PENALTIES[penalty]
    fit = penci.fit(X, y, penalty=our_penalty, lam=lam, tol=1e-12, **options)
    rows = sorted({0, 1, 2, 3, 6, 1 + np.flatnonzero(fit.coef == 0)[0]})
    ours = penci.confint(fit, method="normal-map").tidy().iloc[rows]
    options.pop("weight_type", None)
    coef = np.r_[fit.intercept, fit.coef]
    plain = normal_map.intervals(X, y, coef, plain_penalty(lam), rows=rows, **options)

    assert_agree(ours, plain, ENDS)

    widening = (plain.conf_high - plain.conf_low) - (plain.step_2_high - plain.step_2_low)
    assert widening.max() > 1e-3


@pytest.mark.parametrize("ties", [None, "breslow", "efron"])
@pytest.mark.parametrize("stratified", [False, True])
def test_the_bias_reduced_cox_fit(stratified, ties):
    rng = np.random.default_rng(2)
    n, p = 50, 6
    X = 1 + rng.normal(size=(n, p))
    time, event = rng.exponential(np.exp(1 - X[:, 0])), rng.random(n) < 0.7
    if ties:
        time = np.ceil(4 * time)
    strata = rng.integers(3, size=n) if stratified else None
    fit = penci.fit(X, penci.Surv(time, event), family="cox", strata=strata, ties=ties)
    ours = penci.confint(fit, method="bias-reduced").tidy()
    plain = bias_reduced.estimates(X, time, event, strata, ties)

    assert_agree(ours, plain, ["estimate", "std_error"])

    firth = penci.confint(fit, method="firth").tidy()
    assert np.abs(plain.estimate.to_numpy() - firth.estimate).max() > 1e-3
    assert 0 < np.sum(plain.std_error > plain.least) < p


@pytest.mark.parametrize("seed", [1, 2, 5, 7])  # in each, a start towards a kink decides an end
def test_the_normal_map_under_an_equality_and_an_inequality_that_nearly_binds(seed):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(100, 6)) + 0.6 * rng.normal(size=(100, 1))) * [1, 2, 0.5, 1, 1, 3]
    y = X @ [0.6, -0.5, -0.1, 0.4, 0.47, 0] + rng.normal(size=100)
    fit = penci.fit(X, y, lam=0.08, constraints="x0 + x1 + x2 = 0; x3 <= x4")
    ours = penci.confint(fit, target="penalized", terms=range(6)).tidy()[ENDS].to_numpy()
    rows = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, -1, 0]])
    plain = constrained.Constrained(X, y, 0.08, rows, np.array([0, -np.inf]), np.zeros(2))
    gaps = (ours - [plain.interval(j) for j in range(6)]) / ours[:, :1]
    assert np.abs(gaps).max() < 1e-4
