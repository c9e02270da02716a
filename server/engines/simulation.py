"""The process that holds Flower's Ray simulation. Its supervisor sends it a job, and in the end kills it."""

import os
import pickle
import shutil
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from uavfl.core.errors import InputError, RunError
from uavfl.core.machine import memory_bytes, workers
from uavfl.core.plugins import as_input_error, describe
from uavfl.server.callbacks import Callback
from uavfl.server.engines.job import Job
from uavfl.server.engines.supervisor import end_session
from uavfl.server.engines.worker import enter_worker
from uavfl.server.grids.recovery import WorkerLost
from uavfl.server.store.folder import RunFolder

if TYPE_CHECKING:
    from flwr.app import Context
    from flwr.serverapp import Grid


class _Relay(Callback):
    def __init__(self, report: Callable[[Any], None]) -> None:
        self.on_round = self.on_warning = report  # type: ignore[method-assign,assignment]


def main(connection: Connection, scratch: Path) -> None:
    """Do the job that comes over the connection, and report to it."""
    pickled = connection.recv_bytes()
    watcher = threading.Thread(target=_end_with_supervisor, args=(connection, scratch))
    watcher.start()
    with _reporting_failure(connection.send):
        with as_input_error("Receiving your objects on Ray"):
            job = pickle.loads(pickled)
        _simulate(job, scratch, connection.send)
        raise RunError(f"Flower's simulation ended early. Its log is {job.log}.")
    watcher.join()


def _simulate(job: Job, scratch: Path, report: Callable[[Any], None]) -> None:
    devices = min(RunFolder(path).settings.devices.count for path in job.folders)
    cores = _start_ray(job, scratch, job.nodes.count or devices)

    import ray
    from flwr.serverapp import ServerApp
    from flwr.simulation import run_simulation

    from uavfl.client.app import cohort_app

    server = ServerApp()

    @server.main()
    def work(grid: "Grid", _: "Context") -> None:
        with _reporting_failure(report):
            job.work(grid, _Relay(report))
            report(None)
        threading.Event().wait()  # Flower's shutdown would wait for ever on a hung worker.

    home = None if job.nodes.ray_address else os.environ.get("HOME")
    fetch = partial(enter_worker, ray.put(job.objects), tuple(sys.path), str(Path.cwd()), home)
    resources: Any = {"client_resources": {"num_cpus": 1, "num_gpus": 0}}
    run_simulation(
        server, cohort_app(fetch), job.nodes.count or min(cores, devices), backend_config=resources
    )


def _start_ray(job: Job, scratch: Path, most_workers: int) -> int:
    """Start Ray or join the cluster, and return how many workers there can be."""
    import ray

    options: dict[str, Any]
    if address := job.nodes.ray_address:
        _check_reachable(address, job.nodes.wait_seconds)
        options = {"address": address}
    else:
        cores = min(workers(), most_workers)
        options = {
            "address": "local",
            "num_cpus": cores,
            "object_store_memory": _object_store_bytes(),
            "include_dashboard": False,
            "_temp_dir": str(scratch),
        }
    # Ray puts its working folder first on each worker's path, where a user's file could hide a package.
    with _private_home(scratch), chdir(scratch):
        ray.init(**options)
    return int(ray.cluster_resources().get("CPU", 0))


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


@contextmanager
def _reporting_failure(report: Callable[[Any], None]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        with suppress(OSError):
            traceback.print_exc()
        is_expected = isinstance(error, InputError | RunError | WorkerLost | OSError)
        report(error if is_expected else RunError(f"The Ray engine failed. {describe(error)}"))


def _end_with_supervisor(connection: Connection, scratch: Path) -> None:
    """Leave nothing behind even if the supervisor is killed, which closes the connection."""
    with suppress(EOFError, OSError):
        connection.recv_bytes()
    end_session(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    os.set_inheritable(int(sys.argv[1]), False)
    main(Connection(int(sys.argv[1])), Path(sys.argv[2]))
