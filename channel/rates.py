"""The bits that a link carries in one channel use, with a code that reaches its capacity."""

import math
from functools import cache, reduce

import numpy as np
from scipy.special import chndtrix

from uavfl.channel.link import Link
from uavfl.core.arrays import Matrix, Vector

FADES = 32


def rate(gains: Matrix, noise_power_w: float) -> Matrix:
    """Return log2(1 + 2K²/σ²). A device radiates 2P₀, as it does when a symbol carries two entries."""
    return np.log1p(2 * gains**2 / noise_power_w) / math.log(2)


def mean_rate(link: Link, ground_sq: Matrix, power: float | Matrix, clear: Matrix | None = None) -> Matrix:
    """Return the rate at this share of full power, on average over fading and, unless told, blocking."""

    def faded_rate(gains: Matrix) -> Matrix:
        rates = (rate(np.sqrt(power) * fade * gains, link.radio.noise_power_w) for fade in fades)
        return reduce(np.add, rates) / len(fades)

    fades = _fades(link.k_factor)
    return link.mean_over_blocking(faded_rate, ground_sq, clear)


@cache
def _fades(k_factor: float | None) -> Vector:
    """Return equally likely amplitudes of unit mean power."""
    if k_factor is None:
        return np.ones(1)
    powers = chndtrix((np.arange(FADES) + 0.5) / FADES, 2, 2 * k_factor)
    return np.sqrt(powers / powers.mean())
