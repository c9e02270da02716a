"""Problems to plan for, and a scorer that shares no code with the planners."""

import csv
import json
import pkgutil
from functools import cache
from pathlib import Path

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.layouts import village_layout
from uavfl.channel.settings import DeviceSettings, FlightSettings
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.planners.checks import checked_plan
from uavfl.strategy.problem import Problem

CASES_DIR = Path(__file__).parents[2] / "cases"
REFERENCE = {
    row.pop("case"): {column: float(value) for column, value in row.items()}
    for row in csv.DictReader((CASES_DIR / "reference.csv").read_text().splitlines())
}
START = np.array([885.0, -10.0])
FULL_POWER = {"uav-circle", "uav-tour", "uav-sca", "uav-direct"}
SEARCHES = ["uav-direct", "uav-joint"]


def plan(strategy, problem):
    return checked_plan(pkgutil.resolve_name(PLANNERS[strategy]), problem)


def make_problem(positions, stats, **rest):
    return Problem(positions, stats, START, positions.mean(axis=0), **rest)


def case(name):
    positions = np.loadtxt(CASES_DIR / name / "devices.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    stats = json.loads((CASES_DIR / name / "stats.json").read_text())
    return make_problem(
        positions,
        UpdateStats(np.array(stats["weights"]), np.array(stats["correlation"])),
        flight=FlightSettings(seconds=REFERENCE[name]["seconds"]),
    )


@cache
def case_plan(strategy, name):
    return plan(strategy, case(name))


def random_stats(rng, devices, rank=40):
    updates = rng.normal(0.3, 1, (devices, rank))
    updates /= np.linalg.norm(updates, axis=1, keepdims=True)
    return UpdateStats(rng.uniform(0.5, 1.5, devices) / devices, updates @ updates.T)


def villages(seed, devices=20, rank=40, **rest):
    rng = np.random.default_rng(seed)
    positions, _ = village_layout(DeviceSettings(count=devices), rng)
    return make_problem(positions, random_stats(rng, devices, rank), **rest)


def ground_m(problem, path):
    return np.linalg.norm(path[None, 1:] - problem.positions[:, None], axis=-1)


def free_space_gains(problem, path):
    power = 10 ** (problem.radio.gain_db / 10) * problem.radio.power_w
    return np.sqrt(power / (problem.flight.altitude_m**2 + ground_m(problem, path) ** 2))


def score_db(strategy, problem, flown):
    """Assert that a plan keeps the rules, and return its error in free space."""
    assert np.abs(flown.amplitude).max() <= 1
    if strategy.startswith("uav-"):
        assert flown.flies
        assert flown.path.shape == (problem.flight.slots + 1, 2)
        assert np.abs(flown.path[[0, -1]] - problem.start).max() < 1e-6
        assert np.linalg.norm(np.diff(flown.path, axis=0), axis=1).max() <= problem.flight.step_m + 1e-6
    else:
        assert not flown.flies
        assert (flown.path == problem.centre).all()
        assert len(flown.zeta) == (problem.flight.slots if strategy == "static-repeat" else 1)
    if strategy in FULL_POWER:
        beyond_m = ground_m(problem, flown.path) - problem.radio.coverage_m
        assert (flown.amplitude == (beyond_m <= 0))[np.abs(beyond_m) > 1e-9].all()

    weights, correlation = problem.stats.weights, problem.stats.correlation
    miss = weights - flown.amplitude * free_space_gains(problem, flown.path) @ flown.zeta
    error = miss @ correlation @ miss + 10 ** (problem.radio.noise_dbm / 10) / 2000 * flown.zeta @ flown.zeta
    return 10 * np.log10(error / (weights @ correlation @ weights))
