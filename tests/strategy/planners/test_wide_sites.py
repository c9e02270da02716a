"""With most devices out of reach, the planners do no worse than a loop that anyone could draw."""

import numpy as np
import pytest

from tests.strategy.planners.support import REFERENCE, START, case, make_problem, plan, random_stats, score_db
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import FlightSettings
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.optimisation.wide_sites import is_wide
from uavfl.strategy.settings import PlannerSettings

FLIGHT = FlightSettings(slot_seconds=3)


def wide_site(kind):
    rng = np.random.default_rng(1)
    offsets = {
        "scattered": rng.uniform(-5000, 5000, (60, 2)),
        "thinning out": rng.normal(0, 4000, (55, 2)),
        "villages": rng.uniform(-4000, 4000, (12, 2)).repeat(3, axis=0) + rng.normal(0, 60, (36, 2)),
        "one town far off": np.vstack([rng.normal(0, 700, (6, 2)), rng.normal(40_000, 2000, (30, 2))]),
    }[kind]
    stats = random_stats(rng, len(offsets), rank=200)
    return make_problem(START + offsets, stats, flight=FLIGHT, planner=PlannerSettings(max_iterations=3))


def nearest_neighbour_path(problem):
    """Fly at a steady speed to the nearest device not yet visited, while that leaves the way home."""
    points, left, spare_m = [START], list(problem.positions), 6000
    while True:
        left.sort(key=lambda device: np.hypot(*(device - points[-1])))
        spare_m -= np.hypot(*(left[0] - points[-1]))
        if spare_m < np.hypot(*(left[0] - START)):
            break
        points.append(left.pop(0))
    points = np.array([*points, START])
    flown_m = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    slots_m = np.linspace(0, flown_m[-1], problem.flight.slots + 1)
    return np.column_stack([np.interp(slots_m, flown_m, axis) for axis in points.T])


@pytest.mark.parametrize("strategy", ["uav-tour", "uav-sca", "uav-direct", "uav-joint"])
@pytest.mark.parametrize("kind", ["scattered", "thinning out", "villages", "one town far off"])
def test_no_worse_than_a_nearest_neighbour_loop(strategy, kind):
    problem = wide_site(kind)
    rule = PowerControlObjective(problem) if strategy == "uav-joint" else problem
    simple_db = score_db(strategy, problem, rule.plan(nearest_neighbour_path(problem)))
    assert simple_db < -0.1
    assert score_db(strategy, problem, plan(strategy, problem)) < simple_db + 0.01


@pytest.mark.parametrize("strategy", ["uav-tour", "uav-sca", "uav-direct"])
def test_a_village_at_the_edge_of_reach_is_worth_more_than_a_device_nearby(strategy):
    offsets = np.array([[-900.0, 0], *[[3050, 0]] * 4, [0, 20_000], [0, -30_000]])
    problem = make_problem(START + offsets, UpdateStats(np.ones(7), np.eye(7)), flight=FLIGHT)
    assert score_db(strategy, problem, plan(strategy, problem)) < 10 * np.log10(3.1 / 7)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_papers_square_is_not_wide_even_for_a_short_flight(name):
    problem = case(name)
    assert not is_wide(make_problem(problem.positions, problem.stats, flight=FlightSettings(seconds=10)))
