"""The one way that penci spreads work: joblib, on threads unless the user picks a backend."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from penci._errors import InputError, check_count, is_whole

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

#: True or False forces progress on or off. None shows it on terminals and in notebooks.
show_progress: ContextVar[bool | None] = ContextVar("show_progress", default=None)

_PROGRESS_DELAY = 0.5
_task = threading.local()
#: Held by the one thread that may change the linear algebra library's setting.
_blas_owner = threading.RLock()


def check_jobs(n_jobs: Any) -> int | None:
    """A number of workers in joblib's convention: None or -1 means every core."""
    if n_jobs is None:
        return None
    if not is_whole(n_jobs) or n_jobs == 0:
        raise InputError(f"n_jobs must be None or a nonzero whole number, not {n_jobs!r}")
    return int(n_jobs)


def random_streams(seed: int, count: int) -> list[np.random.Generator]:
    """Independent generators, one per job, so that results do not depend on the workers."""
    return np.random.default_rng(check_count("seed", seed, 0)).spawn(count)


def check_cancelled() -> None:
    """End the current task if the call that started it was interrupted."""
    stop = getattr(_task, "stop", None)
    if stop is not None and stop.is_set():
        raise InterruptedError


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _blas_limit(threads: int) -> Iterator[None]:
    """Limit the library's threads, unless a call in another thread is doing so.

    The setting is one for the whole process. Two calls that overlap would each save the other's
    limit as the one to restore, and the last to end would leave that behind.
    """
    if not _blas_owner.acquire(blocking=False):
        yield
        return
    libraries = _blas().lib_controllers
    changed = [(each, before) for each in libraries if (before := each.num_threads) != threads]
    try:
        for library, _ in changed:
            library.set_num_threads(threads)
        yield
    finally:
        for library, before in changed:
            library.set_num_threads(before)
        _blas_owner.release()


@contextmanager
def blas_threads(n_jobs: int | None) -> Iterator[None]:
    """Hold matrix products to `n_jobs` threads. Inside a task, the caller's limit stands."""
    if n_jobs is None or n_jobs < 0 or getattr(_task, "running", False):
        yield
    else:
        with _blas_limit(n_jobs):
            yield


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over the linear algebra library's threads, for `each` to use.

    Its threads spin between the many small products of a path, which on a busy machine makes
    them several times slower than one thread.
    """
    if getattr(_task, "running", False) or getattr(_task, "threads", 0):
        yield
        return
    _task.threads = max((library.num_threads for library in _blas().lib_controllers), default=1)
    try:
        with _blas_limit(1):
            yield
    finally:
        _task.threads = 0


@cache
def _executor(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="penci")


def each(function: Callable[[Item], Result], parts: Iterable[Item]) -> Iterator[Result]:
    """`map`, for the pieces of one pass over X; inside `own_threads`, a few at a time."""
    threads, parts = getattr(_task, "threads", 0), iter(parts)
    while wave := list(islice(parts, max(threads, 1))):
        later = [_executor(threads, os.getpid()).submit(function, part) for part in wave[1:]]
        yield function(wave[0])
        yield from (future.result() for future in later)


def _logged(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """A plain line for each fifth of the work, since a bar would litter a log file."""
    start, reported = time.monotonic(), 0
    for done, item in enumerate(items, start=1):
        yield item
        fifths = min(5 * done // max(total, 1), 5)
        if fifths > reported and time.monotonic() - start >= _PROGRESS_DELAY:
            print(f"{label}: {20 * fifths}%", file=sys.stderr, flush=True)
            reported = fifths


def progress(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """`items`, with their progress on standard error once they have taken a moment."""
    wanted = show_progress.get()
    if wanted is False or sys.stderr is None or getattr(_task, "running", False):
        return items
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        return _logged(items, total, label) if wanted else items
    from tqdm import tqdm

    return tqdm(items, total=total, desc=label, delay=_PROGRESS_DELAY, leave=False)


def _run(task: Callable[..., Result], shared: Any, item: Any, stop: Any = None) -> Result:
    _task.running, _task.stop = True, stop
    try:
        return task(shared, item)
    finally:
        _task.running, _task.stop = False, None


def uses_threads() -> bool:
    """Whether `parallel_map` would use threads, and not a backend that the user has chosen."""
    from joblib.parallel import get_active_backend

    return bool(getattr(get_active_backend(prefer="threads")[0], "uses_threads", False))


def parallel_map(
    task: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    label: str,
) -> list[Result]:
    """`[task(shared, item) for item in items]`, spread over the active joblib backend.

    `shared` holds the large data. Threads use it in place; a Dask worker receives it once.
    A call from inside a task runs serially.
    """
    if len(items) <= 1 or getattr(_task, "running", False):
        return [task(shared, item) for item in items]
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend(prefer="threads")
    workers = n_jobs or configured or -1
    if hasattr(backend, "client"):
        from penci._cluster import resident, run_resident

        with resident(backend.client, shared) as key:
            calls = (delayed(run_resident)(_run, task, key, item) for item in items)
            results = Parallel(n_jobs=workers, return_as="generator")(calls)
            return list(progress(results, len(items), label))

    stop = threading.Event()
    local_stop = stop if getattr(backend, "uses_threads", False) else None
    calls = (delayed(_run)(task, shared, item, local_stop) for item in items)
    form = "generator" if backend.supports_return_generator else "list"
    try:
        with blas_threads(1):
            results = Parallel(n_jobs=workers, prefer="threads", return_as=form)(calls)
            return list(progress(results, len(items), label))
    finally:
        stop.set()
