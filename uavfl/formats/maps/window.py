"""The part of a map that a site needs, and the grid of heights that every kind of map is read into."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.formats.projection import LatLon, local_system
from uavfl.formats.sites.systems import offline
from uavfl.formats.text import file_error

if TYPE_CHECKING:
    from affine import Affine
    from pyproj import CRS

Bounds: TypeAlias = tuple[float, float, float, float]  # West, south, east and north.

MAX_WINDOW_M = 100_000
MAX_SIDE_CELLS = 4096
LOWEST_M, HIGHEST_M = -500, 9000  # No land lies beyond these, so such a value marks a hole.
GRID_SCALE_ERROR = 0.005


class Heights(NamedTuple):
    """`values_m` is north by east, from the south-west corner, in the site's metres. NaN is unknown."""

    values_m: Matrix
    west_m: float
    south_m: float
    cell_m: float
    credit: str = ""

    @property
    def transform(self) -> "Affine":
        """From column and row to metres, for the rows in GDAL's order, which is from the north."""
        from affine import Affine

        north_m = self.south_m + self.cell_m * len(self.values_m)
        return Affine(self.cell_m, 0, self.west_m, 0, -self.cell_m, north_m)


class Window(NamedTuple):
    """A rectangle in a site's metres. `origin` is the site's, if that was given in degrees."""

    west: float
    south: float
    east: float
    north: float
    origin: LatLon | None

    @property
    def bounds(self) -> Bounds:
        """Its edges."""
        return self.west, self.south, self.east, self.north

    @property
    def side_m(self) -> float:
        """The longer side."""
        return max(self.east - self.west, self.north - self.south)

    def within(self, bounds: Bounds) -> "Window":
        """Return the part that lies within these bounds, in the site's metres."""
        west, south = np.maximum(self.bounds[:2], bounds[:2]).tolist()
        east, north = np.minimum(self.bounds[2:], bounds[2:]).tolist()
        return Window(west, south, east, north, self.origin)

    def blank(self, cell_m: float, fill: float) -> Heights:
        """Return a grid that covers the window, with cells of this size or as near to it as is allowed."""
        cell_m = max(cell_m, self.side_m / MAX_SIDE_CELLS)
        shape = [math.ceil(side_m / cell_m) for side_m in (self.north - self.south, self.east - self.west)]
        return Heights(np.full(shape, fill, np.float32), self.west, self.south, cell_m)


def transformed(x: Matrix, y: Matrix, source: "CRS", target: "CRS") -> tuple[Matrix, Matrix]:
    """Return coordinates in another system, with east or the longitude first in both."""
    from pyproj import Transformer

    with offline():
        return Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def bounds_in(bounds: Bounds, source: "CRS", target: "CRS") -> Bounds:
    """Return the bounds, in another system, of a rectangle."""
    east, north = np.meshgrid(np.linspace(*bounds[::2], 11), np.linspace(*bounds[1::2], 11))
    x, y = transformed(east, north, source, target)
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def overlap(one: Bounds, other: Bounds) -> bool:
    """Return whether two rectangles share any area."""
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]


def system_to_leave(
    system: "CRS | None", bounds: Bounds, window: Window, path: Path, notes: list[str]
) -> "CRS | None":
    """Return the system of a map with these bounds, or None if its coordinates are the site's own metres."""
    from pyproj import CRS

    system = system.to_2d() if system and (system.is_geographic or system.is_projected) else None
    are_degrees = max(map(abs, bounds[::2])) <= 180.1 and max(map(abs, bounds[1::2])) <= 90.1
    if window.origin and system is None:
        if not are_degrees:
            cause = "the devices are in degrees, but the map names no coordinate system"
            raise file_error(
                path, None, f"{cause}; export it with its system, or keep its .prj file beside it"
            )
        notes.append("it names no coordinate system, so it is read as WGS 84 degrees")
        system = CRS(4326)
    if window.origin is None and system is not None:
        if not (_has_true_metres(system, bounds) and overlap(window.bounds, bounds)):
            cause = f"the map is in {system.name}, but the devices are in metres that are not on that grid"
            raise file_error(path, None, f"{cause}; give them as lat and lon, or with a column 'EPSG'")
        system = None
    wanted = window.bounds
    if window.origin and system is not None:
        wanted = bounds_in(wanted, local_system(window.origin), system)
    if not overlap(wanted, bounds):
        raise file_error(
            path,
            None,
            f"the map does not reach the devices: it spans {_span(bounds)}, and they {_span(wanted)}",
        )
    return system


def _has_true_metres(system: "CRS", bounds: Bounds) -> bool:
    if not system.is_projected or system.geodetic_crs is None or (shape := system.get_geod()) is None:
        return False
    x, y = (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
    lon, lat = transformed(np.array([x, x + 100]), np.array([y, y]), system, system.geodetic_crs)
    return math.isclose(shape.line_length(lon, lat), 100, rel_tol=GRID_SCALE_ERROR)


def _span(bounds: Bounds) -> str:
    return "x {0:.7g} to {2:.7g} and y {1:.7g} to {3:.7g}".format(*bounds)
