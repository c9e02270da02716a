"""Giving a site its map, its file of gains and its mast, and what a user should know about those."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from uavfl.channel.airspace import CLEARANCE_M, airspace_of, named
from uavfl.channel.gain_grid import GainGrid
from uavfl.channel.settings import FlightSettings, MastSettings, RadioSettings
from uavfl.channel.site import Site
from uavfl.channel.surface import Surface
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError
from uavfl.core.settings import MAX_DISTANCE_M
from uavfl.formats import projection
from uavfl.formats.maps.gains import read_gains
from uavfl.formats.maps.reading import read_map
from uavfl.formats.maps.window import MAX_WINDOW_M, Window
from uavfl.formats.text import file_error

DEVICE_HEIGHT_M = 1.5  # On a map, for a device that states none.
MARGIN_M, MARGIN_SHARE = 250, 0.25  # Of the map around the devices and the start: the greater of the two.
WIDENINGS = (2, 4)  # Of that margin, where an obstacle crosses the whole window.
ROOF_M, WIDEST_ROOF_M, ROOF_STEP_M = 3, 80, 2
NAMED_DEVICES = 5


def with_mast(site: Site, mast: MastSettings) -> Site:
    """Return the site with the mast's height, and its place if one is given."""
    place = None
    if mast.x_m is not None:
        if site.origin:
            raise InputError("This site is in degrees: use mast.lat and mast.lon, not mast.x-m and mast.y-m.")
        place = np.array([mast.x_m, mast.y_m], float)
    elif mast.lat is not None:
        if not site.origin:
            raise InputError("This site is in metres: use mast.x-m and mast.y-m, not mast.lat and mast.lon.")
        place = projection.to_metres(np.array([[mast.lat, mast.lon]]), site.origin)[0]
    if place is not None and (away_m := np.linalg.norm(place - site.centre)) > MAX_DISTANCE_M:
        hint = ": its latitude and longitude may be swapped" * bool(site.origin)
        raise InputError(f"The mast's place is {away_m / 1000:,.0f} km from the devices{hint}.")
    return replace(site, mast_place=place, mast_height_m=mast.height_m)


def with_place(site: Site, flight: FlightSettings, radio: RadioSettings) -> Site:
    """Return the site with the files that the radio names, and with defaults for its devices' empty cells."""
    if site.powers_w is not None:
        if radio.mean_power_w:
            raise InputError(
                "radio.mean-power-w can't be planned for when devices have a power_w of their own. "
                "Unset it, or take that column out of devices.file."
            )
        site = replace(site, powers_w=np.nan_to_num(site.powers_w, nan=radio.power_w))
    if radio.map or site.heights_m is not None:
        stated_m = np.full(len(site.ids), np.nan) if site.heights_m is None else site.heights_m
        site = replace(site, heights_m=np.nan_to_num(stated_m, nan=DEVICE_HEIGHT_M if radio.map else 0))
        if (high := np.flatnonzero(stated_m >= flight.altitude_m)).size:
            warning = (
                f"The height_m of {_listed(site, high)} is at least flight.altitude-m. "
                "It is read as a height above the ground, not above the sea."
            )
            site = replace(site, warnings=(*site.warnings, warning))
    if radio.map:
        site = _with_wide_map(site, Path(radio.map), flight)
    if radio.gains_file:
        site = replace(site, gains=load_gains(Path(radio.gains_file), len(site.ids), flight.altitude_m))
        site = replace(site, warnings=(*site.warnings, *_gains_warnings(site, Path(radio.gains_file))))
    return site


def load_gains(file: Path, devices: int, altitude_m: float) -> GainGrid:
    """Return a file's gains, having seen that they are for this many devices and this altitude."""
    grid = GainGrid(*read_gains(file))
    if (count := grid.amplitudes.shape[2]) != devices:
        raise file_error(file, None, f"it holds the gains of {count} devices, but the site has {devices}")
    if not math.isclose(grid.altitude_m, altitude_m, abs_tol=0.01):
        cause = f"its gains hold at an altitude of {grid.altitude_m:g} m"
        raise file_error(file, None, f"{cause}, but flight.altitude-m is {altitude_m:g}")
    return grid


def check_start(site: Site, flight: FlightSettings) -> None:
    """Refuse a start from which no flight can keep its clearance."""
    if (airspace := airspace_of(site, flight.altitude_m)) is None:
        return
    keys = "flight.start-lat and flight.start-lon" if site.origin else "flight.start-x-m and flight.start-y-m"
    if not airspace.surface.knows(site.start):
        where = named(site.start, site.origin)
        raise InputError(f"radio.map has no height for the start, at {where}. Set {keys}.")
    if fault := airspace.fault(np.tile(site.start, (2, 1)), site.origin):
        raise InputError(f"No flight can begin at the start: {fault}. {keys} move the start.")


def mast_fault(site: Site, place: Vector | None) -> str | None:
    """Return why no gains are known for a mast at this place or at any, or None if they are."""
    if site.gains and not math.isclose(site.mast_height_m or site.gains.altitude_m, site.gains.altitude_m):
        return (
            f"radio.gains-file holds at an altitude of {site.gains.altitude_m:g} m, but mast.height-m is "
            f"{site.mast_height_m:g}. Unset one of them, or give the mast a file of its own"
        )
    if place is None:
        return None
    if site.gains and not site.gains.contains(place):
        return f"the mast at {named(place, site.origin)} is outside the grid of radio.gains-file"
    if site.surface and not site.surface.knows(place):
        return f"radio.map has no height for the mast at {named(place, site.origin)}"
    return None


def flight_warnings(site: Site, flight: FlightSettings) -> Iterator[str]:
    """Yield what the heights mean for a flight, where that is probably not meant."""
    if site.surface is None or (airspace := airspace_of(site, flight.altitude_m)) is None:
        heights_m = site.antennas[:, 2]
        if (poles := np.flatnonzero((heights_m > 0) & (heights_m > flight.altitude_m - CLEARANCE_M))).size:
            yield (
                f"The UAV may pass within {CLEARANCE_M:g} m of the antenna of {_listed(site, poles)}. "
                f"flight.altitude-m={math.ceil(heights_m.max() + CLEARANCE_M)} would clear it."
            )
        return
    if roof_m := _roof_m(site.surface, site.start):
        yield (
            f"The start, at {named(site.start, site.origin)}, seems to be on a roof or a tree, "
            f"{roof_m:.0f} m up. flight.altitude-m is measured from there, so take off from there too."
        )
    if (closed := np.flatnonzero(airspace.room_m(site.positions) < 0)).size:
        worst = site.positions[closed[site.ground_m(site.positions[closed]).argmax()]]
        fault = airspace.fault(np.tile(worst, (2, 1)), site.origin)
        yield f"The UAV can't fly over {_listed(site, closed)}: {fault}."
    if (beyond := _cut_off(site, flight)).size:
        fault = airspace.fault(np.array([site.start, site.positions[beyond[0]]]), site.origin)
        yield f"The UAV finds no way to {_listed(site, beyond)}. On the straight way there, {fault}."


def mast_note(site: Site, place: Vector, altitude_m: float) -> str:
    """Return where a mast stands, and how high its antenna is once any roof or hill is counted."""
    where = f"at {named(place, site.origin)}"
    if site.surface is None or site.gains:
        return where
    up_m = site.ground_m(place) + (site.mast_height_m or altitude_m) - site.ground_m(site.start)
    side = "higher" if up_m >= 0 else "lower"
    return f"{where}, with its antenna {abs(up_m):,.0f} m {side} than the UAV's take-off point"


def _cut_off(site: Site, flight: FlightSettings) -> Vector:
    airspace = airspace_of(site, flight.altitude_m)
    return np.flatnonzero(airspace.cuts_off(site.start, site.positions) if airspace else [])


def _with_wide_map(site: Site, file: Path, flight: FlightSettings) -> Site:
    """Read more of the map than usual only if that opens a way to a device."""
    best = _with_map(site, file)
    for widening in WIDENINGS:
        if not (count := len(_cut_off(best, flight))):
            break
        if len(_cut_off(wider := _with_map(site, file, widening), flight)) < count:
            best = wider
    return best


def _with_map(site: Site, file: Path, widening: float = 1) -> Site:
    points = np.vstack([site.positions, site.start, *([] if site.mast_place is None else [site.mast_place])])
    side_m = np.ptp(points, axis=0).max()
    margin_m = max(MARGIN_M, MARGIN_SHARE * side_m)
    margin_m = max(margin_m, min(widening * margin_m, (MAX_WINDOW_M - side_m) / 2 - 1))
    west, south = (points.min(axis=0) - margin_m).round().tolist()
    east, north = (points.max(axis=0) + margin_m).round().tolist()
    window = Window(west, south, east, north, site.origin)
    surface, notes = _surface(file, window, file.stat().st_mtime_ns if file.exists() else 0)
    for is_known, cause in ((surface.contains, "does not reach"), (surface.knows, "has a hole under")):
        if (off := np.flatnonzero(~is_known(site.positions))).size:
            where = named(site.positions[off[0]], site.origin)
            raise file_error(file, None, f"the map {cause} {_listed(site, off)}; the first is at {where}")
    if (roofs := np.flatnonzero([_roof_m(surface, place) for place in site.positions])).size:
        notes += (
            f"a building or a tree seems to stand at the place of {_listed(site, roofs)}. "
            "Such a device is put on top of it, and its height_m counts from there",
        )
    return replace(site, surface=surface, warnings=(*site.warnings, *(f"{file}: {note}." for note in notes)))


@lru_cache(maxsize=3)  # A study's runs share their map.
def _surface(file: Path, window: Window, _changed_at: int) -> tuple[Surface, tuple[str, ...]]:
    heights, notes = read_map(file, window)
    return Surface(*heights), notes


def _roof_m(surface: Surface, point: Vector) -> float:
    """Return how far a point is above the ground, if it is on something narrow with a wall; otherwise 0."""
    from scipy import ndimage

    patch_m: Matrix = surface.around(point, WIDEST_ROOF_M, step_m := max(surface.cell_m, ROOF_STEP_M))
    middle = len(patch_m) // 2
    square = slice(middle - middle // 2, middle + middle // 2 + 1)
    ground_m = ndimage.minimum_filter(patch_m, 2 * (middle // 2) + 1)[square, square].max()
    wall_m = max(np.abs(np.diff(patch_m[square, square], axis=axis)).max(initial=0) for axis in (0, 1))
    above_m = float(patch_m[middle, middle] - ground_m)
    return above_m if above_m > ROOF_M and wall_m > max(ROOF_M, step_m) else 0.0


def _gains_warnings(site: Site, file: Path) -> Iterator[str]:
    assert site.gains is not None
    if not site.gains.contains(site.positions).any():
        yield f"{file}: no device is under its grid. east_m and north_m must be in the site's own metres."
    if (silent := np.flatnonzero(~site.gains.amplitudes.any(axis=(0, 1)))).size:
        yield f"{file}: it has no signal anywhere from {_listed(site, silent)}."


def _listed(site: Site, devices: Vector) -> str:
    names = ", ".join(site.ids[m] for m in devices[:NAMED_DEVICES])
    more = f" and {len(devices) - NAMED_DEVICES:,} more" * (len(devices) > NAMED_DEVICES)
    return f"the device{'s' * (len(devices) > 1)} {names}{more}"
