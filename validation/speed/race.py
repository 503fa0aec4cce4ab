"""One job beside its peers, in one run, on the same data."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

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

# The machine's speed drifts, which matters most to jobs shorter than this many seconds. So penci
# and the fastest peer take more turns at those, and each is given its best.
_BRIEF, _MORE_TURNS = 1.5, 2


def _if_present(timed: Callable[[], peers.Timed]) -> peers.Timed | None:
    try:
        return timed()
    except peers.Absent:
        return None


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
    timings = {peer: found for peer, timed in rivals.items() if (found := _if_present(timed))}
    times = {peer: timing[0] for peer, timing in timings.items()}
    fastest = min(times, key=times.__getitem__, default=None)
    if fastest and max(seconds, times[fastest]) < _BRIEF and not study.quick:
        for _ in range(_MORE_TURNS):
            seconds = min(seconds, clocked(partial(job, CORES), 5, CORES)[0])
            times[fastest] = min(times[fastest], rivals[fastest]()[0])
    shown = [f"{peer} absent" for peer in rivals if peer not in timings]
    for peer, (_, last) in timings.items():
        shown.append(f"{peer} {times[peer]:.3g} s")
        if accuracy and last is not None:
            limit, own = accuracy(last, result)
            verdict = study.check(f"{name}, accuracy beside {peer}", own, high=max(limit, 1e-8))
            shown[-1] += f" (KKT {limit:.0e}; ours {verdict})"
    study.skipped += not fastest
    verdict = study.check(name, times[fastest] / seconds, target) if fastest else "skipped"
    return [name, f"{seconds:.3g} s", "; ".join(shown), verdict, f"{target:.3g}"]
