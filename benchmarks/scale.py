"""Time and peak memory of uav-joint on Ray, against the devices, the model's size and the rounds."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.common import parser, print_table, start_uavfl, wait_for
from server.folder import Row, RunFolder


def measure(settings: dict[str, Any]) -> tuple[list[Row], dict[int, float]]:
    """Return a run's rows, and the peak GB of all its processes in each round, shared pages counted once."""
    peaks: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as path:
        folder = RunFolder(Path(path))
        process = start_uavfl("run", "paper-iid", "--out", path, settings=settings)
        while process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                total = sum(member.memory_full_info().pss for member in [parent, *parent.children(True)])
                number = len(folder.rows()) + 1
                peaks[number] = max(peaks.get(number, 0), total / 1e9)
            time.sleep(0.5)
        wait_for(process)
        return folder.rows(), peaks


def main() -> None:
    common = {"strategy": "uav-joint", "eval-every": 1000, "data.dir": parser(__doc__).parse_args().data_dir}
    table, per_device = [], {}
    for devices, model, rounds in [(20, "cnn", 200), (100, "cnn", 6), (1000, "cnn", 4), (20, "resnet18", 3)]:
        rows, peaks = measure(common | {"devices.count": devices, "train.model": model, "rounds": rounds})
        seconds = median(row["round_seconds"] for row in rows[1:-1])
        per_device[devices, model] = seconds / devices
        figures = [seconds, 1000 * seconds / devices, rows[0]["plan_seconds"], max(peaks.values())]
        table.append([f"{devices:,}", f"`{model}`", rounds, *(f"{figure:.2f}" for figure in figures)])
        if rounds == 200:
            early, late = (max(peaks.get(n, 0) for n in range(first, first + 20)) for first in (11, 180))
    header = ["Devices", "Model", "Rounds", "Seconds a round", "ms a device", "First plan, s", "Peak GB"]
    print_table(header, table)
    print(f"A device of 1,000 takes {per_device[1000, 'cnn'] / per_device[100, 'cnn']:.2f} times one of 100.")
    print(f"Memory is {early:.2f} GB in rounds 11 to 30, and {late:.2f} GB in rounds 180 to 199.")


if __name__ == "__main__":
    main()
