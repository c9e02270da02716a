"""Does flying pay in a city? A base station and two UAVs get the same time and transmit energy.

Run it with `./run.sh` or `python examples/first_study.py`, and copy it to start a study of your own.
"""

import csv
import textwrap

import uavfl

SETTINGS = {
    "rounds": 20,
    "eval-every": 2,
    "engine": "inline",
    "train.model": "mlp",
    "train.batched": True,
    "train.batch-size": 32,
    "flight.slot-seconds": 4,
    "radio.mean-power-w": 0.0001,
    "server.average-rounds": 5,
}
MAST = "the base station"
# Each strategy chose its values on other seeds. If you change SETTINGS, tune them again with the command
# in docs/results.md.
STRATEGIES = {
    MAST: {"strategy": "static-repeat", "server.lr": 3, "planner.bias-weight": 30},
    "the paper's UAV": {"strategy": "uav-sca", "server.lr": 3, "planner.bias-weight": 30},
    "our UAV": {"strategy": "uav-joint", "server.lr": 2, "planner.bias-weight": 3000},
    "an error-free link": {"strategy": "error-free", "server.lr": 2},
}
TRIALS = 6
INTRODUCTION = """\
Twenty devices in the streets of Munich learn to read digits, and each has images of only five digits. The
server is a base station 25 m above the best roof, or a UAV at 100 m. One UAV plans as in the paper of Zhong
and others (2022), and one uses our planner. All are tuned, and they get the same time and the same small
budget of transmit energy. This takes about a minute."""
LIMITS = """\
Buildings hide some devices from a base station, and a UAV can fly to where it sees them. But a UAV needs
energy to fly, and the map has no reflections, which favours the UAV. Also, each server here updates the
model only once in two minutes. With more power and more frequent updates, the base station catches up.
docs/results.md says when flying pays.
"""
NEXT = """\
What to try next, after `source .venv/bin/activate`:
  Open the report, and move a slider to replay a flight:  {report}
  Plan a flight over the city, and draw it:               uavfl plan city --plot city.png
  Change this study's SETTINGS, such as the power:        edit examples/first_study.py
  Learn to run a fair study of your own:                  read docs/guides/first-study.md"""


def finding(row: dict[str, str]) -> str:
    """Return a row of comparison.csv as a sentence."""
    accuracy, lead, low, high = (
        100 * float(row[name] or "nan")
        for name in ("accuracy", "difference", "difference_low", "difference_high")
    )
    start = f"With {row['strategy']}, the model gets {accuracy:.1f}% of the test digits right."
    if row["strategy"] == MAST:
        return start
    if not (low > 0 or high < 0):
        return f"{start} The difference from {MAST} is not significant."
    side = "more" if lead > 0 else "less"
    return f"{start} That is {abs(lead):.1f} ± {high - lead:.1f} percentage points {side} than with {MAST}."


def main() -> None:
    """Run the study, and say what it found."""
    print(INTRODUCTION)
    study = uavfl.compare("city", SETTINGS, strategies=STRATEGIES, trials=TRIALS)
    print(f"\nWhat was found, over {TRIALS} paired seeds (± is a 95% interval):")
    with (study.folder / "comparison.csv").open(encoding="utf-8") as rows:
        for row in csv.DictReader(rows):
            print(textwrap.fill(finding(row), 100, initial_indent="  ", subsequent_indent="    "))
    print(f"\n{LIMITS}")
    print(NEXT.format(report=study.report))


if __name__ == "__main__":
    main()
