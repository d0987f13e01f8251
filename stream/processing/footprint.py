"""How much memory the process has, and may have, as the system tells it."""

from __future__ import annotations

import ctypes
import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

if sys.platform != "win32":  # where nothing is measured, so no limit is kept
    import resource

PAGE_BYTES = mmap.PAGESIZE
RESIDENT_SHARE = 0.5  # of the address space left; threads and the allocator reserve much that they never use

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


class Footprint(NamedTuple):
    """Bytes, by each of the measures that the system can limit."""

    resident: int
    virtual: int
    data: int


def present() -> Footprint:
    if sys.platform == "win32":
        return Footprint(0, 0, 0)
    try:
        virtual, resident, _, _, _, data, _ = os.pread(_statm(os.getpid()), 200, 0).split()
    except FileNotFoundError:  # macOS tells only the peak
        return Footprint(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, 0, 0)
    return Footprint(PAGE_BYTES * int(resident), PAGE_BYTES * int(virtual), PAGE_BYTES * int(data))


@cache
def _statm(process: int) -> int:
    """It stays open, since it is read hundreds of times a second. A forked process gets its own."""
    return os.open("/proc/self/statm", os.O_RDONLY)


def allowed(max_memory: int | None, root: Path = Path("/")) -> int:
    """Resident bytes: the least of `max_memory`, the container's limit, the machine's, and `ulimit`'s."""
    if sys.platform == "win32":
        return max_memory or sys.maxsize
    machine, now = PAGE_BYTES * os.sysconf("SC_PHYS_PAGES"), present()
    limits = [machine, max_memory or machine, *_cgroup_limits(root)]
    for kind, taken in ((resource.RLIMIT_AS, now.virtual), (resource.RLIMIT_DATA, now.data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(now.resident + int(RESIDENT_SHARE * (limit - taken)))
    return min(limits)


def give_back() -> None:
    """Has glibc return freed memory to the system, which it seldom does unasked."""
    if _malloc_trim is not None:
        _malloc_trim(0)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of the process's control group and of each above it, in either version of cgroups."""
    try:
        groups = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # not mounted in a container, or "max"
                yield int((root / "sys/fs/cgroup" / mount / folder / name).read_text())
