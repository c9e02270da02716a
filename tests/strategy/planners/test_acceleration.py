"""Planning within an acceleration limit."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.strategy.planners.support import SEARCHES, START, make_problem, plan, villages
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.energy import flight_energy_j, pause_energy_j
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.core.errors import InputError, RunError
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.optimisation.objective import to_path
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.planners.checks import checked_plan, plan_warnings
from uavfl.strategy.settings import PlannerSettings

FLYING = [name for name in PLANNERS if name.startswith("uav-")]
QUICK = PlannerSettings(max_iterations=2, warm_iterations=1)


@st.composite
def flights(draw):
    updates, slot_seconds = draw(st.integers(1, 4)), draw(st.sampled_from([0.5, 1, 4]))
    return FlightSettings(
        seconds=updates * draw(st.integers(1, 8)) * slot_seconds,
        slot_seconds=slot_seconds,
        updates=updates,
        pause_seconds=draw(st.sampled_from([0, 3])),
        max_speed_mps=draw(st.floats(2, 60)),
        max_acceleration_mps2=10 ** draw(st.floats(-1.5, 2)),
    )


def assert_within_limits(path, flight):
    velocities = np.diff(path, axis=0) / flight.slot_seconds
    assert np.linalg.norm(velocities, axis=1).max() <= flight.max_speed_mps + 1e-6
    assert np.abs(path[[0, -1]] - START).max() < 1e-6
    for stretch in np.split(velocities, flight.updates if flight.pause_seconds else 1):
        changes = np.diff([(0, 0), *stretch, (0, 0)], axis=0) / flight.slot_seconds
        assert np.linalg.norm(changes, axis=1).max() <= flight.max_acceleration_mps2 + 1e-6


@settings(max_examples=5)
@given(flights(), st.integers(0, 100))
def test_no_planner_breaks_its_speed_or_acceleration_limit(flight, seed):
    problem = villages(seed, devices=5, flight=flight, planner=QUICK, radio=RadioSettings(coverage_m=600))
    for strategy in FLYING:
        flown = plan(strategy, problem)
        assert_within_limits(flown.path, flight)
        assert flown.warning is None


@settings(max_examples=15)
@given(flights(), st.floats(-4, 0))
def test_any_track_is_repaired_within_the_least_workable_budget_or_more(flight, slack):
    with pytest.raises(InputError, match="energy-budget-j") as refusal:
        FlightLimits(flight.model_copy(update={"energy_budget_j": 1}), flight.slots)
    budget_j = int(re.search(r"(\d+) J", str(refusal.value))[1]) * (1 + 10**slack)
    limits = FlightLimits(flight.model_copy(update={"energy_budget_j": budget_j}), flight.slots)
    tracks = np.random.default_rng(0).normal(size=(4, 2 * flight.slots + 2)).view(complex)
    tracks[:, [0, -1]] = 0
    repaired = limits.repair(tracks * np.array([0, 1, 20, 1e4])[:, None])
    for track in repaired:
        path = to_path(track, START)
        assert_within_limits(path, flight)
        assert flight_energy_j(path, flight.slot_seconds) + pause_energy_j(flight) <= budget_j * (1 + 1e-9)
    np.testing.assert_allclose(limits.repair(repaired), repaired, atol=1e-6)


@pytest.mark.parametrize("strategy", ["uav-sca", *SEARCHES])
def test_a_device_at_the_edge_of_reach_is_approached_as_fast_as_the_limit_allows(strategy):
    # The farthest flight speeds up, brakes to a turn in the middle, and comes back the same way.
    flight = FlightSettings(seconds=20, max_acceleration_mps2=2)
    steps_m = 2 * np.array([1, 2, 3, 4, 5, 4.5, 3.5, 2.5, 1.5, 0.5])
    stats = UpdateStats(np.ones(1), np.eye(1))
    radio = RadioSettings(coverage_m=1000, gain_db=-90)
    problem = make_problem(START + np.array([[300.0, 0]]), stats, flight=flight, radio=radio)
    reached_m = (plan(strategy, problem).path - START)[:, 0].max()
    assert reached_m == pytest.approx(steps_m.sum(), rel=0.03)


def test_a_hover_on_a_tight_budget_becomes_circling_nearby():
    flight = FlightSettings(seconds=240, slot_seconds=2, max_acceleration_mps2=2, energy_budget_j=240 * 145)
    (track,) = FlightLimits(flight, 120).repair(np.zeros((1, 121), complex))
    assert np.abs(track).max() < 100  # The diameter of a turn at 10 m/s.


def test_a_budget_that_a_dash_keeps_to_is_refused_only_for_circling():
    flight = FlightSettings(seconds=20, updates=2, pause_seconds=1, max_acceleration_mps2=1)
    dash_m = np.array([1, 2, 3, 4, 5, 5, 4, 3, 2, 1])
    path = np.outer(np.cumsum([0, *dash_m, *-dash_m]), [1, 0])
    budget_j = flight_energy_j(path, 1) + pause_energy_j(flight)
    with pytest.raises(InputError, match="no circling flight"):
        FlightLimits(flight.model_copy(update={"energy_budget_j": budget_j}), 20)


def test_a_broken_budget_names_every_planner_that_would_keep_it():
    problem = villages(0, flight=FlightSettings(seconds=4, energy_budget_j=1))
    (warning,) = plan_warnings(problem.plan(np.tile(START, (5, 1))), problem.flight)
    assert warning.endswith("uav-direct, uav-joint, uav-stream, uav-digital.")


def test_a_users_planner_must_be_at_rest_at_both_ends_and_in_each_pause():
    def steps(*east_m):
        return lambda problem: problem.plan(START + np.outer(np.cumsum([0, *east_m]), [1, 0]))

    flight = FlightSettings(seconds=8, updates=2, max_acceleration_mps2=2)
    problem, through_the_middle = villages(0, flight=flight), steps(-1, -2, 0, 2, 3, 1, -1, -2)
    checked_plan(through_the_middle, problem)
    checked_plan(steps(1, -1), problem)
    paused = replace(problem, flight=flight.model_copy(update={"pause_seconds": 1}))
    for planner, case in [
        (through_the_middle, paused),
        (steps(3, 1, -1, -2, -1, 0, 0, 0), problem),
        (steps(0, 0, 0, 1, 2, 1, -1, -3), problem),
    ]:
        with pytest.raises(RunError, match=r"3 m/s² breaks flight\.max-acceleration-mps2 \(2\)"):
            checked_plan(planner, case)
