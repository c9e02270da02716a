"""A flight as MAVLink mission items, and the two files in which ground stations keep those."""

import json
import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from uavfl.formats.missions.autopilots import AUTOPILOTS
from uavfl.formats.missions.fitting import fitted_route
from uavfl.formats.missions.mission import Mission
from uavfl.formats.missions.waypoints import route
from uavfl.formats.projection import DEGREE_DECIMALS, to_degrees

_GROUND_SPEED, _KEEP_THROTTLE = 1, -1
_GENERIC_AUTOPILOT, _QUADROTOR, _RELATIVE_ALTITUDE = 0, 2, 1


class Command(IntEnum):
    """Values of MAV_CMD."""

    WAYPOINT = 16
    RETURN_TO_LAUNCH = 20
    TAKEOFF = 22
    CHANGE_SPEED = 178


class Frame(IntEnum):
    """Values of MAV_FRAME."""

    ABOVE_SEA = 0
    NO_POSITION = 2
    ABOVE_HOME = 3


class Item(NamedTuple):
    """One step of a mission. A fourth parameter of None leaves the heading to the autopilot."""

    command: Command
    frame: Frame
    params: tuple[float, float, float, float | None] = (0, 0, 0, 0)
    lat_lon_altitude: tuple[float, float, float] = (0, 0, 0)


def plan_text(mission: Mission) -> str:
    """Return QGroundControl's Plan file."""
    home, *items = _items(mission)
    autopilot = AUTOPILOTS.get(mission.autopilot)
    flight = {
        "version": 2,
        "firmwareType": autopilot.firmware_type if autopilot else _GENERIC_AUTOPILOT,
        "vehicleType": _QUADROTOR,
        "globalPlanAltitudeMode": _RELATIVE_ALTITUDE,
        "cruiseSpeed": mission.max_speed_mps,
        "hoverSpeed": mission.max_speed_mps,
        "plannedHomePosition": home.lat_lon_altitude,
        "items": [_simple_item(number, item) for number, item in enumerate(items, 1)],
    }
    content = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "uavfl",
        "mission": flight,
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(content, indent=2) + "\n"


def waypoints_text(mission: Mission) -> str:
    """Return the plain waypoint list. Item 0 is the home position, unless the autopilot would fly to it."""
    lines, items, autopilot = ["QGC WPL 110"], _items(mission), AUTOPILOTS.get(mission.autopilot)
    no_yaw = math.nan if autopilot else 0
    for number, item in enumerate(items[1:] if autopilot and not autopilot.has_home_item else items):
        is_current, goes_on = int(number == 0), 1
        numbers = (no_yaw if value is None else value or 0 for value in item.params + item.lat_lon_altitude)
        values = (f"{value:.{DEGREE_DECIMALS}f}" for value in numbers)
        lines.append("\t".join(map(str, [number, is_current, item.frame, item.command, *values, goes_on])))
    return "\n".join(lines) + "\n"


def _items(mission: Mission) -> list[Item]:
    """Return the home position, the take-off, the waypoints with their speeds, and the return."""
    assert mission.origin is not None
    autopilot = AUTOPILOTS.get(mission.autopilot)
    waypoints = fitted_route(mission, autopilot) if autopilot else route(mission)
    positions = np.array([waypoint.position for waypoint in waypoints])
    degrees = to_degrees(positions, mission.origin).round(DEGREE_DECIMALS).tolist()
    places = [(lat, lon, mission.altitude_m) for lat, lon in degrees]
    yaw = autopilot.free_yaw if autopilot else None
    items = [
        Item(Command.WAYPOINT, Frame.ABOVE_SEA, lat_lon_altitude=(*places[0][:2], 0)),
        Item(Command.TAKEOFF, Frame.ABOVE_HOME, (0, 0, 0, yaw), places[0]),
    ]
    speed_mps = 0.0
    for waypoint, place in zip(waypoints, places, strict=True):
        if (wanted_mps := float(f"{waypoint.speed_mps:.6g}")) != speed_mps:
            speed_mps = wanted_mps
            items.append(
                Item(Command.CHANGE_SPEED, Frame.NO_POSITION, (_GROUND_SPEED, speed_mps, _KEEP_THROTTLE, 0))
            )
        params = (round(waypoint.hold_seconds, 6), waypoint.radius_m, 0, yaw)
        items.append(Item(Command.WAYPOINT, Frame.ABOVE_HOME, params, place))
    return [*items, Item(Command.RETURN_TO_LAUNCH, Frame.NO_POSITION)]


def _simple_item(number: int, item: Item) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "type": "SimpleItem",
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "params": item.params + item.lat_lon_altitude,
        "autoContinue": True,
    }
    if item.frame == Frame.ABOVE_HOME:
        entry.update(
            Altitude=item.lat_lon_altitude[2], AltitudeMode=_RELATIVE_ALTITUDE, AMSLAltAboveTerrain=None
        )
    return entry
