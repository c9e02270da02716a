"""Where digital and over the air cross, in devices and in link strength. It draws docs/figures/digital.png.

python -m benchmarks.digital FOLDER
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import uavfl
from benchmarks.common import ROOT, print_table
from uavfl.reporting import canvas
from uavfl.reporting.styles import styles_of

STRATEGIES = ["static-repeat", "static-digital", "uav-joint", "uav-digital"]
SETTINGS = {"train.model": "mlp", "rounds": 2, "engine": "inline"}
SWEEPS = {"devices.count": [5, 10, 20, 40, 80, 160], "radio.gain-db": [-90, -80, -70, -60, -50, -40, -30]}
LABELS = {
    "devices.count": "Devices, at a gain of −60 dB",
    "radio.gain-db": "Gain at 1 m (dB), for 20 devices",
    "nmse_db": "Measured NMSE (dB)",
    "device_energy_j": "Devices' J a round",
}
TRIALS = 3


def study(key: str, folder: Path) -> list[dict[str, str]]:
    """Return the rounds of one sweep. A study that the folder holds already is not run again."""
    if (out := folder / key).exists():
        uavfl.resume(out, progress=False)
    else:
        sweep = {key: SWEEPS[key]}
        uavfl.compare(
            None, SETTINGS, strategies=STRATEGIES, trials=TRIALS, sweep=sweep, out=out, progress=False
        )
    return list(csv.DictReader((out / "results.csv").read_text().splitlines()))


def means(rows: list[dict[str, str]], key: str, strategy: str, column: str) -> np.ndarray:
    """Return a column's mean over trials and rounds, at each point of the sweep."""
    own = np.array([(row[key], row[column]) for row in rows if row["strategy"] == strategy], float)
    return np.array([own[own[:, 0] == value, 1].mean() for value in SWEEPS[key]])


def main() -> None:
    """Run both sweeps, print their tables, and draw them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the two studies are kept")
    folder = parser.parse_args().folder
    studies = {key: study(key, folder) for key in SWEEPS}
    with canvas.house_style():
        figure = Figure(figsize=(6.4, 4.4), layout="constrained")
        grid = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=(3, 2))
        for (top, bottom), (key, rows) in zip(grid.T, studies.items(), strict=True):
            for axes, column in ((top, "nmse_db"), (bottom, "device_energy_j")):
                for name, style in styles_of(STRATEGIES).items():
                    axes.plot(SWEEPS[key], means(rows, key, name, column), **style.line, label=name)
                axes.set(xlabel=LABELS[key], ylabel=LABELS[column])
                axes.label_outer()
            for column in ("nmse_db", "device_energy_j", "channel_uses"):
                lines = [[name, *means(rows, key, name, column).round(2)] for name in STRATEGIES]
                print_table([f"{column} by {key}", *map(str, SWEEPS[key])], lines)
        grid[1, 0].set(xscale="log", yscale="log")
        grid[1, 0].set_xticks(SWEEPS["devices.count"], map(str, SWEEPS["devices.count"]))
        grid[1, 0].yaxis.set_major_formatter("{x:g}")
        grid[1, 0].minorticks_off()
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(ROOT / "docs" / "figures" / "digital.png", dpi=160)


if __name__ == "__main__":
    main()
