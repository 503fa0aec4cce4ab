"""Particular R fits, live and from files. `validation/generated/r_fits.py` draws many more."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import penci
import r_bridge
from r_bridge import objects
from r_bridge.fits import calls, reading
from r_bridge.session import run

pytestmark = pytest.mark.filterwarnings("ignore::r_bridge.RWarning")


@pytest.fixture(params=["live", "file"])
def fitted(request, needs, tmp_path):
    """The value of a test's own R code, which may use x and y."""
    needs("glmnet")

    def fit(code, X, y, **others):
        source = f"function({', '.join(['x', 'y', *others])}) {{ x <- as.matrix(x); {code} }}"
        value = run(source, X, y, *others.values(), raw=True)
        run("saveRDS", value, str(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.rds"))
        return value if request.param == "live" else path

    return fit


@pytest.fixture
def lives(simulate, rng):
    """Columns, and a matrix of heavily tied times and events."""
    X = simulate()[0]
    time = np.ceil(3 * rng.exponential(np.exp(-0.6 * (X["v0"] - 1))))
    return X, np.column_stack([time, rng.random(len(X)) < 0.8])


def test_a_file_needs_neither_r_nor_rpy2(needs, simulate, tmp_path):
    needs("glmnet")
    X, y = simulate()
    code = """function(x, y, folder) {
      x <- as.matrix(x)
      fit <- glmnet::glmnet(x, y, alpha = 0, lambda = c(2, 1), thresh = 1e-20)
      for (name in c("fit", "x", "y")) saveRDS(get(name), file.path(folder, paste0(name, ".rds")))
      fit$beta[1, 2]
    }"""
    expected = run(code, X, y, str(tmp_path)).item()
    program = (
        "import sys; sys.modules['rpy2'] = None\n"
        "import os, pathlib, r_bridge; os.chdir(sys.argv[1])\n"
        "x, y = pathlib.Path('x.rds'), pathlib.Path('y.rds')\n"
        "print(r_bridge.from_r('fit.rds', x, y, lam=1).coef['v0'])"
    )
    command = [sys.executable, "-c", program, str(tmp_path)]
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(found) == pytest.approx(expected, abs=1e-7)


def test_files_that_hold_no_fit_are_refused(needs, simulate, tmp_path):
    needs("glmnet")
    X, y = simulate()
    code = """function(x, y, folder) {
      fit <- glmnet::glmnet(as.matrix(x), y)
      save(fit, file = file.path(folder, "workspace.rds"))
      saveRDS(fit, file.path(folder, "cut.rds"), compress = FALSE)
      saveRDS(x, file.path(folder, "frame.rds"))
      fit$beta <- NULL
      saveRDS(fit, file.path(folder, "stripped.rds"))
    }"""
    run(code, X, y, str(tmp_path))
    (tmp_path / "cut.rds").write_bytes((tmp_path / "cut.rds").read_bytes()[:900])
    for name, message in {
        "absent": "No such file",
        "workspace": "save the one object",
        "cut": "cut short",
        "frame": "class data.frame",
        "stripped": "incomplete",
    }.items():
        with pytest.raises(penci.InputError, match=message):
            r_bridge.from_r(str(tmp_path / f"{name}.rds"), X, y, lam=0.1)


@pytest.mark.parametrize(
    "code",
    [
        "c(0, rep(1, 3), -Inf)",
        "-(1:3) / 2 + 1",
        "rep(c(1, 2), times = c(2, 1))",
        "3:1 * T",
        f"c({', '.join(['1.5'] * 2000)})",
    ],
    ids=lambda code: code[:20],
)
def test_constants_in_a_call_have_rs_values(needs, code):
    needs()
    expression = objects.from_session(run(f"function() quote({code})", raw=True))
    np.testing.assert_array_equal(calls.constant(expression), run(f"function() {code}"))


@pytest.mark.parametrize("code", ["c(1, w)", "rep(1:2, each = 2)", "rep(1, 1e12)", "stop('ran')"])
def test_other_expressions_are_unknown(needs, code):
    needs()
    assert calls.constant(objects.from_session(run(f"function() quote({code})", raw=True))) is None


@pytest.mark.parametrize(
    "code",
    [
        "m",
        "m != 0",
        "as(m, 'nMatrix')",
        "as(m, 'TsparseMatrix')",
        "as(m, 'RsparseMatrix')",
        "Matrix::forceSymmetric(m)",
        "Matrix::triu(m)",
        "Matrix::Diagonal(3)",
        "Matrix::Diagonal(x = c(2, 3, 4))",
    ],
)
def test_every_sparse_form_is_read(needs, code):
    needs("glmnet")
    m = "Matrix::Matrix(c(1, 0, 2, 3, 0, 0, 0, 4, 5), 3, sparse = TRUE)"
    value = run(f"function() {{ m <- {m}; {code} }}", raw=True)
    expected = run("function(m) 1 * as.matrix(m)", value)
    np.testing.assert_array_equal(objects.from_session(value).values.toarray(), expected)


@pytest.mark.parametrize(
    "code",
    [
        "glmnet::glmnet(x, y, 'binomial', lambda = 0.02)",
        "glmnet::glmnet(x, y[, 2:1], binomial(), lambda = 0.02)",
    ],
)
def test_counts_get_the_intervals_of_their_trials(fitted, simulate, rng, code):
    X = simulate()[0]
    hits = rng.binomial(5, 1 / (1 + np.exp(1 - X["v0"])))
    counts = np.column_stack([5 - hits, hits])
    given = counts[:, ::-1] if "2:1" in code else counts
    found = r_bridge.from_r(fitted(code, X, counts), X, given)
    expected = penci.fit(X, hits, family="binomial", trials=np.full(120, 5), lam=0.02)
    tables = (penci.confint(f, target="penalized").tidy() for f in (found, expected))
    pd.testing.assert_frame_equal(*tables, atol=1e-6)
    with pytest.raises(penci.InputError, match="index"):
        r_bridge.from_r(fitted(code, X, counts), X, pd.DataFrame(given, X.index[::-1]))


def test_counts_of_classes_are_refused_with_a_remedy_that_works(fitted, simulate, rng):
    X, counts = simulate()[0], 1.0 + rng.poisson(1.0, (120, 3))
    code = "glmnet::glmnet(x, y, 'multinomial', weights = w, lambda = 0.01, thresh = 1e-18)"
    with pytest.raises(penci.InputError, match="a row for each cell of y"):
        r_bridge.from_r(fitted(code, X, counts, w=None), X, counts, weights=None)
    long, y, w = pd.concat([X] * 3, ignore_index=True), np.repeat([0, 1, 2], 120), counts.T.ravel()
    fit = r_bridge.from_r(fitted(code, long, y, w=w), long, y, weights=w, weight_type="frequency")
    expected = run(
        f"function(x, y, w) predict({code}, x, type = 'response')", X.to_numpy(), counts, None
    )
    np.testing.assert_allclose(fit.predict(X), expected[:, :, 0], atol=1e-6)


def test_a_sparse_matrix_keeps_its_names(fitted, simulate, tmp_path):
    X, y = simulate()
    code = "glmnet::glmnet(Matrix::Matrix(x, sparse = TRUE), y, penalty.factor = f, lambda = 0.3)"
    in_r, matrix = fitted(code, X, y, f=[1, 1, 1, 1, 1, 0]), sparse.csc_array(X.to_numpy())
    fit = r_bridge.from_r(in_r, matrix, y, keep="v5")
    pd.testing.assert_series_equal(fit.coef, r_bridge.from_r(in_r, X, y, keep="v5").coef, atol=1e-7)
    fit.save(tmp_path / "fit.json")
    np.testing.assert_allclose(penci.load(tmp_path / "fit.json").predict(X), fit.predict(matrix))


def test_stratified_times_bring_their_strata(fitted, lives):
    (X, y), site = lives, np.arange(120) % 3
    times = "glmnet::stratifySurv(survival::Surv(y[, 1], y[, 2]), site)"
    in_r = fitted(f"glmnet::glmnet(x, {times}, 'cox', lambda = 0.05)", X, y, site=site)
    fit = r_bridge.from_r(in_r, X, fitted(times, X, y, site=site))
    options = {"family": "cox", "strata": site, "ties": usual_ties(), "lam": 0.05}
    np.testing.assert_allclose(fit.coef, penci.fit(X, penci.Surv(*y.T), **options).coef, atol=1e-6)
    with pytest.raises(penci.InputError, match="strata"):
        r_bridge.from_r(in_r, X, y)


def usual_ties():
    return run("function() c(eval(formals(glmnet::glmnet)$cox.ties), 'breslow')")[0]


def test_the_rule_for_ties_is_the_one_that_reproduces_the_fit(fitted, lives, monkeypatch):
    """Whatever the installed version would use today."""
    X, y = lives
    monkeypatch.setattr(reading, "default_ties", lambda: "efron")
    code = "glmnet::glmnet(x, survival::Surv(y[, 1], y[, 2]), 'cox', lambda = 0.05, thresh = 1e-20)"
    expected = run(f"function(x, y) as.numeric({code}$beta)", X.to_numpy(), y)
    np.testing.assert_allclose(r_bridge.from_r(fitted(code, X, y), X, y).coef, expected, atol=1e-6)
    other = "efron" if usual_ties() == "breslow" else "breslow"
    with pytest.raises(penci.InputError, match="leave ties out"):
        r_bridge.from_r(fitted(code, X, y), X, y, ties=other)


@pytest.mark.parametrize("rule", ["Breslow", "Efron"])
def test_without_ties_the_installed_version_says_the_rule(needs, lives, monkeypatch, rule):
    needs("glmnet")
    X, y = lives[0], lives[1] + np.arange(120)[:, None] * [1e-3, 0]
    assert reading.default_ties() == usual_ties()
    monkeypatch.setattr(reading, "default_ties", rule.lower)
    code = "function(x, y) glmnet::glmnet(x, survival::Surv(y[, 1], y[, 2]), 'cox', lambda = 0.05)"
    assert rule in r_bridge.from_r(run(code, X.to_numpy(), y, raw=True), X, y).summary()


@pytest.mark.parametrize("table", ["lung", "pbc"])
def test_times_in_days_are_reproduced_although_glmnet_loses_their_ties(needs, table):
    needs("glmnet")
    rows = f"survival::{table}"
    X = run(f"function() cbind({rows}$age, as.numeric({rows}$sex))")
    y = run(f"function() cbind({rows}$time, {rows}$status == 2)")
    code = "function(x, y) glmnet::glmnet(x, survival::Surv(y[, 1], y[, 2]), 'cox')"
    in_days, in_years = (run(code, X, y / [unit, 1], raw=True) for unit in (1, 365))
    fit = r_bridge.from_r(in_days, X, y, lam=0.02)
    expected = r_bridge.from_r(in_years, X, y / [365, 1], lam=0.02)
    np.testing.assert_allclose(fit.coef, expected.coef, atol=1e-7)
    with pytest.raises(penci.InputError, match="not the data"):
        r_bridge.from_r(in_days, X, np.vstack([y[1::-1], y[2:]]), lam=0.02)


def test_ties_in_the_order_of_sorted_rows_are_reproduced_with_a_warning(needs, fitted, lives):
    needs("ncvreg")
    order = np.argsort(lives[0]["v1"])
    X, y = lives[0].iloc[order].reset_index(drop=True), lives[1][order]
    code = "do.call(ncvreg::ncvsurv, list(x, y, 'lasso', lambda = c(0.2, 0.05), eps = 1e-11))"
    with pytest.warns(penci.PenciWarning, match='ties="efron"'):
        fit = r_bridge.from_r(fitted(code, X, y), X, y, lam=0.05)
    expected = run(f"function(x, y) {code}$beta[, 2]", X.to_numpy(), y)
    np.testing.assert_allclose(fit.coef, expected, atol=1e-6)
    assert "order of the rows" in penci.confint(fit).summary()
    assert "handled by Efron" not in " ".join(penci.confint(fit).summary().split())
    apart = penci.Surv(y[:, 0] - np.arange(120)[::-1] * 1e-4, y[:, 1])
    curves = (
        penci.survival(f, X[:2], times=[1, 2]).tidy()
        for f in (fit, penci.fit(X, apart, family="cox", lam=0.05))
    )
    pd.testing.assert_frame_equal(*curves, atol=1e-6)
    efron = r_bridge.from_r(fitted(code, X, y), X, y, lam=0.05, ties="efron")
    own = penci.fit(X, penci.Surv(*y.T), family="cox", lam=0.05)
    np.testing.assert_allclose(efron.coef, own.coef, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("alpha = a, lambda = 10^seq(6, -2, length = 40)", {"penalty": "lasso"}),
        ("alpha = 0 * a", {"penalty": penci.ElasticNet(0.05)}),
        ("upper.limits = a / 2, lambda = 5:3 / 10", {"upper": 0.1}),
        ("upper.limits = a / 2, lambda = 5:3 / 10", {"upper": np.inf}),
        ("standardize = a > 1", {"standardize": True}),
        ("penalty.factor = a + 1:6 %% 2", {"penalty_factor": np.ones(6)}),
        ("penalty.factor = a + 0 * 1:6", {"penalty_factor": [np.inf, 1, 1, 1, 1, 1]}),
    ],
)
def test_wrong_answers_for_variables_are_refused(needs, simulate, arguments, options):
    needs("glmnet")
    X, y = simulate()
    in_r = run(
        f"function(x, y, a) glmnet::glmnet(x, y, {arguments})", X.to_numpy(), y, 0.7, raw=True
    )
    with pytest.raises(penci.InputError, match=r"do not solve|not the data"):
        r_bridge.from_r(in_r, X, y, lam=0.3, **options)


def test_caret_is_read_in_the_units_of_x(needs, fitted, simulate):
    needs("caret")
    X, y = simulate()
    code = """caret::train(x, y, method = 'glmnet', preProcess = c('center', 'scale'),
      trControl = caret::trainControl('none'), tuneGrid = data.frame(alpha = 1, lambda = 0.3))"""
    fit = r_bridge.from_r(fitted(code, X, y), X, y)
    np.testing.assert_allclose(fit.coef, penci.fit(X, y, lam=0.3).coef, atol=1e-6)
    assert "caret" in fit.summary()
    for code, message in (
        ("caret::train(x, y, method = 'lm', trControl = caret::trainControl('none'))", "'lm'"),
        (
            """caret::train(x, factor(y > 5), method = 'glmnet',
              trControl = caret::trainControl('cv', 2, sampling = 'down'))""",
            "sampling = NULL",
        ),
    ):
        with pytest.raises(penci.InputError, match=message):
            r_bridge.from_r(fitted(code, X, y), X, y)


def test_a_fit_that_r_left_unfinished_is_finished_with_a_warning(needs, fitted, simulate):
    needs("ncvreg")
    X, y = simulate()
    code = "ncvreg::ncvreg(x, y, penalty = 'lasso', lambda = c(3, 0.01), eps = 10)"
    with pytest.warns(penci.PenciWarning, match="had not reached a minimum"):
        fit = r_bridge.from_r(fitted(code, X, y), X, y, lam=0.01)
    np.testing.assert_allclose(fit.coef, penci.fit(X, y, lam=0.01).coef, atol=1e-6)


def test_rows_that_glmnet_4_miscounts_are_named(fitted, lives):
    X, y = lives[0], np.column_stack([np.zeros(120), lives[1]])
    y[6] = [100, 101, 0]
    code = "glmnet::glmnet(x, survival::Surv(y[, 1], y[, 2], y[, 3]), 'cox', lambda = 0.05)"
    if run("function() packageVersion('glmnet') < '5'").item():
        with pytest.raises(penci.InputError, match=r"without rows 7$"):
            r_bridge.from_r(fitted(code, X, y), X, y)
        X, y = X.drop(index=6), np.delete(y, 6, axis=0)
    fit = r_bridge.from_r(in_r := fitted(code, X, y), X, y)
    expected = reading.read(in_r).coef[0]
    np.testing.assert_allclose(fit.coef, expected, atol=2e-3)  # R's own thresholds
