"""Reading devices from GeoJSON points (RFC 7946)."""

from pathlib import Path
from typing import Any

from uavfl.core.settings import MAX_DEVICES
from uavfl.formats.sites.header import TOO_MANY_DEVICES
from uavfl.formats.sites.listing import Listing, is_id_column, quoted
from uavfl.formats.sites.points import Points
from uavfl.formats.sites.systems import WGS_84
from uavfl.formats.text import file_error, shown

_STRUCTURE = ("type", "features", "geometry", "coordinates", "crs", "bbox")


def geojson_listing(content: Any, path: Path) -> Listing:
    """Return the devices of a FeatureCollection, a Feature or a bare geometry."""
    points = Points(path)
    for number, feature in enumerate(_features(content, path), 1):
        place, geometry = f"feature {number}", _member(feature, "geometry")
        own = [_position(point, place, path) for point in _points(geometry, place, path)[: MAX_DEVICES + 1]]
        crs = _member(geometry, "crs") or feature.get("crs") or content.get("crs")
        points.add(place, _fields(feature), own, _system(crs, path))
    listing = points.listing()
    shared = content if content.get("type") == "FeatureCollection" else {}
    others = [quoted(key) for key, value in shared.items() if value and key not in (*_STRUCTURE, "name")]
    return listing._replace(others=[*listing.others, *others])


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _system(crs: Any, path: Path) -> str:
    """Return the system in a `crs` member, which the standard of 2008 had and GIS programs still write."""
    match crs:
        case str(name) | {"properties": {"name": str(name)}}:
            return WGS_84 if name.endswith(("CRS84", "CRS:84", ":4326")) else name
        case {"properties": {"code": int(code)}}:
            return f"EPSG:{code}"
    if crs:
        raise file_error(path, None, f"its crs is {shown(crs)}, which is not a name such as EPSG:25832")
    return WGS_84


def _features(content: Any, path: Path) -> list[Any]:
    match content:
        case {"type": "FeatureCollection", "features": list(features)}:
            if len(features) > MAX_DEVICES:
                raise file_error(path, None, TOO_MANY_DEVICES)
            return features
        case {"type": "Feature"}:
            return [content]
        case {"coordinates": _}:
            return [{"geometry": content}]
    raise file_error(path, None, 'it is not GeoJSON: there is no "FeatureCollection" with "features"')


def _points(geometry: Any, place: str, path: Path) -> list[Any]:
    match geometry:
        case {"type": "Point", "coordinates": point}:
            return [point]
        case {"type": "MultiPoint", "coordinates": [_, *_] as points}:
            return list(points)
        case {"type": str(kind)} if kind not in ("Point", "MultiPoint"):
            raise file_error(path, place, f"it is a {shown(kind)}, and a device must be a Point")
    raise file_error(path, place, "it has no position")


def _position(point: Any, place: str, path: Path) -> list[float]:
    match point:
        case [x, y, *more] if all(type(part) in (int, float) and abs(part) < 1e100 for part in (x, y)):
            return [float(x), float(y), any(more)]  # Of the height, it matters only that there is one.
    raise file_error(
        path, place, f"the coordinates must be [longitude, latitude] as numbers, not {shown(point)}"
    )


def _fields(feature: dict[str, Any]) -> dict[str, str]:
    """Return the properties, and the members that the standard does not know. Only the former give ids."""
    properties = feature.get("properties")
    properties = properties if isinstance(properties, dict) else {"properties": properties}
    given = {"identifier": feature.get("id"), **properties}
    for owner, members in (("feature", feature), ("geometry", feature["geometry"])):
        known = (*_STRUCTURE, "id", "properties") if owner == "feature" else _STRUCTURE
        given |= {f"{owner}.{key}": value for key, value in members.items() if key not in known}
    fields = {}
    for name, value in given.items():
        if isinstance(value, str | int | float):
            fields[name] = str(value)
        elif value:
            fields[f"{name} (nested)" if is_id_column(name) else name] = "…"
    return fields
