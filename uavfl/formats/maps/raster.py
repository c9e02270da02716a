"""Heights from a GeoTIFF or an ESRI ASCII grid, by GDAL. Only the window that is needed is read."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import Resampling, reproject
from scipy import ndimage

from uavfl.core.arrays import Matrix
from uavfl.formats.maps.window import (
    HIGHEST_M,
    LOWEST_M,
    MAX_SIDE_CELLS,
    Bounds,
    Heights,
    Window,
    bounds_in,
    system_to_leave,
    transformed,
)
from uavfl.formats.projection import LatLon, local_system
from uavfl.formats.sites.columns import METRES_PER_UNIT
from uavfl.formats.text import file_error, shown

MAX_READ_CELLS = 2_500_000_000
STRIP_CELLS = 16_000_000
# Larger cells show hills and no walls. They are interpolated, as steps would block a low device.
COARSE_M, SMOOTH_CELL_M = 5, 3
STEEP = 1.2  # In cells, from one cell to the next.
TURNED_SHARE = 0.7  # Of a cell. A grid this fine has a point in every cell, however it is turned.
_CREDIT = "TIFFTAG_COPYRIGHT"
_ANY_METRES = CRS(3857)  # For resampling within one grid, whose system does not matter.


def read_raster(path: Path, driver: str, window: Window, notes: list[str]) -> Heights:
    """Return the heights in a window, in the site's metres."""
    with _opened(path, driver) as file:
        if file.count > 2:
            raise file_error(path, None, f"it has {file.count} bands, like a picture; a height map has one")
        if file.transform.is_identity:
            raise file_error(path, None, "it does not say where it lies; export it as a GeoTIFF")
        stated = CRS(file.crs.to_wkt()) if file.crs else None
        system = system_to_leave(stated, _bounds(file.transform, file.shape), window, path, notes)
        local = window.origin and local_system(window.origin)
        wanted = bounds_in(window.bounds, local, system) if local and system else window.bounds
        values_m, transform = _read(file, wanted, _metres_per_unit(file, stated, path, notes), path, notes)
        is_coarse = _cell_m(file.transform, system, local) > COARSE_M
        credit = " ".join(file.tags().get(_CREDIT, "").split())[:300]
    cell_m, reached = _cell_m(transform, system, local), _bounds(transform, values_m.shape)
    is_square = transform.b == transform.d == 0 and transform.a == -transform.e > 0
    if is_square and (system is None or system == local) and not is_coarse:
        return Heights(np.ascontiguousarray(values_m[::-1]), reached[0], reached[1], transform.a, credit)
    window = window.within(bounds_in(reached, system, local) if local and system else reached)
    heights = window.blank(SMOOTH_CELL_M if is_coarse else TURNED_SHARE * cell_m, np.nan)

    def resampled(source_m: Matrix, resampling: Resampling) -> Matrix:
        grids = {"src_transform": transform, "dst_transform": heights.transform}
        systems = {"src_crs": system or _ANY_METRES, "dst_crs": local if system else _ANY_METRES}
        holes = {"src_nodata": np.nan, "dst_nodata": np.nan}
        return reproject(
            source_m, heights.values_m.copy(), resampling=resampling, **grids, **systems, **holes
        )[0]

    if heights.cell_m > 1.001 * TURNED_SHARE * cell_m:
        result_m = resampled(values_m, Resampling.max)
    elif is_coarse:  # Interpolation must not wear down a tower or a cliff.
        drops_m = values_m - ndimage.minimum_filter(np.nan_to_num(values_m, nan=np.inf), 3)
        steep_m = np.where(drops_m > STEEP * cell_m, values_m, np.nan)
        result_m = np.fmax(resampled(values_m, Resampling.bilinear), resampled(steep_m, Resampling.nearest))
    else:
        result_m = resampled(values_m, Resampling.nearest)
    return heights._replace(values_m=np.ascontiguousarray(result_m[::-1]), credit=credit)


def geotiff_bytes(heights: Heights, origin: LatLon | None) -> bytes:
    """Return a GeoTIFF of heights in a site's metres."""
    rows, columns = heights.values_m.shape
    place = {"crs": origin and local_system(origin).to_wkt(), "transform": heights.transform}
    content = {"count": 1, "dtype": "float32", "nodata": np.nan, "compress": "deflate", "predictor": 3}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", width=columns, height=rows, **place, **content) as file:
            file.write(heights.values_m[::-1], 1)
            file.units = ("metre",)
            file.update_tags(**({_CREDIT: heights.credit} if heights.credit else {}))
        return bytes(memory.read())


def read_geotiff(path: Path) -> Heights:
    """Undo `geotiff_bytes`."""
    with _opened(path, "GTiff") as file:
        values_m, cell_m = np.ascontiguousarray(file.read(1)[::-1]), file.transform.a
        return Heights(values_m, file.bounds.left, file.bounds.bottom, cell_m, file.tags().get(_CREDIT, ""))


@contextmanager
def _opened(path: Path, driver: str) -> Iterator[Any]:
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path, driver=driver) as file,
        ):
            yield file
    except RasterioError as error:
        raise file_error(path, None, "the map is damaged or truncated; export it again") from error


def _metres_per_unit(file: Any, system: CRS | None, path: Path, notes: list[str]) -> float:
    """Return the unit of the heights, from the band or from the system's vertical axis."""
    axes = system.axis_info if system else []
    if unit := (file.units[0] or "").strip().lower():
        if not (metres := 0.3048006 if "survey" in unit or "us" in unit else METRES_PER_UNIT.get(unit)):
            raise file_error(path, None, f"its values are in {shown(unit)}, which is no unit of height")
    elif len(axes) > 2:
        unit, metres = axes[2].unit_name, axes[2].unit_conversion_factor
    elif system and system.is_projected and axes[0].unit_conversion_factor != 1:
        cause = (
            f"its grid is in the unit {shown(axes[0].unit_name)}, so its heights may be in feet or in metres"
        )
        fix = "state their unit in a GeoTIFF, as with `rio edit-info FILE --bidx 1 --units ft` (or m)"
        raise file_error(path, None, f"{cause}; {fix}")
    else:
        return 1.0
    if metres != 1:
        notes.append(f"its heights are in the unit {shown(unit)}, and are converted to metres")
    return float(metres)


def _read(file: Any, bounds: Bounds, unit_m: float, path: Path, notes: list[str]) -> tuple[Matrix, Affine]:
    """Return the cells within some bounds. Where they are too many, each block gives its highest."""
    columns, rows = ~file.transform @ np.array(np.meshgrid(bounds[::2], bounds[1::2])).reshape(2, -1)
    left, right = max(math.floor(columns.min()), 0), min(math.ceil(columns.max()), file.width)
    top, bottom = max(math.floor(rows.min()), 0), min(math.ceil(rows.max()), file.height)
    if right <= left or bottom <= top:
        raise file_error(path, None, "the map does not reach the devices")
    if (cells := (right - left) * (bottom - top)) > MAX_READ_CELLS:
        cause = f"the site covers {cells:,} of its cells, and the limit is {MAX_READ_CELLS:,}"
        raise file_error(path, None, f"{cause}; resample it to larger cells")
    block = math.ceil(max(right - left, bottom - top) / (MAX_SIDE_CELLS + 2))
    if block > 1:
        notes.append(f"the site is wide, so each block of {block} by {block} cells is read as its highest")
    strips, step = [], block * max(STRIP_CELLS // (block * (right - left)), 1)
    for first in range(top, bottom, step):
        cut = ((first, min(first + step, bottom)), (left, right))
        raw = file.read(1, window=cut, masked=True, out_dtype="float32").filled(np.nan)
        with np.errstate(over="ignore"):
            strip = (raw * file.scales[0] + file.offsets[0]) * unit_m
        strip[(raw == -9999) | (raw == -32768) | (strip < LOWEST_M) | (strip > HIGHEST_M)] = np.nan
        for axis in (0, 1) if block > 1 else ():
            strip = np.fmax.reduceat(strip, np.arange(0, strip.shape[axis], block), axis)
        strips.append(strip)
    return np.vstack(strips), file.transform @ Affine.translation(left, top) @ Affine.scale(block)


def _bounds(transform: Affine, shape: tuple[int, ...]) -> Bounds:
    x, y = transform @ np.array([[0, shape[1], 0, shape[1]], [0, 0, shape[0], shape[0]]])
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def _cell_m(transform: Affine, system: CRS | None, local: CRS | None) -> float:
    """Return the shorter side of a cell."""
    x, y = transform @ np.array([[0.0, 1, 0], [0, 0, 1]])
    if system and local:
        x, y = transformed(x, y, system, local)
    return float(np.hypot(x[1:] - x[0], y[1:] - y[0]).min())
