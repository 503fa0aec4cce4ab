"""Random tables, models and gaps: whatever meets, the copies keep what is known of the table."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import penci

CASES = int(os.environ.get("PENCI_IMPUTATIONS", 40))
FAMILIES = ["gaussian", "binomial", "poisson", "negbin", "gamma", "multinomial", "cox", None]
TERMS = [
    *("x", "ns(x, 3)", "bs(x, df=4)", "rcs(x, 3)", "poly(x, 2)", "scale(x)", "I(x > 0)", "x:arm"),
    *("log(dose)", "sqrt(count)", "cut(dose, c(0, 1, 2, Inf))", "log(total - count)", "`a b`"),
    *("stage", "stage * arm", "factor(grade)", "grade", "smoker", "smoker:x", "sex", "sex * dose"),
    *("score", "bmi", "weight", "obese", "total", "share", "I(day - first)", "x + square"),
]


def table(rng, n):
    ids = np.sort(rng.integers(max(n // 4, 3), size=n))
    z, own = rng.normal(size=(8, n)) + 0.5 * rng.normal(size=n), rng.normal(size=(2, n))[:, ids]
    height, bmi = 170 + 9 * z[6], 26 * np.exp(0.15 * z[7])
    frame = pd.DataFrame(
        {
            "id": ids,
            "arm": rng.integers(2, size=n),
            "site": np.array(["north", "south"])[ids % 2],
            "size": rng.integers(1, 9, n),
            "x": z[0],
            "square": z[0] ** 2,
            "dose": np.exp(z[1]).astype(np.float32),
            "count": pd.array(rng.poisson(np.exp(1.5 + 0.3 * z[2])), dtype="Int16"),
            "stage": pd.cut(z[3], [-9, -0.5, 0.5, 9], labels=["I", "II", "III"]),
            "grade": np.digitize(z[4], [-1, 0, 1]) + 1,
            "smoker": pd.array(z[5] > 0.5, dtype="boolean"),
            "sex": np.where(own[0] > 0, "f", "m"),
            "score": np.clip(np.rint(70 + 25 * own[1]), 0, 100),
            "share": rng.beta(0.7, 2, n),
            "a b": 1e6 + 1e-3 * rng.normal(size=n),
            "height": height,
            "weight": bmi * (height / 100) ** 2,
            "bmi": bmi,
            "obese": bmi > 27,
            "first": pd.Timestamp("2020-01-01"),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(400, size=n), "D"),
        }
    )
    return frame.assign(total=frame["count"] + rng.integers(1, 30, n))


def response(rng, frame, family):
    n, eta = len(frame), 0.6 * frame["x"].to_numpy() + 0.5 * (frame["sex"] == "f").to_numpy()
    if family == "cox":
        frame = frame.assign(
            y=np.ceil(30 * rng.exponential(size=n) / np.exp(eta)), event=rng.random(n) < 0.7
        )
        return frame, rng.choice(["Surv(y, event)", "Surv(y * size / 10, y, event)"])
    if family == "binomial" and rng.random() < 0.3:
        return frame.assign(y=rng.binomial(frame["size"], expit(eta))), "cbind(y, size - y)"
    y = {
        "binomial": np.where(rng.random(n) < expit(eta), "yes", "no"),
        "multinomial": np.array(list("abc"))[np.digitize(eta + rng.logistic(size=n), [-0.5, 1])],
        "poisson": rng.poisson(np.exp(eta + 1)),
        "negbin": rng.poisson(np.exp(eta + 1) * rng.gamma(2, 0.5, n)),
    }.get(family, np.exp(eta + 0.5 * rng.normal(size=n)))
    return frame.assign(y=y), rng.choice(
        ["y", "log(y)", "I(y - x)"]
    ) if family == "gaussian" else "y"


def case(seed):
    rng = np.random.default_rng([2027, seed])
    family, n = rng.choice(FAMILIES), int(rng.choice([40, 120, 250]))
    whole, left = response(rng, table(rng, n), family)
    terms, options = list(rng.choice(TERMS, rng.integers(1, 4), replace=False)), {}
    if rng.random() < 0.4:
        options["cluster"] = "id"
    if family and rng.random() < 0.3:
        kinds = ["sampling", "frequency", *["precision"] * (family in ("gaussian", "gamma"))]
        options |= {"weights": "size", "weight_type": str(rng.choice(kinds))}
    terms += ["strata(site)"] * (family == "cox" and rng.random() < 0.5)
    terms += ["offset(log(dose) / 4)"] * (family != "multinomial" and rng.random() < 0.3)
    if family:
        options |= {"formula": f"{left} ~ {' + '.join(terms)}", "family": family}
    else:
        whole = whole.drop(columns=["first", "day"])
    frame, gaps = whole.copy(), {}
    fixed = ["id", "site", "size", "first", "day", "event", *["y"] * ("," in left)]
    for name in whole.columns.difference(fixed):
        rows = rng.random(n) < rng.choice([0, 0, 0.05, 0.3])
        gaps[name] = rows[whole["id"]] if name in ("sex", "score") and rng.random() < 0.7 else rows
    gaps["square"] = gaps["x"]
    gaps["bmi"] = gaps["bmi"] | gaps["weight"] | gaps["height"]
    gaps["obese"] = gaps["bmi"] & (rng.random() < 0.7)
    for name, rows in gaps.items():
        frame[name] = frame[name].mask(rows)
    return frame.set_axis(rng.permutation(n) // 2), options


@pytest.mark.parametrize("seed", range(CASES))
def test_the_copies_keep_what_is_known(seed):
    frame, options = case(seed)
    before = frame.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)
        copies = penci.impute(frame, m=2, seed=seed, n_jobs=1, **options)
        if formula := options.pop("formula", None):
            assert np.isfinite(penci.fit(formula, copies[0], n_jobs=1, **options).tidy()).all(
                axis=None
            )
    pd.testing.assert_frame_equal(frame, before)
    assert "not filled" not in penci.missingness(frame, copies).summary()
    for copy in copies:
        assert copy.notna().all(axis=None)
        pd.testing.assert_series_equal(copy.dtypes, frame.dtypes)
        for name, column in frame.items():
            known = column.notna().to_numpy()
            pd.testing.assert_series_equal(copy[name][known], column[known])
        assert (copy[["dose", "bmi", "weight", "share"]] > 0).all(axis=None)
        assert copy["share"].max() <= 1
        assert copy["count"].min() >= 0
        assert copy["score"].isin(range(101)).all()
        assert copy["grade"].isin(range(1, 5)).all()
        assert copy["x"].abs().max() < 10
        if len(frame) > 100:  # with fewer rows, a pattern may be no more than chance
            np.testing.assert_allclose(copy["square"], copy["x"] ** 2, atol=1e-6)
            np.testing.assert_allclose(copy["bmi"], copy["weight"] / (copy["height"] / 100) ** 2)
            is_obese = copy["obese"].astype(bool)
            assert copy["bmi"][is_obese].min() > copy["bmi"][~is_obese].max() - 0.5
            if "cluster" in options:
                assert (copy.groupby("id")[["sex", "score"]].nunique() == 1).all(axis=None)
