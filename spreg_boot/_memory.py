"""Refuse work that cannot fit in memory before it starts, and reuse what is freed."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path, PurePosixPath

import numpy as np
import psutil

from ._exceptions import TooLargeError

# Bytes that any machine has to spare. Asking the system takes longer than such work.
_ALWAYS_FITS = 2**26
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# By controller: the folder, the file with the cap, and the field with what is in use.
# The unified hierarchy of version 2 names no controller.
_CGROUP_FILES = {
    "": ("", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def _cgroup_room() -> Iterator[float]:
    """What is left in this process's cgroup and in each one above it.

    SLURM, systemd and containers set their caps there, and psutil does not read them.
    """
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        for controller in set(controllers.split(",")) & set(_CGROUP_FILES):
            mount, cap, used = _CGROUP_FILES[controller]
            own = PurePosixPath(name.lstrip("/"))
            for group in (own, *own.parents):
                folder = _CGROUP_ROOT / mount / group
                # No such file, or the word "max", means no cap.
                with suppress(OSError, ValueError):
                    limit = float((folder / cap).read_text())
                    fields = (folder / "memory.stat").read_text().split()
                    yield limit - float(fields[fields.index(used) + 1])


def _ulimit_room() -> Iterator[float]:
    process = psutil.Process()
    if not hasattr(process, "rlimit"):  # Linux and FreeBSD alone enforce these
        return
    used = process.memory_info()
    for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield limit - taken


def available() -> float:
    """Bytes that this process may still take: infinite if the system does not say."""
    room = [inf, *_cgroup_room()]
    with suppress(OSError, psutil.Error):
        room.append(psutil.virtual_memory().available)
        room.extend(_ulimit_room())
    return min(room)


@cache
def keep_freed_blocks() -> None:
    """Allocate and free one array, which is never touched and so costs nothing.

    glibc returns freed memory to the system until it has seen an array this large go,
    and every block of draws then faults its pages in again. Any program that frees such
    an array has the same effect. It about halves the time of the tests after OLS.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def require(needed: float, way_out: str) -> float:
    """The bytes to spare, or an error that gives the estimate and the way out."""
    if needed < _ALWAYS_FITS:
        return 16 * _ALWAYS_FITS
    room = available()
    if needed > room:
        raise TooLargeError(
            f"This request needs about {needed / 2**30:.2f} GB of memory and "
            f"{max(room, 0) / 2**30:.2f} GB is available. {way_out}"
        )
    return room - needed
