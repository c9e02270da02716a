"""Several updates a flight, and the two schemes that are made for that."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

import uavfl
from tests.runs import numbers, train
from tests.strategy.planners.support import (
    START,
    free_space_gains,
    make_problem,
    plan,
    random_stats,
    villages,
)
from tests.strategy.rounds import uplink_of
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, normalise, pack
from uavfl.channel.site import Site
from uavfl.channel.sketch import SKETCH_SEED, count_sketch, count_sketches
from uavfl.server.config.loading import load_settings
from uavfl.strategy.optimisation.selection import select
from uavfl.strategy.schemes.stream import fit
from uavfl.strategy.settings import PlannerSettings

STREAMING = {"flight.slot-seconds": 10, "flight.updates": 4, "flight.pause-seconds": 1, "rounds": 6}
STREAMING |= {"planner.max-iterations": 2, "planner.warm-iterations": 1, "radio.noise-dbm": -75}
ENTRIES, UPDATES = 4000, 12


@pytest.mark.parametrize(
    ("strategy", "more"),
    [
        ("static-repeat", {}),
        ("uav-circle", {}),
        ("uav-joint", {}),
        ("uav-segments", {"radio.mean-power-w": 0.01}),
        ("uav-stream", {"radio.mean-power-w": 0.01, "planner.correlation": "exact"}),
        ("uav-stream", {"radio.terrain": "urban", "radio.phase-error-deg": 20, "faults.dropout": 0.3}),
    ],
    ids=str,
)
def test_each_segment_has_its_slots_and_the_predicted_error(tmp_path, strategy, more):
    folder, _ = train(tmp_path / "run", STREAMING | {"strategy": strategy} | more)
    plans = [folder.plan(number) for number in range(1, 7)]
    for row, flown in zip(folder.rows(), plans, strict=True):
        assert row["nmse_db"] == pytest.approx(row["predicted_nmse_db"], abs=0.2)
        assert (row["airtime_seconds"], row["emulated_seconds"]) == (30, 31 * row["round"])
        assert flown.amplitude.shape == (row["devices"], 3)
        assert np.abs(flown.amplitude).max(initial=0) <= 1
        if budget_w := more.get("radio.mean-power-w"):  # The link is weak enough for all of it to be spent.
            assert budget_w * 0.99 <= 0.32 * np.mean(flown.amplitude**2) <= budget_w * (1 + 1e-9)
    # A segment that hears nobody has an error of 0 dB, as predicted, whatever the channel does.
    assert sum(abs(row["nmse_db"]) > 0.5 for row in folder.rows()) >= 3
    assert all(np.array_equal(one.path[-1], then.path[0]) for one, then in pairwise(plans))
    assert np.allclose(plans[3].path[-1], plans[0].path[0])


@pytest.mark.parametrize("strategy", ["uav-segments", "uav-stream"])
def test_a_flight_resumes_exactly_in_mid_air_while_devices_drop_out(tmp_path, strategy):
    settings = STREAMING | {"strategy": strategy, "train.model": "mlp", "faults.dropout": 0.6, "rounds": 10}
    for stop_after in (2, 5, 7, None):
        resumed, _ = train(tmp_path / "resumed", settings, stop_after)
        assert len(resumed.rows()) == (stop_after or 10)
    assert resumed.rows()[7]["devices"] == 0  # So the last resumption begins with a silent round.
    assert numbers(resumed) == numbers(train(tmp_path / "whole", settings)[0])


def segment_error(problem, path, selected):
    """The journal's objective, from the normal equations of each segment."""
    weights, rho, errors = problem.stats.weights, problem.stats.correlation, []
    for gains in np.hsplit(selected * free_space_gains(problem, path), problem.flight.updates):
        system = gains.T @ rho @ gains + problem.radio.noise_power_w / 2 * np.eye(gains.shape[1])
        errors.append(
            1 - weights @ rho @ gains @ np.linalg.solve(system, gains.T @ rho @ weights) / problem.stats.power
        )
    return np.mean(errors)


def test_the_journals_path_is_one_that_a_second_solver_hardly_improves():
    flight = FlightSettings(slot_seconds=10, updates=3)
    problem = villages(1, devices=8, flight=flight, radio=RadioSettings(noise_dbm=-65))
    flown = plan("uav-segments", problem)
    assert set(np.unique(flown.amplitude)) <= {0, 1}
    assert (np.diff(flown.notes["objective"]) <= 0).all()
    error = segment_error(problem, flown.path, flown.amplitude)
    assert error == pytest.approx(flown.notes["objective"][-1])

    def path_of(points_km):
        return np.vstack([START, 1000 * points_km.reshape(-1, 2), START])

    best = minimize(
        lambda points: segment_error(problem, path_of(points), flown.amplitude),
        flown.path[1:-1].ravel() / 1000,
        constraints={
            "type": "ineq",
            "fun": lambda x: 1 - (np.diff(path_of(x), axis=0) ** 2).sum(axis=1) / 500**2,
        },
    )
    assert best.success
    assert 10 * np.log10(error / best.fun) < 0.01


def test_no_single_switch_improves_a_selection():
    rng = np.random.default_rng(0)
    stats, weights = random_stats(rng, 5), rng.normal(0.05, 0.1, (5, 6))

    def error(selected):
        return sum(
            stats.power_of(stats.weights - part.sum(axis=1)) for part in np.hsplit(selected * weights, 2)
        )

    selected = select(np.ones((5, 6)), weights, stats, 2)
    assert error(selected) < error(np.ones((5, 6)))
    assert all(error(np.abs(selected - switch)) >= error(selected) for switch in np.eye(30).reshape(30, 5, 6))


def stream(flights, **radio):
    """Fly over villages whose updates point apart and never change. Return the sum, and each estimate."""
    rng, problem = np.random.default_rng(0), villages(0)
    village = np.arange(20) // 5
    updates = np.array([normalise(row).values for row in rng.normal(size=(4, ENTRIES))[village]])
    signals = Signals(np.arange(20), np.array(list(map(pack, updates))), ENTRIES, problem.stats.weights)
    parts = FlightSettings(slot_seconds=5, updates=UPDATES), RadioSettings(**radio)
    site, planning = (
        Site((), problem.positions, village, START),
        PlannerSettings(correlation="sketch", bias_weight=100),
    )
    uplink = uplink_of("uav-stream", site, *parts, planning)
    estimates = []
    for number in range(1, flights * UPDATES + 1):
        seed = uplink.begin(number, ENTRIES)[SKETCH_SEED]
        estimates.append(uplink.round(replace(signals, sketches=count_sketches(updates, 256, seed)))[0])
    return signals.exact_sum, np.array(estimates)


def test_one_flight_after_it_has_heard_everybody_the_stream_gives_the_whole_sum_in_every_round():
    wanted, estimates = stream(2, noise_dbm=-110)
    errors = ((estimates - wanted) ** 2).sum(axis=1) / (wanted @ wanted)
    assert errors[0] > 0.1
    assert errors[UPDATES:].max() < 0.01


def test_the_sketch_does_not_make_up_for_a_dead_link():
    wanted, estimates = stream(2, gain_db=-170)
    assert abs(estimates.mean(axis=0) @ wanted) < 0.001 * wanted @ wanted
    # Nor does it add noise. A plain fit of the 12 kept sums to 256 numbers would add nearly 12/256.
    assert np.mean((estimates**2).sum(axis=1)) < 0.01 * wanted @ wanted


def test_a_fit_finds_what_is_there_and_little_where_nothing_is():
    rng = np.random.default_rng(0)
    known = rng.normal(size=(20, 256))
    assert fit(known, 2 * known[3]) == pytest.approx(2 * np.eye(20)[3], abs=1e-9)
    # Plain least squares would explain 20 of these 256 unit powers.
    assert np.mean([np.sum((fit(known, rng.normal(size=256)) @ known) ** 2) for _ in range(50)]) < 2
    assert not fit(np.zeros((2, 8)), np.ones(8)).any()


def test_rows_are_sketched_as_devices_sketch_their_updates():
    rows = np.random.default_rng(0).normal(size=(3, 500))
    assert count_sketches(rows, 16, 7) == pytest.approx(
        np.array([count_sketch(row, 16, 7) for row in rows]), abs=1e-5
    )


def test_on_a_strong_link_a_streamed_plan_delivers_each_device_its_weight_over_the_flight():
    settings = {
        "strategy": "uav-stream",
        "flight.slot-seconds": 10,
        "flight.updates": 4,
        "radio.gain-db": -30,
    }
    flown = uavfl.plan(settings=settings)
    problem = make_problem(load_settings({})[1].positions, None, radio=RadioSettings(gain_db=-30))
    weights = flown.amplitude * free_space_gains(problem, flown.path) @ flown.zeta / 4
    assert weights == pytest.approx(np.full(20, 1 / 20), rel=1e-3)
    assert flown.nmse_db < -30
