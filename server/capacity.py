"""What this machine has, and whether a run can fit in it."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from uavfl.client.settings import MODELS
from uavfl.core.errors import InputError
from uavfl.server.config.settings import Settings
from uavfl.strategy.planners import PLANNERS

CGROUP = Path("/sys/fs/cgroup")
WORKER_BYTES = 1e9


def memory_bytes() -> float:
    """Return the most memory that this process may use."""
    limits = [psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_AS)[0]]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((CGROUP / name).read_text()))
    return min(limit for limit in limits if limit > 0)


def workers() -> int:
    """Return how many devices can train at once: one a core, within half of the memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, (CGROUP / "cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return max(1, min(cores, int(memory_bytes() / 2 / WORKER_BYTES)))


def check_memory(settings: Settings, parameters: int | None = None) -> None:
    """Refuse a run whose updates and statistics alone exceed the memory."""
    parameters = MODELS.get(settings.train.model, 0) if parameters is None else parameters
    devices = settings.devices.count
    needed = 4 * devices * parameters
    if settings.strategy in PLANNERS:
        needed += 8 * (4 * devices**2 + 8 * devices * settings.flight.slots)
    if settings.planner.correlation == "sketch" and parameters:
        needed += 16 * devices * settings.planner.sketch_size
    if needed > (available := memory_bytes()):
        model = f" and a model of {parameters:,} parameters" if parameters else ""
        raise InputError(
            f"devices.count = {devices:,}{model} would need at least {needed / 1e9:,.1f} GB of memory, "
            f"but the limit here is {available / 1e9:,.1f} GB."
        )
