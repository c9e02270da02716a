"""The whole time of a study of eight light runs: one at a time on one core, against two side by side."""

import argparse
import os
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.common import print_table, start_uavfl, wait_for
from uavfl.server.store.folder import Row
from uavfl.studies.folder import StudyFolder

RUNS = 8
LIGHT = {"train.model": "mlp", "train.batched": True, "train.batch-size": 32, "eval-every": 50}
# Flower's messaging makes its rounds so much slower that only this many are run, and the rest projected.
ROUNDS_ON_FLOWER = 5


def timed(jobs: int, cores: list[int], settings: dict[str, object]) -> tuple[float, list[Row], list[bytes]]:
    """Return a study's seconds, its rounds and its models."""
    os.sched_setaffinity(0, cores)
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["--strategies", "static", "--trials", RUNS, "--jobs", jobs, "--out", folder]
        started = time.perf_counter()
        wait_for(start_uavfl("compare", *arguments, settings=LIGHT | settings))
        seconds, study = time.perf_counter() - started, StudyFolder(Path(folder))
        return seconds, study.rows(), [(run.path / "model.pt").read_bytes() for _, run in study.runs]


def untimed(rows: list[Row]) -> list[Row]:
    return [row | {"plan_seconds": None, "round_seconds": None} for row in rows]


def round_seconds(rows: list[Row]) -> float:
    return median(row["round_seconds"] for row in rows)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--rounds", type=int, default=1000, help="of each run")
    rounds, cores = arguments.parse_args().rounds, sorted(os.sched_getaffinity(0))[:2]
    one, one_rows, one_models = timed(1, cores[:1], {"rounds": rounds, "engine": "inline"})
    two, two_rows, two_models = timed(2, cores, {"rounds": rounds})
    flower, flower_rows, _ = timed(1, cores, {"rounds": ROUNDS_ON_FLOWER})
    flower += RUNS * (rounds - ROUNDS_ON_FLOWER) * round_seconds(flower_rows)

    ways = {
        "`--jobs 1`, inline, one core": (one, one_rows),
        "`--jobs 2`, two cores": (two, two_rows),
        f"`--jobs 1`, on Ray, two cores; projected from {ROUNDS_ON_FLOWER} rounds": (flower, flower_rows),
    }
    table = [
        [name, f"{total:.1f}", f"{1000 * round_seconds(rows):.0f}", f"{one / total:.2f}"]
        for name, (total, rows) in ways.items()
    ]
    print_table([f"{RUNS} runs of {rounds:,} rounds", "Seconds", "ms a round", "Speed over the first"], table)
    for jobs, total, rows in ((1, one, one_rows), (2, two, two_rows)):
        outside = total - sum(row["round_seconds"] for row in rows) / jobs
        print(f"With --jobs {jobs}, {outside:.1f} s go outside the rounds, on starting and on the report.")
    if (untimed(one_rows), one_models) != (untimed(two_rows), two_models):
        raise SystemExit("The numbers of one job and of two differ.")
    print("One job and two give identical metrics and models.")


if __name__ == "__main__":
    main()
