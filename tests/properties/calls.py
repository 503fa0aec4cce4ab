"""Every public call, as a function of a `Problem`. A new call or option is a line in `CALLS`."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import penci
from tests.properties.problems import COLUMNS


@dataclass(frozen=True)
class Call:
    """A call, named "function" or "function, detail".

    Attributes:
        drawn: It gives each row its own random number, so that another order of the rows is
            another seed. Then only its `steady` columns must ignore that order.
        chain: It runs a Markov chain, which any rounding error sends another way. Then only its
            `steady` parts are compared.
    """

    run: Callable
    drawn: bool = False
    steady: tuple = ()
    chain: bool = False


def fitting(**options):
    return Call(lambda p: p.fitted(**options))


def confint(*, drawn=False, steady=(), **options):
    def run(p):
        terms = {} if options.get("target") == "selected" else {"terms": main_terms(p)}
        return penci.confint(p.fit, **terms, **options)

    return Call(run, drawn, steady)


def on_data(function, *, drawn=False, **options):
    return Call(lambda p: function(*p.data, **p.described, **options), drawn)


def constrained(p, **options):
    age, dose, gene0, gene1 = (f"`{name}`" for name in p.name("age", "dose", "gene0", "gene1"))
    return p.fitted(constraints=f"{age} + {dose} + {gene0} = 0.2; {gene1} <= {gene0}", **options)


def main_terms(p):
    return p.name("age", "dose", "gene0", "stage")


def every_term(p):
    return list(p.fit._model.design.base.names.terms)


def at_new(p):
    return p.at_new("offset", "exposure")


def in_files(write, read, name):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, name))
        return read(path)


def saved(p):
    loaded = in_files(p.fit.save, penci.load, "fit.json")
    return {"fit": loaded, "new": loaded.predict(p.new, **at_new(p))}


def from_file(p):
    frame = in_files(p.frame.to_parquet, penci.read, "data.parquet")
    return replace(p, frame=frame[p.frame.columns]).fit


def survival(p, **options):
    times = np.array([0.25, 0.5, 1.0]) * p.unit  # where there are ties, each is a tied time
    return penci.survival(p.fit, p.new, times, **p.at_new("offset", "strata"), **options)


def curves(p, *, pool=False, **options):
    found = (pooled(p, survival) if pool else survival(p, **options)).tidy()
    return found.rename(index=lambda time: round(time / p.unit, 9), level="time")


def at_time(p):
    return {"times": 0.5 * p.unit} if p.setting.family == "cox" else {}


def validated(p, *, new=False, **options):
    """On new data, these are the fit's own rows again."""
    options |= {} if p.setting.has("pieces") else at_time(p)
    if new:
        options |= {k: v for k, v in p.described.items() if k in COLUMNS}
    rows = None if not new else (p.X, p.y) if p.setting.has("vectors") else p.frame
    return penci.validate(p.fit, rows, **options).tidy().drop(columns="time", errors="ignore")


def treated(p, *, copies=False, **options):
    """The arms are the stages. Subgroups and strata go by the fold, which is no predictor."""
    options |= {k: p.column("fold") > 0 for k in options.keys() & {"by", "strata"}}
    options |= at_time(p) | ({"scale": "ratio"} if p.setting.has("exposure") else {})
    fit = on_copies(p) if copies else p.fit
    found = penci.treatment_effect(fit, p.name("stage"), reference=p.name("early"), **options)
    parts = {"adjusted": found.tidy(), "unadjusted": found.unadjusted}
    if p.setting.has("exposure"):  # only the ratios of rates have no unit
        parts = {k: table.dropna(subset="p_value") for k, table in parts.items()}
    parts |= {} if "randomized" in options else {"sensitivity": found.sensitivity}
    if at_time(p):
        parts = {k: table.droplevel("time") for k, table in parts.items()}
    return parts | {"arms": found.arms, "balance": found.balance}


def mean_set(p):
    rows = np.flatnonzero(p.frame.index.isin(p.complete.frame.index) & (p.column("fold") == 0))
    found = penci.mean_set(*p.data, rows=rows, **p.options)
    center = pd.Series(found.center, p.frame.index[found.rows])
    return {"center": center, "radius": found.mean_radius, "selected": found.selected}


def density(p):
    draws = penci.sample(p.fit, 3)
    return penci.augmented_log_density(p.fit, draws.coef.iloc[0], draws.subgradient.iloc[0])


def with_more_gaps(p):
    """They are the same in any form of the problem."""
    frame = p.complete.frame.copy()
    frame.loc[frame.index % 9 == 0, p.name("dose")] = np.nan
    frame.loc[frame.index % 11 == 0, p.name("stage")] = np.nan
    return frame


def imputed(p):
    frame, (formula, options) = with_more_gaps(p), p.formula
    for option, term in (("offset", "offset(`{}`)"), ("exposure", "offset(log(`{}`))")):
        formula += f" + {term.format(options[option])}" if option in options else ""
    if "trials" in options:
        y, right = formula.split(" ~ ")
        formula = f"cbind({y}, `{options['trials']}` - {y}) ~ {right}"
    model = {k: options[k] for k in ("family", "cluster", "weights", "weight_type") if k in options}
    copies = penci.impute(frame, formula=formula, m=2, n_jobs=1, **model)
    return [copy[p.name("dose", "stage")] for copy in copies]


def pooled(p, call):
    dose = p.column("dose")
    copies = [p, replace(p, frame=p.frame.assign(**{dose.name: dose.round()}))]
    return penci.pool(map(call, copies))


def on_copies(p, **options):
    dose, (formula, described) = p.column("dose"), p.formula
    copies = [p.frame, p.frame.assign(**{dose.name: dose.round()})]
    return penci.fit(formula, copies, **described | options)


def tabled(p):
    fit = on_copies(p)
    tests = penci.joint_test(fit, p.name("age", "dose"))
    found = penci.table(
        penci.confint(fit, terms=p.name("age", "dose")), tests=tests, per="sd", digits=2
    )
    return found.tidy().to_numpy().ravel().tolist()


def for_sklearn(p):
    if p.setting.has("two") or p.setting.has("trials"):
        raise penci.InputError("the estimators take one response, and no trials")
    return p.complete


def estimator(p):
    kinds = {"cox": "Cox", "binomial": "Classifier", "multinomial": "Classifier"}
    model = getattr(penci.sklearn, f"Penalized{kinds.get(p.setting.family, 'Regressor')}")(n_jobs=1)
    model.set_params(**{k: v for k, v in p.setting.options.items() if k in model.get_params()})
    model.set_params(**{"family": p.setting.family} if "family" in model.get_params() else {})
    p = for_sklearn(p)
    weights = p.column("weight") if p.setting.has("weights") else None
    X = p.X.select_dtypes("number")
    model.fit(X, p.y, weights)
    new = p.new[X.columns]
    if hasattr(model, "classes_"):
        return pd.DataFrame(model.predict_proba(new), columns=model.classes_)
    return model.predict(new)


def screener(p):
    p, model = for_sklearn(p), penci.sklearn.Screener(family=p.setting.family, size=2, n_jobs=1)
    return list(model.fit(p.X.select_dtypes("number"), p.y).get_feature_names_out())


PENALTIES = {
    "AdaptiveLasso": "adaptive",
    "ElasticNet": "enet",
    "GroupLasso": "group",
    "GroupMCP": "group-mcp",
    "GroupSCAD": "group-scad",
    "Lasso": "lasso",
    "Log": "log",
    "MCP": "mcp",
    "SCAD": "scad",
    "TransformedL1": "tl1",
}
CALLS = {
    **{f"fit, {name}": fitting(penalty=penalty) for name, penalty in PENALTIES.items()},
    "fit, Ridge": replace(fitting(penalty="ridge"), drawn=True),  # its lam is cross-validated
    "fit, a criterion": fitting(lam="bic"),
    "fit, relaxed": fitting(relax=0.5),
    "fit, bounded": fitting(lower=-0.2),
    "fit, constrained": Call(lambda p: constrained(p, penalty="adaptive")),
    "fit, random folds": replace(fitting(lam=penci.CV(3)), drawn=True),
    "fit, given folds": Call(lambda p: p.fitted(lam=penci.CV(p.column("fold")))),
    "fit, fixed": Call(lambda p: p.fitted(keep=p.name("age"), keep_coef="initial")),
    "fit, predict": Call(lambda p: p.fit.predict(p.new, **at_new(p))),
    "fit, refit": Call(lambda p: p.fit.refit()),
    "fit, concordance": Call(lambda p: p.fit.concordance()),
    "path": Call(lambda p: penci.path(*p.data, n_lams=4, lam_min_ratio=0.2, **p.options)),
    "load": Call(saved),
    "read": Call(from_file),
    "confint": confint(),
    "confint, classical": confint(cov="classical", adjust="holm"),
    "confint, simultaneous": confint(simultaneous=True),
    "confint, firth": confint(method="firth"),
    "confint, bias-reduced": confint(method="bias-reduced"),
    "confint, nodewise": confint(method="nodewise"),
    "confint, vandegeer2014": confint(method="vandegeer2014", theta=0.2),
    "confint, vandegeer2014, tuned": confint(method="vandegeer2014", drawn=True),
    "confint, double-selection": confint(method="double-selection"),
    "confint, sparse": confint(assume="sparse"),
    "confint, sparse, constrained": Call(
        lambda p: penci.confint(constrained(p), terms=main_terms(p), assume="sparse")
    ),
    "confint, vcov": Call(lambda p: CALLS["confint"].run(p).vcov()),
    "confint, yu2019": confint(method="yu2019"),
    "confint, bootstrap": confint(method="bootstrap", drawn=True, steady=("estimate",)),
    "confint, penalized": confint(target="penalized"),
    "confint, constrained": Call(lambda p: penci.confint(constrained(p), terms=main_terms(p))),
    "confint, penalized, constrained": Call(
        lambda p: penci.confint(constrained(p), target="penalized", terms=main_terms(p))
    ),
    "confint, lu2017": confint(method="lu2017"),
    "confint, selected": confint(target="selected"),
    "confint, randomized": confint(target="selected", method="randomized", drawn=True),
    "effects": Call(lambda p: penci.effects(p.fit, p.name("dose"), by=p.name("stage"), at=[1])),
    "effects, response": Call(lambda p: penci.effects(p.fit, p.name("stage"), scale="response")),
    "effects, nodewise": Call(lambda p: penci.effects(p.fit, p.name("stage"), method="nodewise")),
    "effects, sparse": Call(
        lambda p: penci.effects(p.fit, p.name("stage"), scale="response", assume="sparse")
    ),
    "predictions, firth": Call(
        lambda p: penci.predictions(p.fit, p.new, method="firth", **at_new(p))
    ),
    "predictions": Call(lambda p: penci.predictions(p.fit, p.new, **at_new(p))),
    "predictions, of a response": Call(
        lambda p: penci.predictions(p.fit, p.new, "prediction", **at_new(p)), drawn=True
    ),
    "predictions, on average": Call(
        lambda p: penci.predictions(p.fit, p.new, covers="average", **at_new(p))
    ),
    "survival": Call(curves),
    "survival, on average": Call(lambda p: curves(p, covers="average")),
    "hazards_test": Call(lambda p: penci.hazards_test(p.fit)),
    "joint_test": Call(lambda p: penci.joint_test(p.fit, p.name("stage", "gene0"))),
    "joint_test, combined": Call(lambda p: penci.joint_test(p.fit, every_term(p)[1:])),
    "joint_test, sparse": Call(
        lambda p: penci.joint_test(p.fit, p.name("stage", "gene0"), assume="sparse")
    ),
    "region": Call(lambda p: penci.region(p.fit, p.name("age", "dose"))),
    "bands": Call(lambda p: penci.bands(*p.data, terms=main_terms(p), lams=[0.2], **p.options)),
    "bands, uniform": Call(
        lambda p: penci.bands(*p.data, terms=p.name("dose"), lams=[0.2], uniform=True, **p.options),
        drawn=True,
        steady=("estimate",),
    ),
    "table": Call(lambda p: penci.table(CALLS["confint"].run(p), digits=2)),
    "table, tests": Call(tabled),
    "table, a fit": Call(
        lambda p: penci.table(p.fit, digits=3, **at_time(p)).tidy().to_numpy()[:3]
    ),
    "validate": Call(validated, drawn=True, steady=("apparent",)),
    "validate, new data": Call(lambda p: validated(p, new=True)),
    "validate, against": Call(lambda p: validated(p, new=True, against="kept")),
    "treatment_effect": Call(treated),
    "treatment_effect, sparse": Call(lambda p: treated(p, assume="sparse", among=p.name("late"))),
    "treatment_effect, subgroups": Call(lambda p: treated(p, by=True, simultaneous=False)),
    "treatment_effect, copies": Call(lambda p: treated(p, copies=True, scale="ratio")),
    "treatment_effect, randomized": Call(
        lambda p: treated(p, randomized=True, strata=True), drawn=True, steady=("unadjusted",)
    ),
    "pool": Call(lambda p: pooled(p, CALLS["confint"].run)),
    "pool, tests": Call(lambda p: pooled(p, CALLS["joint_test"].run)),
    "pool, predictions": Call(lambda p: pooled(p, CALLS["predictions"].run)),
    "pool, curves": Call(lambda p: curves(p, pool=True)),
    "pool, hazards": Call(lambda p: pooled(p, CALLS["hazards_test"].run)),
    "fit, copies": Call(on_copies),
    "fit, copies, given folds": Call(lambda p: on_copies(p, lam=penci.CV(p.column("fold")))),
    "confint, copies": Call(lambda p: penci.confint(on_copies(p), terms=main_terms(p))),
    "impute": Call(imputed, drawn=True),
    "missingness": Call(lambda p: penci.missingness(with_more_gaps(p))),
    "mean_set": Call(mean_set),
    "split_confint": on_data(penci.split_confint, n_splits=2, drawn=True),
    **{
        f"screen, {method}": on_data(penci.screen, method=method, size=3)
        for method in ("subset", "sis", "isis", "dcsis", "scal", "scpe")
    },
    "discover": replace(on_data(penci.discover), chain=True, steady=("groups",)),
    "discover, mfdr": Call(
        lambda p: penci.discover(*p.data, method="mfdr", keep=p.name("stage"), **p.described)
    ),
    "discover, factors": Call(
        lambda p: penci.discover(
            *p.data, method="mfdr", factors=1, keep=p.name("stage"), **p.described
        )
    ),
    "discover, stability": on_data(penci.discover, method="stability", n_splits=2, drawn=True),
    "discover, tree": on_data(penci.discover, method="hierarchical", n_splits=2, drawn=True),
    "sample": Call(lambda p: penci.sample(p.fit, 4), drawn=True),
    "sample, posterior": Call(lambda p: penci.sample(p.fit, 4, posterior=True), drawn=True),
    "sign_recovery": Call(lambda p: penci.sign_recovery(p.fit, size=100), drawn=True),
    "tail_probability": Call(lambda p: penci.tail_probability(p.fit, size=600), drawn=True),
    "augmented_log_density": Call(density, drawn=True),
    "PenalizedRegressor, PenalizedClassifier, PenalizedCox": Call(estimator),
    "Screener": Call(screener),
}
