"""Where a UAV may fly: over the map, and never within 10 m of its surface."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from uavfl.channel.site import Site
from uavfl.channel.surface import Surface
from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.projection import to_degrees

CLEARANCE_M = 10.0
START_RADIUS_M = 15.0  # Half a cell of the world's terrain models, whose heights are interpolated.
MOST_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Airspace:
    """The level `altitude_m` above `start_m`, which is the surface's height at the start.

    A cell is an obstacle if it is unknown, or less than the clearance below that level. A path keeps the
    clearance from every obstacle sideways.
    """

    surface: Surface
    start_m: float
    altitude_m: float

    def room_m(self, points: Matrix) -> Matrix:
        """Return how far each point could move and still keep the clearance; negative if it does not."""
        west, east, south, north = self.surface.extent_m
        to_edge_m = np.minimum(points - (west, south), (east, north) - points).min(axis=-1)
        if self._room_m is None:
            return to_edge_m
        return np.minimum(self._room_m[self.surface.cells(points)], to_edge_m)

    def least_room_m(self, starts: Matrix, ends: Matrix, enough_m: float = 0) -> Vector:
        """Return the least room along each straight leg. Above `enough_m` it is only a lower bound."""
        starts, ends = np.broadcast_arrays(starts, ends)
        lengths_m = np.linalg.norm(ends - starts, axis=1)
        least_m = np.minimum(self.room_m(starts), self.room_m(ends))
        if self._room_m is None:
            return least_m
        bound_m = least_m - lengths_m / 2 - 2 * self.surface.cell_m
        near = np.flatnonzero((bound_m < enough_m) & (least_m >= 0))
        batch = max(int(MOST_SAMPLES * self.surface.cell_m / (lengths_m[near].max(initial=0) + 1)), 1)
        for first in range(0, len(near), batch):
            legs = near[first : first + batch]
            bound_m[legs] = self.room_m(self._samples(starts[legs], ends[legs])).min(axis=1)
        return np.where(least_m < 0, least_m, bound_m)

    def cuts_off(self, start: Vector, points: Matrix) -> Vector:
        """Return which points are clear themselves, while no clear path leads to them from the start."""
        if self._room_m is None:
            return np.zeros(len(points), bool)
        here, there = (self._regions[self.surface.cells(places)] for places in (start, points))
        return (here > 0) & (there > 0) & (there != here)

    def fault(self, path: Matrix, origin: tuple[float, float] | None = None) -> str | None:
        """Return where a path breaks the clearance and what altitude would do, or None if it keeps it."""
        legs = np.flatnonzero(self.least_room_m(path[:-1], path[1:]) < 0)
        if not legs.size:
            return None
        points = self._samples(path[legs], path[legs + 1]).reshape(-1, 2)
        if not (inside := self.surface.contains(points)).all():
            return f"it leaves the map at {named(points[inside.argmin()], origin)}"
        points = points[self.room_m(points) < 0]
        tops_m = self._tops_m(points)
        where = named(points[tops_m.argmax()], origin)
        if np.isinf(tops_m.max()):
            return f"at {where} it comes within {CLEARANCE_M:g} m of a hole in the map"
        return (
            f"at {where} it comes within {CLEARANCE_M:g} m of the surface, which is "
            f"{tops_m.max() - self.start_m:,.0f} m higher there than at the start. "
            f"flight.altitude-m={math.ceil(tops_m.max() + CLEARANCE_M - self.start_m)} would clear it"
        )

    @property
    def _reach_m(self) -> float:
        """The clearance between cells' centres. A point, an obstacle and a leg's samples lie off those."""
        return CLEARANCE_M + 2 * self.surface.cell_m

    @cached_property
    def _room_m(self) -> Matrix | None:
        from scipy import ndimage

        is_free = self.surface.heights_m <= self.start_m + self.altitude_m - CLEARANCE_M
        if is_free.all():
            return None
        distances_m = ndimage.distance_transform_edt(is_free) * self.surface.cell_m
        return (distances_m - self._reach_m).astype(np.float32)

    @cached_property
    def _regions(self) -> Matrix:
        from scipy import ndimage

        assert self._room_m is not None
        return ndimage.label(self._room_m >= 0)[0]

    def _samples(self, starts: Matrix, ends: Matrix) -> Matrix:
        """Return points a cell apart along each leg. A short leg's last one is repeated."""
        cells = np.linalg.norm(ends - starts, axis=1, keepdims=True) / self.surface.cell_m + 1e-12
        shares = (np.arange(math.ceil(cells.max()) + 1) / cells).clip(max=1)
        return starts[:, None] + shares[..., None] * (ends - starts)[:, None]

    def _tops_m(self, points: Matrix) -> Vector:
        """Return the greatest height near each point, which is infinite beside a hole."""
        from scipy import ndimage

        heights_m = np.nan_to_num(self.surface.heights_m, nan=np.inf)
        size = 2 * math.ceil(self._reach_m / self.surface.cell_m) + 1
        return ndimage.maximum_filter(heights_m, size, mode="nearest")[self.surface.cells(points)]


def airspace_of(site: Site, altitude_m: float) -> Airspace | None:
    """Return the airspace of a flight, if the site has a map.

    A start that is taken too high would bring the UAV too low, so the lowest height near it counts.
    """
    if (surface := site.surface) is None:
        return None
    start_m = float(surface.around(site.start, START_RADIUS_M, surface.cell_m).min())
    level_m, antennas = start_m + altitude_m - CLEARANCE_M, site.antennas
    poles = antennas[antennas[:, 2] > level_m]
    return _airspace(surface, start_m, altitude_m, tuple(map(tuple, poles)))


def named(point: Vector, origin: tuple[float, float] | None) -> str:
    """Return a point in the units in which the site was given."""
    if origin is None:
        return f"({point[0]:z.0f}, {point[1]:z.0f}) m"
    lat, lon = to_degrees(point[None], origin)[0]
    return f"latitude {lat:.5f}, longitude {lon:.5f}"


@lru_cache(maxsize=4)
def _airspace(
    surface: Surface, start_m: float, altitude_m: float, poles: tuple[tuple[float, ...], ...]
) -> Airspace:
    """The devices' antennas in `poles` reach into the clearance, so they are obstacles too."""
    if poles:
        heights_m, tops = surface.heights_m.copy(), np.array(poles)
        np.maximum.at(heights_m, surface.cells(tops[:, :2]), tops[:, 2])
        surface = replace(surface, heights_m=heights_m)
    return Airspace(surface, start_m, altitude_m)
