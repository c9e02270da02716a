import numpy as np
import pytest

from uavfl.channel.signals import normalise
from uavfl.channel.sketch import count_sketch, estimate_correlation


@pytest.fixture(scope="module")
def updates():
    rng = np.random.default_rng(0)
    mixed = rng.normal(size=(6, 2)) @ rng.normal(size=(2, 5001)) + rng.normal(size=(6, 5001))
    return np.array([normalise(update).values for update in mixed])


def sketches(updates, size, seed=0):
    return np.array([count_sketch(update, size, seed) for update in updates])


def test_a_sketch_is_linear(updates):
    first, second, both = sketches([updates[0], updates[1], updates[0] - 2 * updates[1]], 64)
    np.testing.assert_allclose(both, first - 2 * second, atol=1e-4)


def test_inner_products_are_kept_on_average(updates):
    products = [np.dot(*sketches(updates[:2], 64, seed)) for seed in range(400)]
    assert abs(np.mean(products) - updates[0] @ updates[1]) < 4 * np.std(products) / np.sqrt(400)


@pytest.mark.parametrize("size", [256, 2048])
def test_the_estimate_is_within_sampling_noise_of_the_truth(updates, size):
    estimate = estimate_correlation(sketches(updates, size)).entries()
    np.testing.assert_allclose(estimate, np.corrcoef(updates), atol=4 / np.sqrt(size))


def test_the_estimate_is_a_correlation_of_full_rank_even_from_tiny_sketches(updates):
    estimate = estimate_correlation(sketches(updates, 2)).entries()
    np.testing.assert_allclose(np.diag(estimate), 1)
    np.testing.assert_allclose(estimate, estimate.T)
    assert np.linalg.eigvalsh(estimate)[0] > 1e-6


def test_a_constant_update_correlates_with_nothing(updates):
    assert not estimate_correlation(sketches([0 * updates[0], *updates[1:]], 64)).entries()[0].any()
