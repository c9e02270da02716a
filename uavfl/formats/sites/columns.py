"""What a column's name says: which coordinate it holds, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

LONGEST_NAME = 80

METRES_PER_UNIT = {
    name: metres
    for names, metres in {
        "m metre metres meter meters metros metri": 1.0,
        "km kilometre kilometres kilometer kilometers": 1000.0,
        "cm": 0.01,
        "mm": 0.001,
        "ft foot feet": 0.3048,
        "yd yard yards": 0.9144,
        "mi mile miles": 1609.344,
    }.items()
    for name in names.split()
}
_DEGREES = {"°", "deg", "degree", "degrees", "dd", "dms"}
_AXES = {
    "lat": {"lat", "latitude", "latitud", "latitudine", "breite", "breitengrad", "широта", "纬度", "緯度"},
    "lon": {"lon", "long", "lng", "longitude", "longitud", "longitudine", "lange", "langengrad"}
    | {"долгота", "经度", "経度"},
    "x": {"x", "east", "easting", "eastings", "xcoord", "xpos"},
    "y": {"y", "north", "northing", "northings", "ycoord", "ypos"},
}
_DIRECTIONS = {"lat": _AXES["y"] | {"n"}, "lon": _AXES["x"] | {"e"}, "x": {"e"}, "y": {"n"}}
_FILLERS = {"pos", "position", "coord", "coordinate", "loc", "location", "point", "local", "utm"}
_FILLERS |= {"device", "node", "sensor", "site", "gps", "geo", "decimal", "dec"}


class Column(NamedTuple):
    """A column that is named after a coordinate: x, y, lat or lon.

    `metres_per_unit` is None unless the name states a length. `strange` is the part of the name that is
    not understood. It may be a unit, so such a column is never read.
    """

    axis: str
    metres_per_unit: float | None
    strange: str


def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents, and signs: "posX [°]" is pos, x and °."""
    letters = unicodedata.normalize("NFKD", name.replace("º", "°"))
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^[xyXY])(?=[A-Z][a-z])", " ", plain)
    return re.findall(r"[^\W_]+|[^\s()\[\]{}_./,:*#-]", spaced.casefold())


def parse_column(name: str) -> Column | None:
    """Return what the name says, or None if it names no coordinate."""
    if len(name) > LONGEST_NAME:
        return None
    parts = words(re.sub(r"(?i)wgs[ _-]?84|epsg[ :_]?4326|(?<![a-z])in[ _](?=\w)", " ", name))
    axis = next((axis for axis, names in _AXES.items() if names.intersection(parts)), None)
    if axis is None:
        return None
    if _DEGREES.intersection(parts):
        axis = {"x": "lon", "y": "lat"}.get(axis, axis)
    known = _AXES[axis] | _DIRECTIONS[axis] | _FILLERS | _DEGREES
    rest = [part for part in parts if part not in known]
    lengths = {METRES_PER_UNIT.get(part) for part in rest}
    if axis in ("x", "y") and len(lengths) == 1 and None not in lengths:
        return Column(axis, lengths.pop(), "")
    return Column(axis, None, " ".join(rest))
