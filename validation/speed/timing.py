"""Time jobs fairly: by medians, at a stated number of threads."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits


def clocked(
    job: Callable[[], Any], repeats: int = 3, threads: int | None = None, warm_up: bool = False
) -> tuple[float, Any]:
    """The median seconds and the last result. A slow job is run once, and a quick one often."""
    times: list[float] = []
    with threadpool_limits(threads):
        if warm_up:  # so that compiling is not timed
            job()
        while (len(times) < repeats and sum(times) < 2) or sum(times) < 0.2:
            start = time.perf_counter()
            result = job()
            times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def peak_bytes(job: Callable[[], Any]) -> int:
    """The most memory that the job's arrays and objects hold at once, beyond its inputs."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
