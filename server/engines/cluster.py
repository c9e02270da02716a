"""Starting Ray on this machine or joining a cluster, and what each worker claims of it."""

import math
import os
import shutil
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import ray

from uavfl.core.errors import InputError, RunError
from uavfl.core.machine import memory_bytes
from uavfl.server.engines.job import Job
from uavfl.server.store.folder import RunFolder


class Pool(NamedTuple):
    """How many workers there can be, and the share of a GPU that each claims beside its core."""

    workers: int
    gpu_share: float


def start_ray(job: Job, scratch: Path, local_cores: int, most_workers: int) -> Pool:
    """Start Ray on `local_cores`, or join the job's cluster."""
    options: dict[str, Any]
    if address := job.nodes.ray_address:
        _check_reachable(address, job.nodes.wait_seconds)
        options = {"address": address}
    else:
        options = {
            "address": "local",
            "num_cpus": local_cores,
            "object_store_memory": _object_store_bytes(),
            "include_dashboard": False,
            "_temp_dir": str(scratch),
        }
    # Ray puts its working folder first on each worker's path, where a user's file could hide a package.
    with _private_home(scratch), chdir(scratch):
        ray.init(**options)
    use_gpu = any(RunFolder(path).settings.train.use_gpu for path in job.folders)
    return pool_on(hosts(), most_workers, use_gpu)


def hosts() -> list[dict[str, float]]:
    """Return the resources that each of Ray's hosts declares."""
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def pool_on(resources: Sequence[Mapping[str, float]], most_workers: int, use_gpu: bool) -> Pool:
    """Return the workers that fit on these hosts. If some have GPUs, the others stay idle.

    Ray hides GPUs from a worker that claims none, and fills one before it starts on the next. So the share is
    the largest with which all workers fit, which spreads them.
    """
    usable = [host for host in resources if host.get("CPU", 0) >= 1]
    if not usable:
        raise RunError("No host of the Ray cluster offers a core. Start one with --num-cpus of 1 or more.")
    with_gpus = [host for host in usable if use_gpu and host.get("GPU", 0) >= 1]
    workers = min(most_workers, sum(int(host["CPU"]) for host in with_gpus or usable))
    if not with_gpus:
        return Pool(workers, 0)
    sharers = 1
    while sum(min(int(host["CPU"]), sharers * int(host["GPU"])) for host in with_gpus) < workers:
        sharers += 1
    return Pool(workers, math.floor(1e4 / sharers) / 1e4)  # Ray counts in ten-thousandths.


def _object_store_bytes() -> int:
    """Return Ray's usual share, but of our own memory: Ray itself sees only the outermost cgroup."""
    share = 0.3 * min(memory_bytes(), psutil.virtual_memory().available)
    shared = shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 0
    return int(min(share, max(0.95 * shared, 1e10)))  # Above 10 GB, Ray insists on shared memory.


@contextmanager
def _private_home(scratch: Path) -> Iterator[None]:
    """Keep Ray from asking cloud metadata addresses who they are, which only this file in HOME does."""
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    home, os.environ["HOME"] = os.environ.get("HOME", str(Path.home())), str(scratch)
    try:
        yield
    finally:
        os.environ["HOME"] = home


def _check_reachable(address: str, seconds: float) -> None:
    """Fail now rather than after Ray's many minutes of retries."""
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or not host or "://" in host or int(port) > 65535:
        raise InputError(f"nodes.ray-address must be the HOST:PORT of the cluster's head, not {address!r}.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=min(seconds, 10)).close()
    except (OSError, UnicodeError) as error:
        raise RunError(f"No Ray cluster answers at nodes.ray-address = {address}: {error}.") from None
