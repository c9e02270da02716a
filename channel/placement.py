"""From the settings to a site, and what a user should know about that site."""

from pathlib import Path

import numpy as np

from uavfl.channel.layouts import cluster, uniform_layout, village_layout
from uavfl.channel.real_place import flight_warnings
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
NEAR_M = 100
_SWAPPED = "latitude and longitude may be swapped"


def load_site(devices: DeviceSettings, flight: FlightSettings, seed: int) -> Site:
    """Return the site in `devices.file`, whatever `devices.count` says, or else one drawn from the seed."""
    if devices.file is None:
        positions, villages = _draw_layout(devices, stream(seed, "layout"))
        return Site(numbered_ids(devices.count), positions, villages, _start_in_metres(flight))
    listed = read_devices(Path(devices.file), _sets_start_in_metres(flight))
    origin = projection.barycentre(listed.coordinates) if listed.in_degrees else None
    positions = projection.to_metres(listed.coordinates, origin) if origin else listed.coordinates
    start = _start_in_degrees(flight, origin, positions) if origin else _start_in_metres(flight)
    heights_m, powers_w = listed.numbers.get("height_m"), listed.numbers.get("power_w")
    villages = cluster(positions, devices.villages)
    return Site(listed.ids, positions, villages, start, origin, listed.warnings, heights_m, powers_w)


def site_warnings(
    site: Site,
    flight: FlightSettings,
    radio: RadioSettings,
    devices: DeviceSettings | None = None,
    has_cut_off: bool = True,
) -> list[str]:
    """Return a sentence for each thing about the site that is allowed but probably not meant.

    `devices` tells a layout's square. Without a cut-off, the server hears devices beyond the coverage too.
    """
    warnings = list(flight_warnings(site, flight))
    if site.origin and not INHABITED_LATITUDES[0] <= site.origin[0] <= INHABITED_LATITUDES[1]:
        lat, lon = site.origin
        if abs(lon) <= 90:
            warnings.append(
                f"The site is near a pole, at latitude {lat:.2f}, longitude {lon:.2f}: {_SWAPPED}."
            )
    reach_m = flight.slots // 2 * flight.step_m
    distances_m = np.linalg.norm(site.positions - site.start, axis=1)
    far = np.flatnonzero(distances_m > reach_m + radio.coverage_m)
    far = far[np.argsort(-distances_m[far], kind="stable")]
    if far.size and has_cut_off:
        names = ", ".join(f"{site.ids[m]} ({distances_m[m]:,.0f} m)" for m in far[:NAMED_DEVICES])
        warnings.append(
            f"The flight can't reach {far.size} of {len(site.ids)} devices: it can go {reach_m:,.0f} m from "
            f"the start and covers {radio.coverage_m:,.0f} m more. Farthest from the start: {names}."
        )
    if site.origin is None:
        return warnings + _misplaced_start(site, devices, reaches_none=far.size == len(site.ids))
    return warnings + (_likely_swaps(site, site.origin, far) if far.size else [])


def _draw_layout(devices: DeviceSettings, rng: np.random.Generator) -> tuple[Matrix, Vector]:
    if devices.layout == "villages":
        return village_layout(devices, rng)
    positions = uniform_layout(devices, rng)
    return positions, cluster(positions, devices.villages)


def _sets_start_in_metres(flight: FlightSettings) -> bool:
    return (flight.start_x_m, flight.start_y_m) != PAPER_START_M


def _start_in_metres(flight: FlightSettings) -> Vector:
    if flight.start_lat is not None:
        raise InputError(
            "flight.start-lat and flight.start-lon need a devices.file in latitude and longitude. "
            "This site is in metres: use flight.start-x-m and flight.start-y-m."
        )
    return np.array([flight.start_x_m, flight.start_y_m], float)


def _start_in_degrees(flight: FlightSettings, origin: projection.LatLon, positions: Matrix) -> Vector:
    if _sets_start_in_metres(flight):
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


def _misplaced_start(site: Site, devices: DeviceSettings | None, reaches_none: bool) -> list[str]:
    # A layout is judged by its square, not by its draw, so that the warning does not depend on the seed.
    if devices and devices.file is None:
        low, high = np.full(2, -devices.area_m / 2), np.full(2, devices.area_m / 2)
        margin_m = devices.area_m / 5
    else:
        low, high = site.positions.min(axis=0), site.positions.max(axis=0)
        margin_m = (high - low).max() / 2  # Devices seldom stand at the very edges of their site.
    outside_m = float(np.linalg.norm(site.start - site.start.clip(low, high)))
    (x, y), (start_x, start_y) = site.centre, site.start
    fix = f"The devices stand about ({x:z.0f}, {y:z.0f}) m: set flight.start-x-m and flight.start-y-m."
    if outside_m > max(NEAR_M, margin_m) and (start_x, start_y) == PAPER_START_M:
        return [
            f"The default start, ({start_x:g}, {start_y:g}), is {outside_m:,.0f} m outside the site. {fix}"
        ]
    return [fix] if reaches_none else []


def _likely_swaps(site: Site, origin: projection.LatLon, far: Vector) -> list[str]:
    centre = projection.middle(projection.to_degrees(site.positions, origin))
    suspects = far[:NAMED_DEVICES]
    names = ["the start", *(f"device {site.ids[m]}" for m in suspects)]
    points = projection.to_degrees(np.vstack([site.start, site.positions[suspects]]), origin)
    return [
        f"For {name}, {_SWAPPED}."
        for name, (lat, lon) in zip(names, points, strict=True)
        if projection.seems_swapped((lat, lon), centre)
    ]
