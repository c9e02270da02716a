import numpy as np
import pytest
from scipy import stats as distributions

from uavfl.channel.aggregation import UpdateStats, best_coefficients, expected_error
from uavfl.channel.link import Link
from uavfl.channel.settings import RadioSettings
from uavfl.channel.signals import gram, normalise, pack, unpack
from uavfl.channel.superposition import BLOCK_SLOTS, BLOCK_SYMBOLS, Noise, receive
from uavfl.core.arrays import ratio_to_db

NOISE_W = 1e-12


@pytest.mark.parametrize(
    ("entries", "impairments"),
    [
        (39_408, {}),
        (39_407, {}),
        (39_408, {"gain_db": -90}),
        (39_408, {"gain_db": -20}),
        (39_408, {"terrain": "urban"}),
        (39_408, {"fading": "rayleigh"}),
        (39_408, {"phase_error_deg": 20}),
        (39_407, {"terrain": "suburban", "fading": "rician", "phase_error_deg": 40}),
    ],
    ids=str,
)
def test_the_measured_error_is_the_predicted_one(entries, impairments):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=entries)
    # Shifting an update by half its length puts it in quadrature, where ρ alone misses the effect of phase.
    updates = [0.1 * m + np.roll(shared, m % 2 * (entries // 2)) + rng.normal(size=entries) for m in range(6)]
    parts = [normalise(update) for update in updates]
    symbols = np.array([pack(part.values) for part in parts])
    weights = np.array([part.std for part in parts]) / 6
    link = Link(RadioSettings(**impairments), 50)
    magnitudes = link.draw_magnitudes(rng.uniform(0, 400, (6, 12)) ** 2, rng)
    zeta = best_coefficients(magnitudes, UpdateStats(weights, gram(symbols, entries)), NOISE_W)
    gains = link.add_phase_error(magnitudes, rng)

    heard = unpack(receive(symbols, gains, zeta, Noise(0, 1), NOISE_W), entries)
    estimate = heard + np.mean([part.mean for part in parts])

    measured = np.mean((estimate - np.mean(updates, axis=0)) ** 2)
    truth = UpdateStats(weights, gram(symbols, entries, keep_phase=np.iscomplexobj(gains)))
    assert abs(ratio_to_db(measured / expected_error(gains, zeta, truth, NOISE_W))) < 0.1


@pytest.mark.parametrize("phase", [1, np.exp(0.5j)])
@pytest.mark.parametrize(("slots", "count"), [(2 * BLOCK_SLOTS + 1, 5), (3, BLOCK_SYMBOLS + 7)])
def test_without_noise_the_blocks_add_up_to_the_weighted_sum(slots, count, phase):
    rng = np.random.default_rng(0)
    symbols = rng.standard_normal((3, 2 * count), np.float32).view(np.complex64)
    gains, zeta = rng.uniform(0, 1, (3, slots)) * phase, rng.normal(size=slots)
    np.testing.assert_allclose(
        receive(symbols, gains, zeta, Noise(0, 1), 1e-20), gains @ zeta @ symbols, atol=1e-4
    )


def test_noise_is_circular_gaussian_and_independent_between_blocks():
    zeta = np.zeros(BLOCK_SLOTS + 1)
    zeta[[0, -1]] = 3, 4
    silence = np.zeros((1, 2 * BLOCK_SYMBOLS), np.complex64)
    heard = receive(silence, np.zeros((1, zeta.size)), zeta, Noise(0, 1), NOISE_W)
    axes = np.vstack([heard.real.reshape(2, -1), heard.imag.reshape(2, -1)]) / (5 * np.sqrt(NOISE_W / 2))
    assert distributions.kstest(axes.ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(np.cov(axes), np.eye(4), atol=0.03)


def test_noise_depends_on_seed_and_round_and_not_on_drawing_ahead():
    plain = Noise(0, 1).block(0, 4, 10)
    for guess in [(4, 10), (5, 10)]:
        ahead = Noise(0, 1)
        ahead.draw_ahead(*guess)
        assert np.array_equal(ahead.block(0, 4, 10), plain)
    assert not np.array_equal(Noise(0, 2).block(0, 4, 10), plain)
    assert not np.array_equal(Noise(1, 1).block(0, 4, 10), plain)


def test_zero_coefficients_give_zero():
    assert not receive(
        np.ones((2, 5), np.complex64), np.ones((2, 3)), np.zeros(3), Noise(0, 1), NOISE_W
    ).any()
