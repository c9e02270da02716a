"""The whole time of a study of eight light runs: one at a time on one core, against two side by side.

A machine's speed drifts over minutes, so the two studies take turns, each paused while the other is timed.
"""

import argparse
import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

from benchmarks.common import print_table, start_uavfl, wait_for
from uavfl.studies.folder import StudyFolder

RUNS = 8
LIGHT = {"train.model": "mlp", "train.batched": True, "train.batch-size": 32, "eval-every": 50}
TURN_SECONDS = 5
CORES = sorted(os.sched_getaffinity(0))


class Study:
    """A study that runs only in its turns."""

    def __init__(self, folder: Path, jobs: int, rounds: int) -> None:
        self.folder, self.jobs, self.seconds = folder, jobs, 0.0
        os.sched_setaffinity(0, CORES[:jobs])
        arguments = ["--strategies", "static", "--trials", RUNS, "--jobs", jobs, "--out", folder]
        settings = LIGHT | {"rounds": rounds, "engine": "inline"}
        self.process, started = start_uavfl("compare", *arguments, settings=settings), time.perf_counter()
        # The start is never paused, since a wait in it would pass for free.
        while self.process.poll() is None and not any(folder.glob("*/checkpoint.npz")):
            time.sleep(0.1)
        self._pause(started)

    def take_turn(self) -> None:
        started = time.perf_counter()
        for process in self._paused:
            with suppress(psutil.NoSuchProcess):
                process.resume()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(TURN_SECONDS / self.jobs)
        self._pause(started)

    def numbers(self) -> object:
        study = StudyFolder(self.folder)
        rows = [row | {"plan_seconds": None, "round_seconds": None} for row in study.rows()]
        return rows, [(run.path / "model.pt").read_bytes() for _, run in study.runs]

    def _pause(self, started: float) -> None:
        self._paused: list[psutil.Process] = []
        if self.process.poll() is None:
            parent = psutil.Process(self.process.pid)
            self._paused = [parent, *parent.children(recursive=True)]
        for process in self._paused:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        self.seconds += time.perf_counter() - started


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--rounds", type=int, default=1000, help="of each run")
    rounds = arguments.parse_args().rounds
    with tempfile.TemporaryDirectory() as scratch:
        one, two = studies = [Study(Path(scratch, str(jobs)), jobs, rounds) for jobs in (1, 2)]
        while running := [study for study in studies if study.process.poll() is None]:
            for study in running:
                study.take_turn()
        table = []
        for study in studies:
            wait_for(study.process)
            each = median(row["round_seconds"] for row in StudyFolder(study.folder).rows())
            table.append(
                [
                    study.jobs,
                    f"{study.seconds:.0f}",
                    f"{1000 * each:.0f}",
                    f"{one.seconds / study.seconds:.2f}",
                ]
            )
        print_table(["Jobs and cores", "Seconds", "ms a round", "Speed"], table)
        if one.numbers() != two.numbers():
            raise SystemExit("The numbers of one job and of two differ.")
    print("One job and two give identical metrics and models.")


if __name__ == "__main__":
    main()
