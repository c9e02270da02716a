"""With the sketch or the identity, nothing holds devices × devices numbers, and no result suffers for it."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from tests.strategy.planners.support import START, make_problem, plan
from tests.strategy.rounds import uplink_of
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, normalise, pack
from uavfl.channel.site import Site
from uavfl.channel.sketch import count_sketch, estimate_correlation
from uavfl.strategy.optimisation.nonnegative import FactoredSystem, factored_maximum
from uavfl.strategy.planners import ANALOGUE
from uavfl.strategy.settings import PlannerSettings

FLIGHT = FlightSettings(seconds=120, slot_seconds=10)
LINEAR = [name for name in ANALOGUE if name not in ("uav-sca", "uav-segments")]


def crowd(devices, entries):
    """Return positions, and signals that cluster by class, with unequal weights and one constant update."""
    rng = np.random.default_rng(0)
    updates = rng.normal(size=(10, entries))[rng.integers(10, size=devices)]
    updates = np.array([normalise(row + rng.normal(0, 0.7, entries)).values for row in updates])
    weights = rng.lognormal(0, 0.5, devices) / devices
    updates[3], weights[3] = 0, 0
    sketches = np.array([count_sketch(update, 16, 0) for update in updates])
    signals = Signals(np.arange(devices), np.array(list(map(pack, updates))), entries, weights, sketches)
    return rng.uniform(-1000, 1000, (devices, 2)), signals


def deliver(strategy, positions, signals, known, **radio):
    site = Site((), positions, np.zeros(len(positions), int), START)
    parts = FLIGHT, RadioSettings(**radio), PlannerSettings(correlation=known)
    uplink = uplink_of(strategy, site, *parts)
    uplink.begin(1, signals.entries)
    return uplink.round(signals if known == "sketch" else replace(signals, sketches=None))


@pytest.mark.parametrize("noise_dbm", [-90, -45])  # At −45 most devices send at full power.
@pytest.mark.parametrize("strategy", ["static", "static-inversion", "uav-tour", "uav-joint"])
def test_the_factors_give_the_plan_of_the_whole_matrix(strategy, noise_dbm):
    positions, signals = crowd(600, 64)
    factors = UpdateStats(signals.weights, estimate_correlation(signals.sketches))
    problem = make_problem(positions, factors, flight=FLIGHT, radio=RadioSettings(noise_dbm=noise_dbm))
    whole = replace(problem, stats=UpdateStats(signals.weights, factors.correlation))
    expected_db = whole.nmse_db(plan(strategy, whole))
    assert whole.nmse_db(plan(strategy, problem)) == pytest.approx(expected_db, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_projected_newton_steps_reach_lawson_and_hansons_maximum(seed):
    rng = np.random.default_rng(seed)
    own, added, removed = rng.uniform(1, 2, 60), rng.normal(0, 3, (60, 8)), rng.normal(0, 0.08, (60, 4))
    root = np.linalg.cholesky(np.diag(own) + added @ added.T - removed @ removed.T)
    target, sizes = rng.normal(size=60), np.zeros(60)
    for _ in range(30):
        free = ((sizes > 0) | (target > root @ root.T @ sizes)).nonzero()[0]
        system = FactoredSystem(own[free], added[free], removed[free])
        kept, found = factored_maximum(system, target[free], sizes[free])
        before, sizes = target @ sizes, np.bincount(free[kept], found, 60)
        assert target @ sizes >= before - 1e-9
    np.testing.assert_allclose(sizes, nnls(root.T, np.linalg.solve(root, target))[0], atol=1e-8)


@pytest.mark.parametrize("radio", [{}, {"phase_error_deg": 20, "fading": "rician"}], ids=str)
def test_the_measured_error_is_the_predicted_one(radio):
    positions, signals = crowd(520, 10_001)
    estimate, flight = deliver("uav-joint", positions, signals, "sketch", **radio)
    wanted = signals.weights @ np.hstack([signals.symbols.real, signals.symbols.imag])[:, :-1]
    measured_db = 10 * np.log10(((estimate - wanted) ** 2).sum() / (wanted**2).sum())
    assert flight.metrics["nmse_db"] == pytest.approx(measured_db, abs=1e-6)
    assert flight.metrics["predicted_nmse_db"] == pytest.approx(measured_db, abs=0.25)


@pytest.mark.parametrize(
    ("strategy", "known"), [*((name, "sketch") for name in LINEAR), ("static", "identity")]
)
def test_a_round_takes_less_than_a_byte_for_each_pair_of_devices(strategy, known):
    positions, signals = crowd(6000, 8)
    tracemalloc.start()
    try:
        deliver(strategy, positions, signals, known, phase_error_deg=5, noise_dbm=-60)
        assert tracemalloc.get_traced_memory()[1] < 6000**2
    finally:
        tracemalloc.stop()
