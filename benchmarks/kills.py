"""SIGKILL a run at seeded random moments, resuming each time, and compare it with one left alone."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, start_uavfl, wait_for
from tests.runs import numbers
from uavfl.server.store.folder import RunFolder

# Short rounds, so that many kills fall in the planning and the saving.
SETTINGS = {
    "strategy": "uav-joint",
    "devices.count": 8,
    "train.steps": 1,
    "faults.dropout": 0.2,
    "eval-every": 5,
}
ROUNDS_A_KILL = 6


def survive(path: Path, engine: str, kills: int, rng: np.random.Generator) -> int:
    """Run to the end through the kills, and return how many of them hit a run that was still going."""
    folder, hits = RunFolder(path), 0
    process = start_uavfl(
        "run", "--out", path, settings=SETTINGS | {"engine": engine, "rounds": kills * ROUNDS_A_KILL}
    )
    for kill in range(kills):
        done = len(folder.rows())
        if kill and rng.random() < 0.2:
            time.sleep(rng.uniform(0, 10 if engine == "ray" else 3))  # While it starts up.
        else:
            while len(folder.rows()) == done and process.poll() is None:
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.4))
        hits += process.poll() is None and not folder.is_done
        process.kill()
        process.communicate()
        process = start_uavfl("resume", path, settings={})
    wait_for(process)
    return hits


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--kills", type=int, default=20)
    kills = arguments.parse_args().kills
    with tempfile.TemporaryDirectory() as scratch:
        whole, table = Path(scratch, "whole"), []
        settings = SETTINGS | {"engine": "inline", "rounds": kills * ROUNDS_A_KILL}
        wait_for(start_uavfl("run", "--out", whole, settings=settings))
        for engine in ("inline", "ray"):
            hits = survive(Path(scratch, engine), engine, kills, np.random.default_rng(0))
            table.append(
                [engine, hits, numbers(RunFolder(Path(scratch, engine))) == numbers(RunFolder(whole))]
            )
    print_table(["Engine", "Kills", "Same metrics and model"], table)
    sys.exit(not all(same for *_, same in table))


if __name__ == "__main__":
    main()
