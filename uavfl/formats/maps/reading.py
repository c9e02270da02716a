"""Reading the part of a map around a site, of whichever kind the map is."""

import re
from pathlib import Path

import numpy as np

from uavfl.formats.maps.window import MAX_WINDOW_M, Heights, Window
from uavfl.formats.sites.gis import is_gis
from uavfl.formats.text import file_error

WIDEST_FILL_M = 50
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ASCII_GRID = re.compile(rb"(?i)\s*(ncols|nrows|[xy]llc|cellsize)")
_KINDS = "a GeoTIFF, an ESRI ASCII grid, or outlines as GeoJSON, GeoPackage or Shapefile (name the .shp)"


def read_map(path: Path, window: Window) -> tuple[Heights, tuple[str, ...]]:
    """Return the heights within a window, as far as the map reaches, and what was assumed about them."""
    # These bring GDAL, which only a run on a map pays for.
    from uavfl.formats.maps.outlines import read_outlines
    from uavfl.formats.maps.raster import read_raster

    if window.side_m > MAX_WINDOW_M:
        cause = f"the devices and the start need {window.side_m / 1000:,.0f} km of the map"
        raise file_error(path, None, f"{cause}; the limit is {MAX_WINDOW_M / 1000:,.0f} km. Check the start")
    head, notes = _head(path), list[str]()
    text = head.removeprefix(b"\xef\xbb\xbf")
    # GDAL takes some contents for orders to fetch other data, so it is told which format to expect.
    if head.startswith(_TIFF) or _ASCII_GRID.match(text):
        heights = read_raster(path, "GTiff" if head.startswith(_TIFF) else "AAIGrid", window, notes)
    elif is_gis(head) or text.lstrip().startswith(b"{") or path.suffix.lower() in (".json", ".geojson"):
        heights = read_outlines(path, is_gis(head), window, notes)
    else:
        unpack = "it is an archive; unpack it, and name " if head.startswith(b"PK") else "it must be "
        raise file_error(path, None, unpack + _KINDS)
    return _patched(heights, path, notes), tuple(notes)


def _head(path: Path) -> bytes:
    if not path.is_file():
        raise file_error(path, None, "it is a folder" if path.is_dir() else "there is no such file")
    try:
        with path.open("rb") as stream:
            return stream.read(1024)
    except OSError as error:
        raise file_error(path, None, f"can't be read: {error.strerror}") from None


def _patched(heights: Heights, path: Path, notes: list[str]) -> Heights:
    """Fill small holes from their rims. What lies beyond a rim that is open to the edge stays unknown."""
    from scipy import ndimage

    if (unknown := np.isnan(heights.values_m)).all():
        raise file_error(path, None, "it has no data around the devices, only holes")
    if not unknown.any():
        return heights
    holes = unknown & ndimage.binary_fill_holes(~unknown)
    if not holes.any():
        return heights
    distances, nearest = ndimage.distance_transform_edt(unknown, return_indices=True)
    labels, _ = ndimage.label(holes)
    wide = np.isin(labels, labels[holes & (distances * heights.cell_m > WIDEST_FILL_M)])
    if (filled := holes & ~wide).any():
        area_m2 = filled.sum() * heights.cell_m**2
        notes.append(f"holes in its data, of {area_m2:,.0f} m² in all, are filled with the nearest heights")
    if wide.any():
        notes.append(
            f"it has holes more than {2 * WIDEST_FILL_M} m wide, and the UAV does not fly over those"
        )
    return heights._replace(values_m=np.where(filled, heights.values_m[tuple(nearest)], heights.values_m))
