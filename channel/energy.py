"""What a round costs: the UAV's propulsion, and the devices' transmission."""

import numpy as np

from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.core.arrays import Matrix, Vector

# The rotary-wing model of Zeng, Xu and Zhang (2019).
BLADE_POWER_W = 79.856
INDUCED_POWER_W = 88.628
TIP_SPEED_MPS = 120.0
INDUCED_SPEED_MPS = 4.03
DRAG_KG_PER_M = 0.5 * 0.6 * 1.225 * 0.05 * 0.503  # ½ · drag ratio · air density · solidity · disc area


def propulsion_power_w(speed_mps: Vector) -> Vector:
    """Return P(V), the power of level flight."""
    ratio = speed_mps**2 / (2 * INDUCED_SPEED_MPS**2)
    induced = INDUCED_POWER_W / np.sqrt(np.hypot(1, ratio) + ratio)
    return BLADE_POWER_W * (1 + 3 * speed_mps**2 / TIP_SPEED_MPS**2) + induced + DRAG_KG_PER_M * speed_mps**3


def flight_energy_j(path: Matrix, slot_seconds: float) -> float:
    """Return the propulsion energy of a path of N + 1 points, flown at a steady speed within each slot."""
    speeds_mps = np.linalg.norm(np.diff(path, axis=0), axis=1) / slot_seconds
    return float(propulsion_power_w(speeds_mps).sum() * slot_seconds)


def pause_energy_j(flight: FlightSettings) -> float:
    """Return the energy of hovering through all of a flight's pauses."""
    return float(propulsion_power_w(np.zeros(1))[0]) * flight.pause_seconds * flight.updates


def transmit_energy_j(amplitude: Matrix, signal_power: Vector, entries: int, radio: RadioSettings) -> float:
    """Return the energy that all devices radiate in a flight.

    `amplitude` is A, devices by slots. `signal_power` is each device's mean square over its `entries`
    real entries: 1, or 0 if its update is constant. A symbol carries two entries, so it has power 2P₀.
    """
    return float(signal_power @ (amplitude**2).sum(axis=1) * radio.power_w * entries / radio.symbol_rate_hz)


def budgeted_slots(used: int, flight: FlightSettings, radio: RadioSettings) -> float:
    """Return the time, in slots, for which a plan of `used` slots may spend `radio.mean-power-w`."""
    if radio.mean_power_per == "round":
        return flight.slots
    return used + flight.updates * flight.pause_seconds / flight.slot_seconds


def mean_power_w(amplitude: Matrix, slots: float, radio: RadioSettings) -> float:
    """Return the mean of A² · P₀ over the devices and a round's `slots`, of which A may use only some."""
    return float(np.vdot(amplitude, amplitude)) * radio.power_w / (len(amplitude) * slots)
