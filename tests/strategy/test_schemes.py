"""The built-in schemes and `static-cotaf`, each against a fact."""

import numpy as np
import pytest
from scipy import stats

from tests.strategy.rounds import uplink_of
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals
from uavfl.channel.site import Site
from uavfl.client.encoding import Device, signal_of
from uavfl.core.randomness import global_seed
from uavfl.strategy.scheme import Scheme
from uavfl.strategy.schemes.random_k import RandomK
from uavfl.strategy.schemes.sign_vote import SignVote
from uavfl.strategy.schemes.top_k import TopK
from uavfl.strategy.settings import PlannerSettings

RNG = np.random.default_rng
RING_GAIN = np.sqrt(1e-6 * 0.32 / (500**2 + 50**2))


def rounds(scheme, updates, strategy="error-free", **radio):
    """Yield the decoded update, the record and the memories of each round, for equal devices on a ring."""
    count = len(updates[0])
    ring = 500 * np.exp(2j * np.pi * np.arange(count) / count).view(float).reshape(count, 2)
    parts = Site((), ring, np.zeros(count, int), np.zeros(2)), FlightSettings(), RadioSettings(**radio)
    uplink, memories = uplink_of(strategy, *parts, PlannerSettings(), scheme=scheme), [{} for _ in ring]
    for number, own in enumerate(updates, start=1):
        uplink.begin(number, own.shape[1])
        with global_seed(0):
            sent = [signal_of(own[m], scheme, Device(0, number, memories[m], m, 1), {}) for m in range(count)]
        yield *uplink.round(Signals.of(np.arange(count), np.full(count, 1 / count), sent)), memories


@pytest.mark.parametrize(("strategy", "noise_dbm"), [("error-free", -90), ("static-cotaf", -82)])
def test_a_vote_is_wrong_with_the_binomial_chance(strategy, noise_dbm):
    """Each of nine devices has the right sign 70% of the time, and the noise is added to their tally."""
    truth = RNG(0).choice([-1, 1], 100_000)
    updates = truth * RNG(1).normal(stats.norm.ppf(0.7), 1, (1, 9, len(truth)))
    decoded, *_ = next(rounds(SignVote(step=0.5), updates, strategy, noise_dbm=noise_dbm))
    right = np.arange(10)
    noise_std = 1e-9 if strategy == "error-free" else np.sqrt(10 ** (noise_dbm / 10 - 3) / 2) / RING_GAIN
    chance = stats.binom.pmf(right, 9, 0.7) @ stats.norm.cdf((9 - 2 * right) / noise_std)
    assert set(decoded) == {-0.5, 0.5}
    assert np.mean(decoded * truth < 0) == pytest.approx(chance, abs=0.003)


def test_a_tied_vote_moves_nothing():
    updates = RNG(0).normal(0.3, 1, (1, 4, 1000))
    decoded, *_ = next(rounds(SignVote(step=1), updates))
    assert np.array_equal(decoded, np.sign(np.sign(updates[0]).sum(axis=0)))


def test_random_k_loses_nothing_and_sends_each_entry_with_its_share():
    updates = RNG(0).normal(size=(40, 3, 1000))
    decoded, _, memories = zip(*rounds(RandomK(share=0.1), updates), strict=True)
    waiting = np.mean([memory["residual"] for memory in memories[-1]], axis=0)
    assert np.sum(decoded, axis=0) + waiting == pytest.approx(updates.mean(axis=1).sum(axis=0), abs=1e-4)
    assert set(np.count_nonzero(decoded, axis=1)) == {100}
    assert np.count_nonzero(decoded, axis=0).var() == pytest.approx(40 * 0.1 * 0.9, rel=0.15)


@pytest.mark.parametrize(("keep", "is_recovered"), [(0.01, True), (0.04, False)])
def test_top_k_recovers_a_sum_below_donoho_and_tanners_boundary(keep, is_recovered):
    """From a quarter of the measurements, up to 0.27 × 0.25 of the entries can be recovered."""
    updates = RNG(0).normal(size=(1, 4, 8000))
    decoded, _, memories = next(rounds(TopK(keep=keep, share=0.25, iterations=60), updates))
    sparse = updates[0] * (np.abs(updates[0]) > np.quantile(np.abs(updates[0]), 1 - keep, axis=1)[:, None])
    assert np.array_equal([memory["residual"] for memory in memories], updates[0] - sparse)
    error = np.sum((decoded - sparse.mean(axis=0)) ** 2) / np.sum(sparse.mean(axis=0) ** 2)
    assert error < 1e-4 if is_recovered else error > 0.1
    assert decoded @ sparse.mean(axis=0) == pytest.approx(np.sum(sparse.mean(axis=0) ** 2), rel=0.1)


def test_cotaf_is_unbiased_and_its_noise_shrinks_with_the_updates():
    updates = RNG(0).normal(size=(4, 40_000)) * np.array([[1], [2], [3], [4]])
    sizes = np.array([1, 0.01])
    flown = rounds(Scheme(), sizes[:, None, None] * updates, "static-cotaf", noise_dbm=-80)
    for size, (decoded, record, _) in zip(sizes, flown, strict=True):
        variance = 1e-11 / 2 * (size * 4 / 4 / RING_GAIN) ** 2  # σ²/2α, with the neediest at full power.
        assert np.mean((decoded - size * updates.mean(axis=0)) ** 2) == pytest.approx(variance, rel=0.03)
        assert record.plan.amplitude[:, 0] == pytest.approx([0.25, 0.5, 0.75, 1], rel=0.02)
        assert record.metrics["bias_db"] < -100


def test_under_rayleigh_fading_cotaf_averages_those_above_the_threshold():
    updates = np.tile(RNG(0).normal(size=50), (300, 10, 1))
    decoded, records, _ = zip(*rounds(Scheme(), updates, "static-cotaf", fading="rayleigh", noise_dbm=-150))  # noqa: B905
    silent = np.mean([record.plan.amplitude == 0 for record in records])
    assert silent == pytest.approx(1 - np.exp(-np.pi / 16), abs=0.02)
    assert np.array(decoded) == pytest.approx(updates[:, 0], abs=1e-2)
