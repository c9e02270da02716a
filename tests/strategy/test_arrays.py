"""An array at the server, fades that last and estimated channels, against closed forms and other solvers."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from typer.testing import CliRunner

import uavfl
from tests import toys
from tests.runs import numbers, train
from tests.strategy.planners.support import case, free_space_gains
from tests.strategy.rounds import uplink_of
from uavfl import cli
from uavfl.channel.antennas import Knowledge
from uavfl.channel.broadcast import received_weights
from uavfl.channel.link import Link
from uavfl.channel.occurring import draw_channel
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, normalise, pack, unpack
from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.reporting.figures import Gallery
from uavfl.reporting.records import Record
from uavfl.strategy.in_flight import as_flown
from uavfl.strategy.optimisation.beams import zero_forcing_beam
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.settings import PlannerSettings

ENTRIES, DEVICES = 6000, 6
RNG = np.random.default_rng(0)
UPDATES = RNG.normal(size=(DEVICES, ENTRIES)) + RNG.normal(size=ENTRIES)
SYMBOLS = np.array([pack(normalise(update).values) for update in UPDATES])
SIGNALS = Signals(np.arange(DEVICES), SYMBOLS, ENTRIES, np.full(DEVICES, 1 / DEVICES))
FLIGHT = FlightSettings(slot_seconds=20)
SHORT = {"flight.slot-seconds": 20, "train.model": "mlp", "rounds": 2}


def site_at(positions):
    return Site(tuple(map(str, range(len(positions)))), positions, np.arange(len(positions)), np.zeros(2))


SPREAD, SPOT = site_at(RNG.uniform(-300, 300, (DEVICES, 2))), site_at(np.full((DEVICES, 2), 120.0))


def one_round(strategy, site=SPREAD, number=1, **radio):
    planning = PlannerSettings(max_iterations=2)
    uplink = uplink_of(strategy, site, FLIGHT, RadioSettings(**radio), planning)
    uplink.begin(number, ENTRIES)
    return uplink.round(SIGNALS)


def error_db(*arguments, **radio):
    return one_round(*arguments, **radio)[1].metrics["predicted_nmse_db"]


def direct_rays(positions, path, rows, columns):
    """The array's response, written out element by element."""
    offsets = positions[:, None] - path[1:]
    east, north = np.moveaxis(offsets / np.sqrt((offsets**2).sum(axis=2) + 50**2)[..., None], 2, 0)
    phases = [column * east + row * north for row in range(rows) for column in range(columns)]
    return np.exp(1j * np.pi * np.stack(phases, axis=2))


@pytest.mark.parametrize(
    "strategy", ["static", "static-inversion", "static-cotaf", "uav-tour", "static-digital"]
)
def test_devices_in_one_spot_gain_what_dividing_the_noise_by_the_antennas_gains(strategy):
    quieter = error_db(strategy, SPOT, noise_dbm=-70 - 10 * np.log10(12))
    assert error_db(strategy, SPOT, noise_dbm=-70, antennas=12) == pytest.approx(quieter, abs=0.02)


def test_forming_every_antennas_signal_gives_the_same_sum():
    radio = RadioSettings(antennas=6, noise_dbm=-75)
    estimate, record = one_round("uav-tour", antennas=6, noise_dbm=-75)
    plan, rng = record.plan, np.random.default_rng(1)
    sizes = np.sqrt(0.32e-6 / (((SPREAD.positions[:, None] - plan.path[1:]) ** 2).sum(axis=2) + 50**2))
    channel = sizes[..., None] * direct_rays(SPREAD.positions, plan.path, 2, 3)
    phases = np.exp(-1j * np.angle(np.einsum("nl,mnl->mn", plan.beams.conj(), channel)))
    clean = np.einsum("mn,mnl,ms->nls", plan.amplitude * phases, channel, SYMBOLS)
    noise = np.sqrt(radio.noise_power_w / 2) * rng.normal(size=(*clean.shape, 2)) @ [1, 1j]
    signal, noise = (
        unpack(np.einsum("n,nl,nls->s", plan.zeta, plan.beams.conj(), y), ENTRIES) for y in (clean, noise)
    )
    assert np.var(estimate - signal) == pytest.approx(np.var(noise), rel=0.08)
    assert np.var(noise) < 0.05 * np.var(signal)


@pytest.mark.parametrize(("devices", "antennas", "gap_db"), [(2, 4, 0.05), (3, 8, 0.05), (20, 6, 3.5)])
def test_the_zero_forcing_beam_comes_near_the_semidefinite_bound(devices, antennas, gap_db):
    """With up to three devices the relaxation is tight."""
    rng = np.random.default_rng(devices)
    channel, weights = rng.normal(size=(devices, antennas, 2)) @ [1, 1j], rng.uniform(0.5, 1.5, devices)
    square = cp.Variable((antennas, antennas), hermitian=True)
    heard = [cp.real(h.conj() @ square @ h) >= weight**2 for h, weight in zip(channel, weights, strict=True)]
    bound = cp.Problem(cp.Minimize(cp.real(cp.trace(square))), [square >> 0, *heard]).solve(cp.SCS, eps=1e-7)
    beam = zero_forcing_beam(Knowledge(channel[:, None]), weights, rng)[0]
    reached = (weights**2 / np.abs(channel @ beam.conj()) ** 2).max()
    assert -1e-4 < 10 * np.log10(reached / bound) < gap_db


@pytest.mark.parametrize(
    ("strategy", "name", "side", "reference_db"),
    [
        ("static-repeat", "classes", 4, -42.02),
        ("static-repeat", "scattered", 2, -36.93),
        ("uav-joint", "classes", 2, -43.97 - 0.3),
        ("uav-joint", "short-flight", 4, -49.30),
    ],
)
def test_beams_reach_an_independent_optimisers_error(strategy, name, side, reference_db):
    problem = replace(case(name), radio=RadioSettings(antennas=side**2))
    uplink = uplink_of(strategy, site_at(problem.positions), problem.flight, problem.radio, problem.planner)
    plan = uplink.navigator.next_leg(problem, 1).plan
    heard = np.einsum("nl,mnl->mn", plan.beams.conj(), direct_rays(problem.positions, plan.path, side, side))
    miss = (
        problem.stats.weights
        - plan.amplitude * free_space_gains(problem, plan.path) * np.abs(heard) @ plan.zeta
    )
    error = miss @ problem.stats.correlation @ miss + 1e-12 / 2 * plan.zeta @ plan.zeta
    assert 10 * np.log10(error / problem.stats.power) <= reference_db + 0.005


@pytest.mark.parametrize("strategy", PLANNERS)
def test_every_strategy_gains_from_an_array_on_a_random_link_and_predicts_its_error(strategy):
    link = {"fading": "rician", "terrain": "suburban", "noise_dbm": -80, "csi_error_db": -25}
    metrics = one_round(strategy, antennas=8, **link)[1].metrics
    assert metrics["nmse_db"] == pytest.approx(metrics["predicted_nmse_db"], abs=0.4)
    assert metrics["predicted_nmse_db"] < error_db(strategy, **link)


@pytest.mark.parametrize("strategy", ["static", "static-repeat", "static-inversion", "uav-joint"])
def test_under_fresh_fades_in_a_city_more_antennas_give_less_error(strategy):
    city = {"terrain": "urban", "blocking": "by-place", "fading": "rician"}
    one, few, many = (
        np.mean([error_db(strategy, SPREAD, number, antennas=antennas, **city) for number in (1, 2, 3)])
        for antennas in (1, 4, 32)
    )
    assert many + 2 < few < one


def test_a_perfect_estimate_is_as_good_as_the_truth():
    exact = error_db("static-repeat", antennas=8)
    assert error_db("static-repeat", antennas=8, csi_error_db=-200) == pytest.approx(exact, abs=0.05)


def channels(rounds, *, flies=False, **radio):
    link, path = Link(RadioSettings(**radio), 50), np.zeros((4, 2))
    path[0] = flies  # A UAV comes from elsewhere.
    drawn = [draw_channel(link, SPREAD, np.arange(DEVICES), path, 0, n, flies=flies) for n in range(rounds)]
    return np.array([one.true for one in drawn]), np.array([one.known.vectors for one in drawn])


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_fade_lasts_the_round_at_a_server_that_stands_still_alone(antennas):
    radio = {"fading": "rayleigh", "antennas": antennas}
    lasting, flying = (channels(2, flies=flies, fading_lasts="round", **radio)[0] for flies in (False, True))
    assert lasting.shape == (2, DEVICES, 1, antennas)
    assert (lasting[0] != lasting[1]).all()
    np.testing.assert_array_equal(flying, channels(2, flies=True, **radio)[0])


def test_on_a_fade_that_lasts_repeating_only_averages_the_noise():
    radio = {"fading": "rayleigh", "fading_lasts": "round"}
    once = error_db("static", noise_dbm=-80 - 10 * np.log10(FLIGHT.slots), **radio)
    assert error_db("static-repeat", noise_dbm=-80, **radio) == pytest.approx(once, abs=1e-3)


def test_a_mast_inverts_a_fade_that_lasts():
    assert error_db("static", noise_dbm=-150, fading="rayleigh", fading_lasts="round") < -50


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_blocked_link_fades_as_rayleigh_whatever_the_rician_factor(antennas):
    radio = {"fading": "rician", "rician_k": 1000, "terrain": "high-rise", "blocking": "by-place"}
    clear = Link(RadioSettings(**radio), 50).clear_by_place(SPREAD, np.zeros((2, 2)), 0)[:, 0]
    power = np.abs(channels(400, antennas=antennas, **radio)[0][:, ~clear]) ** 2
    # An exponential power has a standard deviation equal to its mean.
    assert (power / power.mean(axis=(0, 2, 3), keepdims=True)).std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("estimate", [{"pilot_symbols": 8}, {"csi_error_db": -7}], ids=str)
def test_an_estimate_has_the_error_of_least_squares_shrunk_by_wieners_factor(estimate):
    true, known = channels(500, fading="rayleigh", antennas=4, noise_dbm=-80, **estimate)
    power = 0.32e-6 / ((SPREAD.positions**2).sum(axis=1) + 50**2)
    raw = 1e-11 / (8 * 2) if "pilot_symbols" in estimate else power * 10**-0.7  # A pilot's power is 2.
    measured = (np.abs(known - true) ** 2).mean(axis=(0, 2, 3))
    np.testing.assert_allclose(measured, raw * power / (raw + power), rtol=0.06)


@pytest.mark.parametrize(("lasts", "times"), [("slot", FLIGHT.slots), ("round", 1)])
def test_pilots_are_billed(lasts, times):
    radio = {"fading": "rayleigh", "fading_lasts": lasts}
    free, paid = (
        one_round("static-repeat", **radio)[1],
        one_round("static-repeat", pilot_symbols=50, **radio)[1],
    )
    assert paid.metrics["channel_uses"] - free.metrics["channel_uses"] == 50 * DEVICES * times
    payload_j = (paid.plan.amplitude**2).sum() * 0.64 * ENTRIES / 2 / 1e6
    assert paid.metrics["device_energy_j"] - payload_j == pytest.approx(
        50 * DEVICES * times * 0.64 / 1e6, rel=1e-3
    )


@pytest.mark.parametrize(
    ("strategy", "antennas"), [("static", 4), ("static-repeat", 1), ("static-inversion", 1)]
)
def test_a_plan_on_estimates_expects_its_error_and_beats_trusting_them(strategy, antennas):
    problem = case("classes")
    site, exact = (
        site_at(problem.positions),
        {"fading": "rayleigh", "fading_lasts": "round", "antennas": antennas},
    )
    radio, errors = RadioSettings(csi_error_db=-8, **exact), []
    for number in range(1, 13):
        uplink = uplink_of(strategy, site, problem.flight, radio, problem.planner)
        uplink.begin(number, 2)
        wary = uplink.problem(problem.stats)
        trusting = replace(
            wary, radio=RadioSettings(**exact), known_at_centre=Knowledge(wary.known_at_centre.vectors)
        )
        channel = draw_channel(
            wary.link, site, wary.ids, np.tile(site.centre, (2, 1)), 0, number, flies=False
        )
        plans = [uplink.navigator.next_leg(own, number).plan for own in (wary, trusting)]
        plans[0] = as_flown(wary, plans[0], channel.known)
        misses = [
            problem.stats.weights - plan.amplitude * channel.gains(plan.beams) @ plan.zeta for plan in plans
        ]
        met = [
            problem.stats.power_of(miss) + 5e-13 * plan.zeta @ plan.zeta
            for miss, plan in zip(misses, plans, strict=True)
        ]
        errors.append([10 ** (wary.nmse_db(plans[0]) / 10) * problem.stats.power, *met])
    expected, wary_error, trusting_error = np.mean(errors, axis=0)
    assert wary_error == pytest.approx(expected, rel=0.2)
    assert wary_error < trusting_error


def test_the_broadcasts_noise_is_the_models_mean_power_over_the_snr():
    weights = {"large": np.full(30_000, 2, np.float32), "zero": np.zeros((100, 100), np.float32)}
    noisy = received_weights(weights, 20, np.random.default_rng(0))
    for name in weights:
        assert noisy[name].dtype == np.float32
        assert np.var(noisy[name] - weights[name]) == pytest.approx(3 / 100, rel=0.05)


def test_a_noisy_broadcast_spoils_training_but_never_enters_the_servers_model(tmp_path):
    def loss(name, settings):
        return train(tmp_path / name, SHORT | settings)[0].rows()[-1]["loss"]

    assert loss("faint", {"radio.downlink-snr-db": 120}) == pytest.approx(
        exact := loss("exact", {}), rel=1e-4
    )
    assert loss("loud", {"radio.downlink-snr-db": -10}) != pytest.approx(exact, rel=0.02)
    still = {"train.lr": 1e-9}
    assert loss("still", still | {"radio.downlink-snr-db": 0}) == pytest.approx(loss("same", still), rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "uav-joint", "scheme.name": "random-k", "faults.dropout": 0.2},
        {
            "strategy": "uav-stream",
            "flight.updates": 2,
            "radio.mean-power-w": 0.01,
            "radio.pilot-symbols": 100,
        },
        {"radio.fading": "rician", "radio.fading-lasts": "round", "radio.downlink-snr-db": 20},
    ],
    ids=str,
)
def test_a_run_with_an_array_resumes_to_the_same_bits(tmp_path, settings):
    settings = SHORT | {"rounds": 3, "radio.antennas": 4} | settings
    train(tmp_path / "cut", settings, stop_after=1)
    whole = train(tmp_path / "whole", settings)[0]
    assert numbers(train(tmp_path / "cut", settings)[0]) == numbers(whole)
    np.testing.assert_allclose(np.linalg.norm(whole.plan(3).beams, axis=1), 1, rtol=1e-5)


def test_a_planners_own_beams_are_used_as_given(tmp_path):
    def second_antenna(problem):
        beams = np.tile([0, 1j, 0, 0], (2, 1))
        return problem.plan(np.tile(problem.centre, (3, 1)), np.ones((6, 2)), flies=False, beams=beams)

    folder, _ = train(
        tmp_path / "run", SHORT | {"strategy": second_antenna, "radio.antennas": 4, "radio.fading": "rician"}
    )
    np.testing.assert_array_equal(folder.plan(2).beams, [[0, 1j, 0, 0]] * 2)


def test_the_plan_as_json_has_beams_only_with_an_array():
    def printed(antennas):
        arguments = ["plan", "--json", "--set=strategy=static", f"--set=radio.antennas={antennas}"]
        return json.loads(CliRunner().invoke(cli.app, arguments).stdout)

    beams = np.array(printed(3)["beams"])
    assert beams.shape == (1, 3, 2)
    assert (beams**2).sum() == pytest.approx(1)
    assert "beams" not in printed(1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radio.csi-error-db": -10, "radio.pilot-symbols": 4}, "radio.csi-error-db or radio.pilot-symbols"),
        ({"radio.antennas": 257}, "radio.antennas"),
        ({"radio.antennas": 256, "devices.count": 1000}, "slots × radio.antennas"),
    ],
    ids=str,
)
def test_contradictions_are_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        uavfl.plan(settings=settings)


def test_a_wrapped_strategy_refuses_a_noisy_broadcast(tmp_path):
    from flwr.serverapp.strategy import FedAvg

    noisy = {"radio.downlink-snr-db": 20}
    with pytest.raises(InputError, match="downlink-snr-db"):
        uavfl.over_the_air(FedAvg(), noisy)
    with pytest.raises(InputError, match="downlink-snr-db"):
        uavfl.run(
            None, toys.SETTINGS | noisy | {"strategy": uavfl.over_the_air(FedAvg())}, out=tmp_path / "run"
        )


def test_the_report_draws_a_beam_that_peaks_towards_the_devices(tmp_path):
    (tmp_path / "site.csv").write_text("x_m,y_m\n" + "30,-40\n" * 6)

    def at_the_origin(problem):
        return problem.plan(np.zeros((2, 2)), np.ones((6, 1)), flies=False)

    settings = {"strategy": at_the_origin, "radio.antennas": 16, "devices.file": tmp_path / "site.csv"}
    folder, _ = train(tmp_path / "run", SHORT | settings)
    (picture,) = Gallery(Record.read(folder))._of_beams()
    pattern = picture.figure.axes[0].images[0].get_array()
    north, east = np.linspace(-1, 1, len(pattern))[list(np.unravel_index(pattern.argmax(), pattern.shape))]
    np.testing.assert_allclose([east, north], np.array([30, -40]) / np.sqrt(5000), atol=0.01)
    assert pattern.max() == pytest.approx(10 * np.log10(16), abs=0.02)
