"""Each device's gain at the points of a grid, with the amplitude interpolated bilinearly between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from uavfl.core.arrays import Matrix, Vector

NO_SIGNAL = 1e-12  # An amplitude far below any noise. Planners divide by gains, so it is not zero.


@dataclass(frozen=True, eq=False)
class GainGrid:
    """`amplitudes` is north by east by devices, to a server at `altitude_m`. Beyond it there is no signal."""

    amplitudes: Matrix
    east_m: Vector
    north_m: Vector
    altitude_m: float

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The west, east, south and north edges."""
        return float(self.east_m[0]), float(self.east_m[-1]), float(self.north_m[0]), float(self.north_m[-1])

    @cached_property
    def peaks(self) -> Vector:
        """Each device's greatest amplitude."""
        return self.amplitudes.max(axis=(0, 1)).astype(float) + NO_SIGNAL

    def contains(self, points: Matrix) -> Matrix:
        """Return which points lie within the edges."""
        west, east, south, north = self.extent_m
        return np.logical_and.reduce((points >= (west, south)) & (points <= (east, north)), axis=-1)

    def at(self, points: Matrix) -> Matrix:
        """Return the amplitudes, devices by points, for each row of points."""
        return self.with_slopes(points)[0]

    def with_slopes(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """Return the amplitudes, and their slopes as east + j · north."""
        column, across, width_m = _between(self.east_m, points[..., 0])
        row, up, depth_m = _between(self.north_m, points[..., 1])
        inside = self.contains(points)[..., None]
        south_west, north_west = self.amplitudes[row, column], self.amplitudes[row + 1, column]
        south_rise = self.amplitudes[row, column + 1] - south_west
        north_rise = self.amplitudes[row + 1, column + 1] - north_west
        south = south_west + across * south_rise
        northwards = north_west + across * north_rise - south
        slopes = (south_rise + up * (north_rise - south_rise)) / width_m + 1j / depth_m * northwards
        return np.maximum(inside * (south + up * northwards), NO_SIGNAL).mT, (inside * slopes).mT

    def among(self, devices: Vector) -> Self:
        """Return the grid of these devices."""
        return replace(self, amplitudes=np.ascontiguousarray(self.amplitudes[..., devices]))


def _between(axis: Vector, values: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return the grid line before each value, its share of the way to the next, and their distance."""
    index = (axis.searchsorted(values, side="right") - 1).clip(0, len(axis) - 2)
    gap = axis[index + 1] - axis[index]
    return index, ((values - axis[index]) / gap)[..., None], gap[..., None]
