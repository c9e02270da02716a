"""Diffraction over a height map, by the single knife edge of ITU-R P.526, section 4.1.

Where the surface is h above the straight line, with d₁ behind and d₂ ahead, ν = h √(2 (d₁ + d₂) / (λ d₁ d₂)).
The greatest ν gives the loss J(ν). There is a line of sight if it is negative.
"""

import math

import numpy as np

from uavfl.channel.surface import Surface
from uavfl.core.arrays import Matrix, Vector

LIGHT_MPS = 299_792_458.0
EARTH_RADIUS_M = 8.5e6  # Four thirds of the true one, which allows for refraction.
LEAST_STEP_M = 0.5
STEP_SHARE = 1 / 30  # Of the distance to the nearer end. The Fresnel zone widens with that distance too.
LEAST_RANGE_M = 0.1
BATCH_LINKS = 256  # Few enough to stay in the processor's cache.


def knife_edge_loss_db(nu: Matrix) -> Matrix:
    """Return J(ν), which is equation 31."""
    return np.where(nu > -0.78, 6.9 + 20 / math.log(10) * np.arcsinh(nu - 0.1), 0)


def greatest_nu(surface: Surface, devices: Matrix, servers: Matrix, carrier_hz: float) -> Matrix:
    """Return ν, devices by servers. Both are rows of metres east, north and up."""
    lengths_m = np.hypot(*(servers[:, axis] - devices[:, axis, None] for axis in (0, 1))).ravel()
    offsets_m = _offsets_m(max(surface.cell_m / 2, LEAST_STEP_M), lengths_m.max() / 2)
    corner, nu = np.array([surface.west_m, surface.south_m, 0]), np.full(len(lengths_m), -np.inf)
    order = np.argsort(lengths_m)
    order = order[lengths_m[order] >= 2 * offsets_m[0]]  # Nothing stands between a device and the sky.
    for first in range(0, len(order), BATCH_LINKS):
        links = order[first : first + BATCH_LINKS]
        ends = devices[links // len(servers)] - corner, servers[links % len(servers)] - corner
        used = offsets_m[: offsets_m.searchsorted(lengths_m[links[-1]] / 2) + 1]
        nu[links] = _walk(surface, *ends, used) * math.sqrt(2 * carrier_hz / LIGHT_MPS)
    return nu.reshape(len(devices), len(servers))


def _offsets_m(step_m: float, farthest_m: float) -> Vector:
    """Return how far from each end the surface is sampled."""
    offsets_m = [step_m]
    while offsets_m[-1] < farthest_m:
        offsets_m.append(offsets_m[-1] + max(step_m, STEP_SHARE * offsets_m[-1]))
    return np.array(offsets_m, np.float32)


def _walk(surface: Surface, devices: Matrix, servers: Matrix, offsets_m: Vector) -> Vector:
    """Return the greatest h √((d₁ + d₂) / (d₁ d₂)) of each link."""
    east, north, up = devices.T[..., None].astype(np.float32)
    to_east, to_north, rise = (servers - devices).T[..., None].astype(np.float32)
    length = np.hypot(to_east, to_north)
    slant = np.hypot(length, rise)
    near = np.minimum(offsets_m, length / 2)
    ground = np.hstack([near, length - near])
    (rows, columns), cell_m = surface.heights_m.shape, surface.cell_m
    row = (north / cell_m + ground * (to_north / length / cell_m)).clip(0, rows - 1).astype(np.int32)
    column = (east / cell_m + ground * (to_east / length / cell_m)).clip(0, columns - 1).astype(np.int32)
    top = surface.filled_m.take(row * columns + column) - up
    top += ground * (length - ground) / (2 * EARTH_RADIUS_M)
    cos, sin = length / slant, rise / slant
    behind = (ground * cos + top * sin).clip(LEAST_RANGE_M, slant - LEAST_RANGE_M)
    return ((top * cos - ground * sin) * np.sqrt(slant / (behind * (slant - behind)))).max(axis=1)
