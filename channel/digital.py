"""Sending bits: devices take turns, with a code that reaches the link's capacity."""

import math
from collections.abc import Iterable
from functools import cache, reduce

import numpy as np
from scipy.special import chndtrix

from uavfl.channel.link import Link
from uavfl.channel.plan import Plan
from uavfl.channel.quantisation import Quantiser
from uavfl.channel.settings import RadioSettings
from uavfl.channel.signals import Signals, unpack
from uavfl.core.arrays import Matrix, Vector

FADES = 32


def rate(gains: Matrix, noise_power_w: float) -> Matrix:
    """Return log2(1 + 2K²/σ²). A device radiates 2P₀, as it does when a symbol carries two entries."""
    return np.log1p(2 * gains**2 / noise_power_w) / math.log(2)


def mean_rate(link: Link, ground_sq: Matrix, power: float | Matrix, clear: Matrix | None = None) -> Matrix:
    """Return the rate at this share of full power, on average over fading and, unless told, blocking."""

    def faded_rate(gains: Matrix, k_factor: float | None) -> Matrix:
        fades = _fades(k_factor, link.radio.antennas)
        rates = (rate(np.sqrt(power) * fade * gains, link.radio.noise_power_w) for fade in fades)
        return reduce(np.add, rates) / len(fades)

    return link.mean_over_blocking(faded_rate, ground_sq, clear)


def turns_of(amplitude: Matrix) -> tuple[Matrix, Matrix]:
    """Return τ, and the share of full power at which whoever has the turn sends in each slot."""
    power = (amplitude**2).sum(axis=0, keepdims=True)
    return amplitude**2 / np.where(power > 0, power, 1), power


def carried_bits(plan: Plan, gains: Matrix, radio: RadioSettings) -> Vector:
    """Return the bits that each device's turns carry at these gains, per symbol of a slot."""
    shares, power = turns_of(plan.amplitude)
    return (shares * rate(np.sqrt(power) * gains, radio.noise_power_w)).sum(axis=1)


def served_weights(weights: Vector, plan: Plan) -> Vector:
    """Return the weights of the server's sum. Those with turns stand in for the rest, as after a dropout."""
    served = weights * plan.amplitude.any(axis=1)
    return served * (np.abs(weights).sum() / np.abs(served).sum()) if served.any() else served


def receive_bits(
    signals: Signals, plan: Plan, bits: Vector, generators: Iterable[np.random.Generator]
) -> tuple[Vector, Vector, float]:
    """Return the sum of the quantised signals, the weights that it misses, and the rounding's variance."""
    estimate, unheard, noise = np.zeros(signals.entries), signals.weights.copy(), 0.0
    for row, (weight, rng) in enumerate(zip(served_weights(signals.weights, plan), generators, strict=True)):
        quantiser = Quantiser(unpack(signals.symbols[row], signals.entries))
        if (step := quantiser.finest_step(bits[row])) is not None:
            levels, variance = quantiser.draw(step, rng)
            estimate += weight * step * levels
            noise += weight**2 * variance
            unheard[row] -= weight
    return estimate, unheard, noise


@cache
def _fades(k_factor: float | None, antennas: int) -> Vector:
    """Return equally likely amplitudes under a beam for one device alone. Each antenna brings unit power."""
    if k_factor is None:
        return np.sqrt([antennas])
    powers = chndtrix((np.arange(FADES) + 0.5) / FADES, 2 * antennas, 2 * k_factor * antennas)
    return np.sqrt(antennas * powers / powers.mean())
