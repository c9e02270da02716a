"""A site: where the devices stand and where the flight starts."""

from dataclasses import dataclass

from uavfl.core.arrays import Matrix, Vector


@dataclass(frozen=True)
class Site:
    """Positions are metres east and north, devices by 2. `villages` numbers each device's village from 0.

    For a site given in degrees, `origin` is the latitude and longitude of the point (0, 0).
    `warnings` tell what was left out or assumed in reading its file.
    """

    ids: tuple[str, ...]
    positions: Matrix
    villages: Vector
    start: Vector
    origin: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def centre(self) -> Vector:
        """The barycentre of the devices."""
        return self.positions.mean(axis=0)
