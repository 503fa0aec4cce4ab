"""Cox models against R's survival package, and against the partial likelihood written out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import penci
from tests.responses import response

#: The data in R, and a formula that both programs read.
MODELS = {
    "lung": (
        "na.omit(survival::lung[c('time', 'status', 'age', 'sex', 'ph.ecog', 'wt.loss')])",
        "Surv(time, status) ~ age + sex + ph.ecog + wt.loss",
    ),
    "veteran": ("survival::veteran", "Surv(time, status) ~ trt + karno + age + strata(celltype)"),
    "heart": (
        "survival::heart",
        "Surv(start, stop, event) ~ age + year + surgery + transplant + cluster(id)",
    ),
}
_COXPH = """function(d, formula, ties, times) {
  formula <- as.formula(formula, asNamespace("survival"))
  fit <- survival::coxph(formula, d, ties = ties, robust = TRUE, model = TRUE,
                         control = survival::coxph.control(eps = 1e-13, toler.chol = 1e-14))
  plain <- fit
  plain$var <- fit$naive.var
  curve <- summary(survival::survfit(plain, d[1, ], conf.type = "log-log"), times)
  list(coef = coef(fit), robust = sqrt(diag(fit$var)), classical = sqrt(diag(fit$naive.var)),
       concordance = fit$concordance[["concordance"]], drift = survival::cox.zph(fit)$table[, 1],
       curve = cbind(curve$surv, curve$lower, curve$upper))
}"""


@pytest.mark.filterwarnings("ignore::penci.PenciWarning")  # veteran's hazards are not proportional
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", MODELS)
def test_the_unpenalized_fit_is_coxphs(r_session, name, ties):
    session, (source, formula), times = r_session("survival"), MODELS[name], [30.0, 100.0, 300.0]
    data = session.run(f"function() {source}", raw=True)
    frame = pd.DataFrame(session.run("function(d) lapply(d, as.vector)", data))
    in_r = session.run(_COXPH, data, formula, ties, times)
    fit = penci.fit(formula, frame, family="cox", ties=ties, lam=0, tol=1e-12)
    np.testing.assert_allclose(fit.coef, in_r["coef"], atol=1e-8)
    for cov in ("robust", "classical"):
        table = penci.confint(fit, method="exact", cov=cov).tidy()
        np.testing.assert_allclose(table["std_error"], in_r[cov], rtol=1e-7)
    assert fit.concordance() == pytest.approx(in_r["concordance"][0])
    np.testing.assert_allclose(penci.hazards_test(fit).tidy()["statistic"], in_r["drift"], 1e-6)
    curve = penci.survival(fit, frame.head(1), times).tidy()
    np.testing.assert_allclose(curve[["estimate", "conf_low", "conf_high"]], in_r["curve"], 1e-6)


def log_likelihood(eta, y, rows=slice(None)):
    """Breslow's, by its definition."""
    eta, time, event = eta[rows], y.time[rows], y.event[rows]
    return sum(eta[i] - np.log(np.exp(eta[time >= time[i]]).sum()) for i in np.flatnonzero(event))


def simulate(rng, n=80, p=5):
    X = rng.normal(size=(n, p))
    return X, response("cox", X[:, 0] - 0.7 * X[:, 1], rng)


@given(st.integers(0, 999), st.sampled_from([1, 6]))
def test_no_nearby_point_has_a_lower_lasso_objective(seed, digits):
    rng = np.random.default_rng(seed)
    X, y = simulate(rng, 40)
    y = replace(y, time=np.round(y.time + 0.1, digits))
    coef = penci.fit(X, y, family="cox", lam=0.05, ties="breslow", standardize=False).coef

    def objective(b):
        return 0.05 * np.abs(b).sum() - log_likelihood(X @ b, y) / 40

    steps = 1e-3 * np.vstack([np.eye(5), -np.eye(5)])
    assert all(objective(coef.to_numpy()) < objective(coef.to_numpy() + s) for s in steps)


def test_cross_validation_leaves_one_row_out_as_verweij_and_van_houwelingen_do(rng):
    (X, y), lams, rows = simulate(rng, 30), [0.2, 0.05], np.arange(30)
    expected = np.zeros(2)
    for training in (rows != row for row in rows):
        part = penci.Surv(y.time[training], y.event[training])
        for k, coef in enumerate(
            penci.path(X[training], part, family="cox", lams=lams).coef.values
        ):
            expected[k] -= 2 * (log_likelihood(X @ coef, y) - log_likelihood(X @ coef, y, training))
    tuning = penci.path(X, y, family="cox", lams=lams).select(penci.CV(rows)).tuning
    np.testing.assert_allclose(tuning["criterion"], expected / 30, rtol=1e-6)


@pytest.mark.parametrize("target", ["model", "penalized"])
def test_cutting_follow_up_into_rows_changes_nothing(rng, target):
    X, y = simulate(rng, 200)
    middle, subject = y.time * rng.uniform(0.2, 0.8, 200), np.tile(np.arange(200), 2)
    cut = penci.Surv(
        np.append(middle, y.time),
        np.append(np.zeros(200, bool), y.event),
        np.append(np.zeros(200), middle),
        id=subject,
    )
    # The loss is a mean over rows, so twice the rows halve lam.
    whole = penci.confint(penci.fit(X, y, family="cox", lam=0.06), target=target).tidy()
    parts = penci.confint(penci.fit(X[subject], cut, family="cox", lam=0.03), target=target).tidy()
    np.testing.assert_allclose(parts["estimate"], whole["estimate"], atol=1e-6)
    np.testing.assert_allclose(parts["std_error"], whole["std_error"], rtol=0.02)


@pytest.mark.parametrize("lam", ["auto", "cv", "cv1se", "aic", "bic", "ebic", "gic", "ric"])
def test_every_tuning_rule_finds_the_signals(rng, lam):
    fit = penci.fit(*simulate(rng, 200, 20), family="cox", lam=lam)
    assert fit.selected[:2] == ["x0", "x1"]
    assert len(fit.selected) < 15


@pytest.mark.parametrize("method", ["sis", "isis", "subset"])
def test_screening_is_not_misled_by_a_cause_of_censoring(rng, method):
    X = rng.normal(size=(200, 300))
    time, end = rng.exponential(np.exp(-X[:, 7] + X[:, 9])), np.exp(2 * X[:, 0])
    y = penci.Surv(np.minimum(time, end), time <= end)
    assert set(penci.screen(X, y, family="cox", method=method, size=2).selected) == {"x7", "x9"}


def test_split_intervals_hold_the_truth(rng):
    table = penci.split_confint(*simulate(rng, 300, 400), family="cox", n_splits=10).tidy()
    assert 0 < table.loc["x0", "conf_low"] < 1 < table.loc["x0", "conf_high"]
    assert (table["p_value"].iloc[2:] > 0.05).all()


def test_the_estimator_takes_scikit_survivals_response(rng):
    X, y = simulate(rng)
    structured = np.rec.fromarrays([y.event, y.time], names="dead,days")
    model = penci.sklearn.PenalizedCox(lam=0.05).fit(X, structured)
    fit = penci.fit(X, y, family="cox", lam=0.05)
    np.testing.assert_allclose(np.exp(model.predict(X)), fit.predict(X, kind="risk"))
    assert model.score(X, structured) == pytest.approx(fit.concordance())


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (penci.Surv([1, 2, 3, 4], [0, 0, 0, 0]), "no event|censored"),
        (penci.Surv([1, -2, 3, 4], [1, 0, 1, 1]), "negative"),
        (penci.Surv([1, 2, 3, 4], [1, 0, 1, 1], [0, 3, 0, 0]), "start"),
        (penci.Surv([1, 2, 3, 4], [0, 1, 2, 1]), "event"),
        (penci.Surv([1, 2, 3, 4], ["dead", "alive", "dead", "dead"]), "'alive', 'dead'"),
        ([1, 2, 3, 4], "penci.Surv"),
    ],
)
def test_bad_responses_are_refused(y, message):
    with pytest.raises(penci.InputError, match=message):
        penci.fit([[1], [3], [2], [5]], y, family="cox")


def test_monotone_likelihood_is_warned_of(rng):
    X, y = simulate(rng)
    X[:, 4] = ~y.event
    with pytest.warns(penci.PenciWarning, match="Monotone likelihood.*x4"):
        assert penci.fit(X, y, family="cox", keep="x4").separated


@pytest.mark.parametrize(("method", "p"), [("firth", 12), ("nodewise", 12), ("nodewise", 150)])
def test_a_shift_of_the_columns_in_each_stratum_changes_no_interval(rng, method, p):
    X, strata = rng.normal(size=(120, p)), rng.integers(8, size=120)
    y = penci.Surv(rng.exponential(np.exp(-X[:, 0])), rng.random(120) < 0.9)
    plain, shifted = (
        penci.confint(penci.fit(columns, y, family="cox", strata=strata), method=method).tidy()
        for columns in (X, X + 3 * rng.normal(size=(8, p))[strata])
    )
    # The pilot and the bias are iterated, and on wide data rounding can change a term's neighbours.
    assert np.isclose(shifted, plain, rtol=0, atol=1e-4).all(axis=1).mean() > 0.95


@pytest.mark.parametrize("method", ["firth", "nodewise"])
@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_a_column_that_is_constant_in_each_stratum_gets_no_interval(rng, method):
    X, strata = rng.normal(size=(120, 5)), rng.integers(8, size=120)
    X[:, 4], y = 0.1 * strata, penci.Surv(rng.exponential(np.exp(-X[:, 0])), np.ones(120))
    intervals = penci.confint(penci.fit(X, y, family="cox", strata=strata), method=method)
    assert intervals.tidy()["conf_low"].isna().tolist() == [False] * 4 + [True]
    assert any("x4" in note for note in intervals.notes)


def test_a_level_with_no_events_does_not_hide_a_drift():
    frame = penci.datasets.trial().assign(odd=0)
    frame.loc[frame.index[frame["died"] == 0][:3], "odd"] = 1
    whole = penci.fit("Surv(months, died) ~ treated + age + odd", frame, family="cox")
    rest = penci.fit("Surv(months, died) ~ treated + age", frame[frame["odd"] == 0], family="cox")
    pd.testing.assert_frame_equal(
        penci.hazards_test(whole).tidy(), penci.hazards_test(rest).tidy(), atol=0.02
    )


@pytest.mark.parametrize(
    "terms",
    [
        "age * strata(sex)",
        "age:strata(sex) + offset(wt.loss / 50)",
        "factor(ph.ecog > 0) * strata(sex) + wt.loss + cluster(inst)",
        "age + factor(ph.ecog > 0) - 1",
    ],
)
def test_crossed_strata_and_a_missing_intercept_mean_what_they_mean_to_coxph(r_session, terms):
    session, formula = r_session("survival"), f"Surv(time, status) ~ {terms}"
    data = session.run("function() survival::lung", raw=True)
    frame = pd.DataFrame(session.run("function(d) lapply(d, as.vector)", data))
    source = (
        "function(d, f) unname(coef(survival::coxph(as.formula(f, asNamespace('survival')), d)))"
    )
    fit = penci.fit(formula, frame, family="cox", lam=0, missing="drop")
    np.testing.assert_allclose(fit.coef, session.run(source, data, formula), atol=1e-6)
