"""Devices that take turns: their shares, their paths, and whole rounds."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import exp1

import uavfl
from tests.runs import numbers, train
from tests.strategy.planners.support import START, free_space_gains, plan, villages
from tests.strategy.planners.test_properties import PROBLEMS
from tests.strategy.rounds import uplink_of
from uavfl.channel.digital import mean_rate
from uavfl.channel.energy import flight_energy_j
from uavfl.channel.link import Link
from uavfl.channel.quantisation import Quantiser
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, normalise, pack
from uavfl.channel.site import Site
from uavfl.server.capacity import check_scale
from uavfl.server.config.effects import idle_settings
from uavfl.server.config.loading import load_settings, values_of
from uavfl.strategy.optimisation.least_bits import plan_turns
from uavfl.strategy.optimisation.turns import fair_shares
from uavfl.strategy.planners import DIGITAL
from uavfl.strategy.settings import PlannerSettings

ENTRIES, SLOTS = 2001, 12
POSITIONS = np.array([[0.0, 0], [100, 0], [0, 300], [-500, -100]])
SITE = Site(tuple("abcd"), POSITIONS, np.zeros(4, int), np.zeros(2))
UPDATES = [normalise(row).values for row in np.random.default_rng(0).laplace(size=(4, ENTRIES))]
SIGNALS = Signals(np.arange(4), np.array([*map(pack, UPDATES)]), ENTRIES, np.array([0.1, 0.2, 0.3, 0.4]))
FLIGHT = FlightSettings(seconds=4 * SLOTS, slot_seconds=4)
SHORT = {"flight.slot-seconds": 10}


def rounds(strategy, count, flight=FLIGHT, site=SITE, bias_weight=100, **radio):
    parts = flight, RadioSettings(**radio), PlannerSettings(correlation="sketch", bias_weight=bias_weight)
    uplink = uplink_of(strategy, site, *parts)
    for number in range(1, count + 1):
        assert uplink.begin(number, ENTRIES) == {}
        yield uplink.round(SIGNALS)


def spy_on_bits(monkeypatch):
    given, finest_step = [], Quantiser.finest_step
    monkeypatch.setattr(
        Quantiser, "finest_step", lambda own, bits: given.append(bits) or finest_step(own, bits)
    )
    return given


def bits_a_symbol(gains, amplitude):
    """Whoever has the turn radiates the slot's whole power."""
    power = (amplitude**2).sum(axis=0) + 1e-300
    assert power.max() <= 1 + 1e-9
    return (amplitude**2 / power * np.log2(1 + 2 * power * gains**2 / 1e-12)).sum(axis=1)


def least_bits(problem, flown):
    return bits_a_symbol(free_space_gains(problem, flown.path), flown.amplitude).min()


@pytest.mark.parametrize("scale", [1e-12, 1])
def test_the_programme_matches_the_closed_form_where_slots_differ_by_a_factor(scale):
    own, slot = scale * np.array([[1e-3], [0.5], [7]]), np.array([1, 2, 0.5, 3])
    bits = (fair_shares(own * slot) * own * slot).sum(axis=1)
    np.testing.assert_allclose(bits, slot.sum() / (1 / own).sum(), rtol=1e-6)


@pytest.mark.parametrize("most_slots", [np.inf, 2.5])
def test_the_programme_matches_a_second_solver(most_slots):
    rates, tau = np.random.default_rng(0).lognormal(0, 1.5, (5, 8)), cp.Variable((5, 8), nonneg=True)
    limits = [cp.sum(tau, axis=0) <= 1, cp.sum(tau) <= min(most_slots, 8)]
    best = cp.Problem(cp.Maximize(cp.min(cp.sum(cp.multiply(tau, rates), axis=1))), limits).solve(cp.CLARABEL)
    shares = fair_shares(rates, most_slots)
    assert (shares * rates).sum(axis=1).min() == pytest.approx(best, rel=1e-6)


def test_the_mean_rate_under_rayleigh_fading_is_its_closed_form():
    ground_sq = np.array([0, 1e5, 1e7])
    snr = 2 * 1e-6 * 0.32 / (50**2 + ground_sq) / 1e-12
    rates = mean_rate(Link(RadioSettings(fading="rayleigh"), 50), ground_sq, 1)
    np.testing.assert_allclose(rates, np.exp(1 / snr) * exp1(1 / snr) / np.log(2), rtol=0.01)


@pytest.mark.parametrize("strategy", DIGITAL)
@pytest.mark.parametrize("updates", [1, 3])
@pytest.mark.parametrize("mean_power_w", [None, 0.01])
def test_devices_get_the_bits_of_their_own_round_and_pay_for_them(
    monkeypatch, strategy, updates, mean_power_w
):
    given = spy_on_bits(monkeypatch)
    slots = SLOTS // updates
    flight = FLIGHT.model_copy(update={"updates": updates})
    for _, flown in rounds(strategy, 3, flight, mean_power_w=mean_power_w):
        ground_sq = ((POSITIONS[:, None] - flown.plan.path[1:]) ** 2).sum(axis=2)
        bits = 1001 * bits_a_symbol(np.sqrt(0.32e-6 / (50**2 + ground_sq)), flown.plan.amplitude)
        np.testing.assert_allclose(given[-4:], bits)
        np.testing.assert_allclose(bits, bits.mean(), rtol=0.05 if mean_power_w else 1e-5)
        assert flown.metrics["channel_uses"] == slots * 1001 + 4 * 2
        watts = 4 * mean_power_w if mean_power_w else 0.32  # One device at a time.
        assert flown.metrics["device_energy_j"] == pytest.approx(watts * slots * ENTRIES / 1e6)


@pytest.mark.parametrize("radio", [{"gain_db": -80}, {"terrain": "urban", "fading": "rayleigh"}], ids=str)
def test_the_estimate_is_unbiased_and_scatters_as_predicted(radio):
    estimates, flights = zip(*rounds("static-digital", 100, **radio), strict=True)
    wanted = SIGNALS.weights @ np.array(UPDATES)
    misses = np.array(estimates) - wanted
    predicted = np.mean([10 ** (flight.metrics["noise_db"] / 10) for flight in flights]) * np.mean(wanted**2)
    assert {flight.metrics["bias_db"] for flight in flights} == {-np.inf}
    assert np.mean(misses**2) == pytest.approx(predicted, rel=0.03)
    assert np.mean(misses.mean(axis=0) ** 2) < 1.5 * predicted / 100  # A bias would not average out.


def test_fades_change_the_bits_and_phase_error_does_not():
    def errors(**radio):
        return [flown.metrics["predicted_nmse_db"] for _, flown in rounds("static-digital", 3, **radio)]

    assert len(set(errors(fading="rayleigh"))) == 3
    assert errors(phase_error_deg=40) == errors()


def test_a_mast_shares_its_slots_by_the_links_that_it_has(monkeypatch):
    given = spy_on_bits(monkeypatch)
    next(rounds("static-digital", 1, terrain="urban", blocking="by-place"))
    next(rounds("static-digital", 1, terrain="urban"))
    assert np.ptp(given[:4]) < 1e-6 < np.ptp(given[4:])


@pytest.mark.parametrize(("updates", "mean_power_w"), [(1, None), (3, 0.04)])
def test_a_device_out_of_reach_does_not_starve_the_rest(updates, mean_power_w):
    site = replace(SITE, positions=np.vstack([POSITIONS[:3], [1e5, 0]]))
    flight = FLIGHT.model_copy(update={"updates": updates})
    stand_in = np.array([1, 2, 3, 0]) / 6 @ UPDATES
    wanted = SIGNALS.weights @ UPDATES
    for estimate, flown in rounds("uav-digital", updates, flight, site, mean_power_w=mean_power_w):
        assert flown.plan.amplitude.any(axis=1).tolist() == [True, True, True, False]
        assert np.mean((estimate - stand_in) ** 2) < 0.05 * np.mean(stand_in**2)
        bias = np.mean((stand_in - wanted) ** 2) / np.mean(wanted**2)
        assert flown.metrics["bias_db"] == pytest.approx(10 * np.log10(bias), abs=0.01)
        assert flown.metrics["nmse_db"] == pytest.approx(flown.metrics["predicted_nmse_db"], abs=0.1)
        watts = 4 * mean_power_w if mean_power_w else 0.32  # The whole pool, the silent device's share too.
        assert flown.metrics["device_energy_j"] == pytest.approx(watts * SLOTS / updates * ENTRIES / 1e6)


def test_the_bias_weight_says_whether_a_mast_serves_its_blocked_devices():
    settings = {"strategy": "static-digital", "radio.terrain": "suburban", "radio.blocking": "by-place"}
    resolved, site = load_settings(settings)
    clear = Link(resolved.radio, 50).clear_by_place(site, np.tile(site.centre, (2, 1)), 0)[:, 0]
    few, everyone = (uavfl.plan(settings=settings | {"planner.bias-weight": weight}) for weight in (1, 1e6))
    served = few.amplitude.any(axis=1)
    assert served[clear].all()
    assert few.bias_db == pytest.approx(10 * np.log10(20 / served.sum() - 1))
    assert everyone.bias_db == -np.inf
    assert few.nmse_db < everyone.nmse_db - 10


@pytest.mark.parametrize("strategy", DIGITAL)
def test_by_default_a_weak_link_leaves_nobody_out(strategy):
    assert uavfl.plan("weak-link", {"strategy": strategy, "flight.slot-seconds": 2}).bias_db == -np.inf


@pytest.mark.parametrize("strategy", DIGITAL)
@pytest.mark.parametrize("gain_db", [-120, -150])
def test_a_dead_link_teaches_nothing(strategy, gain_db):
    ((estimate, flown),) = rounds(strategy, 1, bias_weight=1, gain_db=gain_db)
    assert not estimate.any()
    assert flown.metrics["bias_db"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "name", ["scattered", "one device", "all at the start", "a village out of reach", "one slot", "two slots"]
)
def test_the_path_carries_as_many_bits_as_the_analogue_tour(name):
    problem = PROBLEMS[name]
    tour = plan_turns(problem, plan("uav-tour", problem).path)
    problem = replace(problem, planner=PlannerSettings(bias_weight=1e6))  # So that everyone is served.
    assert least_bits(problem, plan("uav-digital", problem)) >= 0.999 * least_bits(problem, tour)


def test_a_uav_hovers_over_a_lone_device():
    problem = replace(PROBLEMS["one device"], positions=START[None] + [400, 0])  # Two steps away.
    steps_m = np.array([200] * 2 + [400] + [0] * 27)
    most = np.log2(1 + 2 * 0.32e-6 / (50**2 + steps_m**2) / 1e-12).sum()
    assert least_bits(problem, plan("uav-digital", problem)) == pytest.approx(most, rel=0.002)


def test_the_flight_keeps_to_its_energy_budget():
    problem = villages(0, flight=FlightSettings(slot_seconds=4, energy_budget_j=20_000))
    assert 19_000 < flight_energy_j(plan("uav-digital", problem).path, 4) <= 20_000 * (1 + 1e-9)


def test_the_flight_keeps_to_an_acceleration_limit():
    path = plan(
        "uav-digital", villages(0, flight=FlightSettings(slot_seconds=4, max_acceleration_mps2=2))
    ).path
    velocities_mps = np.pad(np.diff(path, axis=0) / 4, ((1, 1), (0, 0)))
    assert 1.9 < np.linalg.norm(np.diff(velocities_mps, axis=0), axis=1).max() / 4 <= 2 + 1e-6


@pytest.mark.parametrize("dropout", [0, 0.3])
def test_a_run_is_as_predicted_and_resumes_in_mid_flight(tmp_path, dropout):
    settings = SHORT | {
        "strategy": "uav-digital",
        "rounds": 5,
        "flight.updates": 2,
        "faults.dropout": dropout,
    }
    whole, _ = train(tmp_path / "whole", settings)
    train(tmp_path / "cut", settings, stop_after=3)
    assert numbers(train(tmp_path / "cut", settings)[0]) == numbers(whole)
    for row in whole.rows():
        assert row["nmse_db"] == pytest.approx(row["predicted_nmse_db"], abs=0.2)


@pytest.mark.parametrize("strategy", DIGITAL)
def test_a_plans_error_is_that_of_a_gaussian_source_in_its_bits(strategy):
    result = uavfl.plan(settings={"strategy": strategy, "devices.count": 1, "flight.seconds": 2})
    (position,) = load_settings({"devices.count": 1})[1].positions
    gains = np.sqrt(0.32e-6 / (50**2 + ((result.path[1:] - position) ** 2).sum(axis=1)))
    rate = bits_a_symbol(gains, result.amplitude)[0] / 2
    assert result.nmse_db > -6.02 * rate  # Shannon's bound.
    if rate > 3:
        assert result.nmse_db == pytest.approx(10 * np.log10(np.pi * np.e / 3) - 6.02 * rate, abs=0.6)


@pytest.mark.parametrize("key", ["radio.phase-error-deg", "radio.coverage-m"])
def test_a_sweep_of_what_only_the_air_feels_is_called_idle(key):
    runs = [values_of(load_settings({"strategy": "uav-digital", key: value})[0]) for value in (2, 3)]
    assert [warning.split()[0] for warning in idle_settings(runs)] == [key]


def test_the_bias_weight_is_not_idle_so_that_tuning_tries_it():
    runs = [{"strategy": "uav-digital", "planner.bias-weight": weight} for weight in (2, 3)]
    assert not list(idle_settings([values_of(load_settings(run)[0]) for run in runs]))


def test_only_the_programme_limits_the_size():
    def warnings(strategy, devices):
        settings = {"strategy": strategy, "devices.count": devices, "flight.seconds": 240}
        return check_scale(load_settings(settings)[0])

    assert warnings("static-digital", 10_000) == warnings("uav-digital", 200) == []
    assert "linear programme" in warnings("uav-digital", 1000)[0]
    with pytest.raises(uavfl.InputError, match="static-digital"):
        warnings("uav-digital", 10_000)
