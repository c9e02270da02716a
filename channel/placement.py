"""From the settings to a site, and what a user should know about that site."""

from pathlib import Path

import numpy as np

from uavfl.channel.layouts import cluster, uniform_layout, village_layout
from uavfl.channel.settings import PAPER_START_M, DeviceSettings, FlightSettings, RadioSettings
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError
from uavfl.core.randomness import stream
from uavfl.core.settings import MAX_DISTANCE_M
from uavfl.formats import projection
from uavfl.formats.sites.listing import numbered_ids
from uavfl.formats.sites.reading import read_devices

# Hardly anyone lives beyond these latitudes, while many live at such longitudes.
INHABITED_LATITUDES = (-56, 71)
NAMED_DEVICES = 5
_SWAPPED = "latitude and longitude may be swapped"


def load_site(devices: DeviceSettings, flight: FlightSettings, seed: int) -> Site:
    """Return the site in `devices.file`, whatever `devices.count` says, or else one drawn from the seed."""
    if devices.file is None:
        positions, villages = _draw_layout(devices, stream(seed, "layout"))
        return Site(numbered_ids(devices.count), positions, villages, _start_in_metres(flight))
    ids, positions, in_degrees = read_devices(Path(devices.file))
    if not in_degrees:
        return Site(ids, positions, cluster(positions, devices.villages), _start_in_metres(flight))
    origin = projection.barycentre(positions)
    positions = projection.to_metres(positions, origin)
    start = _start_in_degrees(flight, origin, positions)
    return Site(ids, positions, cluster(positions, devices.villages), start, origin)


def site_warnings(site: Site, flight: FlightSettings, radio: RadioSettings) -> list[str]:
    """Return a sentence for each thing about the site that is allowed but probably not meant."""
    warnings = []
    if site.origin and not INHABITED_LATITUDES[0] <= site.origin[0] <= INHABITED_LATITUDES[1]:
        lat, lon = site.origin
        if abs(lon) <= 90:
            warnings.append(
                f"The site is near a pole, at latitude {lat:.2f}, longitude {lon:.2f}: {_SWAPPED}."
            )
    reach_m = flight.slots // 2 * flight.step_m
    distances_m = np.linalg.norm(site.positions - site.start, axis=1)
    far = np.flatnonzero(distances_m > reach_m + radio.coverage_m)
    if far.size:
        far = far[np.argsort(-distances_m[far], kind="stable")]
        names = ", ".join(f"{site.ids[m]} ({distances_m[m]:,.0f} m)" for m in far[:NAMED_DEVICES])
        warnings.append(
            f"The flight can't reach {far.size} of {len(site.ids)} devices: it can go {reach_m:,.0f} m from "
            f"the start and covers {radio.coverage_m:,.0f} m more. Farthest from the start: {names}."
        )
        warnings += _likely_causes(site, far)
    return warnings


def _draw_layout(devices: DeviceSettings, rng: np.random.Generator) -> tuple[Matrix, Vector]:
    if devices.layout == "villages":
        return village_layout(devices, rng)
    positions = uniform_layout(devices, rng)
    return positions, cluster(positions, devices.villages)


def _start_in_metres(flight: FlightSettings) -> Vector:
    if flight.start_lat is not None:
        raise InputError(
            "flight.start-lat and flight.start-lon need a devices.file in latitude and longitude. "
            "This site is in metres: use flight.start-x-m and flight.start-y-m."
        )
    return np.array([flight.start_x_m, flight.start_y_m], float)


def _start_in_degrees(flight: FlightSettings, origin: projection.LatLon, positions: Matrix) -> Vector:
    if (flight.start_x_m, flight.start_y_m) != PAPER_START_M:
        raise InputError(
            "flight.start-x-m and flight.start-y-m are for a site in metres. "
            "This site is in degrees: use flight.start-lat and flight.start-lon."
        )
    if flight.start_lat is None or flight.start_lon is None:
        return positions.mean(axis=0)
    start = (flight.start_lat, flight.start_lon)
    if (away_m := projection.distance_m(start, origin)) > MAX_DISTANCE_M:
        raise InputError(
            f"flight.start-lat and flight.start-lon are {away_m / 1000:,.0f} km from the devices, which "
            f"stand about latitude {origin[0]:.4f}, longitude {origin[1]:.4f}"
            + (f": {_SWAPPED}, there or in devices.file." if projection.seems_swapped(start, origin) else ".")
        )
    return projection.to_metres(np.array([start]), origin)[0]


def _likely_causes(site: Site, far: Vector) -> list[str]:
    if site.origin is None:
        if far.size < len(site.ids):
            return []
        x, y = site.centre
        return [f"The devices stand about ({x:.0f}, {y:.0f}) m: set flight.start-x-m and flight.start-y-m."]
    centre = projection.middle(projection.to_degrees(site.positions, site.origin))
    suspects = far[:NAMED_DEVICES]
    names = ["the start", *(f"device {site.ids[m]}" for m in suspects)]
    points = projection.to_degrees(np.vstack([site.start, site.positions[suspects]]), site.origin)
    return [
        f"For {name}, {_SWAPPED}."
        for name, (lat, lon) in zip(names, points, strict=True)
        if projection.seems_swapped((lat, lon), centre)
    ]
