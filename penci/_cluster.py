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


class _Resident(WorkerPlugin):
    def __init__(self, data: Any) -> None:
        self.data = data


@contextmanager
def resident(client: Any, data: Any) -> Iterator[str]:
    """Place `data` on every present and future worker, and give the key to it."""
    key = f"penci-{uuid.uuid4().hex}"
    client.register_plugin(_Resident(data), name=key)
    try:
        yield key
    finally:
        client.unregister_worker_plugin(key)


def run_resident(run: Callable[..., Any], task: Callable[..., Any], key: str, item: Any) -> Any:
    """On a worker: run `task` on the data stored under `key`."""
    plugin: Any = get_worker().plugins[key]
    return run(task, plugin.data, item)
