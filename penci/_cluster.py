"""Keep a call's data on Dask workers.

A worker plugin carries the data, not `Client.scatter`: the scheduler sends a plugin to each
worker once, and again to the replacement of a worker that dies, whereas scattered data dies
with its last holder.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from distributed import WorkerPlugin, get_worker

# With a single worker left, joblib runs tasks in the calling process, which looks here.
_HERE: dict[str, Any] = {}


class _Resident(WorkerPlugin):
    def __init__(self, data: Any) -> None:
        self.data = data


@contextmanager
def resident(client: Any, data: Any) -> Iterator[str]:
    """Place `data` on every present and future worker, and give the key to it."""
    key = f"penci-{uuid.uuid4().hex}"
    client.register_plugin(_Resident(data), name=key)
    _HERE[key] = data
    try:
        yield key
    finally:
        del _HERE[key]
        client.unregister_worker_plugin(key)


def run_resident(run: Callable[..., Any], task: Callable[..., Any], key: str, item: Any) -> Any:
    """Run `task` on the data stored under `key`."""
    if key in _HERE:
        return run(task, _HERE[key], item)
    plugin: Any = get_worker().plugins[key]
    return run(task, plugin.data, item)
