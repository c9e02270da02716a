"""The Ray engine, kept in a process of its own so that it can be silenced, restarted and ended whole."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from uavfl.core.errors import RunError
from uavfl.server.callbacks import Callback, RoundDone, StopRun
from uavfl.server.engines.job import Job
from uavfl.server.engines.pickling import pickle_job
from uavfl.server.grids.recovery import Recovery, WorkerLost

# Out of the box, Flower and Ray report usage, and Ray listens on the machine's outside address.
NO_CALLS_HOME = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
WORKER_SETTINGS = {
    "OMP_NUM_THREADS": "1",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # A GPU that Ray fails to find stays visible to all workers.
    "RAY_worker_niceness": "0",  # At Ray's 15, any other busy program starves them into their time limit.
    "PYTHONUNBUFFERED": "1",
}
# Ray's sockets lie some 70 characters below its folder, and a socket's path may have 107.
LONGEST_TEMP_PATH = 20


def run_on_ray(job: Job, callback: Callback) -> None:
    """Do a job on Ray, starting Flower's simulation again whenever it loses a worker."""
    job = replace(job, recovery=Recovery(job.folders[0]), is_awaited=callback.is_awaited)
    while True:
        try:
            return _attempt(job, callback)
        except WorkerLost as lost:
            recovery = lost.recovery
            callback.on_warning(
                f"A Ray worker was lost in round {recovery.round_number}: {lost.cause}. "
                f"The engine restarts, and tries the round again (restart {recovery.restarts})."
            )
            job = replace(job, folders=job.folders[job.folders.index(recovery.folder) :], recovery=recovery)


def end_session(leader: int) -> None:
    """Kill every process in the session that this one began, but for the caller."""
    while members := [process for process in psutil.process_iter() if _lives_in(process, leader)]:
        for process in members:
            with suppress(psutil.Error):
                process.kill()


def _attempt(job: Job, callback: Callback) -> None:
    pickled = pickle_job(job, callback)
    with _engine(job) as connection:
        try:
            connection.send_bytes(pickled)
        except OSError:
            raise _died(job) from None
        while True:
            try:
                event = connection.recv()
            except (EOFError, OSError):
                raise _died(job) from None
            if isinstance(event, BaseException):
                raise event
            if event is None:
                return
            if isinstance(event, str):
                callback.on_warning(event)
            elif job.is_awaited:
                _answer(event, callback, connection)
            else:
                callback.on_round(event)


def _answer(done: RoundDone, callback: Callback, connection: Connection) -> None:
    answer: Exception | None = None
    try:
        callback.on_round(done)
    except (StopRun, RunError) as error:
        answer = error
    with suppress(OSError):  # Listening will find the engine dead.
        connection.send(answer)


@contextmanager
def _engine(job: Job) -> Iterator[Connection]:
    ours, theirs = Pipe()
    parent = None if len(tempfile.gettempdir()) <= LONGEST_TEMP_PATH else "/tmp"
    scratch = tempfile.mkdtemp(prefix="uavfl-", dir=parent)
    environment = os.environ | NO_CALLS_HOME | WORKER_SETTINGS
    # An empty entry stands for the working folder.
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    if job.nodes.ray_address:
        environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
    command = [sys.executable, "-P", "-m", "uavfl.server.engines.process", str(theirs.fileno()), scratch]
    process = None
    try:
        with job.log.open("ab") as log, theirs:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        yield ours
    finally:
        # A second Ctrl-C waits until nothing is left behind.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        if process:
            end_session(process.pid)
            process.wait()
        ours.close()
        shutil.rmtree(scratch, ignore_errors=True)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _lives_in(process: psutil.Process, leader: int) -> bool:
    try:
        is_member = process.pid != os.getpid() and os.getsid(process.pid) == leader
        return is_member and process.status() != psutil.STATUS_ZOMBIE
    except (OSError, psutil.Error):
        return False


def _died(job: Job) -> RunError:
    return RunError(f"The engine's process died, perhaps for lack of memory. Its log is {job.log}.")
