"""`uav-direct` and `uav-joint` against an independent planner on random layouts, as a Markdown table."""

import argparse

import numpy as np
from planners import REFERENCE, SEARCHES, load_case, make_problem, run, table, villages
from yardstick import best_error_db

from uavfl.channel.layouts import uniform_layout
from uavfl.channel.settings import DeviceSettings
from uavfl.core.threads import one_thread
from uavfl.strategy.problem import Problem

KINDS = ("Villages, 120 s", "Villages, 80 s", "Scattered, 120 s")
TOLERANCE_DB = 0.3


def fresh_problem(kind: str, seed: int) -> Problem:
    """Return 20 devices at random, with the statistics of each recorded case in turn."""
    stats = load_case(list(REFERENCE)[seed % len(REFERENCE)]).stats
    if kind.startswith("Scattered"):
        return make_problem(uniform_layout(DeviceSettings(count=20), np.random.default_rng(seed)), stats)
    return make_problem(villages(20, seed), stats, seconds=80 if kind.endswith("80 s") else 120)


def row(strategy: str, kind: str, seeds: range) -> list[str]:
    problems = [fresh_problem(kind, seed) for seed in seeds]
    excess_db = np.array([run(strategy, one).error_db - best_error_db(one, strategy) for one in problems])
    values = (excess_db.mean(), np.median(excess_db), excess_db.max())
    return [f"`{strategy}`", kind, *(f"{value:+.2f}" for value in values), str(sum(excess_db > TOLERANCE_DB))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", type=int, default=40, help="how many of each kind; about 20 s for each")
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds below 1000 were used in tuning")
    arguments = parser.parse_args()
    if arguments.layouts < 1:
        parser.error("--layouts must be at least 1")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.layouts)
    table(
        f"Error over the yardstick's on {len(seeds)} fresh layouts of each kind, dB",
        ["Strategy", "Layouts", "Mean", "Median", "Worst", f"Worse by over {TOLERANCE_DB}"],
        (row(strategy, kind, seeds) for strategy in SEARCHES for kind in KINDS),
    )


if __name__ == "__main__":
    with one_thread():
        main()
