"""Intervals under constraints, beside those of problems that need none, and beside geometry."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

import penci
from tests.responses import response

ENDS = ["conf_low", "conf_high"]
FAMILIES = ["gaussian", "binomial", "poisson", "cox"]


def penalized(fit, **options):
    return penci.confint(fit, target="penalized", **options).tidy()


def drawn(rng, family, n=400, p=4):
    """Strong effects, so that no coefficient is near its kink; and options for the rows."""
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1)) + 0.3
    gain = 1.6 if family == "binomial" else 1.0
    y = response(family, gain * X[:, :4] @ [0.5, 0.5, -0.7, 0.6], rng)
    by_row = {"weights": rng.uniform(0.5, 2, n), "offset": rng.normal(0, 0.2, n), "family": family}
    return X, y, by_row | ({"strata": rng.integers(2, size=n)} if family == "cox" else {})


def summed(X):
    return np.column_stack([X[:, 0] + X[:, 1], X[:, 2:]])


def doubled(table):
    """The table for the summed column, with its row twice."""
    first = int("Intercept" in table.index)
    return table.iloc[np.insert(np.arange(len(table)), first, first)].to_numpy()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["lasso", "enet", "adaptive"])
@pytest.mark.parametrize("has_clusters", [False, True])
def test_the_normal_map_of_two_equal_coefficients_is_that_of_one(
    rng, family, penalty, has_clusters
):
    X, y, options = drawn(rng, family)
    options |= {"lam": 0.005, "penalty": penalty, "standardize": False}
    options["cluster"] = np.arange(400) // 4 if has_clusters else None
    tied = penalized(penci.fit(X, y, constraints="x0 = x1", **options))
    one = penalized(penci.fit(summed(X), y, penalty_factor=[2, 1, 1], **options))
    # The adaptive lasso's weights are followed exactly in one, and to first order in the other.
    slack = 0.02 if penalty == "adaptive" else 1e-5
    assert tied[ENDS].to_numpy() == pytest.approx(
        doubled(one[ENDS]), abs=slack * tied["std_error"].max()
    )
    if penalty == "lasso":  # otherwise a pivot bears its twin's penalty, though not its own
        assert tied["std_error"].to_numpy() == pytest.approx(doubled(one["std_error"]), rel=1e-6)


def test_a_first_stage_that_fixes_a_coefficient_is_carried_through(rng):
    X, y, options = drawn(rng, "gaussian")
    options |= {"lam": 0.02, "standardize": False, "keep_coef": "initial"}
    tied = penalized(penci.fit(X + 2, y, constraints="x0 = x1", keep=[3], **options))
    one = penalized(penci.fit(summed(X + 2), y, penalty_factor=[2, 1, 1], keep=[2], **options))
    assert tied[ENDS].to_numpy() == pytest.approx(doubled(one[ENDS]), abs=3e-4)
    with pytest.raises(penci.InputError, match="a constraint involves x0, which keep_coef"):
        penalized(penci.fit(X, y, constraints="x0 >= x1", keep=[0], **options))


@pytest.mark.parametrize("family", FAMILIES)
def test_an_inequality_far_from_binding_changes_no_interval(rng, family):
    X, y, options = drawn(rng, family, p=7)
    free, loose = (
        penci.fit(X, y, lam=0.04, constraints=c, **options) for c in (None, "x0 + x5 <= 9")
    )
    pd.testing.assert_frame_equal(penalized(loose), penalized(free), atol=1e-4)
    pd.testing.assert_frame_equal(penci.confint(loose).tidy(), penci.confint(free).tidy())
    assert "Inequalities apply to the penalized fit only" in penci.confint(loose).summary()


def test_near_an_inequality_the_ends_are_those_of_its_geometry(rng):
    """Under x1 >= its limit, x0's coefficient is the smaller of two linear functions of the error:
    its least squares estimate with x1 free, and with x1 at the limit."""
    X = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 500)
    y = X @ [1.0, 1.0] + rng.normal(size=500)
    loadings = np.linalg.pinv(X)
    limit = float(loadings[1] @ y - 0.3 * np.linalg.norm(loadings[1]))
    pieces = np.array([loadings[0], X[:, 0] / (X[:, 0] @ X[:, 0])])
    values = np.array([pieces[0] @ y, pieces[1] @ (y - limit * X[:, 1])])
    plane = np.linalg.qr(pieces.T, mode="r").T
    angle = np.arccos(plane[0] @ plane[1] / np.linalg.norm(plane, axis=1).prod())
    radius = optimize.brentq(
        lambda r: stats.norm.sf(r) + angle / (2 * np.pi) * np.exp(-(r**2) / 2) - 0.025, 1, 4
    )
    circle = np.array([np.cos(turn := np.linspace(0, 2 * np.pi, 20_000)), np.sin(turn)])
    highest = (values[:, None] + radius * plane @ circle).min(axis=0).max()
    fit = penci.fit(X, y, lam=0, intercept=False, constraints=f"x1 >= {limit!r}")
    low, high = penalized(fit, sigma=1.0).loc["x0", ENDS]
    # Downwards the first piece is followed, with no turn. The search finds a ridge only roughly.
    assert low == pytest.approx(values[0] - stats.norm.isf(0.025) * np.linalg.norm(plane[0]))
    assert high - values[0] == pytest.approx(highest - values[0], rel=0.03)
    assert penalized(fit, sigma=1.0).loc["x1", "conf_low"] == pytest.approx(limit)


def test_coefficients_that_can_only_leave_zero_together_do(rng):
    X = rng.normal(size=(300, 6))
    y = 0.12 * (X[:, 0] - X[:, 1]) + rng.normal(size=300)
    gap = (X[:, 0] - X[:, 1]) / np.sqrt(2)
    options = {"lam": 1.1 * abs(np.cov(gap, y)[0, 1]) / np.sqrt(2), "standardize": False}
    fit = penci.fit(X[:, :2], y, constraints="x0 + x1 = 0", **options)
    one = penalized(penci.fit(X[:, :1] - X[:, 1:2], y, penalty_factor=[2], **options))
    table = penalized(fit)
    assert fit.selected == []
    assert table.loc["x0", ENDS].tolist() == pytest.approx(one.loc["x0", ENDS].tolist(), abs=1e-4)
    assert table.loc["x1", "conf_low"] == pytest.approx(-table.loc["x0", "conf_high"], abs=1e-8)
    assert table.loc["x0", "conf_high"] > 0.03


@pytest.fixture
def doses(rng):
    dose = rng.choice(["a", "b", "c", "d", "e"], 250)
    frame = pd.DataFrame({"dose": dose, "age": rng.normal(50, 10, 250), "z": rng.normal(size=250)})
    frame["y"] = 0.45 * (dose != "a") + 0.02 * frame["age"] + rng.normal(size=250)
    frame.loc[3, "age"] = np.nan
    names = penci.fit("y ~ dose", frame).coef.index
    chain = " <= ".join(["0", *names])
    return penci.fit("y ~ .", frame, lam=0.01, constraints=chain, missing="drop")


def test_intervals_are_nested_and_agree_with_their_p_values(doses):
    table = penalized(doses)
    for name, p_value in table["p_value"][table["p_value"].between(1e-4, 0.8)].items():
        for gain, holds_zero in ((0.9, True), (1.1, False)):
            low, high = penalized(doses, terms=name, level=1 - gain * p_value).loc[name, ENDS]
            assert (low <= 0 <= high) == holds_zero
    assert table["p_value"].between(1e-4, 0.8).sum() >= 3
    for wider in (penalized(doses, level=0.99), penalized(doses, simultaneous=True)):
        assert (wider["conf_low"] <= table["conf_low"]).all()
        assert (wider["conf_high"] > table["conf_high"]).all()
    assert (table["conf_low"].iloc[1:5] >= 0).all()
    assert table["estimate"].between(table["conf_low"], table["conf_high"]).all()


def test_an_interval_does_not_depend_on_the_other_terms_asked_for(doses):
    whole = penalized(doses)
    for name in whole.index:
        assert penalized(doses, terms=name).iloc[0].tolist() == pytest.approx(
            whole.loc[name].tolist()
        )
    test = penci.joint_test(doses, "dose", target="penalized")
    assert (
        whole["p_value"].iloc[1:5].min() / 2 < test.p_value < 5 * whole["p_value"].iloc[1:5].min()
    )


@pytest.mark.parametrize("options", [{}, {"method": "nodewise"}, {"target": "penalized"}])
@pytest.mark.parametrize("p", [5, 90])
def test_a_coefficient_that_equalities_fix_has_a_point_for_an_interval(rng, options, p):
    X = rng.normal(size=(70, p))
    y = X[:, :3] @ [1, 0.3, 1] + rng.normal(size=70)
    fit = penci.fit(X, y, constraints="x0 + x1 + x2 = 2.3; x0 + x2 = 2")
    intervals = penci.confint(fit, terms=range(4), adjust="holm", **options)
    table = intervals.tidy()
    assert table.loc["x1", ["estimate", "std_error", *ENDS]].tolist() == pytest.approx(
        [0.3, 0, 0.3, 0.3]
    )
    assert table["p_value"].isna().tolist() == [False, True, False, False]
    assert "fixed, and not estimated: x1" in intervals.summary()
    if "target" not in options:
        row = penci.confint(fit, contrasts={"x0": 1, "x2": 1}, **options).tidy().iloc[0]
        assert row.tolist() == pytest.approx([2, 0, 2, 2, np.nan], nan_ok=True)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("method", "p"), [("auto", 6), ("nodewise", 6), ("auto", 130)])
def test_the_model_with_two_equal_coefficients_is_that_with_one(rng, family, method, p):
    X, y, options = drawn(rng, family, n=110, p=p)
    options |= {"cluster": np.arange(110) // 2, "lam": 0.1}
    tied = penci.confint(penci.fit(X, y, constraints="x0 = x1", **options), method=method)
    one = penci.confint(penci.fit(summed(X), y, **options), method=method)
    assert tied.method == one.method
    # On wide data the pivot has a direction of its own, which differs a little.
    slack = 0.1 * one.tidy().loc["x0", "std_error"] if p > 100 else 1e-7
    assert tied.tidy()[ENDS].to_numpy() == pytest.approx(
        doubled(one.tidy()[ENDS]), abs=slack, nan_ok=True
    )
    assert "The model is taken to satisfy x0 = x1." in tied.summary()


def test_firths_fit_honours_an_equality_with_a_constant(rng):
    X = rng.normal(size=(40, 4))
    y, options = response("binomial", X[:, 0], rng), {"family": "binomial", "lam": 0.1}
    tied = penci.confint(penci.fit(X, y, constraints="x1 = x0 + 0.5", **options), method="firth")
    one = penci.confint(penci.fit(summed(X), y, offset=0.5 * X[:, 1], **options), method="firth")
    expected = doubled(one.tidy()[ENDS]) + 0.5 * (np.arange(5) == 2)[:, None]
    assert tied.tidy()[ENDS].to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("p", [12, 120])
def test_under_a_sum_to_zero_only_ratios_of_the_parts_matter(rng, p):
    logs = rng.normal(size=(80, p))
    y = logs[:, 0] - logs[:, 3] + 0.5 * rng.normal(size=80)
    total = optimize.LinearConstraint(np.ones(p), 0, 0)

    def model(X, **options):
        return penci.confint(penci.fit(X, y, constraints=total), **options).tidy().iloc[-p:]

    counts = model(logs + rng.normal(size=(80, 1)))
    assert abs(counts["estimate"].sum()) < 1e-10
    assert counts.loc["x0", "conf_low"] < 1 < counts.loc["x0", "conf_high"] < 1.4
    for X in (logs - logs.mean(axis=1, keepdims=True), sparse.csc_array(logs)):
        assert model(X).to_numpy() == pytest.approx(counts.to_numpy(), abs=1e-6)
    assert model(logs[:, ::-1]).to_numpy()[::-1] == pytest.approx(counts.to_numpy(), abs=1e-6)
    assert model(logs, terms=[5, 2]).to_numpy() == pytest.approx(
        counts.iloc[[5, 2]].to_numpy(), abs=1e-6
    )


def test_a_sum_to_zero_identifies_every_level_of_a_factor(rng):
    group = rng.integers(3, size=90)
    y = group + rng.normal(size=90)
    fit = penci.fit(np.eye(3)[group], y, lam=0.01, constraints="x0 + x1 + x2 = 0")
    means = pd.Series(y).groupby(group).mean()
    estimates = penci.confint(fit).tidy()["estimate"]
    assert estimates.tolist() == pytest.approx([means.mean(), *(means - means.mean())])
    assert np.isfinite(penalized(fit)[ENDS]).all(axis=None)
    assert penci.joint_test(fit, range(3), cov="classical").p_value == pytest.approx(
        stats.f_oneway(*(y[group == k] for k in range(3))).pvalue
    )


@pytest.mark.parametrize("ratio", [1e2, 1e4])
@pytest.mark.parametrize("constraint", ["x0 + x1 = 0", "x0 + x1 <= 0"])
def test_tied_columns_may_be_in_very_different_units(rng, ratio, constraint):
    X = rng.normal(size=(200, 3))
    y = X @ [0.8, 0.8, 0.5] + rng.normal(size=200)
    X[:, 1] /= ratio
    table = penalized(penci.fit(X, y, lam=0, constraints=constraint))
    one = penalized(penci.fit(np.column_stack([X[:, 0] - X[:, 1], X[:, 2]]), y, lam=0)).loc["x0"]
    assert table.loc["x0", ENDS].tolist() == pytest.approx(one[ENDS].tolist(), abs=1e-4)
    assert table.loc["x1", ENDS].tolist() == pytest.approx((-one[ENDS][::-1]).tolist(), abs=1e-4)


def test_the_automatic_lam_sees_only_ratios_of_the_parts(rng):
    logs = rng.normal(size=(80, 30))
    y, total = (
        logs[:, 0] - logs[:, 3] + rng.normal(size=80),
        optimize.LinearConstraint(np.ones(30), 0, 0),
    )
    shares, counts = (
        penci.fit(X, y, constraints=total, standardize=False)
        for X in (logs, logs + 3 * rng.normal(size=(80, 1)))
    )
    assert counts.coef.to_numpy() == pytest.approx(shares.coef.to_numpy(), abs=1e-7)
    assert len(shares.selected) >= 2


def test_hazards_drift_only_within_the_equalities(rng):
    X, y, options = drawn(rng, "cox")
    total = "x0 + x1 + x2 = 0"
    tied, centred = (
        penci.hazards_test(penci.fit(form, y, constraints=total, **options)).tidy()
        for form in (X, X - np.outer(X[:, :3].mean(axis=1), [1, 1, 1, 0]))
    )
    ratios = np.column_stack([X[:, :2] - X[:, 2:3], X[:, 3]])
    free = penci.hazards_test(penci.fit(ratios, y, **options)).tidy()
    assert tied.iloc[-2:].to_numpy() == pytest.approx(free.iloc[-2:].to_numpy())
    assert centred.to_numpy() == pytest.approx(tied.to_numpy())


def test_what_the_equalities_settle_is_not_tested_by_any_call(rng):
    frame = pd.DataFrame(rng.normal(size=(60, 4)), columns=list("yabc"))
    fit = penci.fit("y ~ .", frame, constraints="a + b = 1; c = 0.1")
    with pytest.raises(penci.InputError, match="do not let a, b all be zero"):
        penci.joint_test(fit, ["a", "b"])
    assert penci.effects(fit, "c").tidy()["p_value"].isna().all()
    intervals = penci.confint(fit)
    assert penci.pool([intervals] * 3).tidy()["p_value"].isna().tolist() == [False] * 3 + [True]
    assert "a + b = 1, c = 0.1." in " ".join(str(penci.table(intervals)).split())
