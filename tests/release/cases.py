"""Small problems for every public call of the first release, through the public interface only.

A case's name says what it rests on, so that a deliberate change to one method touches only the
cases that name it. Hence lam is a number and the data are tall unless a case is about them.
After adding or editing a case, run `record.py`.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

import penci
import penci.sklearn

FAMILIES = ("gaussian", "binomial", "poisson")
PENALTIES = ("lasso", "enet", "adaptive", "mcp", "scad", "log", "tl1", "group")
LAM = 0.06

#: From a name to a function that takes no argument and returns a result.
CASES = {}


class Problem:
    """Correlated columns of unequal scales, three signals, and a response of each family."""

    def __init__(self, seed, n, p):
        rng = np.random.default_rng(seed)
        standard = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
        self.X = standard * rng.uniform(0.5, 2, p) + rng.normal(size=p)
        eta = standard[:, :3] @ [1.2, -0.9, 0.5]
        self.y = {
            "gaussian": 1 + eta + rng.normal(size=n),
            "binomial": 1.0 * (rng.random(n) < expit(eta)),
            "poisson": 1.0 * rng.poisson(np.exp(0.4 + eta / 2)),
        }
        self.mean = 1 + eta
        self.weights, self.offset = rng.uniform(0.5, 2, n), rng.normal(0, 0.3, n)
        self.cluster = np.arange(n) % 15

    def run(self, call, family="gaussian", **options):
        if call in (penci.fit, penci.path):  # so that no number depends on the solver's route
            options = {"tol": 1e-12} | options
        return call(self.X, self.y[family], family=family, n_jobs=1, **options)

    def fit(self, family="gaussian", **options):
        return self.run(penci.fit, family, **{"lam": LAM} | options)


TALL, WIDE = Problem(1, 150, 6), Problem(2, 70, 90)
# Large enough for the solver to check columns in batches, and to scan the rows in pieces.
VERY_WIDE, VERY_TALL = Problem(3, 150, 2000), Problem(4, 12_000, 30)
ORTHOGONAL = Problem(1, 150, 6)
ORTHOGONAL.X = np.linalg.qr(TALL.X - TALL.X.mean(axis=0))[0]
FRAME = pd.DataFrame(TALL.X, columns=list("abcdef")).assign(
    site=np.array(["north", "south", "west"])[TALL.cluster % 3], flag=TALL.offset > 0
)
ROW_OPTIONS = {
    "plain": lambda data: {},
    "weights": lambda data: {"weights": data.weights},
    "offset": lambda data: {"offset": data.offset},
    "no-intercept": lambda data: {"intercept": False},
    "keep": lambda data: {"keep": [3, 4]},
}


def case(name, function, *arguments, **options):
    assert name not in CASES, name
    CASES[name] = lambda: function(*arguments, **options)


def after_fit(name, call, data, family="gaussian", fit=None, **options):
    case(name, lambda: call(data.fit(family, **fit or {}), **options))


def penalty_named(name, columns):
    return penci.GroupLasso(np.arange(columns) // 2) if name == "group" else name


def add_fits(family):
    for name in PENALTIES:
        tall, wide = penalty_named(name, 6), penalty_named(name, 90)
        case(f"fit/{family}/{name}", TALL.fit, family, penalty=tall)
        case(f"fit/{family}/{name}/wide", WIDE.fit, family, penalty=wide, lam=0.15)
        case(f"lam/auto/{family}/{name}", TALL.fit, family, penalty=tall, lam="auto")
        case(f"path/{family}/{name}", TALL.run, penci.path, family, penalty=tall, n_lams=5)
    for name, options in {
        **{name: make(TALL) for name, make in ROW_OPTIONS.items() if name != "plain"},
        "keep-initial": {"keep": [0], "keep_coef": "initial", "penalty": "adaptive"},
        "keep-fixed": {"keep": [0, 1], "keep_coef": [0.4, -0.2]},
        "factors": {"penalty_factor": [0, 0.5, 1, 2, np.inf, 1]},
        "unstandardized": {"standardize": False},
        "unrescaled": {"penalty": penci.MCP(8), "rescale": False},
        "unpenalized": {"lam": 0},
    }.items():
        case(f"fit/{family}/{name}", TALL.fit, family, **options)
    for rule in ("cv", "cv1se", "aic", "bic", "ebic", "gic", "ric"):
        case(f"lam/{rule}/{family}", TALL.fit, family, lam=rule)
    rows = {"weights": TALL.weights, "offset": TALL.offset}
    case(f"lam/cv/{family}/weights", TALL.fit, family, lam=penci.CV(3), seed=5, **rows)
    case(f"lam/auto/{family}/weights", TALL.fit, family, lam="auto", **rows)
    case(f"lam/bic/{family}/weights", TALL.fit, family, lam="bic", **rows)
    case(f"lam/auto/{family}/wide", WIDE.fit, family, lam="auto")
    case(f"lam/ebic/{family}/wide", WIDE.fit, family, lam="ebic")
    case(f"lam/bic/{family}/mcp", TALL.fit, family, lam="bic", penalty="mcp")
    case(f"lam/bic/{family}/select", lambda: TALL.run(penci.path, family, n_lams=9).select("bic"))
    after_fit(f"refit/{family}", penci.Fit.refit, TALL, family)
    for kind in ("mean", "link", "class")[: 2 + (family == "binomial")]:
        new = {"X": TALL.X[:8], "offset": TALL.offset[:8], "kind": kind}
        after_fit(f"predict/{family}/{kind}", penci.Fit.predict, TALL, family, rows, **new)


def add_forms_of_data(family):
    y, options = TALL.y[family], {"family": family, "lam": LAM}
    thin = sparse.csc_array(np.where(np.abs(WIDE.X) > 1.5, WIDE.X, 0))
    holed = FRAME.assign(a=FRAME["a"].mask(TALL.cluster == 0))
    frame, formula = FRAME.assign(y=y), "y ~ a * site + b + I(c**2) + np.abs(d)"
    case(f"fit/{family}/sparse", penci.fit, thin, WIDE.y[family], family=family, lam=0.15)
    case(f"fit/{family}/frame", penci.fit, holed, y, missing="drop", **options)
    case(f"formula/{family}", penci.fit, formula, frame, **options)
    case(f"formula/{family}/predict", lambda: penci.fit(formula, frame, **options).predict(FRAME))
    for name in ("lasso", "mcp"):
        grid = {"penalty": name, "n_lams": 35, "lam_min_ratio": 0.3}
        case(f"path/{family}/{name}/batched", VERY_WIDE.run, penci.path, family, **grid)
    case(f"path/{family}/very-tall", VERY_TALL.run, penci.path, family, n_lams=6)
    case(f"path/{family}/given-lams", TALL.run, penci.path, family, lams=[0.01, 0.2, 0.05])


def add_intervals(family):
    """Every method that all families have, with each option that it takes."""
    covariances = {"classical": {"cov": "classical"}, "cluster": {"cluster": TALL.cluster}}
    for target, method in (("model", "exact"), ("model", "nodewise"), ("penalized", "profile")):
        stem, chosen = f"{target}/{method}/{family}", {"target": target, "method": method}
        for name, make in ROW_OPTIONS.items():
            after_fit(f"{stem}/{name}", penci.confint, TALL, family, make(TALL), **chosen)
        together = {"simultaneous": True, "adjust": "max-t", "level": 0.9}
        for name, options in {**covariances, "simultaneous": together}.items():
            after_fit(f"{stem}/{name}", penci.confint, TALL, family, **chosen, **options)
        chosen["terms"] = [1, 2, 4]
        after_fit(f"{stem}/joint_test", penci.joint_test, TALL, family, **chosen)
        case(f"{stem}/region", region, family, **chosen)
    for name, method in (("auto", "auto"), ("nodewise", "nodewise")):
        few = {"method": method, "terms": [0, 2, 50]}
        after_fit(f"model/{name}/{family}/wide", penci.confint, WIDE, family, **few)
    after_fit(f"model/auto/{family}/tall", penci.confint, TALL, family)
    for name in PENALTIES[1:-1]:
        stem, fit = f"penalized/profile/{family}/{name}", {"penalty": name}
        after_fit(stem, penci.confint, TALL, family, fit, target="penalized", method="profile")
    for target, method in (("model", "yu2019"), ("penalized", "lu2017"), ("penalized", "yu2019")):
        chosen = {"target": target, "method": method}
        after_fit(f"{target}/{method}/{family}", penci.confint, TALL, family, **chosen)
    grid = {"lams": [0.2, 0.05], "terms": [0, 3]}
    case(f"penalized/profile/{family}/bands", TALL.run, penci.bands, family, **grid)


def region(family, **options):
    found = penci.region(TALL.fit(family), **options)
    return {"region": found, "p_value": found.p_value(0.8 * np.asarray(found.center))}


def add_options_of_intervals():
    exact = {"method": "exact"}
    for adjust in ("holm", "bh", "by"):
        after_fit(f"model/exact/adjust-{adjust}", penci.confint, TALL, adjust=adjust, **exact)
    after_fit("model/exact/sigma", penci.confint, TALL, sigma=1.1, **exact)
    after_fit("model/exact/ratios", penci.confint, TALL, "binomial", exponentiate=True, **exact)
    contrasts = {"difference": {0: 1, 1: -1}, "sum": {2: 1, 3: 2, "Intercept": 1}}
    for method in ("exact", "nodewise"):
        after_fit(
            f"model/{method}/contrasts", penci.confint, TALL, method=method, contrasts=contrasts
        )
    many = {"method": "nodewise", "terms": range(3, 60)}
    after_fit("model/nodewise/gaussian/wide/joint_test", penci.joint_test, WIDE, **many)
    few = {"method": "bootstrap", "terms": [0, 2, 50]}
    after_fit("model/bootstrap/gaussian", penci.confint, WIDE, **few)
    for method in ("zhou2020", "zhou2020-i1", "zhou2020-i2"):
        chosen = {"target": "selected", "method": method, "sigma": 1.0}
        after_fit(f"selected/{method}", penci.confint, ORTHOGONAL, fit={"lam": 0.15}, **chosen)
    for method in ("polyhedral", "randomized"):
        chosen = {"target": "selected", "method": method}
        after_fit(f"selected/{method}", penci.confint, TALL, fit={"lam": 0.15}, **chosen)
        chosen["sigma"] = 1.0
        after_fit(f"selected/{method}/wide", penci.confint, WIDE, fit={"lam": 0.3}, **chosen)
    for method in ("profile", "lu2017", "yu2019"):
        knots = {"method": method, "n_lams": 3, "terms": [1]}
        case(f"penalized/{method}/gaussian/knots", TALL.run, penci.bands, **knots)
    case("penalized/lu2017/gaussian/at", lambda: TALL.run(penci.bands, method="lu2017").at(0.1))


def add_screening(family):
    for method in ("subset", "sis", "isis", "dcsis", "scal", "scpe"):
        case(f"screen/{method}/{family}", WIDE.run, penci.screen, family, method=method)
    for name in ("weights", "offset", "no-intercept", "keep"):
        options = ROW_OPTIONS[name](WIDE)
        for method in ("subset", "sis"):
            stem = f"screen/{method}/{family}/{name}"
            case(stem, WIDE.run, penci.screen, family, method=method, **options)
    for name, make in ROW_OPTIONS.items():
        options = {"screen": "sis", "n_splits": 4, "size": 4, **make(TALL)}
        case(f"split/{family}/{name}", TALL.run, penci.split_confint, family, **options)
    case(f"split/{family}/wide", WIDE.run, penci.split_confint, family, n_splits=3)


def add_options_of_screening():
    for variant in ("aggressive", "conservative", "permutation"):
        case(f"screen/isis/{variant}", WIDE.run, penci.screen, method="isis", variant=variant)
    for method in ("isis", "dcsis", "scal", "scpe"):
        options = {"method": method, "keep": [3], "weights": WIDE.weights, "size": 8}
        case(f"screen/{method}/gaussian/weights", WIDE.run, penci.screen, **options)
    settings = {"method": "scpe", "s0": 2, "delta": 0.6, "gamma": 0.5, "penalty": "mcp"}
    case("screen/scpe/settings", WIDE.run, penci.screen, **settings)
    single = {"n_splits": 1, "simultaneous": False, "cov": "classical"}
    case("split/gaussian/single", TALL.run, penci.split_confint, **single)


def mean_set(data, **options):
    found = data.run(penci.mean_set, **{"lam": 0.2} | options)
    return {"set": found, "contains": found.contains(data.mean), "other": found.other_half()}


def add_mean_sets():
    for method in ("stein", "adaptive", "chi2"):
        case(f"mean_set/{method}", mean_set, WIDE, method=method, sigma=1.0)
    for name, make in ROW_OPTIONS.items():
        case(f"mean_set/stein/{name}", mean_set, TALL, **make(TALL))
    case("mean_set/stein/diameter", mean_set, TALL, criterion="diameter", rows=np.arange(60))
    case("mean_set/stein/pilot", mean_set, WIDE, lam="auto")


def density(data, **options):
    fit = data.fit(lam=0.3)
    draws = penci.sample(fit, 2, **options)
    pair = draws.coef.iloc[0], draws.subgradient.iloc[0]
    return penci.augmented_log_density(fit, *pair, **options)


def add_sampling():
    for family in FAMILIES:
        for name, make in ROW_OPTIONS.items():
            after_fit(f"sample/{family}/{name}", penci.sample, TALL, family, make(TALL), size=12)
        after_fit(f"sample/{family}/mcp", penci.sample, TALL, family, {"penalty": "mcp"}, size=4)
        after_fit(f"sample/{family}/random", penci.sample, TALL, family, size=8, random_design=True)
    for name, options in {
        **{errors: {"errors": errors} for errors in ("t", "residual", "wild")},
        "given": {"coef": [1, 0, 0, 0.2, 0, 0], "sigma": 2.0},
        **{flag: {flag: True} for flag in ("posterior", "given_selected")},
        "gibbs": {"method": "gibbs"},
        "gibbs/given_selected": {"method": "gibbs", "given_selected": True, "burn_in": 20},
        "mh": {"method": "mh"},
        **{f"mh/{errors}": {"method": "mh", "errors": errors} for errors in ("t", "elliptical")},
        **{
            f"mh/{flag}": {"method": "mh", flag: True, "burn_in": 20}
            for flag in ("random_design", "posterior", "given_selected")
        },
    }.items():
        after_fit(f"sample/gaussian/{name}", penci.sample, TALL, size=40, chains=2, **options)
    after_fit("sample/gaussian/wide", penci.sample, WIDE, fit={"lam": 0.3}, size=8, sigma=1.0)
    after_fit("sample/gaussian/wide/pilot", penci.sample, WIDE, fit={"lam": 0.3}, size=8)
    case("density/tall", density, TALL)
    case("density/wide", density, WIDE, sigma=1.0)
    after_fit("sign_recovery", penci.sign_recovery, TALL, fit={"lam": 0.15}, size=2000)
    for name, data, options in (
        ("l1", TALL, {}),
        ("column", TALL, {"statistic": 2}),
        ("threshold", TALL, {"statistic": "max", "threshold": 0.3}),
        ("zhou2014", TALL, {"trial": "zhou2014", "threshold": 0.3}),
        ("wide", WIDE, {"threshold": 0.4}),
    ):
        options = {"sigma": 1.5, "size": 300, **options}
        after_fit(f"tail/{name}", penci.tail_probability, data, fit={"lam": 0.3}, **options)


def estimator(kind, family, method, **options):
    fitted = kind(**options).fit(TALL.X, TALL.y[family], sample_weight=TALL.weights)
    found = {name: getattr(fitted, name) for name in ("coef_", "intercept_", "lam_")}
    return found | {method: getattr(fitted, method)(TALL.X[:5])}


def add_estimators():
    regressor, classifier = penci.sklearn.PenalizedRegressor, penci.sklearn.PenalizedClassifier
    case("sklearn/gaussian", estimator, regressor, "gaussian", "predict", penalty="mcp", lam=LAM)
    case("sklearn/poisson", lambda: estimator(poisson_regressor, "poisson", "predict", lam=LAM))
    for method in ("predict", "predict_proba", "decision_function"):
        case(f"sklearn/binomial/{method}", estimator, classifier, "binomial", method, lam=LAM)
    screener = penci.sklearn.Screener(method="sis", size=5)
    case("sklearn/screener", lambda: screener.fit(WIDE.X, WIDE.y["gaussian"]).get_support())


def poisson_regressor(**options):
    return penci.sklearn.PenalizedRegressor(family="poisson", **options)


def formulas_of(penalty):
    points = np.linspace(-3, 3, 9)
    return {"value": penalty.value(points, 0.7), "threshold": penalty.threshold(points, 0.7, 1.3)}


def add_penalties():
    for penalty in (
        penci.Lasso(),
        penci.ElasticNet(0.3),
        penci.AdaptiveLasso(2.0),
        penci.MCP(2.0),
        penci.SCAD(3.0),
        penci.Log(0.5),
        penci.TransformedL1(2.0),
    ):
        case(f"penalty/{type(penalty).__name__}", formulas_of, penalty)
        case(f"penalty/{type(penalty).__name__}/fit", TALL.fit, penalty=penalty)
    case("penalty/GroupLasso", formulas_of, penci.GroupLasso(np.arange(9) // 3))


for each in FAMILIES:
    add_fits(each)
    add_forms_of_data(each)
    add_intervals(each)
    add_screening(each)
add_options_of_intervals()
add_options_of_screening()
add_mean_sets()
add_sampling()
add_estimators()
add_penalties()
