"""Reading devices from the placemarks of a KML file, or of those in a KMZ archive."""

import posixpath
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from uavfl.formats.sites.listing import Listing
from uavfl.formats.sites.markup import check_elements, fields_of, parse_xml, place_of, text_of
from uavfl.formats.sites.numbers import PLAIN_NUMBER
from uavfl.formats.sites.points import Points
from uavfl.formats.text import file_error, shown

KML_ROOTS = ("kml", "document", "folder", "placemark")

_SHAPES = {"linestring": "path", "linearring": "polygon", "polygon": "polygon", "track": "track"}
_SHAPES |= {"model": "3D model", "photooverlay": "photo"}
_ANIMATIONS = ("tour", "networklinkcontrol")  # Their placemarks are changes to others.
_COORDINATES = re.compile(rf"({PLAIN_NUMBER})\s*,\s*({PLAIN_NUMBER})(?:\s*,\s*({PLAIN_NUMBER}))?")
# Google Earth imports a GPS track with a placemark for each of its points, in these styles.
_TRACK_STYLE = re.compile(r"#(route|track(-none|-\d+)?)")
# What is read elsewhere, and what says only how a placemark is drawn.
_NO_FIELDS = {"point", "multigeometry", "extendeddata", "schemadata", "data", "style", "styleurl", "stylemap"}
_NO_FIELDS |= {"lookat", "camera", "region", "visibility", "balloonvisibility", "open", "snippet", "author"}
_IF_NONE = "mark each device with a placemark"


def is_kml_member(name: str) -> bool:
    """Return whether a member of an archive is KML, and not the notes that macOS keeps on such a file."""
    return name.lower().endswith(".kml") and not posixpath.basename(name).startswith("._")


def kml_listing(root: Element, path: Path) -> Listing:
    """Return the points in all folders, hidden ones too."""
    points = Points(path)
    _gather(root, points, "", ())
    return points.listing(_IF_NONE)


def kmz_listing(members: list[tuple[str, bytes]], path: Path) -> Listing:
    """Return the points in an archive's KML. GDAL writes one a layer, and links to each from the first."""
    check_elements(b"".join(data for _, data in members), path)
    points, names = Points(path), {name for name, _ in members}
    linked: set[str] = set()
    with_points = []
    for name, data in members:
        before = len(points)
        linked |= _gather(parse_xml(data, Path(f"{path}, {shown(name)}")), points, name, names)
        if len(points) > before:
            with_points.append(name)
    if len(with_points) > 1 and not (linked.issuperset(with_points[1:]) and len(names) == len(members)):
        raise file_error(path, None, f"{shown(with_points)} in it all hold points; unzip it, and name one")
    return points.listing(_IF_NONE)


def _gather(root: Element, points: Points, member: str, members: Collection[str]) -> set[str]:
    """Add a document's points, and return the members of its archive that it links to."""
    linked, within = set(), f"{shown(member)}, " if member else ""
    for feature in _features(root):
        if feature.tag == "placemark":
            _add_placemark(feature, within + place_of(feature), points)
        elif feature.tag == "networklink":
            address = text_of(feature.find("*/href"))
            target = posixpath.normpath(posixpath.join(posixpath.dirname(member)[:500], unquote(address)))
            if target not in members:
                cause = (
                    f"it links to {shown(address)}, which is not fetched; export the data, not a network link"
                )
                raise file_error(points.path, within + place_of(feature), cause)
            linked.add(target)
        else:
            points.left_out[_SHAPES.get(feature.tag, "stray point")] += 1
    return linked


def _features(element: Element) -> Iterator[Element]:
    if element.tag in ("placemark", "networklink", "point", *_SHAPES):
        yield element
    elif element.tag not in _ANIMATIONS:
        for child in element:
            yield from _features(child)


def _add_placemark(placemark: Element, place: str, points: Points) -> None:
    own = list(placemark.iter("point"))
    shape = next((_SHAPES[part.tag] for part in placemark.iter() if part.tag in _SHAPES), None)
    name = text_of(placemark.find("name"))
    called = f"the placemark {shown(name)}" if name else "the placemark"
    if own and shape:
        cause = f"{called} has a point and a {shape}, so the point may be only a label; keep one of them"
        raise file_error(points.path, place, cause)
    if shape:
        points.left_out[shape] += 1
    elif not own:
        raise file_error(points.path, place, f"{called} has no coordinates; put it on the map, or delete it")
    elif _TRACK_STYLE.fullmatch(text_of(placemark.find("styleurl"))):
        points.left_out["track point"] += 1
    else:
        positions = [_position(point, place, points.path) for point in own]
        points.add(place, _fields(placemark), positions)


def _position(point: Element, place: str, path: Path) -> list[float]:
    text = " ".join(text_of(coordinates) for coordinates in point.findall("coordinates"))
    if not (numbers := _COORDINATES.fullmatch(text)):
        cause = f"a point's coordinates must be longitude,latitude with decimal points, not {shown(text)}"
        raise file_error(path, place, cause)
    return [float(number) for number in numbers.groups() if number]


def _fields(placemark: Element) -> dict[str, str]:
    """Return what is said of a placemark, with the columns of a table that My Maps or QGIS exported."""
    columns = [(field.get("name", ""), field.find("value")) for field in placemark.iter("data")]
    columns += [(field.get("name", ""), field) for field in placemark.iter("simpledata")]
    parts = [*placemark, *placemark.iterfind("extendeddata/*")]
    own = fields_of(part for part in parts if part.tag not in _NO_FIELDS)
    fields = {name: (value.text or "").strip() for name, value in columns if value is not None}
    return fields | {name: text for name, text in own.items() if text}
