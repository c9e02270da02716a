"""A site: where the devices stand and where the flight starts."""

from dataclasses import dataclass

import numpy as np

from uavfl.channel.gain_grid import GainGrid
from uavfl.channel.surface import Surface
from uavfl.core.arrays import Matrix, Vector

STILL_M = 1e-6


@dataclass(frozen=True)
class Site:
    """Positions are metres east and north, devices by 2. `villages` numbers each device's village from 0.

    Attributes:
        origin: For a site given in degrees, the latitude and longitude of the point (0, 0).
        warnings: What was left out or assumed in reading its files.
        heights_m: Each device's height above the surface, if they have any.
        powers_w: Each device's own P₀, if they have any.
        surface: The part of `radio.map` around the site.
        gains: The content of `radio.gains-file`.
        mast_place: Where a mast was told to stand.
        mast_height_m: Its height above the surface, if that is not the flight's altitude.
    """

    ids: tuple[str, ...]
    positions: Matrix
    villages: Vector
    start: Vector
    origin: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    heights_m: Vector | None = None
    powers_w: Vector | None = None
    surface: Surface | None = None
    gains: GainGrid | None = None
    mast_place: Vector | None = None
    mast_height_m: float | None = None

    @property
    def centre(self) -> Vector:
        """The barycentre of the devices."""
        return self.positions.mean(axis=0)

    @property
    def antennas(self) -> Matrix:
        """Each device's antenna, in metres east, north and up."""
        up_m = self.ground_m(self.positions) + (0 if self.heights_m is None else self.heights_m)
        return np.column_stack([self.positions, up_m])

    def ground_m(self, points: Matrix) -> Matrix:
        """Return the surface's height under each point. Without a map it is 0."""
        return self.surface.at(points) if self.surface else np.zeros(points.shape[:-1])

    def power_shares(self, power_w: float) -> Vector:
        """Return each device's full power over this one."""
        return np.ones(len(self.positions)) if self.powers_w is None else self.powers_w / power_w


def stands_still(path: Matrix) -> bool:
    """Return whether a server stays in one place all along a path."""
    return bool(np.abs(path - path[0]).max() <= STILL_M)
