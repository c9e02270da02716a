"""Whether every strategy gives, bit for bit, the metrics and the model that another checkout gives."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torch

from benchmarks.common import print_table

STRATEGIES = (
    "static,static-repeat,static-inversion,uav-circle,uav-tour,uav-sca,uav-direct,uav-joint,error-free,"
    "uav-segments,uav-stream,static-digital,uav-digital,"
    "fedavg,fedavgm,fedadam,fedyogi,fedadagrad,fedprox,fedmedian,fedtrimmedavg,krum"
)
COMMON = "rounds=3 devices.count=8 train.steps=2 eval-every=3 planner.max-iterations=5 faults.dropout=0.2"
STUDIES = {
    "Ray, Rician fading": "engine=ray radio.fading=rician",
    "Inline, every impairment, buffers": "engine=inline radio.fading=rayleigh radio.terrain=urban "
    "radio.phase-error-deg=10 planner.correlation=sketch data.split=dirichlet flight.energy-budget-j=60000 "
    "train.model=examples.model:perceptron",
    "Several updates a flight, a power budget": "engine=inline train.model=mlp train.batched=true rounds=9 "
    "flight.slot-seconds=10 flight.updates=4 flight.pause-seconds=1 radio.mean-power-w=0.01 "
    "radio.terrain=suburban radio.blocking=by-place radio.phase-error-deg=10",
    "Side by side": "engine=inline",
}


def numbers(checkout: Path, settings: str, out: Path) -> dict[str, dict[str, object]]:
    """Run a study with a checkout's code, and return each run's columns and tensors."""
    sets = [f"--set={pair}" for pair in f"{COMMON} {settings}".split()]
    command = [sys.executable, "-m", "uavfl", "compare", f"--strategies={STRATEGIES}", f"--out={out}", *sets]
    command.append(f"--jobs={2 if settings == STUDIES['Side by side'] else 1}")
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.DEVNULL)
    runs: dict[str, dict[str, object]] = {}
    for file in out.glob("*/metrics.csv"):
        columns = zip(*csv.reader(file.read_text().splitlines()), strict=True)
        runs[file.parent.name] = {
            **{name: cells for name, *cells in columns if name not in ("plan_seconds", "round_seconds")},
            **{
                name: tensor.numpy().tobytes()
                for name, tensor in torch.load(file.with_name("model.pt")).items()
            },
        }
    return runs


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("checkout", type=Path, help="a checkout of the last release")
    checkouts, table = [arguments.parse_args().checkout.resolve(), Path(__file__).parents[1]], []
    for name, settings in STUDIES.items():
        with tempfile.TemporaryDirectory() as scratch:
            old, new = (numbers(path, settings, Path(scratch, str(n))) for n, path in enumerate(checkouts))
        moved = [(run, part) for run in old for part in old[run] if old[run][part] != new[run].get(part)]
        runs = ", ".join(sorted({run for run, _ in moved})) or "none"
        parts = ", ".join(sorted({part for _, part in moved})) or "none"
        table.append([name, len(old), runs, parts])
    print_table(["Study", "Runs", "Runs that differ", "Columns and tensors that differ"], table)
    sys.exit(any(row[-1] != "none" for row in table))


if __name__ == "__main__":
    main()
