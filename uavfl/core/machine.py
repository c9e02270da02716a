"""The cores and the memory of this process, which in a container or a batch job are not the host's."""

import ctypes
import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

WORKER_BYTES = 1e9

_is_one_of_many = False


def memory_bytes(root: Path = Path("/")) -> float:
    """Return the most memory that this process may use. `root` holds `proc` and `sys`."""
    host_bytes, address_bytes = psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_AS)[0]
    limits = [*_limits(root, "memory.max"), *_limits(root, "memory.limit_in_bytes")]
    return min(limit for limit in (host_bytes, address_bytes, *(own for (own,) in limits)) if limit > 0)


def cores(root: Path = Path("/")) -> int:
    """Return how many cores this process may keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits(root, "cpu.max"), *_limits(root, "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def workers() -> int:
    """Return how many devices can train at once: one a core, within half of the memory."""
    return 1 if _is_one_of_many else max(1, min(cores(), int(memory_bytes() / 2 / WORKER_BYTES)))


def keep_to_one_core() -> None:
    """Have one worker from now on, since other runs have the other cores."""
    global _is_one_of_many
    _is_one_of_many = True


@cache
def _limits(root: Path, *names: str) -> list[list[int]]:
    """Return the numbers in these files, for each cgroup that holds this process and sets them."""
    found = []
    for folder in _cgroups(root):
        with suppress(OSError, ValueError):  # No limit is written as "max".
            found.append([int(word) for name in names for word in (folder / name).read_text().split()])
    return found


def _cgroups(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's cgroups, of either version, and those of their ancestors."""
    try:
        groups, mounts = ((root / "proc/self" / name).read_text() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    for mount in mounts.splitlines():
        place, _, system = mount.partition(" - ")
        (shown, mount_point), (kind, *_, options) = place.split()[3:5], system.split()
        for group in groups.splitlines() if kind.startswith("cgroup") else ():
            _, controllers, path = group.split(":", 2)
            if set(controllers.split(",")) <= ({""} if kind == "cgroup2" else set(options.split(","))):
                # A container's mount shows only its own part of the tree.
                own = Path(path).relative_to(shown) if Path(path).is_relative_to(shown) else Path()
                yield from (root / mount_point.lstrip("/") / part for part in (own, *own.parents))


def release_freed_memory() -> None:
    """Make glibc return freed memory to the system. It keeps what lies between blocks that are in use."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
