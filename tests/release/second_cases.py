"""Small problems for the calls and options that the second release, edc5fcc, added."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import penci
import penci.sklearn
from tests.release.cases import FRAME, TALL, WIDE, after_fit, case

FAMILIES = ("gaussian", "binomial", "poisson", "negbin", "gamma", "multinomial", "cox")
LATER_FAMILIES = FAMILIES[3:]


def add_responses(data, seed):
    rng, eta = np.random.default_rng(seed), (data.mean - 1) / 2
    time = np.ceil(40 * rng.exponential(np.exp(-eta))) / 40
    data.y |= {
        "negbin": 1.0 * rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, eta.size)),
        "gamma": np.exp(eta) * rng.gamma(3, 1 / 3, eta.size),
        "multinomial": (np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(eta.size, 3))).argmax(axis=1),
        "cox": penci.Surv(np.minimum(time, 2), time < 2),
    }


add_responses(TALL, 5)
add_responses(WIDE, 6)
TIMES = TALL.y["cox"]
TABLE = FRAME.assign(
    **{name: TALL.y[name] for name in FAMILIES[:-1]}, time=TIMES.time, event=TIMES.event
)
SHAPES = {"tall": TALL, "wide": WIDE}


def by_formula(family, terms="ns(a, 3) + b * site + c", table=TABLE):
    response = "Surv(time, event)" if family == "cox" else family
    return penci.fit(f"{response} ~ {terms}", table, family=family, lam=0.03, tol=1e-12, n_jobs=1)


def after_formula(name, call, family, *arguments, **options):
    case(name, lambda: call(by_formula(family), *arguments, **options))


def reloaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        return penci.load(path).predict(TABLE.head(5))


def add_fits():
    for family in LATER_FAMILIES:
        for name in ("lasso", "enet", "mcp"):
            case(f"fit/{family}/{name}", TALL.fit, family, penalty=name)
        case(f"fit/{family}/lasso/wide", WIDE.fit, family, lam=0.15)
        case(f"fit/{family}/weights", TALL.fit, family, weights=TALL.weights)
        case(f"path/{family}/lasso", TALL.run, penci.path, family, n_lams=5)
        for rule in ("auto", "bic", penci.CV(3)):
            name = rule if isinstance(rule, str) else "cv"
            case(f"lam/{name}/{family}", TALL.fit, family, lam=rule)
    for family in ("gaussian", "binomial", "cox"):
        pairs = np.arange(6) // 2
        case(f"fit/{family}/ridge", TALL.fit, family, penalty="ridge")
        case(f"fit/{family}/ridge/wide", WIDE.fit, family, penalty="ridge", lam=1.0)
        case(f"fit/{family}/group-mcp", TALL.fit, family, penalty=penci.GroupMCP(pairs))
        case(f"fit/{family}/group-scad", TALL.fit, family, penalty=penci.GroupSCAD(pairs))
        case(f"fit/{family}/bounds", TALL.fit, family, lower=-0.2, upper=0.6)
        case(f"fit/{family}/relax", TALL.fit, family, relax=0.5)
        for kind in ("sampling", "frequency"):
            weighted = {"weights": np.rint(TALL.weights + 0.5), "weight_type": kind}
            case(f"lam/cv/{family}/{kind}", TALL.fit, family, lam=penci.CV(3), **weighted)
            after_fit(f"model/auto/{family}/{kind}", penci.confint, TALL, family, weighted)
    both = np.column_stack([TALL.y["gaussian"], TALL.y["gamma"]])
    case("fit/several", penci.fit, TALL.X, both, lam=0.1, tol=1e-12)
    case("model/auto/several", lambda: penci.confint(penci.fit(TALL.X, both, lam=0.1)))
    case("fit/poisson/exposure", TALL.fit, "poisson", exposure=TALL.weights)
    case("fit/cox/strata", TALL.fit, "cox", strata=TALL.cluster % 3, ties="breslow")
    case("lam/cv/binomial/auc", TALL.fit, "binomial", lam=penci.CV(3, measure="auc"))
    case("concordance", lambda: {"c": TALL.fit("cox").concordance()})
    for family in FAMILIES:
        case(f"formula/{family}/splines", by_formula, family)
        after_formula(f"load/{family}", reloaded, family)


def add_intervals():
    for family in LATER_FAMILIES:
        for shape, data in SHAPES.items():
            after_fit(f"model/auto/{family}/{shape}", penci.confint, data, family, terms=[0, 1, 4])
        after_fit(f"penalized/profile/{family}", penci.confint, TALL, family, target="penalized")
    for family in ("binomial", "poisson", "multinomial", "cox"):
        after_fit(f"model/firth/{family}", penci.confint, TALL, family, method="firth")
    for family in ("binomial", "cox"):
        for method in ("polyhedral", "randomized"):
            options = {"target": "selected", "method": method}
            after_fit(f"selected/{method}/{family}", penci.confint, TALL, family, **options)
    for family in ("gaussian", "binomial", "cox"):
        after_fit(f"model/auto/{family}/wide/kept", penci.confint, WIDE, family, {"keep": [4]})
        contrast = {"contrasts": {"x0": 1, "x1": -1}}
        after_fit(f"model/auto/{family}/wide/contrast", penci.confint, WIDE, family, **contrast)
        clustered = {"cluster": TALL.cluster}
        after_fit(f"model/auto/{family}/clusters", penci.confint, TALL, family, **clustered)
    after_fit("model/yu2019-star", penci.confint, TALL, method="yu2019-star")
    after_fit("model/yu2019/theta", penci.confint, TALL, method="yu2019", theta=0.1)


def imputed():
    table = TABLE[["gaussian", "a", "b", "site"]]
    return penci.impute(table.assign(a=table["a"].mask(table.index % 6 == 0)), m=3, n_jobs=1)


def pooled():
    return penci.pool(penci.confint(by_formula("gaussian", "a + b", t)) for t in imputed())


def add_derived():
    for family in FAMILIES:
        after_formula(f"effects/{family}", penci.effects, family, "a", [0.0, 1.0])
        after_formula(f"predictions/{family}/tall", penci.predictions, family, TABLE.head(3))
        after_fit(f"predictions/{family}/wide", penci.predictions, WIDE, family, new=WIDE.X[:2])
    after_formula("effects/response", penci.effects, "binomial", "site", scale="response")
    for family in ("gaussian", "binomial", "poisson"):
        new = {"new": TALL.X[:4], "interval": "prediction", "conformal": True}
        after_fit(f"conformal/{family}", penci.predictions, TALL, family, **new)
    for shape, data in SHAPES.items():
        after_fit(f"survival/{shape}", penci.survival, data, "cox", new=data.X[:2], times=[0.5, 1])
    after_formula("hazards_test", penci.hazards_test, "cox")
    after_formula("table", lambda fit: penci.table(penci.confint(fit)), "binomial")
    case("impute", lambda: pd.concat(imputed())[["a"]])
    case("pool", pooled)
    for method in ("mfdr", "stability", "hierarchical"):
        splits = {} if method == "mfdr" else {"n_splits": 6}
        case(f"discover/{method}", TALL.run, penci.discover, method=method, **splits)
    # Rounding sends a Markov chain another way, but not so far as to other findings.
    case("discover/posterior", lambda: {"found": sorted(map(str, TALL.run(penci.discover).groups))})
    cox = penci.sklearn.PenalizedCox(lam=0.05, n_jobs=1)
    case("sklearn/cox", lambda: cox.fit(TALL.X, TIMES).predict(TALL.X[:5]))


add_fits()
add_intervals()
add_derived()
