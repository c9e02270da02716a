import numpy as np
import pytest

from uavfl.channel.energy import flight_energy_j, propulsion_power_w, transmit_energy_j
from uavfl.channel.settings import RadioSettings


def test_propulsion_power_has_the_published_values():
    powers_w = propulsion_power_w(np.array([0, 10, 20, 30, 50.0]))
    np.testing.assert_allclose(powers_w, [168.48, 126.03, 178.30, 356.28, 1283.92], atol=0.005)


def test_a_flight_costs_each_slots_power_for_its_time():
    out_hover_and_back = np.array([[0, 0], [12, 16], [12, 16], [0, 0]])
    assert flight_energy_j(out_hover_and_back, 2) == pytest.approx(2 * (126.03 + 168.48 + 126.03), abs=0.03)


def test_a_device_at_full_amplitude_radiates_twice_the_nominal_power():
    one_second_of_entries = 2_000_000
    assert transmit_energy_j(
        np.ones((1, 1)), np.ones(1), one_second_of_entries, RadioSettings()
    ) == pytest.approx(0.64)


def test_energy_goes_with_the_square_of_amplitude_and_a_constant_update_costs_none():
    amplitude = np.array([[0.5, -0.5, 0], [1, 1, 1]])
    assert transmit_energy_j(amplitude, np.array([1, 0]), 2_000_000, RadioSettings()) == pytest.approx(0.32)
