"""Validation by refitting: nothing of a held-out row reaches its prediction."""

import pickle

import numpy as np
import pandas as pd
import pytest

import penci
from penci.imputation.origin import unfilled

TRIAL = penci.datasets.trial(160)
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "apparent"]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-6, atol=1e-9)


def few_clusters(frame):
    """Six of them make only fifteen refits."""
    return frame.assign(ward=np.arange(len(frame)) % 6)


WARDS = few_clusters(TRIAL).assign(w=np.exp(TRIAL["bmi"] / 20), shift=TRIAL["bmi"] / 100)
few = pytest.mark.filterwarnings("ignore:The 6 clusters count")
RECIPES = {
    "knots and a first stage": (
        "months ~ ns(age, 3) + scale(bmi) + stage",
        {"penalty": "adaptive"},
    ),
    "tuning": ("died ~ age + stage + I(bmi > median(bmi))", {"family": "binomial", "lam": "cv"}),
    "dispersion": ("visits ~ stage + poly(age, 2)", {"family": "negbin", "exposure": "months"}),
    "classes": ("response ~ treated + ns(age, 2)", {"family": "multinomial"}),
    "responses": ("cbind(months, visits) ~ stage + scale(age)", {}),
    "strata": (
        "Surv(months, died) ~ rcs(age, 3) + stage + strata(sex) + offset(shift)",
        {"family": "cox", "weights": "w", "weight_type": "sampling"},
    ),
}


@few
@pytest.mark.parametrize("name", RECIPES)
def test_a_fit_is_repeated_as_the_user_would_repeat_it(name):
    (formula, options), sizes = RECIPES[name], []

    def analysis(rows):
        sizes.append(rows["ward"].nunique())
        return penci.fit(formula, rows, cluster="ward", **options)

    times = [12, 30] if options.get("family") == "cox" else None
    by_function = penci.validate(analysis, data=WARDS, times=times)
    assert sorted(sizes) == [4] * 15 + [6]
    assert_same(penci.validate(analysis(WARDS), times=times), by_function)


def test_screening_inside_the_function_finds_nothing_in_noise(rng):
    frame = pd.DataFrame(rng.normal(size=(80, 400))).add_prefix("g").assign(y=np.arange(80) % 2)
    calls = []

    def analysis(rows):
        calls.append(len(rows))
        X, y = rows.drop(columns="y"), rows.pop("y")  # it may change what it is given
        best = np.argsort(-np.abs((y - y.mean()).to_numpy() @ X.to_numpy()))[:8]
        return penci.fit(X.iloc[:, best], y, family="binomial")

    found = penci.validate(analysis, data=frame)
    auc = found.tidy().loc["auc"]
    assert sorted(calls) == [70] * 120 + [80]
    assert auc["conf_low"] < 0.5 < auc["conf_high"] < auc["apparent"]
    assert found.points("selection")["selected"].sum() == len(analysis(frame).selected)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: penci.fit("months ~ age", d.assign(age=d["age"] / 10)),
        lambda d: penci.fit("months ~ old", d.assign(old=d["age"] > 60)),
        lambda d: penci.fit("months ~ age", d.sort_values("age", ignore_index=True)),
        lambda d: penci.fit("months ~ age", d[d["age"] > 50].assign(months=np.log(d["months"]))),
        lambda d: penci.fit(d[["age"]].to_numpy(), d["months"]),
        lambda d: penci.fit("months ~ age", d, offset=d["bmi"].to_numpy()),
    ],
)
def test_a_function_that_changes_the_columns_is_refused(analysis):
    with pytest.raises(penci.InputError, match="cannot predict the rows of data"):
        penci.validate(analysis, data=TRIAL)


@few
@pytest.mark.parametrize(
    "chosen",
    [
        lambda d: d[(d["age"] > 62) == d["died"]],
        lambda d: pd.concat([d, d[d["died"] == 1]]),
    ],
    ids=["drops those that it gets wrong", "repeats the events"],
)
@pytest.mark.filterwarnings("ignore:The predictions are far")
def test_a_function_that_drops_or_repeats_rows_is_judged_on_them_all(chosen):
    fits = {}

    def analysis(rows):
        fit = penci.fit("died ~ age + cluster(ward)", chosen(rows), family="binomial", lam=0.05)
        return fits.setdefault(frozenset(rows["ward"]), fit)

    found = penci.validate(analysis, data=WARDS)
    errors = [
        (WARDS["died"] - fit.predict(WARDS))[~WARDS["ward"].isin(seen)] ** 2
        for seen, fit in fits.items()
    ]
    assert found.tidy().loc["brier", "estimate"] == pytest.approx(pd.concat(errors).mean())
    assert "judged on all of data: 160 rows" in " ".join(found.notes)


@few
@pytest.mark.filterwarnings("ignore:Constant")
@pytest.mark.parametrize("term", ["rare", "factor(code)"])
def test_a_level_that_a_refit_never_saw_is_taken_for_the_first(term):
    frame = WARDS.assign(code=np.where(WARDS.index == 7, 9, WARDS["treated"]))
    frame["rare"] = frame["code"].map({0: "a", 1: "b", 9: "c"})

    def analysis(rows):
        return penci.fit(f"months ~ age + {term}", rows, cluster="ward", lam=0.5)

    assert_same(penci.validate(analysis(frame)), penci.validate(analysis, data=frame))


@pytest.mark.parametrize("kind", ["frequency", "trials"])
def test_counted_rows_are_dealt_one_observation_at_a_time(kind):
    cells = penci.datasets.trial(3000).groupby(["stage", "treated"])["died"].agg(["sum", "size"])
    cells = cells.reset_index()
    if kind == "trials":
        fit = penci.fit("sum ~ stage + treated", cells, family="binomial", trials="size")
    else:
        both = [
            cells.assign(y=1, n=cells["sum"]),
            cells.assign(y=0, n=cells["size"] - cells["sum"]),
        ]
        options = {"family": "binomial", "weights": "n", "weight_type": "frequency"}
        fit = penci.fit("y ~ stage + treated", pd.concat(both, ignore_index=True), **options)
    rows = penci.datasets.trial(3000)
    expected = penci.validate(
        fit, (rows, rows["died"]), trials=np.ones(3000), weights=np.ones(3000)
    )
    found = penci.validate(fit).tidy().loc[["auc", "brier"]]
    # With so many rows for three columns, refits hardly differ from the fit.
    np.testing.assert_allclose(found["estimate"], expected.tidy()["estimate"][:2], atol=0.005)
    np.testing.assert_allclose(found["std_error"], expected.tidy()["std_error"][:2], rtol=0.15)


@few
@pytest.mark.parametrize("form", ["penci's", "another program's", "a function"])
def test_imputation_is_repeated_and_leaks_no_response(rng, form):
    """The copies are made to give the response away, wherever x was missing."""
    frame = few_clusters(pd.DataFrame({"x": rng.normal(size=150), "z": rng.normal(size=150)}))
    frame = frame.assign(y=rng.normal(size=150), x=frame["x"].mask(frame.index % 5 < 3))
    frame.loc[3, "y"] = np.nan
    imputing = {"formula": "y ~ x + z", "cluster": "ward", "m": 2}
    copies = penci.impute(frame, **imputing)
    for k, copy in enumerate(copies):
        copy["x"] = frame["x"].fillna(3 * copy["y"] + k / 10)
        copy.attrs = copy.attrs if form == "penci's" else {}
    fit = penci.fit("y ~ x + z", copies, cluster="ward")
    assert fit.deviance_explained > 0.4
    if form == "a function":
        found = penci.validate(
            lambda d: penci.fit("y ~ x + z", penci.impute(d, **imputing), cluster="ward"),
            data=frame,
        )
    else:
        found = penci.validate(fit)
    assert found.tidy().loc["r2", "estimate"] < 0.1
    assert found._evidence.folds.size == 149
    assert ("not as penci.impute left them" in " ".join(found.notes)) == (
        form == "another program's"
    )


def test_the_gaps_are_known_even_where_the_copies_agree():
    frame = TRIAL[["died", "age", "sex"]].assign(sex=TRIAL["sex"].mask(TRIAL.index % 3 == 0))
    copies = [copy.sort_values("age") for copy in penci.impute(frame, response="died", m=2)]
    pd.testing.assert_frame_equal(unfilled(copies)[0].isna().sort_index(), frame.isna())
    assert unfilled([copy.reset_index(drop=True) for copy in copies])[1] is None


@few
def test_against_gives_the_difference_whichever_way_the_other_is_named():
    options = {"family": "binomial", "cluster": "ward"}
    fit = penci.fit("died ~ age + stage + bmi + treated", WARDS, keep="stage", **options)
    small = penci.fit("died ~ stage", WARDS, lam=0, **options)
    found = penci.validate(fit, against="kept")
    for other in (["stage"], small, lambda d: penci.fit("died ~ stage", d, lam=0, **options)):
        assert_same(penci.validate(fit, against=other), found)
    assert_same(found.each[0], penci.validate(fit))
    assert_same(found.each[1], penci.validate(small))
    table = found.tidy()
    np.testing.assert_allclose(table["estimate"], table["fit"] - table["against"])
    assert not penci.validate(fit, against=fit).tidy()[NUMBERS].to_numpy().any()


@few
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_fit_that_adds_nothing_claims_no_gain_from_rounding(family):
    fit = penci.fit(
        "died ~ age + stage + bmi", WARDS, family=family, keep="age", lam=9, cluster="ward"
    )
    assert not penci.validate(fit, against="kept").tidy()[NUMBERS[:4]].to_numpy().any()


@few
def test_a_fit_that_selects_nothing_is_at_chance():
    fit = penci.fit("died ~ age + bmi", WARDS, family="binomial", cluster="ward", lam=9)
    with pytest.warns(penci.PenciWarning, match="same prediction"):
        found = penci.validate(fit)
    assert found.tidy().loc["auc", NUMBERS].tolist() == pytest.approx([0.5, 0, 0.5, 0.5, 0.5])
    assert "predictions do not vary" in " ".join(found.summary().split())
    assert found.to_html().count("<img") == 5


def test_instability_is_the_sampling_error_of_a_prediction(rng):
    X = rng.normal(size=(400, 6))
    fit = penci.fit(X, X[:, 0] + rng.normal(size=400), lam=0)
    found = penci.validate(fit)
    moves, exact = found.points("instability"), penci.predictions(fit, X).tidy()
    lengths = (moves["high"] - moves["low"]).mean(), (exact["conf_high"] - exact["conf_low"]).mean()
    # Sixteen folds and seven coefficients measure a spread to about 7%.
    assert lengths[0] == pytest.approx(lengths[1], rel=0.2)
    assert_same(pickle.loads(pickle.dumps(found)), found)
    assert_same(penci.validate(fit, n_jobs=1), found)


def cox(frame=TRIAL, more="", **options):
    return penci.fit(f"Surv(months, died) ~ age {more}", frame, family="cox", **options)


def logistic(frame=TRIAL, **options):
    return penci.fit("died ~ age + stage", frame, family="binomial", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: penci.validate(logistic(TRIAL.assign(died=1 * (TRIAL.index < 5)))),
            "too few events.* have 5",
        ),
        (
            lambda: penci.validate(
                logistic(WARDS.assign(died=1 * (WARDS["ward"] < 2)), cluster="ward")
            ),
            "one or two folds",
        ),
        (lambda: penci.validate(logistic(cluster="site")), "at least 6, and the data have 4"),
        (lambda: penci.validate(cox(), times=999), "nobody is followed beyond"),
        (lambda: penci.validate(cox(), times=0.01), "the first event is at"),
        (lambda: penci.validate(cox(), times=3), "an event by time 3.*another time"),
        (
            lambda: penci.validate(cox(WARDS, "+ strata(ward)", cluster="ward"), times=20),
            "no row of the stratum",
        ),
        (
            lambda: penci.validate(
                penci.fit("Surv(months / 2, months, died) ~ age", TRIAL, family="cox"), times=20
            ),
            "some rows start later",
        ),
        (lambda: penci.validate(logistic(), times=3), 'times is for family="cox"'),
        (lambda: penci.validate(logistic(), against="kept"), "needs a fit with keep="),
        (lambda: penci.validate(logistic(), against="agee"), "did you mean 'age'"),
        (lambda: penci.validate(logistic(), against=logistic(TRIAL[1:])), "differ in their rows"),
        (lambda: penci.validate(logistic(), against=cox()), "differ in their family"),
        (
            lambda: penci.validate(logistic(WARDS), against=logistic(WARDS, cluster="ward")),
            "their clusters",
        ),
        (lambda: penci.validate(logistic(), cluster="site"), "cluster can only describe new"),
        (lambda: penci.validate(logistic(), data=TRIAL), "pass new="),
        (lambda: penci.validate(logistic), "needs data="),
        (lambda: penci.validate(lambda rows: logistic(), data=TRIAL), "rows that it is given"),
        (lambda: penci.validate(len, data=TRIAL), "must return the result of penci.fit"),
        (lambda: penci.validate(penci.path("months ~ age", TRIAL)), "not a path"),
        (lambda: penci.validate(logistic(), level=95), "pass level=0.95"),
    ],
)
@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_what_cannot_be_validated_is_named(call, message):
    with pytest.raises(penci.InputError, match=message):
        call()
