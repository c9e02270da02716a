"""Reading devices from the waypoints of a GPX file."""

from pathlib import Path
from xml.etree.ElementTree import Element

from uavfl.formats.sites.listing import Listing
from uavfl.formats.sites.markup import fields_of, place_of
from uavfl.formats.sites.numbers import DECIMAL_MARKS, parse_cell
from uavfl.formats.sites.points import Points
from uavfl.formats.text import file_error, shown

_LINES = {"trk": "track", "rte": "route"}


def gpx_listing(root: Element, path: Path) -> Listing:
    """Return the waypoints. A track or a route says where someone went, not where devices stand."""
    points = Points(path)
    for element in root.iter():
        if element.tag == "wpt":
            position = [_angle(element, axis, path) for axis in ("lat", "lon")][::-1]
            points.add(place_of(element), _fields(element), [position])
        elif element.tag in _LINES:
            points.left_out[_LINES[element.tag]] += 1
    return points.listing("save each device as a waypoint")


def _fields(waypoint: Element) -> dict[str, str]:
    """Return all that is said of a waypoint, but for its position and its icon."""
    own = {f"@{name}": text for name, text in waypoint.items() if name not in ("lat", "lon", "line")}
    return own | fields_of(part for part in waypoint if part.tag != "sym")


def _angle(waypoint: Element, axis: str, path: Path) -> float:
    text = waypoint.get(axis, "").strip()
    for mark in DECIMAL_MARKS:
        if (angle := parse_cell(text, axis, mark)) is not None:
            return angle
    cause = f"{axis} is {shown(text)}, which is not a number" if text else f"the waypoint has no {axis}"
    raise file_error(path, place_of(waypoint), cause)
