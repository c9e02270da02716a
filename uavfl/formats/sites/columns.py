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
_PARTS = {
    "minutes": {"m", "mm", "min", "mins", "minute", "minutes", "minuten", "minutos", "arcmin", "'", "′"},
    "seconds": {"s", "ss", "sec", "secs", "second", "seconds", "sek", "sekunden", "segundos", "arcsec", '"'},
    "hemisphere": {"hem", "hemi", "hemis", "hemisphere", "hemisferio", "ns", "ew", "we", "sign"},
}
_AXES = {
    "lat": {"lat", "latitude", "latitud", "latitudine", "breite", "breitengrad", "широта", "纬度", "緯度"},
    "lon": {"lon", "long", "lng", "longitude", "longitud", "longitudine", "lange", "langengrad"}
    | {"долгота", "经度", "経度"},
    "x": {"x", "east", "easting", "eastings", "xcoord", "xpos"},
    "y": {"y", "north", "northing", "northings", "ycoord", "ypos"},
}
_DIRECTIONS = {"lat": _AXES["y"] | {"n", "d"}, "lon": _AXES["x"] | {"e", "d"}, "x": {"e"}, "y": {"n"}}
_FILLERS = {"pos", "position", "coord", "coordinate", "loc", "location", "point", "local", "utm"}
_FILLERS |= {"device", "node", "sensor", "site", "gps", "geo", "decimal", "dec", "exif"}
_PAIR_NAMES = {
    "gps",
    "gnss",
    "coordinates",
    "coordinate",
    "coords",
    "coord",
    "location",
    "loc",
    "position",
    "pos",
}
_PAIR_NAMES |= {"point", "geopoint", "geolocation", "koordinaten", "coordonnees", "coordenadas", "standort"}
_PAIR_NAMES |= {"wkt", "ewkt", "geometry", "geom", "geography", "geog", "shape", "astext", "asewkt"}
_PAIR_FILLERS = _FILLERS | {"the", "st", "and", "&", "+", ";", "2d", "text"}
_RUN_TOGETHER = {"xy": ["x", "y"], "yx": ["y", "x"]} | {
    "".join(pair): list(pair) for lon in ("lon", "long", "lng") for pair in (("lat", lon), (lon, "lat"))
}
# Names in one letter case, as a database gives them: GPSLATITUDE, latdeg, LONMIN.
_GLUED = re.compile(
    r"\b(gps|decimal|dec)?(latitude|longitude|lat|long|lon|lng)(deg|dd|dms|min|sec|dir|ref|hem|ns|ew|d|m|s)?\b"
)


class Column(NamedTuple):
    """A column that is named after a coordinate: x, y, lat or lon.

    `metres_per_unit` is None unless the name states a length. `strange` is the part of the name that is
    not understood. It may be a unit, so such a column is never read.
    """

    axis: str
    metres_per_unit: float | None
    strange: str


class PairColumn(NamedTuple):
    """A column that is named as if it held both coordinates. `east_first` is None unless the name tells."""

    east_first: bool | None
    in_metres: bool
    in_degrees: bool
    metres_per_unit: float | None
    is_gps: bool


def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents, and signs: "posX [°]" is pos, x and °."""
    letters = unicodedata.normalize("NFKD", name.replace("º", "°"))
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=^[xyXY])(?=[A-Z][a-z])", " ", plain
    )
    return re.findall(r"[^\W_]+|[^\s()\[\]{}_./,:*#-]", spaced.casefold())


def parse_column(name: str) -> Column | None:
    """Return what the name says, or None if it names no coordinate."""
    if len(name) > LONGEST_NAME:
        return None
    parts = _telling_words(name)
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


def parse_pair_column(name: str) -> PairColumn | None:
    """Return what a name such as "GPS", "lon lat" or "WKT (m)" says, or None if it is no such name."""
    if not name or len(name) > LONGEST_NAME or "\t" in name:
        return None
    parts = [part for word in _telling_words(name) for part in _RUN_TOGETHER.get(word, [word])]
    axes = [axis for part in parts for axis, names in _AXES.items() if part in names]
    lengths = {METRES_PER_UNIT[part] for part in parts if part in METRES_PER_UNIT}
    known = _PAIR_NAMES.union(_PAIR_FILLERS, _DEGREES, METRES_PER_UNIT, *_AXES.values())
    is_named = sorted(axes) in (["x", "y"], ["lat", "lon"]) if axes else _PAIR_NAMES.intersection(parts)
    in_degrees = "lat" in axes or not _DEGREES.isdisjoint(parts)
    if not is_named or not known.issuperset(parts) or len(lengths) + in_degrees > 1:
        return None
    return PairColumn(
        east_first=axes[0] in ("x", "lon") if axes else None,
        in_metres=bool(lengths or axes) and not in_degrees,
        in_degrees=in_degrees,
        metres_per_unit=min(lengths, default=None),
        is_gps="gps" in parts or "gnss" in parts,
    )


def parse_part(name: str) -> tuple[str, str]:
    """Return the angle that a name such as "Lat Min" is about, and the part of it. Either may be empty."""
    parts = set(_telling_words(name[:LONGEST_NAME].replace("″", '"').replace("''", '"'))) - _FILLERS
    axis = next((axis for axis in ("lat", "lon") if _AXES[axis] & parts), "")
    rest = {part for part in parts - _AXES.get(axis, set()) if not part.isdigit()}
    return axis, next((unit for unit, names in _PARTS.items() if rest and rest <= names), "")


def names_a_hemisphere(name: str) -> bool:
    """Return whether a name is one such as "Hemisphere", "N/S" or "EW indicator"."""
    parts = words(name[:LONGEST_NAME])
    initials = "".join(part[0] for part in parts if part in ("north", "south", "east", "west", *"nsew"))
    return initials in ("ns", "sn", "ew", "we") or not (_PARTS["hemisphere"] - {"sign", "we"}).isdisjoint(
        parts
    )


def _telling_words(name: str) -> list[str]:
    parts = words(re.sub(r"(?i)wgs[ _-]?84|epsg[ :_]?4326|(?<![a-z])in[ _](?=\w)", " ", name))
    text = re.sub(r"\butm ?([xe]|[yn])\b", lambda axis: "x" if axis[1] in "xe" else "y", " ".join(parts))
    return _GLUED.sub(r"\1 \2 \3", text).split()
