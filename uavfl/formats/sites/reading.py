"""Reading a file of device positions, of whichever kind it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.settings import MAX_DISTANCE_M
from uavfl.formats.decoding import decode
from uavfl.formats.projection import middle, seems_swapped, to_metres
from uavfl.formats.sites.archive import unpack
from uavfl.formats.sites.delimited import delimited_table
from uavfl.formats.sites.geojson import geojson_listing
from uavfl.formats.sites.gis import SHAPEFILE_PARTS, gis_files, gis_listing, is_gis, is_gis_member
from uavfl.formats.sites.gpx import gpx_listing
from uavfl.formats.sites.kml import KML_ROOTS, is_kml_member, kml_listing, kmz_listing
from uavfl.formats.sites.listing import Listing, choose_ids, unused
from uavfl.formats.sites.markup import is_xml, parse_xml
from uavfl.formats.sites.systems import in_wgs_84
from uavfl.formats.sites.table import table_listing
from uavfl.formats.sites.workbook import workbook_table
from uavfl.formats.text import file_error, parse_json, read_bytes, shown

MAX_TABLE_BYTES = 10_000_000
MAX_COORDINATE_M = 1e8
MAX_NAMED = 300
GRID_SCALE_ERROR = 0.005  # National grids and UTM keep well within this, but Web Mercator does not.

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# How FlatGeobuf, SpatiaLite, Parquet and MapInfo files begin.
_OTHER_GIS = (b"fgb\x03", b"SQLite format 3\0", b"PAR1\x15", b"!table")
_SWAPPED = "; latitude and longitude may be swapped"


class Devices(NamedTuple):
    """`coordinates` has rows of x and y in metres or, if `in_degrees`, of latitude and longitude."""

    ids: tuple[str, ...]
    coordinates: Matrix
    in_degrees: bool
    warnings: tuple[str, ...]
    numbers: Mapping[str, Vector]


def read_devices(path: Path, prefers_metres: bool = False) -> Devices:
    """Return the devices in a table, a map's file or a GIS file, in its order.

    Positions in a stated coordinate system become degrees. With `prefers_metres` they stay as they are, if
    they are true metres on one grid.
    """
    listing = _listing(path)
    if listing.systems:
        listing = _placed(listing, path, prefers_metres)
    if listing.in_degrees:
        _check_degrees(listing, path)
        _check_together(listing, path)
    else:
        _check_metres(listing, path)
    ids, notes = choose_ids(listing.labels, listing.places, path), list(listing.notes)
    if names := unused(listing, ids):
        more = [f"and {len(names) - MAX_NAMED:,} more"] * (len(names) > MAX_NAMED)
        read = "only positions and ids are read, and a table's height_m and power_w"
        notes.append(f"{read}; not used: {', '.join(names[:MAX_NAMED] + more)}")
    warnings = tuple(f"{path}: {note}." for note in notes)
    return Devices(ids, listing.coordinates, listing.in_degrees, warnings, listing.numbers)


def _listing(path: Path) -> Listing:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if path.suffix.lower() in SHAPEFILE_PARTS:
        raise file_error(path, None, "it is a side file of a Shapefile; name the .shp")
    if is_gis(data):
        return gis_listing(gis_files(data, path, MAX_TABLE_BYTES), path)
    if data.startswith(_OTHER_GIS):
        raise file_error(path, None, "this format is not read; export it as GeoPackage, Shapefile or CSV")
    if data.startswith(_OLD_OFFICE):
        raise file_error(path, None, "it is an old .xls or has a password; save it as plain .xlsx or CSV")
    if data.startswith(_ZIP):
        if members := unpack(data, path, is_kml_member):
            return kmz_listing(members, path)
        if members := unpack(data, path, is_gis_member):
            return gis_listing(dict(members), path)
        return table_listing(workbook_table(data, path), ".", path)
    if path.suffix.lower() in (".shp", ".gpkg"):
        raise file_error(path, None, "it does not begin as a Shapefile or a GeoPackage does; export it again")
    text = decode(data)
    if is_xml(text):
        return _xml_listing(data, path)
    if path.suffix.lower() in (".json", ".geojson") or text.lstrip().startswith("{"):
        return geojson_listing(parse_json(text, path), path)
    return table_listing(*delimited_table(text, path), path)


def _placed(listing: Listing, path: Path, prefers_metres: bool) -> Listing:
    placed, grid = in_wgs_84(listing, path), listing.coordinates
    if prefers_metres and np.abs(grid).max() > 360 and (np.abs(placed.coordinates) <= (90, 180)).all():
        true_m = np.linalg.norm(to_metres(placed.coordinates, tuple(placed.coordinates[0])), axis=1)
        if np.allclose(np.linalg.norm(grid - grid[0], axis=1), true_m, rtol=GRID_SCALE_ERROR, atol=0.01):
            note = "the start is in metres, so the site stays in metres and its zone or system is not used"
            return listing._replace(in_degrees=False, notes=(*listing.notes, note), systems=())
    return placed


def _xml_listing(data: bytes, path: Path) -> Listing:
    root = parse_xml(data, path)
    if root.tag == "gpx":
        return gpx_listing(root, path)
    if root.tag in KML_ROOTS:
        return kml_listing(root, path)
    raise file_error(path, None, f"it is XML of the kind {shown(root.tag)}; export it as KML, GPX or CSV")


def _check_metres(listing: Listing, path: Path) -> None:
    for place, (x, y) in zip(listing.places, listing.coordinates, strict=True):
        if max(abs(x), abs(y)) > MAX_COORDINATE_M:
            raise file_error(path, place, f"({x:g}, {y:g}) is beyond the limit of ±{MAX_COORDINATE_M:,.0f} m")


def _check_degrees(listing: Listing, path: Path) -> None:
    for place, (lat, lon) in zip(listing.places, listing.coordinates, strict=True):
        if abs(lat) > 90:
            hint = _SWAPPED if abs(lat) <= 180 and abs(lon) <= 90 else ""
            raise file_error(path, place, f"the latitude {lat:.10g} is not from -90 to 90{hint}")
        if abs(lon) > 180:
            raise file_error(path, place, f"the longitude {lon:.10g} is not from -180 to 180")


def _check_together(listing: Listing, path: Path) -> None:
    """Refuse a stray, which would drag the barycentre, and with it the start and the projection, away."""
    centre = middle(listing.coordinates)
    distances_m = np.linalg.norm(to_metres(listing.coordinates, centre), axis=1)
    stray = int(distances_m.argmax())
    if distances_m[stray] <= MAX_DISTANCE_M:
        return
    (lat, lon), away_km = listing.coordinates[stray], distances_m[stray] / 1000
    cause = f"latitude {lat:g}, longitude {lon:g} is {away_km:,.0f} km from the site's middle"
    limit = f"; the limit is {MAX_DISTANCE_M / 1000:,.0f} km"
    hint = _SWAPPED if seems_swapped((lat, lon), centre) else limit
    raise file_error(path, listing.places[stray], cause + hint)
