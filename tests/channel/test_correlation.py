"""Every form of ρ acts as the plain matrix that it stands for."""

from dataclasses import replace

import numpy as np
import pytest

from uavfl.channel.aggregation import SignalStats, UpdateStats
from uavfl.channel.correlation import Dense, LowRank, identity
from uavfl.channel.signals import pack
from uavfl.channel.sketch import estimate_correlation

RNG = np.random.default_rng(0)
OWN, FACTOR = RNG.uniform(1, 2, 7), RNG.normal(0, 0.2, (7, 3))
SUM, DIFFERENCE = np.diag(OWN) + FACTOR @ FACTOR.T, np.diag(OWN) - FACTOR @ FACTOR.T
FORMS = {
    "dense": (Dense(SUM), SUM),
    "sum": (LowRank(OWN, FACTOR), SUM),
    "difference": (LowRank(OWN, FACTOR, -1), DIFFERENCE),
    "identity": (identity(501).among(np.arange(7)), np.eye(7)),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_acts_as_its_matrix(name):
    form, matrix = FORMS[name]
    rng, some = np.random.default_rng(1), np.array([5, 0, 3])
    vector, stack = rng.normal(size=7), rng.normal(size=(2, 7, 4))
    stack[:, 2], stack[0, 4] = 0, 0
    for found, expected in [
        (form.entries(), matrix),
        (form.diagonal(), np.diag(matrix)),
        (form @ vector, matrix @ vector),
        (form @ stack, matrix @ stack),
        (stack.mT @ form, stack.mT @ matrix),
        (form.among(some).entries(), matrix[np.ix_(some, some)]),
        (form.combine_rows(some, vector[:3]), vector[:3] @ matrix[some]),
        (form.normal_equations(stack, vector[:, None])[0], stack.mT @ matrix @ stack),
        (form.normal_equations(stack, vector[:, None])[1], stack.mT @ matrix @ vector[:, None]),
        (form.running_power(vector), [vector[:k] @ matrix[:k, :k] @ vector[:k] for k in range(1, 8)]),
        (form.inverse(1e-3).entries(), np.linalg.inv(matrix)),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_estimate_for_a_crowd_is_the_shrunk_cosines():
    sketches = np.random.default_rng(0).normal(1, 1, (600, 200))
    sketches[7] = 0
    units = sketches / np.linalg.norm(sketches, axis=1, keepdims=True).clip(min=1e-9)
    expected = (1 - 0.25 * 600 / 800) * units @ units.T
    np.fill_diagonal(expected, np.arange(600) != 7)
    estimate = estimate_correlation(sketches)
    assert isinstance(estimate, LowRank)
    np.testing.assert_allclose(estimate.entries(), expected, atol=1e-12)
    assert estimate.inverse(1e-3).diagonal()[7] == pytest.approx(1e3)


def test_a_planner_of_ones_own_reads_and_replaces_an_array():
    stats = UpdateStats(np.ones(7), LowRank(OWN, FACTOR))
    assert type(stats.correlation) is np.ndarray
    assert stats.power == pytest.approx(SUM.sum())
    assert replace(stats, weights=2 * stats.weights).power == pytest.approx(4 * SUM.sum())
    assert replace(stats, correlation=np.eye(7)).power == 7


def test_the_signals_give_the_power_of_a_sum_that_nearly_cancels():
    rng = np.random.default_rng(0)
    update = rng.normal(size=1001).astype(np.float32)
    symbols = np.array([pack(update), pack(update), pack(0 * update)])
    stats, power = SignalStats(np.array([1.0, 2, 5]), symbols, 1001), np.mean(update.astype(float) ** 2)
    assert stats.power == pytest.approx(9 * power)
    assert stats.power_of(np.array([1 + 1j, -1 + 3e-9 - 1j + 4e-9j, 1])) / 25e-18 == pytest.approx(
        power, 1e-5
    )
    np.testing.assert_allclose(stats.signal_power(), [power, power, 0], rtol=1e-5)


def test_a_quarter_turn_carries_the_first_half_of_an_update_onto_the_second():
    stats = SignalStats(np.ones(2), np.array([pack(np.array([1, 0])), pack(np.array([0, 1]))]), 2)
    assert stats.power_of(np.array([1, 1j])) == 0
    assert stats.power_of(np.array([1j, 1])) == 2
