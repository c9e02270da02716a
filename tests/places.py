"""Small made-up places, written as the files that users have."""

from pathlib import Path

import numpy as np
import rasterio

import uavfl
from uavfl.server.config.loading import load_settings
from uavfl.server.config.request import Request

MUNICH = Path(uavfl.__file__).parent / "places" / "munich"
AT_ORIGIN = {"flight.start-x-m": 0, "flight.start-y-m": 0}


def write_raster(file, heights, west, north, cell, crs=None, units=None, **more):
    """`heights` has its rows from the north, as in the file."""
    rows, columns = heights.shape
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    shape = {"width": columns, "height": rows, "count": 1, "dtype": "float32"}
    with rasterio.open(file, "w", transform=transform, crs=crs, **shape, **more) as raster:
        raster.write(heights.astype("float32"), 1)
        if units:
            raster.units = (units,)
    return file


def local_map(file, height, half_m=300, cell_m=4, **more):
    """Write the function `height(east, north)` on a square about the origin."""
    axis = np.arange(-half_m + cell_m / 2, half_m, cell_m)
    east, north = np.meshgrid(axis, axis[::-1])
    return write_raster(file, height(east, north) + 0 * east, -half_m, half_m, cell_m, **more)


def table(file, text):
    file.write_text(text.replace(" ", "\n") + "\n")
    return file


def load(settings):
    return load_settings(Request(None, settings).values)


def nearest_m(path, points):
    """Return the least distance from a path's straight legs to some points."""
    along = np.linspace(path[:-1], path[1:], 200).reshape(-1, 2)
    return np.linalg.norm(along[:, None] - points, axis=2).min()
