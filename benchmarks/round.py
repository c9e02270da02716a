"""A whole uav-joint round on Ray, beside a plain PyTorch loop and an ordinary Flower app, taking turns."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import ROOT, parser, print_table, start_uavfl, wait_for
from uavfl.server.store.folder import Row, RunFolder

ROUNDS = 30
# The first rounds warm up, and uavfl's last one evaluates.
TIMED = slice(3, -1)


def baseline_seconds(module: str, data_dir: str, *more: str, **environment: str) -> list[float]:
    offline = Path(__file__).parents[1] / "scripts" / "offline"
    command = [str(offline), sys.executable, "-m", f"benchmarks.{module}", str(ROUNDS), data_dir, *more]
    output = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    ).stdout
    return [float(seconds) for seconds in re.findall(r"^round_seconds (\S+)", output, re.MULTILINE)][TIMED]


def timed_rows(settings: dict[str, object], checkout: Path) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        wait_for(start_uavfl("run", "paper-iid", "--out", folder, settings=settings, checkout=checkout))
        return RunFolder(Path(folder)).rows()[TIMED]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--turns", type=int, default=3)
    arguments.add_argument("--against", type=Path, metavar="CHECKOUT", help="also time an earlier release")
    options = arguments.parse_args()
    settings = {"strategy": "uav-joint", "rounds": ROUNDS, "eval-every": ROUNDS, "data.dir": options.data_dir}
    ours, earlier, plain, flower, planning = [], [], [], [], []
    for _ in range(options.turns):
        if options.against:
            earlier.append(median(row["round_seconds"] for row in timed_rows(settings, options.against)))
        rows = timed_rows(settings, ROOT)
        ours.append(median(row["round_seconds"] for row in rows))
        planning.append(sum(row["plan_seconds"] for row in rows) / sum(row["round_seconds"] for row in rows))
        plain.append(median(baseline_seconds("plain_loop", options.data_dir)))
        flower.append(median(baseline_seconds("flower_fedavg", options.data_dir)))

    timings = {"uavfl, `uav-joint` on Ray": ours, "(a) plain loop": plain, "(b) Flower FedAvg app": flower}
    timings |= {"The earlier release": earlier} if earlier else {}
    print_table(
        ["", "Seconds a round", "Range of the turns", "uavfl's time over this"],
        (
            [
                name,
                f"{median(turns):.3f}",
                f"{min(turns):.3f} to {max(turns):.3f}",
                f"{median(ours) / median(turns):.2f}",
            ]
            for name, turns in timings.items()
        ),
    )
    print(f"Planning takes {median(planning):.1%} of uavfl's rounds.")


if __name__ == "__main__":
    main()
