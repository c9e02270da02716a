"""`static-inversion` on a link that changes: it inverts the gain that occurs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import uavfl
from tests.strategy.planners.support import START, free_space_gains, make_problem, plan, villages
from tests.strategy.rounds import fly
from tests.strategy.test_many_devices import crowd, deliver
from uavfl.channel.aggregation import UpdateStats, expected_error
from uavfl.channel.settings import RadioSettings
from uavfl.channel.site import Site
from uavfl.channel.survey import Survey
from uavfl.strategy.settings import PlannerSettings

RING = 500 * np.exp(2j * np.pi * np.arange(20) / 20).view(float).reshape(20, 2)
RING_GAIN = np.sqrt(1e-6 * 0.32 / (500**2 + 50**2))
LINKS = [
    {"fading": "rayleigh"},
    {"fading": "rician", "phase_error_deg": 20},
    {"terrain": "suburban"},
    {"terrain": "suburban", "fading": "rayleigh", "blocking": "by-place"},
]


def flights(problem, planned, rounds=300):
    site = Site((), problem.positions, np.zeros(20, int), START)
    return [fly(problem, planned, site, number) for number in range(rounds)]


def test_under_rayleigh_fading_the_error_falls_as_the_link_strengthens():
    settings = {"strategy": "static-inversion", "radio.fading": "rayleigh"}
    errors_db = [
        uavfl.plan(settings=settings | {"radio.gain-db": gain_db}).flown_nmse_db
        for gain_db in (-60, -40, -20)
    ]
    assert (np.diff(errors_db) < -10).all()  # Even at a fixed scale, g + 1/(g · SNR) falls by 10 dB in 20.


@pytest.mark.parametrize(("bias_weight", "share"), [(1, 1), (10, 1), (1, 1e-4)])
def test_the_threshold_is_the_best_and_silences_the_share_of_the_closed_form(bias_weight, share):
    radio = RadioSettings(fading="rayleigh", mean_power_w=0.32 * share)
    equal, planner = UpdateStats(np.ones(20), np.eye(20)), PlannerSettings(bias_weight=bias_weight)
    problem = make_problem(RING, equal, radio=radio, planner=planner)
    planned = plan("static-inversion", problem)
    chosen = (planned.inversion.threshold.mean() / RING_GAIN) ** 2
    silent = sum((flown.amplitude == 0).sum() for _, flown in flights(problem, planned))
    assert stats.binomtest(silent, 20 * 300, 1 - np.exp(-chosen)).pvalue > 0.001

    fades = np.random.default_rng(0).exponential(size=(4000, 20))

    def error_db(g):
        needs, heard = (fades >= g) / fades, (fades >= g).sum(axis=1)
        noise = 1e-12 / 2 / RING_GAIN**2 * np.maximum(needs.max(axis=1), needs.sum(axis=1) / (2400 * share))
        return 10 * np.log10(1 - np.mean(heard**2 / (heard + noise / bias_weight + 1e-30)) / 20)

    assert error_db(chosen) < min(map(error_db, np.geomspace(0.005, 2, 30))) + 0.05


def test_each_device_has_its_own_share_of_silence_and_otherwise_arrives_with_its_weight():
    problem = villages(0, radio=RadioSettings(fading="rayleigh"))
    planned = plan("static-inversion", problem)
    g = (planned.inversion.threshold / free_space_gains(problem, planned.path))[:, 0] ** 2
    arrivals = np.hstack([gains for gains, _ in flights(problem, planned)]) / problem.stats.weights[:, None]
    assert (arrivals == 0).mean(axis=1) == pytest.approx(1 - np.exp(-g), abs=0.08)
    assert planned.notes["silent_share"] == pytest.approx(np.mean(1 - np.exp(-g)), abs=0.005)
    np.testing.assert_allclose((arrivals / arrivals.max(axis=0))[arrivals != 0], 1)


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("share", [1, 2e-4])
def test_every_round_keeps_to_the_limits_and_the_mean_error_is_the_planned_one(link, share):
    problem = villages(0, radio=RadioSettings(gain_db=-50, mean_power_w=0.32 * share, **link))
    site = Site((), problem.positions, np.zeros(20, int), START)
    own = Survey(problem.link, site, seed=0, round=1, measures=False).at(site.centre, flies=False)
    problem = replace(problem, clear_at_centre=own.clear)
    planned = plan("static-inversion", problem)
    flown = flights(problem, planned)
    amplitudes = np.hstack([sent.amplitude for _, sent in flown])
    assert amplitudes.max() <= 1 + 1e-12
    assert (amplitudes**2).mean(axis=0).max() <= share * 120 * (1 + 1e-9)
    error = np.mean([expected_error(gains, sent.zeta, problem.stats, 1e-12) for gains, sent in flown])
    assert np.mean(amplitudes**2) == pytest.approx(np.mean(planned.amplitude**2), rel=0.1)
    assert 10 * np.log10(error / problem.stats.power) == pytest.approx(problem.nmse_db(planned), abs=0.5)


def test_the_record_is_of_what_was_sent():
    positions, signals = crowd(20, 20_000)
    _, flight = deliver("static-inversion", positions, signals, "exact", fading="rayleigh")
    sent = flight.plan.amplitude[:, 0]
    assert 1 < (sent == 0).sum() < 20
    assert flight.metrics["device_energy_j"] == pytest.approx(sent @ sent * 0.64 * 10_000 / 1e6, rel=1e-5)
    assert flight.metrics["predicted_nmse_db"] == pytest.approx(flight.metrics["nmse_db"], abs=0.15)
