"""One device under a mast, where a round's figures have closed forms."""

import numpy as np
import pytest

from tests.strategy.rounds import uplink_of
from uavfl.channel.link import Link
from uavfl.channel.occurring import draw_channel
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, normalise, pack, unpack
from uavfl.channel.site import Site
from uavfl.strategy.settings import PlannerSettings

ENTRIES = 1000
SITE = Site(("d0",), np.zeros((1, 2)), np.zeros(1, int), np.zeros(2))
SYMBOLS = pack(normalise(np.random.default_rng(0).normal(size=ENTRIES)).values)[None]
GAIN, NOISE_W = np.sqrt(1e-6 * 0.32) / 50, 1e-12


def deliver(round_number=1, sketches=None, bias_weight=1, **radio):
    planning = PlannerSettings(correlation="exact" if sketches is None else "sketch", bias_weight=bias_weight)
    parts = FlightSettings(slot_seconds=2), RadioSettings(**radio), planning
    uplink = uplink_of("static", SITE, *parts)
    uplink.begin(round_number, ENTRIES)
    return uplink.round(Signals(np.arange(1), SYMBOLS, ENTRIES, np.ones(1), sketches))


@pytest.mark.parametrize(
    "radio", [{"fading": "rayleigh"}, {"phase_error_deg": 20}], ids=["fading", "phase error"]
)
def test_each_round_draws_its_own_link(radio):
    assert len({deliver(number, **radio)[1].metrics["predicted_nmse_db"] for number in range(1, 7)}) == 6


def test_each_round_draws_its_own_noise():
    noises = [deliver(number, noise_dbm=-40)[0] for number in range(1, 7)]
    np.testing.assert_allclose(np.corrcoef(noises), np.eye(6), atol=0.15)


def test_under_phase_error_the_server_combines_with_wieners_coefficient():
    coherence = np.exp(-(np.radians(30) ** 2) / 2)
    _, flight = deliver(phase_error_deg=30, noise_dbm=-70)
    assert flight.plan.zeta == pytest.approx([coherence * GAIN / (GAIN**2 + 100 * NOISE_W / 2)], rel=1e-5)


def test_side_traffic_is_three_scalars_and_the_sketch():
    assert deliver()[1].metrics["side_traffic_share"] == 3 / ENTRIES
    assert deliver(sketches=np.ones((1, 16)))[1].metrics["side_traffic_share"] == 19 / ENTRIES


@pytest.mark.parametrize(("symbol_rate_hz", "warnings"), [(250, 0), (249, 1)])
def test_an_update_fits_a_slot_at_two_entries_a_symbol(symbol_rate_hz, warnings):
    said = deliver(symbol_rate_hz=symbol_rate_hz)[1].warnings
    assert ["takes 2.01 s to send" in text for text in said] == [True] * warnings


def test_channel_uses_are_a_slots_symbols_and_the_side_traffic():
    assert deliver()[1].metrics["channel_uses"] == 500 + 2
    assert deliver(sketches=np.ones((1, 16)))[1].metrics["channel_uses"] == 500 + 10


@pytest.mark.parametrize("radio", [{}, {"fading": "rayleigh"}, {"phase_error_deg": 20}], ids=str)
def test_bias_and_noise_are_those_of_the_gain_that_occurs_and_add_up_to_the_predicted_error(radio):
    flight = deliver(noise_dbm=-65, **radio)[1]
    powers = [10 ** (flight.metrics[name] / 10) for name in ("bias_db", "noise_db", "predicted_nmse_db")]
    link = Link(RadioSettings(**radio), 50)
    gain = draw_channel(link, SITE, np.arange(1), flight.plan.path, 0, 1, flies=False).gains(None).item()
    (zeta,) = flight.plan.zeta
    assert powers[0] == pytest.approx(abs(1 - gain * zeta) ** 2, rel=1e-5)
    assert powers[1] == pytest.approx(10**2.5 * NOISE_W / 2 * zeta**2, rel=1e-5)
    assert powers[0] + powers[1] == pytest.approx(powers[2], rel=1e-12)


def test_the_noise_is_the_scatter_of_the_estimates_and_the_bias_the_miss_of_their_mean():
    estimates, flights = zip(*(deliver(number, noise_dbm=-65) for number in range(1, 201)), strict=True)
    scatter = np.var(estimates, axis=0, ddof=1).mean()
    miss = np.mean((np.mean(estimates, axis=0) - unpack(SYMBOLS[0], ENTRIES)) ** 2) - scatter / 200
    assert flights[0].metrics["noise_db"] == pytest.approx(10 * np.log10(scatter), abs=0.05)
    assert flights[0].metrics["bias_db"] == pytest.approx(10 * np.log10(miss), abs=0.05)


def test_a_large_bias_weight_inverts_the_fade_that_occurs_and_the_true_noise_is_reported():
    plain, weighted = (deliver(bias_weight=weight, fading="rician", noise_dbm=-60)[1] for weight in (1, 1e6))
    assert weighted.metrics["bias_db"] < -80 < -10 < plain.metrics["bias_db"]
    assert weighted.metrics["noise_db"] == pytest.approx(10 * np.log10(1e-9 / 2 * weighted.plan.zeta[0] ** 2))
    assert weighted.metrics["nmse_db"] == pytest.approx(weighted.metrics["noise_db"], abs=0.6)
