"""A height map in a site's metres: the ground, with the buildings and trees that stand on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uavfl.core.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Surface:
    """`heights_m` is north by east, from the south-west corner, in square cells. NaN is unknown."""

    heights_m: Matrix
    west_m: float
    south_m: float
    cell_m: float
    credit: str = ""

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The west, east, south and north edges."""
        north_m, east_m = self.cell_m * np.array(self.heights_m.shape)
        return self.west_m, self.west_m + float(east_m), self.south_m, self.south_m + float(north_m)

    @cached_property
    def filled_m(self) -> Matrix:
        """The heights, with the nearest known one in each unknown cell."""
        if not (unknown := np.isnan(self.heights_m)).any():
            return self.heights_m
        from scipy import ndimage  # Only a map with holes pays for the import.

        nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
        return self.heights_m[tuple(nearest)]

    def cells(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """Return the row and the column under each point, or the nearest ones beyond the edge."""
        rows, columns = self.heights_m.shape
        return (
            ((points[..., 1] - self.south_m) / self.cell_m).clip(0, rows - 1).astype(int),
            ((points[..., 0] - self.west_m) / self.cell_m).clip(0, columns - 1).astype(int),
        )

    def at(self, points: Matrix) -> Matrix:
        """Return the height under each point."""
        return self.filled_m[self.cells(points)].astype(float)

    def contains(self, points: Matrix) -> Matrix:
        """Return which points lie within the edges."""
        west, east, south, north = self.extent_m
        return np.logical_and.reduce((points >= (west, south)) & (points <= (east, north)), axis=-1)

    def knows(self, points: Matrix) -> Matrix:
        """Return which points have a known height."""
        return self.contains(points) & ~np.isnan(self.heights_m[self.cells(points)])

    def around(self, point: Vector, radius_m: float, step_m: float) -> Matrix:
        """Return the square of heights about a point. Beyond an edge, the edge's heights go on."""
        steps = np.arange(-(count := round(radius_m / step_m)), count + 1) * step_m
        return self.at(point + np.stack(np.meshgrid(steps, steps), axis=-1))
