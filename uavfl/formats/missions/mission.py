"""What every kind of mission file is written from."""

from typing import NamedTuple

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.projection import LatLon


class Mission(NamedTuple):
    """A planned flight, in metres from `origin`. `transmitting` counts the devices heard in each slot."""

    path: Matrix
    zeta: Vector
    transmitting: Vector
    flies: bool
    altitude_m: float
    slot_seconds: float
    max_speed_mps: float
    ids: tuple[str, ...]
    positions: Matrix
    origin: LatLon | None
