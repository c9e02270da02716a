"""Grazing routes against geometry and a convex solver, and the choice of which devices to serve."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from tests.strategy.planners.support import START, ground_m, make_problem, plan
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import FlightSettings
from uavfl.strategy.optimisation.route_moves import Routes, cheapest_insertions, tightened, two_opt
from uavfl.strategy.optimisation.route_search import best_routes


def through(devices, *orders):
    stops = np.array(orders)
    return Routes(stops, devices[stops] * (stops >= 0))


def served(problem, flown):
    return (ground_m(problem, flown.path).min(axis=1) <= problem.radio.coverage_m).tolist()


def independent_devices(offsets_m, weights, seconds):
    stats = UpdateStats(np.array(weights, float), np.eye(len(weights)))
    return make_problem(START + np.array(offsets_m), stats, flight=FlightSettings(seconds=seconds))


@pytest.mark.parametrize("seed", range(5))
def test_a_tightened_route_is_the_shortest_that_cvxpy_finds(seed):
    devices = np.random.default_rng(seed).normal(0, 4, 12).view(complex)
    routes = tightened(through(devices, [0, 1, 2, 3, 4, 5], [4, 2, 0, -1, -1, -1]), devices, 2000)
    for stops, found, length in zip(*routes, routes.lengths, strict=True):
        centres = devices[stops[stops >= 0]]
        points = cp.Variable(len(centres), complex=True)
        legs = cp.abs(cp.diff(cp.hstack([np.zeros(1), points, np.zeros(1)])))
        least = cp.Problem(cp.Minimize(cp.sum(legs)), [cp.abs(points - centres) <= 1]).solve(cp.CLARABEL)
        assert np.abs(found[stops >= 0] - centres).max() <= 1 + 1e-9
        assert length == pytest.approx(least, rel=1e-4)


def test_a_crossed_square_is_uncrossed_and_a_plain_one_is_left():
    corners = np.array([1, 1 + 1j, 1j, 5])
    routes = two_opt(through(corners, [0, 2, 1, -1], [0, 1, 2, -1]))
    assert routes.stops.tolist() == [[0, 1, 2, -1]] * 2
    assert routes.lengths == pytest.approx([4, 4])


def test_a_device_beside_a_leg_is_free_and_one_further_off_costs_a_triangle():
    costs, places, points = cheapest_insertions(np.array([[0, 8, 8 + 8j, 0]]), np.array([2 + 0j, 12 + 4j]))
    assert costs[0] == pytest.approx([0, 5 + 5 - 8])
    assert places[0] == pytest.approx([0.25, 1.5])
    assert points[0] == pytest.approx([2, 11 + 4j])


def test_there_is_no_route_to_devices_out_of_reach():
    problem = independent_devices([[2000, 0], [0, 2000]], [1, 1], seconds=20)
    assert best_routes(problem, (np.array([0, 2000, 2000j, 0]),), 50, 10) == []


@pytest.mark.parametrize("far_weight", [1.2, 1.6])
def test_a_short_flight_serves_the_side_that_weighs_more_and_changes_side_when_that_does(far_weight):
    # In 1,000 m the UAV can graze the pair to the west or the device to the east, which leave errors of
    # far_weight² and 2.
    offsets_m, east = [[-600, 100], [-600, -100], [640, 0]], far_weight**2 > 2
    problem = independent_devices(offsets_m, [1, 1, far_weight], seconds=20)
    before = plan("uav-direct", independent_devices(offsets_m, [1, 1, 2.8 - far_weight], seconds=20))
    for this in (problem, replace(problem, last_path=before.path, memory=before.memory)):
        assert served(problem, plan("uav-direct", this)) == [not east, not east, east]


@pytest.mark.parametrize("seed", range(6))
def test_a_short_flight_serves_devices_that_weigh_as_much_as_any_choice_within_reach(seed):
    # On a ring round the start, devices are best served in order of angle, so every choice can be tried.
    rng, count, seconds = np.random.default_rng(seed), 9, 60
    devices = rng.uniform(700, 900, count) * np.exp(1j * np.sort(rng.uniform(0, 2 * np.pi, count)))
    weights = rng.uniform(0.5, 1.5, count)
    problem = independent_devices(np.column_stack([devices.real, devices.imag]), weights, seconds)
    orders = [
        [*np.roll(chosen, turn), *[-1] * (count - size)]
        for size in range(1, count + 1)
        for chosen in combinations(range(count), size)
        for turn in range(size)
    ]
    radius_m = problem.radio.coverage_m
    choices = tightened(through(devices / radius_m, *orders), devices / radius_m, 200)
    within_reach = choices.served[choices.lengths * radius_m < 0.97 * seconds * problem.flight.step_m]
    chosen = served(problem, plan("uav-direct", problem))
    assert chosen @ weights**2 >= (within_reach @ weights**2).max() - 1e-9
