"""The ε of the receiver's noise, against a second source and against a server that tries to tell."""

import math

import numpy as np
import pytest
from dp_accounting import GaussianDpEvent
from dp_accounting.pld import PLDAccountant
from scipy import stats

from uavfl.channel.air import Air
from uavfl.channel.plan import Plan
from uavfl.channel.privacy import Accountant, PrivacySettings, clipped, epsilon_of, mu_of
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals
from uavfl.channel.site import Site
from uavfl.channel.superposition import Noise

SITE = Site(("a", "b"), np.array([[0.0, 0], [120, 0]]), np.zeros(2, int), np.zeros(2), None)
PATH = np.array([[0.0, 0], [0, 0], [50, 0], [100, 0]])
PLAN = Plan(PATH, np.array([[0.03, 0.02, 0.05], [0.01, 0.01, 0.01]]), np.ones(3))


def heard(first, seed=0, **radio):
    """Return what the server has when device 0 holds this update, and the accountant."""
    sent = [(clipped(update, 1), None) for update in (first, np.ones(4))]
    signals, accountant = (
        Signals.of(np.arange(2), np.full(2, 0.5), sent),
        Accountant(PrivacySettings(clip=1), 1, np.zeros(2)),
    )
    air = Air(
        SITE,
        FlightSettings(),
        RadioSettings(**radio),
        seed,
        1,
        signals,
        Noise(seed, 1),
        "identity",
        accountant,
    )
    return air.transmit(PLAN), accountant


@pytest.mark.parametrize(("mus", "delta"), [([1], 1e-5), ([0.05, 0.2, 0.1], 1e-3), ([0.7, 2, 0.3], 1e-8)])
def test_epsilon_is_that_of_dp_accounting(mus, delta):
    ours, theirs = (
        Accountant(PrivacySettings(delta=delta), 3, np.zeros(2)),
        PLDAccountant(value_discretization_interval=1e-3),
    )
    for mu in mus:
        ours.charge(np.array([1]), np.array([mu**2]))
        theirs.compose(GaussianDpEvent(noise_multiplier=1 / mu))
    assert ours.epsilon == pytest.approx(theirs.get_epsilon(delta), rel=1e-4)


@pytest.mark.parametrize("epsilon", [1e-3, 4.3772, 1e9])
@pytest.mark.parametrize("delta", [1e-100, 1e-5, 0.5])
def test_a_budget_gives_its_own_epsilon_back(epsilon, delta):
    assert epsilon_of(mu_of(epsilon, delta), delta) == pytest.approx(epsilon, rel=1e-7)


@pytest.mark.parametrize("size", [0, 0.5, 1, 1e30])
def test_a_clipped_signal_is_bounded_and_its_scalars_say_nothing(size):
    direction = np.random.default_rng(0).standard_normal(1001)
    direction /= np.linalg.norm(direction)
    values, mean, std = clipped((3 * size * direction).astype(np.float32), 3)
    assert np.sum(values.astype(float) ** 2) <= 1001
    assert (mean, std) == (0, 3 / math.sqrt(1001))
    assert std * values == pytest.approx(3 * min(size, 1) * direction, rel=1e-5)


@pytest.mark.parametrize(
    "radio", [{}, {"antennas": 4}, {"csi_error_db": 0}, {"phase_error_deg": 60}], ids=str
)
def test_every_slot_and_antenna_counts_at_its_true_gain(radio):
    powers = 0.32e-6 / (50**2 + (SITE.positions[:, :1] - PATH[1:, 0]) ** 2)
    expected = radio.get("antennas", 1) * 4 * (PLAN.amplitude**2 * powers).sum(axis=1) / 0.5e-12
    assert heard(np.ones(4), **radio)[1].spent == pytest.approx(expected)


def test_the_best_test_tells_neighbours_apart_as_well_as_accounted_and_no_better():
    """The server knows all but whether device 0 sent, and weighs the slots as the likelihood ratio does."""
    update, trials = np.array([3.0, -1, 2, 5]), 1000

    def scores(first):
        rounds = (heard(first, seed)[0] for seed in range(trials))
        return np.array([one.combine(one.gains[0]) @ update for one in rounds])

    absent, present = scores(0 * update), scores(update)
    mu = math.sqrt(heard(update)[1].spent[0])
    assert (present.mean() - absent.mean()) / absent.std() == pytest.approx(mu, rel=0.08)
    for false_alarms in (0.05, 0.2):
        found = np.mean(present > np.quantile(absent, 1 - false_alarms))
        assert found == pytest.approx(stats.norm.cdf(mu + stats.norm.ppf(false_alarms)), abs=0.06)
        assert found <= math.exp(epsilon_of(mu, 0.05)) * false_alarms + 0.05
