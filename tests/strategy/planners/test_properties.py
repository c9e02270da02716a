"""What holds for every planner on any problem."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.strategy.planners.support import (
    SEARCHES,
    START,
    free_space_gains,
    make_problem,
    plan,
    random_stats,
    score_db,
    villages,
)
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.strategy.planners import ANALOGUE
from uavfl.strategy.settings import PlannerSettings

QUICK = PlannerSettings(max_iterations=2, warm_iterations=1)
BASE = villages(0, flight=FlightSettings(slot_seconds=4), planner=QUICK)


def moved(positions):
    return replace(BASE, positions=positions, centre=positions.mean(axis=0))


def silenced(device):
    sends = np.arange(20) != device
    stats = UpdateStats(BASE.stats.weights * sends, BASE.stats.correlation * np.outer(sends, sends))
    return replace(BASE, stats=stats)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    devices = rng.integers(2, 40)
    return make_problem(
        START + rng.normal(0, 10 ** rng.uniform(1.5, 3), (devices, 2)),
        random_stats(rng, devices, rank=rng.integers(2, 60)),
        flight=FlightSettings(
            seconds=2 * int(rng.integers(3, 40)),
            slot_seconds=2,
            altitude_m=rng.uniform(10, 200),
            max_speed_mps=rng.uniform(5, 80),
        ),
        radio=RadioSettings(gain_db=rng.uniform(-100, -40), coverage_m=rng.uniform(50, 400)),
        planner=QUICK,
    )


PROBLEMS = {
    "scattered": moved(np.random.default_rng(0).uniform(-1000, 1000, (20, 2))),
    "one device": villages(0, devices=1, flight=BASE.flight, planner=QUICK),
    "one spot": moved(np.full((20, 2), 300.0)),
    "all at the start": moved(np.tile(START, (20, 1))),
    "a village out of reach": moved(BASE.positions + 20_000 * (np.arange(20) < 5)[:, None]),
    "too slow to leave": replace(BASE, flight=FlightSettings(slot_seconds=4, max_speed_mps=0.01)),
    "one slot": replace(BASE, flight=FlightSettings(seconds=1)),
    "two slots": replace(BASE, flight=FlightSettings(seconds=2)),
    "equal updates": replace(BASE, stats=UpdateStats(BASE.stats.weights, np.ones((20, 20)))),
    "a zero update": silenced(3),
    "a dead link": replace(BASE, radio=RadioSettings(gain_db=-150)),
    "a strong link": replace(BASE, radio=RadioSettings(gain_db=-20)),
    "a strong link, singular": villages(
        0, rank=3, flight=BASE.flight, radio=RadioSettings(gain_db=-20), planner=QUICK
    ),
} | {f"random {seed}": random_problem(seed) for seed in range(10)}


@pytest.mark.parametrize("name", PROBLEMS)
def test_plans_are_feasible_honest_and_ordered(name):
    problem, errors_db = PROBLEMS[name], {}
    for strategy in ANALOGUE:
        flown = plan(strategy, problem)
        errors_db[strategy] = score_db(strategy, problem, flown)
        assert errors_db[strategy] == pytest.approx(problem.nmse_db(flown), abs=0.01)
        if strategy == "static-cotaf":  # It has no bias, whatever noise that costs.
            delivered = flown.amplitude * free_space_gains(problem, flown.path) @ flown.zeta
            assert delivered == pytest.approx(problem.stats.weights)
        else:
            assert errors_db[strategy] < 1e-9  # Sending nothing gives 0 dB.
        assert flown.warning is None
        json.dumps(flown.notes, allow_nan=False)
    assert max(errors_db[strategy] for strategy in SEARCHES) <= errors_db["uav-tour"] + 1e-6
    assert errors_db["static-repeat"] <= errors_db["static"] + 1e-6
    assert errors_db["static"] <= min(errors_db["static-inversion"], errors_db["static-cotaf"]) + 0.01


@pytest.mark.parametrize("strategy", ANALOGUE)
def test_a_plan_depends_only_on_its_problem(strategy):
    first = plan(strategy, BASE)
    plan(strategy, PROBLEMS["one device"])
    again = plan(strategy, replace(BASE, rng=np.random.default_rng(1)))
    for part in ("path", "amplitude", "zeta"):
        assert np.array_equal(getattr(first, part), getattr(again, part))


@pytest.mark.parametrize("strategy", ["static", "static-inversion", "uav-joint"])
def test_a_device_with_nothing_to_say_is_silent(strategy):
    assert np.abs(plan(strategy, silenced(3)).amplitude[3]).max() < 1e-6


@pytest.mark.parametrize("strategy", SEARCHES)
def test_a_thousand_devices(strategy):
    problem = villages(0, devices=1000, flight=FlightSettings(slot_seconds=6))
    tour_db = score_db("uav-tour", problem, plan("uav-tour", problem))
    assert score_db(strategy, problem, plan(strategy, problem)) < tour_db
