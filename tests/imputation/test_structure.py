"""Limits, derived columns and clusters survive; and what cannot be done is said."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats

import penci

N = 400


@pytest.fixture
def frame(rng):
    x, z = rng.normal(size=(2, N))
    return pd.DataFrame({"x": x, "z": z, "y": x + 0.5 * z + rng.normal(size=N)})


def lose(frame, *names, every=4):
    return frame.assign(**{name: frame[name].mask(frame.index % every == 0) for name in names})


def imputed(frame, formula="y ~ .", **options):
    return penci.impute(frame, formula=formula, **{"m": 3, "n_jobs": 1} | options)


def said(frame, copies):
    return " ".join(penci.missingness(frame, copies).summary().split())


@pytest.mark.parametrize(
    ("make", "low", "high", "step"),
    [
        (lambda x, rng: np.exp(x), 1e-6, np.inf, 0),
        (lambda x, rng: rng.poisson(np.exp(1 + 0.6 * x)), 0, np.inf, 1),
        (lambda x, rng: np.clip(10 * np.rint(7 + 2 * x), 0, 100), 0, 100, 10),
        (lambda x, rng: np.maximum(x, 0), 0, np.inf, 0),
        (lambda x, rng: 1 / (1 + np.exp(-2 * x)), 0, 1, 0),
        (lambda x, rng: rng.uniform(-7, -2, N), -7, -2, 0),
        (lambda x, rng: rng.integers(18, 66, N), 18, 65, 1),
    ],
)
def test_limits_and_whole_numbers_are_kept(rng, frame, make, low, high, step):
    frame["x"] = make(frame["x"].to_numpy(), rng)
    drawn = pd.concat(imputed(lose(frame, "x"), m=20))["x"]
    assert low <= drawn.min()
    assert drawn.max() <= high
    assert not step or (drawn % step == 0).all()


def test_a_pile_at_zero_keeps_its_share(frame):
    frame["x"] = np.where(frame["x"] > 0.3, np.exp(frame["x"]), 0.0)
    drawn = pd.concat(copy["x"][::4] for copy in imputed(lose(frame, "x"), m=20))
    assert (drawn == 0).mean() == pytest.approx((frame["x"][::4] == 0).mean(), abs=0.12)


def test_given_bounds_are_kept_or_lifted(frame):
    gaps = frame.assign(x=frame["x"].mask(frame["y"] > 0.5))
    most = gaps["x"].max() + 0.1
    assert pd.concat(imputed(gaps))["x"].max() > most
    assert pd.concat(imputed(gaps, bounds={"x": (None, most)}))["x"].max() == most


def test_counts_are_drawn_by_their_family_within_bounds(rng, frame):
    counts = frame.assign(y=rng.poisson(np.exp(2 + 0.5 * frame["x"])))
    gaps = counts.assign(y=counts["y"].mask((frame["x"] > 1) | (counts["y"] > 20)))
    drawn = pd.concat(imputed(gaps, family="poisson"))["y"]
    assert drawn[np.tile(frame["x"] > 1, 3)].mean() == pytest.approx(
        counts["y"][frame["x"] > 1].mean(), rel=0.15
    )
    assert pd.concat(imputed(gaps, family="poisson", bounds={"y": (0, 20)}))["y"].max() == 20


def test_gaps_that_belong_below_zero_are_doubted(frame):
    frame["y"] = frame["x"] + 0.1 * frame["y"]
    gaps = frame.assign(y=frame["y"].mask(frame["x"] < 0.4))
    with pytest.warns(penci.PenciWarning, match="y was kept above zero"):
        imputed(gaps)
    lifted = imputed(gaps, bounds={"y": (-np.inf, None)})[0]
    assert np.corrcoef(lifted["y"], frame["y"])[0, 1] > 0.98


DERIVED = {
    "other units": lambda d: 2.2 * d["a"] - 3,
    "total": lambda d: d["a"] + d["b"],
    "ratio": lambda d: d["a"] / d["b"] ** 2,
    "logarithm": lambda d: np.log(d["a"]),
    "centred square": lambda d: (d["a"] - 5) ** 2,
    "product": lambda d: (d["a"] - 5) * (d["z"]),
    "grouping": lambda d: 1.0 * (d["a"] > 4) + (d["a"] > 6),
}


@pytest.mark.parametrize("kind", DERIVED)
@pytest.mark.parametrize("formula", ["y ~ c", "y ~ a + b", None])
def test_a_derived_column_stays_derived(rng, frame, kind, formula):
    frame = frame.assign(a=5 * np.exp(0.2 * frame.pop("x")), b=rng.uniform(1, 2, N))
    gaps = lose(lose(frame.assign(c=DERIVED[kind](frame)), "a", "c"), "c", every=7)
    copies = imputed(gaps, formula)
    assert "follows from" in said(gaps, copies)
    for copy in copies:  # a grouping's breaks are known only to lie between two observed values
        assert np.isclose(copy["c"], DERIVED[kind](copy)).mean() >= 1 - 0.01 * (kind == "grouping")


def test_a_rounded_ratio_gives_back_its_missing_part(rng, frame):
    height, weight = np.rint(rng.normal(170, 9, N)), np.rint(rng.normal(75, 12, N))
    frame = frame.assign(height=height, weight=weight, bmi=(weight / (height / 100) ** 2).round(1))
    pd.testing.assert_frame_equal(imputed(lose(frame, "weight"))[0], frame)


def test_a_close_relation_is_not_taken_for_an_exact_one(rng, frame):
    gaps = lose(frame.assign(twin=frame["x"] + 0.03 * rng.normal(size=N)), "x", "twin")
    copies = imputed(gaps, "y ~ x + z", m=10)
    drawn = pd.concat(copy[::4] for copy in copies)
    assert "follows from" not in said(gaps, copies)
    assert (drawn["twin"] - drawn["x"]).std() == pytest.approx(0.03, rel=0.25)
    assert drawn["x"].corr(drawn["y"]) == pytest.approx(frame["x"].corr(frame["y"]), abs=0.12)


def test_a_column_that_repeats_the_event_does_not_take_the_likelihood_s_place(rng, frame):
    status = np.where(rng.random(N) < 0.6, 2, rng.integers(2, size=N))
    frame = frame.assign(y=rng.exponential(size=N) / np.exp(frame["x"]), dead=status == 2)
    alone = imputed(lose(frame, "x"), "Surv(y, dead) ~ x + z")
    beside = imputed(
        lose(frame.assign(status=status, years=frame["y"] / 365), "x"), "Surv(y, dead) ~ x + z"
    )
    np.testing.assert_allclose(beside[0]["x"], alone[0]["x"])


def test_response_and_event_are_short_for_a_cox_formula(rng, frame):
    frame = frame.assign(
        y=rng.exponential(size=N), fate=np.where(rng.random(N) < 0.6, "dead", "alive")
    )
    short = penci.impute(lose(frame, "x"), response="y", event="fate", m=3)
    full = imputed(lose(frame, "x"), "Surv(y, fate == 'dead') ~ x + z")
    np.testing.assert_allclose(short[2]["x"], full[2]["x"])


@pytest.mark.parametrize("how", [{"formula": "y ~ x + sex + cluster(id)"}, {"cluster": "id"}])
def test_a_patient_has_one_sex(rng, frame, how):
    ids = rng.permutation(np.arange(N) // 5)
    sex = pd.Series(rng.choice(["f", "m"], N)[ids])
    gaps = frame.assign(id=[f"P{k}" for k in ids], sex=sex.mask((ids < 20) | (rng.random(N) < 0.1)))
    copies = penci.impute(gaps, m=10, **how)
    for copy in copies:
        assert copy.groupby("id")["sex"].nunique().max() == 1
        assert (copy["sex"] == sex)[gaps.groupby("id")["sex"].transform("count") > 0].all()
    assert pd.concat(copies).groupby("id")["sex"].nunique().max() == 2


def test_start_stop_rows_share_their_subject_s_value(rng, frame):
    time, event = rng.exponential(size=N) / np.exp(frame["x"]), rng.random(N) < 0.7
    whole = lose(frame, "x").assign(id=np.arange(N), start=0.0, y=time, event=event)
    pieces = pd.concat([whole.assign(y=time / 2, event=False), whole.assign(start=time / 2)])
    copy = imputed(pieces, "Surv(start, y, event, id=id) ~ x + z")[0]
    np.testing.assert_array_equal(copy["x"][:N], copy["x"][N:])


def test_a_wide_frame_is_imputed_from_the_columns_that_matter(rng):
    frame = pd.DataFrame(rng.normal(size=(100, 400))).add_prefix("x")
    frame["x0"] = frame["x7"] - frame["x300"] + 0.3 * rng.normal(size=100)
    copies = imputed(gaps := lose(frame.assign(y=frame["x0"] + rng.normal(size=100)), "x0"))
    assert "a lasso chose" in said(gaps, copies)
    assert (copies[0]["x0"] - frame["x0"])[::4].std() < 0.7  # a perfect draw's is 0.41


def test_the_copies_do_not_depend_on_the_workers(rng):
    frame = lose(pd.DataFrame(rng.normal(size=(9000, 8))).add_prefix("x"), "x1")
    alone = imputed(frame, "x0 ~ ns(x1, 2) + .", m=4)
    for backend in ("threading", "loky"):
        with parallel_config(backend=backend):
            pd.testing.assert_frame_equal(
                pd.concat(imputed(frame, "x0 ~ ns(x1, 2) + .", m=4, n_jobs=2)), pd.concat(alone)
            )


def test_chains_that_cannot_mix_are_doubted_to_the_end(frame):
    gaps = frame.assign(x=frame["x"].where(frame["y"].abs() < 0.06))
    with pytest.warns(penci.PenciWarning, match="chains for x have not mixed in 200"):
        copies = imputed(gaps, "y ~ x", m=5)
    with pytest.warns(penci.PenciWarning) as caught:
        penci.confint(penci.fit("y ~ x", copies))
    assert any("not mixed" in str(each.message) for each in caught)


def test_a_site_that_never_measured_a_column_is_doubted(frame):
    frame["site"] = np.array(list("abcd"))[frame.index % 4]
    with pytest.warns(penci.PenciWarning, match="x is never observed at some values of site"):
        copies = imputed(lose(frame, "x"), "y ~ x + z")
    assert pd.concat(copies)["x"].abs().max() < 6


def test_extrapolation_is_doubted_unless_it_is_the_user_s_model(frame):
    gaps = frame.assign(x=frame["x"].mask(frame["z"] < 0))
    with pytest.warns(penci.PenciWarning, match="100% of the gaps in x are at values of z beyond"):
        imputed(gaps)
    gaps = frame.assign(y=frame["y"].mask(frame["z"] < 0))
    assert "100% of the gaps in y" in said(gaps, imputed(gaps))


def test_a_column_that_is_never_seen_with_the_response_is_doubted(frame):
    gaps = lose(frame, "x", every=2).assign(y=frame["y"][::2])
    with pytest.warns(penci.PenciWarning) as caught:
        imputed(gaps, m=2)
    assert "x is never observed together with the response" in str(caught[0].message)


def test_a_small_integer_type_is_not_overrun(frame):
    frame["x"] = pd.array(np.rint(215 + 18 * frame["x"]), dtype="Float64")
    gaps = frame.assign(x=frame["x"].mask((frame["x"] > 255) | (frame["y"] > 0.5)).astype("UInt8"))
    assert pd.concat(imputed(gaps, m=20))["x"].max() == 255


def test_a_column_s_model_follows_a_curve(rng, frame):
    frame["x"] = frame["z"] ** 2 + 0.5 * rng.normal(size=N)
    drawn = pd.concat(copy[::4] for copy in imputed(lose(frame, "x"), m=10))
    assert (drawn["x"] - drawn["z"] ** 2).std() == pytest.approx(0.5, rel=0.2)


def test_a_long_tail_gives_no_absurd_values(rng, frame):
    frame["x"] = np.exp(np.abs(frame["x"]) ** 1.7 + frame["z"])
    gaps = lose(frame, "x", every=2)[["x", "z", "y"]]
    most, middle = np.log(gaps["x"].agg(["max", "median"]))
    drawn = pd.concat(penci.impute(gaps, m=100))["x"]
    assert most < np.log(drawn.max()) < most + (most - middle) / 2


def test_copies_that_are_stacked_or_lose_their_clusters_are_doubted(frame):
    copies = imputed(
        lose(frame.assign(id=frame.index // 4), "x", every=9), "y ~ x", cluster="id", m=8
    )
    with pytest.warns(penci.PenciWarning, match="looks like 8 imputed copies"):
        penci.fit("y ~ x", pd.concat(copies))
    with pytest.warns(penci.PenciWarning, match="Pass the cluster"):
        penci.confint(penci.fit("y ~ x", copies))
    pooled = penci.confint(penci.fit("y ~ x", copies, cluster="id"))
    assert "Missing values in x (45) were taken" in " ".join(pooled.summary().split())


def test_a_robust_test_says_how_its_p_value_follows_from_f(frame):
    copies = imputed(lose(frame[:60], "x"), m=10)
    for data in (copies[0], copies):
        test = penci.joint_test(penci.fit("z ~ x + y", data), ["x", "y"])
        factor = float(test.summary().partition("is that of ")[2][:5])
        expected = stats.f.sf(factor * test.statistic, test.df, test.df_denom)
        assert test.p_value == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("made", "fitted", "family", "doubt"),
    [
        ("y ~ x + z", "y ~ x * z", "gaussian", "no allowance for x:z"),
        ("y ~ x * z", "y ~ ns(x, 3)", "gaussian", r"no allowance for ns\(x, 3\)"),
        (None, "y ~ x + I(x^2)", "gaussian", "no allowance for"),
        (None, "Surv(exp(y), z > 0) ~ x", "cox", "not filled under this Cox"),
        ("y ~ x + z", "exp(y) ~ x", "gamma", "not filled under this gamma"),
        ("y ~ ns(x, 4) * z", "y ~ z:x + poly(x, 2) + z", "gaussian", None),
        ("y ~ x", "y ~ scale(x) + ns(z, 3)", "gaussian", None),
    ],
)
def test_an_analysis_beyond_the_imputation_s_model_is_doubted(frame, made, fitted, family, doubt):
    copies = imputed(lose(frame, "x", every=10), made, m=8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pooled = penci.pool(penci.confint(penci.fit(fitted, c, family=family)) for c in copies)
    assert len(caught) == bool(doubt)
    assert not doubt or pd.Series(pooled.notes).str.contains(doubt).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ xx"}, "did you mean 'x'"),
        ({"formula": 3}, "formula must be text"),
        ({"formula": "y ~ x", "response": "y"}, "leave out response"),
        ({"response": "Y"}, "did you mean 'y'"),
        ({"event": "z"}, "event needs response"),
        ({"family": "cox"}, "give its formula too"),
        ({"formula": "y ~ x", "family": "cox"}, "needs times and events"),
        ({"formula": "Surv(exp(x), z > 0) ~ y"}, "'x' has 100 missing .* times and events cannot"),
        ({"formula": "Surv(exp(y), z > 0) ~ z + strata(x > 0)"}, "strata cannot be imputed"),
        ({"formula": "y ~ z", "cluster": "x"}, "clusters cannot be imputed"),
        ({"formula": "y ~ z", "weights": "x"}, "weights cannot be imputed"),
        ({"formula": "cbind(y, z) ~ x", "family": "gaussian"}, "takes one response"),
        ({"formula": "y ~ x.rank()"}, "depends on the other rows"),
        ({"cluster": [1, 2]}, "has 2 rows"),
        ({"bounds": (0, 1)}, "must be a dict"),
        ({"bounds": {"x": 0}}, "must be a dict"),
        ({"bounds": {"x": (0, None)}}, "outside its bounds"),
        ({"bounds": {"x": (np.nan, None)}}, "finite number"),
        ({"bounds": {"w": (0, 1)}}, "not a column"),
    ],
)
def test_bad_input_is_refused_by_name(frame, options, message):
    with pytest.raises(penci.InputError, match=message):
        penci.impute(lose(frame, "x"), **options)


@pytest.mark.parametrize("rows", [2, 3, 5, 9, 20])
def test_a_tiny_frame_is_imputed(frame, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)
        for response in [None, "y"][: 1 + (rows > 2)]:
            assert (
                penci.impute(lose(frame[:rows], "x"), response=response, m=2)[0]
                .notna()
                .all(axis=None)
            )


def test_the_gaps_and_their_filling_are_described(frame):
    frame = frame.assign(**{"<b>$a`": pd.cut(frame["z"], 3, labels=["$l", "m", "h"])})
    gaps = lose(lose(frame, "x"), "<b>$a`", every=5).drop(columns="z")
    copies = penci.impute(gaps, response="y", m=3)
    assert type(copies) is list  # R's reticulate converts no other kind
    assert "160 of 400 rows have gaps: 180 values in 2 columns" in said(gaps, copies)
    found = penci.missingness(gaps, pickle.loads(pickle.dumps(copies)))
    table, report = found.tidy(), found.to_html()
    assert table[["missing", "model"]].to_numpy().tolist() == [[100, "normal"], [80, "multinomial"]]
    assert table.loc["x", "observed"] == pytest.approx(gaps["x"].mean())
    assert table.loc["x", "imputed"] == pytest.approx(np.mean([copy["x"][::4] for copy in copies]))
    assert [tick.get_text() for tick in found.plot().get_yticklabels()] == ["240", "80", "60", "20"]
    assert report.count("<img") == 3
    assert "<b>" not in report
    assert "Bartlett, J. W." in report


def test_another_program_s_copies_are_described_too(frame):
    found = penci.missingness(lose(frame, "x"), [frame, frame])
    assert found.tidy().loc["x", "imputed"] == pytest.approx(frame["x"][::4].mean())
    assert found.to_html().count("<img") == 2
    for copies, message in ((frame, "list of data frames"), ([frame[1:]], "rows and the columns")):
        with pytest.raises(penci.InputError, match=message):
            penci.missingness(frame, copies)


def test_a_complete_frame_gives_identical_copies(frame):
    copies = imputed(frame)
    pd.testing.assert_frame_equal(copies[1], frame)
    assert "0 of 400 rows have gaps" in penci.missingness(frame, copies).to_html()
    with pytest.raises(penci.InputError, match="nothing to plot"):
        penci.missingness(frame).plot()
