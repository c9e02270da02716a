"""The conditions under which torch runs: where, on how many threads, from which seed, and for how long."""

import ctypes
import logging
import random
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
import torch

from uavfl.core.randomness import global_seed


class Overdue(BaseException):
    """The time limit passed. It is no `Exception`, so that a model's own handlers let it through."""


@cache
def processor(use_gpu: bool) -> torch.device:
    """Return the GPU if there is one and it is wanted, else the CPU."""
    if warning := gpu_warning(use_gpu):  # In a user's own Flower app, only the log can tell.
        logging.getLogger("flwr").warning(warning)
    return torch.device("cuda" if use_gpu and torch.cuda.is_available() else "cpu")


def gpu_warning(use_gpu: bool) -> str:
    """Return what to tell the user if Ray has GPUs but this worker can't use one, or else ""."""
    if not use_gpu or "ray" not in sys.modules or torch.cuda.is_available():
        return ""
    import ray  # Under `flwr run` another thread may be halfway through importing it, and this waits.

    is_worker = ray.is_initialized() and ray.get_runtime_context().worker.mode == ray.WORKER_MODE
    if not (is_worker and ray.cluster_resources().get("GPU")):
        return ""
    if ray.get_gpu_ids():
        return "Devices train on the CPU: Ray gave their worker a GPU, but PyTorch there can't use it."
    return (
        "Devices train on the CPU: Ray hides its GPUs from a worker that claims none. Claim a share with "
        "client-resources-num-gpus in --federation-config, or num_gpus in run_simulation's client_resources."
    )


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Run on one thread with the global generators seeded, since users' code may draw on any of them."""
    keep_freed_memory()
    with global_seed(seed), torch.backends.cudnn.flags(enabled=True, deterministic=True):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def generator_states() -> object:
    """Return what changes whenever a global generator is drawn on."""
    _, keys, *rest = np.random.get_state()  # noqa: NPY002
    return random.getstate(), np.asarray(keys).tobytes(), rest, torch.get_rng_state().numpy().tobytes()


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `Overdue` after this long. Only a process's main thread can be interrupted."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise Overdue

    handler = signal.signal(signal.SIGALRM, interrupt)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


@cache
def keep_freed_memory() -> None:
    """Stop glibc returning each step's activations to the system, only to fault them in again."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError):
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 32 << 20)
        libc.mallopt(trim_threshold, 128 << 20)
