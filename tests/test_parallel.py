"""Results are the same on threads and on Dask; work stops when asked; memory is checked first."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import sparse

import penci
from penci import _parallel
from penci._memory import control_group_limit
from penci._parallel import blas_threads, check_cancelled, parallel_map
from validation.designs import AR, Scenario


def everything(n_jobs):
    X, y = Scenario(60, 150, AR(0.5), {0: 2, 7: -1}).draw(np.random.default_rng(1))
    fit = penci.fit(X, y, lam=penci.CV(4), n_jobs=n_jobs)
    tables = (
        fit.tuning,
        penci.confint(fit).tidy(),
        penci.split_confint(X, y, screen="sis", n_splits=4, n_jobs=n_jobs).tidy(),
        penci.sample(fit, 120).coef,
        penci.treatment_effect(fit, np.arange(60) % 2, randomized=True, n_jobs=n_jobs)
        .tidy()
        .dropna(),
        penci.validate(penci.fit(X, y, cluster=np.arange(60) % 10), n_jobs=n_jobs).tidy(),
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


def test_a_backend_that_returns_only_lists_does_not_change_results():
    with joblib.parallel_config(backend="multiprocessing"):
        found = everything(2)
    np.testing.assert_allclose(found, everything(1), rtol=1e-9, atol=1e-12)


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


class SharedBlas:
    """A library with one setting that any thread may change, as before threadpoolctl 3.8."""

    num_threads = 3

    @property
    def lib_controllers(self):
        return [self]

    def set_num_threads(self, threads):
        self.num_threads = threads


def test_limits_that_end_in_the_order_they_began_leave_blas_as_found(monkeypatch):
    blas, first, second = SharedBlas(), blas_threads(1), blas_threads(1)
    monkeypatch.setattr(_parallel, "_blas", lambda: blas)
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        assert blas.num_threads == 1
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        assert blas.num_threads == 3
        third = blas_threads(2)
        other.submit(third.__enter__).result()
        assert blas.num_threads == 2
        other.submit(third.__exit__, None, None, None).result()
    assert blas.num_threads == 3


FITS_FROM_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, scipy.linalg, penci
from threadpoolctl import threadpool_info
X = np.random.default_rng(1).normal(size=(60, 20))
before = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda _: penci.fit(X[:, 1:], X[:, 0], lam=penci.CV(3), n_jobs=1), range(12)))
after = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
assert before.items() <= after.items(), (before, after)
"""


def test_fits_from_several_threads_leave_blas_as_found():
    # A new process, because this one may have been started with one thread already.
    settings = {f"{name}_NUM_THREADS": "2" for name in ("OMP", "OPENBLAS", "MKL")}
    command, root = [sys.executable, "-c", FITS_FROM_THREADS], Path(penci.__file__).parents[1]
    run = subprocess.run(command, cwd=root, env=os.environ | settings, capture_output=True)
    assert run.returncode == 0, run.stderr


JOB = "system.slice/slurmstepd.scope/job_7"
UNLIMITED = 9223372036854771712  # how version 1 says "max"


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        (f"0::/{JOB}/step_0", {f"{JOB}/memory.max": 400, f"{JOB}/step_0/memory.max": "max"}, 400),
        (f"0::/{JOB}", {f"{JOB}/memory.max": 400, "system.slice/memory.max": 300}, 300),
        (f"0::/{JOB}", {f"{JOB}/memory.max": "max", f"{JOB}0/memory.max": 5}, None),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                "memory/other/memory.limit_in_bytes": 5,
                "memory/slurm/job_7/memory.limit_in_bytes": 400,
            },
            400,
        ),
        # A container is told its group on the host, but sees only that group, at the top.
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 400}, 400),
        (None, {"memory.max": 400}, 400),
        (None, {}, None),
    ],
)
def test_the_memory_limit_of_a_batch_job_or_container(tmp_path, membership, files, limit):
    contents = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (
        contents | ({"proc/self/cgroup": membership} if membership else {})
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert control_group_limit(tmp_path) == limit


def test_work_that_cannot_fit_is_refused_with_a_way_out(rng, monkeypatch):
    monkeypatch.setattr("penci._memory.memory_limit", lambda: 10**9)
    X = sparse.random_array((5000, 20_000), density=0.005, random_state=rng)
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
