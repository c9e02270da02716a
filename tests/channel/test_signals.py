import numpy as np
import pytest

from uavfl.channel import signals
from uavfl.channel.signals import gram, normalise, pack, unpack, weighted_sum


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_normalising_gives_zero_mean_and_unit_variance_and_can_be_undone(scale):
    update = (np.random.default_rng(0).normal(3, 2, 1001) * scale).astype(np.float32)
    values, mean, std = normalise(update)
    assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=1e-6)
    np.testing.assert_allclose(values * std + mean, update, atol=1e-5 * scale)


@pytest.mark.parametrize("value", [0, 0.1])
def test_a_constant_update_travels_in_its_mean(value):
    values, mean, std = normalise(np.full(7, value))
    assert not values.any()
    assert (mean, std) == (pytest.approx(value), 0)


@pytest.mark.parametrize(
    ("values", "symbols"), [([1, 2, 3, 4], [1 + 3j, 2 + 4j]), ([1, 2, 3], [1 + 3j, 2]), ([1], [1])]
)
def test_the_second_half_is_the_imaginary_part(values, symbols):
    assert pack(np.array(values)).tolist() == symbols
    assert unpack(np.array(symbols), len(values)).tolist() == values


@pytest.mark.parametrize("entries", [100, 101])
@pytest.mark.parametrize("chunk_entries", [28, signals.CHUNK_ENTRIES])
def test_the_gram_matrix_is_the_correlation(monkeypatch, entries, chunk_entries):
    monkeypatch.setattr(signals, "CHUNK_ENTRIES", chunk_entries)
    updates = np.random.default_rng(0).normal(size=(4, entries))
    symbols = np.array([pack(normalise(update).values) for update in updates])
    with_phase = gram(symbols, entries, keep_phase=True)
    np.testing.assert_allclose(gram(symbols, entries), np.corrcoef(updates), atol=1e-6)
    np.testing.assert_allclose(with_phase.real, np.corrcoef(updates), atol=1e-6)
    assert with_phase[0, 1] == pytest.approx(np.vdot(symbols[0], symbols[1]) / entries, abs=1e-6)


def test_the_weighted_sum_keeps_what_single_precision_would_lose():
    symbols = np.array([[1 + 2j], [1 + 1j]], np.complex64)
    assert weighted_sum(symbols, np.array([1, 2.0**-40])).tolist() == [1 + 2j + 2.0**-40 * (1 + 1j)]
