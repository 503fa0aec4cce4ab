"""One job beside its peers, in one run, on the same data."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from validation.speed import peers
from validation.speed.timing import clocked
from validation.study import Study

CORES = os.cpu_count() or 1
HEADER = ["job", "penci", "peers", "speed-up", "target"]

#: A job takes a number of workers.
Job = Callable[[int], Any]
Peers = dict[str, Callable[[], peers.Timed]]
#: The KKT residuals of a peer's last solution and of penci's result.
Accuracy = Callable[[Any, Any], tuple[float, float]]


def race(
    study: Study,
    name: str,
    job: Job,
    rivals: Peers,
    target: float,
    accuracy: Accuracy | None = None,
) -> list[Any]:
    """One row of a table. The speed-up is the fastest peer's time over penci's."""
    seconds, result = clocked(partial(job, CORES), 5, CORES, warm_up=True)
    found, shown = [], []
    for peer, timed in rivals.items():
        try:
            theirs, last = timed()
        except peers.Absent:
            shown.append(f"{peer} absent")
            continue
        found.append(theirs)
        shown.append(f"{peer} {theirs:.3g} s")
        if accuracy and last is not None:
            limit, own = accuracy(last, result)
            verdict = study.check(f"{name}, accuracy beside {peer}", own, high=max(limit, 1e-8))
            shown[-1] += f" (KKT {limit:.0e}; ours {verdict})"
    study.skipped += not found
    verdict = study.check(name, float(np.min(found)) / seconds, target) if found else "skipped"
    return [name, f"{seconds:.3g} s", "; ".join(shown), verdict, f"{target:.3g}"]
