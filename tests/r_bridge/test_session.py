"""Values, conditions and threads, between Python and a real R."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import penci
import r_bridge
from r_bridge.session import run

AWKWARD = ['say "hi"', "two words", "`tick`", "'); stop('ran'); ('", "größe", "NA"]


@pytest.fixture(autouse=True)
def _r(needs):
    needs()


def test_a_matrix_keeps_its_layout():
    X = np.arange(6.0).reshape(2, 3)
    for given in (X, np.asfortranarray(X), X.astype(np.float32), X.astype(int)):
        assert run("function(x) x[1, 3]", given) == 2
        np.testing.assert_array_equal(run("function(x) t(x)", given), X.T)


def test_a_sparse_matrix_stays_sparse(needs):
    needs("glmnet")
    X = sparse.csr_array(np.array([[0, 2.0, 0], [3, 0, 0]]))
    np.testing.assert_array_equal(run("function(x) Matrix::t(x)", X).toarray(), X.T.toarray())


def test_missing_values_of_every_type_cross_both_ways():
    frame = pd.DataFrame(
        {
            "whole": pd.array([1, None], "Int64"),
            "flag": pd.array([True, None], "boolean"),
            "text": ["NA", None],
            "level": pd.Categorical(["b", None], ["b", "a"]),
            "real": [1, np.nan],
        }
    )
    kinds = run("function(d) sapply(d, class)", frame)
    assert kinds == ["integer", "logical", "character", "factor", "numeric"]
    assert run("function(d) is.na(d)", frame).tolist() == [[False] * 5, [True] * 5]
    back = run("function(d) d", frame)
    assert back.isna().equals(frame.isna())
    assert list(back["level"].cat.categories) == ["b", "a"]


def test_integers_too_large_for_r_become_doubles():
    assert run("function(x) x", np.array([-(2**31), 2**40])).tolist() == [-(2**31), 2**40]


def test_errors_and_warnings_become_pythons(capfd):
    with pytest.raises(r_bridge.RError, match="no good"):
        run("function(text) stop(text)", "no good")
    with pytest.warns(r_bridge.RWarning, match="careful") as caught:
        assert run("function() { cat('noise'); message('more'); warning('careful'); 7 }") == 7
    assert caught[0].filename == __file__
    assert capfd.readouterr() == ("", "")


def test_a_missing_package_gives_its_install_command():
    with pytest.raises(r_bridge.RUnavailableError, match=r"install\.packages\('absent\.pkg'\)"):
        run("function() 1", needs="absent.pkg")


def test_the_users_workspace_is_neither_used_nor_changed():
    from rpy2.rinterface import evalr

    evalr("set.seed(5); expected <- runif(1); set.seed(5); sum <- function(...) -1")
    try:
        assert run("function() { set.seed(1); runif(1); sum(1, 2) }") == 3
        assert evalr("runif(1) == expected")[0]
    finally:
        evalr("rm(sum, expected)")


def test_the_users_converters_are_neither_used_nor_changed(needs, simulate):
    needs("glmnet")
    from rpy2.robjects import conversion, default_converter, numpy2ri

    before = conversion.get_conversion()
    assert r_bridge.compare(*simulate(), n_lams=3).verdict == "agree"
    assert conversion.get_conversion() is before
    with conversion.localconverter(default_converter + numpy2ri.converter):
        assert r_bridge.compare(*simulate(), n_lams=3).verdict == "agree"
        assert tuple(r_bridge.to_r(pd.DataFrame({"a": [1]})).rclass) == ("data.frame",)


def test_worker_threads_get_their_own_answers(needs, simulate):
    needs("glmnet")

    def work(seed):
        fit = r_bridge.glmnet(*simulate(seed=seed), lams=[0.3]).select(0.3)
        return run("function(d) d$estimate", r_bridge.to_r(fit))

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(work, range(8)))
    for seed, estimate in enumerate(found):
        expected = penci.fit(*simulate(seed=seed), lam=0.3).tidy()["estimate"]
        np.testing.assert_allclose(estimate, expected, atol=1e-6)


def test_r_can_start_in_a_worker_thread():
    code = (
        "from concurrent.futures import ThreadPoolExecutor; from r_bridge.session import run\n"
        "with ThreadPoolExecutor(2) as pool: found = list(pool.map(run, ['function() 2'] * 2))\n"
        "print(sum(found) + run('function() 1'))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[5.]"


def test_awkward_names_are_only_names(needs, simulate):
    needs("glmnet")
    X, y = simulate()
    X.columns = AWKWARD
    assert list(r_bridge.glmnet(X, y, n_lams=3).coef.columns) == AWKWARD
    assert run("function(d) names(d)", r_bridge.to_r(X)) == AWKWARD
    fitted = run("function(d, y) glmnet::glmnet(as.matrix(d), y, lambda = 0.1)", X, y, raw=True)
    table = r_bridge.to_r(r_bridge.from_r(fitted, X, y))
    assert run("function(d) d$term", table) == ["Intercept", *AWKWARD]
    with pytest.raises(penci.InputError, match="no object named"):
        r_bridge.from_r("stop('ran')", X, y)


@pytest.mark.parametrize("form", ["R frame", "R matrix", "int32 array", "int32 frame"])
def test_the_integer_na_is_a_missing_value(needs, simulate, form):
    needs("glmnet")
    X, y = simulate()
    whole = X.round().astype(np.int32)
    X = whole.astype("Int64")
    whole.iloc[4, 1], X.iloc[4, 1] = np.iinfo(np.int32).min, pd.NA
    given = {
        "R frame": r_bridge.to_r(X),
        "R matrix": run("function(d) as.matrix(d)", X, raw=True),
        "int32 array": whole.to_numpy(),
        "int32 frame": whole,
    }[form]
    with pytest.raises(penci.InputError, match=r"missing.*row 4"):
        r_bridge.glmnet(given, y)
    found = r_bridge.glmnet(given, y, lams=[0.2], missing="drop")
    expected = penci.fit(X.drop(index=4), np.delete(y, 4), lam=0.2)
    np.testing.assert_allclose(found.sparse_coef.toarray()[0], expected.coef, atol=1e-6)


def test_to_r_spreads_the_index_and_refuses_other_things(simulate):
    path = penci.path(*simulate(), n_lams=3)
    back = run("function(d) d", r_bridge.to_r(path))
    pd.testing.assert_frame_equal(back, path.tidy().reset_index())
    with pytest.raises(penci.InputError, match="not list"):
        r_bridge.to_r([1, 2])


def test_starting_r_leaves_the_library_path_of_new_processes_alone():
    script = (
        "import os; from r_bridge import session; before = os.environ.get('LD_LIBRARY_PATH');"
        "session.run('function() 1'); assert os.environ.get('LD_LIBRARY_PATH') == before"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
