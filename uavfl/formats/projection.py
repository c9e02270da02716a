"""Between WGS 84 degrees and metres east and north of an origin."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from uavfl.core.arrays import Matrix

if TYPE_CHECKING:
    from pyproj import CRS, Proj

LatLon: TypeAlias = tuple[float, float]

DEGREE_DECIMALS = 7  # About a centimetre, which is also MAVLink's resolution.


def to_metres(degrees: Matrix, origin: LatLon) -> Matrix:
    """Project rows of latitude and longitude. Distances and bearings from the origin are exact."""
    return np.column_stack(_projection(origin)(degrees[:, 1].tolist(), degrees[:, 0].tolist()))


def to_degrees(metres: Matrix, origin: LatLon) -> Matrix:
    """Undo `to_metres`. Longitudes are from −180 to 180."""
    lon, lat = _projection(origin)(metres[:, 0].tolist(), metres[:, 1].tolist(), inverse=True)
    return np.column_stack([lat, lon])


def middle(degrees: Matrix) -> LatLon:
    """Return the median of rows of latitude and longitude, unmoved by strays or the 180th meridian."""
    lat, lon = np.radians(degrees).T
    x, y, z = np.median([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def barycentre(degrees: Matrix) -> LatLon:
    """Return the origin about which the projected positions average to zero."""
    near = middle(degrees)
    lat, lon = to_degrees(to_metres(degrees, near).mean(axis=0, keepdims=True), near)[0]
    return float(lat), float(lon)


def distance_m(point: LatLon, origin: LatLon) -> float:
    """Return the distance over the ellipsoid."""
    return float(np.linalg.norm(to_metres(np.array([point]), origin)))


def seems_swapped(point: LatLon, origin: LatLon) -> bool:
    """Return whether swapping a point's latitude and longitude brings it ten times nearer to the origin."""
    lat, lon = point
    return abs(lon) <= 90 and 10 * distance_m((lon, lat), origin) < distance_m(point, origin)


def local_system(origin: LatLon) -> "CRS":
    """Return the coordinate system of `to_metres`."""
    from pyproj import CRS

    return CRS(proj="aeqd", lat_0=origin[0], lon_0=origin[1], datum="WGS84")


def _projection(origin: LatLon) -> "Proj":
    from pyproj import Proj  # Only sites in degrees pay for the import.

    return Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")
