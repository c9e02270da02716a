"""Running the product in tests, and comparing what it leaves."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import torch
from PIL import Image

from tests import toys
from uavfl.server.callbacks import Callback
from uavfl.server.config.loading import load_settings
from uavfl.server.config.request import Request
from uavfl.server.engines.inline import run_inline
from uavfl.server.engines.job import Job
from uavfl.server.store.folder import RunFolder

ROOT = Path(__file__).parents[1]
UNDRAWN = ROOT / "tests" / "undrawn.py"


class Watcher(Callback):
    def __init__(self, stop_after=None):
        self.warnings, self.stop_after = [], stop_after

    def on_warning(self, text):
        self.warnings.append(text)

    def on_round(self, done):
        if done.metrics["round"] == self.stop_after:
            raise KeyboardInterrupt


def train(path, settings=None, stop_after=None):
    """Train the toy inline, with no report. Return the folder and the warnings."""
    given = toys.SETTINGS | (settings or {})
    request = Request(
        None, {key: given[key] for key in given if key != "rounds" or "emulated-seconds" not in given}
    )
    if not path.exists():
        RunFolder.create(path, *load_settings(request.values, request.objects))
    folder, watcher = RunFolder(path), Watcher(stop_after)
    with suppress(KeyboardInterrupt):
        run_inline(Job([path], request.objects, folder.settings.nodes, path / "engine.log"), watcher)
    return folder, watcher.warnings


def model(folder):
    return torch.load(folder.path / "model.pt", weights_only=True)


def numbers(folder):
    """Return all that a seed determines: the metrics but for timings, and the final model."""
    timings = ("plan_seconds", "round_seconds")
    rows = [{name: value for name, value in row.items() if name not in timings} for row in folder.rows()]
    return rows, {name: tensor.numpy().tobytes() for name, tensor in model(folder).items()}


def ink(picture):
    """Return the share of a picture that is not white."""
    with Image.open(picture) as image:
        return 1 - image.convert("L").histogram()[255] / (image.width * image.height)


def sets(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def start(*arguments, prefix=(), draws=True, **options):
    """Start the command line. Every process that it leads to carries the tag in its environment."""
    tag = f"{os.getpid()}-{time.monotonic_ns()}"
    # The product must switch off calls home by itself.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("FLWR_", "RAY_"))}
    program = ["-m", "uavfl"] if draws else [UNDRAWN]
    process = subprocess.Popen(
        [*prefix, sys.executable, "-P", *program, *map(str, arguments)],
        **{"cwd": ROOT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
        # Ray's workers overwrite the start of their environment with their title.
        env=environment | {"PADDING": "x" * 500, "UAVFL_TEST_TAG": tag},
    )
    process.tag = tag
    return process


def finish(process):
    """Return a started command's exit status, output and errors."""
    try:
        output, errors = process.communicate(timeout=600)
    finally:
        process.kill()
    return process.returncode, output, errors


def descendants(process):
    """Return the living processes that a started command led to."""
    found = []
    for candidate in psutil.process_iter():
        with suppress(psutil.Error):
            if candidate.environ().get("UAVFL_TEST_TAG") == process.tag:
                found.append(candidate)
    return found


def wait_until(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert process is None or process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.05)
