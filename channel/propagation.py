"""From devices and points to links: in free space, over statistical terrain, on a map or by a file of gains.

The radio's settings choose the kind. So a belief is the same code, under settings that leave something out.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from uavfl.channel.diffraction import LIGHT_MPS, greatest_nu, knife_edge_loss_db
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.settings import RadioSettings
from uavfl.channel.site import Site, stands_still
from uavfl.channel.surface import Surface
from uavfl.core.arrays import Matrix, Vector, db_to_ratio

LEAST_RISE_M = 1.0  # The gain is stated at 1 m, and does not hold nearer than that.
GRAZING = 0.5  # What a knife edge leaves of the amplitude when it just touches the line of sight.


def believed(radio: RadioSettings, channel: str) -> RadioSettings:
    """Return the radio as planners take it to be, under this value of `planner.channel`."""
    left_out: dict[str, dict[str, str | None]] = {
        "map": {"gains_file": None},
        "terrain": {"gains_file": None, "map": None},
        "free-space": {"gains_file": None, "map": None, "terrain": "free-space"},
    }
    return radio.model_copy(update=left_out[channel]) if channel in left_out else radio


def smooth_link(link: Link, site: Site, devices: Vector) -> Link:
    """Return a UAV's links as functions of the distance alone: with real heights, but without shadows."""
    own = _raised(link, site, devices, _levels_m(link, site, site.start[None], flies=True))
    if not (link.radio.gains_file and site.gains):
        return own
    overhead = db_to_ratio(link.radio.gain_db) ** 0.5 / np.abs(own.altitude_m)
    return replace(own, strength=own.strength * site.gains.peaks[devices, None] / overhead)


def link_along(link: Link, site: Site, devices: Vector, path: Matrix, *, flies: bool) -> Link:
    """Return some devices' links to each slot of a path. It holds for that path's distances only."""
    radio, points = link.radio, path[1:2] if stands_still(path) else path[1:]
    own = _raised(link, site, devices, levels_m := _levels_m(link, site, points, flies=flies))
    if radio.gains_file and site.gains:
        range_m = np.sqrt(own.altitude_m**2 + ground_squared(site.positions[devices], path))
        at_1m = site.gains.at(points)[devices] * range_m
        sight = at_1m > GRAZING * LIGHT_MPS / (4 * math.pi * radio.carrier_hz)
        return replace(own, strength=own.strength * at_1m / db_to_ratio(radio.gain_db) ** 0.5, sight=sight)
    if radio.map and site.surface:
        servers = np.column_stack([points, np.broadcast_to(levels_m, len(points))])
        nu = _nu(site.surface, site.antennas[devices].tobytes(), servers.tobytes(), radio.carrier_hz)
        sight = np.broadcast_to(nu < 0, (len(nu), len(path) - 1))
        return replace(own, strength=own.strength * 10 ** (-knife_edge_loss_db(nu) / 20), sight=sight)
    return own


def _levels_m(link: Link, site: Site, points: Matrix, *, flies: bool) -> Vector:
    """Return the server's height on the map's scale: one for all points, unless a mast stands on a map."""
    if flies or link.radio.gains_file or site.surface is None:
        height_m = link.altitude_m if flies else site.mast_height_m or link.altitude_m
        return site.ground_m(site.start[None]) + height_m
    return site.ground_m(points) + (site.mast_height_m or link.altitude_m)


def _raised(link: Link, site: Site, devices: Vector, levels_m: Vector) -> Link:
    if site.powers_w is not None:
        link = replace(link, strength=np.sqrt(site.power_shares(link.radio.power_w)[devices, None]))
    if site.surface is None and site.heights_m is None:
        return replace(link, altitude_m=float(levels_m[0]))
    rises_m = levels_m - site.antennas[devices, 2:]
    return replace(link, altitude_m=np.copysign(np.abs(rises_m).clip(min=LEAST_RISE_M), rises_m))


@lru_cache(maxsize=6)  # A round asks about its path many times, and a mast's never changes.
def _nu(surface: Surface, devices: bytes, servers: bytes, carrier_hz: float) -> Matrix:
    device_rows, server_rows = (np.frombuffer(rows).reshape(-1, 3) for rows in (devices, servers))
    return greatest_nu(surface, device_rows, server_rows, carrier_hz)
