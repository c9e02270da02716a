"""A cell that holds both coordinates: "50.1, -10.2", 50°06'N 10°12'W or WKT's POINT (-10.2 50.1)."""

import re
from typing import Literal, NamedTuple

from uavfl.formats.sites.numbers import (
    DECIMAL_MARKS,
    LONGEST_NUMBER,
    PLAIN_NUMBER,
    parse_coordinate,
    plain,
    with_signs,
)

_MOST_GAPS = 12

_WKT = re.compile(
    r"(?i)(srid=\d+;\s*)?(multi|geometry)?(point|linestring|polygon|collection)\s*[zm]*\s*(\(|empty)"
)
_WKT_NUMBERS = (
    rf"\(\s*(?P<x>{PLAIN_NUMBER})\s+(?P<y>{PLAIN_NUMBER})(?P<more>(?:\s+(?:{PLAIN_NUMBER}|nan)){{0,2}})\s*\)"
)
_WKT_POINT = re.compile(
    rf"(?i)(?:srid=(?P<srid>\d+);\s*)?(?:multi)?point\s*[zm]*\s*(?P<outer>\(\s*)?{_WKT_NUMBERS}(?(outer)\s*\))"
)
_GAP = re.compile(r"\s*[,;/|]\s*|\s+|(?<=[NSEW])(?=\d)|(?<=[\d°'\"])(?=[NSEW]\s*\d+[°\s.])")
_HEMISPHERE = re.compile(r"^[NSEW]|[NSEW]$")


class Pair(NamedTuple):
    """A cell's two coordinates, as text. With hemispheres the latitude is first; else they are as written."""

    first: str
    second: str
    form: Literal["numbers", "list", "hemispheres", "wkt"]
    srid: int | None = None
    has_height: bool = False


def is_wkt(cell: str) -> bool:
    """Return whether a cell starts as well-known text does, of a point or of any other geometry."""
    return bool(_WKT.match(cell[:LONGEST_NUMBER]))


def is_position(cell: str) -> bool:
    """Return whether a cell seems meant to hold both coordinates."""
    return parse_pair(cell) is not None or (is_wkt(cell) and cell.upper().endswith((")", "EMPTY")))


def parse_pair(cell: str) -> Pair | None:
    """Return a cell's coordinates, or None unless there is exactly one way to cut it in two."""
    if len(cell) > 3 * LONGEST_NUMBER:
        return None
    text = plain(cell).upper().strip()
    if point := _WKT_POINT.fullmatch(text):
        has_height = any(abs(float(number)) > 0 for number in point["more"].split())
        return Pair(point["x"], point["y"], "wkt", int(point["srid"]) if point["srid"] else None, has_height)
    is_list = text.startswith("[")
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if len(gaps := list(_GAP.finditer(text))) > _MOST_GAPS:
        return None
    # Beside a bare comma, another may be a decimal mark, or may set off a height.
    halves = [
        (text[: gap.start()], text[gap.end() :]) for gap in gaps if gap[0] != "," or text.count(",") == 1
    ]
    pairs = {pair for first, second in halves if (pair := _pair(first, second, is_list))}
    return pairs.pop() if len(pairs) == 1 else None


def _pair(first: str, second: str, is_list: bool) -> Pair | None:
    letters = [_HEMISPHERE.search(half) for half in (first, second)]
    if all(letters):
        lat, lon = with_signs(first), with_signs(second)
        if _are_angles(lat, lon):
            return Pair(lat, lon, "hemispheres")
        return Pair(lon, lat, "hemispheres") if _are_angles(lon, lat) else None
    if any(letters) or not _are_angles(first, second):
        return None
    return Pair(first, second, "list" if is_list else "numbers")


def _are_angles(lat: str, lon: str) -> bool:
    """Lengths pass too, unless their thousands are grouped, which here could not be told from a gap."""
    return any(
        parse_coordinate(lat, "lat", mark) is not None and parse_coordinate(lon, "lon", mark) is not None
        for mark in DECIMAL_MARKS
    )
