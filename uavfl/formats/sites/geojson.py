"""Reading devices from GeoJSON points (RFC 7946)."""

import re
from pathlib import Path
from typing import Any

from uavfl.core.settings import MAX_DEVICES
from uavfl.formats.sites.header import TOO_MANY_DEVICES
from uavfl.formats.sites.listing import Listing, is_id_column
from uavfl.formats.sites.points import Points
from uavfl.formats.text import file_error, shown


def geojson_listing(content: Any, path: Path) -> Listing:
    """Return the devices of a FeatureCollection, a Feature or a bare geometry. Heights are left out."""
    points = Points(path)
    for number, feature in enumerate(_features(content, path), 1):
        place = f"feature {number}"
        own = _points(_member(feature, "geometry"), place, path)[: MAX_DEVICES + 1]
        points.add(place, _labels(feature), [_lat_lon(point, place, path) for point in own])
    return points.listing()


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _features(content: Any, path: Path) -> list[Any]:
    if crs := _member(content, "crs"):
        name = _member(_member(crs, "properties"), "name")
        if not (isinstance(name, str) and re.search(r"(CRS:?84|:4326)$", name)):
            raise file_error(path, None, f"its crs is {shown(name or crs)}; export it in WGS 84 (EPSG:4326)")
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


def _lat_lon(point: Any, place: str, path: Path) -> tuple[float, float]:
    match point:
        case [lon, lat, *_] if all(type(part) in (int, float) and abs(part) < 1e100 for part in (lon, lat)):
            return float(lat), float(lon)
    raise file_error(
        path, place, f"the coordinates must be [longitude, latitude] as numbers, not {shown(point)}"
    )


def _labels(feature: dict[str, Any]) -> dict[str, str]:
    properties = feature.get("properties")
    given = {"identifier": feature.get("id"), **(properties if isinstance(properties, dict) else {})}
    return {
        name: str(value)
        for name, value in given.items()
        if isinstance(value, str | int | float) and is_id_column(name)
    }
