"""Making a Ray worker see what the user's own process sees."""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import cloudpickle
import ray

from uavfl.core.plugins import Objects, as_input_error, search_also
from uavfl.server.engines.job import Job


def entrance(job: Job) -> Callable[[], Objects]:
    """Return what a worker calls to take on the user's folders, and to get the job's objects."""
    home = None if job.nodes.ray_address else os.environ.get("HOME")
    # As bytes, since Ray would make their arrays read-only, and read them before the folders are known.
    return partial(_enter, ray.put(cloudpickle.dumps(job.objects)), tuple(sys.path), str(Path.cwd()), home)


@cache
def _enter(
    objects: "ray.ObjectRef[bytes]", module_folders: tuple[str, ...], folder: str, home: str | None
) -> Objects:
    search_also(module_folders)
    with suppress(OSError):  # Another host may have no such folder.
        os.chdir(folder)
    if home:
        os.environ["HOME"] = home
    with as_input_error("Receiving your objects on Ray"):
        return pickle.loads(ray.get(objects))
