"""Small problems for the calls and options that were added after the last release."""

import numpy as np

import penci
from tests.release.cases import TALL, WIDE, after_fit, case
from tests.release.second_cases import TABLE, by_formula

for family in ("gaussian", "binomial", "cox", "multinomial"):
    clustered = {"cluster": TALL.cluster}
    case(f"lam/cv/{family}/clusters", TALL.fit, family, lam=penci.CV(3), **clustered)
after_fit("model/bias-reduced", penci.confint, TALL, "cox", method="bias-reduced")
after_fit("survival/clusters", penci.survival, TALL, "cox", clustered, new=TALL.X[:2], times=[1])
case("split/clusters", TALL.run, penci.split_confint, n_splits=3, **clustered)
for method in ("vandegeer2014", "double-selection"):
    after_fit(f"model/{method}", penci.confint, WIDE, method=method, terms=[0, 1, 4])
after_fit("model/vandegeer2014/binomial", penci.confint, WIDE, "binomial", method="vandegeer2014")
for family in ("gaussian", "binomial", "cox"):
    after_fit(f"model/sparse/{family}", penci.confint, WIDE, family, assume="sparse", terms=[0, 4])
after_fit("effects/sparse", penci.effects, WIDE, term="x0", at=1, assume="sparse")
for assume in (None, "sparse"):
    after_fit(
        f"joint_test/combined/{assume}", penci.joint_test, WIDE, terms=range(5, 25), assume=assume
    )
after_fit("predictions/average", penci.predictions, WIDE, new=WIDE.X[:2], covers="average")
after_fit(
    "survival/average", penci.survival, WIDE, "cox", new=WIDE.X[:2], times=[1], covers="average"
)
case("discover/factors", WIDE.run, penci.discover, method="mfdr", factors=1)
case("vcov", lambda: penci.confint(TALL.fit()).vcov())
after_fit("predictions/firth", penci.predictions, TALL, "binomial", new=TALL.X[:2], method="firth")
after_fit("effects/nodewise", penci.effects, TALL, term="x0", at=1, method="nodewise")
for method in ("sis", "dcsis", "scal", "scpe"):
    case(f"screen/{method}/cox/keep", TALL.run, penci.screen, "cox", method=method, keep=[3])
for family in ("binomial", "poisson"):
    after_fit(f"sample/{family}/posterior", penci.sample, TALL, family, size=4, posterior=True)
CONSTRAINED = {"constraints": "x0 + x1 + x2 = 0; x3 <= x4"}
for family in ("gaussian", "binomial", "cox"):
    case(f"fit/constraints/{family}", TALL.fit, family, **CONSTRAINED)
    after_fit(f"model/auto/{family}/constraints", penci.confint, TALL, family, CONSTRAINED)
after_fit("model/nodewise/constraints", penci.confint, WIDE, fit=CONSTRAINED, terms=[0, 1, 4])
after_fit("constrained-map", penci.confint, TALL, fit=CONSTRAINED, target="penalized")
case("penalized/uniform-bands", TALL.run, penci.bands, n_lams=3, terms=[1], uniform=True)
COPIES = [
    TABLE.assign(a=TABLE["a"].where(TABLE.index % 6 > 0, TABLE["a"].shift(-k, fill_value=0)))
    for k in range(4)
]


def on_copies(call, family, *arguments, **options):
    return call(by_formula(family, table=COPIES), *arguments, **options)


def pooled_table():
    fit = by_formula("gaussian", table=COPIES)
    return penci.table(penci.confint(fit), tests=penci.joint_test(fit, "a"), per="sd").tidy()


for family in ("gaussian", "binomial", "cox"):
    case(f"fit/copies/{family}", by_formula, family, table=COPIES)
    case(f"pool/confint/{family}", on_copies, penci.confint, family)
    case(f"pool/joint_test/{family}", on_copies, penci.joint_test, family, "a", cov="classical")
case("pool/predictions", on_copies, penci.predictions, "binomial", TABLE.head(2))
case("pool/survival", on_copies, penci.survival, "cox", TABLE.head(2), [1])
case("pool/hazards_test", on_copies, penci.hazards_test, "cox")
case("table/tests", pooled_table)
GAPS = TABLE[["b", "site", "time", "event"]].assign(a=TABLE["a"].mask(TABLE.index % 6 == 0))
COX = {"formula": "Surv(time, event) ~ a * b + strata(site)", "m": 2, "n_jobs": 1}
case("impute/cox", lambda: penci.impute(GAPS, **COX)[1]["a"])
for family in ("gaussian", "binomial", "cox", "multinomial"):
    AT = {"times": 1} if family == "cox" else {}
    after_fit(
        f"validate/new/{family}", penci.validate, TALL, family, new=(TALL.X, TALL.y[family]), **AT
    )
after_fit("validate/own", penci.validate, TALL, "cox", clustered, times=1)
after_fit("validate/against", penci.validate, TALL, against=[0])
case("missingness", penci.missingness, GAPS, COPIES)


def treated(data, family, **options):
    X = np.column_stack([data.X[:, 5] > np.median(data.X[:, 5]), data.X[:, :5], data.X[:, 6:]])
    return penci.treatment_effect(penci.fit(X, data.y[family], family=family), 0, **options)


for size, data in (("tall", TALL), ("wide", WIDE)):
    case(f"treatment_effect/trial/{size}", treated, data, "gaussian", randomized=True)
    case(f"treatment_effect/ratio/{size}", treated, data, "binomial", among=1, scale="ratio")
    case(f"treatment_effect/rmst/{size}", treated, data, "cox", times=1, measure="rmst")
case("treatment_effect/sparse", treated, WIDE, "gaussian", assume="sparse")
