"""A flight and its site as GeoJSON (RFC 7946), for a map."""

import json
import math
from itertools import pairwise
from typing import Any

from uavfl.formats.missions.mission import Mission
from uavfl.formats.projection import DEGREE_DECIMALS, to_degrees

Line = list[list[float]]


def geojson_text(mission: Mission) -> str:
    """Return the path, the start and the devices, each with its `role`. A server on a mast is one point."""
    assert mission.origin is not None
    places = (to_degrees(metres, mission.origin) for metres in (mission.path, mission.positions))
    path, devices = (degrees[:, ::-1].round(DEGREE_DECIMALS).tolist() for degrees in places)
    server = {
        "altitude_m": mission.altitude_m,
        "slot_seconds": mission.slot_seconds,
        "slots": len(mission.zeta),
    }
    if mission.flies:
        lines = _cut_at_180(path)
        kind, line = ("LineString", path) if len(lines) == 1 else ("MultiLineString", lines)
        features = [_feature(kind, line, role="path", **server), _feature("Point", path[0], role="start")]
    else:
        features = [_feature("Point", path[0], role="server", **server)]
    features += [
        _feature("Point", point, role="device", id=name)
        for name, point in zip(mission.ids, devices, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False) + "\n"


def _feature(kind: str, coordinates: list[Any], **properties: object) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _cut_at_180(points: Line) -> list[Line]:
    """Cut a line where it crosses the 180th meridian, or a map would draw it right round the world."""
    lines = [[points[0]]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points):
        if abs(next_lon - lon) > 180:
            edge = math.copysign(180, lon)
            span = next_lon + 2 * edge - lon
            share = (edge - lon) / span if span else 0
            edge_lat = round(lat + share * (next_lat - lat), DEGREE_DECIMALS)
            lines[-1].append([edge, edge_lat])
            lines.append([[-edge, edge_lat]])
        lines[-1].append([next_lon, next_lat])
    return lines
