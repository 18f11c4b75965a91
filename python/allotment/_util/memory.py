"""Refuses work that cannot fit in memory, before the system would kill the process for it."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from allotment._util.errors import InputError


def _cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limits of this process's control group and of each one above it, in either version."""
    groups = {"/"}
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {path, *map(str, PurePosixPath(path).parents)}
    for group in groups:
        for file in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                yield int((root / f"sys/fs/cgroup{file}").read_text())
        # In version 1 a container may not see the groups above it, whose limits hold all the same.
        stat = root / f"sys/fs/cgroup/memory{group}/memory.stat"
        yield from _field(stat, "hierarchical_memory_limit")


def _field(path: Path, name: str) -> Iterator[int]:
    """The number after `name` in one of the kernel's lists, if it is there."""
    with contextlib.suppress(OSError, ValueError):
        words = path.read_text(errors="replace").split()
        yield int(words[words.index(name) + 1])


def _limits() -> Iterator[int]:
    """The machine's memory, the container's, and what the process may still take."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield from (status[1], status[4])  # ullTotalPhys and ullAvailPageFile
    else:
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        yield from (page * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits())
        # What `ulimit -v` and `ulimit -d` set, and where Linux shows how much is taken, in KiB.
        for kind, taken in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(cap - 1024 * sum(_field(Path("/proc/self/status"), taken)), 0)


def check_memory(needed: int, request: str, fix: str) -> None:
    """Raise unless `needed` bytes leave a fifth of the memory for everything else."""
    if needed > 2**24 and needed > (room := 0.8 * min([2**40, *_limits()])):
        raise InputError(
            f"{request} would need {needed / 1e9:,.1f} GB of memory, "
            f"and {room / 1e9:,.1f} GB can be had: {fix}"
        )
