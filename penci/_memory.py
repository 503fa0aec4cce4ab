"""Refuse work that cannot fit in memory before starting it."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from penci._errors import InputError

# Work below this many bytes is never refused, which spares small calls the import of psutil.
_ALWAYS_FITS = 2**28
# The rest is left for Python, the data and other arrays that the estimate does not count.
_USABLE_SHARE = 0.8


def _limit_files(root: Path) -> Iterator[Path]:
    """Where Linux may state a memory limit for this process.

    A container's limit is at the top of the control groups. Slurm and systemd put a process in
    a nested group, and the limit may be on that group or on any above it.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except (OSError, ValueError):
        lines = []
    # A line is "number:controllers:group". Version 2 names no controller.
    fields = [line.split(":", 2) for line in lines if line.count(":") >= 2]
    groups = {name: group for _, names, group in fields for name in names.split(",")}
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups.get(controller, "").lstrip("/"))
        for folder in (group, *group.parents):
            yield root / "sys/fs/cgroup" / controller / folder / file


def control_group_limit(root: Path = Path("/")) -> int | None:
    """The smallest limit, in bytes, that a container or a batch job puts on this process."""
    limits = []
    for file in _limit_files(root):
        try:
            limits.append(int(file.read_text()))
        except (OSError, ValueError):  # no such group, or "max" for no limit
            continue
    return min(limits, default=None)


@cache
def memory_limit() -> int:
    """Bytes that this process could ever hold: the machine's memory, or its job's share."""
    import psutil

    machine = int(psutil.virtual_memory().total)
    return min(machine, control_group_limit() or machine)


def fits_in_memory(floats: float) -> bool:
    """Whether there is room for this many double-precision numbers."""
    return 8.0 * floats <= _ALWAYS_FITS or 8.0 * floats <= _USABLE_SHARE * memory_limit()


def require_memory(floats: float, work: str, remedy: str) -> None:
    """Raise `InputError` if `floats` double-precision numbers would not fit."""
    if not fits_in_memory(floats):
        raise InputError(
            f"{work} needs about {8 * floats / 1e9:,.1f} GB of memory, and this process may use "
            f"{memory_limit() / 1e9:,.1f} GB; {remedy}"
        )
