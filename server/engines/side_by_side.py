"""Handing a study's runs to Ray as tasks, and taking in their rounds."""

import pickle
import time
import traceback
from collections import deque
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.queue import Queue
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from uavfl.core.errors import InputError
from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.engines.cluster import hosts, start_ray
from uavfl.server.engines.job import Job
from uavfl.server.engines.mirror import Changes, write_files
from uavfl.server.engines.task import LONGEST_GAP_SECONDS, Parcel, train_run
from uavfl.server.engines.worker import entrance
from uavfl.server.store.folder import RunFolder

POLL_SECONDS = 1  # Each look at the mailbox takes some 5 ms from the runs.


def train_side_by_side(job: Job, scratch: Path, callback: Callback) -> None:
    """Train each folder in a task. One that the Ray engine might yet finish is left `interrupted`."""
    # Ray starts a process for each core ahead of time, and the mailbox takes one.
    pool = start_ray(job, scratch, job.side_by_side + 1, job.side_by_side)
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    mailbox = Queue(4 * pool.workers, {"num_cpus": 0, "scheduling_strategy": here})
    claims: dict[str, Any] = {"num_cpus": 1, "num_gpus": pool.gpu_share, "max_retries": 0}
    if job.nodes.ray_address:  # A claim that no host can meet would wait for ever.
        able = [host for host in hosts() if host.get("CPU", 0) >= 1 and host.get("GPU", 0) >= pool.gpu_share]
        claims["memory"] = int(min(job.run_bytes, max(host.get("memory", 0) for host in able)))
    remote, enter = ray.remote(**claims)(train_run), entrance(job)

    waiting, running = deque(job.folders), dict[Path, _Task]()
    while waiting or running:
        while waiting and len(running) < pool.workers:
            path = waiting.popleft()
            files = Changes(path).take() if job.nodes.ray_address else None
            result = remote.remote(path, files, job.log, enter, mailbox)
            running[path] = _Task(RunFolder(path), result, callback)
        ended, _ = ray.wait([task.result for task in running.values()], timeout=POLL_SECONDS)
        # A task posts its last parcel before it ends, so that one is among these.
        for parcel in map(pickle.loads, mailbox.get_nowait_batch(mailbox.size())):
            if parcel.folder in running:
                running[parcel.folder].receive(parcel)
        for path, task in list(running.items()):
            if task.result in ended:
                running.pop(path).close()
            elif task.is_frozen():
                running.pop(path).abandon()


class _Task:
    """A run that has been handed to Ray."""

    def __init__(self, folder: RunFolder, result: Any, callback: Callback) -> None:
        self.result, self._folder, self._callback = result, folder, callback
        self._heard_at: float | None = None
        self._slowest_seconds: float | None = None

    def receive(self, parcel: Parcel) -> None:
        write_files(parcel.folder, parcel.files)
        for event in parcel.events:
            if isinstance(event, str):
                self._callback.on_warning(event)
            else:
                self._callback.on_round(event)
        now = time.monotonic()
        if self._heard_at and any(isinstance(event, RoundDone) for event in parcel.events):
            self._slowest_seconds = max(now - self._heard_at, self._slowest_seconds or 0)
        self._heard_at = now

    def is_frozen(self) -> bool:
        """Return whether it has been silent for longer than the Ray engine would allow a node."""
        settings = self._folder.settings
        if self._heard_at is None or settings.engine != "ray":  # A slow planner has no other engine to go to.
            return False
        limit_seconds = settings.faults.timeout_seconds
        if self._slowest_seconds is None:
            patience_seconds = settings.nodes.wait_seconds + limit_seconds * settings.devices.count
        else:
            patience_seconds = 2 * limit_seconds + 3 * self._slowest_seconds
        return time.monotonic() - self._heard_at > LONGEST_GAP_SECONDS + patience_seconds

    def abandon(self) -> None:
        ray.cancel(self.result, force=True)
        self._stop("Its worker stopped answering.", is_final=False)

    def close(self) -> None:
        try:
            error = ray.get(self.result)
        except RayError:
            traceback.print_exc()
            self._stop("Its worker died, perhaps for lack of memory: see engine.log.", is_final=False)
            return
        if isinstance(error, OSError):  # A full disk stops every run.
            raise error
        if error:  # Its input passed the checks on this host, so a fault in it is the other host's.
            self._stop(str(error), is_final=not isinstance(error, InputError))

    def _stop(self, cause: str, *, is_final: bool) -> None:
        name = self._folder.path.name
        if is_final or self._folder.settings.engine != "ray":
            self._folder.set_status("failed", cause)
            self._callback.on_warning(f"{name} stopped, and the study goes on. {cause}")
        else:
            self._folder.set_status("interrupted", cause)
            self._callback.on_warning(f"{name} will go on alone, after the others. {cause}")
