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
    "radio.mean-power-w": 0.003,
    "server.average-rounds": 5,
    "server.lr": 2,
    # Each strategy chose this value on other seeds. docs/results.md has the command that tuned it.
    "planner.bias-weight": 300,
}
MAST = "the base station"
STRATEGIES = {
    MAST: "static-repeat",
    "the paper's UAV": "uav-sca",
    "our UAV": "uav-joint",
    "an error-free link": "error-free",
}
INTRODUCTION = """\
Twenty devices in the streets of Munich learn to read digits, and each has only half of the ten digits. The
server is a base station 25 m above the best roof, or a UAV at 100 m. All are tuned, and they get the same
time and transmit energy. This takes about a minute."""
LIMITS = """\
Buildings hide some devices from a base station, and a UAV can fly to where it sees them. But a UAV needs
energy to fly, and the map has no reflections, which favours the UAV. docs/results.md says when flying pays.
"""
NEXT = """\
What to try next, after `source .venv/bin/activate`:
  Open the report, and move a slider to replay a flight:  {report}
  Plan a flight over the city, and draw it:               uavfl plan city --plot city.png
  Change this study, for example to 16 antennas:          edit examples/first_study.py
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
        return f"{start} These trials can't tell that from {MAST}."
    side = "more" if lead > 0 else "less"
    return f"{start} That is {abs(lead):.1f} ± {high - lead:.1f} points {side} than with {MAST}."


def main() -> None:
    """Run the study, and say what it found."""
    print(INTRODUCTION)
    study = uavfl.compare("city", SETTINGS, strategies=STRATEGIES, trials=3)
    print("\nWhat was found, over three paired seeds (± is a 95% interval):")
    with (study.folder / "comparison.csv").open(encoding="utf-8") as rows:
        for row in csv.DictReader(rows):
            print(textwrap.fill(finding(row), 100, initial_indent="  ", subsequent_indent="    "))
    print(LIMITS)
    print(NEXT.format(report=study.report))


if __name__ == "__main__":
    main()
