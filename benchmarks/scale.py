"""Time and peak memory of uav-joint on Ray, against the devices, the model's size and the rounds."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.common import print_table, run_parts, start_uavfl, wait_for
from uavfl.server.store.folder import Row, RunFolder

SETTINGS = {"strategy": "uav-joint", "eval-every": 1000}


def measure(settings: dict[str, Any]) -> tuple[list[Row], dict[int, float]]:
    """Return a run's rows, and the peak GB of all its processes in each round, shared pages counted once."""
    peaks: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as path:
        folder = RunFolder(Path(path))
        process = start_uavfl("run", "paper-iid", "--out", path, settings=SETTINGS | settings)
        while process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                total = sum(member.memory_full_info().pss for member in [parent, *parent.children(True)])
                number = len(folder.rows()) + 1
                peaks[number] = max(peaks.get(number, 0), total / 1e9)
            time.sleep(0.5)
        wait_for(process)
        return folder.rows(), peaks


def by_devices(data_dir: str) -> None:
    per_device = tabulate({"data.dir": data_dir}, [(100, "cnn", 6), (1000, "cnn", 4)])
    print(f"A device of 1,000 takes {per_device[1] / per_device[0]:.2f} times as long as one of 100.\n")


def by_crowd(data_dir: str) -> None:
    # Batches of six at both sizes, so that a device's own work is the same.
    light = {"planner.correlation": "sketch", "train.batch-size": 6, "train.batched": True}
    per_device = tabulate(light | {"data.dir": data_dir}, [(1000, "mlp", 6), (10_000, "mlp", 4)])
    print(f"A device of 10,000 takes {per_device[1] / per_device[0]:.2f} times as long as one of 1,000.\n")


def by_model(data_dir: str) -> None:
    tabulate({"data.dir": data_dir}, [(20, "resnet18", 3)])


def by_rounds(data_dir: str) -> None:
    _, peaks = measure({"data.dir": data_dir, "rounds": 200})
    spans = [(11, 30), (91, 110), (180, 199)]
    gigabytes = [max(peaks.get(number, 0) for number in range(first, last + 1)) for first, last in spans]
    print_table(
        ["Rounds", *(f"{a} to {b}" for a, b in spans)], [["Peak GB", *(f"{gb:.2f}" for gb in gigabytes)]]
    )


def tabulate(common: dict[str, Any], sizes: list[tuple[int, str, int]]) -> list[float]:
    """Print a row for each number of devices, model and number of rounds; return the seconds a device."""
    table, per_device = [], []
    for devices, model, rounds in sizes:
        rows, peaks = measure(common | {"devices.count": devices, "train.model": model, "rounds": rounds})
        seconds = median(row["round_seconds"] for row in rows[1:-1])
        per_device.append(seconds / devices)
        figures = [seconds, 1000 * seconds / devices, rows[0]["plan_seconds"], max(peaks.values())]
        figures.append(max(abs(row["nmse_db"] - row["predicted_nmse_db"]) for row in rows))
        table.append([f"{devices:,}", f"`{model}`", *(f"{figure:.2f}" for figure in figures)])
    header = ["Devices", "Model", "Seconds a round", "ms a device", "First plan, s", "Peak GB"]
    print_table([*header, "Measured error less predicted, dB at most"], table)
    return per_device


def main() -> None:
    parts = {"devices": by_devices, "crowd": by_crowd, "model": by_model, "rounds": by_rounds}
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
