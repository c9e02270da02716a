"""A federation's processes. A mark in their environment finds them all, orphans too, and never a stranger."""

import os
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from uavfl.core.errors import RunError

MARK = "UAVFL_FEDERATION"
START_SECONDS = 300
STOP_SECONDS = 10


class Processes:
    """Starts, watches and ends the processes of the federation in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._started: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, *command: str) -> None:
        """Start a program that outlives this one."""
        # Each has a Flower home of its own, since two that unpack an app in the same place collide.
        environment = os.environ | {MARK: str(self._folder), "FLWR_HOME": str(self._folder / "homes" / name)}
        with self._log(name).open("wb") as log:
            self._started[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def wait_until(self, is_ready: Callable[[], bool], goal: str) -> None:
        """Wait for a condition, unless a program ends first."""
        deadline = time.monotonic() + START_SECONDS
        while not is_ready():
            for name, process in self._started.items():
                if process.poll() is not None:
                    raise RunError(f"{name} ended at its start. Its log is {self._log(name)}.")
            if time.monotonic() > deadline:
                raise RunError(f"Waited {START_SECONDS} s for {goal}. The logs are in {self._folder}.")
            time.sleep(0.2)

    def running(self) -> list[psutil.Process]:
        """Return the processes that are alive, whoever started them."""
        return [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get(MARK) == str(self._folder)
        ]

    def stop(self) -> None:
        """Ask every process to end, and kill those that don't."""
        deadline = time.monotonic() + STOP_SECONDS
        asked: set[psutil.Process] = set()
        while running := self.running():
            for process in running:
                with suppress(psutil.NoSuchProcess):
                    if time.monotonic() > deadline:
                        process.kill()
                    elif process not in asked:
                        process.terminate()
            asked.update(running)
            time.sleep(0.1)

    def _log(self, name: str) -> Path:
        return self._folder / f"{name}.log"
