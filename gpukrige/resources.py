"""The cores and memory that this process may use."""

import math
import os
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def _limits(controller: str, *names: str) -> list[list[int]]:
    """The numbers in the files `names`, for every control group that holds this process."""
    try:
        rows = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return []
    found = []
    for _, controllers, group in rows:
        if controller not in controllers.split(",") and controllers:
            continue
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            try:
                text = " ".join((_CGROUP / controllers / folder / name).read_text() for name in names)
                found.append([int(word) for word in text.split()])
            except (OSError, ValueError):  # no such file, or "max"
                continue
    return [limit for limit in found if limit and limit[0] > 0]


def usable_cores() -> int:
    """The number of cores that CPU affinity and cgroup quotas allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _limits("cpu", "cpu.max") + _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory() -> int:
    """The bytes of memory that the machine and cgroup limits allow."""
    limits = _limits("memory", "memory.max") + _limits("memory", "memory.limit_in_bytes")
    return min([psutil.virtual_memory().total, *(limit for (limit,) in limits)])


def size_text(size: float) -> str:
    """A number of bytes as people say it."""
    power = min(int(math.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
