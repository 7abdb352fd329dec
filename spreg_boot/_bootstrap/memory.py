"""Refuse work that cannot fit in memory before it starts."""

from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path

import numpy as np

from .._exceptions import TooLargeError

_ALWAYS_FITS = 2**26
_CGROUPS = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def _field(path: str | Path, name: str) -> float:
    """A number from a Linux status file."""
    for line in Path(path).read_text().splitlines():
        if line.split()[0].rstrip(":") == name:
            return float(line.split()[1])
    raise ValueError(name)


def available() -> float:
    """Bytes that this process may still take: infinite if the system does not say."""
    room = [inf]
    with suppress(OSError, ValueError):
        room.append(1024 * _field("/proc/meminfo", "MemAvailable"))
    with suppress(OSError, ValueError, ImportError):
        import resource  # absent on Windows

        for kind, used in (
            (resource.RLIMIT_AS, "VmSize"),
            (resource.RLIMIT_DATA, "VmData"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - 1024 * _field("/proc/self/status", used))
    root = Path("/sys/fs/cgroup")
    for cap, statistics, name in _CGROUPS:
        with suppress(OSError, ValueError):
            room.append(
                float((root / cap).read_text()) - _field(root / statistics, name)
            )
    if len(room) == 1:
        with suppress(ValueError, AttributeError, OSError):
            from os import sysconf

            room.append(sysconf("SC_PHYS_PAGES") * sysconf("SC_PAGE_SIZE"))
    return min(room)


@cache
def keep_freed_blocks() -> None:
    """Stop glibc from returning each block's arrays, only to fault them in again.

    It raises its thresholds to the largest block freed so far, up to 32 MB. This one is
    never touched, so it costs nothing. At n = 25,000 it halves the bootstrap's time.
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
