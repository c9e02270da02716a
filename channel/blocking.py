"""Blocking by place: each device has a Gaussian field over the server's position, fixed for the trial."""

import math

import numpy as np
from scipy import special

from uavfl.core.arrays import Matrix
from uavfl.core.randomness import stream

CORRELATION_M = 50.0  # About a city block.
WAVES = 128


def place_quantiles(seed: int, devices: int, points: Matrix) -> Matrix:
    """Return the quantile of each device's field at these points, devices by points. Each is uniform.

    A field is a sum of plane waves with Gaussian weights, so it needs no grid and has no edge. The waves come
    from Cauchy's distribution in the plane, which is the spectrum of the correlation exp(−distance / L).
    """
    rng = stream(seed, "blocking")
    waves = rng.standard_normal((WAVES, 2)) / (CORRELATION_M * rng.standard_normal((WAVES, 1)))
    weights = rng.standard_normal((devices, 2 * WAVES))
    phases = waves @ points.T
    return special.ndtr(weights @ np.vstack([np.cos(phases), np.sin(phases)]) / math.sqrt(WAVES))
