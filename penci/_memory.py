"""Refuse work that cannot fit in memory before starting it."""

from functools import cache
from pathlib import Path

from penci._errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """Bytes that this process could ever hold: the machine's memory, or its container's."""
    import psutil

    limit = int(psutil.virtual_memory().total)
    for name in _CONTAINER_LIMITS:
        try:
            limit = min(limit, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def require_memory(floats: float, work: str, remedy: str) -> None:
    """Raise `InputError` if `floats` double-precision numbers would not fit."""
    needed = 8.0 * floats
    if needed > 2**28 and needed > 0.8 * memory_limit():
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory_limit() / 1e9:,.1f} GB; {remedy}"
        )
