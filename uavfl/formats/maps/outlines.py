"""Heights from the outlines of buildings, with OpenStreetMap's tags. The ground between them is flat."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import CRS
from rasterio.features import rasterize

from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.formats.maps.window import Bounds, Heights, Window, bounds_in, system_to_leave, transformed
from uavfl.formats.projection import local_system
from uavfl.formats.sites.columns import METRES_PER_UNIT
from uavfl.formats.sites.systems import find_system
from uavfl.formats.text import file_error, read_json, shown

MAX_GEOJSON_BYTES = 1_000_000_000
CELL_M = 1.0
LEVEL_M = 3.0
TALLEST_M = 1000
BEYOND_M = 500  # The map is taken to end this far from its outermost buildings.
FOOT_M = 0.3048

# By their names without punctuation. A Shapefile cuts a name to ten characters.
_HEIGHTS = {"height": "", "heightm": "m", "heightft": "ft", "buildingheight": "", "buildingh": ""}
_LEVELS = ("buildinglevels", "buildingl", "levels", "numfloors")
_LENGTH = re.compile(r"""(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?:([a-z]*)\.?|(')\s*(?:(\d+(?:\.\d+)?)\s*")?)""")
_OTHER_TAG = re.compile(r'"([^"]+)"=>"([^"]*)"')  # As GDAL converts OpenStreetMap's own files.
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


class _Layer(NamedTuple):
    """Shapes with their tags. `system` is None if they are in the site's metres."""

    shapes: Vector
    tags: list[Mapping[str, Any]]
    bounds: Bounds
    system: CRS | None
    is_in_feet: bool


def read_outlines(path: Path, is_gis: bool, window: Window, notes: list[str]) -> Heights:
    """Return the roofs' heights in a window of the site's metres."""
    try:
        with warnings.catch_warnings(action="ignore"):
            layer = (_gis_layer if is_gis else _geojson_layer)(path, window, notes)
    except InputError:
        raise
    except Exception as error:  # A damaged file raises whatever GDAL or Shapely does.
        raise file_error(path, None, "its outlines are damaged or truncated; export them again") from error
    shapes, bounds = layer.shapes, layer.bounds
    if window.origin and (system := layer.system):
        local = local_system(window.origin)
        shapes = shapely.transform(
            shapes, lambda xy: np.column_stack(transformed(xy[:, 0], xy[:, 1], system, local))
        )
        bounds = bounds_in(bounds, system, local)
    west, south, east, north = bounds
    window = window.within((west - BEYOND_M, south - BEYOND_M, east + BEYOND_M, north + BEYOND_M))
    is_near = shapely.intersects(shapely.envelope(shapes), shapely.box(*window.bounds))
    near = np.flatnonzero(is_near & np.isin(shapely.get_type_id(shapes), _POLYGONS))
    buildings = {row: own for row in near if _is_building(own := _plain(layer.tags[row]))}
    if not buildings:
        raise file_error(path, None, "it has no outline of a building near the devices")
    roofs_m = _roofs_m(list(buildings.values()), layer.is_in_feet, path, notes)
    heights, order = window.blank(CELL_M, 0), np.argsort(roofs_m)  # Where outlines overlap, the higher wins.
    shapes, roofs_m = shapes[list(buildings)][order], roofs_m[order]
    rasterize(zip(shapes, roofs_m, strict=True), out=heights.values_m, transform=heights.transform)
    # A chimney or a wall may lie between the cells' centres, so it takes every cell that it touches.
    if (thin := shapely.area(shapes) < heights.cell_m * shapely.length(shapes) / 2).any():
        pairs, touched_m = zip(shapes[thin], roofs_m[thin], strict=True), np.zeros_like(heights.values_m)
        rasterize(pairs, out=touched_m, transform=heights.transform, all_touched=True)
        np.maximum(heights.values_m, touched_m, out=heights.values_m)
    return heights._replace(values_m=np.ascontiguousarray(heights.values_m[::-1]))


def _geojson_layer(path: Path, window: Window, notes: list[str]) -> _Layer:
    content = read_json(path, MAX_GEOJSON_BYTES)
    features = [one for one in content.get("features", [content]) if one.get("geometry")]
    if not features:
        raise file_error(path, None, "it has no features with outlines")
    shapes = np.array([shapely.geometry.shape(one["geometry"]) for one in features])
    bounds, stated = tuple(shapely.total_bounds(shapes).tolist()), None
    if name := (content.get("crs") or {}).get("properties", {}).get("name"):
        if (stated := find_system(name)) is None:
            raise file_error(path, None, f"its coordinate system {shown(name)} is not known")
    elif max(map(abs, bounds)) <= 180 and (window.origin or bounds[2] - bounds[0] < 1):
        stated = CRS(4326)  # Otherwise the numbers can only be the site's own metres.
    tags = [(own := one.get("properties") or {}) | (own.get("tags") or {}) for one in features]
    system = system_to_leave(stated, bounds, window, path, notes)
    return _Layer(shapes, tags, bounds, system, _is_in_feet(stated))


def _gis_layer(path: Path, window: Window, notes: list[str]) -> _Layer:
    import pyogrio

    names = [name for name, kind in pyogrio.list_layers(path) if "Polygon" in str(kind) or kind == "Unknown"]
    names = [name for name in names if "building" in name.lower()] or names
    if len(names) != 1:
        cause = f"the layers {shown(names)} all hold outlines" if names else "it has no layer of outlines"
        raise file_error(path, None, f"{cause}; export the buildings' layer alone")
    info = pyogrio.read_info(path, layer=names[0], force_total_bounds=True)
    stated = CRS(info["crs"]) if info["crs"] and '["Undefined ' not in info["crs"][:30] else None
    system = system_to_leave(stated, info["total_bounds"], window, path, notes)
    box = bounds_in(window.bounds, local_system(window.origin), system) if window.origin and system else None
    meta, _, shapes, columns = pyogrio.raw.read(
        path, layer=names[0], bbox=box or window.bounds, force_2d=True
    )
    tags: list[Mapping[str, Any]] = [
        {name: column[row] for name, column in zip(meta["fields"], columns, strict=True)}
        for row in range(len(shapes))
    ]
    return _Layer(shapely.from_wkb(shapes), tags, info["total_bounds"], system, _is_in_feet(stated))


def _is_in_feet(system: CRS | None) -> bool:
    return bool(system and system.is_projected and system.axis_info[0].unit_conversion_factor != 1)


def _plain(tags: Mapping[str, Any]) -> dict[str, str]:
    """Return the tags as text, by their names without punctuation. An empty one is an empty text."""
    pairs = [*_OTHER_TAG.findall(str(tags.get("other_tags") or "")), *tags.items()]
    texts = ((re.sub("[^a-z]", "", name.lower()), str(value).strip().lower()) for name, value in pairs)
    return {name: "" if text in ("none", "nan") else text for name, text in texts}


def _is_building(tags: Mapping[str, str]) -> bool:
    """An export from OpenStreetMap also holds parks, lakes and districts."""
    if tags.get("building") or tags.get("buildingpart") or any(map(tags.get, (*_HEIGHTS, *_LEVELS))):
        return tags.get("building") != "no"
    others = ("landuse", "leisure", "natural", "boundary", "amenity", "highway", "water", "place")
    return "building" not in tags and not any(map(tags.get, others))


def _roofs_m(buildings: list[dict[str, str]], is_in_feet: bool, path: Path, notes: list[str]) -> Vector:
    stated_m = np.array([_height_m(tags, is_in_feet, path) for tags in buildings])
    levels = np.array([_number(next(filter(None, map(tags.get, _LEVELS)), "")) for tags in buildings])
    roofs_m = np.where(stated_m > 0, stated_m, LEVEL_M * levels)
    if not (known := (roofs_m > 0) & (roofs_m <= TALLEST_M)).any():
        raise file_error(path, None, "no outline near the devices has a `height` or `building:levels`")
    if (by_levels := (known & ~(stated_m > 0)).sum()) > 0:
        notes.append(
            f"{by_levels:,} of {len(known):,} buildings state only levels, taken as {LEVEL_M:g} m each"
        )
    usual_m = float(np.median(roofs_m[known]))
    if not known.all():
        notes.append(
            f"{(~known).sum():,} of {len(known):,} buildings have no height that can be read, "
            f"and get the others' median of {usual_m:.0f} m"
        )
    return np.where(known, roofs_m, usual_m)


def _height_m(tags: Mapping[str, str], is_in_feet: bool, path: Path) -> float:
    for name, own_unit in _HEIGHTS.items():
        if match := _LENGTH.fullmatch(tags.get(name, "")):
            number, unit, is_feet, inches = match.groups()
            if is_feet:
                return FOOT_M * (_number(number) + float(inches or 0) / 12)
            if is_in_feet and not (unit or own_unit):
                cause = "its grid is in feet, so its heights may be in feet or in metres"
                raise file_error(path, None, f"{cause}; call the field height_ft or height_m")
            return _number(number) * METRES_PER_UNIT.get(unit or own_unit or "m", np.nan)
    return np.nan


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan
