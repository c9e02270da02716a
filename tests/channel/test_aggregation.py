import numpy as np
import pytest

from uavfl.channel.aggregation import (
    UpdateStats,
    best_coefficients,
    coefficients_under_phase_error,
    expected_error,
)

NOISE_W = 1e-12


def random_case(devices, slots):
    rng = np.random.default_rng(0)
    stats = UpdateStats(rng.uniform(0.5, 1, devices), np.corrcoef(rng.normal(size=(devices, 30))))
    return rng.uniform(0, 1e-5, (devices, slots)), stats


def test_one_device_in_one_slot_is_a_wiener_filter():
    gains, stats = np.array([[2e-6]]), UpdateStats(np.array([3.0]), np.eye(1))
    zeta = best_coefficients(gains, stats, NOISE_W)
    assert zeta[0] == pytest.approx(3 * 2e-6 / (4e-12 + NOISE_W / 2))
    assert expected_error(gains, zeta, stats, NOISE_W) == pytest.approx(9 / (1 + 8))


def test_hearing_nothing_loses_the_whole_sum():
    gains, stats = random_case(4, 3)
    zeta = best_coefficients(0 * gains, stats, NOISE_W)
    assert not zeta.any()
    assert expected_error(0 * gains, zeta, stats, NOISE_W) == pytest.approx(stats.power)


@pytest.mark.parametrize(("devices", "slots"), [(3, 8), (8, 3), (5, 5)])
@pytest.mark.parametrize("noise_varies", [False, True])
def test_best_coefficients_are_the_closed_form(devices, slots, noise_varies):
    gains, stats = random_case(devices, slots)
    noise_w = NOISE_W * np.arange(1, slots + 1) if noise_varies else NOISE_W
    mixed = gains.T @ stats.correlation
    wanted = np.linalg.solve(noise_w / 2 * np.eye(slots) + mixed @ gains, mixed @ stats.weights)
    np.testing.assert_allclose(best_coefficients(gains, stats, noise_w), wanted, rtol=1e-8)


def test_any_change_to_the_best_coefficients_raises_the_error():
    gains, stats = random_case(6, 4)
    zeta = best_coefficients(gains, stats, NOISE_W)
    least = expected_error(gains, zeta, stats, NOISE_W)
    for nudge in 1e-3 * np.vstack([np.diag(zeta), -np.diag(zeta)]):
        assert expected_error(gains, zeta + nudge, stats, NOISE_W) > least


@pytest.mark.parametrize("slots", [2, 6])
def test_identical_updates_on_a_very_strong_link_are_recovered(slots):
    gains, stats = np.full((4, slots), 1e3), UpdateStats(np.ones(4), np.ones((4, 4)))
    zeta = best_coefficients(gains, stats, 1e-18)
    assert expected_error(gains, zeta, stats, 1e-18) < 1e-12 * stats.power


def test_coefficients_under_phase_error_minimise_the_error_over_drawn_phases():
    gains, stats = random_case(4, 3)
    spread = 0.6
    drawn = gains * np.exp(1j * np.random.default_rng(1).normal(0, spread, (40_000, *gains.shape)))
    curvature = (drawn.conj().transpose(0, 2, 1) @ stats.correlation @ drawn).mean(axis=0).real
    pull = drawn.mean(axis=0).real.T @ stats.correlation @ stats.weights
    wanted = np.linalg.solve(curvature + NOISE_W / 2 * np.eye(3), pull)
    found = coefficients_under_phase_error(gains, stats, NOISE_W, np.exp(-(spread**2) / 2))
    np.testing.assert_allclose(found, wanted, atol=0.02 * np.abs(wanted).max())
