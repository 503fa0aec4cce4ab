"""Results are the same on threads and on Dask; work stops when asked; memory is checked first."""

import os
import signal
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from scipy import sparse

import penci
from penci import _parallel
from penci._parallel import check_cancelled, parallel_map
from validation.designs import AR, Scenario


def everything(n_jobs):
    X, y = Scenario(60, 150, AR(0.5), {0: 2, 7: -1}).draw(np.random.default_rng(1))
    fit = penci.fit(X, y, lam=penci.CV(4), n_jobs=n_jobs)
    tables = (
        fit.tuning,
        penci.confint(fit).tidy(),
        penci.split_confint(X, y, screen="sis", n_splits=4, n_jobs=n_jobs).tidy(),
        penci.sample(fit, 120).coef,
    )
    return np.concatenate([table.to_numpy().ravel() for table in tables])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_threads_do_not_change_results():
    np.testing.assert_allclose(everything(2), everything(1), rtol=1e-9, atol=1e-12)


def test_dask_does_not_change_results_even_if_a_worker_dies(client):
    victim, killed = next(iter(client.run(os.getpid).values())), []

    def kill_once_work_has_begun():
        while not any(client.processing().values()):
            time.sleep(0.01)
        os.kill(victim, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        killed.append(victim)

    threading.Thread(target=kill_once_work_has_begun, daemon=True).start()
    with joblib.parallel_config(backend="dask"):
        found = everything(None)
    assert killed
    np.testing.assert_allclose(found, everything(1), rtol=1e-9, atol=1e-12)


def test_each_dask_worker_receives_the_data_once(client):
    def address(shared, item):
        time.sleep(0.02)
        shared.append(item)  # a copy that came with each task would not grow
        return os.getpid(), len(shared)

    client.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        seen = parallel_map(address, [], range(12), n_jobs=None, label="")
    assert os.getpid() not in dict(seen)
    assert len(set(seen)) == 12


def test_an_interruption_ends_the_other_threads():
    ended = threading.Event()

    def task(started, item):
        if item == 0:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        try:
            for _ in range(6000):
                check_cancelled()
                time.sleep(0.01)
        except InterruptedError:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        parallel_map(task, threading.Event(), range(2), n_jobs=2, label="")
    assert ended.wait(30)


def test_work_that_cannot_fit_is_refused_with_a_way_out(rng, monkeypatch):
    monkeypatch.setattr("penci._memory.memory_limit", lambda: 10**9)
    X = sparse.random_array((5000, 20_000), density=0.005, rng=rng)
    fit = penci.fit(X, rng.standard_normal(5000), lam=1.0)
    with pytest.raises(penci.InputError, match=r"needs about \d\.\d GB.*terms="):
        penci.confint(fit)


@pytest.mark.parametrize(("wanted", "lines"), [(True, 5), (None, 0), (False, 0)])
def test_redirected_progress_is_a_few_plain_lines_on_request(monkeypatch, capsys, wanted, lines):
    monkeypatch.setattr(_parallel, "_PROGRESS_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    token = _parallel.show_progress.set(wanted)
    assert list(_parallel.progress(range(64), 64, "columns")) == list(range(64))
    _parallel.show_progress.reset(token)
    assert capsys.readouterr().err == "".join(f"columns: {20 * k + 20}%\n" for k in range(lines))
