"""The waypoints in a `.plan` or `.waypoints` file, as an autopilot would take them."""

import cmath
import json
import math
from pathlib import Path
from typing import NamedTuple

from uavfl.formats.text import file_error

NAV_WAYPOINT, NAV_TAKEOFF, DO_CHANGE_SPEED = 16, 22, 178

Row = tuple[int, list[float]]  # A command and its seven parameters.


class Target(NamedTuple):
    """A waypoint, with the speeds that were commanded since the one before. A radius of 0 is the default."""

    place: complex
    hold_seconds: float
    speeds_mps: tuple[float, ...]
    radius_m: float = 0


def read_rows(file: Path, autopilot: str) -> list[Row]:
    """Return the items that the autopilot would carry out."""
    text = file.read_text(encoding="utf-8")
    if file.suffix.lower() == ".plan":
        rows = [(item["command"], item["params"]) for item in json.loads(text)["mission"]["items"]]
    else:
        lines = [line.split("\t") for line in text.splitlines()[1:]]
        rows = [(int(cells[3]), [float(cell) for cell in cells[4:11]]) for cells in lines]
        rows = rows if autopilot == "px4" else rows[1:]  # Only PX4 flies item 0. For the others it is home.
    if rows[0][0] != NAV_TAKEOFF:
        raise file_error(file, None, f"{autopilot} would not fly it, as it does not begin with a take-off")
    return rows


def targets_of(rows: list[Row], origin: tuple[float, float]) -> list[Target]:
    """Return the waypoints, in metres from a latitude and longitude."""
    from pyproj import Geod  # Only a replay pays for the import.

    earth, targets, speeds_mps = Geod(ellps="WGS84"), [], []
    for command, (first, second, _, _, lat, lon, _) in rows:
        if command == DO_CHANGE_SPEED:
            speeds_mps.append(second)
        elif command == NAV_WAYPOINT:
            bearing_deg, _, distance_m = earth.inv(origin[1], origin[0], lon, lat)
            place = cmath.rect(distance_m, math.radians(90 - bearing_deg))
            targets.append(Target(place, first, tuple(speeds_mps), second))
            speeds_mps.clear()
    return targets
